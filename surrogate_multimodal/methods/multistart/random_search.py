"""Uniform sampling: the floor that every other method should beat."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...confirmation.finding import Finding
from ...confirmation.levels import unbeaten
from ...confirmation.listing import listed
from ...confirmation.regions import Regions
from ...record.evaluations import Evaluations
from ...record.task import Task
from ...space.neighbours import topographic_minima
from ..base import Findings, Method, Proposal, Search
from .minima import MOST_CANDIDATES

BATCH = 64  # within known constraints, a batch of samples costs about as much as one
SAMPLED = "it is only a sample that is lower than its neighbours"


@dataclass(frozen=True)
class RandomSearch(Method):
    """Its candidates are the points that are lower than their neighbours.

    It confirms one only where all inputs are discrete, and it happens to have tried all about it.
    """

    handles_constraints: ClassVar[bool] = True
    handles_noise: ClassVar[bool] = True
    handles_starts: ClassVar[bool] = True
    handles_gradients: ClassVar[bool] = True
    handles_periodic: ClassVar[bool] = True
    handles_discrete: ClassVar[bool] = True
    handles_known_constraints: ClassVar[bool] = True
    replays: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "random"

    def start(self, task: Task, data: Evaluations) -> Search:
        return _RandomSearch(task, data)


class _RandomSearch(Search):
    def __init__(self, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        every = data.cube.all_points
        self._queue = [] if every is None else list(self.rng.permutation(every))

    def propose(self) -> Proposal | None:
        cube = self.data.cube
        if not self._queue and (cube.all_points is None or self.task.noise):
            self._queue = list(cube.sample(BATCH if cube.region else 1, self.rng))
        return Proposal(self._queue.pop(), "sample") if self._queue else None

    def findings(self) -> Findings:
        x, merit = self.data.x, self.data.merit
        rows = topographic_minima(self.data.cube.embed(x), merit, 4 * self.task.dim + 4)
        if self.data.cube.discrete.all() and len(rows) and not self.task.noise:
            rows = rows[np.isin(rows, unbeaten(self.data, np.inf))][:MOST_CANDIDATES]
            return Findings(listed(Regions(self.task, self.data), rows.tolist())[0], len(x))
        # Equal values at random points mean a plateau, which one entry stands for.
        rows = rows[np.unique(merit[rows], return_index=True)[1]][:MOST_CANDIDATES].tolist()
        return Findings([Finding(x[r], merit[r], r, why=SAMPLED) for r in rows], len(x))
