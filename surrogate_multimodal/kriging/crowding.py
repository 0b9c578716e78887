"""Searches crowd their points about the optima, and a model is wanted everywhere else.

Points that all but repeat others pass for proof of a tiny variance, and drag the length scales
with them. So the hyperparameters are fitted without them, and they are added afterwards.
"""

from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import KDTree

from ..common.types import Array
from ..space.neighbours import nearest_better
from .fit import Fit
from .sample import Sample

# A point is crowded if it is closer to another than this share of an even design's spacing.
CROWDED = 0.05
# Random points come that close by chance, and do no harm while they are fewer than this share.
HARMLESS = 0.05
# A crowded point that lies more deviations than this from the model of the others shows something
# finer than that model can follow, such as a cusp or jitter. To interpolate it would make waves.
SURPRISE = 5.0


def crowded_within(count: int, dim: int) -> float:
    return CROWDED * count ** (-1 / dim)


def by_room(x: Array, y: Array) -> tuple[Array, Array]:
    """The rows, those farthest from any better point first, and each row's distance to one."""
    room = nearest_better(x, y)
    # On a grid all the distances tie, and the first rows would be a slab of it.
    return (-room * (1 + 0.3 * (np.arange(len(x)) * 0.6180339887 % 1))).argsort(), room


def least_crowded(x: Array, y: Array, most: int, spacing: float = 0.0) -> Array:
    """The rows that lie farthest from any better point: at most `most`, none within `spacing`."""
    if len(x) <= most and not spacing:
        return np.arange(len(x))
    order, room = by_room(x, y)
    return np.sort(order[: min(most, max((room >= spacing).sum(), 5))])


def uncrowded(x: Array, y: Array) -> Array | None:
    """The rows that are not crowded, or None if there is no cluster to speak of."""
    # In one input a twentieth of the spacing is too common by chance.
    spacing = crowded_within(*x.shape) * (0.2 if x.shape[1] == 1 else 1.0)
    nearest = KDTree(x).query(x, [2], distance_upper_bound=spacing)[0]
    if np.isfinite(nearest).mean() <= 2 * HARMLESS:
        return None
    rows = least_crowded(x, y, len(x), spacing)
    return rows if len(rows) < len(x) else None


def with_crowded(thinned: Fit, whole: Sample) -> Fit:
    """A model of the `whole` sample, with slack for the points that surprise the `thinned` one."""
    mean, variance = thinned.predict(whole.x)
    variance = variance + (thinned.nugget * thinned.variance).unsqueeze(1)
    excess = torch.add((whole.y - mean).square(), variance, alpha=-(SURPRISE**2)).clamp_min(0.0)
    whole = replace(whole, slack=excess / thinned.variance.unsqueeze(1))
    fit = Fit.build(thinned.covariance, thinned.theta, thinned.nugget, whole)
    # The variance stays the thinned model's, also when the fit is later extended.
    redundant = fit.sample.freedom * (1 - fit.variance / thinned.variance)
    return replace(fit, sample=replace(fit.sample, redundant=redundant), variance=thinned.variance)
