"""A function to minimise, with its box and its known minima."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.types import Array


@dataclass(frozen=True, eq=False)
class Problem:
    """`minima` (k, d) is best first. It lists all local minima if `complete`, else global ones."""

    name: str
    fun: Callable[[Array], Any]
    bounds: list[tuple[float, float]]
    minima: Array
    n_constraints: int = 0
    complete: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "minima", np.array(self.minima, float))
        object.__setattr__(self, "minima", self.minima[self.values.argsort(kind="stable")])

    def __call__(self, x: Array) -> Any:
        return self.fun(np.asarray(x, float))

    @property
    def dim(self) -> int:
        return len(self.bounds)

    @property
    def values(self) -> Array:
        """(k,): the value at each minimum."""
        return np.array([self(x)[0] if self.n_constraints else self(x) for x in self.minima])
