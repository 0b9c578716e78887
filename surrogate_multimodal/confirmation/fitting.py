"""Fits local models of several kinds to the same values, and scores them on one scale.

Points are taken nearest first, each predicted from those before it. A model may stop at any
point, and its score is the log density that it gained up to there over knowing only the size of
each value. So every model says how far it holds. As the radius r shrinks, the misfit of

    a smooth function falls like r^3,    of a cone like r,    and of noise not at all.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.types import Array
from .local_model import JITTER, LocalModel, remainder, series_terms, series_weights

# Of a model's settings, as logarithms: its curvature, its length, the noise, the creases' bend.
BEND, LENGTH, NOISE, CREASE_BEND = range(4)
NO_NOISE = -80.0
# The log density by which a model with noise must beat one without.
NOISE_HURDLE = 10.0
# The same for a model of warped values.
WARP_HURDLE = 1.5
# The share of its height by which a value may miss a cone or a rough bowl.
ROUGHNESS = 0.2


@dataclass(frozen=True, eq=False)
class Values:
    """One output about a centre, which is row 0. offsets: (n, d). rises, errors: (n,).

    real: (n,), False for the points that stand for a gradient. base: the value at the centre.
    """

    offsets: Array
    rises: Array
    errors: Array
    real: Array
    base: float = 0.0

    @cached_property
    def scale(self) -> float:
        return float(np.median(np.abs(self.rises)) + self.errors[0]) or 1.0

    @cached_property
    def ignorance(self) -> Array:
        """(n,): the log density of each value, given only its size and that of nearer ones."""
        order, sizes = np.linalg.norm(self.offsets, axis=1).argsort(), np.abs(self.rises)
        nearer = np.empty(len(order))
        logs = np.log(sizes[order] + self.errors[order] + 1e-12 * self.scale)
        logs[0] = logs[:2].max()
        nearer[order] = np.exp(logs.cumsum() / np.arange(1, len(logs) + 1))
        return -np.log((sizes + nearer + self.errors) / self.scale) - 1.0


def warped(rises: Array) -> tuple[Array, Array]:
    """(warps, n) twice: the rises, and ways to bend them that start with slope 1; their slopes.

    The wall of a well is a bent parabola, which a series would need many terms for.
    """
    up = rises.clip(0)
    top, middle = up.max() + 1e-300, np.median(up) + 1e-300
    rate = 1 / (top * np.array([[0.3], [1.2], [5.0]]))
    rim = np.append(top * np.array([-1.03, -1.3]), middle * np.array([0.5, 4.0]))[:, None]
    values = np.vstack([up, up * (1 + rate * up), rim * np.log1p(up / rim)]) + (rises - up)
    return values, np.vstack([np.ones_like(up), 1 + 2 * rate * up, 1 / (1 + up / rim)])


class Power(NamedTuple):
    """Models (rise + depth)^exponent: the square of a cone is a bowl. None is the plain rise."""

    exponent: float
    depth: float

    def __call__(self, rises: Array) -> Array:
        heights = rises + self.depth
        return np.sign(heights) * np.abs(heights) ** self.exponent - self.depth**self.exponent

    def fall(self, gain: float) -> float:
        """The fall in the value that a fall in its power stands for."""
        return self.depth - max(self.depth**self.exponent - gain, 0.0) ** (1 / self.exponent)

    def slope(self, rises: Array) -> Array:
        return self.exponent * np.maximum(rises + self.depth, self.depth) ** (self.exponent - 1)


@dataclass(frozen=True, eq=False)
class Fitted:
    """rows: (k,), the values that the model holds for. holds: how far that is, in its frame.

    noise: one value's error, in the model's own values.
    """

    model: LocalModel
    score: float
    rows: Array
    holds: float
    noise: float
    settings: Array
    power: Power | None = None

    @property
    def noisy(self) -> bool:
        return bool(self.settings[NOISE] > NO_NOISE)

    @property
    def creased(self) -> bool:
        return len(self.model.pieces) > 1


class Fitter:
    """The values in one frame, nearest first, in units of their own typical size."""

    def __init__(
        self,
        values: Values,
        frame: Array,
        most: int,
        power: Power | None = None,
        skip: Array | None = None,
    ) -> None:
        radii = np.linalg.norm(values.offsets @ frame, axis=1)
        rows = radii.argsort(kind="stable")
        self.rows = rows = (rows if skip is None else rows[~skip[rows]])[:most]
        self.values, self.power, self.dim = values, power, len(frame)
        self.unit = float(radii[rows[min(len(rows) - 1, 2 * self.dim + 1)]]) or 1.0
        self.frame, self.radii = frame / self.unit, radii[rows] / self.unit
        self.u = values.offsets[rows] @ self.frame
        self.y, self.errors = values.rises[rows] / values.scale, values.errors[rows] / values.scale
        self.gains = -values.ignorance[rows]
        if power is not None:
            slopes = power.slope(self.y)
            self.y, self.gains = power(self.y), self.gains + np.log(slopes)
            heights = np.abs(self.y + power.depth**power.exponent)
            self.errors = np.hypot(self.errors * slopes, ROUGHNESS * heights)
        near = slice(1, 3 * self.dim + 3)
        sizes, spans = np.abs(self.y[near]) + self.errors[near] + 1e-30, self.radii[near] + 1e-9
        self.slope = float(np.sort(sizes / spans)[-2:][0]) if len(sizes) else 1.0
        self.bend = float(np.median(sizes / spans**2)) if len(sizes) else 1.0
        #: The values to choose from (warps, n), and the logarithms of their slopes.
        self.warps = self.y[None], np.zeros((1, len(rows)))
        self.terms = series_terms(self.u, self.u).reshape(8, -1)

    def weights(self, settings: Array, parts: int) -> Array:
        """(B, 4) -> (B, parts, 8)."""
        sizes = np.exp(settings)
        bends = sizes[:, [BEND] + [CREASE_BEND] * (parts - 1)]
        slope = np.array(2 * self.slope)
        return series_weights(slope, slope, bends, sizes[:, LENGTH, None])

    def variances(self, settings: Array, parts: int) -> Array:
        """(B, 4) -> (B, n)."""
        sizes = np.exp(settings)[..., None]
        bend = sizes[:, BEND] + (parts > 1) * sizes[:, CREASE_BEND]
        return self.errors**2 + sizes[:, NOISE] ** 2 + remainder(self.radii, bend, sizes[:, LENGTH])

    def matrices(self, settings: Array, mixes: Array) -> Array:
        """(B, n, n), given each point's mix of the parts (n, parts)."""
        count, parts = mixes.shape
        series = (self.weights(settings, min(parts, 2)) @ self.terms).reshape(
            len(settings), -1, count, count
        )
        matrices = series[:, 0]
        if parts > 1:
            matrices += series[:, 1] * (mixes[:, 1:] @ mixes[:, 1:].T)
        diagonals = np.einsum("bii->bi", matrices)
        diagonals += JITTER * diagonals + self.variances(settings, parts)
        return matrices

    def scores(self, settings: Array, mixes: Array) -> tuple[Array, Array]:
        """(B,) twice: each score, and the index of its warp and last point in (warps, n)."""
        warps, count = self.warps[0].shape
        # The last rows of this factor are each point's error, given the nearer ones.
        bordered = np.zeros((len(settings), count + warps, count + warps))
        bordered[:, :count, :count] = self.matrices(settings, mixes)
        bordered[:, count:] = np.hstack([self.warps[0], 1e300 * np.eye(warps)])
        factors = np.linalg.cholesky(bordered)
        widths = np.log(factors.diagonal(axis1=1, axis2=2)[:, None, :count])
        gains = self.gains + self.warps[1] - widths - 0.5 * factors[:, count:, :count] ** 2 - 0.92
        gains[..., 0] = -WARP_HURDLE * (np.arange(warps) > 0)
        totals = gains.cumsum(2)
        totals[..., : min(count, mixes.shape[1] * (self.dim + 1) + self.dim + 2) - 1] = -np.inf
        totals = totals.reshape(len(settings), -1)
        return totals.max(1) - NOISE_HURDLE * (settings[:, NOISE] > NO_NOISE), totals.argmax(1)

    def tuned(
        self, grid: Array, free: list[int], pieces: Array | None = None, labels: Array | None = None
    ) -> Fitted:
        """The best of a grid of settings (B, 4), improved along those that are `free`."""
        pieces = np.ones((1, 1)) if pieces is None else pieces
        mixes = np.ones((len(self.y), 1)) if labels is None else pieces[labels]
        scores, counts = self.scores(grid, mixes)
        moves = np.eye(4)[free]
        moves = np.vstack([moves, -moves, *(sign * moves[:2].sum(0) for sign in (1, -1))])
        for step in (1.2, 0.6) if len(free) else ():
            best = scores.argmax()
            tried = grid[best] + step * moves
            tried[:, NOISE] = np.where(grid[best, NOISE] > NO_NOISE, tried[:, NOISE], NO_NOISE)
            more = self.scores(tried, mixes)
            grid = np.vstack([grid[best], tried])
            scores, counts = np.append(scores[best], more[0]), np.append(counts[best], more[1])
        best = scores.argmax()
        return self._fitted(grid[best], float(scores[best]), int(counts[best]), pieces, mixes)

    def _fitted(
        self, settings: Array, score: float, index: int, pieces: Array, mixes: Array
    ) -> Fitted:
        y, count = self.warps[0][index // len(self.y)], index % len(self.y) + 1
        parts, scale = mixes.shape[1], self.values.scale
        errors = self.variances(settings[None], parts)[0]
        weights = self.weights(settings[None], parts)[0]
        model = LocalModel(
            self.frame, self.u[:count], y[:count], errors[:count], weights, mixes[:count],
            pieces, scale, self.values.base,
        )  # fmt: skip
        holds = min(float(np.exp(settings[LENGTH])), *self.radii[count : count + 1], np.inf)
        noise = scale * float(errors[0]) ** 0.5
        return Fitted(model, score, self.rows[:count], holds, noise, settings, self.power)

    def grid(self, bends: list[float], noises: list[float], lengths: int) -> Array:
        """Settings (B, 4). Bends are shares of the typical one."""
        low, high = np.log([max(self.radii[:4].max(), 0.02), 10 * self.radii[-1] + 1])
        grid = np.zeros((lengths, len(bends), len(noises), 4))
        grid[..., BEND] = np.log(self.bend * np.array(bends))[:, None]
        grid[..., LENGTH] = (low + (high - low) / (lengths - 1) * np.arange(lengths))[:, None, None]
        grid[..., NOISE] = noises
        return grid.reshape(-1, 4)

    def noise_levels(self) -> list[float]:
        """Logarithms of the levels that the nearest values allow."""
        nearest = np.log(np.abs(self.y[1 : self.dim + 4]).mean() + 1e-300)
        return (nearest - np.array([0.5, 2.5, 4.5])).clip(NO_NOISE + 5, None).tolist()

    def with_warps(self) -> "Fitter":
        values, slopes = warped(self.y)
        self.warps = values, np.log(slopes)
        return self

    def smooth(self) -> Fitted:
        return self.tuned(self.grid([1, 0.05, 0.002], [NO_NOISE], 4), [BEND, LENGTH])

    def noisy(self) -> Fitted:
        return self.tuned(
            self.grid([1, 0.03, 0.001], self.noise_levels(), 3), [BEND, LENGTH, NOISE]
        )


def fit_rough(values: Values, frame: Array, most: int, skip: Array | None) -> Fitted:
    """A cone, a bowl or a flat-bottomed bowl, which the values follow only roughly."""
    radii = np.linalg.norm(values.offsets @ frame, axis=1)
    nearest = radii.argsort()[1 : len(frame) + 3]
    rise = np.median(np.abs(values.rises[nearest]) + values.errors[nearest]) / values.scale + 1e-30
    powers = [Power(2.0, share * rise) for share in (0.1, 0.5, 2.0)]
    powers += [Power(exponent, 0.1 * rise) for exponent in (1.0, 0.5)]
    fitters = [Fitter(values, frame, most, power, skip) for power in powers]
    fits = [fitter.tuned(fitter.grid([1, 0.2], [NO_NOISE], 3), []) for fitter in fitters]
    return max(fits, key=lambda fit: fit.score)
