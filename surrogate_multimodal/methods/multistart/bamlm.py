"""BAMLM (Larson and Wild): single linkage over the whole history, with no idle worker.

A point starts a local run when (the labels are those of the paper's Table 1):
    S1, S2, L1, L2   no better point, sampled or local, lies within the critical distance;
    S3, L3           it has not started one before;
    S4, L4           it is at least `margin` from the boundary;
    S5, L5           it is at least `separation` from every known minimum;
and, for a point of a local run:
    L6, L7           that run has ended, and did not rule it stationary;
    L8               a path of short, falling steps leads to it from a sample that meets S2 to S5.
"""

import heapq
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ...common import checks
from ...local import LocalSearch, Orbit
from ...record.evaluations import Evaluations
from ...record.task import Task
from ...space.neighbours import distance_to
from ..base import Proposal, Search
from .search import Interleaved, Job, Multistart, critical_radius

# The search for a descent path gives up after this many points, to keep long runs fast.
MOST_PATH_POINTS = 100


@dataclass(frozen=True, kw_only=True)
class Bamlm(Multistart):
    """samples: the first sample's size, for each input. sigma: scales the critical distance.

    With several workers, one always samples; the others run local searches, or sample too.
    """

    local: LocalSearch = Orbit()
    local_budget: int = 100
    samples: int = 10
    sigma: float = 5.0
    margin: float = 1e-4
    separation: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("samples", self.samples)
        checks.number_between("sigma", self.sigma)
        for name in ("margin", "separation"):
            if getattr(self, name) != 0:
                checks.number_between(name, getattr(self, name), 0, 0.49)

    def start(self, task: Task, data: Evaluations) -> Search:
        return _BamlmSearch(self, task, data)


class _BamlmSearch(Interleaved):
    method: Bamlm

    def __init__(self, method: Bamlm, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        axes = np.eye(task.dim) / 3
        self.opening = deque([] if len(data) else 0.5 + np.vstack([0 * axes[0], axes, -axes]))
        self.sampling = 0
        self.sample_rows = set(range(len(data)))
        self.started: set[int] = set()
        # A point waits in `blocked` until the critical distance shrinks below its key.
        self.blocked: list[tuple[float, int]] = []
        self.eligible: list[tuple[float, int]] = []
        for row in range(len(data)):
            self._offer(row)

    def _offer(self, row: int) -> None:
        if not math.isnan(value := self.data.y[row]):
            heapq.heappush(self.eligible, (value, row))

    def _sample(self) -> Job:
        self.sampling += 1
        x = self.opening.popleft() if self.opening else self.rng.random(self.task.dim)
        row, _ = yield Proposal(x, "sample")
        self.sampling -= 1
        if row is not None and row not in self.sample_rows:
            self.sample_rows.add(row)
            self._offer(row)

    def _run(self, row: int, radius: float) -> Job:
        number = len(self.runs)
        yield from self.descend(row, radius)
        run = self.runs[number]
        if run.converged:
            self.started.add(run.best)
        for point in set(run.rows) - self.sample_rows:
            self._offer(point)

    def own_point(self) -> Proposal:
        sampler_idle = self.task.workers > 1 and not self.sampling
        opening = len(self.sample_rows) < self.method.samples * self.task.dim
        if not (self.ready or sampler_idle or opening):
            radius = critical_radius(self.task.dim, len(self.sample_rows), self.method.sigma)
            row = self._next_start(radius)
            if row is not None:
                self.iterations += 1
                self.launch(self._run(row, min(radius / 2, 0.1)))
        if sampler_idle or not self.ready:
            self.launch(self._sample())
            return self.ready.pop()
        return self.ready.popleft()

    def _next_start(self, radius: float) -> int | None:
        while self.blocked and -self.blocked[0][0] > radius:
            self._offer(heapq.heappop(self.blocked)[1])
        while self.eligible:
            row = heapq.heappop(self.eligible)[1]
            if not self._allowed(row):
                continue
            better = self._nearest_better(row, radius)
            source = None if better <= radius else self._source(row, radius)
            if source is not None:
                self.started.update((row, source))
                return row
            heapq.heappush(self.blocked, (-(better if better <= radius else 0.9 * radius), row))
        return None

    def _allowed(self, row: int) -> bool:
        x, separation = self.data.x[row], self.method.separation
        if row in self.started or min(x.min(), 1 - x.max()) < self.method.margin:
            return False
        return not separation or distance_to(x, self.data.x[self.minima.rows]) >= separation

    def _nearest_better(self, row: int, radius: float) -> float:
        """The distance to the nearest better point, if that is within `radius`."""
        count, y = 8, self.data.y
        while True:
            near, distances = self.index.nearest(self.data.x[row], count)
            better = (y[near] < y[row]) | (y[near] == y[row]) & (near < row)
            if better.any():
                return float(distances[better.argmax()])
            if distances[-1] > radius or len(near) < count:
                return math.inf
            count *= 8

    def _source(self, row: int, radius: float) -> int | None:
        """The sample at the top of a descent path to `row`. A sample is its own."""
        if row in self.sample_rows:
            return row
        y, front, seen = self.data.y, deque([row]), {row}
        for _ in range(MOST_PATH_POINTS):
            if not front:
                break
            point = front.popleft()
            near = np.sort(self.index.within(self.data.x[point], radius)[0])
            lowest_sample = self.sample_rows.isdisjoint(near[y[near] < y[point]].tolist())
            if point in self.sample_rows and lowest_sample and self._allowed(point):
                return point
            higher = [other for other in near[y[near] > y[point]].tolist() if other not in seen]
            seen.update(higher)
            front.extendleft(other for other in higher if other in self.sample_rows)
            front.extend(other for other in higher if other not in self.sample_rows)
        return None
