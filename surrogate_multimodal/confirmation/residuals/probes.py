"""Points that are evaluated for what they tell about a fit, not for their value."""

from typing import NamedTuple

import numpy as np

from ...common.types import Array
from .shape import Shape

# A probe's lengths, as multiples of the usual one, and what each must tell to be preferred.
LENGTHS = {1.0: 1.0, 0.1: 0.9, 0.01: 0.8, 3.0: 0.9, 10.0: 0.8, 30.0: 0.7}
# The near points cover a direction if their unit offsets reach this far along it.
COVERED = 0.2


class Move(NamedTuple):
    """A point of the unit cube; "refine" or "confirm"; and in plain words, what it is to settle."""

    x: Array
    reason: str
    why: str


def uncovered(shape: Shape, radius: float) -> Array:
    """(m, d): the directions in which no point within `radius` has been evaluated."""
    model, cube = shape.model, shape.cube
    if model.curves.slopes(model.row) is not None:
        return np.zeros((0, model.dim))
    distances = model.distances[model.rows]
    near = model.offsets[distances <= radius] / distances[distances <= radius, None]
    ways = np.vstack([near, cube.known(model.x)[1][cube.equalities] * 1e3])
    spans, axes = np.linalg.eigh(ways.T @ ways)
    return axes.T[spans < COVERED**2]


def most_telling(
    shape: Shape,
    length: float,
    slope_ways: Array,
    bend_ways: Array,
    gaps: Array | None = None,
) -> Array | None:
    """The point that takes most off the variances of those derivatives; None if none is new.

    With `gaps` (m, d), it is a near one that fills one of those directions.
    """
    model, cube = shape.model, shape.cube
    ways = [
        shape.axes,
        np.eye(model.dim),
        slope_ways,
        slope_ways @ model.slope_covariance,
        bend_ways,
    ]
    directions = np.vstack(ways if gaps is None else [*ways, gaps])
    directions = directions[np.abs(directions).max(1) > 0]
    directions /= np.abs(directions).max(1, keepdims=True)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    lengths = {m: w for m, w in LENGTHS.items() if (m <= 1 or gaps is None) and m * length < 0.4}
    steps = np.multiply.outer(
        length * np.array(list(lengths)), np.vstack([directions, -directions])
    )
    worth = np.repeat(list(lengths.values()), steps.shape[1])
    steps = steps.reshape(-1, model.dim)
    centre = shape.step if shape.away < length else 0.0
    points = cube.snap(model.x + centre + steps)
    if cube.region is not None:
        points = cube.near(
            np.broadcast_to(model.x, steps.shape), centre + steps, np.random.default_rng(0)
        )
    steps = cube.offsets(points, model.x)
    sizes = np.linalg.norm(steps, axis=1)
    taken = np.vstack([model.data.x[model.distances < 2 * sizes.max() + 1e-9], model.data.pending])
    worth *= cube.distances(points, taken).min(1) > 0.15 * sizes + 1e-13
    if gaps is not None:
        filled = np.linalg.norm(steps @ gaps.T, axis=1) / (sizes + 1e-300)
        worth *= filled > 0.6 * (filled * (worth > 0)).max()
    # Downhill, a probe may be a step as well.
    worth *= np.where(steps @ shape.step > 0, 1.0, 0.98)
    gains = np.hstack(model.gains(steps, slope_ways, bend_ways)).sum(1) + 1e-300
    return points[(worth * gains).argmax()] if worth.any() else None
