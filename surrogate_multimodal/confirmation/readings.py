"""What the values tell before any model: their digits, and which of them a model must not see."""

from decimal import Decimal
from functools import cached_property, lru_cache

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations
from . import settings

# The reasons of the points that are not drawn to the minima.
SCATTERED = ("design", "explore", "restart", "data")


class Readings:
    """The evaluations so far, sorted out for modelling.

    terms: (n, p), NaN where a value is missing, infinite, spurious or only a marker.
    barred: (n,), the rows beyond an edge: they failed, or broke a limit that gives no slope.
    spurious: (n,), the rows that their own repeat contradicts. repeated: those that have a repeat.
    value: (n,), the objective; infinite if there is none. feasible: (n,).
    """

    def __init__(
        self, data: Evaluations, noisy: bool = False, printed: Array | None = None
    ) -> None:
        #: (p,), the errors from printing, for terms that are rescaled and no longer show them.
        self.printed = printed
        self.data, self.noisy, self.formula = data, noisy, data.formula
        width, terms = data.formula.width, data.terms
        self.repeated, self.spurious = _repeats(data)
        marked = penalised(np.where(self.spurious, np.nan, data.y)) | self.spurious
        self.terms = np.where(np.isfinite(terms) & ~marked[:, None], terms, np.nan)
        self.value = np.where(data.succeeded & ~marked, data.y, np.inf)
        self.feasible = (data.violation == 0) & ~marked
        self.terms[:, width:][:, _slopeless(terms[:, width:])] = np.nan
        self.excess = np.fmax(self.terms[:, width:], 0.0)
        self.barred = ~self.feasible & ~self.excess.any(axis=1) & ~self.spurious
        # A row whose limits are blank says nothing of an edge.
        self.barred &= marked | np.isnan(terms[:, :width]).any(1) | ~np.isnan(terms).any(1)

    @cached_property
    def merit(self) -> Array:
        """(n,): the value where it is feasible, else infinite."""
        return np.where(self.feasible, self.value, np.inf)

    @cached_property
    def _scattered(self) -> Array:
        """The first rows that show the whole box. Those of descents crowd about the minima."""
        data, first = self.data, 2 * self.data.dim + 2
        rows = [row for row, why in enumerate(data.reasons) if why in SCATTERED or row < first]
        return np.array(rows[: settings.SCATTERED_ROWS * data.dim], int)

    @cached_property
    def spread(self) -> float:
        """How far the usual value lies above the least."""
        values = self.value[self._scattered]
        values = values[np.isfinite(values)]
        return float(np.median(values) - self.value.min()) if len(values) else 0.0

    @cached_property
    def good_spread(self) -> float:
        """The same for a good value. It is the smaller by decades where the values span many."""
        data, rows, best = self.data, self._scattered, self.value.argmin()
        apart = data.cube.distances(data.x[[best]], data.x[rows])[0] > settings.HORIZON
        heights = self.value[rows[apart]] - self.value[best]
        heights = heights[np.isfinite(heights) & (heights > 0)]
        return float(np.quantile(heights, settings.GOOD_QUANTILE)) if len(heights) else np.inf

    @cached_property
    def spreads(self) -> Array:
        """(p,): the usual size of each term's differences over the box."""
        first = self.terms[self._scattered]
        return np.median(np.nan_to_num(np.abs(np.diff(first, axis=0, prepend=first[-1:]))), axis=0)

    @cached_property
    def rank(self) -> Array:
        """(n,): the value plus a price on broken limits that suits the box as a whole."""
        known = np.isfinite(self.value)
        value = np.where(known, self.value, self.value[known].max(initial=0.0))
        usable = (known | self.excess.any(axis=1)) & ~self.barred & ~self.spurious
        if self.excess.any():
            sizes = np.nan_to_num(
                np.abs(self.terms[: settings.SCATTERED_ROWS * self.data.dim, self.formula.width :])
            )
            sizes = np.median(sizes, axis=0) + 1e-3 * sizes.max(axis=0) + 1e-300
            value = value + settings.ROUGH_PRICE * (self.spread or 1.0) * (self.excess / sizes).max(
                axis=1
            )
        return np.where(usable, value, np.inf)

    def screens(self, row: int, count: int) -> tuple[Array, Array]:
        """(d,) twice: the inputs tested so far in this row's category, and those found ignored."""
        data, category = self.data, self.data.cube.category
        same, differs = np.zeros((2, data.dim), bool)
        for other, origin in self._screens:
            if other < count and (data.x[other] == data.x[row])[category].all():
                equal = np.array_equal(data.terms[other], data.terms[origin], equal_nan=True)
                (same if equal else differs)[np.abs(data.x[other] - data.x[origin]) > 1e-9] = True
        return same | differs, same & ~differs

    @cached_property
    def _screens(self) -> list[tuple[int, int]]:
        pairs = enumerate(zip(self.data.reasons, self.data.origins, strict=True))
        return [(row, origin.row) for row, (why, origin) in pairs if why == "screen" and origin]

    def leads_to(self, later: "Readings") -> bool:
        """Whether later readings take these rows as these do."""
        count = len(self.value)
        pairs = (self.barred, later.barred[:count]), (self.spurious, later.spurious[:count])
        return self.formula is later.formula and all(np.array_equal(*pair) for pair in pairs)

    def disagreeing(self) -> int:
        """How many rows differ in value from an earlier one at the same point."""
        rows = np.flatnonzero(self.data.succeeded & ~self.spurious)
        both = np.column_stack([self.data.x[rows], self.data.y[rows]])
        return len(np.unique(both, axis=0)) - len(np.unique(both[:, :-1], axis=0))

    def best(self) -> int | None:
        """The best feasible row; failing that, the most promising."""
        order = self.merit if self.feasible.any() else self.rank
        return int(order.argmin()) if np.isfinite(order).any() else None

    def errors(self, row: int, columns: Array) -> tuple[Array, Array]:
        """(k,) twice: the errors of a row's terms from printing, and from arithmetic."""
        terms, zeros = self.terms[:, columns], self.formula.zeros[columns]
        printed = (
            printing_errors(terms - zeros, row) if self.printed is None else self.printed[columns]
        )
        if squares := self.formula.squares:
            alike = np.abs(self.value - self.value[row]).argsort(kind="stable")[
                : settings.GRID_ROWS
            ]
            steps = grid_steps(terms[alike, :squares])
            printed[:squares] = np.maximum(printed[:squares], settings.ROUNDING_ERROR * steps)
        return printed, settings.ARITHMETIC_ERROR * (
            np.abs(np.nan_to_num(terms[row] - zeros)) + np.abs(zeros)
        )


