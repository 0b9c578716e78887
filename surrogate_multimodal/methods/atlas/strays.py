"""Strays: evaluated points that are too low for where they lie, if the known basins were all.

In a basin, values rise with the distance from its minimum, in the frame in which it is round. So
a point of that basin has no higher one much nearer to the minimum. This takes no model and only
the order of the values, so it sees the faint tail of a well as it does a steep wall.
"""

from collections.abc import Collection

import numpy as np

from ...common.types import Array
from ...confirmation.site import Site
from ...confirmation.sites import Sites
from ...record.evaluations import Evaluations
from .progress import FINE

# The ratio of a point that is lower than the site itself.
UNEXPLAINED = 10.0
# Above these ratios about a third, a half and three quarters of the points lie in another basin.
FAINT, ASTRAY, CLEAR = 1.1, 1.15, 1.3
# A point with a lower one within this share of the spacing has been descended from already.
ROOM = 0.3


def ratios(data: Evaluations, site: Site) -> Array:
    """(n,): each point's distance from the site, over that of the nearest that is no lower."""
    cube, merit = data.cube, data.merit
    offsets = cube.offsets(data.x, data.x[site.row])
    place = site.verdict.place if site.verdict else None
    beyond = np.zeros(len(merit), bool)
    if place and place.diagnosis.edge:
        # Across a step a near point is higher, whatever the basin's shape.
        beyond = place.diagnosis.edge.mean(offsets[:, place.near.free])[:, 0] > 0
    if site.verdict and (flat := site.verdict.finding.flat) is not None:
        offsets = offsets - offsets @ flat.T @ flat
    free = place.near.free if place else ~cube.discrete
    if (frame := place.frame if place else site.hint) is not None:
        offsets[:, free] = offsets[:, free] @ frame
    radii = np.linalg.norm(offsets, axis=1) + FINE * cube.diagonal
    known = np.flatnonzero(np.isfinite(merit))
    highest_first = known[np.lexsort((radii[known], -merit[known]))]
    found = np.ones(len(merit))
    nearest = np.minimum.accumulate(np.where(beyond, np.inf, radii)[highest_first])
    found[highest_first] = np.maximum(radii[highest_first] / nearest, 1.0)
    lower = merit < merit[site.row] - (site.verdict.tie if site.verdict else 0.0)
    return np.where(lower | beyond, UNEXPLAINED, np.minimum(found, UNEXPLAINED))


class Strays:
    """tried: the rows that a site has stood on, or paid for."""

    def __init__(self, sites: Sites) -> None:
        self.sites, self.data = sites, sites.data
        self.tried: set[int] = set()
        self._known: dict[int, tuple[tuple[int, int], Array]] = {}

    def _least(self, keys: Collection[int]) -> Array:
        """(n,): each point's least ratio over these sites."""
        for key in keys:
            stamp = self.sites[key].row, len(self.data)
            if key not in self._known or self._known[key][0] != stamp:
                self._known[key] = stamp, ratios(self.data, self.sites[key])
        return np.min([self._known[key][1] for key in keys], axis=0)

    def astray(self, row: int, keys: Collection[int]) -> bool:
        """Whether the basins of these sites fail to explain a point."""
        return bool(keys) and self._least(keys)[row] > ASTRAY

    def strangest(self, rows: Array, spacing: float, least_ratio: float) -> int | None:
        """Of the rows, the untried one that the sites explain least."""
        data, strange = self.data, self._least(self.sites)
        rows = rows[(strange[rows] >= least_ratio) & ~self.sites.readings.barred[rows]]
        rows = rows[np.isfinite(data.merit[rows])]
        for row in rows[np.argsort(-strange[rows])][:20]:
            gaps = data.cube.distances(data.x[row][None], data.x[data.merit < data.merit[row]])
            if row not in self.tried and not (gaps < ROOM * spacing).any():
                return int(row)
        return None
