"""A model of all the residuals about one evaluated point, with errors that its neighbours set.

It is kriging of the differences from the centre, so it stays exact for points a millionth apart.
With few neighbours it is DFO-LS's linear model; further ones add the curvature.
n neighbours, d inputs, k residuals, c constraints. An offset `s` is from the centre.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ...common.types import Array
from .curves import Curves

# The variance of the linear part, against 1 for all the rest.
LINEAR = 4.0
# The length scales tried, as multiples of the given ones.
STRETCHES = (0.4, 1.0, 2.5)
# The noise levels tried, as variances against that 1. They matter only among near points.
NOISES = 10.0 ** np.arange(-14.0, -1.0, 1.5)
# Noise is assumed only if it makes each near point likelier by this much, in logarithms.
NOISE_EVIDENCE = 0.7
ROUNDING = 1e-13
# Points up a wall, over this many times as steep as the nearest, are fitted loosely.
STEEP, LOOSENESS = 2.0, 1e-2
# A user's Jacobian enters as values at this share of the way to the centre.
SLOPE_STEP = 1e-3
MOST_SLOPE_VALUES = 48


def neighbour_count(dim: int) -> int:
    return min(8 + 4 * dim + dim * dim // 2, max(100, 3 * dim + 10))


class _Setting(NamedTuple):
    """A length scale and a noise level, and how badly they foretell the near points."""

    surprise: float
    stretch: float
    noise_ratio: float
    whitener: Array


class LocalModel:
    """rows: (n,), nearest first. offsets: (n, d). rises: (n, k + c). base: (k + c,).

    Its length scales are about `stretch` times `scales` (d,). With `noisy`, jitter and rounding
    are allowed for. With `wide` it takes twice the neighbours, to average the noise out.
    """

    def __init__(
        self,
        curves: Curves,
        row: int,
        scales: Array,
        stretch: float = 1.0,
        noisy: bool = True,
        wide: bool = False,
    ) -> None:
        data = self.data = curves.data
        self.curves, self.row, self.x, self.dim = curves, row, data.x[row], data.dim
        self.width = curves.values.shape[1]
        self.all_offsets = data.cube.offsets(data.x, self.x)
        self.distances = np.sqrt(np.einsum("ij,ij->i", self.all_offsets, self.all_offsets))
        others = curves.usable & (self.distances > 0) & data.cube.alike(data.x, self.x)
        rows = np.flatnonzero(others)
        nearness = ((self.all_offsets[rows] / scales) ** 2).sum(1)
        self.rows = rows[nearness.argsort()[: (1 + wide) * neighbour_count(self.dim)]]
        self.base = np.append(curves.values[row], data.g[row])
        self.residuals = self.base[: self.width]
        self.offsets = self.all_offsets[self.rows]
        self.rises = np.hstack([curves.values[self.rows], data.g[self.rows]]) - self.base
        #: How many of the nearest judge the model and set its errors.
        self.judges = min(len(self.rows), 2 * self.dim + 2)
        self._points, self._targets = self._with_slopes()
        self._steepness = self._steepness_of_points()
        _, self.stretch, self.noise_ratio, self._whitener = self._choose(scales, stretch, noisy)
        self.scales = scales * self.stretch
        self._z = self._points / self.scales
        self._weights = self._solved()

    def _with_slopes(self) -> tuple[Array, Array]:
        """The neighbours, and then stand-ins for the user's Jacobians. These omit constraints."""
        points, targets = [self.offsets], [self.rises[:, : self.width]]
        nearest = self.distances[self.rows].min(initial=0.1)
        for row in [self.row, *self.rows[: MOST_SLOPE_VALUES // self.dim]]:
            if (slopes := self.curves.slopes(row)) is not None:
                step = SLOPE_STEP * (self.distances[row] or SLOPE_STEP * nearest)
                points.append(self.all_offsets[row] + step * np.eye(self.dim))
                targets.append(self.curves.values[row] - self.residuals + step * slopes)
        return np.vstack(points), np.vstack(targets)

    def _steepness_of_points(self) -> Array:
        """Each point's slope from the centre, against that of the nearest."""
        sizes = np.linalg.norm(self._targets, axis=1) / np.linalg.norm(self._points, axis=1)
        usual = np.sort(sizes[: self.dim + 1])[-2:][:1].max(initial=0.0)
        return np.minimum(sizes / usual, 1e6) if usual else np.ones(len(sizes))

    def _choose(self, scales: Array, stretch: float, noisy: bool) -> _Setting:
        """The length scale and the noise that best foretell each near point from the others."""
        stretches = [stretch * s for s in (STRETCHES if len(self.rows) > self.dim else (1.0,))]
        priors = {s: self._prior(scales * s) for s in stretches}

        def tried(stretch: float, ratio: float) -> _Setting:
            whitener = self._whitener_for(priors[stretch], ratio)
            surprise = self._surprise(whitener) + NOISE_EVIDENCE * bool(ratio)
            return _Setting(surprise if surprise < np.inf else np.inf, stretch, ratio, whitener)

        settings = [tried(s, 0.0) for s in stretches]
        if noisy and len(self.rows) > self.dim + 2:
            # A short length scale takes jitter for shape, so the noise is sought at a long one.
            longest = max(stretches[-1], 1.0)
            if longest not in priors:
                priors[longest] = self._prior(scales * longest)
            nearest = priors[longest].diagonal()[: self.judges]
            ratios = NOISES[(1e-6 * nearest.min() ** 2 < NOISES) & (10 * nearest.max() > NOISES)]
            if levels := [tried(longest, ratio) for ratio in ratios]:
                level = min(levels, key=lambda setting: setting.surprise)
                shorter = [s for s in stretches if s < longest]
                settings += [tried(s, level.noise_ratio * (longest / s) ** 2) for s in shorter]
                settings.append(level)
        return min(settings, key=lambda setting: setting.surprise)

    def _solved(self) -> Array:
        """(points, k + c): each point's weight in each output."""
        weights = self._whitener.T @ (self._whitener @ self._targets)
        if not self.data.g.shape[1]:
            return weights
        # The leading block of a Cholesky factor is that of the real points alone.
        count = len(self.rows)
        real, limits = self._whitener[:count, :count], np.zeros((len(weights), len(self.data.g.T)))
        limits[:count] = real.T @ (real @ self.rises[:, self.width :])
        return np.hstack([weights, limits])

    def _prior(self, scales: Array) -> Array:
        z = self._points / scales
        prior = _kernel(z, z)
        walls = np.maximum(self._steepness - STEEP, 0) ** 2 * np.minimum((z**2).sum(1), 1)
        prior.flat[:: len(z) + 1] *= 1 + ROUNDING + LOOSENESS * walls
        return prior

    def _whitener_for(self, prior: Array, noise_ratio: float) -> Array:
        """The inverse Cholesky factor. The centre's own noise is in every difference."""
        if not len(prior):
            return prior
        matrix = prior + noise_ratio * (1 + np.eye(len(prior))) if noise_ratio else prior
        for jitter in (0.0, 1e-11, 1e-8, 1e-4, 1.0):
            factor, failed = dpotrf(matrix + jitter * np.diag(matrix.diagonal()), lower=True)
            if not failed:
                break
        return dtrtri(factor, lower=True)[0]

    def _left_out(self, whitener: Array) -> tuple[Array, Array]:
        """How far the others miss each judge, in deviations (judges, k), and those variances."""
        inverse = whitener[:, : self.judges].T @ whitener
        variances = 1 / inverse.diagonal()
        return inverse @ self._targets * variances[:, None] ** 0.5, variances

    def _surprise(self, whitener: Array) -> float:
        if not self.judges:
            return 0.0
        misses, variances = self._left_out(whitener)
        return float(np.log(variances).mean() + np.log((misses**2).sum(1).mean() + 1e-300))

    @cached_property
    def misses(self) -> Array:
        """(judges, k). The length of `misses @ w` turns deviations into those of r @ w."""
        return self._left_out(self._whitener)[0] / max(self.judges, 1) ** 0.5

    @cached_property
    def limit_misses(self) -> Array:
        """(judges, c): the same for the constraints."""
        real = self._whitener[: len(self.rows), : len(self.rows)]
        inverse = real[:, : self.judges].T @ real
        scale = np.sqrt(inverse.diagonal() * self.judges)
        return inverse @ self.rises[:, self.width :] / scale[:, None]

    @cached_property
    def amplitude(self) -> float:
        """The same for the length of the whole vector, as a deviation."""
        return float(np.linalg.norm(self.misses))

    @property
    def noise(self) -> float:
        """The length of the jitter in one residual vector."""
        return self.amplitude * self.noise_ratio**0.5

    def values(self, s: Array) -> Array:
        """(m, d) -> (m, k + c)."""
        return self.base + _kernel(s / self.scales, self._z) @ self._weights

    def expansion(self, s: Array, aim: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """At (d,): values (k + c,), slopes (d, k + c), and sum of r_i * Hessian of r_i (d, d)."""
        z = s / self.scales
        values = self.values(s[None])[0]
        towards = self._z - z
        near, centre = np.exp(-0.5 * (towards**2).sum(1)), np.exp(-0.5 * z @ z)
        slopes = (towards * near[:, None] + centre * z + LINEAR * self._z).T @ self._weights
        pull = self._weights[:, : self.width] @ (values[: self.width] - aim)
        bends = (towards.T * (near * pull)) @ towards - centre * pull.sum() * np.outer(z, z)
        bends.flat[:: self.dim + 1] += (centre - near) @ pull
        return values, slopes / self.scales[:, None], bends / np.outer(self.scales, self.scales)

    def variance(self, s: Array) -> Array:
        """(m, d) -> (m,)."""
        z = s / self.scales
        known = self._whitener @ _kernel(self._z, z)
        own = _own_variance(z)
        return np.maximum(own - (known**2).sum(0), ROUNDING * own)

    @cached_property
    def slope_covariance(self) -> Array:
        """(d, d): of the slopes at the centre."""
        known = self._whitener @ _slope_kernel(self._z)
        covariance = (1 + LINEAR) * (1 + ROUNDING) * np.eye(self.dim) - known.T @ known
        return covariance / np.outer(self.scales, self.scales)

    def bend_variances(self, ways: Array) -> Array:
        """(m, d) -> (m,): of the second derivative along each, at the centre."""
        u = ways / self.scales
        known = self._whitener @ _bend_kernel(self._z, u)
        return np.maximum(3 * (u**2).sum(1) ** 2 - (known**2).sum(0), 0.0)

    def gains(self, s: Array, slope_ways: Array, bend_ways: Array) -> tuple[Array, Array]:
        """What evaluating at each of s (m, d) takes off the variances (m, a) and (m, b).

        They are those of the slopes along (a, d), and of the second derivatives along (b, d).
        """
        z, first, second = s / self.scales, slope_ways / self.scales, bend_ways / self.scales
        noise, whitener = self.noise_ratio, self._whitener
        known = whitener @ (_kernel(self._z, z) + noise)
        own = _own_variance(z)
        spread = np.maximum(own + 2 * noise - (known**2).sum(0), 0.0) + 10 * ROUNDING * own
        slopes = (_slope_kernel(z) - known.T @ (whitener @ _slope_kernel(self._z))) @ first.T
        bends = _bend_kernel(z, second) - known.T @ (whitener @ _bend_kernel(self._z, second))
        return slopes**2 / spread[:, None], bends**2 / spread[:, None]


def _kernel(a: Array, b: Array) -> Array:
    """The covariance of r(a) - r(0) and r(b) - r(0), Gaussian plus linear, without cancellation."""
    first, second, products = -0.5 * (a**2).sum(1)[:, None], -0.5 * (b**2).sum(1), a @ b.T
    # exp(first + second) * expm1(products), in a form that cannot overflow.
    joint = np.exp(np.maximum(first + second + np.maximum(products, 0), -60))
    joint *= np.copysign(np.expm1(-np.abs(products)), products)
    return np.expm1(first) * np.expm1(second) + joint + LINEAR * products


def _own_variance(z: Array) -> Array:
    squares = (z**2).sum(1)
    return LINEAR * squares - 2 * np.expm1(-0.5 * squares)


def _slope_kernel(z: Array) -> Array:
    return z * (np.exp(-0.5 * (z**2).sum(1, keepdims=True)) + LINEAR)


def _bend_kernel(z: Array, ways: Array) -> Array:
    exponents = -0.5 * (z**2).sum(1, keepdims=True)
    return np.exp(exponents) * (z @ ways.T) ** 2 - (ways**2).sum(1) * np.expm1(exponents)
