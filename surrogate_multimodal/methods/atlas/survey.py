"""Descents on the global model: where each region drains to, and which minima have no region."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...common.types import Array
from ...space.neighbours import distinct, topographic_minima
from . import settings
from .global_model import GlobalModel

RANDOM_STARTS, MOST_STARTS, MOST_MINIMA, ITERATIONS = 24, 100, 80, 14
# A level set is traced by so many short descents, whose ends lie within this share of the spread.
FLOOR_STARTS, FLOOR_ITERATIONS, FLOOR_SHARE = 200, 3, 0.02


@dataclass(frozen=True, eq=False)
class Survey:
    """ends: by row, where a descent from it ends. floors: by row, how low that end may well be.

    minima: (k, d), distinct and likely to be feasible, best first. values, lowest, chances: (k,),
    their predicted values, how low each may well be, and the chance per input that it is real.
    floor: (m, d), all the ends that are about as low as the best. spacing: the points' usual.
    same: the distance within which two minima are one.
    """

    ends: dict[int, Array]
    floors: dict[int, float]
    minima: Array
    values: Array
    lowest: Array
    chances: Array
    floor: Array
    spacing: float
    same: float


def survey(model: GlobalModel, centres: Sequence[int], rng: np.random.Generator) -> Survey:
    readings = model.readings
    assert readings is not None
    data, cube, held = readings.data, readings.data.cube, model.rows
    spacing = len(held) ** (-1 / data.dim)
    same = min(settings.SAME * cube.diagonal, settings.SAME_SPACING * spacing)
    lows = topographic_minima(cube.embed(data.x[held]), readings.rank[held], min(data.dim + 1, 4))
    rows = list(dict.fromkeys([*centres, *held[lows[:MOST_STARTS]].tolist()]))
    starts = np.vstack([data.x[rows], cube.sample(RANDOM_STARTS + 2 * len(centres), rng)])
    ends = model.descend(starts, 0.05 * spacing, ITERATIONS, min(0.1, 0.5 * spacing))
    scores, errors = model.predict(ends)
    lowest = model.value(scores - settings.OPTIMISM * errors)
    order = scores.argsort()
    order = order[
        model.log_feasibility(ends, settings.FEASIBLE_SLACK)[order] > settings.FEASIBLE_ODDS
    ]
    floor = ends[order[scores[order] <= scores[order[:1]].sum() + settings.LEVEL_SCORE]]
    order = order[distinct(cube.embed(ends[order]), same)]
    chances = np.zeros(len(order))
    chances[:MOST_MINIMA] = _chances(model, ends[order[:MOST_MINIMA]], same)
    by_row = dict(zip(rows, ends, strict=False)), dict(zip(rows, lowest.tolist(), strict=False))
    values = model.value(scores[order])
    return Survey(*by_row, ends[order], values, lowest[order], chances, floor, spacing, same)


def traced_floor(model: GlobalModel, seen: Survey, rng: np.random.Generator) -> Array:
    """The survey's floor with many more points, for telling whether two entries share a level set.

    These descents are short. Whole ones slide into the model's ripples and leave gaps.
    """
    assert model.readings is not None
    readings, starts = model.readings, model.data.cube.sample(FLOOR_STARTS, rng)
    ends = model.descend(starts, 0.05 * seen.spacing, FLOOR_ITERATIONS, 0.1)
    # This goes by the values, since a logarithm makes deep pits of the ripples on a floor.
    level = readings.merit.min() + FLOOR_SHARE * readings.spread
    low = model.value(model.predict(ends)[0]) <= level
    low &= model.log_feasibility(ends) > settings.FEASIBLE_ODDS
    return np.vstack([seen.floor, ends[low], model.data.x[readings.merit <= level]])


def _chances(model: GlobalModel, places: Array, same: float) -> Array:
    """(k,): for each input, the chance of a rise on both sides. A vector's model cannot tell."""
    assert model.readings is not None
    data, cube, (count, dim) = model.readings.data, model.readings.data.cube, places.shape
    if model.kind != "value" or not count:
        return np.full(count, settings.VECTOR_CHANCE)
    surrogate, free = model.surrogate, ~cube.discrete
    gaps = np.sort(cube.distances(places, data.x[model.rows]), axis=1)[:, : dim + 1][:, -1]
    radii = np.maximum(0.5 * gaps, same)
    axes = np.linalg.eigh(surrogate.derivatives(places)[2][0] * free * free[:, None])[1]
    steps = axes.swapaxes(1, 2) * free * radii[:, None, None]
    groups = cube.snap(places[:, None] + np.hstack([np.zeros((count, 1, dim)), steps, -steps]))
    mean, covariance = surrogate.joint(groups)
    variances = covariance.diagonal(axis1=1, axis2=2)
    errors = np.sqrt(np.maximum(variances + variances[:, :1] - 2 * covariance[:, 0], 1e-24))
    walled = np.linalg.norm(cube.offsets(groups, places[:, None]), axis=2) < 0.3 * radii[:, None]
    walled |= ~cube.allows(groups)
    walled |= model.log_feasibility(groups.reshape(-1, dim)).reshape(count, -1) < np.log(0.5)
    rises = np.where(walled, 1.0, ndtr((mean - mean[:, :1]) / errors))
    return rises[:, 1:].prod(axis=1) ** (1 / dim)
