"""The places in [0, 1] that a discrete input can take."""

import numpy as np

from ..common.types import Array

MANY_LEVELS = 12  # more are too many to walk along one by one


class Levels:
    """`count` places from 0 to 1: evenly spaced, or else at the rising `places`.

    With `by_place`, designs are even over the places, and so seldom take levels that lie close.
    """

    def __init__(
        self, count: int, places: Array | None = None, ordered: bool = True, by_place: bool = False
    ) -> None:
        self.count, self.ordered, self._places, self._by_place = count, ordered, places, by_place

    def at(self, index: Array) -> Array:
        index = np.clip(index, 0, self.count - 1)
        return index / (self.count - 1) if self._places is None else self._places[index]

    def index(self, unit: Array) -> Array:
        """Of the nearest level."""
        if self._places is None:
            return np.rint(np.clip(unit, 0, 1) * (self.count - 1)).astype(int)
        return np.searchsorted((self._places[1:] + self._places[:-1]) / 2, unit)

    def draw(self, uniform: Array) -> Array:
        """Each level takes an equal share of [0, 1), unless they are drawn `by_place`."""
        if self._by_place:
            return self.at(self.index(uniform))
        return self.at(np.floor(uniform * self.count).astype(int))
