"""Is a neighbouring level of an ordered input better, once the continuous inputs have descended?"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations
from ..space.cube import Cube
from .fitting import fit_local, with_known
from .moves import trust_box
from .neighbourhood import Neighbourhood, moving_inputs
from .readings import Readings
from .settings import LEVELS_FROM, TIE
from .step import solve
from .verdict import Move, Stage, Verdict

# The continuous inputs may move this far from one level to the next and stay in the same basin.
DRIFT = 0.15
# A descent at another level starts from any evaluated point this near to where it is expected.
NEAR = 0.05
# After so many steps on the model that gain nothing, the levels are tried one by one.
MOST_LEAPS = 2

UNTRIED = "a neighbouring value of a discrete input has not been tried"
UNFINISHED = "a neighbouring value of a discrete input may be better"


class _Regions(Protocol):
    data: Evaluations
    accuracy: float

    @property
    def readings(self) -> Readings: ...

    def descent(self, row: int) -> list[int]: ...

    def settled(self, row: int, levels: bool = True) -> Verdict: ...


def among_levels(regions: _Regions, verdict: Verdict) -> Verdict:
    """Once a descent has all but ended at its own level, the levels beside it are compared."""
    cube, readings = regions.data.cube, regions.readings
    if verdict.stage == Stage.DESCENDING and not verdict.away < LEVELS_FROM * regions.accuracy:
        return verdict
    if (
        verdict.stage == Stage.STUCK
        and verdict.balance is not None
        and readings.feasible[verdict.row]
    ):
        return verdict
    stepped = cube.ordered & ~moving_inputs(readings, regions.accuracy)
    questions, flat = list[tuple[float, Move, str]](), list[Array]()
    for way in _ways(cube, stepped):
        # Across levels that tie, the comparison goes on to the first that does not.
        for count in itertools.count(1):
            answer = _compare(regions, verdict, count * way)
            if isinstance(answer, int):
                return replace(verdict, better=[answer])
            if answer != "tied":
                break
        if isinstance(answer, tuple):
            questions.append(answer)
        elif count > 1:
            flat.append(np.abs(way) / np.linalg.norm(way))
    if not questions:
        if not flat or not verdict.finding.confirmed:
            return verdict
        old = np.empty((0, cube.dim)) if verdict.finding.flat is None else verdict.finding.flat
        ways = np.unique(flat, axis=0)
        finding = replace(
            verdict.finding, flat=np.vstack([ways, old]), level=verdict.finding.level + len(ways)
        )
        return replace(verdict, finding=finding)
    if cube.discrete.all() and (leap := _leap(regions, verdict.row)):
        questions.append((-np.inf, leap, UNTRIED))
    questions.sort(key=lambda question: question[0])
    urgent, moves = questions[0][0] < verdict.finding.value, [question[1] for question in questions]
    moves = (
        [*moves, *verdict.moves]
        if urgent or verdict.stage > Stage.DESCENDING
        else [*verdict.moves, *moves]
    )
    stage = Stage.DESCENDING if urgent else min(verdict.stage, Stage.CONFIRMING)
    finding = replace(verdict.finding, confirmed=False, why=questions[0][2])
    lowest = -np.inf if urgent else verdict.lowest
    return replace(verdict, finding=finding, stage=stage, moves=moves, lowest=lowest, idle=0.0)


def _leap(regions: _Regions, row: int) -> Move | None:
    """With no continuous input: the local model's minimum, if that is several levels away."""
    data, cube = regions.data, regions.data.cube
    near = Neighbourhood(regions.readings, row, len(data), regions.accuracy)
    pairs = zip(data.reasons, data.origins, strict=True)
    leaps = [origin for why, origin in pairs if why == "refine" and origin and origin.row == row]
    count = 2 * int(cube.ordered.sum())
    if len(leaps) >= MOST_LEAPS or len(near.rows) <= count or not near.feasible:
        return None
    reach = min(near.distances[near.rows[count]], DRIFT) * cube.ordered
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        model = with_known(fit_local(near)[0], near)
        step = solve(model, np.maximum(-near.x, -reach), np.minimum(1 - near.x, reach))
        x = cube.snap(near.x + np.nan_to_num(step.move))
        beside = np.vstack([near.x, cube.level_steps(near.x[None])[0], data.taken])
        if cube.distances(x[None], beside).min() > 1e-12 and cube.allows(x):
            return Move(x, "refine", row, NEAR)
    return None


