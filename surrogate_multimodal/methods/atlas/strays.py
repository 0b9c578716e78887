"""Strays: evaluated points that are too low for where they lie, if the known basins were all.

In a basin, values rise with the distance from its minimum, in the frame in which it is round. So
a point of that basin has no higher one much nearer to the minimum. This takes no model and only
the order of the values, so it sees the faint tail of a well as it does a steep wall.
"""

import numpy as np

from ...common.types import Array
from ...confirmation.site import Site
from ...record.evaluations import Evaluations

# The ratio of a point that is lower than the site itself.
UNEXPLAINED = 10.0


def ratios(data: Evaluations, site: Site) -> Array:
    """(n,): each point's distance from the site, over that of the nearest that is no lower."""
    cube, merit = data.cube, data.merit
    offsets = cube.offsets(data.x, data.x[site.row])
    place = site.verdict.place if site.verdict else None
    if (frame := place.frame if place else site.hint) is not None:
        offsets[:, ~cube.discrete] = offsets[:, ~cube.discrete] @ frame
    radii = np.linalg.norm(offsets, axis=1) + 1e-12
    known = np.flatnonzero(np.isfinite(merit))
    highest_first = known[np.lexsort((radii[known], -merit[known]))]
    found = np.ones(len(merit))
    found[highest_first] = radii[highest_first] / np.minimum.accumulate(radii[highest_first])
    return np.where(merit < merit[site.row], UNEXPLAINED, np.minimum(found, UNEXPLAINED))
