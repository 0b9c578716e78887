"""A model of every term about one centre, with the formula that turns them into the problem.

p terms, d inputs, m steps from the centre. Besides the user's, the terms may be pieces of a
crease, an edge, and the known constraints, so the step and the certificate see only a formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.types import Array
from ..kriging.series import Expansion, Series
from ..record.formula import Formula
from ..space.cube import Cube

CURVATURE_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Known:
    """The constraints on the inputs, as exact terms. An equality is two of them."""

    cube: Cube
    x: Array

    @cached_property
    def signs(self) -> Array:
        each = np.eye(len(self.cube.equalities))
        return np.vstack([each, -each[self.cube.equalities]])

    @cached_property
    def equal(self) -> Array:
        return np.abs(self.signs) @ self.cube.equalities > 0

    def _linearised(self, steps: Array) -> tuple[Array, Array]:
        values, slopes = self.cube.known(self.x + steps)
        return np.minimum(values, 1.0) @ self.signs.T, self.signs @ slopes

    def values(self, steps: Array) -> Array:
        return self._linearised(steps)[0]

    def gradients(self, steps: Array, weights: Array) -> Array:
        return np.einsum("mk,mkd->md", weights, self._linearised(steps)[1])

    def expansion(self, step: Array) -> Expansion:
        values, slopes = self._linearised(step)

        def hessian(weights: Array) -> Array:
            region = self.cube.region
            if not weights.any() or region is None or region.linear.all():
                return np.zeros((len(step), len(step)))
            moves = np.where(self.x + step < 0.5, CURVATURE_STEP, -CURVATURE_STEP)
            there = self._linearised(step + np.diag(moves * ~self.cube.discrete))[1]
            bends = weights @ (there - slopes) / moves[:, None]
            return 0.5 * (bends + bends.T)

        return Expansion(values, slopes, hessian)


@dataclass(frozen=True, eq=False)
class LocalModel:
    """parts: each with the terms that it gives. base: what the objective has beyond the formula.

    columns: (p,), each term's place among the user's; -1 for one that is not theirs.
    frame: (d, d); steps times this see the basin about round, and the near points about 1 away.
    rows: (n,), those that it holds, nearest first in that frame.
    changes, errors: (n, p), each row's terms less the centre's, and their errors when left out.
    rounding, noise: (p,), the errors of a value from its digits, and in all.
    basis: (r, squares), from the modelled components back to the residuals.
    edge: the term that is a learned edge. creased: whether some terms are learned pieces.
    tip: how far below the centre the tip of a cone lies, if the value is modelled as one.
    """

    formula: Formula
    parts: Sequence[tuple[Array, Series | Known]]
    base: float
    columns: Array
    frame: Array
    rows: Array
    changes: Array
    errors: Array
    rounding: Array
    noise: Array
    basis: Array | None = None
    edge: int | None = None
    creased: bool = False
    tip: float | None = None

    @property
    def size(self) -> int:
        return len(self.formula.zeros)

    @property
    def series(self) -> list[tuple[Array, Series]]:
        return [(columns, part) for columns, part in self.parts if isinstance(part, Series)]

    @cached_property
    def exact(self) -> tuple[Array, Array]:
        """(p,) twice: the terms that are known constraints, and of those the equalities."""
        known, equal = np.zeros((2, self.size), bool)
        for columns, part in self.parts:
            if isinstance(part, Known):
                known[columns], equal[columns] = True, part.equal
        return known, equal

    def with_limits(self, part: Series | Known, count: int) -> "LocalModel":
        """With more terms that must be at most 0."""

        def longer(values: Array) -> Array:
            return np.concatenate([values, np.zeros((*values.shape[:-1], count))], axis=-1)

        return replace(
            self,
            formula=replace(self.formula, zeros=longer(self.formula.zeros)),
            parts=[*self.parts, (self.size + np.arange(count), part)],
            columns=np.append(self.columns, np.full(count, -1)),
            changes=longer(self.changes),
            errors=longer(self.errors),
            rounding=longer(self.rounding),
            noise=longer(self.noise),
        )

    def values(self, steps: Array) -> Array:
        """(m, d) -> (m, p)."""
        values = np.zeros((len(steps), self.size + 1))
        for columns, part in self.parts:
            values[:, columns] = part.values(steps)
        return values[:, :-1]

    def expansion(self, step: Array) -> Expansion:
        """Its Hessian has the Gauss-Newton part of the squares too."""
        values, slopes = np.zeros(self.size + 1), np.zeros((self.size + 1, len(step)))
        parts = [(columns, part.expansion(step)) for columns, part in self.parts]
        for columns, part in parts:
            values[columns], slopes[columns] = part.values, part.slopes

        def hessian(weights: Array) -> Array:
            squared, weights = slopes[: self.formula.squares], np.append(weights, 0.0)
            bends = (part.hessian(weights[own]) for own, part in parts if weights[own].any())
            return sum(bends, 2 * squared.T @ squared)

        return Expansion(values[:-1], slopes[:-1], hessian)

    @cached_property
    def at_centre(self) -> Expansion:
        return self.expansion(np.zeros(len(self.frame)))

    def gradients(self, steps: Array, weights: Array) -> Array:
        """(m, d): of the terms' sum, by `weights` (m, p)."""
        weights = np.pad(weights, ((0, 0), (0, 1)))
        used = [(own, part) for own, part in self.parts if weights[:, own].any()]
        return sum((part.gradients(steps, weights[:, own]) for own, part in used), 0 * steps)

    def deviations(self, steps: Array, weights: Array) -> Array:
        """(m,): the standard error of the change from the centre of that sum."""
        weights = np.append(weights, 0.0)
        variances = (part.variances(steps, weights[own]) for own, part in self.series)
        return np.sqrt(sum(variances, np.zeros(len(steps))))

    def each_deviation(self, steps: Array) -> Array:
        """(m, p): the standard error of each term's change from the centre."""
        variances = np.zeros((len(steps), self.size + 1))
        for own, part in self.series:
            if part.mixes is None:
                variances[:, own] = np.outer(part.shares(steps), part.amplitudes)
            else:
                variances[:, own] = np.transpose(
                    [part.variances(steps, w) for w in np.eye(len(own))]
                )
        return np.sqrt(variances[:, :-1])

    @cached_property
    def level_errors(self) -> Array:
        """(p,): the standard error of each term at the centre."""
        variances = np.zeros(self.size + 1)
        for own, part in self.series:
            if part.levels.any():
                variances[own] = part.level_variances()
        return np.sqrt(variances[:-1])
