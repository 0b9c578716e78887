"""The ends of local searches, and which of them count as distinct, confirmed minima."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from ..common.types import Array
from ..record.evaluations import Evaluations
from ..record.task import Task
from ..space.neighbours import Neighbours, distance_to, distinct, topographic_minima
from .finding import Finding

# Ends this many accuracies apart are one minimum; and no lower point may lie this near.
SAME_MINIMUM = 8.0
MOST_CANDIDATES = 50


@dataclass
class Run:
    """A local search: its first row, its lowest row so far, and how it stands."""

    origin: int
    best: int
    rows: list[int]
    active: bool = True
    converged: bool = False


class Minima:
    def __init__(self, task: Task, data: Evaluations, index: Neighbours) -> None:
        self.task, self.data, self.index = task, data, index
        self.radius = min(max(SAME_MINIMUM * task.accuracy, 1e-4), 0.05 * task.diagonal)
        self.rows: list[int] = []
        #: Values whose tied minima were tested for flatness, with the flat directions found.
        self.levels: dict[float, Array] = {}
        self.tie = 0.0

    def add(self, row: int) -> bool:
        """Record the end of a converged search. True if it is a new minimum."""
        x, y = self.data.x, self.data.y
        distances = np.linalg.norm(x[self.rows] - x[row], axis=1)
        if len(distances) and distances.min() <= self.radius:
            same = int(distances.argmin())
            self.rows[same] = min(self.rows[same], row, key=y.__getitem__)
            return False
        if any(self._on_flat(other) is self._on_flat(row) is not None for other in self.rows[:200]):
            return False
        self.rows.append(row)
        return True

    def _on_flat(self, row: int) -> Array | None:
        for level, directions in self.levels.items():
            if len(directions) and abs(self.data.y[row] - level) <= self.tie:
                return directions
        return None

    def needs_flat_test(self, row: int) -> bool:
        """A third minimum of one value may be symmetry, or a valley with no end of them."""
        y = self.data.y
        self.tie = 1e-4 * float(np.ptp(np.nanpercentile(y[:500], [0, 90]))) if self.rows else 0.0
        tested = any(abs(y[row] - level) <= self.tie for level in self.levels)
        return not tested and (np.abs(y[self.rows] - y[row]) <= self.tie).sum() >= 3

    def ceiling(self) -> float:
        values = self.data.y[self.rows]
        return self.task.ceiling(values.min(initial=np.inf), values.tolist())

    def findings(self, runs: list[Run]) -> list[Finding]:
        x, y = self.data.x, self.data.y
        valued = np.flatnonzero(self.data.succeeded)
        if len(valued) > self.task.dim + 2 and not np.ptp(y[valued]):
            first = int(valued[0])
            return [Finding(x[first], y[first], first, True, flat=np.eye(self.task.dim))]
        entries, flats_listed = [], set()
        rows = sorted(map(self._lowest_near, self.rows), key=y.__getitem__)
        for row in (rows[i] for i in distinct(x[rows], self.radius)):
            flat = self._on_flat(row)
            if id(flat) in flats_listed or flat is None and self._undercut(row):
                continue
            if flat is not None:
                flats_listed.add(id(flat))
                # A level stretch with anything lower about may well be a shelf on a slope.
                if len(flat) == self.task.dim and y[row] > np.nanmin(y):
                    continue
            entries.append(Finding(x[row], y[row], row, not self._at_rim(row), flat=flat))
        open_rows = {run.best for run in runs if not run.converged}
        if not self.rows:
            open_rows.update(topographic_minima(x, y, 2 * self.task.dim + 2).tolist())
        rows = sorted(open_rows, key=lambda row: (y[row], row))[:MOST_CANDIDATES]
        for row in (rows[i] for i in distinct(x[rows], self.radius)):
            known = (
                distance_to(x[row], x[self.rows]) <= self.radius or self._on_flat(row) is not None
            )
            if not known and not self._undercut(row):
                entries.append(Finding(x[row], y[row], row))
        return entries

    def _lowest_near(self, row: int) -> int:
        """Another search may have come closer to the same minimum."""
        near = np.sort(self.index.within(self.data.x[row], self.radius / 2)[0])
        return int(near[np.nanargmin(self.data.y[near])])

    def _undercut(self, row: int) -> bool:
        near = self.index.within(self.data.x[row], 2 * self.radius)[0]
        return bool((self.data.y[near] < self.data.y[row]).any())

    def _at_rim(self, row: int) -> bool:
        """Whether failures nearby lie all on one side: then they, not a slope, ended the search."""
        near, distances = self.index.nearest(self.data.x[row], 6 * (self.task.dim + 1))
        failed = np.isnan(self.data.y[near])
        if not (failed & (distances <= self.radius)).any():
            return False
        offsets = (self.data.x[near] - self.data.x[row]) / distances.max()
        sides = np.where(failed, -1.0, 1.0)[:, None] * np.column_stack(
            [offsets, np.ones(len(near))]
        )
        plane = linprog(np.zeros(sides.shape[1]), sides, -np.ones(len(near)), bounds=(None, None))
        return bool(plane.success)
