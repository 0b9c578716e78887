"""All that an expression can compute."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..common.types import Array

CONSTANTS = {"pi": math.pi, "e": math.e, "tau": math.tau}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
}


def element(name: str, index: int, vector: Array) -> Any:
    length = vector.shape[-1] if vector.ndim else 0
    if not -length <= index < length:
        size = f"has {length} entries, counted from 0" if vector.ndim else "is one number"
        raise ValueError(f"There is no {name}[{index}]: {name!r} {size}.")
    return vector[..., [index]] if vector.ndim > 1 else vector[index]


def elements(name: str, part: slice, vector: Array) -> Array:
    picked = np.atleast_1d(vector)[..., part]
    if not (vector.ndim and picked.shape[-1]):
        size = f"has {vector.shape[-1]} entries" if vector.ndim else "is one number"
        raise ValueError(f"A slice of {name!r} is empty: it {size}.")
    return picked


def _along(function: Callable[..., Any], vector: Array) -> Array:
    """From one vector to another."""
    return np.asarray(function(np.atleast_1d(vector), axis=-1))


def _over_all(reduce: Callable[..., Any]) -> Callable[..., Any]:
    """Over the entries of one vector, or over several arguments."""

    def function(*values: Any) -> Any:
        if len(values) > 1:
            return reduce(np.stack(np.broadcast_arrays(*values)), axis=0)
        return reduce(np.atleast_1d(values[0]), axis=-1, keepdims=np.ndim(values[0]) > 1)

    return function


def _log(value: Any, base: Any = None) -> Any:
    return np.log(value) if base is None else np.log(value) / np.log(base)


_TRIGONOMETRIC = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_PLAIN = "abs fabs sign sqrt cbrt exp expm1 log10 log2 log1p floor ceil trunc round radians degrees"
_REDUCTIONS = ("min", "max", "sum", "mean", "prod", "std")

#: The function, and the fewest and the most arguments that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {
    **{name: (getattr(np, name), 1, 1) for name in _PLAIN.split() + _TRIGONOMETRIC},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1, 1) for name in _TRIGONOMETRIC},
    **{name: (getattr(special, name), 1, 1) for name in ("erf", "erfc", "gamma")},
    **{name: (_over_all(getattr(np, name)), 1, math.inf) for name in _REDUCTIONS},
    **{name: (partial(_along, getattr(np, name)), 1, 1) for name in ("diff", "cumsum")},
    **dict.fromkeys(["hypot", "norm"], (_over_all(np.linalg.norm), 1, math.inf)),
    "log": (_log, 1, 2),
    "pow": (np.power, 2, 2),
    "atan2": (np.arctan2, 2, 2),
    "fmod": (np.fmod, 2, 2),
    "copysign": (np.copysign, 2, 2),
}
