"""What becomes of a design when its inputs are off by their tolerances, on a local model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import qmc

from ..common.types import Array
from .holds import Hold, holds_of, known_slopes
from .limits import known_excess, limits_of
from .nearby import SURE, Nearby, fit_nearby
from .tolerances import USUAL_SHARE, Tolerance, displaced, tolerance_box

if TYPE_CHECKING:
    from .result import Optimum, Result

SAMPLES = 1024
SPAN = (0.05, 0.95)
# An estimate is rough if the model's own error is more than this share of the movement it shows,
# or if the chance may be off by this much.
ROUGH = 0.1
# The chance is worked out again with every margin moved by this many standard deviations.
LIKELY = 2.0


@dataclass(frozen=True, eq=False)
class Robustness:
    """Model estimates for one design, with each input uniform within its tolerance.

    Attributes:
        builds: The sample (m, d). It lies on both sides of a bound, unless that is physical.
        points: The builds, each moved to the nearest point within the bounds.
        changes: Of the value at each build; NaN where a constraint on the inputs is broken.
        margins: For each limit, its margin at each build, which is negative where it is broken.
        doubts: How unsure the model is of each build, from 0 up. Checks go where this is largest.
        chance: The share of the builds that meet every limit, and where runs are not seen to fail.
        chance_error: By how much the model's uncertainty could change that share.
        loss: By how much the value gets worse, at most, in 95% of the builds.
        alone: For each input, the worst loss when only it is off.
        holds: The bounds and limits that hold an optimum, with what relaxing each would buy.
        rough: The evaluations nearby are too few for these figures to be more than a guide.
        extrapolated: The inputs in which builds lie beyond the bounds and beyond every evaluation.
        checks: How many builds within these tolerances `check_robustness` has evaluated.
    """

    points: Array = field(repr=False)
    changes: Array = field(repr=False)
    margins: dict[str, Array] = field(repr=False)
    chance: float
    loss: float
    alone: dict[str, float] = field(repr=False)
    holds: list[Hold]
    rough: bool
    builds: Array = field(repr=False)
    doubts: Array = field(repr=False)
    chance_error: float
    extrapolated: list[str]
    checks: int = field(repr=False)


def estimate(
    result: "Result", design: "Optimum", tolerances: Mapping[str, Tolerance]
) -> Robustness | None:
    """None where no smooth model can tell: against a step, or among too few evaluations."""
    space, box = result.space, tolerance_box(result.space, tolerances, design.x)
    reach = float(np.linalg.norm(np.abs(box).max(axis=0))) or USUAL_SHARE
    model = None if design.edge == "step" else fit_nearby(result, design, reach)
    if model is None:
        return None
    steps = sample_steps(result, design, tolerances)
    builds, (means, spreads) = displaced(space, design.x, steps), model.predict(steps)
    changes = means[:, 0] - model.means(np.zeros((1, space.dim)))[0, 0]
    limits, count = limits_of(result), means.shape[1] - 1
    unequal = np.array([not limit.equality for limit in limits], bool)
    margins = 0.0 - np.hstack([means[:, 1:], known_excess(result, builds)])[:, unequal]
    allowed, working = (margins[:, count:] >= 0).all(axis=1), model.working(steps)
    chance = float(((working > 0) & (margins >= 0).all(axis=1)).mean())
    least = allowed & (working >= 1) & (margins[:, :count] >= LIKELY * spreads[:, 1:]).all(axis=1)
    most = allowed & (working > -1) & ~(margins[:, :count] < -LIKELY * spreads[:, 1:]).any(axis=1)
    chance_error = float(max(chance - least.mean(), most.mean() - chance))
    sign = -1.0 if result.maximize else 1.0
    counted = (allowed if allowed.any() else ~allowed) & np.isfinite(changes)
    if not counted.any():
        return None
    doubts = _doubts(means, spreads)
    vague = bool(steps.any() and doubts[counted].mean() > ROUGH)
    is_optimum = design.edge is None and any(design.row == o.row for o in result.optima)
    return Robustness(
        points=builds.clip(space.low, space.high),
        changes=np.where(allowed, changes, np.nan),
        margins=dict(zip([c.title for c in limits if not c.equality], margins.T, strict=True)),
        chance=chance,
        loss=max(float(np.quantile(sign * changes[counted], SPAN[1])), 0.0),
        alone=_alone(result, design, model, tolerances, sign),
        holds=holds_of(result, design, model.slopes()) if is_optimum else [],
        rough=design.edge is not None or chance_error > ROUGH or vague,
        builds=builds,
        doubts=np.where(allowed, doubts + (np.abs(working) < 1), 0.0),
        chance_error=chance_error,
        extrapolated=_extrapolated(result, model, builds),
        checks=_checks_within(result, model, steps),
    )


def sample_steps(result: "Result", design: "Optimum", tolerances: Mapping[str, Tolerance]) -> Array:
    """(SAMPLES, dim): the builds, as steps from the design in the unit cube."""
    low, high = tolerance_box(result.space, tolerances, design.x)
    uniform = qmc.Sobol(result.space.dim, rng=np.random.default_rng(0)).random(SAMPLES)
    return _on_equalities(result, design, tolerances, low + uniform * (high - low))


def _on_equalities(
    result: "Result", design: "Optimum", tolerances: Mapping[str, Tolerance], steps: Array
) -> Array:
    """The shares of a mixture still add up, whatever the error of each."""
    space = result.space
    equal = np.array([limit.equality for limit in limits_of(result) if limit.known], bool)
    if not equal.any():
        return steps
    endless = {
        name: own._replace(amount=np.inf, relative=False) for name, own in tolerances.items()
    }
    room, slopes = tolerance_box(space, endless, design.x), known_slopes(result, design)[equal]
    for _ in range(4):
        steps = steps.clip(*room)
        excess = known_excess(result, displaced(space, design.x, steps))[:, equal]
        # An input that has reached a physical bound stays there.
        inverse = np.linalg.pinv(slopes * ((room[0] < steps) & (steps < room[1]))[:, None])
        steps = steps - np.einsum("mdk,mk->md", inverse, np.nan_to_num(excess, posinf=0.0))
    return steps.clip(*room)


def _alone(
    result: "Result",
    design: "Optimum",
    model: Nearby,
    tolerances: Mapping[str, Tolerance],
    sign: float,
) -> dict[str, float]:
    space, (low, high) = result.space, tolerance_box(result.space, tolerances, design.x)
    steps = _on_equalities(result, design, tolerances, np.vstack([np.diag(low), np.diag(high)]))
    values = sign * model.means(np.vstack([np.zeros(space.dim), steps]))[:, 0]
    losses = np.nan_to_num(values[1:] - values[0]).reshape(2, -1).max(axis=0).clip(0)
    return {space.names[space.free[i]]: float(losses[i]) for i in np.flatnonzero(model.moving)}


def _doubts(means: Array, spreads: Array) -> Array:
    """(m,): the largest error of a quantity that matters, as a share of how far it moves."""
    # A limit that is far from every build cannot change the chance, however rough its model is.
    matters = np.append(True, ~(means + SURE * spreads <= 0)[:, 1:].all(axis=0))
    means, spreads = (np.nan_to_num(p[:, matters], posinf=0.0) for p in (means, spreads))
    movement = np.ptp(np.quantile(means, SPAN, axis=0), axis=0)
    return np.asarray((spreads / np.maximum(movement, 1e-3 * spreads.max(axis=0) + 1e-300)).max(1))


def _extrapolated(result: "Result", model: Nearby, builds: Array) -> list[str]:
    """An input is no longer marked once a check lies at least half as far out as the builds do."""
    space, checks = result.space, displaced(result.space, model.x, model.steps)
    marked = np.zeros(len(space.names), bool)
    for side, bound in ((-1, space.low), (1, space.high)):
        beyond, reached = ((side * (x - bound)).max(axis=0) for x in (builds, checks))
        marked |= (beyond > 0) & (reached < beyond / 2)
    return [name for name, mark in zip(space.names, marked, strict=True) if mark]


def _checks_within(result: "Result", model: Nearby, steps: Array) -> int:
    space = result.space
    unit = space.to_unit(model.history.x[len(result.history) :])
    taken = space.cube.offsets(unit, space.to_unit(model.x))
    inside = (steps.min(axis=0) - 1e-9 <= taken) & (taken <= steps.max(axis=0) + 1e-9)
    return int(inside.all(axis=1).sum())
