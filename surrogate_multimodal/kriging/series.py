"""Kriging about one point, with the kernel of a Taylor series whose coefficients are Gaussian.

N points, n observations, d inputs, k outputs, m query points. A step s from the centre becomes
z = s, or its logarithm where an input is positive, and then u = z @ frame.

    k(u, v) = sum over p of w[p] (u . v)^p  +  round |u|^2 |v|^2  +  separable sum_j u_j^2 v_j^2

What the series leaves out counts as noise that grows with |u|. So far points fade by themselves,
and points that lie a thousand times nearer than others keep their digits, which they would not
under a stationary kernel. Values are differences from the centre's. A step asks a fitted model many
small questions, so it answers in NumPy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf, dpotri, dtrtrs

from ..common.types import Array

# The prior variance of a slope, beside 1 for a curvature that differs between directions.
SLOPE = 10.0
# That of the curvature along each input, where the inputs act apart from each other.
SEPARABLE = 100.0
# Keeps every factorisation positive definite, as a share of each observation's own variance.
JITTERS = (1e-13, 1e-10, 1e-6)
# A derivative is observed as a central difference over this length in the frame.
DIFFERENCE = 0.02


class Prior(NamedTuple):
    """length: where the cubic term equals the square. nugget: the variance of a value's noise.

    rough: the deviation of what no polynomial follows, as a share of |u|^`power`.
    """

    length: float
    nugget: float = 0.0
    rough: float = 0.0
    power: int = 2
    separable: bool = False

    @property
    def weights(self) -> tuple[float, ...]:
        """For the powers 1 to 5."""
        falling = self.length**-2
        return SLOPE * (1 + self.length**2), 1.0, falling, falling**2 / 2, falling**3 / 6

    def remainder(self, squares: Array) -> Array:
        """The variance that the series leaves out, at points with these |u|^2."""
        beyond = squares**2 * (squares / self.length**2) ** 4 / 24
        return beyond + self.rough**2 * squares**self.power if self.rough else beyond


def _polynomial(weights: tuple[float, ...], dots: Array, order: int = 0) -> Array:
    """The kernel's series, or its first or second derivative, by Horner's rule."""
    factors = [w * (1, p, p * (p - 1))[order] for p, w in enumerate(weights, 1)][order > 1 :]
    total = dots * factors[-1]
    for factor in factors[-2:0:-1]:
        total += factor
        total *= dots
    total += factors[0]
    return total if order else total * dots


class Points:
    """Where the observations lie. `rates` (d,) are 1 over the distance to each input's zero.

    The first observations are the values at `steps` (n, d). Derivatives follow them, one for each
    of `slopes`, which are the places (s, d) and the inputs (s,).
    """

    def __init__(
        self,
        steps: Array,
        frame: Array,
        rates: Array | None = None,
        slopes: tuple[Array, Array] | None = None,
    ) -> None:
        self.frame, self.rates, self.metric = frame, rates, frame @ frame.T
        self.round = max(2.0, 0.5 * len(frame))
        self.z, self.observed = self.mapped(steps), None
        self.own = (self.z @ self.metric * self.z).sum(1)
        self.is_value = np.ones(len(steps))
        if slopes is not None:
            self._add_derivatives(*slopes)
        self.pulled = self.z @ self.metric
        self.even = self.even_terms(self.z)

    def _add_derivatives(self, places: Array, inputs: Array) -> None:
        count, halves = len(self.z), DIFFERENCE / np.sqrt(self.metric.diagonal()[inputs])
        moves, weights = np.eye(len(self.frame))[inputs] * halves[:, None], np.diag(0.5 / halves)
        self.z = np.vstack([self.z, places + moves, places - moves])
        self.observed = block_diag(np.eye(count), np.hstack([weights, -weights]))
        self.own = np.append(self.own, (places @ self.metric * places).sum(1) + DIFFERENCE**2)
        self.is_value = np.append(self.is_value, np.zeros(len(inputs)))
        # Over its own distance from the centre, a slope is as uncertain as the value there.
        self.levers = np.append(
            np.ones(count), 9 * self.metric.diagonal()[inputs] / self.own[count:]
        )

    def mapped(self, steps: Array) -> Array:
        if self.rates is None:
            return steps
        return np.log1p(np.maximum(steps * self.rates, 1e-9 - 1)) / self.rates

    def even_terms(self, z: Array) -> Array:
        """(m, 1 + d): the squared length in the frame, and each input's own square."""
        whole = (z @ self.metric * z).sum(1, keepdims=True)
        return np.hstack([whole, z * z * self.metric.diagonal()])

    def even_weights(self, prior: Prior) -> Array:
        return np.array([self.round, *[SEPARABLE] * (len(self.frame) * prior.separable)])

    @cached_property
    def _dots(self) -> Array:
        return self.z @ self.pulled.T

    def kernel(self, prior: Prior, z: Array | None = None) -> Array:
        """(m, n) between mapped points and the observations; without `z`, (n, n) among those."""
        weights = self.even_weights(prior)
        dots, even = (
            (self._dots, self.even) if z is None else (z @ self.pulled.T, self.even_terms(z))
        )
        matrix = _polynomial(prior.weights, dots)
        matrix += (even[:, : len(weights)] * weights) @ self.even[:, : len(weights)].T
        if self.observed is None:
            return matrix
        return (self.observed @ matrix if z is None else matrix) @ self.observed.T

    def kernel_terms(self, lift: Callable[[Array], Any]) -> list[Any]:
        """(n, n) each: the kernel among the observations is their sum, by `term_weights`."""
        pulled, z, even, is_value = map(lift, (self.pulled, self.z, self.even, self.is_value))
        dots, own = z @ pulled.T, even[:, 1:]
        square = dots * dots
        fourth = square * square
        terms = [dots, square, square * dots, fourth, fourth * dots]
        terms += [even[:, :1] * even[:, 0], own @ own.T]
        if self.observed is not None:
            observed = lift(self.observed)
            terms = [observed @ term @ observed.T for term in terms]
        return [*terms, is_value[:, None] * is_value]

    def term_weights(self, prior: Prior) -> tuple[float, ...]:
        """The last is the variance of the centre's own value, which all the others share."""
        return *prior.weights, self.round, SEPARABLE * prior.separable, prior.nugget

    def noise(self, prior: Prior, unevenness: Array | float = 1.0) -> Array:
        """(n,): each observation's own variance."""
        noise = prior.remainder(self.own) + prior.nugget * unevenness * self.is_value
        return noise if self.observed is None else noise * self.levers


