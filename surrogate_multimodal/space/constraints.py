"""The user's constraints, sorted into those on inputs alone (known) and those on outputs."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from ..common.types import Array
from .expressions import Comparison, Derived

MAX_CONSTRAINTS = 2_000


@dataclass(frozen=True, eq=False)
class Known:
    """Rows of constraints on the inputs, in the user's units.

    excess: (m, all variables) -> (m, k), at most 0 where feasible; 0 for the rows in `equal`.
    record: plain data, from which `from_record` builds it again unless it is a function.
    """

    excess: Callable[[Array], Array]
    equal: Array
    linear: bool
    record: Any


def as_list(constraints: Any) -> list[Any]:
    """One constraint, several or None, each of a kind that is understood."""
    kinds = str | LinearConstraint | NonlinearConstraint | Derived
    several = isinstance(constraints, Iterable) and not isinstance(constraints, str | Mapping)
    entries = list(constraints) if several else [] if constraints is None else [constraints]
    if len(entries) > MAX_CONSTRAINTS:
        raise ValueError(
            f"There are {len(entries):,} constraints. The limit is {MAX_CONSTRAINTS:,}."
        )
    for entry in entries:
        if not isinstance(entry, kinds):
            raise TypeError(
                "A constraint is a string such as 'a + b <= 1', or SciPy's LinearConstraint or "
                f"NonlinearConstraint, not {entry!r}."
            )
    return entries


def from_comparison(
    link: Comparison,
    named: Callable[[Array], Mapping[str, Any]],
    varying: Collection[str],
    x: Array,
) -> Known:
    """`named` gives the inputs by name, and `x` is any point."""
    excess = partial(_compare, link, named)
    equal = np.full(excess(x[None]).shape[1], link.equality)
    return Known(excess, equal, link.excess.is_linear(varying), link.text)


def _compare(link: Comparison, named: Callable[[Array], Mapping[str, Any]], x: Array) -> Array:
    return np.asarray(link.excess(named(x)) + np.zeros((len(x), 1)))


def from_scipy(constraint: LinearConstraint | NonlinearConstraint, points: Array) -> Known:
    """`points` are a few in the box, at which a function shows how many values it has."""
    linear = isinstance(constraint, LinearConstraint)
    if linear:
        matrix = np.array(constraint.A.toarray() if issparse(constraint.A) else constraint.A, float)
        if matrix.shape[1] != points.shape[1] or not np.isfinite(matrix).all():
            raise ValueError(
                f"A LinearConstraint needs a finite column for each of the {points.shape[1]} "
                f"variables, but its matrix has the shape {matrix.shape}."
            )
        width, fun = len(matrix), partial(np.einsum, "kd,md->mk", matrix)
    else:
        width = _width(constraint.fun, points)
        fun = partial(_call_each, constraint.fun, width)
    try:
        low, high = (
            np.broadcast_to(b, width).astype(float) for b in (constraint.lb, constraint.ub)
        )
    except ValueError:
        raise ValueError(f"A constraint has {width} values, but not as many lb and ub.") from None
    if not (low <= high).all():
        raise ValueError(
            f"A constraint's lb must not exceed its ub, but they are {low} and {high}."
        )
    upper, lower = np.flatnonzero(high < np.inf), np.flatnonzero((low > -np.inf) & (low < high))
    rows, signs = np.r_[upper, lower], np.r_[np.ones(len(upper)), -np.ones(len(lower))]
    record = {
        "matrix": matrix.tolist() if linear else None,
        "low": [value if np.isfinite(value) else None for value in low.tolist()],
        "high": [value if np.isfinite(value) else None for value in high.tolist()],
    }
    excess = partial(_beyond, fun, rows, signs, np.r_[high[upper], low[lower]])
    return Known(excess, (low == high)[rows], linear, record)


def _beyond(fun: Callable[..., Array], rows: Array, signs: Array, limits: Array, x: Array) -> Array:
    return np.asarray(signs * (fun(x)[:, rows] - limits))


def _width(fun: Callable[..., Any], points: Array) -> int:
    for x in points:
        try:
            with np.errstate(all="ignore"):
                return int(np.size(fun(x.copy())))
        except (ArithmeticError, ValueError) as error:
            cause = error
    raise ValueError(f"A NonlinearConstraint fails wherever it is tried: {cause!r}") from cause


def _call_each(fun: Callable[..., Any], width: int, points: Array) -> Array:
    values = np.full((len(points), width), np.nan)
    with np.errstate(all="ignore"):
        for row, x in enumerate(points.copy()):
            try:
                values[row] = fun(x)
            except (ArithmeticError, ValueError):  # such as math.sqrt's: undefined is infeasible
                continue
    return values


def from_record(record: Any) -> str | LinearConstraint | None:
    """None for a function, which no file holds."""
    if isinstance(record, str):
        return record
    if record["matrix"] is None:
        return None
    low = [-np.inf if value is None else value for value in record["low"]]
    high = [np.inf if value is None else value for value in record["high"]]
    return LinearConstraint(record["matrix"], low, high)
