"""What the values themselves tell: how they were rounded, and which are only a penalty."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

import numpy as np

from ..common.types import Array

# Arithmetic fills all 15 to 17 digits, so values that all have fewer than this were printed.
PRINTED_DIGITS = 13
# So many different values must agree on that, as a few may be round by chance.
LEAST_VALUES = 4
# The deviation of a rounding error, in steps: a little over the 0.29 of independent errors.
ROUNDING_ERROR = 0.35
# What a few operations in double precision leave, as a share of the value.
ARITHMETIC_ERROR = 1e-15
# A value this many times the spread of all lower ones above them is a penalty, not a slope.
PENALTY_GAP = 1e3


@dataclass(frozen=True)
class Rounding:
    """Values are multiples of `step`, and hold `digits` significant digits."""

    step: float = 0.0
    digits: float = math.inf

    @classmethod
    def of(cls, values: Array) -> "Rounding":
        distinct = np.unique(values[np.isfinite(values) & (values != 0)][:200])
        if len(distinct) < LEAST_VALUES:
            return cls()
        if (np.abs(distinct) < 1e38).all() and (distinct.astype(np.float32) == distinct).all():
            single = cls(0.0, 7.0)
        else:
            single = cls()
        if any(_digits(value)[0] >= PRINTED_DIGITS for value in distinct.tolist()):
            return single
        counts, exponents = zip(*map(_digits, distinct.tolist()), strict=True)
        return cls(10.0 ** min(exponents), max(counts))

    def error(self, values: Array) -> Array:
        """The standard deviation of each value's own error."""
        size = np.abs(values) + 1e-300
        last_digit = 10.0 ** (np.floor(np.log10(size)) + 1 - min(self.digits, 20))
        return ROUNDING_ERROR * np.maximum(self.step, last_digit) + ARITHMETIC_ERROR * size


@lru_cache(maxsize=4096)
def _digits(value: float) -> tuple[int, int]:
    """How many digits a value has, and the place of the last. A sum's stray last bit is none."""
    _, digits, exponent = Decimal(f"{value:.15g}").normalize().as_tuple()
    return len(digits), int(exponent)


def penalised(values: Array) -> Array:
    """(n,): which values stand for a failure, as 1e10 does. They lie far above all the others."""
    ordered = np.sort(values[np.isfinite(values)])
    if len(ordered) <= LEAST_VALUES:
        return np.zeros(len(values), bool)
    spreads, gaps = ordered[:-1] - ordered[0], np.diff(ordered)
    # A steep function also has gaps, but its high values differ as much as they are high.
    level = ordered[-1] - ordered[1:] < 0.1 * gaps
    splits = level & (gaps > PENALTY_GAP * spreads) & (spreads > 0)
    splits[: LEAST_VALUES - 1] = splits[-1:] = False
    return values > ordered[splits.argmax()] if splits.any() else np.zeros(len(values), bool)
