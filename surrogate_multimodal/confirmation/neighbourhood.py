"""The evaluated points about one, as offsets in the continuous inputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.types import Array
from ..kriging.warps import Taming
from ..record.evaluations import Evaluations
from .fitting import Values
from .local_model import Derivatives
from .precision import Rounding, penalised
from .subproblem import Expansion

# A gradient enters as values at this share of the way to the centre, in each input.
GRADIENT_STEP = 1e-3
# Gradients are taken from so many of the nearest points that they add at most this many values.
GRADIENT_VALUES = 80
# A point ties with the centre if the curvature between them is this share of the box's typical one.
TIE = 1e-10


@dataclass(frozen=True, eq=False)
class Readings:
    """The data as confirmation reads them. barred: (n,), failed or given a penalty.

    suspects: (d,), inputs that the function may ignore. ignored: (d,), those that are left out.
    """

    data: Evaluations
    barred: Array
    roundings: list[Rounding]
    suspects: Array | None = None
    ignored: Array | None = None

    @classmethod
    def of(cls, data: Evaluations) -> "Readings":
        barred = ~data.succeeded | penalised(data.y)
        return cls(data, barred, [Rounding.of(values[~barred]) for values in (data.y, *data.g.T)])


def model_size(dim: int) -> int:
    """Points for a smooth model: a full quadratic in few inputs, and a few for each in many."""
    return min(10 + 5 * dim + dim**2 // 2, max(130, 2 * dim + 10))


class Neighbourhood:
    """rows: (n,), the nearest with a value, `row` first. offsets: (n, d).

    Given a `radius` in the frame, the latest points within it take the place of nearer ones.
    """

    def __init__(
        self, readings: Readings, row: int, frame: Array | None, radius: float = 0.0
    ) -> None:
        self.readings, self.data, self.row = readings, readings.data, row
        cube, count = self.data.cube, len(readings.barred)
        ignored = np.zeros(cube.dim, bool) if readings.ignored is None else readings.ignored
        self.free, self.x = np.flatnonzero(~cube.discrete & ~ignored), self.data.x[row]
        self.dim = dim = len(self.free)
        self.frame = np.eye(dim) if frame is None else frame
        self.low, self.high = (side[self.free] for side in cube.room(self.x))
        self.all_offsets = offsets = cube.offsets(self.data.x[:count], self.x)[:, self.free]
        self.distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        self.distances[~cube.alike(self.data.x[:count], self.x)] = np.inf
        if ignored.any():
            # Points that differ in those inputs alone count once.
            order = np.append(row, np.arange(count))
            first = order[np.unique(self.data.x[order][:, ~ignored], axis=0, return_index=True)[1]]
            self.distances[np.setdiff1d(order, first)] = np.inf
        # Halfway between the plain distance and the frame's, since models use either.
        framed = offsets @ self.frame
        nearness = self.distances * np.sqrt(np.einsum("ij,ij->i", framed, framed) + 1e-300)
        nearness[readings.barred] = nearness[self._spare_ties()] = np.inf
        nearness[row] = -1.0
        self.rows = _least(nearness, max(model_size(dim), min(14 + 10 * dim, 130)))
        if radius:
            inside = np.isfinite(nearness) & (np.linalg.norm(framed, axis=1) < radius)
            nearest, latest = self.rows[: dim + 2], np.flatnonzero(inside)[::-1]
            rows = np.append(nearest, latest[~np.isin(latest, nearest)])[: model_size(dim)]
            self.rows = rows[nearness[rows].argsort(kind="stable")]
        self.offsets = offsets[self.rows]

    def _spare_ties(self) -> Array:
        """Of the points on a straight level floor, all but a few. Alone, they fit any model."""
        rows = np.flatnonzero(~self.readings.barred & np.isfinite(self.distances))
        rises = np.abs(self.data.y[rows] - self.data.y[self.row])
        rows = rows[rises < TIE * rises.sum() / max(len(rows), 1) * self.distances[rows] ** 2]
        if len(rows) <= self.dim:
            return rows[:0]
        ways = self.all_offsets[rows] / self.distances[rows, None]
        if np.linalg.matrix_rank(np.vstack([ways, self.forbidden]), 1e-4) == self.dim:
            return rows[:0]
        return rows[self.distances[rows].argsort()[self.dim :]]

    def nearest(self, count: int) -> Array:
        """Rows by plain distance, barred ones too."""
        return _least(self.distances, count)

    def point(self, s: Array) -> Array:
        """(..., d) -> (..., all inputs): the nearest point to an offset that may be evaluated."""
        points = np.broadcast_to(self.x, (*s.shape[:-1], len(self.x))).copy()
        points[..., self.free] += s
        return self.data.cube.place(points)

    def offset(self, points: Array) -> Array:
        return self.data.cube.offsets(points, self.x)[..., self.free]

    def widened(self, values: Array) -> Array:
        """(..., d) -> (..., all inputs), with zeros for the discrete ones."""
        wide = np.zeros((*values.shape[:-1], len(self.x)))
        wide[..., self.free] = values
        return wide

    def _values(self, column: Array, rounding: Rounding) -> Values:
        values, real = column[self.rows], np.ones(len(self.rows), bool)
        return Values(
            self.offsets, values - values[0], rounding.error(values), real, float(values[0])
        )

    @cached_property
    def constraints(self) -> list[Values]:
        g = self.data.g[: len(self.readings.barred)]
        tamed = Taming.of(g[~self.readings.barred], self.data.dim)(g)
        return list(map(self._values, tamed.T, self.readings.roundings[1:]))

    @cached_property
    def objective(self) -> Values:
        plain = self._values(self.data.y, self.readings.roundings[0])
        if self.data.gradients is None or len(self.rows) < 2:
            return plain
        slopes = self.data.gradients[self.rows][:, self.free]
        sloped = np.flatnonzero(np.isfinite(slopes).all(1))[: max(GRADIENT_VALUES // self.dim, 1)]
        radii = np.linalg.norm(self.offsets @ self.frame, axis=1)
        lengths = GRADIENT_STEP * np.maximum(radii[sloped], radii[1:].min())
        steps = lengths[:, None, None] * np.linalg.inv(self.frame)
        rises = plain.rises[sloped, None] + (steps @ slopes[sloped, :, None])[..., 0]
        return Values(
            np.vstack([self.offsets, (self.offsets[sloped, None] + steps).reshape(-1, self.dim)]),
            np.append(plain.rises, rises),
            np.append(plain.errors, plain.errors[sloped].repeat(self.dim)),
            np.append(plain.real, np.zeros(rises.size, bool)),
            plain.base,
        )

    @cached_property
    def known(self) -> Expansion | None:
        """The known constraints as walls. An equality is two, one from each side."""
        cube, equal = self.data.cube, self.data.cube.equalities
        if not len(equal):
            return None

        def linearised(s: Array) -> tuple[Array, Array]:
            values, slopes = cube.known(self.x + self.widened(s))
            return values, slopes[..., self.free]

        steps = np.where(self.high > -self.low, 1e-4, -1e-4)
        slopes = linearised(np.vstack([np.zeros(self.dim), np.diag(steps)]))[1]
        bends = ((slopes[1:] - slopes[0]) / steps[:, None, None]).swapaxes(0, 1)
        bends = np.nan_to_num(0.5 * (bends + bends.mT))

        def walls(s: Array) -> Derivatives:
            parts = (*map(np.nan_to_num, linearised(s)), bends)
            values, gradients, hessians = (np.concatenate([part, -part[equal]]) for part in parts)
            return values - 1e-11, gradients, hessians

        return walls

    @cached_property
    def forbidden(self) -> Array:
        """(k, d): the directions that equalities rule out."""
        equal = self.data.cube.equalities
        return (
            self.data.cube.known(self.x)[1][equal][:, self.free]
            if equal.any()
            else np.zeros((0, self.dim))
        )


def _least(values: Array, count: int) -> Array:
    """The rows of the least finite values, least first."""
    rows = (
        np.argpartition(values, count)[:count]
        if len(values) > 4 * count
        else np.arange(len(values))
    )
    rows = rows[np.lexsort((rows, values[rows]))][:count]
    return rows[np.isfinite(values[rows])]
