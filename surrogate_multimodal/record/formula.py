"""The objective and the limits as known functions of smooth quantities, the *terms*.

A row of p terms holds, in this order, quantities to be squared, the pieces of each maximum, and
one quantity for each element of each limit:

    objective = sum of the squares + sum over the groups of each one's largest piece
    feasible where every limit's term is at most 0

A plain function is one group of one piece. Models are fitted to the terms, never to their maxima.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.types import Array
from .history import Column

# A longer vector under a maximum or a limit is cut into this many stretches, each with its worst.
LONGEST_VECTOR = 2_048
# A vector whose length changes is modelled by this many of its worst elements, in their order.
WORST_ELEMENTS = 4


@dataclass(frozen=True, eq=False)
class Formula:
    """squares: how many terms are squared. groups: the number of pieces of each maximum.

    zeros: (p,), each term's value where the quantity beneath it is 0. A logarithm starts there.
    """

    squares: int
    groups: tuple[int, ...]
    zeros: Array

    @cached_property
    def width(self) -> int:
        """How many terms the objective has. The limits' follow them."""
        return self.squares + sum(self.groups)

    @property
    def limits(self) -> int:
        return len(self.zeros) - self.width

    @property
    def plain(self) -> bool:
        """Whether the objective is its one term."""
        return self.groups == (1,) and not self.squares

    @cached_property
    def group_of(self) -> Array:
        """(pieces,): the group that each belongs to."""
        return np.repeat(np.arange(len(self.groups)), self.groups)

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum([0, *self.groups[:-1]])

    def largest(self, terms: Array) -> Array:
        """(..., p) -> (..., groups)."""
        pieces = terms[..., self.squares : self.width]
        return np.maximum.reduceat(pieces, self._starts, axis=-1) if self.groups else pieces

    def value(self, terms: Array) -> Array:
        """(..., p) -> (...,)."""
        if self.plain:
            return terms[..., 0]
        return (terms[..., : self.squares] ** 2).sum(-1) + self.largest(terms).sum(-1)

    def weights(self, terms: Array) -> Array:
        """(p,): the objective's derivative by each term. Pieces that tie share their weight."""
        weights = np.zeros(len(terms))
        weights[: self.squares] = 2 * terms[: self.squares]
        top = terms[self.squares : self.width] >= self.largest(terms)[self.group_of]
        ties = np.maximum(np.bincount(self.group_of, top), 1)
        weights[self.squares : self.width] = top / ties[self.group_of]
        return weights


class Terms(NamedTuple):
    """One evaluation's terms, in vectors. NaN stands for one that is missing.

    zeros: one number for each group, and then for each limit.
    """

    squares: Array
    groups: Sequence[Array]
    limits: Sequence[Array]
    zeros: Sequence[float]

    @classmethod
    def plain(cls, value: float, limits: Array) -> "Terms":
        return cls(
            np.empty(0), [np.array([value])], list(limits[:, None]), [0.0] * (1 + len(limits))
        )

    @property
    def vectors(self) -> list[Array]:
        return [self.squares, *self.groups, *self.limits]


class TermTable:
    """The terms of every row, in one layout. It is laid out anew if a vector changes its length."""

    def __init__(self) -> None:
        self.formula = Formula(0, (1,), np.zeros(1))
        self._rows: list[tuple[Terms | None, Terms | None, float]] = []
        self._lengths: list[set[int]] = []
        self._sums: set[tuple[int, int]] = set()
        self._values, self._errors = Column(1), Column(1)

    @classmethod
    def of(cls, formula: Formula, values: Array, errors: Array) -> "TermTable":
        table = cls()
        table.formula, table._values, table._errors = formula, Column.of(values), Column.of(errors)
        return table

    @property
    def values(self) -> Array:
        """(n, p)."""
        return self._values.values

    @property
    def errors(self) -> Array:
        """(n, p): the standard errors that the user gave, or 0."""
        return self._errors.values

    def append(self, terms: Terms | None, errors: Terms | None, objective: float) -> None:
        self._rows.append((terms, errors, objective))
        if terms is None or not self._changes_layout(terms, objective):
            self._store(*self._rows[-1])
            return
        terms = self._fitted(terms, objective)
        sizes = [len(vector) for vector in self._cut(terms)]
        zeros = np.repeat([0.0, *terms.zeros], sizes)
        self.formula = Formula(sizes[0], tuple(sizes[1 : 1 + len(terms.groups)]), zeros)
        self._values, self._errors = Column(len(zeros)), Column(len(zeros))
        for row in self._rows:
            self._store(*row)

    def _changes_layout(self, terms: Terms, objective: float) -> bool:
        before = self._state()
        if np.isfinite(objective):
            self._sums.add((len(terms.squares), len(terms.groups)))
        vectors = self._fitted(terms, objective).vectors
        if len(vectors) != len(self._lengths):
            if self._lengths and not np.isfinite(objective):
                return False
            limits = self._lengths[len(self._lengths) - len(terms.limits) :]
            self._lengths = [set() for _ in vectors[len(limits) :]] + limits
        for lengths, vector in zip(self._lengths, vectors, strict=True):
            if not np.isnan(vector).all():
                lengths.add(len(vector))
        return before != self._state()

    def _state(self) -> list[int]:
        return [min(count, 2) for count in (len(self._sums), *map(len, self._lengths))]

    def _fitted(self, terms: Terms, objective: float) -> Terms:
        """The elements of a sum are no fixed quantities if their number changes."""
        if len(self._sums) < 2:
            return terms
        zeros = [0.0, *terms.zeros[len(terms.groups) :]]
        return Terms(np.empty(0), [np.array([objective])], terms.limits, zeros)

    def _cut(self, terms: Terms) -> list[Array]:
        """The vectors, each at its length in the layout."""
        vectors = []
        for index, (vector, lengths) in enumerate(zip(terms.vectors, self._lengths, strict=True)):
            length = next(iter(lengths), len(vector))
            if len(lengths) > 1:
                worst = np.sort(vector)[::-1][:WORST_ELEMENTS]
                vector = np.append(worst, np.full(WORST_ELEMENTS - len(worst), -np.inf))
            elif len(vector) != length:
                vector = np.full(length, np.nan)
            if index and len(vector) > LONGEST_VECTOR:
                starts = np.arange(LONGEST_VECTOR) * len(vector) // LONGEST_VECTOR
                vector = np.maximum.reduceat(vector, starts)
            vectors.append(vector)
        return vectors

    def _store(self, terms: Terms | None, errors: Terms | None, objective: float) -> None:
        for column, own, missing in ((self._values, terms, np.nan), (self._errors, errors, 0.0)):
            own = own and self._fitted(own, objective if column is self._values else 0.0)
            fits = own is not None and len(own.vectors) == len(self._lengths)
            row = np.concatenate(self._cut(own)) if own and fits else np.empty(0)
            column.append(row if len(row) == len(self.formula.zeros) else missing)