def _ways(cube: Cube, stepped: Array) -> Iterator[Array]:
    """Up and down each ordered input. Where an equality bars that, two inputs move at once."""
    steps = np.eye(cube.dim, dtype=int)[stepped]
    yield from (ways := [*steps, *-steps])
    if cube.region is not None and (cube.region.equal & ~cube.region.smooth).any():
        yield from (a + b for a, b in itertools.combinations(ways, 2) if not (a * b).any())


def _compare(
    regions: _Regions, verdict: Verdict, way: Array
) -> int | str | tuple[float, Move, str]:
    """A better row; "worse" or "tied"; or the value expected there, the next move and its cause."""
    data, readings, cube, row = regions.data, regions.readings, regions.data.cube, verdict.row
    x = cube.shifted(data.x[row], way)
    if cube.alike(x, cube.shifted(data.x[row], way - np.sign(way))):
        return "worse"
    x, expected = _expected(verdict, x)
    points, possible = cube.project(x[None])
    if not possible[0]:
        return "worse"
    x, value = points[0], verdict.finding.value if readings.feasible[row] else np.inf
    gaps = np.where(cube.alike(data.x, x), cube.distances(x[None], data.x)[0], np.inf)
    ours = np.isin(np.arange(len(data)), regions.descent(row))
    rows = np.flatnonzero(gaps <= np.where(ours, 2 * DRIFT, NEAR) * cube.diagonal)
    if not len(rows):
        return expected, Move(x, "level", row, NEAR), UNTRIED
    start = int(rows[readings.rank[rows].argmin()])
    if not np.isfinite(readings.rank[start]):
        return "worse"
    if readings.merit[start] < value - TIE * verdict.tolerance:
        return start
    other = regions.settled(start, levels=False)
    gap = readings.merit[other.row] - value
    if gap < -TIE * verdict.tolerance:
        return other.row
    if abs(gap) <= TIE * verdict.tolerance and other.stage > Stage.DESCENDING:
        return "tied"
    if other.lowest > value or not other.moves or other.idle > 1 or other.stage == Stage.STUCK:
        return "worse"
    return (
        (other.finding.value if np.isfinite(other.lowest) else expected),
        other.moves[0],
        UNFINISHED,
    )


def _expected(verdict: Verdict, x: Array) -> tuple[Array, float]:
    """Where the local model puts the minimum at the levels of `x`, and its merit there."""
    if verdict.balance is None:
        return x, verdict.finding.value
    near, model = verdict.balance.near, verdict.balance.model
    key = x.tobytes()
    if key not in near.expected:
        jump = near.cube.offsets(x, near.x)
        low, high = (side + jump for side in trust_box(near, model, DRIFT))
        with np.errstate(all="ignore"):
            try:
                step = solve(model, low, high)
                near.expected[key] = (
                    near.cube.snap(near.x + step.move),
                    model.base + float(step.merit(model, step.terms)),
                )
            except np.linalg.LinAlgError:
                near.expected[key] = x, near.value
    return near.expected[key]


def unbeaten(data: Evaluations, untried: float = -np.inf) -> list[int]:
    """With no continuous input: the feasible rows that have no lower neighbour, best first.

    A neighbour that has not been evaluated counts with the value `untried`.
    """
    cube = data.cube
    if not cube.discrete.all() or not len(data):
        return []
    merit = data.merit
    known = {x.tobytes(): value for x, value in zip(data.x, merit, strict=True)}
    points, owners = cube.level_steps(data.x)
    values = np.array([known.get(x.tobytes(), untried) for x in points])
    beaten = owners[(values < merit[owners]) & cube.allows(points)]
    rows = np.setdiff1d(np.flatnonzero(np.isfinite(merit)), beaten)
    return rows[merit[rows].argsort(kind="stable")].tolist()
