"""How far a site has come, and which model takes its next step."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...common.types import Array
from ...confirmation.site import Site

# Shares of the diagonal. A site this near its optimum is of use even if the run ends now,
ROUGH = 0.007
# and this near, it is as good as most users can build.
FINE = 0.0006


class Stage(IntEnum):
    REACHING = 0
    POLISHING = 1
    CONFIRMING = 2
    WAITING = 3
    DONE = 4


@dataclass
class Guidance:
    """What the global model has to say of a site.

    scout: it was begun without that model's word. arrival: where the model saw its minimum.
    floor: the least that its value may be there. trust: by how much, as a logarithm, the global
    model has lately foretold its points better than the local one. It steers while that is >= 0.
    hope: how low that model may well lead it. polishes: its last steps on that model so far.
    """

    scout: bool = False
    shelf: bool = False
    arrival: Array | None = None
    floor: float = -np.inf
    hope: float = -np.inf
    polishes: int = 0
    polished: bool = False
    trust: float = 1.0
    fall: float | None = None


def stage_of(site: Site, guidance: Guidance, accuracy: float, dim: int) -> Stage:
    verdict = site.verdict
    if site.settled(dim):
        return Stage.DONE
    if guidance.shelf:
        return Stage.WAITING
    last = Stage.CONFIRMING if guidance.polished else Stage.POLISHING
    rough = max(ROUGH * dim**0.5, accuracy)
    if verdict is None or max(verdict.away, 0.5 * verdict.doubt) > rough:
        return Stage.REACHING if guidance.arrival is None else last
    fine = max(FINE * dim**0.5, 0.6 * accuracy, 0.0 if verdict.kind == "smooth" else verdict.doubt)
    return Stage.POLISHING if verdict.away > fine else last
