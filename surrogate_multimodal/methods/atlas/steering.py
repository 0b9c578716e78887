"""A site's steps on the global model, which knows a basin's shape before any near point does."""

from dataclasses import dataclass

import numpy as np

from ...common.types import Array
from ...kriging.surrogate import Surrogate
from ...space.cube import Cube
from .knobs import K

# A step goes aside, to learn the slope that is least known, by this share of the place's error.
ASIDE = K("aside", 0.4)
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
