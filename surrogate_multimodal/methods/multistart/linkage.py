"""Multilevel single linkage and topographical selection, under the Bayesian stopping rule."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...common import checks
from ...common.types import Array
from ...local import Bfgs, LocalSearch
from ...record.evaluations import Evaluations
from ...record.task import Task
from ...space.neighbours import distance_to, topographic_minima
from ..base import Search
from .search import Multistart, Plan, Rounds, critical_radius


@dataclass(frozen=True, kw_only=True)
class Linkage(Multistart):
    """sigma: scales the critical distance. stop_early: obey the Bayesian stopping rule."""

    local: LocalSearch = Bfgs()
    sigma: float = 2.0
    stop_early: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number_between("sigma", self.sigma)


@dataclass(frozen=True, kw_only=True)
class Mlsl(Linkage):
    """Start from each sample that has no better one within the critical distance.

    samples: the first sample's size, for each input. keep: the best share of it that may start.
    """

    samples: int = 30
    keep: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("samples", self.samples)
        checks.number_between("keep", self.keep, 0, 1)

    def start(self, task: Task, data: Evaluations) -> Search:
        return _MlslSearch(self, task, data)


@dataclass(frozen=True, kw_only=True)
class Tgo(Linkage):
    """Start from each sample that is lower than its nearest `neighbours` (default 2d + 2).

    samples: the first sample's size, for each input.
    """

    samples: int = 30
    neighbours: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("samples", self.samples)
        checks.whole_number("neighbours", 1 if self.neighbours is None else self.neighbours)

    def start(self, task: Task, data: Evaluations) -> Search:
        return _TgoSearch(self, task, data)


def samples_to_stop(minima: int) -> int:
    """The least N at which the expected count of minima, w (N - 1) / (N - w - 2), is <= w + 1/2."""
    return 2 * minima**2 + 3 * minima + 2


def unlinked(x: Array, radius: float) -> Array:
    """Which points of x (n, d), given best first, have no better one within `radius`."""
    alone = np.ones(len(x), bool)
    tree, count = KDTree(x), 4
    undecided = np.arange(len(x))
    while len(undecided):
        near = tree.query(x[undecided], count, distance_upper_bound=radius)[1]
        alone[undecided] = near.min(axis=1) >= undecided
        undecided, count = undecided[alone[undecided] & (near[:, -1] < len(x))], 4 * count
    return alone


class LinkageSearch(Rounds):
    method: Linkage
    keep = 1.0

    @property
    def sampled(self) -> int:
        return len(self.samples)

    @property
    def radius(self) -> float:
        return critical_radius(self.task.dim, self.sampled, self.method.sigma)

    def more_samples(self, first: int) -> int:
        """What the stopping rule lacks, within bounds that keep the rounds useful."""
        if not self.iterations:
            return first
        lacking = math.ceil(samples_to_stop(len(self.minima.rows)) / self.keep) - self.sampled
        return min(max(lacking, first // 4, 1), max(self.sampled, 1))

    def fresh(self, rows: Array) -> Iterator[tuple[int, float]]:
        """The rows that have not started a search, and are not beside a known minimum."""
        radius = self.radius
        for row in rows.tolist():
            if row not in self.started:
                x, y, lower = self.data.x, self.data.y, np.array(self.minima.rows, int)
                if distance_to(x[row], x[lower[y[lower] <= y[row]]]) > radius / 2:
                    yield row, min(radius / 2, 0.1)

    def stop_reason(self, new_minima: int) -> str | None:
        found = len(self.minima.rows)
        if self.method.stop_early and found and self.keep * self.sampled >= samples_to_stop(found):
            return "The Bayesian stopping rule expects no further minimum."
        return None


class _MlslSearch(LinkageSearch):
    method: Mlsl

    def sampling(self) -> Plan:
        self.keep = self.method.keep
        return self.uniform(self.more_samples(self.method.samples * self.task.dim))

    def starts(self) -> Iterator[tuple[int, float]]:
        rows = self.samples.values
        rows = rows[self.data.y[rows].argsort(kind="stable")][: math.ceil(self.keep * len(rows))]
        rows = rows[np.isfinite(self.data.y[rows])]
        return self.fresh(rows[unlinked(self.data.x[rows], self.radius)])


class _TgoSearch(LinkageSearch):
    method: Tgo

    def sampling(self) -> Plan:
        return self.uniform(self.more_samples(self.method.samples * self.task.dim))

    def starts(self) -> Iterator[tuple[int, float]]:
        rows = self.samples.values
        neighbours = self.method.neighbours or 2 * self.task.dim + 2
        return self.fresh(
            rows[topographic_minima(self.data.x[rows], self.data.y[rows], neighbours)]
        )
