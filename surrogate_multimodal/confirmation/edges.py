"""An edge, beyond which runs fail or the value jumps, as a learned limit.

The limit is a smooth function of which only the sign is seen. Expectation propagation (Rasmussen
and Williams, 2006, 3.6) turns each sign into a value with an error, and the limit is the kriging
model of those. A step to its zero halves what is unknown of the edge's place.
"""

from dataclasses import replace

import numpy as np
from scipy.special import erfcx

from ..common.types import Array
from ..kriging.series import Points, Prior, Series, factorised
from .local_model import LocalModel
from .neighbourhood import Neighbourhood
from .settings import EDGE_RADII, EDGE_REACH

SWEEPS, DAMPING = 40, 0.5
# A sign that the others contradict by this many deviations shows that the edge bends more.
CONTRADICTED = 3.5
# Sweeps end once no site changes by the first share. A sign cuts a variance by the second at most.
SETTLED, MOST_SHRINK = 0.05, 0.97


def with_edge(near: Neighbourhood, model: LocalModel, radius: float) -> LocalModel:
    """Barred rows make an edge if two or more lie near, and a surface parts them from the rest."""
    count, distances = 8 * near.dim + 16, near.distances
    if len(near.barred) < 2:
        return model
    barred = near.barred[distances[near.barred].argsort()][:count]
    inside = near.rows[near.readings.feasible[near.rows] | near.readings.excess[near.rows].any(1)]
    if distances[barred[0]] > max(EDGE_REACH[0] * radius * near.dim**0.5, EDGE_REACH[1]):
        return model
    rows = np.append(inside[:count], barred)
    signs = np.append(-1.0, np.where(np.isin(rows, barred), 1.0, -1.0))
    for bend in EDGE_RADII:
        points = Points(np.vstack([0 * near.x, near.steps[rows]]), np.eye(len(near.x)) / (5 * bend))
        if (edge := _classified(points, signs, distances[barred[0]] / bend)) is not None:
            return replace(model.with_limits(edge, 1), edge=model.size)
    return model


def _classified(points: Points, signs: Array, gap: float) -> Series | None:
    """`gap` is the distance to the nearest barred row, which bounds that to the edge."""
    prior = Prior(1.0)
    level = prior.weights[0] * (0.5 * gap) ** 2
    kernel = points.kernel(prior) + level
    noise, values = 3 * kernel.diagonal(), 2 * signs * np.sqrt(kernel.diagonal())
    for _ in range(SWEEPS):
        factor, inverse = factorised(kernel.copy(), noise)
        alpha = inverse @ values
        variances = np.maximum(1 / inverse.diagonal() - noise, 1e-8 * noise)
        means = values - alpha / inverse.diagonal()
        z = signs * means / np.sqrt(variances)
        ratios = (2 / np.pi) ** 0.5 / erfcx(-np.clip(z, -8, 8) / 2**0.5)
        shrink = np.clip(ratios * (np.clip(z, -8, 8) + ratios), 1e-4, MOST_SHRINK)
        new_noise = variances * (1 / shrink - 1)
        new_values = means + signs * ratios * np.sqrt(variances) / shrink
        precisions = DAMPING / new_noise + (1 - DAMPING) / noise
        values = (DAMPING * new_values / new_noise + (1 - DAMPING) * values / noise) / precisions
        settled, noise = np.abs(precisions * noise - 1).max() < SETTLED, 1 / precisions
        if settled:
            break
    if not z.min() > -CONTRADICTED:
        return None
    one, levels = np.ones(1), np.full((len(signs), 1), level)
    return Series(points, prior, factor, alpha[:, None], one, 0 * one, levels, 0 * one)
