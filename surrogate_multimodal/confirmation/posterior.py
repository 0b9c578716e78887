"""What the model's own uncertainty says of its minima. Under noise there is nothing else."""

import numpy as np
from scipy.special import ndtr

from ..common.types import Array
from ..kriging.surrogate import Surrogate
from ..record.evaluations import Evaluations
from ..space.cube import Cube
from ..space.neighbours import distinct
from .finding import Finding

# Under noise no tolerance can be promised. An optimum is listed once its error is below this.
NOISY_ACCURACY = 0.015


def bowl_chance(
    surrogate: Surrogate, cube: Cube, places: Array, radii: Array
) -> tuple[Array, Array]:
    """For minima of the model (m, d): the chance of a rise both ways along each axis (m, d).

    Also the error of the place along each axis, as vectors (m, d, d). Radii are (m,).
    """
    count, dim = places.shape
    free = ~cube.discrete
    axes = np.linalg.eigh(surrogate.derivatives(places)[2][0] * free * free[:, None])[1]
    steps = axes.swapaxes(1, 2) * free * radii[:, None, None]
    groups = cube.snap(places[:, None] + np.hstack([np.zeros((count, 1, dim)), steps, -steps]))
    mean, covariance = surrogate.joint(groups)
    variances = covariance.diagonal(axis1=1, axis2=2)
    spread = np.sqrt(np.maximum(variances + variances[:, :1] - 2 * covariance[:, 0], 1e-24))
    chance = ndtr((mean - mean[:, :1]) / spread)
    walled = np.linalg.norm(cube.offsets(groups, places[:, None]), axis=2) < 0.3 * radii[:, None]
    walled |= ~cube.allows(groups)
    walled |= surrogate.violation(groups.reshape(-1, dim)).reshape(count, -1) > 0
    chance = np.where(walled, 1.0, chance)[:, 1:].reshape(count, 2, dim).prod(axis=1)
    rise = np.abs(mean - mean[:, :1])[:, 1:].reshape(count, 2, dim).sum(axis=1) + 1e-12
    share = spread[:, 1:].reshape(count, 2, dim).max(axis=1) / rise
    return chance, steps * np.minimum(share, 1 / radii[:, None])[..., None]


def noisy_findings(
    surrogate: Surrogate, data: Evaluations, starts: Array
) -> list[tuple[Finding, Array, Array]]:
    """The model's minima, each with its place on the model and its axis of largest error."""
    cube, diagonal = data.cube, data.cube.diagonal
    ends = surrogate.descend(starts, 1e-3)
    ends = ends[surrogate.violation(ends) <= 0]
    if not len(ends):
        return []
    ends = ends[surrogate.mean(ends).argsort()]
    ends = ends[distinct(cube.embed(ends), 2 * NOISY_ACCURACY * diagonal)]
    chances, errors = bowl_chance(
        surrogate, cube, ends, np.full(len(ends), 4 * NOISY_ACCURACY * diagonal)
    )
    feasible, entries = np.flatnonzero(data.violation == 0), []
    hessians = surrogate.derivatives(ends)[2][0] * surrogate.warp.width * surrogate.warp.scale
    for x, chance, error, hessian in zip(ends, chances, errors, hessians, strict=True):
        distances = cube.distances(x[None], data.x[feasible])[0] / diagonal
        distances[~cube.alike(data.x[feasible], x)] = np.inf
        sizes = np.linalg.norm(error, axis=1)
        row = int(feasible[distances.argmin()]) if (distances < NOISY_ACCURACY).any() else None
        visited = (distances < 4 * NOISY_ACCURACY).sum() >= data.dim + 2
        sure = chance.prod() > 0.95 and sizes.max() < NOISY_ACCURACY * diagonal and visited
        place = x if row is None else data.x[row]
        mean, spread = surrogate.predict(place[None])
        value = float(surrogate.warp.inverse(mean[0]))
        finding = Finding(
            place,
            value if row is None else data.y[row],
            row,
            bool(sure and row is not None),
            error=np.hypot(np.linalg.norm(error, axis=0), cube.offsets(x, place)),
            hessian=hessian,
            predicted=value,
            predicted_std=float(spread[0] / surrogate.warp.slope(value)),
            why=None if sure and row is not None else "too few values lie near it, for the noise",
        )
        if chance.prod() ** (1 / data.dim) > 0.5:
            entries.append((finding, x, error[sizes.argmax()]))
    return entries
