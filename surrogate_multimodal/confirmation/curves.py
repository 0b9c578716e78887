"""Which designs lie on trade-off curves, and which of them on the same one."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..common.types import Array
from .balanced import CurveRegions
from .settings import BRANCH_GAP, CURVE_GAP, CURVE_HILL, NEARLY
from .verdict import Stage, Verdict

_ALONG = np.array([0.1, 0.25, 0.5, 0.75])[:, None]


def on_a_curve(regions: CurveRegions, verdict: Verdict) -> bool:
    """Whether the local model sees no step that would gain in both objectives."""
    close = verdict.stage == Stage.DESCENDING and -verdict.lowest < NEARLY * verdict.tolerance
    ended = close or verdict.stage in (Stage.CONFIRMING, Stage.CONFIRMED)
    return ended and not verdict.better and bool(regions.readings.feasible[verdict.row])


def curves_of(regions: CurveRegions, verdicts: Iterable[Verdict]) -> list[list[Verdict]]:
    """Each curve's points, in rising order of the first objective."""
    data, cube = regions.data, regions.data.cube
    points = sorted(
        (v for v in verdicts if on_a_curve(regions, v)), key=lambda v: (data.y[v.row], v.row)
    )
    rows = [verdict.row for verdict in points]
    gaps = cube.distances(data.x[rows], data.x[rows])
    gaps[~cube.alike(data.x[rows][:, None], data.x[rows]) | np.eye(len(rows), dtype=bool)] = np.inf
    links, later = np.zeros(gaps.shape, bool), np.tri(len(rows), dtype=bool).T
    # A point is joined to the nearest one on each side of it, unless a hill lies between.
    sides = [np.where(side, gaps, np.inf) for side in (later, later.T)]
    for side, back in (sides, sides[::-1]) if rows else ():
        for one, other in enumerate(side.argmin(axis=1)):
            # A curve does not branch, so a long gap must be the shortest from both of its ends.
            mutual = back[other].argmin() == one
            if side[one, other] < (CURVE_GAP if mutual else BRANCH_GAP) * cube.diagonal:
                links[one, other] = links[other, one] or _joined(
                    regions, points[one], points[other]
                )
    count, labels = connected_components(links, directed=False) if rows else (0, np.zeros(0))
    return [[points[i] for i in np.flatnonzero(labels == label)] for label in range(count)]


def _joined(regions: CurveRegions, one: Verdict, other: Verdict) -> bool:
    key = min(one.row, other.row), max(one.row, other.row)
    if key not in regions.links or regions.links[key][0] != {one, other}:
        heights = np.array([_hill(regions, one, other.row), _hill(regions, other, one.row)])
        # The model that is surer of the way decides.
        regions.links[key] = {one, other}, bool(heights.min() < CURVE_HILL)
    return regions.links[key][1]


def _hill(regions: CurveRegions, verdict: Verdict, row: int) -> float:
    """By how much an objective may rise, on the way to a row, above what it is at both ends."""
    if verdict.balance is None:
        return np.inf
    near, model = verdict.balance.near, verdict.balance.model
    data, width = regions.data, model.formula.width
    rises = np.array([data.y[row] - data.y[near.row], data.second[row] - data.second[near.row]])
    steps = np.vstack([[0.0], _ALONG, [1.0]]) * near.cube.offsets(data.x[row], near.x)
    with np.errstate(all="ignore"):
        terms, errors = model.values(steps)[:, :width], model.each_deviation(steps[:-1])[:, :width]
    first, worst = model.columns[:width] < near.readings.data.first_pieces, -np.inf
    for own, end in zip((first, ~first), np.maximum(rises / regions.scales, 0.0), strict=True):
        values = (terms[:-1] + errors)[:, own].max(axis=1, initial=-np.inf)
        worst = max(worst, values.max() - end)
    return worst if np.isfinite(worst) else np.inf


def beaten(values: Array, front: Array, slack: Sequence[float] | Array) -> Array:
    """(m,): whether a point of `front` (k, 2) beats each of `values` (m, 2) by `slack` in both."""
    return (front < values[:, None] - np.asarray(slack)).all(axis=2).any(axis=1)
