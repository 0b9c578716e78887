"""An edge as a constraint to be learned: all that is known is the side of each point.

The edge is where a quadratic changes sign. Of all those that part the points, the model is the
analytic centre, and its uncertainty is the room that the points leave.
"""

import numpy as np
from scipy.optimize import nnls

from ..common.types import Array
from .local_model import LocalModel, series_terms, series_weights

# The usual bend of an edge, as the square's coefficient beside a slope of 1.
BEND = 2.0
# Scattered failures can be parted only by an edge that bends far more.
MOST_BEND = 40.0


def fit_edge(offsets: Array, beyond: Array) -> LocalModel | None:
    """Positive beyond the edge. The offsets (n, d) are nearest first; far ones may be left out."""
    count = len(offsets)
    while beyond[:count].sum() >= 2 and count > offsets.shape[1] + 2:
        model = _centre(offsets[:count], np.where(beyond[:count], 1.0, -1.0))
        if model is not None:
            return model
        count = count * 3 // 4
    return None


def _centre(offsets: Array, sides: Array) -> LocalModel | None:
    count, dim = offsets.shape
    level = np.linalg.norm(offsets[sides > 0], axis=1).min()
    weights = series_weights(level, np.ones(1), np.array(BEND), np.array(0.5))
    kernel = np.tensordot(weights[0], series_terms(offsets, offsets), 1)
    sizes = kernel.diagonal() ** 0.5
    spreads, shapes = np.linalg.eigh(kernel / sizes / sizes[:, None])
    kept = spreads > 1e-15 * spreads[-1]
    features = shapes[:, kept] * spreads[kept] ** 0.5 * sides[:, None]

    # The widest margin gives a start, and shows whether there is any.
    system = np.vstack([features.T, np.ones(count)])
    pulls, gap = nnls(system, np.eye(len(system))[-1], maxiter=50 * count)
    w = features.T @ pulls
    if gap < 1e-7 or not (features @ w > 0).all():
        return None
    w *= count**0.5 / np.linalg.norm(w)
    for _ in range(40):
        scaled = features / (features @ w)[:, None]
        gradient = scaled.sum(0) - w
        step = np.linalg.solve(scaled.T @ scaled + np.eye(len(w)), gradient)
        w = w + step * min(1.0, 0.7 / max(-(scaled @ step).min(), 1e-9))
        if gradient @ step < 1e-3:
            break

    heights = sides * sizes * (features @ w)
    slope = float(np.linalg.norm(offsets.T @ (1 / heights)))
    # Values of twice the heights, with the heights as errors, give back this centre.
    heights /= slope
    model = LocalModel(np.eye(dim), offsets, 2 * heights, heights**2, weights, np.ones((count, 1)))
    _, gradient, hessian = model.at(np.zeros(dim))
    return model if np.abs(hessian).max() < MOST_BEND * np.linalg.norm(gradient) else None
