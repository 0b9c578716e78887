"""Bounded trust-region Newton descent from m starts in d inputs."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor

from .devices import identity
from .lockstep import chunk_size, run_lockstep

#: (points (m, d), extras (m, k)) -> values (m,), gradients (m, d), Hessians (m, d, d).
Objective: TypeAlias = Callable[[Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]


class Descent(NamedTuple):
    x: Tensor
    value: Tensor
    gradient: Tensor
    hessian: Tensor
    radius: Tensor
    shift: Tensor  # what was last added to the Hessian's diagonal
    low: Tensor
    high: Tensor
    extras: Tensor
    going: Tensor


def begin_descent(
    objective: Objective, x: Tensor, low: Tensor, high: Tensor, extras: Tensor, radius: float
) -> Descent:
    value, gradient, hessian = objective(x, extras)
    radii = torch.full_like(value, radius)
    shift = torch.linalg.vector_norm(gradient, dim=1) / radius
    return Descent(x, value, gradient, hessian, radii, shift, low, high, extras, radii > 0)


def descent_step(objective: Objective, state: Descent, longest: float, precision: float) -> Descent:
    """One step of every search, with no host read.

    An eigendecomposition would synchronise a GPU, and is slow on a CPU. So a short ladder of
    shifts of the Hessian is factorised at once, and the most promising of their steps is taken.
    """
    x, value, gradient, hessian, radius, shift, low, high, extras, _ = state
    free = torch.where(gradient > 0, x > low, x < high).to(x.dtype)
    slope = (gradient * free)[..., None]
    curvature = hessian * (free[:, None] * free[..., None])
    size = torch.linalg.vector_norm(curvature, dim=(1, 2))
    safe = size + torch.linalg.vector_norm(slope, dim=(1, 2)) / radius
    shifts = torch.stack([1e-12 * safe, 0.25 * shift, 4 * shift, safe]) + 1e-150
    shifted = torch.addcmul(curvature, shifts[..., None, None], identity(x.shape[1], x))
    factor, info = torch.linalg.cholesky_ex(shifted)
    steps = torch.linalg.solve_triangular(factor, -slope, upper=False)
    steps = torch.linalg.solve_triangular(factor.mT, steps, upper=True)[..., 0].permute(1, 2, 0)

    # Along each direction (m, d, rungs), go to the model's minimum or else to the radius.
    fall = -(steps * slope).sum(1)
    bend = (steps * (curvature @ steps)).sum(1).clamp_min(1e-300)
    stretch = torch.minimum(fall / bend, radius[:, None] / steps.square().sum(1).sqrt())
    targets = torch.addcmul(x[..., None], steps, stretch[:, None]).clamp(
        low[..., None], high[..., None]
    )
    steps = targets - x[..., None]
    gains = -(steps * torch.baddbmm(slope, curvature, steps, alpha=0.5)).sum(1)
    gain, rung = gains.masked_fill(info.T != 0, -1.0).nan_to_num(-1.0).max(1)
    target = targets.gather(2, rung[:, None, None].expand(-1, x.shape[1], 1))[..., 0]
    promising = gain > 0
    target = torch.where(promising[:, None], target, x)

    new_value, new_gradient, new_hessian = objective(target, extras)
    length = torch.linalg.vector_norm(target - x, dim=1)
    ratio = (value - new_value) / gain
    # So close to a minimum the values are mostly rounding, and Newton's step knows better.
    last = promising & (length < precision)
    taken = promising & (ratio > 0.05) | last
    grown = torch.where(ratio > 0.7, torch.maximum(radius, 2 * length).clamp_max(longest), radius)
    radius = torch.where(taken, grown, torch.where(promising, 0.3 * length, 0.1 * radius))
    return Descent(
        torch.where(taken[:, None], target, x),
        torch.where(taken, new_value, value),
        torch.where(taken[:, None], new_gradient, gradient),
        torch.where(taken[:, None, None], new_hessian, hessian),
        radius,
        torch.maximum(shifts.gather(0, rung[None])[0], 0.25 * shift).clamp_max(0.25 * safe),
        low,
        high,
        extras,
        ~last & (radius > precision) & slope.any(1)[:, 0],
    )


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
    size = chunk_size(starts.shape[1])
    chunks = (part.split(size) for part in (starts.clamp(low, high), low, high, extras))
    ends = [
        run_lockstep(
            lambda state: descent_step(objective, state, 4 * radius, precision),
            begin_descent(objective, x, lower, upper, extra, radius),
            iterations,
        )
        for x, lower, upper, extra in zip(*chunks, strict=True)
    ]
    return torch.cat(ends)
