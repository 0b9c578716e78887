"""Bounded trust-region Newton descent from m starts in d inputs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from .devices import constant
from .lockstep import chunk_size, run_lockstep

#: (points (m, d), extras (m, k)) -> values (m,), gradients (m, d), Hessians (m, d, d).
#: All three may have a further leading axis of length 1, as a single model's answers do.
Objective: TypeAlias = Callable[[Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]


# The shifts of the Hessian that are tried: each is a multiple of one that is sure to make it
# positive definite, plus a multiple of the last one used. The last row keeps them above zero.
_LADDER = ((1e-12, 0.0, 0.0, 1.0), (0.0, 0.25, 4.0, 0.0), (1e-150,) * 4)


class Descent(NamedTuple):
    """Rows are (m, 1, d) and numbers (m, 1, 1), so that a step seldom has to reshape.

    A step ends with the choice of the next `target`, so a search that is over is known to be so
    without another look at the objective. `x` is the answer if it has to stop here.
    """

    x: Tensor
    going: Tensor
    base: Tensor  # the lowest point so far, to which the next three belong
    value: Tensor
    gradient: Tensor
    hessian: Tensor  # (m, d, d)
    target: Tensor
    change: Tensor  # what the quadratic model promises there
    length: Tensor
    short: Tensor
    radius: Tensor
    shift: Tensor  # what was last added to the Hessian's diagonal
    low: Tensor
    high: Tensor
    extras: Tensor  # (m, k)


def _evaluate(objective: Objective, x: Tensor, extras: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    value, gradient, hessian = objective(x.squeeze(1), extras)
    if hessian.ndim > 3:
        hessian = hessian.squeeze(0)
    return value.view(-1, 1, 1), gradient.view(x.shape), hessian


def _length(rows: Tensor) -> Tensor:
    return torch.linalg.vector_norm(rows, dim=2, keepdim=True)


def _propose(
    x: Tensor,
    gradient: Tensor,
    hessian: Tensor,
    radius: Tensor,
    shift: Tensor,
    low: Tensor,
    high: Tensor,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The next point, the change that the quadratic model promises, the shift and the slope.

    An eigendecomposition would synchronise a GPU, and is slow on a CPU. So a short ladder of
    shifts of the Hessian is factorised at once, and the most promising of their steps is taken.
    """
    count, _, dim = x.shape
    free = torch.where(gradient.signbit(), x < high, x > low)
    slope, curvature = gradient * free, (hessian * free).mul_(free.mT)
    steepness = _length(slope)
    size = torch.linalg.vector_norm(curvature, dim=(1, 2), keepdim=True)
    safe = torch.addcdiv(size, steepness, radius)
    of_safe, of_last, least = (constant(np.reshape, x.device, row, (-1, 1)) for row in _LADDER)
    shifts = torch.addcmul(least, safe, of_safe).addcmul_(shift, of_last)  # (m, rungs, 1)
    eye = constant(np.eye, x.device, dim)
    factor, info = torch.linalg.cholesky_ex(
        torch.addcmul(curvature.unsqueeze(1), shifts.unsqueeze(3), eye)
    )
    uphill = torch.cholesky_solve(slope.view(count, 1, dim, 1), factor).squeeze(3)

    # Along each direction (m, rungs, d), go to the model's minimum or else to the radius.
    bend = torch.bmm(uphill, curvature).mul_(uphill).sum(2, keepdim=True)
    shrink = torch.maximum(bend.div_(torch.bmm(uphill, slope.mT)), _length(uphill).div_(radius))
    targets = torch.addcdiv(x, uphill, shrink, value=-1).clamp_(low, high)
    steps = targets - x
    changes = torch.baddbmm(slope, steps, curvature, alpha=0.5).mul_(steps).sum(2, keepdim=True)
    # A factorisation that failed has a positive `info`.
    change, rung = changes.add_(info.unsqueeze(2), alpha=1e300).nan_to_num_(1.0).min(1, True)
    shift = shifts.gather(1, rung).clamp_(shift * 0.25, safe.mul_(0.25))
    return targets.gather(1, rung.expand_as(x)), change, shift, steepness


