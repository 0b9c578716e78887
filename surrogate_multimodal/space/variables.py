"""The search space: the user's variables, and the map between their units and the unit cube."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..common.limits import MAX_INPUTS
from ..common.types import Array

Bounds: TypeAlias = Any  # pairs, scipy.optimize.Bounds, or a dict of pairs and Variables


@dataclass(frozen=True)
class Variable:
    """A continuous input. `log=True` searches it by ratios; `low == high` fixes it."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        try:
            low, high = float(self.low), float(self.high)
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds ({self.low!r}, {self.high!r}) must be two finite numbers."
            ) from None
        if not math.isfinite(high - low):
            raise ValueError(f"bounds ({low}, {high}) must be finite. Give a range to search in.")
        if low > high:
            raise ValueError(f"bounds ({low}, {high}) are reversed. Give them as (low, high).")
        if self.log and low <= 0:
            raise ValueError(
                f"bounds of a log variable must be positive, but low is {low}. "
                "Use a small positive low, or log=False."
            )
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)
        object.__setattr__(self, "log", bool(self.log))


class Space:
    """Variables in order. Fixed ones exist in the user's units only, not in the unit cube."""

    def __init__(self, bounds: Bounds) -> None:
        self.named = isinstance(bounds, Mapping)
        entries = dict(bounds) if self.named else _number_entries(bounds)
        if not 0 < len(entries) <= MAX_INPUTS:
            raise ValueError(
                f"bounds has {len(entries)} variables; give at least 1. "
                f"The limit is {MAX_INPUTS:,}."
            )
        self.names = tuple(entries)
        self.variables = tuple(_variable(name, entry) for name, entry in entries.items())
        self.low = np.array([variable.low for variable in self.variables])
        self.high = np.array([variable.high for variable in self.variables])
        self.free = np.flatnonzero(self.low < self.high)
        self.dim = len(self.free)
        if not self.dim:
            raise ValueError("All bounds have low == high. Give at least one variable a range.")
        self.log = np.array([self.variables[i].log for i in self.free])
        self._any_log = bool(self.log.any())
        self._low, self._high = self.low[self.free], self.high[self.free]
        self.origin = self._logged(self._low)
        self.width = self._logged(self._high) - self.origin

    def _logged(self, values: Array) -> Array:
        return np.log(values, out=values.copy(), where=self.log) if self._any_log else values

    def to_unit(self, x: Array) -> Array:
        """(..., all variables) in the user's units -> (..., dim)."""
        return (self._logged(np.asarray(x, float)[..., self.free]) - self.origin) / self.width

    def to_user(self, unit: Array) -> Array:
        """(..., dim) -> (..., all variables). Faces map to the bounds exactly."""
        values = self.origin + unit * self.width
        if self._any_log:
            np.exp(values, out=values, where=self.log)
            values = np.where(unit <= 0, self._low, values)
        values = np.where(unit >= 1, self._high, values)
        values = np.minimum(np.maximum(values, self._low), self._high)
        if self.dim == len(self.names):
            return values
        x = np.broadcast_to(self.low, (*unit.shape[:-1], len(self.names))).copy()
        x[..., self.free] = values
        return x

    def stretch(self, x: Array) -> Array:
        """User units per unit-cube length at `x`, for each free variable: (dim,)."""
        return self.width * np.where(self.log, x[self.free], 1.0)

    def contains(self, x: Array) -> Array:
        return np.asarray(((x >= self.low) & (x <= self.high)).all(axis=-1))

    def params(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, x.tolist(), strict=True))

    def to_record(self) -> dict[str, Any]:
        variables = [
            {"name": name, "low": variable.low, "high": variable.high, "log": variable.log}
            for name, variable in zip(self.names, self.variables, strict=True)
        ]
        return {"variables": variables, "named": self.named}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Space":
        entries = {v["name"]: Variable(v["low"], v["high"], v["log"]) for v in record["variables"]}
        return cls(entries if record["named"] else list(entries.values()))


def _number_entries(bounds: Bounds) -> dict[str, Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = zip(*np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), strict=True)
    try:
        return {f"x{i}": entry for i, entry in enumerate(bounds)}
    except TypeError:
        raise TypeError(
            "bounds must be (low, high) pairs, scipy.optimize.Bounds or a dict from name to "
            f"a pair, not {bounds!r}."
        ) from None


def _variable(name: str, entry: Any) -> Variable:
    if not isinstance(name, str) or not name:
        raise TypeError(f"The names in bounds must be non-empty strings, not {name!r}.")
    if isinstance(entry, Variable):
        return entry
    try:
        low, high = [] if isinstance(entry, str) else entry
    except (TypeError, ValueError):
        raise ValueError(
            f"Variable {name!r}: bounds must be a (low, high) pair, not {entry!r}. "
            "For one input, write [(low, high)]."
        ) from None
    try:
        return Variable(low, high)
    except ValueError as error:
        raise ValueError(f"Variable {name!r}: {error}") from None
