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
from ...confirmation.returns import DESCENTS, MOST_MODELLED, SPREAD, Returns
from ...local import LocalSearch, Start
from ...record.evaluations import Evaluations
from ...record.history import Column
from ...record.task import Task
from ...space.cube import Cube
from ...space.neighbours import Neighbours, topographic_minima
from ..base import Findings, Proposal
from ..closing import Closing, Published
from .minima import MOST_CANDIDATES, Minima, Run

#: Yields proposals; receives the row of each (None for a stand-in) and its value.
Job: TypeAlias = Generator[Proposal, tuple[int | None, float], None]
#: Yields jobs to start, and None to wait until all of them have ended.
Plan: TypeAlias = Iterator[Job | None]


@dataclass(frozen=True, kw_only=True)
class Multistart(Published):
    """local: the local search. local_budget: its most evaluations, for each input."""

    replays: ClassVar[bool] = True

    local: LocalSearch
    local_budget: int = 1_000

    def __post_init__(self) -> None:
        if not isinstance(self.local, LocalSearch):
            raise TypeError(f"local must be a local search such as Orbit(), not {self.local!r}.")
        checks.whole_number("local_budget", self.local_budget)

    def check_inputs(self, cube: Cube, jac: bool = False) -> None:
        super().check_inputs(cube, jac and not self.local.uses_gradients)


def critical_radius(dim: int, samples: int, sigma: float) -> float:
    """The radius of a ball that holds sigma log N of N uniform samples, on average."""
    samples = max(samples, 2)
    log_volume = math.log(sigma * math.log(samples) / samples)
    return math.exp((math.lgamma(1 + dim / 2) + log_volume) / dim) / math.sqrt(math.pi)


class Interleaved(Closing):
    """Runs any number of jobs side by side, without threads."""

    def __init__(self, method: Multistart, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.method = method
        self.index = Neighbours(lambda: data.x)
        self.minima = Minima(task, data)
        self.runs: list[Run] = []
        self.samples = Column(dtype=int)
        for row in range(len(data)):
            self.samples.append(row)
        self.iterations = 0
        self.jobs = 0
        self.ready: deque[Proposal] = deque()
        self.returns = Returns(task, data) if task.dim > MOST_MODELLED else None
        self.confirms &= self.returns is None

    def launch(self, job: Job) -> None:
        self.jobs += 1
        self._advance(job, None)

    def own_result(self, proposal: Proposal, row: int | None, value: float) -> None:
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
        """A local search from an evaluated point. In many inputs, those that confirm it follow."""
        run = yield from self._search(row, radius, "local search")
        if not (self.returns and self.method.confirm and run.converged):
            return
        for _ in range(DESCENTS - 1):
            wanted = self.data.y[run.best] <= self.minima.ceiling()
            if wanted and len(self.returns.agreeing(run.best)) < DESCENTS:
                x = self.returns.start_beside(run.best, self.rng)
                start, value = yield Proposal(x, "confirm")
                if start is not None and value < math.inf:
                    yield from self._search(start, SPREAD * self.task.diagonal, "confirm")

    def _search(
        self, row: int, radius: float, reason: str
    ) -> Generator[Proposal, tuple[int | None, float], Run]:
        run = Run(row, row, [])
        self.runs.append(run)
        yield from self._walk(run, radius, reason)
        if run.converged:
            self.minima.add(run.best)
            # A search that began beside its end says nothing of what draws others there.
            if self.returns and np.linalg.norm(self.data.x[row] - self.data.x[run.best]) > SPREAD:
                self.returns.ends.append(run.best)
        run.active = False
        return run

    def _nearby(self, x: Array, count: int) -> tuple[Array, Array]:
        rows = self.index.nearest(x, count)[0]
        rows = rows[np.isfinite(self.data.y[rows])]
        return self.data.x[rows], self.data.y[rows]

    def _gradient(self, x: Array) -> Array | None:
        if self.data.gradients is None:
            return None
        gradient = self.data.gradients[self.index.nearest(x, 1)[0][0]]
        return gradient if np.isfinite(gradient).all() else None

    def _walk(self, run: Run, radius: float, reason: str) -> Job:
        lowest, dim = float(self.data.y[run.best]), self.task.dim
        x = self.data.x[run.best].copy()
        accuracy = (self.returns or self.task).accuracy
        walk = self.method.local.run(
            Start(x, lowest, radius, accuracy, self.rng, self._nearby, self._gradient)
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

    def ends(self) -> list[int]:
        ceiling, y = self.minima.ceiling(), self.data.y
        stopped = [run.best for run in self.runs if not (run.active or run.converged)]
        rows = [*self.minima.rows, *(row for row in stopped if y[row] <= ceiling)]
        return [*rows, self.data.best()] if self.data.succeeded.any() else rows

    def findings(self) -> Findings:
        x, y = self.data.x, self.data.y
        rows = {run.best for run in self.runs if run.active}
        if not self.minima.rows:
            rows.update(topographic_minima(x, y, 2 * self.task.dim + 2).tolist())
        unfinished = sorted(rows, key=self.data.standing)[:MOST_CANDIDATES]
        if self.returns:
            return Findings(self.returns.findings([*self.ends(), *unfinished]), self.iterations)
        entries, remarks = self.listing(unfinished)
        return Findings(entries, self.iterations, remarks=remarks)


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
                self.ended = f"{reason} To use the whole budget, set stop_early=False."
                return

    def own_point(self) -> Proposal | None:
        while not self.ready:
            if self.ended or self._waiting and self.jobs:
                return None
            job = next(self._plan, None)
            self._waiting = job is None
            if job is not None:
                self.launch(job)
        return self.ready.popleft()
