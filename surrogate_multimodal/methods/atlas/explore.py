"""Where to look for basins that the model does not show yet."""

from enum import Enum, auto

import numpy as np
import torch
from scipy.special import log_ndtr
from scipy.stats import rankdata

from ...batched.devices import to_array
from ...common.types import Array
from ...confirmation.readings import Readings
from ...kriging.stretched import Stretched
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations
from ..surrogates.spread import emptiest_point, success_chance, with_untried
from . import settings
from .board import Board
from .global_model import GlobalModel
from .hollows import likeliest_spots
from .settings import SWITCHES

POOL = 300
# A guided point keeps this share of its room on a face, and regains it at this rate with distance.
ON_A_FACE, OFF_A_FACE = 0.25, 0.4
# Spots above this quantile of the chance of being wanted all count as the likeliest.
LIKELIEST = 0.97


class Aim(Enum):
    """PLAIN all but ignores the model, which may be wrong."""

    HOLLOW = auto()
    FACE = auto()
    EMPTY = auto()
    PLAIN = auto()


# Exploration takes these in turn, since each finds minima that the others miss.
AIMS = (Aim.EMPTY, Aim.HOLLOW, Aim.EMPTY, Aim.FACE, Aim.EMPTY, Aim.HOLLOW, Aim.PLAIN, Aim.HOLLOW)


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
    inside = 0.5 + sides if aim == Aim.PLAIN else ON_A_FACE + OFF_A_FACE * sides
    inside = np.where(cube.periodic | cube.discrete, 1, np.minimum(inside, 1))
    score = room * inside.prod(axis=1) ** (1 / dim)
    return pool, score


def _may_succeed(model: GlobalModel, pool: Array) -> Array | float:
    """The factor on each point's worth for the chance that its evaluation does not fail."""
    if model.data.succeeded.all():
        return 1.0
    chances = to_array(success_chance(model.data, model.surrogate.tensor(pool)))
    return settings.FAILING_DOUBT + chances**2


def exploration_point(model: GlobalModel, ceiling: float, rng: np.random.Generator) -> Array:
    """A spot that may be feasible and below the ceiling."""
    readings, surrogate = model.readings, model.surrogate
    assert readings is not None
    data, dim, cube = readings.data, readings.data.dim, readings.data.cube
    aim = AIMS[(data.reasons.count("explore") + len(data.in_flight) + 1) % len(AIMS)]
    guided, pool = aim != Aim.PLAIN, with_untried(data, cube.sample(POOL, rng), rng)
    if ceiling < np.inf:
        # What is wanted may be a small part of the box, and lies about the best points.
        best = rng.choice(data.x[readings.rank.argsort()[: max(5, len(data) // 4)]], POOL)
        moves = rng.standard_normal((POOL, dim)) * rng.uniform(*settings.ABOUT_THE_BEST, (POOL, 1))
        pool = np.vstack([pool, cube.near(best, moves, rng)])
    # Slopes tell nothing of minima that constraints hold.
    sloping = model.kind == "value" and cube.region is None and not cube.discrete.all()
    if aim in (Aim.HOLLOW, Aim.FACE) and sloping and SWITCHES.curvature:
        errors, deviations = model.left_out(model.rows)
        surprises = errors / deviations / (np.median(np.abs(errors / deviations)) + 1e-300)
        pool, odds = likeliest_spots(model, pool, surprises, aim == Aim.FACE, rng)
        score = np.exp(0.5 * (odds - odds.max()))
    else:
        pool, score = _emptiness(surrogate, data, pool, aim)
    benefit_of_doubt = settings.DOUBT if guided else settings.PLAIN_DOUBT
    score *= _may_succeed(model, pool)
    feasible = model.log_feasibility(pool)
    score *= benefit_of_doubt + np.exp(0.5 * (feasible - feasible.max()))
    wanted = data.x[readings.merit <= ceiling]
    if (
        ceiling < np.inf
        and guided
        and len(wanted)
        and model.kind == "value"
        and rng.random() < settings.BESIDE_WANTED
    ):
        # Good optima often lie together, under ripples too fine for the model to have shown yet.
        away = cube.distances(pool, wanted).min(axis=1)
        return pool[(score * np.exp(-away / (settings.BESIDE_REACH * dim**0.5))).argmax()]
    if ceiling < np.inf:
        # Relative to the likeliest spot: a ceiling may be far below all that the model expects.
        mean, spread = model.predict(pool)
        chance = log_ndtr((model.score(ceiling) - mean) / spread)
        score *= benefit_of_doubt + np.exp(
            settings.WANTED_POWER * (chance - np.quantile(chance, LIKELIEST)).clip(None, 0)
        )
    return pool[score.argmax()]


def restart_point(board: Board, device: torch.device, rng: np.random.Generator) -> Array:
    """A start for a descent, far from all that is known. The descent will make it feasible."""
    data, cube, model = board.data, board.cube, board.model
    if model is None or board.survey is None:
        return point_without_a_model(board.readings, device, rng)
    pool = with_untried(data, cube.sample(POOL, rng), rng)
    pool, room = _emptiness(model.surrogate, data, pool, Aim.PLAIN)
    room *= _may_succeed(model, pool)
    # Ranks are used, since far from the data the model is too sure of what it cannot know.
    mean, spread = model.predict(pool)
    ranks = rankdata(mean - spread) + rankdata(-model.log_feasibility(pool), "min")
    return pool[(room * (1 - ranks / (ranks.max() + 1))).argmax()]


def point_without_a_model(
    readings: Readings, device: torch.device, rng: np.random.Generator
) -> Array:
    """The emptiest spot; in many inputs, a large change of the best design."""
    data, best = readings.data, readings.best()
    if best is None or data.dim <= settings.MOST_MODELLED:
        return emptiest_point(data, rng, device)
    changed = rng.random(data.dim) < rng.uniform(settings.LEAST_CHANGED, 1.0)
    return data.cube.place(np.where(changed, data.cube.sample(1, rng)[0], data.x[best]))
