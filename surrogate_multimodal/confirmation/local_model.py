"""A local model: a Taylor series about one evaluated point, with Gaussian coefficients.

n points, d inputs, m query points. Offsets s are from that point, and u = s @ frame.

    covariance of one series = sum over p of w[p] (u . v)^p  +  w[-1] |u|^2 |v|^2

The last term lets the curvature be the same in every direction of the frame. A model has one
series or several *parts*, and is the greatest of its *pieces*, each a sum of the parts. So a
smooth function is one piece, and q + |h| is the two pieces q + h and q - h.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrs, dtrtrs

from ..common.types import Array

POWERS = np.arange(7)
# The prior deviation of the curvature along one direction, as a share of the common curvature.
UNEVEN = 0.5
# Keeps every factorisation positive definite, as a share of each point's own variance.
JITTER = 1e-12
# For the error of a place, no value counts as known better than this share of its quadratic
# term. So far points prove little, however well they fit.
DISTRUST = 0.07

_FACTORIALS = np.array([1.0, 2.0, 6.0, 24.0])
_FALLING = -2.0 * POWERS[1:5]
Derivatives = tuple[Array, Array, Array]


def series_weights(level: Array, slope: Array, bend: Array, length: Array) -> Array:
    """(..., 8), from typical sizes of the terms. At `length`, the cubic one equals the square."""
    square = bend * bend
    weights = np.empty((*np.broadcast(level, slope, bend, length).shape, len(POWERS) + 1))
    weights[..., 0], weights[..., 1] = level**2, slope**2
    weights[..., 2], weights[..., -1] = UNEVEN**2 * square, square
    weights[..., 3:-1] = square[..., None] * length[..., None] ** _FALLING / _FACTORIALS
    return weights


def series_terms(a: Array, b: Array) -> Array:
    """(m, d) and (n, d) -> (8, m, n): what the weights multiply."""
    terms = np.empty((len(POWERS) + 1, len(a), len(b)))
    terms[0], terms[1] = 1.0, a @ b.T
    for power in POWERS[2:]:
        np.multiply(terms[power - 1], terms[1], out=terms[power])
    terms[-1] = np.outer((a * a).sum(1), (b * b).sum(1))
    return terms


def remainder(radii: Array, bend: Array, length: Array) -> Array:
    """The variance of all that the series leaves out."""
    return (0.1 * bend * radii**2 * np.minimum(radii / length, 1e8) ** 5) ** 2


def factorise(matrix: Array) -> Array:
    return np.linalg.cholesky(matrix + JITTER * np.diag(matrix.diagonal()))


@dataclass(frozen=True, eq=False)
class LocalModel:
    """weights: (parts, 8). pieces: (J, parts). mixes: (n, parts), each point's own piece.

    u: (n, d). values, errors: (n,), the latter as variances. All values are in units of `scale`.
    """

    frame: Array
    u: Array
    values: Array
    errors: Array
    weights: Array
    mixes: Array
    pieces: Array = field(default_factory=lambda: np.ones((1, 1)))
    scale: float = 1.0
    base: float = 0.0

    def _prior(self, a: Array, a_mixes: Array, b: Array, b_mixes: Array) -> Array:
        parts = (self.weights @ series_terms(a, b).reshape(self.weights.shape[1], -1)).reshape(
            -1, len(a), len(b)
        )
        if len(parts) == 1:
            return parts[0] * a_mixes * b_mixes.T
        return (parts * a_mixes.T[:, :, None] * b_mixes.T[:, None]).sum(0)

    @cached_property
    def _matrix(self) -> Array:
        return self._prior(self.u, self.mixes, self.u, self.mixes) + np.diag(self.errors)

    @cached_property
    def _factor(self) -> Array:
        return factorise(self._matrix)

    @cached_property
    def _wary_factor(self) -> Array:
        doubts = DISTRUST**2 * self.weights[0, -1] * (self.u**2).sum(1) ** 2
        return factorise(self._matrix + np.diag(doubts))

    @cached_property
    def _coefficients(self) -> Array:
        """(parts, n)."""
        return self.mixes.T * dpotrs(self._factor, self.values, lower=1)[0]

    @cached_property
    def _expansion(self) -> tuple[Array, Array]:
        """The series' weights with their first two derivatives (3, parts, 7); the round terms."""
        weights = np.zeros((3, len(self.weights), len(POWERS)))
        weights[0] = self.weights[:, :-1]
        for order in (1, 2):
            weights[order, :, :-1] = weights[order - 1, :, 1:] * POWERS[1:]
        return weights, self.weights[:, -1] * (self._coefficients @ (self.u**2).sum(1))

    @cached_property
    def _raw(self) -> tuple[Array, Array]:
        return self.u @ self.frame.T, self.frame @ self.frame.T

    def at(self, s: Array) -> Derivatives:
        """Each piece's value (J,), gradient (J, d) and Hessian (J, d, d) at one offset."""
        (weights, rounds), (points, metric) = self._expansion, self._raw
        powers = np.vander(points @ s, len(POWERS), increasing=True).T
        value, slope, bend = self.scale * self.pieces @ (weights @ powers * self._coefficients)
        rounds, pulled = self.scale * self.pieces @ rounds, metric @ s
        return (
            self.base + value.sum(1) + rounds * (s @ pulled),
            slope @ points + 2 * rounds[:, None] * pulled,
            (points.T * bend[:, None]) @ points + 2 * rounds[:, None, None] * metric,
        )

    def parts(self, s: Array) -> Array:
        """(m, d) -> (m, parts)."""
        terms = series_terms(s @ self.frame, self.u) @ self._coefficients.T
        return self.scale * (terms * self.weights.T[:, None]).sum(0)

    def mean(self, s: Array) -> Array:
        """(m, d) -> (m, J)."""
        return self.base + self.parts(s) @ self.pieces.T

    def covariance(self, s: Array, shares: Array, wary: bool = False) -> Array:
        """(m, m): of the pieces at offsets (m, d), added up by `shares` (m, J) or (J,)."""
        u, mixes = (
            s @ self.frame,
            np.broadcast_to(shares @ self.pieces, (len(s), len(self.weights))),
        )
        factor = self._wary_factor if wary else self._factor
        known = dtrtrs(factor, self._prior(self.u, self.mixes, u, mixes), lower=1)[0]
        prior = self._prior(u, mixes, u, mixes)
        return self.scale**2 * (prior - known.T @ known + 1e-14 * np.diag(prior.diagonal()))

    def new_errors(self, s: Array) -> Array:
        """(m,): the variance that a new value there would have, beyond the series."""
        radii, bend = np.linalg.norm(s @ self.frame, axis=1), self.weights[0, -1] ** 0.5
        length = bend / self.weights[0, 3] ** 0.5
        unknown = remainder(radii, bend, length) + (DISTRUST * bend * radii**2) ** 2
        return self.scale**2 * (unknown + self.errors[0])
