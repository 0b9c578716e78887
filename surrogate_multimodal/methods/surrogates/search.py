"""The base of every kriging method: settings, the starting design, the model and the list."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from gpytorch.kernels import Kernel

from ...batched.devices import resolve_device, threads_for
from ...common import checks
from ...common.limits import check_surrogate_size
from ...common.types import Array
from ...confirmation.evidence import examine
from ...confirmation.finding import Finding
from ...confirmation.listing import final_list, leads_lower, on_plateau, slide, with_basins
from ...confirmation.posterior import noisy_findings
from ...kriging.kernels import check_kernel, covariance_for
from ...kriging.surrogate import Surrogate
from ...kriging.tracker import ByPress, Fitter, Tracker
from ...kriging.trends import TRENDS
from ...record.evaluations import Evaluations
from ...record.task import Task
from ...space.neighbours import topographic_minima
from ..base import Findings, Iteration, Method, Proposal, Search
from .spread import emptiest_point, even_design

# A looser tolerance than this would let a point on a slope pass for an optimum.
LOOSEST_TOLERANCE = 0.005
# A published method takes no points for the sake of evidence, so it is allowed this many times
# the tolerance, and as many times that again in doubt.
LENIENCY = 5.0


@dataclass(frozen=True, kw_only=True)
class SurrogateMethod(Method):
    """kernel: any GPyTorch kernel. trend: as in `Kriging`. initial_points: the starting design."""

    kernel: Kernel | None = None
    trend: str = "auto"
    initial_points: int | None = None

    handles_constraints: ClassVar[bool] = True
    handles_noise: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_kernel(self.kernel)
        checks.one_of("trend", self.trend, ["auto", *TRENDS])
        if self.initial_points is not None:
            checks.whole_number("initial_points", self.initial_points, 2)

    def check(self, task: Task) -> None:
        super().check(task)
        check_surrogate_size(f"The method {self.name!r}", task.dim, task.budget)
        covariance_for(self.kernel, task.dim, resolve_device(task.device))


class SurrogateSearch(Search):
    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        self.device = resolve_device(task.device)
        by_press = ByPress.of(
            method.kernel, method.trend, task.dim, task.noise, self.device, data.cube
        )
        self.likelihood = by_press.likelihood
        self.tracker = Tracker(self.objective_fitter(method, by_press), by_press, self.device)
        self.trace: list[Iteration] = []
        self.iterations = 0
        # The design depends on the seed alone, so that a resumed run completes the same one.
        count = min(method.initial_points or self.design_size(), task.budget)
        self._design = list(
            self.design(max(count, 1), np.random.default_rng(task.seed))[len(data.taken) :]
        )

    def objective_fitter(self, method: SurrogateMethod, usual: ByPress) -> Fitter:
        return usual

    def design_size(self) -> int:
        return 6 * self.task.dim

    def design(self, count: int, rng: np.random.Generator) -> Array:
        return even_design(count, self.data.cube, rng, draws=5)

    @contextmanager
    def _computing(self) -> Iterator[None]:
        with threads_for(len(self.data)), self.likelihood.covariance.fastest_mode():
            yield

    def propose(self) -> Proposal | None:
        if self._design:
            return Proposal(self._design.pop(0), "design")
        with self._computing():
            self.tracker = self.tracker.updated(self.data)
            return (
                self.explore()
                if self.tracker.surrogate is None
                else self.step(self.tracker.surrogate)
            )

    @abstractmethod
    def step(self, surrogate: Surrogate) -> Proposal | None:
        """The next point, given a model of all the results so far."""

    def explore(self) -> Proposal:
        return Proposal(emptiest_point(self.data, self.rng, self.device), "explore")

    def record(self, centres: Array, press: float | None = None) -> None:
        """Begin an iteration. The error is by default the shared model's, at its last refit."""
        fitter = self.tracker.objective
        if press is None and isinstance(fitter, ByPress) and fitter.last:
            press = float(fitter.last.press.min() * fitter.last.scale)
        self.iterations += 1
        self.trace.append(
            Iteration(len(self.data), np.array(centres), np.nan if press is None else press)
        )

    def findings(self) -> Findings:
        with self._computing():
            surrogate = self.tracker.updated(self.data).surrogate
            entries = [] if surrogate is None else self.entries(surrogate)
        return Findings(entries, self.iterations, trace=tuple(self.trace))

    def entries(self, surrogate: Surrogate) -> list[Finding]:
        """The points that are lower than their neighbours, and on which the model has converged."""
        data, task = self.data, self.task
        rows = topographic_minima(data.x, data.merit, data.dim + 1)[:200]
        if not len(rows):
            return []
        if task.noise:
            entries = [entry[0] for entry in noisy_findings(surrogate, data, data.x[rows])]
            return with_basins(surrogate, entries, task.seed)
        accuracy = min(LENIENCY * task.tolerance, LOOSEST_TOLERANCE) * task.diagonal
        ends = surrogate.descend(data.x[rows], accuracy)
        rows = rows[np.linalg.norm(ends - data.x[rows], axis=1) < 0.15 * task.diagonal].tolist()
        bottoms = {slide(surrogate, data, row, 0.05, 2 * accuracy) for row in [data.best(), *rows]}
        verdicts = []
        for row in sorted(row for row in bottoms if not on_plateau(data, row)):
            verdict = examine(surrogate, data, row, accuracy, 0.05, None, LENIENCY)
            if not verdict.finding.confirmed and verdict.plausible:
                # Points crowded along a constraint tell a chart nothing about the way across it.
                charted = surrogate.limits is None
                verdict = examine(
                    surrogate, data, row, accuracy, 0.05, verdict.axes, LENIENCY, charted
                )
            likely = verdict.plausible or row == data.best()
            if likely and not leads_lower(surrogate, verdict):
                verdicts.append(verdict)
        return final_list(surrogate, data, verdicts, [], task.seed)
