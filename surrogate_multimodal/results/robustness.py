"""What becomes of an optimum when its inputs are off by their tolerances, on a local model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import qmc

from ..common.types import Array
from .holds import Hold, holds_of
from .limits import known_excess, limits_of
from .nearby import Nearby, fit_nearby
from .tolerances import USUAL_SHARE, Tolerance, tolerance_box

if TYPE_CHECKING:
    from .result import Optimum, Result

SAMPLES = 1024
SPAN = (0.05, 0.95)
# An estimate is rough if the model's own error is more than this share of the movement it shows.
ROUGH = 0.1
# A modelled limit this many standard deviations away cannot change the chance, however rough.
CLEAR = 3.0


@dataclass(frozen=True, eq=False)
class Robustness:
    """Model estimates for one optimum, with each input uniform within its tolerance and bounds.

    points: (m, d), the sample. Evaluate some to check the rest.
    changes: (m,), of the value; NaN where a constraint on the inputs is broken.
    margins: (m,) for each limit, negative where it is broken.
    chance: the share of the sample that meets every limit, and where runs are not seen to fail.
    loss: by how much the value gets worse, at most, in 95% of the sample.
    alone: for each input, the worst loss when only it is off.
    holds: the active bounds and limits, with what relaxing each would buy.
    rough: the evaluations nearby are too few for these figures to be more than a guide.
    """

    points: Array = field(repr=False)
    changes: Array = field(repr=False)
    margins: dict[str, Array] = field(repr=False)
    chance: float
    loss: float
    alone: dict[str, float] = field(repr=False)
    holds: list[Hold]
    rough: bool


def estimate(
    result: "Result", optimum: "Optimum", tolerances: Mapping[str, Tolerance]
) -> Robustness | None:
    """None where no smooth model can tell: against a step, or among too few evaluations."""
    space, cube = result.space, result.space.cube
    centre, box = space.to_unit(optimum.x), tolerance_box(space, tolerances, optimum.x)
    reach = float(np.linalg.norm(np.abs(box).max(axis=0))) or USUAL_SHARE
    model = None if optimum.edge == "step" else fit_nearby(result, optimum, reach)
    if model is None:
        return None
    uniform = qmc.Sobol(space.dim, rng=np.random.default_rng(0)).random(SAMPLES)
    steps = _on_equalities(result, centre, box[0] + uniform * (box[1] - box[0]))
    points = space.to_user(centre + steps) if steps.any() else np.tile(optimum.x, (SAMPLES, 1))
    changes, constraints = model.predict(steps)
    limits = limits_of(result)
    unequal = np.array([not limit.equality for limit in limits], bool)
    margins = 0.0 - np.hstack([constraints, known_excess(result, points)])[:, unequal]
    allowed = (margins[:, constraints.shape[1] :] >= 0).all(axis=1)
    works = _works(result, cube.snap(centre + steps))
    sign = -1.0 if result.maximize else 1.0
    counted = allowed if allowed.any() else ~allowed
    return Robustness(
        points,
        np.where(allowed, changes, np.nan),
        dict(zip([limit.title for limit in limits if not limit.equality], margins.T, strict=True)),
        float((works & (margins >= 0).all(axis=1)).mean()),
        max(float(np.quantile(sign * changes[counted], SPAN[1])), 0.0),
        _alone(result, model, centre, box, sign),
        holds_of(result, optimum, model.slopes()) if optimum.edge is None else [],
        optimum.edge is not None or _is_rough(model, steps[counted][: SAMPLES // 8]),
    )


def _on_equalities(result: "Result", centre: Array, steps: Array) -> Array:
    """The shares of a mixture still add up, whatever the error of each."""
    cube = result.space.cube
    if not cube.equalities.any():
        return steps
    for _ in range(4):
        steps = cube.offsets(cube.snap(centre + steps), centre)
        values, slopes = (part[:, cube.equalities] for part in cube.known(centre + steps))
        # An input that has reached its bound stays there.
        slopes = slopes * (cube.periodic | (np.abs(centre + steps - 0.5) < 0.5))[:, None]
        steps = steps - np.einsum("mdk,mk->md", np.linalg.pinv(slopes), np.nan_to_num(values))
    return cube.offsets(cube.snap(centre + steps), centre)


def _works(result: "Result", unit: Array) -> Array:
    """(m,): whether the nearest evaluation succeeded."""
    succeeded, cube = np.isfinite(result.history.fun), result.space.cube
    if succeeded.all():
        return np.ones(len(unit), bool)
    known = result.space.to_unit(result.history.x)
    rows = cube.distances(unit[:1], known)[0].argsort()[:500]
    return np.asarray(succeeded[rows[cube.distances(unit, known[rows]).argmin(axis=1)]])


def _alone(
    result: "Result", model: Nearby, centre: Array, box: Array, sign: float
) -> dict[str, float]:
    space = result.space
    steps = _on_equalities(result, centre, np.vstack([np.diag(box[0]), np.diag(box[1])]))
    losses = (sign * model.predict(steps)[0]).reshape(2, -1).max(axis=0).clip(0)
    return {space.names[space.free[i]]: float(losses[i]) for i in np.flatnonzero(model.moving)}


def _is_rough(model: Nearby, steps: Array) -> bool:
    moved, doubts = np.column_stack(model.predict(steps)), model.doubts(steps)
    low, high = np.quantile(moved, SPAN, axis=0)
    matters = (moved + CLEAR * doubts > 0).any(axis=0)
    matters[0] = True
    return bool((matters & steps.any() & (doubts.mean(axis=0) > ROUGH * (high - low))).any())
