"""What has been evaluated, in the order in which the results arrived."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..common.types import Array

Output: TypeAlias = float | Array | str


class Column:
    """An append-only array. Appending takes constant time and leaves earlier views valid."""

    def __init__(self, *row_shape: int, dtype: Any = float) -> None:
        self._rows = np.empty((64, *row_shape), dtype)
        self._count = 0

    @classmethod
    def of(cls, rows: Array) -> "Column":
        column = cls()
        column._rows, column._count = rows, len(rows)
        return column

    def __len__(self) -> int:
        return self._count

    def append(self, row: Any) -> None:
        if self._count == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        self._rows[self._count] = row
        self._count += 1

    @property
    def values(self) -> Array:
        """A writable view, for the owner."""
        return self._rows[: self._count]


@dataclass(frozen=True)
class Outcome:
    """One finished evaluation, in the user's units and sign. A failed one has NaN and a cause.

    With `outputs`, the value, the limits and any failure follow from them: see `Goal.judge`.
    gradient: (variables,) of the objective, or (r, variables) of its residuals.
    """

    value: float
    constraints: tuple[float, ...] = ()
    failure: str | None = None
    seconds: float = float("nan")
    outputs: Mapping[str, Output] = field(default_factory=dict)
    gradient: Array | None = None


def failed(cause: str, seconds: float = math.nan) -> Outcome:
    return Outcome(math.nan, (), cause, seconds)


@dataclass(frozen=True, eq=False)
class History:
    """Every evaluation, earlier data first, in the user's units and sign.

    x: (n, d). fun: (n,), NaN where failed.
    constraints: (n, k), the `n_constraints` values and then each limit on an output; met if <= 0.
    reason: why each point was chosen; "data" for earlier data.
    seconds: (n,), the time that each took. failure: the cause, or None.
    ids: each row's trial, or None for earlier data.
    """

    x: Array
    fun: Array
    constraints: Array
    reason: Sequence[str]
    seconds: Array
    failure: Sequence[str | None]
    ids: Sequence[int | None] = field(default=(), repr=False)
    outcomes: Sequence[Outcome] = field(default=(), repr=False)

    def __len__(self) -> int:
        return len(self.fun)

    @property
    def feasible(self) -> Array:
        """(n,): the evaluation succeeded and met every constraint."""
        return np.isfinite(self.fun) & (self.constraints <= 0).all(axis=1)

    @cached_property
    def outputs(self) -> dict[str, Array]:
        """Each named output as (n, ...), with NaN where a row lacks it.

        Text, and an output whose shape varies, is an array (n,) of objects, with None there.
        """
        names = dict.fromkeys(name for outcome in self.outcomes for name in outcome.outputs)
        return {name: _stacked([o.outputs.get(name) for o in self.outcomes]) for name in names}

    @cached_property
    def jac(self) -> Array | None:
        """The gradients (n, d) or Jacobians (n, r, d), with NaN where a row lacks one."""
        given = [None if outcome.failure else outcome.gradient for outcome in self.outcomes]
        return _stacked(given) if any(gradient is not None for gradient in given) else None


def _stacked(values: Sequence[Output | None]) -> Array:
    # A lone NaN stands for a missing value of any shape.
    given = {
        row: value
        for row, value in enumerate(values)
        if value is not None and not (isinstance(value, float) and math.isnan(value))
    }
    shapes = {np.shape(value) for value in given.values()} or {()}
    if len(shapes) > 1 or any(isinstance(value, str) for value in given.values()):
        stack = np.full(len(values), None)
    else:
        stack = np.full((len(values), *shapes.pop()), math.nan)
    for row, value in given.items():
        stack[row] = value
    return stack
