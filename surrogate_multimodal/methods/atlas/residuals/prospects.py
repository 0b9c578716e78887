"""Is a descent worth going on with? It may end too high, or at a fit that is known."""

import numpy as np

from ....common.types import Array
from ....confirmation.residuals.site import FitSite
from ....confirmation.residuals.sites import FitSites
from ....confirmation.residuals.verdict import Stage
from .swaps import Swaps

# A descent may gain this many times what its model foretells: within reach, and beyond it.
FURTHER, FURTHER_AT_REACH = 2.0, 4.0
# A step heads for another site if it leaves this share of the way there.
TOWARDS = 0.3
# A Jacobian explains a distant point's residuals if it is off by less than this share.
EXPLAINED = 0.4
# Residuals that differ by less than this share of their length are the same.
UNCHANGED = 1e-5


def hope(site: FitSite, benefit: float = 1.0) -> float:
    """The least value that its minimum may have, given so much `benefit` of the doubt."""
    outdated = site.examined < 0 and site.stage == Stage.REACHING and not site.busy
    if site.verdict is None or outdated:
        return 0.0
    shape = site.verdict.shape
    length, weights = shape.floor**0.5, shape.model.curves.weights
    further = FURTHER if shape.away < 0.8 * site.reach else FURTHER_AT_REACH
    doubt = shape.spread + min(shape.doubt, 0.3) * shape.sizes.min(initial=1e100)
    length = max(length - benefit * (further * (shape.value**0.5 - length) + doubt), 0)
    return float(length / (1.0 if weights is None else weights.max())) ** 2


def on_a_shelf(site: FitSite, sites: FitSites) -> bool:
    """Whether a start point has another site's very residuals, as where a peak misses the data."""
    values = sites.curves.values
    others = values[[other.row for other in sites if other is not site]]
    gaps = np.linalg.norm(others - values[site.row], axis=1)
    return bool((gaps < UNCHANGED * np.linalg.norm(values[site.row])).any())


def drains(site: FitSite, sites: FitSites, swaps: Swaps) -> bool:
    """Whether its step heads for a better site, or that one's Jacobian explains its residuals."""
    assert site.verdict is not None
    data = sites.data
    here, there = images = swaps.images(np.array([site.x, site.x + site.verdict.shape.step]))
    for awkward in sites.awkward.values():
        before, after = data.cube.distances(data.x[[awkward.row]], images[:, 0])[0]
        if after < 0.5 * before and data.standing(awkward.row) < site.standing:
            return True
    for other in sites:
        if other.verdict is None or other.standing >= site.standing:
            continue
        before, after = other.gaps(here), other.gaps(there)
        if after.min() < TOWARDS * before[after.argmin()]:
            return True
        at_rest = other.stage != Stage.REACHING and other.level is None
        if at_rest and _explains(other, site.row, here[before.argmin()]):
            return True
    return False


def _explains(site: FitSite, row: int, x: Array) -> bool:
    """Whether the residuals of `row`, which lies at `x`, are linear about the site."""
    assert site.verdict is not None
    slopes, curves = site.verdict.shape.slopes, site.verdict.shape.model.curves
    curves.catch_up()
    offset = curves.data.cube.offsets(x, site.x)
    change = (curves.values[row] - curves.values[site.row])[: slopes.shape[1]]
    foretold, norm = offset @ slopes, np.linalg.norm
    if not norm(change - foretold) < EXPLAINED * norm(foretold):
        return False
    return bool(norm(np.linalg.lstsq(slopes.T, change)[0] - offset) < EXPLAINED * norm(offset))
