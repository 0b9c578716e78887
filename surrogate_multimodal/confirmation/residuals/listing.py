"""From the sites of a search for fits to a list: one entry for each fit or curve of fits."""

import numpy as np

from ..finding import Finding
from ..listing import PLAUSIBLE, listed
from .site import TOUCHING, FitSite
from .sites import FitSites

SHELF = "the fit does not change about it, and it may lie on a shelf"
MAY_JOIN = "it may lie on the same curve of equal fits as another entry"
LOWEST = "it is the lowest point, but no descent has ended on it"
COARSE = (
    "The residuals are rounded or jitter, which limits how closely a fit can be placed (see "
    "x_error); to do better, print more digits or tighten the solver's tolerances."
)
Entries = list[tuple[FitSite, Finding]]


def listed_fits(sites: FitSites) -> tuple[list[Finding], list[str]]:
    """The optima and the candidates, and remarks for the closing message. Changes `sites`."""
    sites.found_best()
    for site in _confirmed_first(sites):
        if site.waiting is None and _outdated(site):
            sites.look_at(site)
    kept: Entries = []
    for site in _confirmed_first(sites):
        finding = _entry(site, kept, sites)
        # A later walk may have run on into a set that is listed.
        joins = site.level and any(o.level and not site.gaps(o.x[None])[0] for o, _ in kept)
        if finding is not None and not joins and not _repeats(finding, kept, sites.accuracy):
            kept.append((site, finding))
    confirmed = [(site, finding) for site, finding in kept if finding.confirmed]
    others, remarks = listed(sites.awkward) if sites.awkward else ([], [])
    others = [finding for finding in others if not _repeats(finding, confirmed, sites.accuracy)]
    shapes = [site.verdict.shape for site, _ in kept if site.verdict and site.arrived]
    if any(shape.model.noise and shape.blur.max() > 2 * sites.accuracy for shape in shapes):
        remarks = [COARSE, *(remark for remark in remarks if "x_error" not in remark)]
    entries, data, best = [finding for _, finding in kept] + others, sites.data, sites.data.best()
    if all(entry.value > sites.task.ceiling(data.y[best]) for entry in entries):
        entries.append(Finding(data.x[best], float(data.y[best]), best, why=LOWEST))
    return entries, remarks


def _confirmed_first(sites: FitSites) -> list[FitSite]:
    return sorted(sites, key=lambda site: (site.open, site.standing))


def _outdated(site: FitSite) -> bool:
    """Whether it may have changed. A confirmed one stands until a lower point comes near."""
    site.curves.catch_up()
    if not site.curves.usable[site.row]:
        return True
    if site.open:
        return site.examined < len(site.curves.data)
    return site.level is None and site.lowest_beside() != site.row


def _entry(site: FitSite, kept: Entries, sites: FitSites) -> Finding | None:
    """None if the site is not worth showing."""
    assert site.verdict is not None
    finding, shape, data = site.verdict.finding(), site.verdict.shape, sites.data
    # Level ground that ends somewhere may end in a slope, unless nothing at all is lower.
    rounding = (1e-3 * sites.accuracy * np.linalg.norm(shape.slopes)) ** 2
    slack = 2 * abs(shape.fall) + shape.value_noise + rounding
    lowest = finding.value <= 1.001 * data.merit.min() + slack
    if site.shelved or (finding.confirmed and site.level and not (site.level.whole or lowest)):
        if lowest and all(other.why != SHELF for _, other in kept):
            return Finding(finding.x, finding.value, finding.row, why=SHELF)
        return None
    twins = [o.level for o, _ in kept if o.level and o.level.shares_curve(site.row)]
    if finding.confirmed:
        # Two sets that both break off may be one whose turn was too sharp to follow.
        if site.level and not site.level.whole and not all(twin.whole for twin in twins):
            return Finding(finding.x, finding.value, finding.row, why=MAY_JOIN)
        return finding
    near = shape.away < min(PLAUSIBLE * data.cube.diagonal, 0.9 * site.reach)
    return finding if (near or site.row == data.best()) and not twins else None


def _repeats(finding: Finding, kept: Entries, accuracy: float) -> bool:
    def error(entry: Finding) -> float:
        return 0.0 if entry.error is None else float(np.linalg.norm(entry.error))

    return any(
        site.gaps(finding.x[None])[0]
        <= max(TOUCHING * accuracy, 1.5 * (error(finding) + error(other)))
        for site, other in kept
    )
