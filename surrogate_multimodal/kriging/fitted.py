"""A single fitted model with its data, in the user's units. `Kriging` holds one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..batched.descent import descend
from ..batched.devices import identity, threads_for, to_array, to_tensor
from ..batched.within import Descents
from ..common.types import Array
from ..space.variables import Space
from .covariance import Derivatives
from .fit import LEAST_NUGGET, Fit
from .posterior import joint_moments

# Descents end with a step this short, in the unit cube.
PRECISION = 1e-5


@dataclass(frozen=True, eq=False)
class Fitted:
    """`fit` models (y - offset) / scale on the unit cube. Points are (m, all variables)."""

    space: Space
    x: Array
    y: Array
    offset: float
    scale: float
    fit: Fit
    trend: str
    press_rms: dict[str, float]
    # Under noise, the factor by which the function's deviation was widened and the noise's was not.
    widening: float = 1.0

    @property
    def device(self) -> torch.device:
        return self.fit.alpha.device

    @cached_property
    def process_variance(self) -> float:
        return float(self.fit.variance) * self.scale**2

    @cached_property
    def noise_std(self) -> float:
        return math.sqrt(float(self.fit.nugget) * self.process_variance) / self.widening

    @cached_property
    def _map(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The free variables' columns, and their origins, widths and whether they are logs."""
        space = self.space
        with torch.inference_mode(False):
            parts = (space.free, space.origin, space.width, space.log)
            free, origin, width, log = (torch.tensor(part, device=self.device) for part in parts)
        return free, origin, width, log

    def _unit(self, x: Tensor) -> Tensor:
        free, origin, width, log = self._map
        if self.space.dim < x.shape[-1]:
            x = x.index_select(-1, free)
        if self.space.log.any():
            x = torch.where(log, torch.where(log, x, 1.0).log(), x)
        return (x - origin) / width

    def mean(self, x: Tensor) -> tuple[Tensor]:
        return (self.offset + self.scale * self.fit.mean(self._unit(x))[0],)

    def mean_and_std(self, x: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self.fit.predict(self._unit(x))
        return self.offset + self.scale * mean[0], self.scale * variance[0].clamp_min(1e-300).sqrt()

    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Here the points are (..., q, all variables)."""
        mean, covariance = joint_moments(self.fit, self._unit(x))
        return self.offset + self.scale * mean, self.scale**2 * covariance

    def derivatives(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient and the Hessian of the mean. They are 0 along a fixed variable."""
        x, (free, _, width, log) = x.detach(), self._map
        _, gradient, hessian = (part[0] for part in self.fit.derivatives(self._unit(x)))
        rate = 1 / (width * torch.where(log, x[:, free], 1.0))
        gradient = self.scale * gradient * rate
        hessian = self.scale * hessian * rate[:, None] * rate[..., None]
        hessian = hessian - torch.diag_embed(torch.where(log, gradient / x[:, free], 0.0))
        widen = identity(x.shape[-1], x)[free]
        return gradient @ widen, widen.T @ hessian @ widen

    def descend(self, starts: Tensor, maximize: bool) -> tuple[Tensor]:
        def outputs(points: Tensor, _: Tensor | None = None) -> Derivatives:
            value, gradient, hessian = self.fit.derivatives(points)
            return (-value, -gradient, -hessian) if maximize else (value, gradient, hessian)

        cube, unit = self.space.cube, self._unit(starts.detach())
        with threads_for(len(self.y)), self.fit.covariance.fastest_mode():
            if cube.plain:
                ends = to_array(descend(outputs, unit, precision=PRECISION))
            else:
                descents = Descents(cube, outputs, 0, self.device, PRECISION)
                ends = descents.walk(cube.snap(to_array(unit)))
        return (to_tensor(self.space.to_user(ends), self.device),)

    def leave_one_out(self) -> Array:
        return self.y - self.scale * to_array(self.fit.leave_one_out()[0])

    def extended(self, x: Tensor, y: Tensor, noise: Tensor | None) -> "Fitted":
        """With values y (k,) of variance `noise` (k,). The process variance stays as it is."""
        old, slack = self.fit, None
        if noise is None and self.widening != 1:
            noise = torch.full_like(y, self.noise_std**2)
        if noise is not None:
            slack = (noise / self.process_variance).clamp_min(LEAST_NUGGET)[None] - old.nugget
        fit = old.extend(self._unit(x), (y[None] - self.offset) / self.scale, slack)
        points, values = np.vstack([self.x, to_array(x)]), np.append(self.y, to_array(y))
        return replace(self, x=points, y=values, fit=replace(fit, variance=old.variance))
