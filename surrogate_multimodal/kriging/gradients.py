"""Gradient-enhanced kriging, in its indirect form: a gradient is told by a point along each input.

A *side point* lies a short step from an evaluated one, with the value that the gradient foretells
there. So every kernel, trend and warp takes gradients as it takes values. Each costs a row of the
kernel matrix, so only the points that are far from any better one get them: those are the bottoms
of the basins and the lone points between, where the neighbours' values do not tell the slope.
"""

from typing import NamedTuple

import numpy as np

from ..common.types import Array
from .crowding import by_room, crowded_within, least_crowded
from .observations import Data

# The curvature puts a side point's slope out by STEP / length scale, and the nugget blurs it by
# sqrt(NUGGET) length scale / STEP. Either is below 1% at the usual scales. The first is the worse
# fault, since the model takes it for fact.
STEP, NUGGET = 1e-4, 1e-12
# A refit takes the first number of side points, and new points may add theirs up to the second.
MOST_AT_REFIT, MOST = 500, 750
# The rows of the kernel matrix while hyperparameters are fitted, at least half for side points.
MOST_TUNED = 450


class SidePoints(NamedTuple):
    """x: (k, d). y: (k,). beside: (k,), the index of the point that each belongs to."""

    x: Array
    y: Array
    beside: Array


def tuning_set(x: Array, y: Array, sides: SidePoints) -> tuple[Array, Array]:
    """The points and values to fit hyperparameters to: uncrowded ones, then their side points."""
    rows = least_crowded(x, y, MOST_TUNED // 2, crowded_within(*x.shape))
    extra = np.flatnonzero(np.isin(sides.beside, rows))[: MOST_TUNED - len(rows)]
    return np.vstack([x[rows], sides.x[extra]]), np.append(y[rows], sides.y[extra])


def side_points(x: Array, y: Array, gradients: Array, order: Array, most: int) -> SidePoints:
    """For as many of the points in `order` as `most` allows. A slope that is NaN is left out."""
    known = np.isfinite(gradients[order])
    known[known.sum(axis=1).cumsum() > most] = False
    place, axis = np.nonzero(known)
    beside = order[place]
    # Away from the nearer face, beyond which a kernel need not be defined.
    steps = np.where(x[beside, axis] > 0.5, -STEP, STEP)
    points = x[beside]
    points[np.arange(len(axis)), axis] += steps
    return SidePoints(points, y[beside] + steps * gradients[beside, axis], beside)


def _gradients(data: Data, rows: Array) -> Array:
    assert data.gradients is not None
    return np.where(data.cube.discrete, np.nan, data.gradients[rows])


def sides_at_refit(data: Data, rows: Array) -> SidePoints | None:
    """The side points that matter most, first. `beside` counts within `rows`."""
    if data.gradients is None:
        return None
    x, y = data.x[rows], data.y[rows]
    order, room = by_room(x, y)
    order = order[room[order] >= crowded_within(*x.shape)]
    sides = side_points(x, y, _gradients(data, rows), order, MOST_AT_REFIT)
    return sides if len(sides.y) else None


def sides_between(data: Data, new: Array, beside: Array) -> SidePoints:
    """For `new` rows of the data, given the row that each side point so far is `beside`."""
    x = data.x[new]
    gaps = data.cube.distances(x, np.vstack([data.x[np.unique(beside)], x]))
    gaps[:, -len(new) :][np.triu_indices(len(new))] = np.inf
    order = np.flatnonzero(gaps.min(axis=1) >= crowded_within(len(data), data.dim))
    return side_points(x, data.y[new], _gradients(data, new), order, MOST - len(beside))