def printing_errors(values: Array, row: int) -> Array:
    """(n, k) -> (k,): the error of a row's values from the digits that they were printed with."""
    step, digits = roundings(np.vstack([values[: settings.DIGIT_ROWS], values[row]]))
    sizes = np.abs(np.nan_to_num(values[row])) + 1e-300
    return settings.ROUNDING_ERROR * np.maximum(
        step, 10.0 ** (np.floor(np.log10(sizes)) + 1 - digits)
    )


def _repeats(data: Evaluations) -> tuple[Array, Array]:
    """Of two results that differ at one point, the one farther from its neighbours' is spurious."""
    repeated, spurious = np.zeros(len(data), bool), np.zeros(len(data), bool)
    for row in (row for row, reason in enumerate(data.reasons) if reason == "repeat"):
        gaps = data.cube.distances(data.x[row][None], data.x[: row + 1])[0]
        pair = np.array([gaps[:row].argmin(), row])
        if gaps[pair[0]] > 1e-12:
            continue
        repeated[pair] = True
        others = [i for i in gaps.argsort() if i not in pair and data.succeeded[i]][:3]
        if others and data.succeeded[pair].all():
            misses = np.abs(data.y[pair] - np.median(data.y[others]))
            spurious[pair[misses.argmax()]] = misses.min() < 0.5 * misses.max()
    return repeated, spurious


def _slopeless(limits: Array) -> Array:
    """(c,): the limits that have one value wherever they are met, as a clipped excess has."""
    met = limits <= 0
    lowest = np.where(met, limits, np.inf).min(axis=0, initial=np.inf)
    highest = np.where(met, limits, -np.inf).max(axis=0, initial=-np.inf)
    return (met.sum(axis=0) >= 2) & (lowest == highest)


def roundings(values: Array) -> tuple[Array, Array]:
    """(n, k) -> (k,) twice: the unit that each column is a multiple of, and its digits."""
    steps, digits = np.zeros(values.shape[1]), np.full(values.shape[1], 300.0)
    finite = np.nan_to_num(values)
    with np.errstate(over="ignore"):
        single = (finite.astype(np.float32) == finite).all(axis=0)
    scaled = finite / 10.0 ** (
        np.floor(np.log10(np.abs(finite) + 1e-280)) + 1 - settings.PRINTED_DIGITS + 2
    )
    short = (np.abs(scaled - np.rint(scaled)) < 1e-3).all(axis=0)
    for column in np.flatnonzero(single | short):
        distinct = np.unique(finite[:, column][np.abs(finite[:, column]) > 1e-280])
        if len(distinct) >= settings.LEAST_VALUES:
            counts, exponents = zip(*map(_digits, distinct.tolist()), strict=True)
            steps[column] = 10.0 ** min(exponents) * short[column]
            digits[column] = max(counts) if short[column] else 7.5
    return steps, digits


def grid_steps(values: Array) -> Array:
    """(n, k) -> (k,): the spacing of a grid that holds all of a column's values; 0 without one.

    A residual hides the digits of a printed value behind a measurement and a weight.
    """
    gaps = np.nan_to_num(np.diff(np.sort(values, axis=0), axis=0))
    distinct = gaps > 1e-9 * np.abs(np.nan_to_num(values)).max(axis=0)
    least = np.where(distinct, gaps, np.inf).min(axis=0, initial=np.inf)
    multiples = gaps * distinct / least
    on_grid = (np.abs(multiples - np.rint(multiples)) < 1e-4).all(axis=0)
    return np.where(on_grid & (distinct.sum(axis=0) >= settings.LEAST_VALUES), least, 0.0)


@lru_cache(maxsize=65536)
def _digits(value: float) -> tuple[int, int]:
    """How many digits a value has, and the place of the last. A sum's stray last bits are none."""
    _, digits, exponent = Decimal(f"{value:.{settings.PRINTED_DIGITS - 2}g}").normalize().as_tuple()
    return len(digits), int(exponent)


def penalised(values: Array) -> Array:
    """(n,): which values stand for a failure, as 1e10 does. They lie far above all the others."""
    ordered = np.sort(values[np.isfinite(values)])
    if len(ordered) <= settings.LEAST_VALUES:
        return np.zeros(len(values), bool)
    spreads, gaps = ordered[:-1] - ordered[0], np.diff(ordered)
    # A steep function also has gaps, but its high values differ as much as they are high.
    level = ordered[-1] - ordered[1:] < settings.PENALTY_LEVEL * gaps
    splits = level & (gaps > settings.PENALTY_GAP * spreads) & (spreads > 0)
    splits[: settings.LEAST_VALUES - 1] = splits[-1:] = False
    return values > ordered[splits.argmax()] if splits.any() else np.zeros(len(values), bool)
