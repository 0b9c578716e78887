"""Nearest-neighbour questions about a set of points, without a full distance matrix."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..common.types import Array


class Neighbours:
    """An index of a growing array: a k-d tree of the older rows, and a scan of the newest."""

    def __init__(self, points: Callable[[], Array]) -> None:
        self._points = points
        self._tree: KDTree | None = None
        self._indexed = 0

    def _refreshed(self) -> Array:
        points = self._points()
        if len(points) - self._indexed > 200 + 6 * len(points) ** 0.5:
            self._tree = KDTree(points, balanced_tree=False, compact_nodes=False)
            self._indexed = len(points)
        return points

    def _ranked(self, points: Array, x: Array, older: Array) -> tuple[Array, Array]:
        rows = np.concatenate([older, np.arange(self._indexed, len(points))]).astype(int)
        offsets = points[rows] - x
        return rows, np.sqrt(np.einsum("ij,ij->i", offsets, offsets))

    def nearest(self, x: Array, count: int) -> tuple[Array, Array]:
        """Rows and distances, nearest first."""
        points, older = self._refreshed(), np.empty(0, int)
        if self._tree:
            older = np.sort(self._tree.query(x, min(count, self._indexed))[1], axis=None)
        rows, distances = self._ranked(points, x, older)
        order = distances.argsort(kind="stable")[:count]
        return rows[order], distances[order]

    def within(self, x: Array, radius: float) -> tuple[Array, Array]:
        """Rows and distances, in no order."""
        points = self._refreshed()
        older = np.array(self._tree.query_ball_point(x, radius) if self._tree else [], int)
        rows, distances = self._ranked(points, x, older)
        return rows[distances <= radius], distances[distances <= radius]


def topographic_minima(x: Array, values: Array, neighbours: int) -> Array:
    """The rows that are lower than their nearest `neighbours`, best first.

    Of equal values the earlier row counts as lower. A row that is not finite is never one.
    """
    order = np.where(np.isnan(values), np.inf, values).argsort(kind="stable")
    rank = order.argsort()
    rows = order[np.isfinite(values[order])]
    if len(x) < 2 or not len(rows):
        return rows
    tree = KDTree(x)
    # Most rows fall to a very near neighbour, which is much cheaper to find.
    for count in sorted({min(2, neighbours), neighbours}):
        near = tree.query(x[rows], min(count + 1, len(x)))[1]
        rows = rows[rank[near].min(axis=1) >= rank[rows]]
    return rows


def nearest_better(x: Array, values: Array) -> Array:
    """(n,): each point's distance to the nearest lower one. Of equals, the earlier is lower."""
    order = values.argsort(kind="stable")
    ranked, distances = x[order], np.empty(len(x))
    for start in range(0, len(x), 256):
        block = cdist(ranked[start : start + 256], ranked[: start + 256])
        block[:, start:][np.triu_indices(len(block))] = np.inf
        distances[order[start : start + 256]] = block.min(axis=1)
    return distances


def distinct(points: Array, radius: float) -> list[int]:
    """The rows that are farther than `radius` from every earlier row that is kept."""
    kept, open_rows = [], np.arange(len(points))
    while len(open_rows):
        kept.append(int(open_rows[0]))
        open_rows = open_rows[np.linalg.norm(points[open_rows] - points[kept[-1]], axis=1) > radius]
    return kept


def distance_to(point: Array, others: Array) -> float:
    """The distance to the nearest of `others`; infinite if there are none."""
    return float(np.sqrt(((others - point) ** 2).sum(axis=1).min(initial=np.inf)))
