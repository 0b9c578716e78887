"""Self-organisation: how the cells' centres merge, split and are added. A centre is a row."""

import numpy as np
from scipy.spatial.distance import cdist

from ...common.types import Array
from ...record.evaluations import Evaluations


def cells(data: Evaluations, centres: list[int]) -> Array:
    """(n,): the index of each point's centre; -1 for a failed point."""
    return np.where(data.succeeded, cdist(data.x, data.x[centres]).argmin(axis=1), -1)


def merged(data: Evaluations, centres: list[int], least_distance: float) -> list[int]:
    """Of two centres that are too near, the worse goes."""
    kept: list[int] = []
    for row in sorted(centres, key=data.standing):
        if (np.linalg.norm(data.x[kept] - data.x[row], axis=1) >= least_distance).all():
            kept.append(row)
    return kept


def silhouettes(x: Array, second: Array) -> Array:
    """(n,), for two clusters. `second` tells the members of one."""
    sums = cdist(x, x) @ np.column_stack([~second, second])
    sizes, own, each = (
        np.array([(~second).sum(), second.sum()]),
        second.astype(int),
        np.arange(len(x)),
    )
    inside = sums[each, own] / np.maximum(sizes[own] - 1, 1)
    outside = sums[each, 1 - own] / sizes[1 - own]
    return (outside - inside) / np.maximum(np.maximum(inside, outside), 1e-300)


def split(x: Array, centre: Array, least_points: int, least_silhouette: float) -> int | None:
    """If a cell's points form two clear clusters, the point to be the second centre."""
    if len(x) < 2 * least_points:
        return None
    means = np.array([centre, x.mean(axis=0)])
    for _ in range(100):
        second = cdist(x, means).argmin(axis=1) == 1
        if second.all() or not second.any():
            return None
        before, means = means, np.array([x[~second].mean(axis=0), x[second].mean(axis=0)])
        if (means == before).all():
            break
    other = means[np.linalg.norm(means - centre, axis=1).argmax()]
    row = int(np.linalg.norm(x - other, axis=1).argmin())
    # The test is on the cells as they would be, about the two evaluated centres.
    second = cdist(x, [centre, x[row]]).argmin(axis=1) == 1
    if min(second.sum(), (~second).sum()) < least_points:
        return None
    scores = silhouettes(x, second)
    clear = scores.min() > 0 and scores.mean() > least_silhouette
    return row if clear else None


def remotest(data: Evaluations, centres: list[int]) -> int:
    """The evaluated point farthest from every centre."""
    return int((cdist(data.x, data.x[centres]).min(axis=1) * data.succeeded).argmax())
