"""GLOBAL: clustering multistart (Boender, Csendes), with UNIRANDI."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...common import checks
from ...local import LocalSearch, Unirandi
from ...record.evaluations import Evaluations
from ...record.task import Task
from ..base import Search
from .search import Multistart, Plan, Rounds

MISCLASSIFICATION = 0.01


def linking_distance(dim: int, samples: int) -> float:
    """In the max-norm. The published one is on [-1, 1], which is twice the unit cube."""
    return (1 - MISCLASSIFICATION ** (1 / (samples - 1))) ** (1 / dim) / 2


@dataclass(frozen=True, kw_only=True)
class Global(Multistart):
    """Each round draws `samples` points and keeps `keep` more of the best so far.

    stop_early: end after a round that finds no new minimum.
    """

    local: LocalSearch = Unirandi()
    local_budget: int = 10_000
    samples: int = 50
    keep: int = 2
    stop_early: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("samples", self.samples, 2)
        checks.whole_number("keep", self.keep)

    def start(self, task: Task, data: Evaluations) -> Search:
        return _GlobalSearch(self, task, data)


class _GlobalSearch(Rounds):
    method: Global

    def sampling(self) -> Plan:
        return self.uniform(self.method.samples)

    def starts(self) -> Iterator[tuple[int, float]]:
        samples = self.samples.values
        count = self.method.keep * len(samples) // self.method.samples
        kept = samples[self.data.y[samples].argsort(kind="stable")[:count]]
        kept = kept[np.isfinite(self.data.y[kept])]
        radius = linking_distance(self.task.dim, len(samples))
        tree, values = KDTree(self.data.x[kept]), self.data.y[kept]
        clustered, seeds = np.isin(kept, list(self.started)), set[int]()
        for position, row in enumerate(kept.tolist()):
            if clustered[position]:
                continue
            front = [seed for seed in (*self.minima.rows, *self.started) if seed not in seeds]
            seeds.update(front)
            while front:
                member = front.pop()
                near = np.array(tree.query_ball_point(self.data.x[member], radius, p=np.inf), int)
                joining = near[~clustered[near] & (values[near] >= self.data.y[member])]
                clustered[joining] = True
                front += kept[joining].tolist()
            if not clustered[position]:
                yield row, 0.1

    def stop_reason(self, new_minima: int) -> str | None:
        settled = self.method.stop_early and self.minima.rows and not new_minima
        return "A round of sampling found no new minimum." if settled else None
