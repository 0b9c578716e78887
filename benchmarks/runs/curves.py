"""Judges the curves of `Result.fronts` on the true function.

A curve is false if one of its points breaks a limit, or if a descent from one gains 1% of the
front's extent in both objectives. Where the local Pareto sets are known, it is also false if it
joins two of them, or if most of it lies on an earlier curve.

A true set is covered where it lies within 1% of the diagonal of a true curve, whose evaluated
points are joined by straight lines. `at` holds if the true values at its design are within
`fun_error` of `fun`, and, where the sets are known, a point of one is within `x_error` of `x`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..problems.trade_off import FALSE_GAIN, TradeOff, distances_to_curve

NEAR = 0.01  # a share of the diagonal
TRIALS = 5  # of `at`, on each curve


class CurveJudge:
    def __init__(self, problem: TradeOff) -> None:
        self.problem, self.to_cube = problem, problem.design.to_cube
        self.near = NEAR * problem.dim**0.5
        self.sets = self.to_cube(problem.sets(np.linspace(0, 1, 101))) if problem.sets else None
        self._sound: dict[bytes, bool] = {}

    def true_curves(self, fronts: Sequence[Any]) -> list:
        kept: list = []
        for front in fronts:
            if all(map(self._is_sound, front.x)) and not self._joins_or_repeats(front, kept):
                kept.append(front)
        return kept

    def coverage(self, fronts: Sequence[Any]) -> np.ndarray:
        """For each wanted set, the share of it that the curves cover."""
        return (
            self._near_any(self.sets.reshape(-1, self.problem.dim), fronts)
            .reshape(len(self.sets), -1)
            .mean(axis=1)
        )

    def sets_near(self, x: np.ndarray) -> np.ndarray:
        """For each wanted set, whether each of the points (n, d) is near it."""
        points = self.to_cube(x)
        return np.array([distances_to_curve(points, each) <= self.near for each in self.sets])

    def trials(self, front: Any, rng: np.random.Generator) -> list[bool]:
        """Whether `at` holds, at random levels of the first objective along the curve."""
        if len(front.x) < 2:
            return []
        levels = rng.uniform(front.fun[:, 0].min(), front.fun[:, 0].max(), TRIALS)
        return [self._holds(front.at(first=float(level))) for level in levels]

    def _holds(self, point: Any) -> bool:
        problem = self.problem
        rounding = 1e-9 * np.ptp(problem.front, axis=0)
        if np.any(np.abs(problem.objectives(point.x) - point.fun) > point.fun_error + rounding):
            return False
        if problem.sets is None:
            return True
        dense = problem.sets(np.linspace(0, 1, 5001))
        spacing = np.abs(np.diff(dense, axis=1)).max(axis=(0, 1))
        return bool(np.all(np.abs(dense - point.x) <= point.x_error + spacing, axis=-1).any())

    def _is_sound(self, x: np.ndarray) -> bool:
        if (key := x.tobytes()) not in self._sound:
            self._sound[key] = self.problem.is_feasible(x) and self.problem.gain(x) <= FALSE_GAIN
        return self._sound[key]

    def _joins_or_repeats(self, front: Any, earlier: Sequence[Any]) -> bool:
        if self.sets is None:
            return False
        joins = self.sets_near(front.x).any(axis=1).sum() > 1
        return bool(joins or self._near_any(self.to_cube(front.x), earlier).mean() > 0.5)

    def _near_any(self, points: np.ndarray, fronts: Sequence[Any]) -> np.ndarray:
        near = np.zeros(len(points), bool)
        for front in fronts:
            near |= distances_to_curve(points, self.to_cube(front.x)) <= self.near
        return near
