"""The base of every kriging method: settings, the starting design, the model and the list."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ...batched.devices import resolve_device, threads_for
from ...common import checks
from ...common.limits import MAX_SURROGATE_INPUTS, check_surrogate_size
from ...common.types import Array
from ...confirmation.finding import Finding
from ...kriging.covariance import Covariance
from ...kriging.kernels import Kernel, check_kernel, covariance_for
from ...kriging.surrogate import Surrogate
from ...kriging.tracker import ByPress, Tracker
from ...kriging.trends import TRENDS
from ...record.evaluations import Evaluations
from ...record.task import Task
from ...space.neighbours import topographic_minima
from ..base import Findings, Iteration, Method, Proposal
from ..closing import Closing
from .basins import slide, with_basins
from .placed import PlacedSearch
from .spread import emptiest_point, even_design

# A point is a candidate if the model's minimum is within this share of the diagonal.
NEARING = 0.05
MOST_ENDS = 200


@dataclass(frozen=True, kw_only=True)
class SurrogateMethod(Method):
    """kernel: any GPyTorch kernel. trend: as in `Kriging`. initial_points: the starting design."""

    kernel: Kernel | None = None
    trend: str = "auto"
    initial_points: int | None = None

    most_inputs: ClassVar[int] = MAX_SURROGATE_INPUTS
    handles_constraints: ClassVar[bool] = True
    handles_noise: ClassVar[bool] = True
    handles_starts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_kernel(self.kernel)
        checks.one_of("trend", self.trend, ["auto", *TRENDS])
        if self.initial_points is not None:
            checks.whole_number("initial_points", self.initial_points, 2)

    def check(self, task: Task) -> None:
        super().check(task)
        check_surrogate_size(f"The method {self.name!r}", task.dim, task.budget, self.most_inputs)
        covariance_for(self.kernel, task.dim, resolve_device(task.device))


@contextmanager
def computing(covariance: Covariance, points: int) -> Iterator[None]:
    """The threads and the mode of torch that suit a model of this kernel and size."""
    with threads_for(points), covariance.fastest_mode():
        yield


class SurrogateSearch(Closing, PlacedSearch):
    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        by_press = ByPress.of(
            method.kernel, method.trend, task.dim, task.noise, self.device, data.cube
        )
        self.likelihood = by_press.likelihood
        self.tracker = Tracker(by_press, by_press, self.device)
        self.trace: list[Iteration] = []
        self.iterations = 0
        # The design depends on the seed alone, so that a resumed run completes the same one.
        count = min(method.initial_points or self.design_size(), task.budget)
        self._design = list(
            self.design(max(count, 1), np.random.default_rng(task.seed))[len(data.taken) :]
        )

    def design_size(self) -> int:
        return 6 * self.task.dim

    def design(self, count: int, rng: np.random.Generator) -> Array:
        return even_design(count, self.data.cube, rng, draws=5)

    def _computing(self) -> AbstractContextManager[None]:
        return computing(self.likelihood.covariance, len(self.data))

    def own_point(self) -> Proposal | None:
        if self._design:
            return Proposal(self._design.pop(0), "design")
        with self._computing():
            self.update()
            return (
                self.explore()
                if self.tracker.surrogate is None
                else self.step(self.tracker.surrogate)
            )

    def update(self) -> None:
        self.tracker = self.tracker.updated(self.data)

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

    def ends(self) -> list[int]:
        with self._computing():
            surrogate = self.tracker.updated(self.data).surrogate
            return [] if surrogate is None else self._lows(surrogate)

    def _lows(self, surrogate: Surrogate) -> list[int]:
        """The best point, and those that are lower than their neighbours and near a minimum."""
        data, cube = self.data, self.data.cube
        rows = topographic_minima(cube.embed(data.x), data.merit, data.dim + 1)[:MOST_ENDS]
        if not len(rows):
            return []
        ways = cube.offsets(surrogate.descend(data.x[rows], 0.04 * NEARING), data.x[rows])
        rows = rows[np.linalg.norm(ways, axis=1) < NEARING * cube.diagonal]
        return sorted({slide(surrogate, data, int(row), NEARING) for row in [data.best(), *rows]})

    def findings(self) -> Findings:
        data, entries, remarks = self.data, list[Finding](), list[str]()
        with self._computing():
            if (surrogate := self.tracker.updated(data).surrogate) is not None:
                entries, remarks = self.listing([])
                descents = partial(surrogate.descend, accuracy=1e-2, iterations=20)
                entries = with_basins(descents, data, entries, self.task.seed)
        spurious = np.flatnonzero(self.regions.readings.spurious).tolist()
        trace = tuple(self.trace)
        return Findings(entries, self.iterations, trace=trace, remarks=remarks, set_aside=spurious)
