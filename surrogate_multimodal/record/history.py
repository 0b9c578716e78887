"""What has been evaluated, in the order in which the results arrived."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.types import Array


class Column:
    """An append-only array. Appending takes constant time and leaves earlier views valid."""

    def __init__(self, *row_shape: int, dtype: Any = float) -> None:
        self._rows = np.empty((64, *row_shape), dtype)
        self._count = 0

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
    """One finished evaluation, in the user's sign. A failed one has NaN and a cause."""

    value: float
    constraints: tuple[float, ...] = ()
    failure: str | None = None
    seconds: float = float("nan")


def failed(cause: str, seconds: float = math.nan) -> Outcome:
    return Outcome(math.nan, (), cause, seconds)


@dataclass(frozen=True, eq=False)
class History:
    """Every evaluation, earlier data first, in the user's units and sign.

    x: (n, d). fun: (n,), NaN where failed. constraints: (n, n_constraints).
    reason: why each point was chosen; "data" for earlier data.
    seconds: (n,), the time that each took. failure: the cause, or None.
    """

    x: Array
    fun: Array
    constraints: Array
    reason: Sequence[str]
    seconds: Array
    failure: Sequence[str | None]

    def __len__(self) -> int:
        return len(self.fun)

    @property
    def feasible(self) -> Array:
        """(n,): the evaluation succeeded and met every constraint."""
        return np.isfinite(self.fun) & (self.constraints <= 0).all(axis=1)
