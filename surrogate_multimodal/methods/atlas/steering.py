"""A site's steps on the global model, which knows a basin's shape before any near point does."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.types import Array
from ...kriging.surrogate import Surrogate
from ...space.cube import Cube
from ..base import Proposal
from ..surrogates.spread import gap_to
from .progress import FINE, ROUGH
from .survey import Survey
from .view import CROWDED

# A step goes aside, to learn the slope that is least known, by this share of the place's error.
ASIDE = 0.4
# A bound holds the minimum like a spring that gives way over this length.
GIVE = 0.01


@dataclass(frozen=True, eq=False)
class Outlook:
    """The model's minimum within a site's reach. hessian: (d, d), in the continuous inputs.

    away: the distance to it. doubt: its largest error. x: the point to evaluate, beside it.
    """

    target: Array
    x: Array
    away: float
    doubt: float
    hessian: Array


def outlook(
    surrogate: Surrogate, cube: Cube, centre: Array, reach: float, accuracy: float, surprise: float
) -> Outlook:
    """`surprise`: by what factor the model has lately understated its errors."""
    target = surrogate.descend(centre[None], accuracy, reach, iterations=6)[0]
    free, away = ~cube.discrete, float(np.linalg.norm(cube.offsets(target, centre)))
    _, gradients, hessians = surrogate.derivatives(target[None])
    gradient, hessian = gradients[0, 0][free], hessians[0, 0][np.ix_(free, free)]
    low, high = (side[free] for side in cube.room(target))
    held = np.where(gradient > 0, low, high) == 0
    bends, axes = np.linalg.eigh(hessian)
    # Where the trust region or a constraint ends the step, the slope there stiffens the place.
    bends = np.abs(bends) + np.linalg.norm(gradient[~held]) / reach + 1e-12
    give = np.linalg.inv(axes * bends @ axes.T + np.diag(held * np.abs(gradient) / GIVE))

    width = max(0.1 * reach, 0.003)
    steps = width * np.eye(len(free))[free]
    covariance = surrogate.joint(target + np.vstack([steps, -steps])[None])[1][0]
    weights = np.hstack([give, -give]) / (2 * width)
    variances, ways = np.linalg.eigh(weights @ covariance @ weights.T)
    doubt = surprise * max(float(variances[-1]), 0.0) ** 0.5

    if surrogate.sources is not None:  # a gradient tells every slope, wherever it is taken
        return Outlook(target, target, away, doubt, hessian)
    aside = np.zeros(len(free))
    aside[free] = ways[:, -1] * ASIDE * min(doubt, reach)
    sides = cube.place(target + np.array([aside, -aside]))
    room = np.linalg.norm(cube.offsets(sides, target), axis=1)
    apart = np.linalg.norm(cube.offsets(sides, centre), axis=1)
    usable = (room >= 0.7 * room.max()) & (apart >= 0.3 * apart.max())
    usable &= surrogate.violation(sides) <= max(surrogate.violation(sides).min(), 0.0)
    x = sides[np.where(usable, surrogate.mean(sides), np.inf).argmin()]
    return Outlook(target, x, away, doubt, hessian)


def frame_of(hessian: Array) -> Array:
    """(d, d): offsets times this see about the same curvature all round."""
    bends, axes = np.linalg.eigh(hessian)
    sizes = np.sqrt(np.abs(bends) / (np.abs(bends).max() + 1e-300))
    return axes * sizes.clip(1e-4 if bends.min() > 0 else 0.1)


def steer(survey: Survey, surrogate: Surrogate, key: int, surprise: float) -> Proposal | None:
    """A step by the global model. None if that has no more to say."""
    site, guidance, data = survey.sites[key], survey.guidance[key], survey.data
    centre, accuracy, diagonal = data.x[site.row], survey.sites.accuracy, survey.task.diagonal
    seen = outlook(surrogate, data.cube, centre, site.reach, accuracy, surprise)
    x, way = seen.x, max(seen.away, 0.7 * seen.doubt)
    if way < min(ROUGH * diagonal, 0.5 * site.reach) and not data.violation[site.row]:
        spread = 0.5 * np.abs(np.linalg.eigvalsh(seen.hessian)).max() * (3 * way) ** 2
        lowest = surrogate.mean(seen.target[None]) - spread
        guidance.floor = min(float(surrogate.warp.inverse(lowest)[0]), data.y[site.row])
        guidance.arrival, x = seen.target, seen.target
        reach = min(site.reach, max(2 * way, 3 * accuracy))
        survey.sites[key] = replace(site, reach=reach, hint=frame_of(seen.hessian))
    step = float(np.linalg.norm(data.cube.offsets(x, centre)))
    if step < max(FINE * diagonal, accuracy) or gap_to(data.cube, x, data.taken) < 0.2 * step:
        return None
    if guidance.arrival is None and step < CROWDED * diagonal:
        return None
    values = surrogate.warp.inverse(surrogate.mean(np.array([centre, x])))
    guidance.fall = float(values[0] - values[1])
    survey.sites.busy.add(key)
    return Proposal(x, "refine", key)


def score_models(
    survey: Survey, surrogate: Surrogate, key: int, row: int, surprise: float
) -> float:
    """Move a site's trust to the model that foretold its point better.

    It returns the new `surprise`: the log of the factor by which the global one understates errors.
    """
    site, guidance, data = survey.sites[key], survey.guidance[key], survey.data
    if survey.sites.readings.barred[row]:
        guidance.trust = min(guidance.trust - 1, 0.5 * guidance.trust)
        return surprise
    means, covariance = (part[0] for part in surrogate.joint(data.x[None, [site.row, row]]))
    rise, warp = data.y[row] - data.y[site.row], surrogate.warp
    if guidance.fall is not None:
        spread = max(covariance.trace() - 2 * covariance[0, 1], 1e-24) ** 0.5
        error = abs(np.diff(warp(data.y[[site.row, row]]) - means)[0]) / spread
        surprise = max(0.8 * surprise + 0.2 * np.log(np.clip(1.5 * error, 0.5, 5)), 0)
    if site.examined >= 0 and site.verdict and (place := site.verdict.place):
        own = abs(place.rise_at(data.x[row]) - rise) + 1e-300
        other = abs(np.diff(warp.inverse(means))[0] - rise) + 1e-300
        guidance.trust = 0.7 * guidance.trust + 0.3 * np.clip(np.log(own / other), -2, 2)
    return surprise
