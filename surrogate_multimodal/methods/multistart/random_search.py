"""Uniform sampling: the floor that every other method should beat."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...confirmation.finding import Finding
from ...confirmation.minima import MOST_CANDIDATES
from ...record.evaluations import Evaluations
from ...record.task import Task
from ...space.neighbours import topographic_minima
from ..base import Findings, Method, Proposal, Search


@dataclass(frozen=True)
class RandomSearch(Method):
    """It confirms nothing. Its candidates are the points that are lower than their neighbours."""

    handles_constraints: ClassVar[bool] = True
    handles_noise: ClassVar[bool] = True
    replays: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "random"

    def start(self, task: Task, data: Evaluations) -> Search:
        return _RandomSearch(task, data)


class _RandomSearch(Search):
    def propose(self) -> Proposal:
        return Proposal(self.rng.random(self.task.dim), "sample")

    def findings(self) -> Findings:
        x, merit = self.data.x, self.data.merit
        rows = topographic_minima(x, merit, 4 * self.task.dim + 4)
        # Equal values at random points mean a plateau, which one entry stands for.
        rows = rows[np.unique(merit[rows], return_index=True)[1]][:MOST_CANDIDATES].tolist()
        return Findings([Finding(x[row], merit[row], row) for row in rows], len(x))
