"""How soon a run came near the true optima, and how true its list is.

Points are (n, d) in the user's units and in the order evaluated. Distances are taken in the unit
cube; `accuracy` is a share of its diagonal. A cost counts from 1, and is infinite for "never".
"""

import math
from typing import NamedTuple

import numpy as np

from ..common.types import Array
from ..space.variables import Bounds, Space


class ListScore(NamedTuple):
    """recall: the share of true optima listed. false: entries near none. repeated: second ones."""

    recall: float
    false: int
    repeated: int


def _distances(points: Array, optima: Array, bounds: Bounds) -> Array:
    """(n, k), as shares of the diagonal."""
    space = Space(bounds)
    a, b = (space.to_unit(np.reshape(part, (-1, len(space.names)))) for part in (points, optima))
    return space.cube.distances(a, b) / math.sqrt(space.dim)


def _first(hits: Array) -> Array:
    ranks = np.arange(1.0, len(hits) + 1)[:, None]
    return np.where(hits, ranks, np.inf).min(axis=0, initial=np.inf)


def first_reached(points: Array, optima: Array, bounds: Bounds, accuracy: float = 0.01) -> Array:
    """(k,): the cost of first coming within `accuracy` of each optimum."""
    return _first(_distances(points, optima, bounds) <= accuracy)


def cost_to_reach(points: Array, optima: Array, bounds: Bounds, accuracy: float = 0.01) -> float:
    """The evaluations until every optimum is reached."""
    return float(first_reached(points, optima, bounds, accuracy).max())


def score_list(listed: Array, optima: Array, bounds: Bounds, accuracy: float = 0.01) -> ListScore:
    """Score a reported list, such as `result.xl`. An entry stands for its nearest optimum only."""
    distances = _distances(listed, optima, bounds)
    true = distances.min(axis=1) <= accuracy
    matched = len(set(distances[true].argmin(axis=1)))
    return ListScore(matched / len(optima), int((~true).sum()), int(true.sum()) - matched)


def minima_test(
    points: Array, minima: Array, values: Array, bounds: Bounds, best: int, tau: float
) -> float:
    """Larson and Wild's first test: the cost of coming near the `best` lowest minima.

    Near means inside a ball that holds the share `tau` of the box. Among minima that tie for the
    last places, any will do.
    """
    dim = Space(bounds).dim
    radius = math.exp((math.log(tau) + math.lgamma(dim / 2 + 1)) / dim) / math.sqrt(math.pi)
    costs = first_reached(points, minima, bounds, radius / math.sqrt(dim))
    values = np.asarray(values)
    last = np.sort(values)[best - 1]
    tied = np.isclose(values, last, rtol=1e-9, atol=1e-12)
    better = (values < last) & ~tied
    return float(max(costs[better].max(initial=0), np.sort(costs[tied])[best - better.sum() - 1]))


def value_test(values: Array, start: float, least: float, tau: float) -> float:
    """Their second test: the cost of all but a share `tau` of the fall, `start` to `least`."""
    return float(_first((start - np.asarray(values) >= (1 - tau) * (start - least))[:, None])[0])
