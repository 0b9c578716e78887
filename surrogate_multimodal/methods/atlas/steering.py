"""A region's step on the global model, which knows a basin's shape before near points do."""

import numpy as np

from ...common.types import Array
from ...confirmation.verdict import Move, Verdict
from ...kriging.surrogate import Surrogate
from ...space.cube import Cube
from ..surrogates.spread import gap_to
from .global_model import GlobalModel
from .settings import ARRIVED, ASIDE, CROWDED, STEERED_APART, USABLE_SIDE

# A bound holds the minimum like a spring that gives way over this length.
GIVE = 0.01


def steered(model: GlobalModel, verdict: Verdict) -> Move | None:
    """None unless the global model foretells the nearest points better than the local one."""
    readings, own = model.readings, verdict.moves[0]
    assert readings is not None
    data, cube, centre = readings.data, readings.data.cube, verdict.finding.x
    balance = verdict.balance
    if model.kind != "value" or own.row != verdict.row or own.reason not in ("refine", "spread"):
        return None
    held = balance is not None and (len(balance.active) or balance.model.edge)
    if held or cube.discrete.all() or not readings.feasible[verdict.row]:
        return None
    if balance is not None and np.isfinite(verdict.miss):
        rows = balance.model.rows[:3]
        rows = rows[np.isfinite(readings.value[rows])]
        errors = model.left_out(rows)[0] / model.surrogate.warp.slope(readings.value[rows])
        if not np.abs(errors).mean() < verdict.miss:
            return None
    x = _beside_the_minimum(model.surrogate, cube, centre, own.radius)
    step = float(np.linalg.norm(cube.offsets(x, centre)))
    if step < CROWDED * cube.diagonal:
        # The place is about known, so the local model's step is cut down to a probe.
        way = cube.offsets(own.x, centre)
        share = min(1.0, 1.2 * CROWDED * cube.diagonal / np.linalg.norm(way))
        return own._replace(
            x=cube.place(centre + share * way), radius=min(own.radius, ARRIVED * cube.diagonal)
        )
    if gap_to(cube, x, data.taken) < max(STEERED_APART * step, CROWDED * cube.diagonal):
        return None
    return own._replace(x=x, reason="refine") if model.log_feasibility(x[None])[0] > -1 else None


def _beside_the_minimum(surrogate: Surrogate, cube: Cube, centre: Array, reach: float) -> Array:
    """The model's minimum within `reach`, moved a little in the direction in most doubt."""
    target = surrogate.descend(centre[None], 1e-3, reach, iterations=6)[0]
    if surrogate.sources is not None:  # a gradient tells every slope, wherever it is taken
        return target
    free, (_, gradients, hessians) = ~cube.discrete, surrogate.derivatives(target[None])
    gradient, hessian = gradients[0, 0][free], hessians[0, 0][np.ix_(free, free)]
    low, high = (side[free] for side in cube.room(target))
    held = np.where(gradient > 0, low, high) == 0
    bends, axes = np.linalg.eigh(hessian)
    # Where the trust region ends the step, the slope there stiffens the place.
    bends = np.abs(bends) + np.linalg.norm(gradient[~held]) / reach + 1e-12
    give = np.linalg.inv(axes * bends @ axes.T + np.diag(held * np.abs(gradient) / GIVE))
    steps = max(0.1 * reach, 0.003) * np.eye(len(free))[free]
    sides = np.clip(target + np.vstack([steps, -steps]), -1.0 * cube.periodic, 1.0 + cube.periodic)
    widths = np.abs(np.subtract(*np.split(sides, 2))).sum(axis=1)
    weights = np.hstack([give / widths, -give / widths])
    variances, ways = np.linalg.eigh(weights @ surrogate.joint(sides[None])[1][0] @ weights.T)
    doubt = max(float(variances[-1]), 0.0) ** 0.5
    if doubt < ARRIVED * cube.diagonal:
        return target
    aside = np.zeros(len(free))
    aside[free] = ways[:, -1] * ASIDE * min(doubt, reach)
    sides = cube.place(target + np.array([aside, -aside]))
    room, apart = (np.linalg.norm(cube.offsets(sides, x), axis=1) for x in (target, centre))
    usable = (room >= USABLE_SIDE[0] * room.max()) & (apart >= USABLE_SIDE[1] * apart.max())
    return sides[np.where(usable, surrogate.mean(sides), np.inf).argmin()]
