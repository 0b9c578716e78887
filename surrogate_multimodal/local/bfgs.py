"""BFGS inside the box, on the function's own gradients or else on finite differences."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common.types import Array
from .base import LocalSearch, Start, Walk, clip


@dataclass(frozen=True)
class Bfgs(LocalSearch):
    """Every test is on lengths or ratios, so the scale of the values does not matter."""

    uses_gradients: ClassVar[bool] = True

    def run(self, start: Start) -> Walk:
        x, value, radius = start.x, start.value, start.radius
        # Far above rounding, so that values with only a few varying digits still have a slope.
        width = min(max(0.03 * start.accuracy, 1e-9), 1e-4)
        gradient = yield from _gradient(start, x, value, width)
        curvature: Array | None = None
        stride = math.inf
        while np.isfinite(gradient).all():
            free = np.where(gradient > 0, x > 0, x < 1)
            if not gradient[free].any():
                return True
            step = np.zeros(len(x))
            if curvature is None:
                step[free] = -radius * gradient[free] / np.linalg.norm(gradient[free])
            else:
                step[free] = -np.linalg.lstsq(curvature[np.ix_(free, free)], gradient[free])[0]
                step *= min(1.0, 2 * radius / max(float(np.linalg.norm(step)), 1e-300))
                if np.linalg.norm(step) < 0.1 * start.accuracy and stride < 5 * start.accuracy:
                    return True
            moved = yield from _line_search(x, value, gradient, step, 0.03 * start.accuracy)
            if moved is None:
                if curvature is None:
                    return True
                # A short step may only mean stale curvature: let steepest descent decide.
                curvature, radius = None, start.accuracy
                continue
            step, x, value = moved[0] - x, *moved
            before, gradient = gradient, (yield from _gradient(start, x, value, width))
            curvature = _updated(curvature, step, gradient - before)
            stride = float(np.linalg.norm(step))
            radius = min(max(radius / 2, 2 * stride), 0.25)
        return False


def _gradient(start: Start, x: Array, value: float, width: float) -> Generator[Array, float, Array]:
    if (given := start.gradient(x)) is not None:
        return given
    gradient = np.full(len(x), math.nan)
    for i in range(len(x)):
        for offset in (width, -width):
            probe = x.copy()
            probe[i] += offset
            if 0 <= probe[i] <= 1 and (probed := (yield probe)) < math.inf:
                gradient[i] = (probed - value) / offset
                break
    return gradient


def _line_search(
    x: Array, value: float, gradient: Array, step: Array, shortest: float
) -> Generator[Array, float, tuple[Array, float] | None]:
    """Backtrack by parabolas until the value falls enough."""
    while np.linalg.norm((trial := clip(x + step)) - x) > shortest:
        slope = min(gradient @ (trial - x), 0.0)
        tried = yield trial
        if tried < value + 1e-4 * slope:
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
