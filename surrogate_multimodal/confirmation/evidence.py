"""Is an evaluated point a minimum? The one rule that every method's list rests on."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.types import Array
from .criteria import jitter_measured, jitter_shown, unmet
from .diagnosis import Diagnosis, Memory, diagnose
from .finding import Finding
from .flats import FLOOR_ACCURACY, SHELF, SPAN, flatness, maybe_level, on_plateau, same_value
from .neighbourhood import Neighbourhood, Readings, model_size
from .placement import Placement
from .probes import Move

# A looser tolerance than this would let a point on a slope pass for an optimum.
LOOSEST_TOLERANCE = 0.005
# A model is fitted again in its new frame if that has changed by this factor.
REFRAME = 3.0
# In witnesses' distances: points that fill a model within the first leave out probes to the second.
CROWD, PROBES = 1.5, 10.0
# The most by which the frame of a level minimum stretches one direction against another.
LEVEL_STRETCH = 30.0
# A fall of this many times the difference that counts as none does not end a trial of level ground.
HAIR = 1e4


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the neighbours say of `finding.row`. Lengths are in the unit cube.

    move: the point to evaluate next; None if it is confirmed or if no point would help.
    away: the distance to the minimum, even if beyond reach. doubt: the error of that place.
    fall: what the value is expected to lose on the way. tie: values this near are the same.
    support: a new point within this distance may change the verdict.
    kind: "smooth", "noisy", "creased", "rough", "edge" or "level".
    lower: a better row, to which the level ground about this one leads.
    accuracy: how closely its place was asked for, as far as the values allow.
    alone: False if other points of this value may belong to the same level set.
    """

    finding: Finding
    move: Move | None
    kind: str
    memory: Memory
    away: float = 0.0
    doubt: float = 0.0
    fall: float = 0.0
    tie: float = 0.0
    support: float = SPAN
    lower: int | None = None
    alone: bool = True
    accuracy: float = 0.0
    place: Placement | None = None


def examine(
    readings: Readings,
    row: int,
    accuracy: float,
    reach: float,
    memory: Memory | None = None,
    missed: bool = False,
) -> Verdict:
    """No step goes farther than `reach`. `missed`: the last one was worse than expected.

    The verdict may be on a neighbour of the same value that lies nearer the minimum.
    """
    memory = memory or Memory()
    near = Neighbourhood(readings, row, memory.frame)
    accuracy = min(accuracy, LOOSEST_TOLERANCE * readings.data.cube.diagonal)
    if on_plateau(near):
        return _plateau(near, memory)
    if len(near.rows) < near.dim + 2:
        return _unexplored(near, memory, reach)
    place = _placed(near, memory, reach, accuracy, missed)
    for _ in range(3 if memory.frame is None else 1):
        nearer = _nearest_tie(place)
        stale = np.linalg.cond(np.linalg.solve(place.near.frame, place.frame)) > REFRAME
        if nearer == place.near.row and not (stale and place.away < 3 * reach):
            break
        near = Neighbourhood(readings, nearer, place.frame)
        place = _placed(near, place.diagnosis.memory, reach, accuracy, False)
    if move := jitter_shown(place):
        return _verdict(place, move)
    weak = maybe_level(place)
    if memory.level and not len(weak):
        # Once begun, the trial goes on: each new point makes the model see another slight slope.
        count, value = memory.level
        if value - near.objective.base < HAIR * same_value(near, place.noise, place.stiffest):
            weak = place.directions[:, :count].T
    if len(weak) and (verdict := _level(place, weak, missed)):
        return verdict
    if memory.level:
        return examine(readings, near.row, accuracy, reach, replace(memory, level=None), missed)
    return _verdict(place, unmet(place, missed))


def _placed(
    near: Neighbourhood,
    memory: Memory,
    reach: float,
    accuracy: float,
    search: bool,
    level: Array | None = None,
) -> Placement:
    level = np.zeros((0, near.dim)) if level is None else level
    place = Placement(near, diagnose(near, memory, search), reach, accuracy, level)
    witness = place.witness * float(np.linalg.norm(place.directions[:, 0] @ near.frame))
    radii = np.linalg.norm(near.offsets @ near.frame, axis=1)
    if (radii < CROWD * witness).sum() >= model_size(near.dim) and not place.diagnosis.edge:
        # Local searches end in such a crowd. It would keep every new probe out of the model.
        near = Neighbourhood(near.readings, near.row, near.frame, PROBES * witness)
        place = Placement(near, diagnose(near, memory, search), reach, accuracy, level)
    return place


def _tie(place: Placement) -> float:
    """Against a wall, a point that is better placed along it may be a hair higher."""
    if place.fitted.power or place.away > 5 * place.witness:
        return 4 * place.noise
    return 4 * place.noise + place.push * 0.3 * place.limit


def _nearest_tie(place: Placement) -> int:
    """Of the points with the centre's value, to within noise, the one nearest to the minimum."""
    near = place.near
    rows = near.rows[place.fitted.rows[place.fitted.rows < len(near.rows)]]
    merit = near.data.merit[rows]
    rows = rows[merit <= merit[near.distances[rows] < 3 * place.witness].min() + _tie(place)]
    if not len(rows) or not np.isfinite(merit[0]):
        return near.row
    gaps = np.linalg.norm(
        (near.all_offsets[rows] - place.step) @ place.directions * place.stretch, axis=1
    )
    gaps += place.limit * (near.all_offsets[rows] != place.step)[:, place.on_face].any(1)
    gaps[rows == near.row] *= 0.7
    return int(rows[gaps.argmin()]) if gaps.min() < 3 * place.witness else near.row


