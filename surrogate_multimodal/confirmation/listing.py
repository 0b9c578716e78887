"""From verdicts to a list: one entry for each minimum, and remarks on what hindered the rest."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..common.types import Array
from ..space.cube import Cube
from . import settings
from .finding import Finding
from .levels import unbeaten
from .neighbourhood import moving_inputs
from .regions import Regions
from .verdict import DESCENDING, FALLS, PLATEAU, Stage, Verdict

# A descent that is unfinished this near a lower bound, and not on it, suggests too wide a range.
CRAMPED = 0.01
# However large an entry's errors, one that lies farther away than this is another.
WIDEST_ERROR = 0.15
# An earlier entry is looked for within this share of the diagonal, at so many of the rests there.
BESIDE, RESTS = 0.02, 2


def listed(
    regions: Regions, rows: Iterable[int], floor: Array | None = None
) -> tuple[list[Finding], list[str]]:
    """The optima and the candidates that the rows lead to, and remarks for the closing message.

    floor: (m, d), minima of a global model, which trace any level set.
    """
    readings, best = regions.readings, regions.readings.best()
    rows = [*rows, *unbeaten(regions.data), *([] if best is None else [best])]
    verdicts = [_or_earlier(regions, verdict) for verdict in regions.all_settled(rows)]
    kept: list[Verdict] = []
    for verdict in distinct(regions, verdicts, floor):
        finding = verdict.finding
        lowest = finding.value <= readings.merit.min()
        shown = lowest or verdict.away < settings.PLAUSIBLE * regions.data.cube.diagonal
        if finding.why == PLATEAU:
            shown = lowest and all(other.finding.why != PLATEAU for other in kept)
        if finding.confirmed or shown:
            kept.append(verdict)
    return [verdict.finding for verdict in kept], _remarks(regions, verdicts, kept)


def _or_earlier(regions: Regions, verdict: Verdict) -> Verdict:
    """An entry stands until a point beats it by more than its error, or a model shows a fall.

    A descent rests once it is confirmed, so its longest rests are where to look for that verdict.
    """
    data, merit, row = regions.data, regions.readings.merit, verdict.row
    if verdict.finding.confirmed or regions.task.noise or data.cube.ordered.any():
        return verdict
    if verdict.finding.why in (DESCENDING, FALLS):
        return verdict
    beside = data.cube.distances(data.x[row][None], data.x)[0] < BESIDE * data.cube.diagonal
    others = np.flatnonzero(beside & (merit < np.inf)).tolist()
    starts = {regions.descent(other)[0] for other in others}
    rests = [
        (following - last, last)
        for rows in map(regions.descent, starts)
        for last, following in pairwise([*rows, len(data)])
        if data.reasons[last] == "confirm" and following - last > data.dim
    ]
    for _, last in sorted(rests, reverse=True)[:RESTS]:
        earlier = regions.as_it_stood(last)
        finding, least = earlier.finding, merit[beside].min()
        unbeaten_since = finding.value - least <= (finding.value_error or 0.0)
        if finding.confirmed and beside[earlier.row] and unbeaten_since:
            return earlier
    return verdict


def distinct(
    regions: Regions, verdicts: list[Verdict], floor: Array | None = None
) -> list[Verdict]:
    """Without those that stand for the minimum of another. A confirmed one outranks the rest."""
    kept: list[Verdict] = []
    cube, x = regions.data.cube, regions.data.x
    order = sorted(
        verdicts, key=lambda v: (not v.finding.confirmed, -v.finding.level * v.finding.confirmed)
    )
    for verdict in order:
        gaps = cube.distances(x[[verdict.row]], x[[other.row for other in kept]])[0]
        near = (
            other
            for other, gap in zip(kept, gaps, strict=True)
            if gap < 2 * settings.NOISY_HORIZON or other.finding.flat is not None
        )
        if not any(_same(regions, other, verdict, floor) for other in near):
            kept.append(verdict)
    return [verdict for verdict in verdicts if verdict in kept]


def _same(regions: Regions, listed: Verdict, other: Verdict, floor: Array | None) -> bool:
    """Whether `other` lies within the errors of the `listed` minimum, or on its level set."""
    first, second, cube = listed.finding, other.finding, regions.data.cube
    offset, flat = cube.offsets(second.x, first.x), first.flat
    free = np.zeros(cube.dim, bool) if flat is None else np.abs(flat).max(axis=0) > 0.01
    if offset[cube.discrete & ~free & ~moving_inputs(regions.readings, regions.accuracy)].any():
        return False
    ranks = [f.value if f.predicted is None else f.predicted for f in (first, second)]
    slack = listed.tolerance + other.tolerance * second.confirmed
    if (
        ranks[1] < ranks[0] - slack
        and regions.readings.feasible[other.row]
        and not regions.task.noise
    ):
        return False
    if regions.task.noise and listed.stage > Stage.DESCENDING and _no_hill(listed, other, offset):
        return True
    errors = sum(
        (f.error for f in (first, second) if f.error is not None and (f.confirmed or f is first)),
        0 * offset,
    )
    if flat is not None and first.confirmed:
        # At the end of a curve of fits, or on a sharp bend, a point may not seem level itself.
        beside = regions.readings.formula.squares or np.linalg.norm(offset) < settings.LEVEL_GAP
        tied = (
            abs(ranks[1] - ranks[0]) <= slack
            or other.stage < Stage.CONFIRMED
            and np.isfinite(other.lowest)
            and other.lowest <= ranks[0]
        )
        if (
            first.level
            and (listed.bent or (other.bent and second.level))
            and tied
            and (second.level or not second.confirmed or beside)
        ):
            return floor is None or bool(
                (joined_to(cube, first.x, np.vstack([second.x, floor])) == second.x).all(1).any()
            )
        along = np.linalg.lstsq(flat.T, offset)[0] @ flat
        if tied and (first.level or (np.abs(along) <= 2 * errors + regions.accuracy).all()):
            return bool(
                np.linalg.norm(offset - along)
                <= settings.TOUCHING * regions.accuracy
                + settings.SOFT_BEND
                * np.linalg.norm(along)
                * (not first.level or settings.LEVEL_BEND)
            )
    reach = settings.TOUCHING * regions.accuracy + (
        2 * np.linalg.norm(errors) if not first.level and first.confirmed else 0.0
    )
    least = settings.TOUCHING * max(
        regions.accuracy, regions.task.noise * settings.NOISY_ACCURACY * cube.diagonal
    )
    return bool(np.linalg.norm(offset) <= max(min(reach, WIDEST_ERROR), least))


def _no_hill(one: Verdict, other: Verdict, offset: Array) -> bool:
    """Under noise: whether neither model rises clearly above both ends, on its half of the way."""
    if (
        one.balance is None
        or other.balance is None
        or np.linalg.norm(offset) > 2 * settings.NOISY_HORIZON
    ):
        return False
    halves = []
    for balance, way in ((one.balance, offset), (other.balance, -offset)):
        terms = balance.model.values(np.outer([0.0, 0.15, 0.3, 0.5], way))
        halves.append(balance.model.base + balance.step.merit(balance.model, terms))
    heights = np.array(halves)
    return bool(heights.max() <= heights[:, 0].max() + 2 * min(one.tolerance, other.tolerance))


def joined_to(cube: Cube, x: Array, floor: Array) -> Array:
    """`x`, and those points of `floor` (m, d) that a chain of short gaps joins to it."""
    points = np.vstack([x, floor])
    labels = connected_components(
        cube.distances(points, points) < settings.LEVEL_GAP * cube.diagonal
    )[1]
    return points[labels == labels[0]]


def _remarks(regions: Regions, verdicts: list[Verdict], kept: list[Verdict]) -> list[str]:
    remarks, readings, cube = [], regions.readings, regions.data.cube
    coarse = [
        v.balance
        for v in kept
        if v.balance
        and v.stage > Stage.DESCENDING
        and v.balance.least_tolerance > settings.COARSE * v.balance.own_tolerance > 0
        and v.balance.noise > 1e-13 * abs(v.finding.value)
    ]
    if coarse and not regions.task.noise and regions.task.value_tolerance is None:
        cause, remedy = "The values jitter", "tighten the solver's tolerances or refine its mesh"
        if coarse[0].noise < settings.ABOVE_ROUNDING * coarse[0].rounding:
            cause, remedy = "The values are rounded", "print more digits"
        remarks.append(
            f"{cause}, which limits how closely an optimum can be placed (see x_error); "
            f"to do better, {remedy}."
        )
    slow = [
        v for v in kept if not v.finding.confirmed and len(regions.descent(v.row)) > 8 * cube.dim
    ]
    cramped = [(v.finding.x > 0) & (v.finding.x < CRAMPED) & ~cube.periodic for v in slow]
    if np.any(cramped) or any(v.finding.why == PLATEAU for v in verdicts):
        remarks.append(
            "Part of the box is level, or the function changes over a very small part of it; "
            "narrow the bounds, or put a positive input on a log scale (log=True)."
        )
    if count := int(readings.spurious.sum()):
        remarks.append(f"{count} value(s) did not come back when repeated, and are set aside.")
    if not regions.task.noise and readings.disagreeing() >= 3:
        remarks.append(
            "Repeated points gave different values; if the values are noisy, set noise=True."
        )
    return remarks
