"""The geometry of the unit cube. Methods take every distance, step and sample from here."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..common.types import Array
from .box import Box
from .levels import Levels
from .region import Region
from .sampling import Sampler

MOST_LISTED = 100_000  # a purely discrete cube is enumerated up to this many points


class Cube(Box):
    """The points that may be evaluated: a `Box`, within the `region` of its known constraints."""

    def __init__(
        self,
        dim: int,
        periodic: Array | None = None,
        levels: Mapping[int, Levels] | None = None,
        region: Region | None = None,
    ) -> None:
        super().__init__(dim, periodic, levels)
        self.region = region
        #: Whether it is a box of real numbers and nothing more.
        self.plain = self.euclidean and not self.levels and region is None
        #: (k,): which of the constraints that `known` gives are equalities.
        self.equalities = region.equal[region.smooth] if region else np.zeros(0, bool)
        #: (dim,): equal for continuous inputs that have the same range and kind.
        self.kinds = np.arange(dim)
        #: (dim,): where the user's 0 lies, for a positive input on a linear scale; else -inf.
        self.zeros = np.full(dim, -np.inf)
        self._sampler = Sampler(region, self.all_points) if region else None

    @cached_property
    def all_points(self) -> Array | None:
        """(count, dim), if they are few enough to list."""
        counts = [self.levels[column].count for column in sorted(self.levels)]
        if len(counts) < self.dim or math.prod(counts) > MOST_LISTED:
            return None
        indices = np.indices(counts).reshape(self.dim, -1)
        points = np.column_stack([self.levels[i].at(index) for i, index in enumerate(indices)])
        return points[self.allows(points)]

    @cached_property
    def relaxed(self) -> "Cube":
        """With the `wide` inputs continuous, and no known constraints."""
        levels = {column: kept for column, kept in self.levels.items() if not self.wide[column]}
        return Cube(self.dim, self.periodic, levels)

    @property
    def count(self) -> float:
        """How many points there are; infinite if they are too many to list."""
        return math.inf if self.all_points is None else len(self.all_points)

    def known(self, x: Array) -> tuple[Array, Array]:
        """The known constraints (..., k) at `x`, feasible if <= 0, and gradients (..., k, dim).

        They are scaled to be about distances. Discrete inputs are held: their columns are 0,
        and a constraint on them alone is left out.
        """
        if self.region is None:
            return np.zeros((*x.shape[:-1], 0)), np.zeros((*x.shape[:-1], 0, self.dim))
        values, slopes = self.region.linearise(self.snap(x).reshape(-1, self.dim))
        rows, shape = self.region.smooth, (*x.shape[:-1], len(self.equalities))
        return values[:, rows].reshape(shape), slopes[:, rows].reshape(*shape, self.dim)

    def allows(self, points: Array) -> Array:
        """(...,): whether the known constraints hold, at points that are in the box."""
        if self.region is None:
            return np.ones(points.shape[:-1], bool)
        return self.region.allows(points.reshape(-1, self.dim)).reshape(points.shape[:-1])

    def project(self, points: Array) -> tuple[Array, Array]:
        """(m, dim): as `place`, with the discrete inputs held; and (m,) where that worked."""
        points = self.snap(points)
        if self._sampler is None:
            return points, np.ones(len(points), bool)
        return self._sampler.project(points)

    def place(self, points: Array) -> Array:
        """(..., dim): the nearest points that may be evaluated. One that may be is not moved.

        Under curved constraints, or where a discrete input must change, they are only near.
        """
        points = self.snap(points)
        if self._sampler is None:
            return points
        return self._sampler.place(points.reshape(-1, self.dim)).reshape(points.shape)

    def neighbours(self, x: Array, categories: bool = False) -> Array:
        """(m, dim): the `adjacent` points for which the continuous inputs can be made feasible."""
        points, possible = self.project(self.adjacent(x, categories))
        return points[possible]

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """(count, dim): uniform among the points that may be evaluated."""
        if self._sampler is None:
            return self.from_uniform(rng.random((count, self.dim)))
        return self._sampler.sample(count, rng)

    def near(self, points: Array, moves: Array, rng: np.random.Generator) -> Array:
        """(m, dim): points that may be evaluated, about `moves` from others that may.

        Unlike `place`, it takes no Python loop over the points.
        """
        if self.region is None:
            return self.jitter(points, moves, rng)
        ends, rows = points.copy(), np.arange(len(points))
        for share in (1.0, 0.4, 0.15, 0.05):
            tried = self.jitter(points[rows], share * moves[rows], rng)
            tried, arrived = self.region.project(tried, quick=True)
            ends[rows[arrived]], rows = tried[arrived], rows[~arrived]
        return ends

    def key(self, x: Array) -> bytes:
        """Equal for points that are the same but for the rounding of a wrap or a projection."""
        return (self.snap(np.round(x, 10 if self.region else 14)) + 0.0).tobytes()
