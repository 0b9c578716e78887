"""From verdicts to a list: one entry for each minimum, and what hindered the rest."""

import numpy as np

from ..record.evaluations import Evaluations
from .evidence import Verdict
from .finding import Finding
from .flats import SHELF
from .levels import unbeaten
from .sites import Sites, same_minimum

# A candidate is shown if its minimum seems to lie within this share of the diagonal.
PLAUSIBLE = 0.05
# A descent that is unfinished after so many evaluations an input, this near a bound and not on it,
# suggests that the bounds are too wide.
STUCK, CRAMPED = 8, 0.01


def listed(sites: Sites) -> tuple[list[Finding], list[str]]:
    """The optima and the candidates, and remarks for the closing message. Changes `sites`."""
    for row in unbeaten(sites.data):
        sites.found(row)
    data, verdicts, best = sites.data, sites.verdicts(), sites.data.best()
    verdicts.sort(key=lambda v: (not v.finding.confirmed, v.finding.flat is None, v.finding.value))
    kept: list[Verdict] = []
    for verdict in verdicts:
        finding = verdict.finding
        lowest = finding.row == best or abs(finding.value - data.y[best]) < verdict.tie
        shown = lowest or verdict.away < PLAUSIBLE * data.cube.diagonal
        if finding.why == SHELF:
            # Level ground has no end of points. It is shown only if nothing is lower.
            shown = finding.value <= data.y[best] and all(v.finding.why != SHELF for v in kept)
        near = _within_reach(data, kept, verdict)
        if (finding.confirmed or shown) and not any(
            same_minimum(data, other, verdict, sites.accuracy) for other in near
        ):
            kept.append(verdict)
    return [verdict.finding for verdict in kept], _remarks(sites, verdicts, kept)


def _within_reach(data: Evaluations, kept: list[Verdict], verdict: Verdict) -> list[Verdict]:
    places = np.reshape([other.finding.x for other in kept], (-1, data.dim))
    distances = data.cube.distances(verdict.finding.x[None], places)[0]
    pairs = zip(kept, distances, strict=True)
    return [other for other, gap in pairs if gap < 0.2 or other.finding.flat is not None]


def _remarks(sites: Sites, verdicts: list[Verdict], kept: list[Verdict]) -> list[str]:
    remarks, rounding = [], sites.readings.roundings[0]
    if any(v.kind == "noisy" and v.doubt > sites.accuracy for v in kept):
        cause, remedy = "The values jitter", "tighten the solver's tolerances or refine its mesh"
        if np.isfinite(rounding.digits):
            cause, remedy = "The values are rounded", "print more digits"
        remarks.append(
            f"{cause}, which limits how closely an optimum can be placed (see x_error); "
            f"to do better, {remedy}."
        )
    stuck = {site.row for site in sites.values() if site.spent > STUCK * sites.data.dim}
    unfinished = [v.finding.x for v in kept if not v.finding.confirmed and v.finding.row in stuck]
    cramped = [(x > 0) & (x < CRAMPED) & ~sites.data.cube.periodic for x in unfinished]
    if np.any(cramped) or any(v.finding.why == SHELF for v in verdicts):
        remarks.append(
            "Part of the box is level, or the function changes over a very small part of it; "
            "narrow the bounds, or put a positive input on a log scale (log=True)."
        )
    return remarks
