"""What a local model can say of the points around a design, and where it stops holding."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common.types import Array
from .limits import known_excess, limits_of
from .nearby import SURE, Nearby
from .tolerances import displaced

if TYPE_CHECKING:
    from .result import Result

# The model holds while its standard deviation is below this share of the change that it shows, or
# of the changes among the nearer half of its evaluations.
HOLDS = 0.1
# Points along a descent foretell each other better than they foretell a slice. So the standard
# deviation is never taken to be below this share of the change that the model shows.
LEAST_DOUBT = 0.01
FEASIBLE, UNSURE, INFEASIBLE = -1, 0, 1
TRIAL_POINTS = 24  # on each side of a design, to find how far the model holds
SHORTEST = 1e-3  # of the longest step tried


class Slice(NamedTuple):
    """x: (m, all variables). means, spreads: (m, 1 + k), of the value and the constraints.

    verdicts: FEASIBLE or INFEASIBLE where the model is sure, and else UNSURE.
    holds: whether the evaluations are near enough for the rest to be worth showing.
    """

    x: Array
    means: Array
    spreads: Array
    verdicts: Array
    holds: Array


def slice_at(result: "Result", model: Nearby, steps: Array) -> Slice:
    x, (means, spreads) = displaced(result.space, model.x, steps), model.predict(steps)
    unequal = np.array([not limit.equality for limit in limits_of(result) if limit.known], bool)
    allowed, working = (known_excess(result, x)[:, unequal] <= 0).all(axis=1), model.working(steps)
    with np.errstate(invalid="ignore"):
        changes = np.nan_to_num(np.abs(means - model.known[0]), posinf=0.0)
    spreads = np.hypot(spreads, LEAST_DOUBT * changes)
    met, broken = -means[:, 1:] >= SURE * spreads[:, 1:], means[:, 1:] > SURE * spreads[:, 1:]
    verdicts = np.where(met.all(axis=1) & (working >= 1), FEASIBLE, UNSURE)
    verdicts[broken.any(axis=1) | ~allowed | (working <= -1)] = INFEASIBLE
    with np.errstate(invalid="ignore"):
        nearer = model.known[: len(model.known) // 2 + 1]
        sizes = np.fmax(changes, np.ptp(nearer, axis=0))
    sharp = spreads <= HOLDS * sizes + 1e-6 * (sizes == 0)
    sharp[:, 1:] |= met
    near = np.linalg.norm(steps, axis=1) <= np.linalg.norm(model.steps, axis=1).max()
    return Slice(x, means, spreads, verdicts, near & sharp.all(axis=1))


def reach_of(result: "Result", model: Nearby) -> Array:
    """(2, dim): how far the model holds without a break, down and up each input, in the box."""
    space = result.space
    radius = np.linalg.norm(model.steps, axis=1).max()
    room = np.clip(space.cube.room(space.to_unit(model.x)), -radius, radius)
    even, short = np.linspace(0, 1, TRIAL_POINTS // 2), np.geomspace(SHORTEST, 1, TRIAL_POINTS // 2)
    shares = np.union1d(even, short)
    steps = np.einsum("sd,m,de->sdme", room, shares, np.eye(space.dim))
    holds = slice_at(result, model, steps.reshape(-1, space.dim)).holds.reshape(steps.shape[:3])
    return np.asarray(room * shares[holds[..., 1:].cumprod(axis=2).sum(axis=2)])


def steps_along(reach: Array, column: int, count: int) -> Array:
    """Up to `count` offsets along one input, in rising order, with the design's own among them."""
    even = np.linspace(reach[0, column], reach[1, column], count - 1)
    return np.union1d(even[np.abs(even) > 1e-9], [0.0])
