"""What the examination of one evaluated point gives, and what it takes from the region's past."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..common.types import Array
from .balance import Balance
from .finding import Finding
from .readings import Readings

PLATEAU = "the ground about it is level, and may fall away elsewhere"
DESCENDING = "the descent has not ended"
FALLS = "the value still falls"


class Stage(IntEnum):
    DESCENDING = 0
    CONFIRMING = 1
    CONFIRMED = 2
    STUCK = 3


class Move(NamedTuple):
    """A point to evaluate, as a step from `row` in a trust region of this `radius`."""

    x: Array
    reason: str
    row: int
    radius: float


class Course(NamedTuple):
    """A region's past. rows: all that it has evaluated, in order. failures: its last steps that
    gained nothing. stumbled: whether the very last of its points was one of those.
    independent: it goes on by its own steps, though another's better point may lie in reach.
    """

    radius: float
    rows: Sequence[int] = ()
    failures: int = 0
    stumbled: bool = False
    independent: bool = False


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the near evaluations say of `finding.row`.

    moves: the points that it needs, most telling first. better: rows to go on from instead.
    away: the distance to the model's minimum; infinite if that lies beyond the trust region.
    lowest: the least value that its basin may well have. prices: of the limits, in its merit.
    idle: its evaluations since the last gain, as a share of those that it may have.
    bent: its level directions curve. miss: the model's error at the nearest points.
    """

    finding: Finding
    stage: Stage
    moves: Sequence[Move] = ()
    better: Sequence[int] = ()
    away: float = np.inf
    lowest: float = -np.inf
    tolerance: float = 0.0
    prices: Array = field(default_factory=lambda: np.zeros(0))
    reachable: bool = True
    idle: float = 0.0
    bent: bool = False
    miss: float = np.inf
    balance: Balance | None = None

    @property
    def row(self) -> int:
        assert self.finding.row is not None
        return self.finding.row

    def merits(self, readings: Readings, rows: Sequence[int] | Array) -> Array:
        """The merit function by which its descent compares rows."""
        if len(self.prices) != readings.excess.shape[1] or not len(self.prices):
            return (readings.merit if readings.feasible[self.row] else readings.rank)[rows]
        costs, values = readings.excess[rows] * self.prices, readings.value[rows]
        if not np.isfinite(readings.value[self.row]):
            values = np.where(np.isfinite(values), -1.0, np.where(costs.any(1), 0.0, np.inf))
        costs = costs.sum(1) if self.reachable else costs.max(1)
        # Of two rows that are as good, the feasible one is better.
        costs += 0.5 * self.tolerance * ~readings.feasible[rows]
        return np.where(readings.barred[rows], np.inf, values + costs)
