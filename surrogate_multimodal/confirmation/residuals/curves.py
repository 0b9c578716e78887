"""The residual vectors in an orthonormal basis of their span, so their length costs nothing."""

import numpy as np

from ...common.types import Array
from ...record.evaluations import Evaluations
from ..precision import penalised

# Up to this many residuals are kept as they are.
FEW = 25
# What is left of a vector outside the basis, as a share of it, when that is only rounding.
ROUNDING = 1e-13


class Curves:
    """values: (n, k), with the lengths and angles of the residual vectors; zeros where failed.

    usable: (n,), the rows that have residuals, and neither failed nor got a penalty.
    With `weights` (r,), each residual is multiplied by its own, and `y` is their sum of squares.
    """

    def __init__(self, data: Evaluations, weights: Array | None = None) -> None:
        self.weights, self.y = weights, np.zeros(0)
        self.data, self.usable = data, np.zeros(0, bool)
        self.values = np.zeros((0, 0))
        self._basis = np.zeros((0, 0))
        self._table = np.zeros((0, 0))
        self._rank = 0
        self._slopes: dict[int, Array] = {}

    @property
    def count(self) -> int:
        """How many residuals there are."""
        return 0 if self.data.residuals is None else self.data.residuals.shape[1]

    def catch_up(self) -> None:
        data, residuals = self.data, self.data.residuals
        if len(self.usable) == len(data):
            return
        if residuals is None:
            self.usable = np.zeros(len(data), bool)
            return
        self.usable = data.succeeded & ~np.isnan(residuals[:, 0]) & ~penalised(data.y)
        weights = 1.0 if self.weights is None else self.weights
        for row in range(len(self.values), len(data)):
            own = self._taken_in(weights * np.nan_to_num(residuals[row]))
            if data.jacobians is not None and np.isfinite(data.jacobians[row]).all():
                columns = [self._taken_in(weights * column) for column in data.jacobians[row].T]
                self._slopes[row] = np.array([self._padded(column) for column in columns])
            self._table = _grown(self._table, row + 1, self._rank)
            self._table[row, : len(own)] = own
        self.values = self._table[: len(data), : self._rank]
        self.y = data.y if self.weights is None else (self.values**2).sum(1) + 0 * data.y

    def standing(self, row: int) -> tuple[float, float]:
        """As that of the evaluations, by these weights."""
        violation, value = self.data.standing(row)
        return violation, float(self.y[row]) if self.usable[row] else value

    def _taken_in(self, vector: Array) -> Array:
        """Its coordinates, after the basis has been extended to hold it."""
        if self.count <= FEW:
            self._rank = self.count
            return vector
        self._basis = _grown(self._basis, self._rank + 1, self.count)
        basis = self._basis[: self._rank, : self.count]
        own = basis @ vector
        rest = vector - own @ basis
        if np.linalg.norm(rest) <= ROUNDING * np.linalg.norm(vector) or self._rank == self.count:
            return own
        # Gram-Schmidt stays orthogonal only if it is done twice.
        again = basis @ rest
        rest -= again @ basis
        length = np.linalg.norm(rest)
        self._basis[self._rank, : self.count] = rest / length
        self._rank += 1
        return np.append(own + again, length)

    def _padded(self, coordinates: Array) -> Array:
        wide = np.zeros((*coordinates.shape[:-1], self._rank))
        wide[..., : coordinates.shape[-1]] = coordinates
        return wide

    def slopes(self, row: int) -> Array | None:
        """(dim, k): the user's own Jacobian at a row, transposed."""
        return self._padded(self._slopes[row]) if row in self._slopes else None

    def expanded(self, coordinates: Array) -> Array:
        """(..., k) -> (..., residuals), without the weights."""
        if self.count > FEW:
            coordinates = coordinates @ self._basis[: coordinates.shape[-1], : self.count]
        return coordinates if self.weights is None else coordinates / self.weights


def _grown(table: Array, rows: int, columns: int) -> Array:
    """With room for at least so many. It grows by half, so that adding takes constant time."""
    if rows <= table.shape[0] and columns <= table.shape[1]:
        return table
    sizes = zip((rows, columns), table.shape, strict=True)
    larger = np.zeros([has if needs <= has else max(needs, has * 3 // 2) for needs, has in sizes])
    larger[: table.shape[0], : table.shape[1]] = table
    return larger
