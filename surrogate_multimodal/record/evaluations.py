"""The history as a method sees it: in the unit cube, and to be minimised."""

import math
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..common.types import Array
from ..space.cube import Cube
from .formula import Formula, Terms, TermTable
from .history import Column


class Origin(NamedTuple):
    """What a point was proposed from: a row, and the radius of the trust region about it.

    The journal keeps this with each trial, so a search that is opened anew goes on where it was.
    on_curve: it belongs to a descent in two objectives at once.
    """

    row: int
    radius: float
    on_curve: bool = False


class Details(NamedTuple):
    """What a search may know of a row beyond its value and its constraints.

    terms, errors: for each objective, what is modelled, and any standard errors of that.
    """

    reason: str = "data"
    origin: Origin | None = None
    terms: tuple[Terms | None, ...] = ()
    errors: tuple[Terms | None, ...] = ()
    second: float = math.nan


class Evaluations:
    """All results so far, whoever proposed them. Rows are only ever added.

    x: (n, dim) in the unit cube. y: (n,), to be minimised, NaN where failed.
    g: (n, n_constraints). pending: (m, dim), the points that are being evaluated.
    Where the function gives them, else None, and NaN where a row lacks them:
    residuals: (n, r), whose squares sum to y. gradients: (n, dim), of y. jacobians: (n, r, dim).
    """

    def __init__(self, dim: int, n_constraints: int = 0, cube: Cube | None = None) -> None:
        self.dim, self.cube = dim, cube or Cube(dim)
        self._extras: dict[str, Column] = {}
        self.in_flight: dict[int, Array] = {}
        #: For each row, and by trial for those in flight: why it was chosen, and from where.
        self.reasons: list[str] = []
        self.origins: list[Origin | None] = []
        self.awaited: dict[int, Details] = {}
        self.first_pieces = 0
        self.tables, self._second = (TermTable(), TermTable()), Column()
        self._x, self._y, self._g = Column(dim), Column(), Column(n_constraints)

    def add(
        self,
        x: Array,
        y: float,
        g: Any = math.nan,
        details: Details | None = None,
        **extras: Array | None,
    ) -> int:
        """`extras` are this row's `residuals`, `gradients` or `jacobians`."""
        for name, value in extras.items():
            if value is not None and name not in self._extras:
                self._extras[name] = Column(*value.shape)
                for _ in range(len(self)):
                    self._extras[name].append(math.nan)
        for name, column in self._extras.items():
            column.append(math.nan if extras.get(name) is None else extras[name])
        self._x.append(x)
        self._y.append(y)
        self._g.append(g)
        details = details or Details()
        terms = details.terms or (None if math.isnan(y) else Terms.plain(y, self.g[-1]),)
        errors = details.errors or (None, None)
        for table, *row in zip(self.tables, terms, errors, (y, details.second), strict=False):
            table.append(*row)  # type: ignore[arg-type]
        self.reasons.append(details.reason)
        self.origins.append(details.origin)
        self._second.append(details.second)
        return len(self._y) - 1

    def with_terms(
        self, formula: Formula, terms: Array, errors: Array, first: int
    ) -> "Evaluations":
        """The same rows under a blended objective, whose `first` terms are the first one's."""
        view = copy(self)
        view.tables, view.first_pieces = (TermTable.of(formula, terms, errors), TermTable()), first
        view._y, view._extras = (
            Column.of(np.where(self.succeeded, formula.value(terms), np.nan)),
            {},
        )
        return view

    def __len__(self) -> int:
        return len(self._y)

    @property
    def x(self) -> Array:
        return self._x.values

    @property
    def y(self) -> Array:
        return self._y.values

    @property
    def g(self) -> Array:
        return self._g.values

    @property
    def second(self) -> Array:
        """(n,): the second objective, to be minimised; NaN if there is none."""
        return self._second.values

    @property
    def formula(self) -> Formula:
        return self.tables[0].formula

    @property
    def terms(self) -> Array:
        """(n, p): what `formula` is applied to. A row that failed may still have some."""
        return self.tables[0].values

    def _extra(self, name: str) -> Array | None:
        return self._extras[name].values if name in self._extras else None

    @property
    def residuals(self) -> Array | None:
        return self._extra("residuals")

    @property
    def gradients(self) -> Array | None:
        return self._extra("gradients")

    @property
    def jacobians(self) -> Array | None:
        return self._extra("jacobians")

    @property
    def pending(self) -> Array:
        return np.array(list(self.in_flight.values())).reshape(-1, self.dim)

    def values_in(self, cube: Cube) -> "Evaluations":
        """A view of the same points and values in another geometry, without derivatives."""
        view = copy(self)
        view.cube, view._extras = cube, {}
        return view

    @property
    def taken(self) -> Array:
        """Evaluated and pending points together."""
        return np.concatenate([self.x, self.pending])

    @property
    def succeeded(self) -> Array:
        return np.isfinite(self.y)

    @property
    def violation(self) -> Array:
        """(n,): the largest constraint value, 0 if feasible, infinite if failed."""
        worst = self.g.max(axis=1, initial=0.0) if self.g.shape[1] else 0.0
        return np.where(self.succeeded, worst, np.inf)

    @property
    def merit(self) -> Array:
        """(n,): y where feasible, else infinite."""
        return np.where(self.violation == 0, self.y, np.inf)

    def standing(self, row: int) -> tuple[float, float]:
        """A sort key: feasible before infeasible, then less violation, then lower value."""
        if math.isnan(self.y[row]):
            return math.inf, math.inf
        return float(self.g[row].max(initial=0.0)), float(self.y[row])

    def best(self) -> int:
        return int(np.lexsort((self.y, self.violation))[0])
