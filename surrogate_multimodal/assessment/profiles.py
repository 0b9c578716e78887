"""Profiles of costs (problems, methods), in which an unsolved problem costs infinity."""

import numpy as np

from ..common.types import Array


def _shares(scores: Array, levels: Array) -> Array:
    within = scores[..., None] <= np.asarray(levels, float)
    return (within & np.isfinite(scores)[..., None]).mean(axis=0)


def performance_profile(costs: Array, ratios: Array) -> Array:
    """(methods, ratios): the share of problems solved within each ratio of the least cost."""
    costs = np.asarray(costs, float)
    least = costs.min(axis=1, keepdims=True)
    return _shares(costs / np.where(np.isfinite(least), least, 1.0), ratios)


def data_profile(costs: Array, dims: Array, budgets: Array) -> Array:
    """(methods, budgets): the share of problems solved within each budget, in units of d + 1."""
    return _shares(np.asarray(costs, float) / (np.asarray(dims)[:, None] + 1), budgets)
