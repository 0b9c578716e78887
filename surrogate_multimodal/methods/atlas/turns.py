"""Fair queueing: the duties that have work share the evaluations by their weights."""

from collections.abc import Callable

import numpy as np

from ..base import Proposal

#: A weight, and what gives the duty's next point if it has one.
Duty = tuple[float, Callable[[], Proposal | None]]


class Turns:
    """With `rng` the first turns are drawn, so that a run that is resumed for every point does
    not always begin with the same duty."""

    def __init__(self, rng: np.random.Generator | None) -> None:
        self.rng, self.clock = rng, 0.0
        self.due: dict[str, float] = {}

    def take(self, **duties: Duty) -> Proposal:
        if not self.due:
            waits = self.rng.exponential(size=len(duties)) if self.rng else [0.5] * len(duties)
            self.due = {name: w / duties[name][0] for name, w in zip(duties, waits, strict=True)}
        due = {name: max(self.due[name], self.clock) for name in duties}
        for name in sorted(due, key=due.__getitem__):
            weight, duty = duties[name]
            if proposal := duty():
                self.clock, self.due[name] = due[name], due[name] + 1 / weight
                return proposal
        raise AssertionError("Exploration always has a point.")
