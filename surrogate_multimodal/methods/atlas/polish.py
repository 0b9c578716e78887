"""A site's last steps on the global model, which knows the curvature long before near points do."""

from dataclasses import replace

import numpy as np

from ...common.types import Array
from ...kriging.gradients import side_points
from ...kriging.surrogate import Surrogate
from ..base import Proposal
from ..surrogates.spread import gap_to
from .progress import FINE, ROUGH
from .steering import frame_of, outlook
from .survey import Survey
from .view import View

# Below this trust the local model has foretold a site's points clearly better, and takes over.
LEAST_TRUST = -0.5


def polish(survey: Survey, surrogate: Surrogate, key: int, surprise: float) -> Proposal | None:
    """A step towards the global model's minimum. None once the place is fine, or it cannot help."""
    sites, data, task = survey.sites, survey.data, survey.task
    site, guidance = sites[key], survey.guidance[key]
    if data.cube.discrete.all():
        return None
    if guidance.trust < LEAST_TRUST or guidance.polishes > 2 * task.dim + 2:
        return None
    if sites.suspects is not None:
        return None  # its steps would wander along the unused inputs
    surrogate = close_up(surrogate, survey.view, site.row)
    centre, fine = data.x[site.row], max(FINE * task.diagonal, 0.6 * sites.accuracy)
    seen = outlook(surrogate, data.cube, centre, 2 * ROUGH * task.diagonal, 0.2 * fine, surprise)
    if max(seen.away, seen.doubt) < fine:
        reach = min(site.reach, 2 * sites.accuracy)
        sites[key] = replace(site, reach=reach, hint=frame_of(seen.hessian), examined=-1)
        return None
    x = seen.target if seen.away > seen.doubt else seen.x
    step = float(np.linalg.norm(data.cube.offsets(x, centre)))
    if gap_to(data.cube, x, data.taken) <= 0.2 * step:
        return None
    values = surrogate.warp.inverse(surrogate.mean(np.array([centre, x])))
    guidance.fall, guidance.polishes = float(values[0] - values[1]), guidance.polishes + 1
    sites[key] = replace(site, hint=frame_of(seen.hessian))
    sites.busy.add(key)
    return Proposal(x, "refine", key)


def close_up(surrogate: Surrogate, view: View, row: int) -> Surrogate:
    """With what it leaves out as crowded about a row of the data: values, and the slope there."""
    data, cube = view.source, view.source.cube
    seen = np.array(view.rows, int)
    near = cube.distances(data.x[row][None], data.x)[0] < 2 * ROUGH * cube.diagonal
    near[: len(view.barred)] &= ~view.barred
    near[seen[surrogate.rows]] = False
    rows = np.flatnonzero(near & data.succeeded & cube.alike(data.x, data.x[row]))
    x, y = data.x[rows], data.y[rows]
    if data.gradients is not None and not _has_slope(surrogate, seen, row):
        slopes = np.where(cube.discrete, np.nan, data.gradients)
        sides = side_points(data.x, data.y, slopes, np.array([row]), data.dim)
        x, y = np.vstack([x, sides.x]), np.append(y, sides.y)
    if not len(y):
        return surrogate
    fit = surrogate.fit.extend(surrogate.tensor(x), surrogate.tensor(surrogate.warp(y)[None]))
    return replace(surrogate, fit=fit)


def _has_slope(surrogate: Surrogate, seen: Array, row: int) -> bool:
    sources = surrogate.sources
    return sources is not None and row in seen[~sources[sources < 0]]
