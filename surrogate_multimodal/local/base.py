"""What a local search is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from ..common.types import Array

#: Yields points of the unit cube and receives their values, infinite for a failure.
#: Returns whether it converged. The lowest point that it saw is taken as its result.
Walk: TypeAlias = Generator[Array, float, bool]


@dataclass(frozen=True)
class Start:
    """Where a search begins, and what it may use.

    radius: a fitting first step. accuracy: how closely to locate the minimum.
    nearby(x, k): up to k evaluated points nearest to x, nearest first, and their values.
    gradient(x): with `jac=True`, the gradient at an evaluated point; None if there is none.
    """

    x: Array
    value: float
    radius: float
    accuracy: float
    rng: np.random.Generator
    nearby: Callable[[Array, int], tuple[Array, Array]]
    gradient: Callable[[Array], Array | None] = lambda x: None


@dataclass(frozen=True)
class LocalSearch(ABC):
    """The settings of a local search. Subclass it as a frozen dataclass to add your own."""

    #: Whether it reads `Start.gradient`. If not, its method refuses `jac=True`.
    uses_gradients: ClassVar[bool] = False

    @abstractmethod
    def run(self, start: Start) -> Walk:
        """Search downhill from `start`."""


def clip(x: Array) -> Array:
    return np.minimum(np.maximum(x, 0.0), 1.0)
