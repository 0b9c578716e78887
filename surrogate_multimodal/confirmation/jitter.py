"""Do the values really jitter? A pit that no model has resolved yet looks just the same.

Three close points in a line tell the two apart: their second difference is as large as the
jitter, and next to nothing on a smooth function.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .fitting import Values

# Jitter of deviation s gives second differences of about 2.4 s, and seldom less than s over this.
MOST_JITTER = 4.0
# Triples up to this many times as long as the shortest count with it.
AS_SHORT = 3.0


class Triples(NamedTuple):
    """spacing: of the shortest evenly spaced line of three points. jitter: the most they allow."""

    spacing: float = np.inf
    jitter: float = np.inf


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
    bends = np.abs(rises[one] + rises[misses.argmin(axis=1)] - 2 * rises[middle])
    largest = float(bends[even & (spacings <= AS_SHORT * shortest)].max())
    return Triples(shortest, MOST_JITTER * largest + 2 * values.errors[0])