def _kind(diagnosis: Diagnosis, place: Placement) -> str:
    fitted = diagnosis.objective
    if place.on_edge:
        return "edge"
    if fitted.creased or fitted.power:
        return "creased" if fitted.creased else "rough"
    return "noisy" if place.noise_radius > 0.1 * place.asked else "smooth"


def _verdict(place: Placement, move: Move | None) -> Verdict:
    near, diagnosis, kind = place.near, place.diagnosis, _kind(place.diagnosis, place)
    hessian = None
    if kind not in ("creased", "rough"):
        hessian = near.widened(near.widened(place.solution.pieces[2][0]).T)
    finding = Finding(
        near.x,
        float(near.data.y[near.row]),
        near.row,
        move is None,
        error=near.widened(place.error),
        hessian=hessian,
        why=move.why if move else None,
        edge=("failure" if diagnosis.failing else "step") if place.on_edge else None,
    )
    support = max(float(np.sort(near.distances[near.rows])[near.dim + 1]), 3 * place.witness)
    memory = replace(diagnosis.memory, frame=place.frame)
    if kind == "noisy" and place.fitted.noisy and not memory.jitter and jitter_measured(place):
        memory = replace(memory, jitter=place.fitted.noise)
    return Verdict(
        finding, move, kind, memory, place.away, place.doubt, place.fall, _tie(place), support,
        accuracy=max(place.accuracy, place.limit), place=place,
    )  # fmt: skip


def _level(place: Placement, weak: Array, missed: bool) -> Verdict | None:
    """The verdict if the weak directions (k, d) are level, or may yet be."""
    near = place.near
    across = Placement(near, place.diagnosis, place.reach, place.asked, weak)
    if len(weak) < near.dim and max(across.away, across.doubt) > 3 * across.limit:
        return None if across.away > place.reach else _verdict(across, unmet(across, missed))

    def placer(row: int, pinned: Array) -> Placement:
        # Elsewhere the valley may run another way.
        there = Neighbourhood(near.readings, row, place.frame if row == near.row else None)
        return Placement(
            there, diagnose(there, Memory(), False), 0.5 * SPAN, FLOOR_ACCURACY, pinned
        )

    found = flatness(across, weak, placer)
    if found.move or found.lower is not None:
        verdict = _verdict(across, found.move or Move(near.x, "refine", SHELF))
        # A site that hopped to each point a hair lower would have to begin again there.
        tie = max(verdict.tie, same_value(near, across.noise, across.stiffest))
        trial = (len(weak), near.objective.base) if found.lower is None else None
        trial = trial if verdict.kind == "smooth" and len(weak) < near.dim else None
        memory = replace(verdict.memory, frame=_eased(across.frame), level=trial)
        return replace(verdict, kind="level", lower=found.lower, tie=tie, memory=memory)
    if not len(found.directions):
        return None
    near = Neighbourhood(near.readings, near.row, _eased(place.frame))
    memory = place.diagnosis.memory
    across = _placed(near, memory, place.reach, place.asked, False, found.directions)
    verdict = _verdict(across, unmet(across, missed) if len(found.directions) < near.dim else None)
    verdict = replace(verdict, memory=replace(verdict.memory, frame=near.frame))
    tie = same_value(near, across.noise, across.stiffest)
    exact = across.noise < 1e-6 * across.stiffest * SPAN**2
    best = verdict.finding.value <= near.data.merit.min() + tie
    sound = (found.whole and len(found.directions) < near.dim) or (found.closed and best and exact)
    finding = replace(verdict.finding, flat=near.widened(found.directions))
    if not sound:
        finding, verdict = replace(finding, confirmed=False, why=SHELF), replace(verdict, move=None)
    return replace(verdict, finding=finding, kind="level", tie=tie, alone=found.whole)


def _eased(frame: Array) -> Array:
    """Where the basin is seen round, points along a level floor would crowd out all others."""
    left, sizes, _ = np.linalg.svd(frame)
    return left * sizes.clip(1 / LEVEL_STRETCH)


def _plateau(near: Neighbourhood, memory: Memory) -> Verdict:
    """Level all round. Only the lowest is a minimum, and only if it is a small part of the box."""
    data, value = near.data, float(near.data.y[near.row])
    spread_out = data.y[: max(len(data) // 4, 4 * near.dim + 2)]
    sound = (
        value <= data.merit.min()
        and (spread_out == value).mean() < 0.5
        and data.violation[near.row] == 0
    )
    flat = near.widened(np.eye(near.dim))
    finding = Finding(near.x, value, near.row, bool(sound), flat=flat, why=None if sound else SHELF)
    return Verdict(finding, None, "level", memory, alone=False)


def _unexplored(near: Neighbourhood, memory: Memory, reach: float) -> Verdict:
    """Too few neighbours for any model: step along a direction that none of them covers."""
    way = np.linalg.svd(np.vstack([near.offsets, near.forbidden]))[2][-1]
    way = way + 0.1 * np.random.default_rng(len(near.data)).standard_normal(near.dim)
    steps = near.offset(near.point(0.3 * reach * np.array([way, -way])))
    move = Move(
        near.point(steps[np.abs(steps @ way).argmax()]), "confirm", "too few points lie near it"
    )
    finding = Finding(near.x, float(near.data.y[near.row]), near.row, why=move.why)
    return Verdict(finding, move, "smooth", memory, np.inf, np.inf)
