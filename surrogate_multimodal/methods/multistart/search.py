"""What the multistart methods share: interleaved local searches, and rounds of sampling."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from ...common import checks
from ...common.types import Array
from ...confirmation.minima import Minima, Run
from ...local import LocalSearch, Start
from ...local.base import clip
from ...record.evaluations import Evaluations
from ...record.history import Column
from ...record.task import Task
from ...space.neighbours import Neighbours
from ..base import Findings, Method, Proposal, Search

#: Yields proposals; receives the row of each (None for a stand-in) and its value.
Job: TypeAlias = Generator[Proposal, tuple[int | None, float], None]
#: Yields jobs to start, and None to wait until all of them have ended.
Plan: TypeAlias = Iterator[Job | None]

NUDGE = 0.04


@dataclass(frozen=True, kw_only=True)
class Multistart(Method):
    """local: the local search. local_budget: its most evaluations, for each input."""

    replays: ClassVar[bool] = True

    local: LocalSearch
    local_budget: int = 1_000

    def __post_init__(self) -> None:
        if not isinstance(self.local, LocalSearch):
            raise TypeError(f"local must be a local search such as Orbit(), not {self.local!r}.")
        checks.whole_number("local_budget", self.local_budget)


def critical_radius(dim: int, samples: int, sigma: float) -> float:
    """The radius of a ball that holds sigma log N of N uniform samples, on average."""
    samples = max(samples, 2)
    log_volume = math.log(sigma * math.log(samples) / samples)
    return math.exp((math.lgamma(1 + dim / 2) + log_volume) / dim) / math.sqrt(math.pi)


class Interleaved(Search):
    """Runs any number of jobs side by side, without threads."""

    def __init__(self, method: Multistart, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        self.method = method
        self.index = Neighbours(lambda: data.x)
        self.minima = Minima(task, data, self.index)
        self.runs: list[Run] = []
        self.samples = Column(dtype=int)
        for row in range(len(data)):
            self.samples.append(row)
        self.iterations = 0
        self.jobs = 0
        self.ready: deque[Proposal] = deque()

    def launch(self, job: Job) -> None:
        self.jobs += 1
        self._advance(job, None)

    def observe(self, proposal: Proposal, row: int | None, value: float) -> None:
        self._advance(proposal.tag, (row, math.inf if math.isnan(value) else value))

    def _advance(self, job: Job, answer: tuple[int | None, float] | None) -> None:
        try:
            wanted = next(job) if answer is None else job.send(answer)
        except StopIteration:
            self.jobs -= 1
        else:
            self.ready.append(Proposal(wanted.x, wanted.reason, job, wanted.stand_in))

    def sample(self, x: Array) -> Job:
        row, _ = yield Proposal(x, "sample")
        self.samples.append(row)

    def descend(self, row: int, radius: float) -> Job:
        """A local search from an evaluated point."""
        run = Run(row, row, [])
        self.runs.append(run)
        yield from self._walk(run, radius, "local search")
        if run.converged and self.minima.add(run.best) and self.minima.needs_flat_test(run.best):
            yield from self._test_flatness(run.best)
        run.active = False

    def _nearby(self, x: Array, count: int) -> tuple[Array, Array]:
        rows = self.index.nearest(x, count)[0]
        rows = rows[np.isfinite(self.data.y[rows])]
        return self.data.x[rows], self.data.y[rows]

    def _walk(self, run: Run, radius: float, reason: str) -> Job:
        lowest, dim = float(self.data.y[run.best]), self.task.dim
        x = self.data.x[run.best].copy()
        walk = self.method.local.run(
            Start(x, lowest, radius, self.task.accuracy, self.rng, self._nearby)
        )
        selective = self.task.within is not None or self.task.max_optima is not None
        earlier, value = math.inf, None
        for step in range(1, self.method.local_budget * dim + 1):
            try:
                x = next(walk) if value is None else walk.send(value)
            except StopIteration as stop:
                run.converged = bool(stop.value)
                return
            row, value = yield Proposal(x, reason)
            assert row is not None
            run.rows.append(row)
            if value < lowest:
                run.best, lowest = row, value
            if selective and step % (3 * dim + 3) == 0:
                # Levelling off far above every wanted value: not worth finishing.
                if earlier - lowest < 0.2 * (lowest - self.minima.ceiling()):
                    return
                earlier = lowest

    def _test_flatness(self, row: int) -> Job:
        """Push the minimum aside and search again. In a flat valley it does not come back."""
        x, level = self.data.x[row], float(self.data.y[row])
        self.minima.levels[level] = np.empty((0, len(x)))
        moves = []
        for direction in np.linalg.qr(self.rng.standard_normal((len(x), min(len(x), 4))))[0].T:
            inward = np.where(np.abs(x + NUDGE * direction - 0.5) > 0.5, -direction, direction)
            nudged, value = yield Proposal(clip(x + NUDGE * inward), "test for flatness")
            if nudged is None or value == math.inf:
                continue
            run = Run(nudged, nudged, [])
            yield from self._walk(run, NUDGE / 4, "test for flatness")
            if abs(self.data.y[run.best] - level) <= self.minima.tie:
                moves.append(self.data.x[run.best] - x)
        if moves:
            _, lengths, directions = np.linalg.svd(np.array(moves), full_matrices=False)
            self.minima.levels[level] = directions[lengths > 0.25 * NUDGE]

    def findings(self) -> Findings:
        return Findings(self.minima.findings(self.runs), self.iterations)


class Rounds(Interleaved):
    """Sample, search from the points that the start rule picks, test the stopping rule, repeat."""

    def __init__(self, method: Multistart, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.started: set[int] = set()
        self._plan = self._rounds()
        self._waiting = False

    @abstractmethod
    def sampling(self) -> Plan:
        """The evaluations of one round's sample."""

    @abstractmethod
    def starts(self) -> Iterator[tuple[int, float]]:
        """Rows to search from, each with a first step. Drawn one at a time, best first."""

    @abstractmethod
    def stop_reason(self, new_minima: int) -> str | None:
        """Why to end after this round, if at all."""

    def uniform(self, count: int) -> Plan:
        # Rounds that grow with the sample keep the time per evaluation level in a long run.
        count = max(count, len(self.samples) // 20) - (0 if self.iterations else len(self.samples))
        for _ in range(count):
            yield self.sample(self.rng.random(self.task.dim))

    def _rounds(self) -> Plan:
        while True:
            known = len(self.minima.rows)
            yield from self.sampling()
            yield None
            for row, radius in self.starts():
                self.started.add(row)
                yield self.descend(row, radius)
            yield None
            self.iterations += 1
            if reason := self.stop_reason(len(self.minima.rows) - known):
                self.finished = f"{reason} To use the whole budget, set stop_early=False."
                return

    def propose(self) -> Proposal | None:
        while not self.ready:
            if self.finished or self._waiting and self.jobs:
                return None
            job = next(self._plan, None)
            self._waiting = job is None
            if job is not None:
                self.launch(job)
        return self.ready.popleft()
