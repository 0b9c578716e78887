"""Fair queueing: the duties that have work share the evaluations by their weights."""

from collections.abc import Callable

import numpy as np

from ...base import Proposal

Duty = tuple[float, Callable[[], Proposal | None]]


class Turns:
    def __init__(self, rng: np.random.Generator, resumed: bool) -> None:
        self._rng, self._resumed, self._clock = rng, resumed, 0.0
        #: When each duty was last served.
        self._served: dict[str, float] = {}

    def next(self, **duties: Duty) -> Proposal:
        """One duty must always have work."""
        for name, (weight, _) in duties.items():
            if name not in self._served:
                # Exponential waits keep the shares in a run that is resumed for every point.
                wait = self._rng.exponential() if self._resumed else self._rng.uniform(0.5, 1)
                self._served[name] = (wait - 1) / weight
        due = {name: self._served[name] + 1 / weight for name, (weight, _) in duties.items()}
        due = {name: max(time, self._clock) for name, time in due.items()}
        for name in sorted(due, key=due.__getitem__):
            if proposal := duties[name][1]():
                self._clock = self._served[name] = due[name]
                return proposal
        raise AssertionError("No duty has a point.")
