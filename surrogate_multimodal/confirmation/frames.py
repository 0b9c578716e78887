"""Frames for a local model: linear maps of the steps under which a basin is about round."""

import numpy as np

from ..common.types import Array
from ..kriging.series_choice import misses
from . import settings
from .local_model import LocalModel
from .neighbourhood import Neighbourhood


def missed(near: Neighbourhood, model: LocalModel) -> float:
    """By what share of their change the first term's nearest values are missed."""
    squares = ((near.steps[model.rows] @ model.frame) ** 2).sum(1)
    return float(misses(model.errors, model.changes, squares, 2 * near.dim + 2)[0])


def frame_of_slopes(near: Neighbourhood, model: LocalModel, importance: Array) -> Array:
    """Terms tend to bend along the inputs that they change most with, so those are stretched."""
    steps = near.steps[model.rows[: 3 * near.dim : max(near.dim, 1)]]
    squares = sum((model.expansion(step).slopes ** 2 for step in steps), model.at_centre.slopes**2)
    shares = np.sqrt(importance @ (squares / (squares.sum(1, keepdims=True) + 1e-300)))
    return np.diag(
        (shares / (shares.max() + 1e-300) + 1 / settings.MOST_STRETCH) ** settings.SLOPES_POWER
    )


def frame_of_a_valley(near: Neighbourhood, model: LocalModel) -> Array | None:
    """From the values alone, for a valley too thin for a model in a wrong frame to show.

    A step over the root of its rise lies on one contour, so these spread as the basin does.
    """
    readings, used = near.readings, near.modelled
    rows = near.rows[np.isfinite(readings.merit[near.rows])][: 2 * len(model.rows)]
    if readings.noisy or not readings.formula.plain or readings.formula.limits:
        return None
    if not 1 < near.dim <= settings.MOST_PINNED or min(len(rows), len(near.own)) < 2 * near.dim + 2:
        return None
    rises = np.abs(readings.value[rows] - near.value)
    if not rises.any() or missed(near, model) < settings.VALLEY_MISS:
        return None
    rises += np.sort(rises[rises > 0])[: near.dim].max()
    sizes, axes = np.linalg.svd(near.steps[rows][:, used] / np.sqrt(rises[:, None]), False)[1:]
    if not sizes.max() > settings.THIN_VALLEY * sizes.min() > 1e-6 * sizes.max():
        return None
    frame = np.eye(len(used))
    frame[np.ix_(used, used)] = axes.T * (sizes.min() / sizes) @ axes
    return frame


def rounder_frame(model: LocalModel, used: Array) -> Array | None:
    """From the objective's curvature, as far as that is known. None if it would change little."""
    weights = model.formula.weights(model.at_centre.values)
    if model.formula.groups == (2,):  # two pieces count alike, whichever is the larger here
        weights[model.formula.squares : model.formula.width] = 0.5
    back = np.linalg.inv(model.frame)[used]
    bends, axes = np.linalg.eigh(back @ model.at_centre.hessian(weights) @ back.T)
    sizes = np.sqrt(np.hypot(bends, model.deviations(axes.T @ back, weights)))
    if not len(sizes) or not sizes.max() > settings.REFRAME * sizes.min():
        return None
    stretch = np.eye(len(used))
    stretch[np.ix_(used, used)] = (
        axes * np.maximum(sizes / sizes.max(), 1 / settings.MOST_STRETCH) @ axes.T
    )
    return model.frame @ stretch


def standardised(places: Array) -> Array:
    """(n, d) -> the frame (d, d) in which the places spread alike along every input."""
    spreads = np.sqrt((places**2).mean(axis=0))
    scales = 1 / np.maximum(spreads, spreads.max() / settings.MOST_STRETCH)
    return np.diag(scales / np.quantile(np.linalg.norm(places * scales, axis=1), 2 / 3))
