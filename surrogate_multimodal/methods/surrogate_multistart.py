"""Multistart on one surrogate (Villanueva et al.): one point an iteration, or several."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common import checks
from ..common.types import Array
from ..kriging.surrogate import Surrogate
from ..record.evaluations import Evaluations
from ..record.task import Task
from .base import Proposal, Search
from .closing import Published
from .spacing import SpacedMethod
from .surrogates.search import SurrogateSearch
from .surrogates.spread import first_new


@dataclass(frozen=True, kw_only=True)
class SurrogateMultistart(SpacedMethod, Published):
    """With `points=1` ("single"), the best new result of `starts` searches is evaluated.

    With more ("mppi"), each of that many searches gives a point. A result within
    `min_point_distance` (a share of the diagonal) of a known point gives way to exploration.
    """

    points: int = 1
    starts: int = 10

    handles_gradients: ClassVar[bool] = True
    handles_periodic: ClassVar[bool] = True
    handles_discrete: ClassVar[bool] = True
    handles_known_constraints: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("points", self.points)
        checks.whole_number("starts", self.starts)

    @property
    def name(self) -> str:
        return "single" if self.points == 1 else "mppi"

    def start(self, task: Task, data: Evaluations) -> Search:
        return _MultistartSearch(self, task, data)


class _MultistartSearch(SurrogateSearch):
    def __init__(self, method: SurrogateMultistart, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.method = method
        self.gap, self.accuracy = method.gap(task), method.search_accuracy(task)
        self.groups: list[Array] = []

    def step(self, surrogate: Surrogate) -> Proposal:
        if not self.groups:
            points = self.method.points
            count = self.method.starts if points == 1 else points
            ends = surrogate.descend(self.data.cube.sample(count, self.rng), self.accuracy)
            self.groups = np.split(ends, points)
            self.record(np.empty((0, self.task.dim)))
        ends = self.groups.pop()
        x = first_new(
            self.data, ends, surrogate.mean(ends), surrogate.violation(ends), self.gap, self.rng
        )
        return self.explore() if x is None else Proposal(x, "surrogate minimum")
