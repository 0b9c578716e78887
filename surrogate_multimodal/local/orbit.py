"""ORBIT (Wild, Regis, Shoemaker): a trust region on a cubic RBF through nearby history.

The RBF sits on a curvature that is carried from step to step, which the published method lacks.
Without it, 2d + 1 points shrink the radius to nothing on the floor of a narrow valley.

Offsets are from the current point, in units of the max-norm trust radius.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..common.types import Array
from .base import LocalSearch, Start, Walk, clip

VALID_WITHIN, LEAST_NEW_PART, LEAST_PIVOT = 10.0, 1e-3, 1e-7
# How much of a far point's rise may be put down to terms beyond the quadratic.
FAR_SLACK = 1e-4
GOOD_RATIO, LARGEST_RADIUS = 0.2, 0.5
_SHIFTS = np.array([1e-3, 0.1, 0.3, 1, 3, 10, 100])[:, None]


@dataclass(frozen=True)
class Orbit(LocalSearch):
    """`max_points` bounds the points in a model; the default is 2d + 1."""

    max_points: int | None = None

    def run(self, start: Start) -> Walk:
        x, value, radius, dim = start.x, start.value, start.radius, len(start.x)
        most = max(self.max_points or 2 * dim + 1, dim + 1)
        curvature = np.zeros((dim, dim))
        mended = set[bytes]()
        while radius > 0.1 * start.accuracy:
            points, values = start.nearby(x, 2 * most + 4)
            offsets, rises = (points - x) / radius, values - value
            chosen, missing = _spanning(offsets)
            if len(missing):
                # An invalid model says nothing about the radius: mend the geometry first.
                for side in _sides(x, radius * missing[0]):
                    tried = yield side
                    if tried < math.inf:
                        break
                # Where points crowd, the new one may not be among the nearest.
                known = side.tobytes() in mended or (points == side).all(axis=1).any()
                mended.add(side.tobytes())
                if tried < value:
                    x, value = side, tried
                elif tried == math.inf or known:
                    radius /= 2
                continue
            curvature = _revised(curvature * radius**2, offsets, rises) / radius**2
            model = _Cubic(offsets, rises, chosen, most, curvature * radius**2)
            step, gain = model.minimum(np.maximum(-x / radius, -1), np.minimum((1 - x) / radius, 1))
            length = np.abs(step).max()
            if gain <= 0 or length < 0.05:
                radius *= 0.25
                continue
            tried = yield (trial := clip(x + radius * step))
            ratio = (value - tried) / gain
            if ratio > 0:
                x, value = trial, tried
            if ratio < GOOD_RATIO:
                radius /= 2
            elif length > 0.5:
                radius = min(2 * radius, LARGEST_RADIUS)
        return True


def _sides(x: Array, step: Array) -> list[Array]:
    """x plus and minus the step; first the one that the box cuts less."""
    return sorted((clip(x + step), clip(x - step)), key=lambda side: -abs((side - x) @ step))


def _spanning(offsets: Array) -> tuple[list[int], Array]:
    """Near points that span the space, and the directions (k, d) that they leave out."""
    chosen: list[int] = []
    rest = offsets / VALID_WITHIN * (np.abs(offsets).max(axis=1, keepdims=True) <= VALID_WITHIN)
    for _ in range(offsets.shape[1]):
        parts = np.sqrt((rest**2).sum(axis=1))
        if not (parts >= LEAST_NEW_PART).any():
            spanned = offsets[chosen] if chosen else np.zeros((1, offsets.shape[1]))
            return chosen, np.linalg.svd(spanned)[2][len(chosen) :]
        chosen.append(int((parts >= LEAST_NEW_PART).argmax()))
        unit = rest[chosen[-1]] / parts[chosen[-1]]
        rest = rest - np.outer(rest @ unit, unit)
    return chosen, offsets[:0]


def _revised(curvature: Array, offsets: Array, rises: Array) -> Array:
    """The least change of the curvature that explains the rises, trusting far points less."""
    count, dim = offsets.shape
    products = offsets @ offsets.T
    squares = products.diagonal()
    system = np.zeros((count + dim, count + dim))
    system[:count, count:], system[count:, :count] = offsets, offsets.T
    system[:count, :count] = 0.25 * products**2 + np.diag(
        FAR_SLACK * squares**3 / max(np.median(squares), 1) + 1e-10
    )
    misses = np.append(rises - 0.5 * ((offsets @ curvature) * offsets).sum(axis=1), np.zeros(dim))
    return curvature + 0.5 * (offsets.T * np.linalg.solve(system, misses)[:count]) @ offsets


class _Cubic:
    """The interpolant sum of w |s - p|^3 plus a linear tail, on top of a given curvature."""

    def __init__(
        self, offsets: Array, rises: Array, chosen: list[int], most: int, curvature: Array
    ) -> None:
        tail = offsets.shape[1] + 1
        points = np.vstack([np.zeros(tail - 1), offsets])
        system = np.zeros((tail + len(points),) * 2)
        system[tail:, 0], system[tail:, 1:tail] = 1.0, points
        system += system.T
        system[tail:, tail:] = cdist(points, points) ** 3
        used = [*range(tail + 1), *(tail + 1 + row for row in chosen)]
        # The Schur complement of the spanning points is Z' Phi Z. Its pivots admit further ones.
        solved = np.linalg.solve(system[used][:, used], system[used])
        rest = system - system[used].T @ solved
        least = LEAST_PIVOT * (1 + (solved[tail:] ** 2).sum(axis=0))
        least[used] = np.inf
        for row in range(tail, len(system)):
            if len(used) < tail + most and rest[row, row] > least[row]:
                rest -= rest[row, :, None] * (rest[row] / rest[row, row])
                used.append(row)
        self.scale = float(np.abs(rises[chosen]).max()) or 1.0
        self.curvature = curvature / self.scale
        rises = rises - 0.5 * ((offsets @ curvature) * offsets).sum(axis=1)
        targets = np.concatenate([np.zeros(tail + 1), rises / self.scale])
        solution = np.linalg.solve(system[used][:, used], targets[used])
        self.points = points[np.array(used[tail:]) - tail]
        self.weights, self.slope = solution[tail:], solution[1:tail]

    def _values(self, steps: Array) -> Array:
        smooth = ((self.slope + 0.5 * steps @ self.curvature) * steps).sum(axis=1)
        return cdist(steps, self.points) ** 3 @ self.weights + smooth

    def minimum(self, low: Array, high: Array) -> tuple[Array, float]:
        """The best step inside the limits, by projected Newton, and the fall that it promises."""
        step = np.zeros(len(low))
        value = first = self._values(step[None])[0]
        for _ in range(6):
            offsets = step - self.points
            lengths = np.sqrt((offsets * offsets).sum(axis=1)) + 1e-12
            gradient = 3 * (self.weights * lengths) @ offsets + self.slope + self.curvature @ step
            free = np.where(gradient > 0, step > low, step < high)
            hessian = 3 * (offsets.T * (self.weights / lengths)) @ offsets + self.curvature
            bends, axes = np.linalg.eigh(hessian * free * free[:, None])
            gradient *= free
            bends += 3 * self.weights @ lengths
            shifts = max(-bends[0], 0) + _SHIFTS * (math.sqrt(gradient @ gradient) + 1e-9)
            tried = step - (gradient @ axes / (bends + shifts)) @ axes.T
            tried = np.minimum(np.maximum(tried, low), high)
            values = self._values(tried)
            best = values.argmin()
            fall = value - values[best]
            if fall > 0:
                step, value = tried[best], values[best]
            if fall <= 0.01 * (first - value):
                break
        return step, (first - value) * self.scale
