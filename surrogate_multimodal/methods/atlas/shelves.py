"""Shelves: high, nearly level ground, as where bounds are too wide. It has no end of minima."""

import numpy as np

from ...common.types import Array
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations
from ...space.cube import Cube

# Ground is level if over this length it changes by less than this share of its height.
LENGTH, SHARE = 0.2, 0.005
# A valley has this share of its largest curvature. Values tie within this share of their spread.
VALLEY, TIED = 0.03, 0.005
_ALONG = np.array([0.0, 0.25, 0.5, 0.75, 1.0])[:, None, None]


def slack(values: Array, best: float) -> Array:
    return SHARE * (values - best)


def on_shelves(surrogate: Surrogate, cube: Cube, places: Array, best: float) -> Array:
    """(m,): which of the model's minima (m, d) are level one way or the other."""
    free = ~cube.discrete
    bends, axes = np.linalg.eigh(surrogate.derivatives(places)[2][0][:, free][:, :, free])
    ways = np.zeros_like(places)
    ways[:, free] = axes[np.arange(len(places)), :, np.abs(bends).argmin(axis=1)]
    steps = LENGTH * np.array([0.0, 0.5, 1.0, -0.5, -1.0])[:, None, None] * ways
    points = cube.snap(places + steps)
    values = surrogate.warp.inverse(surrogate.mean(points.reshape(-1, places.shape[1])))
    values = values.reshape(len(steps), -1)
    level = np.abs(values - values[0]) < slack(values[0], best)
    level &= np.linalg.norm(cube.offsets(points, places + steps), axis=2) < 0.2 * LENGTH
    return level[1:3].all(axis=0) | level[3:].all(axis=0)


def joined(surrogate: Surrogate, cube: Cube, places: Array, other: Array, best: float) -> Array:
    """(m,): from which places (m, d) the model stays level all the way to `other`."""
    path = cube.snap(other + _ALONG * cube.offsets(places, other)).reshape(-1, len(other))
    values = surrogate.warp.inverse(surrogate.mean(path)).reshape(len(_ALONG), -1)
    level = np.ptp(values, axis=0) < 2 * slack(values[0], best)
    return level & cube.alike(places, other)


def in_valleys(surrogate: Surrogate, data: Evaluations, places: Array) -> Array:
    """(m,). A level valley that bends, as a ring of equal fits does, has no end of minima either."""
    free = ~data.cube.discrete
    if free.sum() < 2:
        return np.zeros(len(places), bool)
    bends = np.abs(np.linalg.eigvalsh(surrogate.derivatives(places)[2][0][:, free][:, :, free]))
    return bends.min(axis=1) < VALLEY * bends.max(axis=1)


def tied(data: Evaluations, values: Array, others: Array) -> Array:
    """(m, k): which values (m,) the global model cannot tell from which others (k,)."""
    known = data.y[data.succeeded]
    return np.abs(values[:, None] - others) < TIED * (np.quantile(known, 0.8) - known.min())
