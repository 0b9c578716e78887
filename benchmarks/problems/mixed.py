"""Generated problems with integers, stock sizes and categories. Enumeration gives their optima."""

import itertools
from functools import cached_property

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import minimize

from surrogate_multimodal import Choice, Integer

STOCK = [10, 15, 22, 33, 47, 68, 100]
# name: (continuous inputs, ordered inputs, categories)
SHAPES = {
    "integer, category": (2, [Integer(1, 8)], 3),
    "stock, integer": (2, [Choice(STOCK), Integer(0, 5)], 1),
    "wide integer": (1, [Integer(0, 100)], 2),
    "category": (2, [], 4),
    "all discrete": (0, [Integer(0, 11), Integer(1, 9), Choice(STOCK)], 2),
}
WELLS = 3
GRID = 41


class Mixed:
    """Slanted wells in a shallow bowl. Each category moves and deepens them in its own way.

    A point is an array: continuous inputs in [0, 1], ordered ones, then a category's index.
    """

    def __init__(self, shape: str, seed: int) -> None:
        self.continuous, self._ordered, self._kinds = SHAPES[shape]
        variables = [(0, 1)] * self.continuous + self._ordered
        size, rng = len(variables), np.random.default_rng(seed)
        variables += [Choice([*"abcd"[: self._kinds]])] * (self._kinds > 1)
        self.bounds = {f"x{i}": variable for i, variable in enumerate(variables)}
        self.dim = len(variables)
        self._levels = [
            np.array(v.values) if isinstance(v, Choice) else np.arange(v.low, v.high + 1)
            for v in self._ordered
        ]
        shifts = rng.normal(0, 0.05, (self._kinds, WELLS, size))
        self._centres = rng.uniform(0.1, 0.9, (WELLS, size)) + shifts
        self._depths = rng.uniform(1, 2, WELLS) * rng.uniform(0.7, 1.3, (self._kinds, WELLS))
        turns = np.linalg.qr(rng.normal(size=(WELLS, size, size)))[0]
        self._axes = turns / (rng.uniform(0.07, 0.14, (WELLS, size, 1)) * size**0.5)
        self._offsets = rng.normal(0, 0.3, self._kinds)

    def _value(self, u: np.ndarray, kind: int) -> np.ndarray:
        steps = np.einsum("wij,...wj->...wi", self._axes, u[..., None, :] - self._centres[kind])
        wells = np.exp(-0.5 * (steps**2).sum(axis=-1)) @ self._depths[kind]
        return self._offsets[kind] + 0.5 * ((u - 0.5) ** 2).sum(axis=-1) - wells

    def _places(self, indices: tuple[int, ...]) -> list[float]:
        return [i / (len(levels) - 1) for i, levels in zip(indices, self._levels, strict=True)]

    def __call__(self, x: np.ndarray) -> float:
        pairs = zip(self._levels, x[self.continuous :], strict=False)
        indices = tuple(levels.tolist().index(value) for levels, value in pairs)
        u = np.append(x[: self.continuous], self._places(indices))
        return float(self._value(u, int(x[-1]) if self._kinds > 1 else 0))

    def _descend(self, start: np.ndarray, indices: tuple, kind: int) -> tuple[float, np.ndarray]:
        """In short steps, so that it keeps to its basin."""

        def value(x: np.ndarray) -> float:
            return float(self._value(np.append(x, self._places(indices)), kind))

        while self.continuous:
            box = np.clip(np.add.outer(start, [-0.04, 0.04]), 0, 1)
            last, start = start, minimize(value, start, bounds=box, tol=1e-12).x
            if np.abs(start - last).max() < 0.039:
                break
        return value(start), start

    def _continuous_minima(self, indices: tuple, kind: int) -> list[tuple[float, np.ndarray]]:
        grid = np.array([*itertools.product(np.linspace(0, 1, GRID), repeat=self.continuous)])
        u = np.hstack([grid, np.tile(self._places(indices), (len(grid), 1))])
        values = self._value(u, kind).reshape([GRID] * self.continuous or 1)
        ends: list[tuple[float, np.ndarray]] = []
        for start in grid[(values == minimum_filter(values, 3)).ravel()]:
            end = self._descend(start, indices, kind)
            ends += [end] * all(np.linalg.norm(end[1] - other) > 1e-3 for _, other in ends)
        return ends

    @cached_property
    def optima(self) -> np.ndarray:
        """Best first: no neighbouring level is better, once the other inputs have descended."""
        every, found = set(itertools.product(*(range(len(v)) for v in self._levels))), []
        for kind, indices in itertools.product(range(self._kinds), sorted(every)):
            steps = np.vstack([sign * np.eye(len(indices), dtype=int) for sign in (1, -1)])
            beside = every & {tuple(indices + step) for step in steps}
            for value, x in self._continuous_minima(indices, kind):
                if all(self._descend(x, other, kind)[0] >= value for other in beside):
                    levels = [v[i] for v, i in zip(self._levels, indices, strict=True)]
                    found.append([value, *x, *levels, *[kind] * (self._kinds > 1)])
        return np.array(sorted(found))[:, 1:]

    def apart(self, points: np.ndarray) -> np.ndarray:
        """(m, optima): shares of the diagonal; infinite where a discrete input differs."""
        offsets = np.reshape(points, (-1, 1, self.dim)) - self.optima
        distances = np.linalg.norm(offsets[..., : self.continuous], axis=2) / self.dim**0.5
        return np.where(offsets[..., self.continuous :].any(axis=2), np.inf, distances)
