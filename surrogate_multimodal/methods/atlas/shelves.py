"""Shelves: high, nearly level ground, as where bounds are too wide. It has no end of minima."""

from itertools import compress

import numpy as np

from ...common.types import Array
from ...confirmation.site import Site
from ...confirmation.sites import Sites
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations
from ...space.cube import Cube
from .progress import Guidance

# Ground is level if over this length it changes by less than this share of its height.
LENGTH, SHARE = 0.2, 0.005
# A valley has this share of its largest curvature. Values tie within this share of their spread.
VALLEY, TIED = 0.03, 0.005
# So many minima in valleys at one value may be one floor. So many shelves are remembered.
MANY, MOST_SHELVES = 4, 5
_ALONG = np.array([0.0, 0.25, 0.5, 0.75, 1.0])[:, None, None]


def slack(values: Array, best: float) -> Array:
    return SHARE * (values - best)


def on_shelves(surrogate: Surrogate, cube: Cube, places: Array, best: float) -> Array:
    """(m,): which of the model's minima (m, d) are level one way or the other."""
    free = ~cube.discrete
    bends, axes = np.linalg.eigh(surrogate.derivatives(places)[2][0][:, free][:, :, free])
    ways = np.zeros_like(places)
    ways[:, free] = axes[np.arange(len(places)), :, np.abs(bends).argmin(axis=1)]
    steps = LENGTH * np.array([0.0, 0.5, 1.0, -0.5, -1.0])[:, None, None] * ways
    points = cube.snap(places + steps)
    values = surrogate.warp.inverse(surrogate.mean(points.reshape(-1, places.shape[1])))
    values = values.reshape(len(steps), -1)
    level = np.abs(values - values[0]) < slack(values[0], best)
    level &= np.linalg.norm(cube.offsets(points, places + steps), axis=2) < 0.2 * LENGTH
    return level[1:3].all(axis=0) | level[3:].all(axis=0)


def joined(surrogate: Surrogate, cube: Cube, places: Array, other: Array, best: float) -> Array:
    """(m,): from which places (m, d) the model stays level all the way to `other`."""
    path = cube.snap(other + _ALONG * cube.offsets(places, other)).reshape(-1, len(other))
    values = surrogate.warp.inverse(surrogate.mean(path)).reshape(len(_ALONG), -1)
    level = np.ptp(values, axis=0) < 2 * slack(values[0], best)
    return level & cube.alike(places, other)


def on_floors(surrogate: Surrogate, data: Evaluations, places: Array, values: Array) -> Array:
    """(m, m): which of the model's minima may share the floor of a level valley that bends.

    Such a valley has no end of minima either. A mere pair at one value is likelier a symmetry.
    """
    free, known = ~data.cube.discrete, data.y[data.succeeded]
    tied = np.abs(values[:, None] - values) < TIED * (np.quantile(known, 0.8) - known.min())
    if free.sum() < 2 or tied.sum(axis=1).max(initial=0) < MANY:
        return np.zeros_like(tied)
    bends = np.abs(np.linalg.eigvalsh(surrogate.derivatives(places)[2][0][:, free][:, :, free]))
    valley = bends.min(axis=1) < VALLEY * bends.max(axis=1)
    tied &= valley & valley[:, None]
    return tied & (tied.sum(axis=1, keepdims=True) >= MANY)


class Shelves:
    """One site is enough for each shelf or floor, and on a shelf that one waits."""

    def __init__(self, sites: Sites, guidance: dict[int, Guidance]) -> None:
        self.sites, self.guidance, self.data = sites, guidance, sites.data
        self.places: dict[int, Array] = {}

    def shelve(self, surrogate: Surrogate, keys: list[int], ends: Array) -> Array:
        """(m,): which ends of descents lie on a known shelf. The first are those of the sites."""
        sites, data, best = self.sites, self.data, self.data.merit.min()
        known = np.zeros(len(ends), bool)
        if data.cube.discrete.all() or not np.isfinite(best):
            return known
        level = on_shelves(surrogate, data.cube, ends, best)
        for key, shelf in zip(keys, level, strict=False):
            self.guidance[key].shelf = shelf and key in sites and sites[key].row != data.best()

        def claim(owner: int) -> None:
            on_it = level.copy()
            on_it[level] = joined(surrogate, data.cube, ends[level], self.places[owner], best)
            known[on_it] = True
            for key in set(compress(keys, on_it)) - sites.busy - self.places.keys():
                sites.pop(key, None)

        for owner in list(self.places)[-MOST_SHELVES:] if level.any() else ():
            claim(owner)
        for index, key in enumerate(keys):
            if key in sites and self.guidance[key].shelf and not known[index]:
                self.places[key] = ends[index]
                claim(key)
        return known

    def share_floors(self, surrogate: Surrogate, leads: Array, values: Array) -> Array:
        """(m,): which leads lie on a floor that has a site. Its other sites are made to wait."""
        sites, data = self.sites, self.data
        # A site that is settled, and not as level, stands for no floor.
        keys = [key for key, site in sites.items() if not site.settled(data.dim) or _flat(site)]
        keys.sort(key=lambda key: (not sites[key].confirmed, -sites[key].spent))
        rows = [sites[key].row for key in keys]
        places, values = np.vstack([data.x[rows], leads]), np.append(data.y[rows], values)
        shared = np.tril(on_floors(surrogate, data, places, values), -1)[:, : len(keys)]
        behind = shared.sum(axis=1) > 0
        for key in compress(keys, behind):
            self.guidance[key].shelf = True
        return behind[len(keys) :]


def _flat(site: Site) -> bool:
    return site.verdict is not None and site.verdict.finding.flat is not None