def factorised(matrix: Array, noise: Array) -> tuple[Array, Array]:
    """The lower Cholesky factor and the inverse of `matrix` with `noise` on its diagonal."""
    diagonal = matrix.diagonal() + noise
    for jitter in JITTERS:
        np.fill_diagonal(matrix, diagonal * (1 + jitter) + 1e-200)
        factor, failed = dpotrf(matrix, lower=1)
        if not failed:
            half = dpotri(factor, lower=1)[0]
            inverse = half + half.T
            np.fill_diagonal(inverse, half.diagonal())
            return factor, inverse
    raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")


@dataclass(frozen=True, eq=False)
class Series:
    """k outputs that share a factor. Each is `centre` plus its series, unwarped by its `rate`.

    alpha: (n, k). amplitudes: (k,), the variance by which each one's prior is multiplied.
    levels: (n, k), each observation's prior covariance with each output's value at the centre.
    rates: (k,), 0 for a plain output; else it is modelled as log(1 + rate * change) / rate.
    mixes: (n, k), where the outputs are pieces of one function: how much each observation's
    series has in common with each piece's. among: (k, k) twice, what the pieces' series and their
    values at the centre have in common with each other.
    """

    points: Points
    prior: Prior
    factor: Array
    alpha: Array
    amplitudes: Array
    centre: Array
    levels: Array
    rates: Array
    mixes: Array | None = None
    among: tuple[Array, Array] | None = None

    @cached_property
    def _coefficients(self) -> tuple[Array, Array, Array]:
        """Of the points (N, k), of the even terms (e, k), and the constants (k,)."""
        points, weights = self.points, self.points.even_weights(self.prior)
        own = self.alpha if self.mixes is None else self.alpha * self.mixes
        own = own if points.observed is None else points.observed.T @ own
        even = weights[:, None] * (points.even[:, : len(weights)].T @ own)
        return own, even, (self.levels * self.alpha).sum(0)

    @cached_property
    def _warped(self) -> bool:
        return bool(self.rates.any())

    def _raw(self, z: Array) -> tuple[Array, Array]:
        own, even, constants = self._coefficients
        dots = z @ self.points.pulled.T
        raw = _polynomial(self.prior.weights, dots) @ own + constants
        return raw + self.points.even_terms(z)[:, : len(even)] @ even, dots

    def _unwarped(self, raw: Array) -> tuple[Array, Array | float]:
        """The values, and their derivatives by the series."""
        if not self._warped:
            return self.centre + raw, 1.0
        grown = np.expm1(np.minimum(raw * self.rates, 50.0))
        change = np.divide(grown, self.rates, out=raw.copy(), where=self.rates != 0)
        return self.centre + change, 1 + grown

    def values(self, steps: Array) -> Array:
        """(m, d) -> (m, k)."""
        return self._unwarped(self._raw(self.points.mapped(steps))[0])[0]

    def _stretch(self, steps: Array) -> Array | float:
        rates = self.points.rates
        return 1.0 if rates is None else 1 / np.maximum(1 + steps * rates, 1e-9)

    def _even_slopes(self, z: Array, even: Array) -> Array:
        """(m, d), from z (m or 1, d) and the coefficients of the even terms (m, e)."""
        metric = self.points.metric
        slopes = 2 * even[:, :1] * (z @ metric)
        return (
            slopes + 2 * even[:, 1:] * (z * metric.diagonal()) if self.prior.separable else slopes
        )

    def gradients(self, steps: Array, weights: Array) -> Array:
        """(m, d): of the outputs' sum, by `weights` (m, k)."""
        z, (own, even, _) = self.points.mapped(steps), self._coefficients
        raw, dots = self._raw(z)
        weights = weights * self._unwarped(raw)[1]
        slopes = (_polynomial(self.prior.weights, dots, 1) * (weights @ own.T)) @ self.points.pulled
        return (slopes + self._even_slopes(z, weights @ even.T)) * self._stretch(steps)

    def expansion(self, step: Array) -> "Expansion":
        points, (own, even, _) = self.points, self._coefficients
        z, stretch = points.mapped(step[None]), self._stretch(step)
        raw, dots = self._raw(z)
        values, growth = self._unwarped(raw[0])
        slopes = (own.T * _polynomial(self.prior.weights, dots, 1)) @ points.pulled
        slopes = (slopes + self._even_slopes(z, even.T)) * stretch

        def hessian(weights: Array) -> Array:
            weights = weights * growth
            bends, shared = (
                _polynomial(self.prior.weights, dots[0], 2) * (own @ weights),
                even @ weights,
            )
            matrix = (points.pulled.T * bends) @ points.pulled + 2 * shared[0] * points.metric
            if self.prior.separable:
                matrix += np.diag(2 * shared[1:] * points.metric.diagonal())
            if points.rates is not None:
                matrix *= np.outer(stretch, stretch)
                matrix -= np.diag(weights @ slopes * points.rates * stretch)
            return matrix + (slopes.T * (weights * self.rates)) @ slopes if self._warped else matrix

        return Expansion(values, slopes * np.reshape(growth, (-1, 1)), hessian)

    def _mixed(self, weights: Array) -> tuple[Array | float, float, float]:
        """For a weighted sum: its share of each observation's series and its own, its amplitude."""
        if self.mixes is None or self.among is None:
            return 1.0, 1.0, float(weights**2 @ self.amplitudes)
        return self.mixes @ weights, float(weights @ self.among[0] @ weights), self.amplitudes[0]

    def shares(self, steps: Array, mix: Array | float = 1.0, own: float = 1.0) -> Array:
        """(m,): the variance of the change from the centre, for an amplitude of 1."""
        points, z = self.points, self.points.mapped(steps)
        even, weights = points.even_terms(z), points.even_weights(self.prior)
        prior = _polynomial(self.prior.weights, even[:, 0]) + even[:, : len(weights)] ** 2 @ weights
        known = dtrtrs(self.factor, (points.kernel(self.prior, z) * mix).T, lower=1)[0]
        left = np.maximum(own * prior - (known * known).sum(0), 0.1 * JITTERS[0] * own * prior)
        return left + self.prior.remainder(even[:, 0])

    def variances(self, steps: Array, weights: Array) -> Array:
        """(m,): of the change from the centre of the outputs' sum, by `weights` (k,)."""
        mix, own, amplitude = self._mixed(weights)
        return amplitude * self.shares(steps, mix, own) if amplitude else np.zeros(len(steps))

    def level_variances(self) -> Array:
        """(k,): of each output's value at the centre."""
        known = dtrtrs(self.factor, self.levels, lower=1)[0]
        priors = self.levels.max(0) if self.among is None else self.among[1].diagonal()
        return self.amplitudes * np.maximum(priors - (known**2).sum(0), 0.0)


class Expansion(NamedTuple):
    """values: (k,). slopes: (k, d). hessian: from weights (k,) to the Hessian of that sum."""

    values: Array
    slopes: Array
    hessian: Callable[[Array], Array]
