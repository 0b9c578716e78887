"""Looks for a better family of minima, by switching one angle, level or category of a good point.

Descents hardly change such inputs, so a run can spend itself on the first family that it meets.
Three things guard against that. While the best value keeps falling, each point is the one with the
largest expected improvement. When the points keep to one side of an angle's circle, the far side
gets a search of its own, since a deep, narrow well there looks like high ground to the model. And
exploration looks for the siblings of wanted minima, which differ from them in one angle.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from ...batched.devices import to_array
from ...common.types import Array
from ...space.cube import Cube
from ...space.neighbours import distinct
from ..surrogates.spread import success_chance
from .global_model import GlobalModel

# Each input of so many good points is tried at so many values, beside a pool of random points.
STARTS, VALUES, POOL = 4, 16, 200
# The best few of them get so many neighbours each, at these distances in turn.
REFINED, NEIGHBOURS, DISTANCES = 8, 20, (0.1, 0.03, 0.01)
# Shares of the diagonal: between the good points, and from any point that has been taken.
APART, ROOM = 0.1, 0.004
# A fall of less than this share of the way down from the median is no gain.
SLIGHT = 0.02
# The points keep to one side if the mean of their unit vectors is this long.
ONE_SIDED = 0.55
# The far side reaches this share of a turn either way. If wider, its points drift to its rim.
FAR_REACH = 1 / 18
# The model is fitted where the points crowd, and is this many times too sure away from them.
FAR_DOUBT = 2.0
# A sibling lies this share of the diagonal from wanted points, or it would only trace their rims.
OWN_BASIN = 0.045
# When one angle is switched, the minimum moves by about this much in the other inputs.
RELAXING = 0.04


class _Side(NamedTuple):
    """Where one angle is about `centre`."""

    column: int
    centre: float

    def holds(self, points: Array) -> Array:
        return np.abs((points[:, self.column] - self.centre + 0.5) % 1 - 0.5) < FAR_REACH


def has_switches(cube: Cube) -> bool:
    return bool((cube.periodic | cube.discrete).any())


def while_gaining(model: GlobalModel, design: int, rng: np.random.Generator) -> Array | None:
    """None once as many points as there are inputs, after the `design`, have brought no gain."""
    data = model.data
    if (
        not has_switches(data.cube)
        or model.kind != "value"
        or not np.isfinite(best := data.merit.min())
    ):
        return None
    slight = SLIGHT * max(np.median(data.y[data.succeeded]) - best, 0.0)
    gained = int((data.merit <= best + slight).argmax()) + 1
    if len(data.taken) - max(gained, design) >= data.dim:
        return None
    return _improving(model, None, rng)


def on_far_side(model: GlobalModel, rng: np.random.Generator) -> Array | None:
    """None if the points go well round every circle."""
    data = model.data
    if not data.cube.periodic.any() or not np.isfinite(data.merit).any():
        return None
    means = np.exp(2j * np.pi * data.taken).mean(axis=0) * data.cube.periodic
    column = int(np.abs(means).argmax())
    if abs(means[column]) < ONE_SIDED:
        return None
    return _improving(model, _Side(column, np.angle(-means[column]) / (2 * np.pi) % 1), rng)


def sibling(model: GlobalModel, ceiling: float, rng: np.random.Generator) -> Array | None:
    """The least known spot that may lie below the ceiling, mostly one angle from a wanted point."""
    data = model.data
    cube, wanted = data.cube, np.flatnonzero(data.merit <= ceiling)
    if not cube.periodic.any() or ceiling == np.inf or not len(wanted):
        return None
    lows = data.x[wanted[data.merit[wanted].argsort()]]
    lows = lows[distinct(cube.embed(lows), APART * cube.diagonal)]
    moved = _allowed(cube, _switched(cube, rng.permutation(lows)[: 2 * STARTS], rng))
    # The other inputs will not stay quite where they were.
    moved = np.vstack([moved, cube.near(moved, RELAXING * rng.standard_normal(moved.shape), rng)])
    pool = np.vstack([moved, cube.sample(POOL, rng)])
    # Ground that is known to be low gains nothing by being lower.
    gains = _log_gains(model, pool, ceiling, FAR_DOUBT, most=0.0)
    gains[cube.distances(pool, data.x[wanted]).min(axis=1) < OWN_BASIN * cube.diagonal] = -np.inf
    return pool[gains.argmax()] if gains.max() > -np.inf else None


def _allowed(cube: Cube, points: Array) -> Array:
    if cube.region is None:
        return points
    points, arrived = cube.region.project(points, quick=True)
    return points[arrived]


def _improving(model: GlobalModel, side: _Side | None, rng: np.random.Generator) -> Array | None:
    """The largest expected improvement on the best value; on a `side`, on the best one there."""
    data = model.data
    cube = data.cube
    merit = data.merit if side is None else np.where(side.holds(data.x), data.merit, np.inf)
    best = min(merit.min(), data.y[data.succeeded].max())

    def gains_at(points: Array) -> Array:
        gains = _log_gains(model, points, best, 1.0 if side is None else FAR_DOUBT)
        return gains if side is None else np.where(side.holds(points), gains, -np.inf)

    lows = data.x[merit.argsort()[:100]]
    starts = lows[distinct(cube.embed(lows), APART * cube.diagonal)[:STARTS]]
    moved = _switched(cube, starts, rng)
    if side is not None:
        carried = rng.choice(data.x[data.merit.argsort()[: len(data) // 2 + 1]], POOL)
        carried[:, side.column] = side.centre
        moved = np.vstack([moved, carried])
    pool = np.vstack([starts, _allowed(cube, moved), cube.sample(POOL, rng)])
    gains = gains_at(pool)
    for distance in DISTANCES:
        top = np.vstack([pool[np.argsort(-gains)[:REFINED]], starts[:2]]).repeat(NEIGHBOURS, 0)
        more = cube.near(top, distance * rng.standard_normal(top.shape), rng)
        pool, gains = np.vstack([pool, more]), np.append(gains, gains_at(more))
    return pool[gains.argmax()] if gains.max() > -np.inf else None


def _switched(cube: Cube, starts: Array, rng: np.random.Generator) -> Array:
    """Each start (k, d) with one input at a time set to values all over its range."""
    values = cube.from_uniform((np.arange(VALUES)[:, None] + rng.random(cube.dim)) / VALUES)
    points = np.where(np.eye(cube.dim, dtype=bool), values[:, None], starts[:, None, None])
    return points.reshape(-1, cube.dim)


def _log_gains(
    model: GlobalModel,
    points: Array,
    best: float,
    doubt: float,
    most: float = 30.0,
) -> Array:
    """(m,): the log of the expected improvement; -inf beside a point that has been taken.

    A mean counts as no more than `most` deviations below `best`.
    """
    data = model.data
    mean, spread = model.predict(points)
    z = ((model.score(best) - mean) / (doubt * spread)).clip(-1e3, most)
    gains = np.log(spread) - 0.5 * z**2 + np.log1p(z * (np.pi / 2) ** 0.5 * erfcx(-z / 2**0.5))
    tensor = model.surrogate.tensor(points)
    gains += model.log_feasibility(points)
    gains += 2 * np.log(0.01 + to_array(success_chance(data, tensor)))
    room = data.cube.distances(points, data.taken).min(axis=1)
    return np.where(room > ROOM * data.cube.diagonal, gains, -np.inf)
