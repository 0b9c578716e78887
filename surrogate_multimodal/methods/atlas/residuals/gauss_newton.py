"""Many Levenberg-Marquardt descents on the model at once, on the device."""

import torch
from torch import Tensor

from ....batched.devices import identity
from .model import ResidualModel

LONGEST_STEP, FIRST_DAMPING = 0.25, 0.3
# A broken constraint counts as a residual with this weight.
PENALTY = 10.0


def descend(
    model: ResidualModel,
    x: Tensor,
    periodic: Tensor,
    walls: tuple[Tensor, Tensor, Tensor] | None,
    iterations: int,
) -> Tensor:
    """From the starts (m, d) to their ends.

    walls: the known constraints about each start, as values (m, w), slopes (m, w, d), and which
    are equalities (w,).
    """
    starts, eye = x, identity(x.shape[1], x)
    low, high = -1e9 * periodic, 1 + 1e9 * periodic

    def linearised(points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        values, slopes = model.linearised(points)
        if walls is not None:
            excess = walls[0] + (walls[1] @ (points - starts)[..., None])[..., 0]
            values, slopes = torch.cat([values, excess], 1), torch.cat([slopes, walls[1].mT], 2)
        if values.shape[1] > model.width:
            counts = values > 0
            if walls is not None:
                counts[:, -len(walls[2]) :] |= walls[2]
            weights = counts * values.new_tensor(PENALTY)
            weights[:, : model.width] = 1.0
            values, slopes = values * weights, slopes * weights[:, None]
        return values.square().sum(1), (slopes @ values[..., None])[..., 0], slopes @ slopes.mT

    value, gradient, normal = linearised(x)
    damping = torch.full_like(value, FIRST_DAMPING)
    for _ in range(iterations):
        free = ~(((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))
        pull = gradient * free
        # Damping in proportion to the gradient bounds the step, and vanishes at a minimum.
        shift = damping * pull.norm(dim=1) / LONGEST_STEP + 1e-14
        system = normal * (free[:, None] & free[..., None]) + shift[:, None, None] * eye
        step = torch.linalg.solve_ex(system, pull)[0].nan_to_num()
        shortened = LONGEST_STEP / step.norm(dim=1, keepdim=True).clamp_min(LONGEST_STEP)
        tried = torch.clamp(x - step * shortened, low, high)
        new = linearised(tried)
        better = new[0] < value
        x, value = torch.where(better[:, None], tried, x), torch.minimum(new[0], value)
        gradient = torch.where(better[:, None], new[1], gradient)
        normal = torch.where(better[:, None, None], new[2], normal)
        damping = damping * torch.where(better, 0.25, 6.0)
    return x
