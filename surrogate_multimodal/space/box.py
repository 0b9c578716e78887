"""The unit cube before any constraint: its periodic and discrete inputs, and its distances."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import cdist

from ..common.types import Array
from .levels import MANY_LEVELS, Levels


class Box:
    """periodic, discrete, ordered, category: masks (dim,). levels: by column, the discrete ones.

    Along a periodic input, 1 is the same place as 0. Any two categories are 1 apart.
    """

    def __init__(
        self, dim: int, periodic: Array | None = None, levels: Mapping[int, Levels] | None = None
    ) -> None:
        self.dim, self.diagonal, self.levels = dim, math.sqrt(dim), dict(levels or {})
        self.periodic = np.zeros(dim, bool) if periodic is None else np.asarray(periodic, bool)
        self.discrete = np.isin(np.arange(dim), list(self.levels))
        self.ordered = np.isin(np.arange(dim), [i for i, v in self.levels.items() if v.ordered])
        self.category = self.discrete & ~self.ordered
        #: The ordered inputs with so many levels that a search first takes them for continuous.
        self.wide = self.ordered.copy()
        self.wide[[i for i, v in self.levels.items() if v.count <= MANY_LEVELS]] = False
        #: Whether distances are the usual ones.
        self.euclidean = not (self.periodic | self.category).any()

    def offsets(self, points: Array, x: Array) -> Array:
        """(..., dim): the shortest steps from `x` to the points; ±1 to another category."""
        steps = points - x
        if self.euclidean:
            return steps
        return np.where(self.category, np.sign(steps), steps - self.periodic * np.rint(steps))

    def distances(self, a: Array, b: Array) -> Array:
        """(m, dim) and (n, dim) -> (m, n)."""
        if self.euclidean:
            return cdist(a, b)
        usual = ~(self.periodic | self.category)
        squares = cdist(a[:, usual], b[:, usual], "sqeuclidean")
        for column in np.flatnonzero(~usual):
            gaps = a[:, column, None] - b[:, column]
            squares += (gaps - np.rint(gaps)) ** 2 if self.periodic[column] else gaps != 0
        return np.sqrt(squares)

    def embed(self, points: Array) -> Array:
        """(..., dim) -> (..., more): for k-d trees, which know the usual distance only.

        Short distances are kept. Long ones around a circle shrink to the chord.
        """
        if self.euclidean:
            return points
        angles = 2 * np.pi * points[..., self.periodic]
        parts = [points[..., ~(self.periodic | self.category)]]
        parts += [np.cos(angles) / (2 * np.pi), np.sin(angles) / (2 * np.pi)]
        for column in np.flatnonzero(self.category).tolist():
            levels = self.levels[column]
            parts.append((levels.index(points[..., [column]]) == range(levels.count)) / 2**0.5)
        return np.concatenate(parts, axis=-1)

    def alike(self, points: Array, x: Array) -> Array:
        """(...,): the points whose discrete inputs are all as in `x`."""
        if not self.levels:
            return np.ones(np.broadcast(points, x).shape[:-1], bool)
        return np.asarray((points[..., self.discrete] == x[..., self.discrete]).all(axis=-1))

    def room(self, x: Array) -> tuple[Array, Array]:
        """The least and the greatest step (dim,) from `x`. A discrete input has no room."""
        low, high = np.where(self.periodic, -0.5, -x), np.where(self.periodic, 0.5, 1 - x)
        return low * ~self.discrete, high * ~self.discrete

    def snap(self, points: Array) -> Array:
        """(..., dim): wrapped, clipped and moved to the nearest levels. Constraints may break."""
        if not self.euclidean:
            # Twice, since a tiny negative number wraps to exactly 1.
            points = np.where(self.periodic, points % 1.0 % 1.0, points)
        points = np.minimum(np.maximum(points, 0.0), 1.0)
        for column, levels in self.levels.items():
            points[..., column] = levels.at(levels.index(points[..., column]))
        return points

    def from_uniform(self, uniform: Array) -> Array:
        """(..., dim): a design in [0, 1), with each level given an equal share of its column."""
        points = uniform.copy() if self.levels else uniform
        for column, levels in self.levels.items():
            points[..., column] = levels.draw(uniform[..., column])
        return points

    def level_steps(self, points: Array, categories: bool = False) -> tuple[Array, Array]:
        """The points (m, dim) with one ordered input a level up or down, or one category changed.

        With them, for each the row that it comes from.
        """
        moved, rows = [points[:0]], [np.empty(0, int)]
        for column, levels in self.levels.items():
            own = levels.index(points[:, column])
            for step in (-1, 1) if levels.ordered else range(1, levels.count * categories):
                index = own + step if levels.ordered else (own + step) % levels.count
                rows.append(np.flatnonzero((index >= 0) & (index < levels.count)))
                moved.append(points[rows[-1]])
                moved[-1][:, column] = levels.at(index[rows[-1]])
        return np.vstack(moved), np.concatenate(rows)

    def adjacent(self, x: Array, categories: bool = False) -> Array:
        """(m, dim): the `level_steps` of one point."""
        return self.level_steps(x[None], categories)[0]

    def shifted(self, x: Array, counts: Array) -> Array:
        """(dim,): `x` with its discrete inputs moved by so many levels, or as far as they go."""
        moved = x.copy()
        for column, levels in self.levels.items():
            moved[column] = levels.at(levels.index(x[column]) + counts[column])
        return moved

    def jitter(self, points: Array, moves: Array, rng: np.random.Generator) -> Array:
        """points + moves, snapped. A discrete input changes with a chance that suits its move."""
        moved = points + moves
        for column, levels in self.levels.items():
            own, move = levels.index(points[..., column]), moves[..., column]
            chance = rng.random(move.shape)
            if levels.ordered:
                index = own + np.floor(move * levels.count + chance).astype(int)
            else:
                other = rng.integers(levels.count, size=move.shape)
                index = np.where(chance < 3 * np.abs(move), other, own)
            moved[..., column] = levels.at(index)
        return self.snap(moved)
