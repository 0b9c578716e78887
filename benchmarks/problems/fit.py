"""A fit: residuals in units of their errors, whose sum of squares is to be least."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from .landscape import Landscape

# How far a descent moves each parameter in one step, in the unit cube.
RADIUS = 0.01
MOST_STEPS = 400
# A descent ends when a step gains less than this share of `close`.
STALLED = 1e-3
# The finite difference, in the unit cube. It is large enough for an integrator's error.
STEP = 1e-6


@dataclass(eq=False)
class Fit(Landscape):
    residuals: Callable[[np.ndarray], np.ndarray]

    @property
    def budget(self) -> int:
        return 100 * self.dim

    def on_cube(self, u: np.ndarray) -> np.ndarray:
        return self.residuals(self.from_cube(u))

    def value(self, u: np.ndarray, slack: float = 0.0) -> float:
        return float(np.sum(self.on_cube(u) ** 2))

    def descend(self, u: np.ndarray) -> np.ndarray:
        rng, stalls, value = np.random.default_rng(0), 0, self.value(u)
        for _ in range(MOST_STEPS):
            box = np.clip([u - RADIUS, u + RADIUS], 0, 1)
            # A step that gains nothing is tried again from aside, which leaves a saddle.
            start = np.clip(u + stalls * rng.normal(0, RADIUS / 3, self.dim), *box)
            end = self.solve(start, box, iterations=25)
            reached = self.value(end)
            stalls = 0 if reached < value - STALLED * self.close else stalls + 1
            if not stalls:
                u, value = end, reached
            if stalls == 2:
                break
        return u

    def solve(
        self, u: np.ndarray, box: np.ndarray | None = None, iterations: int = 100
    ) -> np.ndarray:
        # SciPy's differences and first trust region are relative to the point, hence the shift.
        low, high = (0, 1) if box is None else box
        shifted = least_squares(
            lambda w: self.on_cube(w - 1),
            u.clip(low, high) + 1,
            bounds=(low + 1, high + 1),
            diff_step=STEP,
            ftol=1e-7,
            max_nfev=iterations,
        )
        return shifted.x - 1
