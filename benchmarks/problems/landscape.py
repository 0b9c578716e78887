"""What every problem with known optima shares: which optimum a point belongs to, and its truth.

Points called `u` lie in the unit cube, and those called `x` are in the problem's own units.
Distances are shares of the cube's diagonal. `python -m benchmarks true_optima` finds the optima,
and stores them in `optima.json`.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

OPTIMA = Path(__file__).with_name("optima.json")
# Two ends of descents this near each other are one optimum, if their values agree.
SAME_PLACE = 0.03
# A point that is as good as an optimum counts for it from this far, because of soft directions.
NEAR = 0.1
# A ridge of fewer than this many times `close` does not part two optima.
RIDGE = 3
# How nearly a solver meets the limits of a function that has few digits.
ROUGH_SLACK = 1e-4


class TrueOptimum(NamedTuple):
    u: np.ndarray
    value: float


@dataclass(eq=False)
class Landscape(ABC):
    """A function to minimise on a box.

    close: a difference in value that does not matter.
    within: optima this near the best value are wanted; with None, all are.
    free: inputs that an optimum leaves open, and that count for no distance.
    unseen: written without sight of the search, and not to be used for tuning it.
    """

    name: str
    bounds: Sequence[tuple[float, float]]
    _: KW_ONLY
    close: float
    within: float | None = None
    free: tuple[int, ...] = ()
    unseen: bool = False

    def __post_init__(self) -> None:
        self.low, self.high = np.array(self.bounds, float).T
        self.dim = len(self.bounds)

    @abstractmethod
    def value(self, u: np.ndarray, slack: float = 0.0) -> float:
        """The true value. It is infinite where a limit is broken by over `slack` of its size."""

    @abstractmethod
    def descend(self, u: np.ndarray) -> np.ndarray:
        """The end of a descent on the true function, in steps too short to leave the basin."""

    @abstractmethod
    def solve(self, u: np.ndarray) -> np.ndarray:
        """The end of a quick local search, which may change basins on its way."""

    def objective(self, u: np.ndarray) -> float:
        return self.value(u, np.inf)

    def breaks_a_limit(self, u: np.ndarray) -> bool:
        return False

    def from_cube(self, u: np.ndarray) -> np.ndarray:
        return self.low + np.clip(u, 0, 1) * (self.high - self.low)

    def to_cube(self, x: np.ndarray) -> np.ndarray:
        return (np.asarray(x, float) - self.low) / (self.high - self.low)

    def distance(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.linalg.norm(np.delete(u - v, self.free, axis=-1), axis=-1) / self.dim**0.5

    @cached_property
    def optima(self) -> list[TrueOptimum]:
        """The stored optima, best first."""
        stored = json.loads(OPTIMA.read_text()).get(self.name, [])
        return [TrueOptimum(np.array(u), value) for value, u in stored]

    @property
    def wanted(self) -> list[TrueOptimum]:
        ceiling = self.optima[0].value + (np.inf if self.within is None else self.within)
        return [optimum for optimum in self.optima if optimum.value <= ceiling]

    def same(self, u: np.ndarray, v: np.ndarray) -> bool:
        """Whether two ends of descents are one optimum: level, with no ridge between them."""
        first, second = self.value(u, 1e-3), self.value(v, 1e-3)
        if not abs(first - second) <= RIDGE * self.close:
            return False
        if self.distance(u, v) < SAME_PLACE:
            return True
        # The straight way between two points on a curved limit breaks that limit a little.
        between = (self.value(u + share * (v - u), 1e-2) for share in (0.5, 0.25, 0.75))
        return all(value < first + RIDGE * self.close for value in between)

    def distinct(self, ends: Iterable[np.ndarray]) -> list[TrueOptimum]:
        """The best feasible end of each optimum, best first."""
        found: list[TrueOptimum] = []
        valued = (TrueOptimum(u, self.value(u, ROUGH_SLACK)) for u in ends)
        for end in sorted(valued, key=lambda end: end.value):
            if end.value < np.inf and not any(self.same(end.u, known.u) for known in found):
                found.append(end)
        return found

    def wanted_index(self, end: np.ndarray) -> int | None:
        """Which wanted optimum the end of a descent is, if any."""
        return next((k for k, known in enumerate(self.wanted) if self.same(end, known.u)), None)

    def reaches(self, u: np.ndarray, value: float) -> int | None:
        """The index of the nearest optimum, if it is near, and better by at most `close`."""
        distances = self.distance(np.array([optimum.u for optimum in self.optima]), u)
        nearest = int(distances.argmin())
        as_good = value <= self.optima[nearest].value + self.close
        return nearest if as_good and distances[nearest] <= NEAR else None


class Progress:
    """Counts evaluations until the best value is reached, and until every wanted optimum is."""

    def __init__(self, problem: Landscape) -> None:
        self.problem, self.calls = problem, 0
        self.best: int | None = None
        self.every: int | None = None
        self._missing = set(range(len(problem.wanted)))

    def record(self, u: np.ndarray, value: float) -> None:
        """`value` is infinite for a point that breaks a limit."""
        self.calls += 1
        if value <= self.problem.optima[0].value + self.problem.close:
            self.best = self.best or self.calls
            # A lone optimum is told by its value, however far its soft directions run.
            if len(self.problem.wanted) == 1:
                self._missing.clear()
        self._missing.discard(self.problem.reaches(u, value))
        if not self._missing:
            self.every = self.every or self.calls
