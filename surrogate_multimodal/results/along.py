"""Interpolation along a curve that may have corners, with an estimate of its error.

The curve is known at `places` (n,), its length so far, by `values` (n, c). Between two points the
estimate blends the parabola that takes in the point before with the one that takes in the point
after, and favours the straighter, as WENO schemes do. A corner between the two points shows only
in how the curve arrives from either side, so those extrapolations are part of the error.
"""

import numpy as np

from ..common.types import Array

# A neighbour nearer than this share of the interval would turn scatter into curvature.
LEAST_GAP = 0.2
# The error is never below this share of the estimate's own departure from the chord.
BEND_SHARE = 0.25
# Two points show no bend, so the curve may leave their chord by this share of its length.
UNKNOWN_BEND = 0.3


class Interval:
    """The stretch from point `first` to the next. Its methods take a share of it, from 0 to 1.

    `scales` (c,) are what a unit of length is worth in each value, which makes them comparable.
    """

    def __init__(self, places: Array, values: Array, first: int, scales: Array) -> None:
        self.length = float(places[first + 1] - places[first])
        self._shares, self._values = (places - places[first]) / self.length, values
        self._ends, self._scales = [first, first + 1], scales
        self._sides = [self._outwards(first, -1), self._outwards(first + 1, 1)]
        self._parabolas = [[*self._ends, side[1]] for side in self._sides if len(side) > 1]
        bends = [self._through(own, 0.5) - self._chord(0.5) for own in self._parabolas]
        weights = 1 / (np.array([np.sum((bend / scales) ** 2) for bend in bends]) + 1e-30)
        self._weights = weights / weights.sum()

    def _outwards(self, start: int, step: int) -> list[int]:
        rows = [start]
        for row in range(start + step, len(self._shares) if step > 0 else -1, step):
            if abs(self._shares[row] - self._shares[rows[-1]]) >= LEAST_GAP:
                rows.append(row)
            if len(rows) == 3:
                break
        return rows

    def _through(self, rows: list[int], share: float) -> Array:
        """Lagrange's polynomial through these points."""
        nodes = self._shares[rows].tolist()
        weights = [np.prod([(share - b) / (a - b) for b in nodes if b != a]) for a in nodes]
        return np.asarray(np.array(weights) @ self._values[rows])

    def _chord(self, share: float) -> Array:
        return self._through(self._ends, share)

    def estimate(self, share: float) -> Array:
        if not self._parabolas:
            return self._chord(share)
        return np.asarray(self._weights @ [self._through(own, share) for own in self._parabolas])

    def error(self, share: float) -> Array:
        if not self._parabolas:
            return UNKNOWN_BEND * 4 * share * (1 - share) * self.length * self._scales
        estimate = self.estimate(share)
        apart = np.max([np.abs(self._through(own, share) - estimate) for own in self._parabolas], 0)
        arrivals = [
            # Each extrapolation tells nothing at the far end, where the curve is known.
            np.abs(self._through(side, share) - estimate) * min(1.0, 4 * to_go)
            for side, to_go in zip(self._sides, (1 - share, share), strict=True)
            if len(side) > 1
        ]
        bend = np.abs(estimate - self._chord(share))
        return np.asarray(apart + np.min(arrivals, axis=0) + BEND_SHARE * bend)
