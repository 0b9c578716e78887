"""The problem as a method sees it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Task:
    """What the user asked for. `budget` counts rows of `Evaluations`, earlier data included."""

    dim: int
    budget: int
    seed: int
    n_constraints: int = 0
    tolerance: float = 1e-3
    within: float | None = None
    max_optima: int | None = None
    noise: bool = False
    workers: int = 1
    device: str = "auto"
    residuals: bool = False
    jac: bool = False
    value_tolerance: float | None = None
    objectives: int = 1
    second_within: float | None = None
    second_value_tolerance: float | None = None
    #: By output, its standard deviation or the output that holds it; "" is a plain value's.
    noise_levels: Mapping[str, float | str] | None = None

    @property
    def diagonal(self) -> float:
        return math.sqrt(self.dim)

    @property
    def accuracy(self) -> float:
        """The tolerance as a distance in the unit cube."""
        return self.tolerance * self.diagonal

    def ceiling(self, best: float, found: Sequence[float] = ()) -> float:
        """The value above which no optimum is wanted, given the best value and optima so far."""
        ceiling = math.inf if self.within is None else best + self.within
        if self.max_optima is not None and len(found) >= self.max_optima:
            ceiling = min(ceiling, sorted(found)[self.max_optima - 1])
        return ceiling
