"""The kinds of input. Each has `low`, `high`, `log`, `periodic` and `unit`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import numpy as np

from ..common import checks

LARGEST_INTEGER = 10**12  # far enough below 2**53 to survive the trip through the unit cube
MAX_CHOICES = 10_000


@dataclass(frozen=True)
class Variable:
    """A continuous input. `log=True` searches it by ratios; `low == high` fixes it.

    With `periodic=True`, `high` is the same place as `low`. `unit` is shown, never converted.
    """

    low: float
    high: float
    log: bool = False
    _: KW_ONLY
    periodic: bool = False
    unit: str = ""

    def __post_init__(self) -> None:
        try:
            low, high = float(self.low), float(self.high)
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds ({self.low!r}, {self.high!r}) must be two finite numbers."
            ) from None
        if not math.isfinite(high - low):
            raise ValueError(f"bounds ({low}, {high}) must be finite. Give a range to search in.")
        _check_order(low, high)
        if self.log and low <= 0:
            raise ValueError(
                f"bounds of a log variable must be positive, but low is {low}. "
                "Use a small positive low, or log=False."
            )
        if self.log and self.periodic:
            raise ValueError("A variable cannot be both periodic and log. Drop one of the two.")
        periodic = checks.flag("periodic", self.periodic)
        _settle(self, low=low, high=high, log=bool(self.log), periodic=periodic)


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int
    _: KW_ONLY
    unit: str = ""
    log: ClassVar[bool] = False
    periodic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for bound in (self.low, self.high):
            if not (_is_number(bound) and abs(bound) <= LARGEST_INTEGER and bound == int(bound)):
                raise ValueError(
                    f"The bounds of an Integer must be whole numbers within ±{LARGEST_INTEGER:.0e},"
                    f" not {bound!r}."
                )
        _check_order(self.low, self.high)
        _settle(self, low=int(self.low), high=int(self.high))


@dataclass(frozen=True, init=False)
class Choice:
    """One of `values`. Numbers are ordered, such as stock sizes; anything else is a category.

    In an array of inputs, a number stands for itself and a category for its index in `values`.
    `log` says whether numbers are searched by ratios. By default their spacing decides.
    """

    values: tuple[Any, ...]
    unit: str
    stated_log: bool | None = field(repr=False)
    periodic: ClassVar[bool] = False

    def __init__(self, values: Iterable[Any], *, unit: str = "", log: bool | None = None) -> None:
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise TypeError(f"Choice takes a list of values, not {values!r}.")
        given = [value.item() if isinstance(value, np.generic) else value for value in values]
        if not 0 < len(given) <= MAX_CHOICES:
            raise ValueError(f"Choice has {len(given)} values; give from 1 to {MAX_CHOICES:,}.")
        numbers = all(map(_is_number, given))
        if numbers and not all(map(math.isfinite, given)):
            raise ValueError(f"The numbers of a Choice must be finite, not {given!r}.")
        _settle(self, values=tuple(sorted(given) if numbers else given), unit=unit)
        _settle(self, stated_log=log if log is None else checks.flag("log", log))
        if log and not (numbers and self.low > 0):
            raise ValueError(f"A Choice with log=True takes positive numbers, not {given!r:.200}.")
        if len(set(map(float, given) if numbers else map(repr, self.labels))) < len(given):
            raise ValueError(f"Choice has a value, or a value's name, twice: {self.labels!r}.")

    @property
    def ordered(self) -> bool:
        return all(map(_is_number, self.values))

    @property
    def labels(self) -> list[Any]:
        """The values as files hold them: an object that is not plain data goes by its name."""
        return [_label(value, index) for index, value in enumerate(self.values)]

    @property
    def numbers(self) -> list[float]:
        """What stands for each value in an array."""
        return [
            float(value) for value in (self.values if self.ordered else range(len(self.values)))
        ]

    @property
    def low(self) -> float:
        return self.numbers[0]

    @property
    def high(self) -> float:
        return self.numbers[-1]

    @property
    def log(self) -> bool:
        """Whether the values lie more evenly by ratios, as the series of stock parts do."""
        if self.stated_log is not None:
            return self.stated_log
        if len(self.values) < 3 or self.low <= 0:
            return False
        gaps, ratios = np.diff(self.numbers), np.diff(np.log(self.numbers))
        return bool(ratios.std() * gaps.mean() < 0.5 * gaps.std() * ratios.mean())

    def number_of(self, value: Any) -> float:
        """What stands for `value`, given as itself, as its label or as that label's text."""
        for key in (lambda v: v, str, lambda v: str(v).strip().casefold()):
            wanted = key(_label(value, -1))
            for number, own, label in zip(self.numbers, self.values, self.labels, strict=True):
                if own is value or key(label) == wanted:
                    return number
        known = [str(label) for label in self.labels]
        raise ValueError(f"{value!r} is not one of its values. {checks.suggest(str(value), known)}")


Input: TypeAlias = Variable | Integer | Choice


def is_category(variable: Input) -> bool:
    return isinstance(variable, Choice) and not variable.ordered


def to_record(variable: Input) -> dict[str, Any]:
    """Plain data. What a plain Variable gives is all that format 1 had."""
    extras = {"periodic": variable.periodic, "unit": variable.unit}
    extras = {key: value for key, value in extras.items() if value}
    if isinstance(variable, Choice):
        stated = {} if variable.stated_log is None else {"log": variable.stated_log}
        return {"kind": "choice", "values": variable.labels, **stated, **extras}
    if isinstance(variable, Integer):
        return {"kind": "integer", "low": variable.low, "high": variable.high, **extras}
    return {"low": variable.low, "high": variable.high, "log": variable.log, **extras}


def from_record(record: Mapping[str, Any]) -> Input:
    kind, unit = record.get("kind", "continuous"), record.get("unit", "")
    checks.one_of("kind of variable", kind, ["continuous", "integer", "choice"])
    if kind == "choice":
        return Choice(record["values"], unit=unit, log=record.get("log"))
    if kind == "integer":
        return Integer(record["low"], record["high"], unit=unit)
    periodic = record.get("periodic", False)
    return Variable(record["low"], record["high"], record["log"], periodic=periodic, unit=unit)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _label(value: Any, index: int) -> Any:
    if value is None or type(value) in (str, bool, int):
        return value
    if _is_number(value):
        return float(value) if math.isfinite(value) else str(value)
    name = getattr(value, "__name__", None) or str(value)
    # An address differs from one process to the next, and would bar resuming.
    return f"{type(value).__name__} {index}" if name == "<lambda>" or " at 0x" in name else name


def _check_order(low: float, high: float) -> None:
    if low > high:
        raise ValueError(f"bounds ({low}, {high}) are reversed. Give them as (low, high).")


def _settle(variable: Input, **fields: Any) -> None:
    for name, value in fields.items():
        object.__setattr__(variable, name, value)
    if not isinstance(variable.unit, str):
        raise TypeError(f"unit must be text such as 'mm', not {variable.unit!r}.")
