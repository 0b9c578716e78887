"""Rows to descend from, chosen without the global model, which may smooth a basin over."""

from collections.abc import Sequence

import numpy as np

from ...common.types import Array
from ...confirmation.regions import Regions
from ...confirmation.verdict import Verdict
from .settings import LONELY, SAME_SPACING

# The distance ratio of a point that is lower than the minimum itself.
LARGEST_RATIO = 10.0
# Only so many of the best rows are weighed as starts.
MOST_WEIGHED = 400


def distance_ratios(regions: Regions, verdict: Verdict) -> Array:
    """(n,): each point's distance from a minimum, over that of the nearest that is no lower.

    In a basin, values rise with the distance in the frame in which it is round, so the ratio is 1.
    This uses only the order of the values, so it sees even the faint tail of another well.
    """
    data, merit, balance = regions.data, regions.readings.merit, verdict.balance
    offsets = data.cube.offsets(data.x, verdict.finding.x)
    beyond = np.zeros(len(merit), bool)
    if balance is not None:
        if balance.model.edge is not None:  # across a step a near point is higher, in any basin
            beyond = balance.model.values(offsets)[:, balance.model.edge] > 0
        sizes = np.sqrt(
            np.abs(balance.curvatures) / (np.abs(balance.curvatures).max(initial=0.0) + 1e-300)
        )
        offsets = offsets - offsets @ balance.axes.T * (1 - sizes) @ balance.axes
    radii = np.linalg.norm(offsets, axis=1) + regions.accuracy
    known = np.flatnonzero(np.isfinite(merit))
    highest_first = known[np.lexsort((radii[known], -merit[known]))]
    nearest = np.minimum.accumulate(np.where(beyond, np.inf, radii)[highest_first])
    ratios = np.ones(len(merit))
    ratios[highest_first] = np.clip(radii[highest_first] / nearest, 1.0, LARGEST_RATIO)
    return np.where(
        (merit < merit[verdict.row] - verdict.tolerance) | beyond, LARGEST_RATIO, ratios
    )


def unused_rows(regions: Regions) -> Array:
    """Those that no descent has started from or paid for, best first."""
    rank, origins = regions.readings.rank, regions.data.origins
    rows = [row for row in rank.argsort(kind="stable").tolist() if origins[row] is None]
    rows = [row for row in rows if np.isfinite(rank[row]) and len(regions.descent(row)) == 1]
    return np.array(rows[:MOST_WEIGHED], int)


def nearest_better(regions: Regions, rows: Array) -> Array:
    """(k,): each row's distance to the nearest one that is better."""
    data, rank = regions.data, regions.readings.rank
    gaps = data.cube.distances(data.x[rows], data.x)
    return np.where(rank < rank[rows, None], gaps, data.cube.diagonal).min(axis=1)


def unexplained(regions: Regions, ratios: Array, least: float, spacing: float) -> Sequence[int]:
    """Unused rows that are too low for where they lie, if the known basins were all."""
    rows = unused_rows(regions)
    rows = rows[ratios[rows] >= least]
    rows = rows[nearest_better(regions, rows) > SAME_SPACING * spacing]
    return rows[np.argsort(-ratios[rows], kind="stable")].tolist()


def loneliest(regions: Regions) -> Sequence[int]:
    """Unused rows that are good and far from any better one (Preuss, 2015)."""
    rows = unused_rows(regions)
    gaps = nearest_better(regions, rows)
    scores = gaps * np.sqrt(1 - np.arange(len(rows)) / max(len(rows), 1))
    order = np.argsort(-scores, kind="stable")
    return rows[order[gaps[order] > LONELY * regions.data.cube.diagonal]].tolist()
