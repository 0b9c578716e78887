"""Where a descent may step: its trust region, its margins, and the points that renew its slopes."""

import numpy as np

from ..common.types import Array
from . import settings
from .balance import Balance
from .local_model import LocalModel
from .neighbourhood import Neighbourhood
from .step import Step, solve
from .verdict import Verdict


def least_covered(near: Neighbourhood, frame: Array, reach: float) -> Array:
    """(u, d): unit steps along the inputs, or the frame, that points within `reach` leave out."""
    ways = near.steps[near.rows[near.distances[near.rows] <= reach]] @ frame
    barred = np.vstack(
        [np.eye(len(frame))[~near.moving], near.cube.known(near.x)[1][near.cube.equalities]]
    )
    ways = np.vstack([ways, np.linalg.solve(frame, barred.T).T])
    ways /= np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300
    sizes, axes = np.linalg.eigh(ways.T @ ways)
    open_axes = axes[:, sizes < settings.SPANNED]
    # Steps along single inputs suit outputs in which the inputs act apart.
    picks = np.argsort(-(open_axes**2).sum(1).round(6), kind="stable")[: open_axes.shape[1]]
    ways = np.linalg.solve(frame.T, open_axes @ open_axes[picks].T).T
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


def inwards(near: Neighbourhood, step: Array) -> Array:
    """The point at the step or its opposite, whichever has more room and lies nearer the middle."""
    points = near.point(np.array([step, -step]))
    lengths = near.cube.offsets(points, near.x) @ step * [1, -1] / (step @ step)
    return points[np.argmax(lengths - 0.01 * np.linalg.norm(points - 0.5, axis=1))]


def trust_box(near: Neighbourhood, model: LocalModel, radius: float) -> tuple[Array, Array]:
    """The least and the greatest step. An input to which the outputs are sensitive moves less."""
    widths = np.linalg.norm(np.linalg.inv(model.frame), axis=0)
    widths = radius * np.sqrt(widths / widths[near.moving].max())
    # A thin part changes its outputs by as much, in a short step, as a thick one in a long step.
    if (positive := near.moving & (near.cube.zeros < 0) & np.isfinite(near.cube.zeros)).any():
        sizes = (near.x - near.cube.zeros)[positive]
        widths[positive] *= np.minimum(sizes / np.minimum(sizes, 1.0).mean(), 1.0) ** 0.5
    return np.maximum(near.low, -widths), np.minimum(near.high, widths)


def inside_limits(
    near: Neighbourhood,
    model: LocalModel,
    step: Step,
    box: tuple[Array, Array],
    slack: float,
    offsets: Array | float = 0.0,
    caution: float = settings.MARGIN,
) -> Array:
    """The step again, inside each limit by as much as its model may be off, for `slack` at most."""
    width = model.formula.width
    if model.size == width or not step.reachable:
        return step.move
    errors = np.hypot(model.each_deviation(step.move[None])[0], model.level_errors)
    slopes = np.linalg.norm(model.at_centre.slopes, axis=1)
    margins = np.minimum(
        caution * errors,
        settings.MARGIN_SHARE * slopes * np.linalg.norm(step.move) + 0.5 * model.level_errors,
    )
    margins += np.maximum(
        model.noise * (settings.MARGIN_SHARE if near.readings.noisy else 1.0),
        1e-5 * near.accuracy * slopes,
    )
    margins[:width], margins[model.exact[0]] = 0.0, 0.0
    if model.edge is not None:
        margins[model.edge] *= settings.MARGIN_SHARE
    if not (step.terms + margins)[width:].max() > 0 or not margins.any():
        return step.move
    margins *= min(1.0, max(slack, 0.0) / (margins @ step.weights + 1e-300))
    inner = solve(model, *box, margins + offsets, step, iterations=2)
    return inner.move if inner.reachable else step.move


def stride(balance: Balance, verdict: Verdict) -> Array | None:
    """A descent that creeps takes its latest way once more (Hooke and Jeeves, 1961).

    A model of too few points overrates the curvature along a valley, so its steps are short.
    """
    near, every, (few, each) = balance.near, settings.STRIDE_EVERY, settings.STRIDE_OVER
    count = len(near.own)
    lag = int(few + each * near.dim) * (1 + count // every % 2)
    if near.readings.noisy or balance.on_edge or count % every or count < near.dim + 2 * lag:
        return None
    if (origin := near.readings.data.origins[near.own[-lag]]) is None:
        return None
    way = -near.steps[origin.row] * near.moving
    before, now = verdict.merits(near.readings, [origin.row, near.row])
    slow = np.linalg.norm(way) > settings.STRIDE_RATIO * np.linalg.norm(balance.step.move)
    if not (slow and before - now > settings.WORTH_A_SHORT_STEP * verdict.tolerance):
        return None
    # The model may only mend the stride, towards the floor and the limits.
    widths = settings.STRIDE_GIVE * (np.abs(way) + np.abs(way).mean())
    low, high = np.clip([way - widths, way + widths], near.low, near.high)
    x = near.point(solve(balance.model, low, high, iterations=3).move)
    return x if near.is_new(x) else None
