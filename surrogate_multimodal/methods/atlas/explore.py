"""Where to look for basins that the model does not show yet."""

from enum import Enum, auto

import numpy as np
import torch
from scipy.special import log_ndtr

from ...batched.devices import to_array
from ...common.types import Array
from ...kriging.stretched import Stretched
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations
from ..surrogates.spread import success_chance, with_untried
from .hollows import likeliest_spots

POOL = 300


class Aim(Enum):
    """PLAIN all but ignores the model, which may be wrong."""

    HOLLOW = auto()
    FACE = auto()
    EMPTY = auto()
    PLAIN = auto()


def _emptiness(
    surrogate: Surrogate, data: Evaluations, pool: Array, aim: Aim
) -> tuple[Array, Array]:
    """The pool (m, d), spread as the model sees the box, and about how much room each has."""
    dim, cube = data.dim, data.cube
    room = cube.distances(pool, data.taken).min(axis=1)
    places, kernel, theta = pool, surrogate.fit.covariance, surrogate.fit.theta
    if isinstance(kernel, Stretched) and cube.plain and aim != Aim.PLAIN:
        pool = to_array(kernel.evenly(theta, surrogate.tensor(pool))).clip(0, 1)
        new, old = (kernel.scaled(theta, surrogate.tensor(x)) for x in (pool, data.taken))
        room = to_array(torch.cdist(new, old).amin(1))
    # Part of the empty ball about a point near a face lies outside the box.
    sides = np.minimum(places, 1 - places) * dim**0.5 / (room[:, None] + 1e-12)
    inside = 0.5 + sides if aim == Aim.PLAIN else 0.25 + 0.4 * sides
    inside = np.where(cube.periodic | cube.discrete, 1, np.minimum(inside, 1))
    score = room * inside.prod(axis=1) ** (1 / dim)
    return pool, score


def exploration_point(
    surrogate: Surrogate,
    data: Evaluations,
    ceiling: float,
    aim: Aim,
    surprises: Array,
    rng: np.random.Generator,
) -> Array:
    """A spot that may be feasible and below the ceiling. `surprises` are for the model's rows."""
    dim, cube, guided = data.dim, data.cube, aim != Aim.PLAIN
    pool = with_untried(data, cube.sample(POOL, rng), rng)
    if ceiling < np.inf:
        # What is wanted may be a small part of the box, and lies about the best points.
        best = rng.choice(data.x[data.merit.argsort()[: max(5, len(data) // 4)]], POOL)
        moves = rng.standard_normal((POOL, dim)) * rng.uniform(0.01, 0.15, (POOL, 1))
        pool = np.vstack([pool, cube.near(best, moves, rng)])
    # Slopes tell nothing of minima that known constraints hold.
    if aim in (Aim.HOLLOW, Aim.FACE) and cube.region is None and not cube.discrete.all():
        pool, odds = likeliest_spots(surrogate, data, pool, surprises, aim == Aim.FACE, rng)
        score = np.exp(0.5 * (odds - odds.max()))
    else:
        pool, score = _emptiness(surrogate, data, pool, aim)
    benefit_of_doubt = 1e-3 if guided else 0.2
    if not data.succeeded.all():
        score *= 0.05 + to_array(success_chance(data, surrogate.tensor(pool))) ** 2
    if surrogate.limits is not None:
        feasible = to_array(surrogate.log_feasibility(surrogate.tensor(pool)))
        score *= benefit_of_doubt + np.exp(0.5 * feasible)
    wanted = data.x[data.merit <= ceiling]
    if ceiling < np.inf and guided and len(wanted) and rng.random() < 0.6:
        # Good optima often lie together, under ripples too fine for the model to have shown yet.
        away = cube.distances(pool, wanted).min(axis=1)
        return pool[(score * np.exp(-away / (0.08 * dim**0.5))).argmax()]
    if ceiling < np.inf:
        # Relative to the likeliest spot: a ceiling may be far below all that the model expects.
        mean, spread = surrogate.predict(pool)
        chance = log_ndtr((surrogate.warp(ceiling) - mean) / spread)
        score *= benefit_of_doubt + np.exp(0.4 * (chance - np.quantile(chance, 0.97)).clip(None, 0))
    return pool[score.argmax()]
