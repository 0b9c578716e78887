"""The geometry of the unit cube. Methods take every distance, step and sample from here."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from ..common.types import Array


class Cube:
    """periodic, discrete: masks (dim,). Along a periodic input, 1 is the same place as 0."""

    def __init__(self, dim: int) -> None:
        self.dim, self.diagonal = dim, math.sqrt(dim)
        self.periodic = np.zeros(dim, bool)
        self.discrete = np.zeros(dim, bool)
        #: (k,): which of the known constraints are equalities.
        self.equalities = np.zeros(0, bool)

    def offsets(self, points: Array, x: Array) -> Array:
        """(..., dim): the shortest steps from `x` to the points."""
        return points - x

    def distances(self, a: Array, b: Array) -> Array:
        """(m, dim) and (n, dim) -> (m, n)."""
        return cdist(a, b)

    def room(self, x: Array) -> tuple[Array, Array]:
        """The least and the greatest step (dim,) from `x`. A discrete input has no room."""
        low, high = np.where(self.periodic, -0.5, -x), np.where(self.periodic, 0.5, 1 - x)
        return low * ~self.discrete, high * ~self.discrete

    def known(self, x: Array) -> tuple[Array, Array]:
        """The known constraints (k,) at `x`, feasible if <= 0, and their gradients (k, dim)."""
        return np.zeros(0), np.zeros((0, self.dim))

    def place(self, points: Array) -> Array:
        """(..., dim): the nearest points that may be evaluated."""
        return np.minimum(np.maximum(points, 0.0), 1.0)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """(count, dim): uniform among the points that may be evaluated."""
        return rng.random((count, self.dim))
