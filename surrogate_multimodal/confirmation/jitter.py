"""Do the values really jitter? A pit that no model has resolved, or many creases, look the same.

Close points in a line tell them apart. Their second differences are next to nothing on a smooth
function. Across a crease at a minimum they are positive. Only jitter makes them negative.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .fitting import Values

# Jitter of deviation s gives second differences of about 2.4 s, and seldom less than s over this.
MOST_JITTER = 4.0
# Triples up to this many times as long as the shortest count with it.
AS_SHORT = 3.0
# Of so many second differences of jitter, one is nearly always negative.
ENOUGH = 4


class Triples(NamedTuple):
    """spacing: of the shortest evenly spaced line of three points.

    jitter: the most that such lines allow. shown: the most that no crease would explain.
    """

    spacing: float = np.inf
    jitter: float = np.inf
    shown: float = 0.0


def triples(values: Values) -> Triples:
    offsets, rises = values.offsets[values.real], values.rises[values.real]
    apart = cdist(offsets, offsets)
    beside = apart.argsort(axis=1)[:, 1:5]
    middle, one = np.arange(len(offsets)).repeat(beside.shape[1]), beside.ravel()
    misses, spacings = cdist(2 * offsets[middle] - offsets[one], offsets), apart[middle, one]
    even = misses.min(axis=1) < 1e-4 * spacings
    if not even.any():
        return Triples()
    shortest = float(spacings[even].min())
    short = even & (spacings <= AS_SHORT * shortest)
    bends = (rises[one] + rises[misses.argmin(axis=1)] - 2 * rises[middle])[short]
    sizes = np.array([np.abs(bends).max(), max(-bends.min(), 0.0)])
    possible, shown = (MOST_JITTER * sizes + 2 * values.errors[0]).tolist()
    return Triples(shortest, shown if len(set(middle[short])) >= ENOUGH else possible, shown)
