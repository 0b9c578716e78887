"""BFGS inside the box, on the function's own gradients or else on finite differences."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common.types import Array
from .base import LocalSearch, Start, Walk, clip

# In accuracies: a step that may mean convergence, and one that is not worth an evaluation.
SHORT, SHORTEST = 0.1, 1e-4
# So many in a row, each shorter than the last. The first may only have reached a valley's floor.
SHORT_STEPS = 3
# A step is lengthened by GROWTH while it gains this share of what the slope alone would give.
NEARLY_LINEAR, GROWTH = 0.85, 4.0
# A step longer than this is not lengthened, lest it leave the basin.
TIMID = 0.005


@dataclass(frozen=True)
class Bfgs(LocalSearch):
    """Every test is on lengths or ratios, so the scale of the values does not matter."""

    uses_gradients: ClassVar[bool] = True

    def run(self, start: Start) -> Walk:
        x, value, radius = start.x, start.value, start.radius
        slopes = _Slopes(start)
        gradient = yield from slopes.at(x, value)
        curvature: Array | None = None
        short_steps, stride = 0, math.inf
        while np.isfinite(gradient).all():
            step = _step(x, gradient, curvature, radius)
            if np.linalg.norm(step) < SHORT * start.accuracy and slopes.biased(x):
                gradient = yield from slopes.centred(x, value, gradient)
                short_steps = 0
                continue
            moved = yield from _line_search(x, value, gradient, step, SHORTEST * start.accuracy)
            if moved is None:
                if slopes.biased(x):
                    gradient = yield from slopes.centred(x, value, gradient)
                elif curvature is None or np.linalg.norm(step) < SHORT * start.accuracy:
                    return True
                else:
                    # The curvature may be stale: let steepest descent decide.
                    curvature, radius = None, start.accuracy
                continue
            step, x, value = moved[0] - x, *moved
            longest, stride = min(stride, SHORT * start.accuracy), float(np.linalg.norm(step))
            short_steps = short_steps + 1 if stride < longest else 0
            if short_steps >= SHORT_STEPS and not slopes.biased(x):
                return True
            before, gradient = gradient, (yield from slopes.at(x, value))
            curvature = _updated(curvature, step, gradient - before)
            radius = min(max(radius / 2, 2 * stride), 0.25)
        return False


class _Slopes:
    """Forward differences, less their bias where that has been measured.

    The bias is half the width times the curvature. In a narrow valley it exceeds the floor's slope.
    """

    def __init__(self, start: Start) -> None:
        self.start = start
        # Far above rounding, so that values with only a few varying digits still have a slope.
        self.width = min(max(0.03 * start.accuracy, 1e-9), 1e-4)
        self.bends, self.offsets = np.zeros((2, len(start.x)))
        self.measured_at: Array | None = None

    def at(self, x: Array, value: float) -> Generator[Array, float, Array]:
        self.offsets[:] = 0
        if (given := self.start.gradient(x)) is not None:
            return given
        gradient = np.full(len(x), math.nan)
        for i in range(len(x)):
            for offset in (self.width, -self.width):
                if (slope := (yield from self._slope(x, value, i, offset))) is not None:
                    gradient[i], self.offsets[i] = slope, offset
                    break
        return gradient

    def biased(self, x: Array) -> bool:
        if not (self.offsets > 0).any():
            return False
        last = self.measured_at
        return last is None or bool(np.linalg.norm(x - last) > self.start.accuracy)

    def centred(self, x: Array, value: float, gradient: Array) -> Generator[Array, float, Array]:
        """The last gradient, averaged with backward differences."""
        self.measured_at, gradient = x, gradient.copy()
        for i in np.flatnonzero(self.offsets > 0).tolist():
            if (slope := (yield from self._slope(x, value, i, -self.width))) is not None:
                self.bends[i] += (gradient[i] - slope) / self.width
                gradient[i] = 0.5 * (gradient[i] + slope)
        return gradient

    def _slope(
        self, x: Array, value: float, i: int, offset: float
    ) -> Generator[Array, float, float | None]:
        probe = x.copy()
        probe[i] += offset
        if 0 <= probe[i] <= 1 and (probed := (yield probe)) < math.inf:
            return float((probed - value) / offset - 0.5 * offset * self.bends[i])
        return None


def _step(x: Array, gradient: Array, curvature: Array | None, radius: float) -> Array:
    free, step = np.where(gradient > 0, x > 0, x < 1), np.zeros(len(x))
    if not gradient[free].any():
        return step
    if curvature is None:
        step[free] = -radius * gradient[free] / np.linalg.norm(gradient[free])
        return step
    step[free] = -np.linalg.lstsq(curvature[np.ix_(free, free)], gradient[free])[0]
    return step * min(1.0, 2 * radius / max(float(np.linalg.norm(step)), 1e-300))


def _line_search(
    x: Array, value: float, gradient: Array, step: Array, shortest: float
) -> Generator[Array, float, tuple[Array, float] | None]:
    """Backtrack by parabolas until the value falls enough, or go on if the step was timid."""
    while np.linalg.norm((trial := clip(x + step)) - x) > shortest:
        slope = min(gradient @ (trial - x), 0.0)
        tried = yield trial
        if tried < value + 1e-4 * slope:
            while tried < value + NEARLY_LINEAR * slope and np.linalg.norm(step) < TIMID:
                step, slope = GROWTH * step, GROWTH * slope
                if not (further := (yield (beyond := clip(x + step)))) < tried:
                    break
                trial, tried = beyond, further
            return trial, tried
        bend = tried - value - slope
        step = step * (min(max(-0.5 * slope / bend, 0.1), 0.5) if bend > 0 else 0.1)
    return None


def _updated(curvature: Array | None, step: Array, change: Array) -> Array | None:
    observed = step @ change
    if not observed > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
        return None if curvature is None else curvature / 2
    if curvature is None:
        curvature = observed / (step @ step) * np.eye(len(step))
    bent = curvature @ step
    return curvature + np.outer(change, change) / observed - np.outer(bent, bent) / (step @ bent)
