"""A chart: a kriging model of the points around one, in axes that make its basin round."""

from dataclasses import replace

import numpy as np
import torch

from ..common.types import Array
from ..kriging.covariance import Stationary
from ..kriging.fit import Fit, Sample
from ..kriging.scoring import score_warps, surprise
from ..kriging.surrogate import Surrogate
from ..kriging.warps import Warp, warps_for
from ..record.evaluations import Evaluations

# Each row is a length scale, in units of the chart's radius, and a slack. The slack lets the model
# miss its far points, which tell of terms beyond the quadratic, in order to fit the near ones.
SETTINGS = np.array([[0.6, 1e-4], [1.2, 1e-6], [2, 1e-2], [2, 1], [5, 0.1], [5, 1e-3], [12, 1e-6]])
NUGGET = 1e-13
# The best of many charts looks better than it is. A chart, and a warp, must win by this much.
CHART_HURDLE, WARP_HURDLE = 0.3, 0.5


def round_axes(curvatures: Array, directions: Array) -> Array:
    """(d, d): offsets times this see equal curvature in every direction, within limits."""
    curvatures = np.abs(curvatures) + 1e-4 * np.abs(curvatures).max() + 1e-300
    return directions * np.sqrt(curvatures / curvatures.max())


def chart_rows(data: Evaluations, row: int, axes: Array) -> Array:
    """The nearest points that have a value, in the metric of `axes`; `row` comes first."""
    distances = (((data.x - data.x[row]) @ axes) ** 2).sum(axis=1)
    distances[row] = -1.0
    good, count = np.flatnonzero(data.succeeded), min(8 + 5 * data.dim + data.dim**2 // 2, 160)
    return good[distances[good].argsort(kind="stable")[:count]]


def best_surface(whole: Surrogate, data: Evaluations, rows: Array, axes: Array) -> Surrogate:
    """A chart on `rows`, or the global surrogate if that predicts them better."""
    try:
        best = _chart(whole, data, rows, axes) or whole
    except ArithmeticError:
        best = whole
    if best.limits is None:
        return best
    # The constraints keep their global models, shifted to be exact at the centre.
    limits, centre = best.limits, whole.tensor(data.x[rows[:1]])
    level = whole.tensor(data.g[rows[0]] / limits.scale) - limits.fit.mean(centre)[:, 0]
    return replace(best, limits=replace(limits, level=level))


def _warps(y: Array, focus: int) -> list[Warp]:
    """The global model's warps, and squares: the square of a cone is a bowl."""
    rise = np.abs(y[1:focus] - y[0]).mean()
    shares = (0.2, 1.0) if rise > 1e-12 * np.ptp(y) else ()
    return warps_for(y) + [Warp("square", y.min() - s * rise, rise).standardised(y) for s in shares]


def _chart(whole: Surrogate, data: Evaluations, rows: Array, axes: Array) -> Surrogate | None:
    x, y, focus = data.x[rows], data.y[rows], data.dim + 3
    offsets = (x - x[0]) @ axes
    radii = np.linalg.norm(offsets, axis=1)
    extent = radii.max()
    if not extent > 0 or not np.ptp(y) > 0:
        return None
    lengths, slack = SETTINGS[:, :1], SETTINGS[:, 1:] * (radii / extent) ** 6
    slack = whole.tensor(slack / np.maximum(lengths, 1) ** 4)
    points, theta = whole.tensor(offsets[None] / extent + 0.5), whole.tensor(np.log(lengths))
    sample = Sample(points, torch.zeros_like(slack), torch.ones_like(theta), slack=slack)
    nugget = torch.full_like(theta[:, 0], NUGGET)
    fit = Fit.build(Stationary(data.dim, isotropic=True), theta, nugget, sample)
    warps = _warps(y, focus)
    scores = score_warps(fit, warps, y, focus)
    scores[:, 1:] += WARP_HURDLE
    if scores.min() + CHART_HURDLE > surprise(
        *whole.errors(data, rows), whole.warp.slope(y), focus
    ):
        return None
    model, index = divmod(int(scores.argmin()), len(warps))
    fit = fit.select(torch.arange(model, model + 1, device=points.device))
    fit = fit.with_values(whole.tensor(warps[index](y)[None]))
    frame = (whole.tensor(x[0]), whole.tensor(axes / extent))
    return Surrogate(fit, rows, warps[index], whole.limits, frame)