def _aimed(
    here: tuple[Tensor, Tensor, Tensor, Tensor],
    radius: Tensor,
    shift: Tensor,
    fixed: tuple[Tensor, Tensor, Tensor],
    going: Tensor,
    trusted: Tensor,
    precision: float,
) -> Descent:
    """The state `here`, with its next target. `trusted`: the last step went as promised."""
    base, _, gradient, hessian = here
    target, change, shift, steepness = _propose(base, gradient, hessian, radius, shift, *fixed[:2])
    promising = change.signbit()
    target = torch.where(promising, target, base)
    # Where no step promises anything, a smaller radius gives larger shifts to try.
    length = torch.where(promising, _length(target - base), radius / 3)
    short = length < precision
    x = torch.where(trusted | short, target, base)
    going = going.logical_and(steepness).masked_fill_(short, False)
    return Descent(x, going, *here, target, change, length, short, radius, shift, *fixed)


def begin_descent(
    objective: Objective,
    x: Tensor,
    low: Tensor,
    high: Tensor,
    extras: Tensor,
    radius: float,
    precision: float,
) -> Descent:
    x, fixed = x.unsqueeze(1), (low.unsqueeze(1), high.unsqueeze(1), extras)
    value, gradient, hessian = _evaluate(objective, x, extras)
    radii = torch.full_like(value, radius)
    shift, going = _length(gradient) / radii, radii.bool()
    return _aimed((x, value, gradient, hessian), radii, shift, fixed, going, ~going, precision)


def descent_step(objective: Objective, state: Descent, longest: float, precision: float) -> Descent:
    """One step of every search, with no host read."""
    length, radius = state.length, state.radius
    value, gradient, hessian = _evaluate(objective, state.target, state.extras)
    ratio = (value - state.value).div_(state.change)
    # So close to a minimum the values are mostly rounding, and Newton's step knows better.
    taken, trusted = (ratio > 0.05).logical_or_(state.short), ratio > 0.7
    grown = torch.where(trusted, (length + length).clamp_(max=longest).maximum(radius), radius)
    radius = torch.where(taken, grown, length * 0.3)
    here = (
        torch.where(taken, state.target, state.base),
        torch.where(taken, value, state.value),
        torch.where(taken, gradient, state.gradient),
        torch.where(taken, hessian, state.hessian),
    )
    fixed = state.low, state.high, state.extras
    return _aimed(here, radius, state.shift, fixed, state.going, trusted, precision)


def descend(
    objective: Objective,
    starts: Tensor,
    low: Tensor | None = None,
    high: Tensor | None = None,
    extras: Tensor | None = None,
    *,
    radius: float = 0.05,
    precision: float = 1e-6,
    iterations: int = 60,
) -> Tensor:
    """The local minimum below each start (m, d), inside its box; by default the unit cube.

    Steps start at `radius` and grow to four times that, so that a search keeps to its basin.
    A search ends with a step shorter than `precision`.
    """
    if not len(starts):
        return starts
    low = torch.zeros_like(starts) if low is None else low.expand_as(starts)
    high = torch.ones_like(starts) if high is None else high.expand_as(starts)
    extras = starts[:, :0] if extras is None else extras
    whole, size = (starts.clamp(low, high), low, high, extras), chunk_size(starts.shape[1])

    def run(x: Tensor, low: Tensor, high: Tensor, extras: Tensor) -> Tensor:
        state = begin_descent(objective, x, low, high, extras, radius, precision)
        step = partial(descent_step, objective, longest=4 * radius, precision=precision)
        return run_lockstep(step, state, iterations - 1).squeeze(1)

    if len(starts) <= size:
        return run(*whole)
    return torch.cat(list(map(run, *(part.split(size) for part in whole))))
