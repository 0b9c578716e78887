"""How far a site has come, and which model takes its next step."""

from dataclasses import dataclass
from enum import IntEnum

from ...confirmation.site import Site

# Shares of the diagonal. A site this near its optimum is of use even if the run ends now,
ROUGH = 0.007
# and this near, it is as good as most users can build.
FINE = 0.0006


class Stage(IntEnum):
    REACHING = 0
    POLISHING = 1
    CONFIRMING = 2
    DONE = 3


def stage_of(site: Site, accuracy: float, dim: int) -> Stage:
    verdict = site.verdict
    if verdict is None:
        return Stage.REACHING
    if site.settled(dim):
        return Stage.DONE
    if max(verdict.away, 0.5 * verdict.doubt) > max(ROUGH * dim**0.5, accuracy):
        return Stage.REACHING
    fine = max(FINE * dim**0.5, 0.6 * accuracy, 0.0 if verdict.kind == "smooth" else verdict.doubt)
    return Stage.POLISHING if verdict.away > fine else Stage.CONFIRMING


@dataclass
class Guidance:
    """The global model steers a site while its steps gain. Each miss doubles its next rest.

    scout: the site was begun without that model's word. fall: what its step in flight promises.
    """

    scout: bool = False
    misses: int = 0
    rest: int = 0
    fall: float | None = None
