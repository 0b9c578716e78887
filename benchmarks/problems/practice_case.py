"""The record that holds one practice function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Constrained = tuple[float, list[float]]
Function = Callable[[np.ndarray], float | Constrained]


@dataclass(frozen=True)
class Case:
    """A function to minimise in a box.

    `fun` takes a 1-D array and returns a float or, when `n_constraints` > 0, `(value, [g1, ...])`,
    feasible where every g <= 0. It may raise or return NaN where a real solver would fail. Where
    `fun` has rounding or deterministic jitter, `clean` is the same function without them.
    """

    name: str
    fun: Function
    bounds: list[tuple[float, float]]
    n_constraints: int = 0
    clean: Function | None = None
