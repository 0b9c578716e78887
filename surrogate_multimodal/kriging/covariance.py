"""What the engine needs from a kernel, and closed forms for the Gaussian and Matérn 5/2.

B models, n data points, m query points, d inputs, p hyperparameters `theta`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TypeAlias

import torch
from torch import Tensor

from ..batched.devices import identity

Derivatives: TypeAlias = tuple[Tensor, Tensor, Tensor]
Expansion: TypeAlias = Callable[[Tensor], Derivatives]

# exp(-40) is below rounding, and smaller values lead to slow subnormal arithmetic.
LEAST_EXPONENT = -40.0


class Covariance(ABC):
    """A kernel as a function of its hyperparameters."""

    limits: tuple[float, float]

    def fastest_mode(self) -> AbstractContextManager[object]:
        """The mode of torch with the least overhead that this kernel's derivatives allow."""
        return torch.no_grad()

    @abstractmethod
    def starts(self, x: Tensor) -> Tensor:
        """(S, p): where to start the likelihood search, for data x (B or 1, n, d)."""

    @abstractmethod
    def penalty(self, theta: Tensor) -> Derivatives:
        """The negative log prior (B,), its gradient (B, p) and its curvature (p, p)."""

    @abstractmethod
    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        """(B or 1, m, d) and (B or 1, n, d) -> (B, m, n). B may also be 1 in `theta` alone."""

    @abstractmethod
    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        """(B or 1, m, d) -> (B, m)."""

    @abstractmethod
    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        """With D = dK/dtheta: the sum of weights * D as (B, p), and D @ alpha as (B, n, p).

        `matrix` is K but for its diagonal. `weights` (B, n, n) is symmetric, and is used up.
        """

    @abstractmethod
    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        """The function from points (B or 1, m, d) to k(points, x) @ alpha and its derivatives."""


@dataclass(frozen=True)
class Stationary(Covariance):
    """Gaussian or Matérn 5/2. `theta` holds the log length scales: one an input, or one in all."""

    dim: int
    matern: bool = False
    isotropic: bool = False
    limits = (math.log(1e-3), math.log(1e3))

    def fastest_mode(self) -> AbstractContextManager[object]:
        return torch.inference_mode()

    @property
    def _typical(self) -> float:
        return math.log((0.35 if self.matern else 0.2) * math.sqrt(self.dim))

    def starts(self, x: Tensor) -> Tensor:
        # On dense, rough data a start far above the spacing climbs to a model that only smooths.
        shortest = min(self._typical - 1.2, math.log(0.86 * x.shape[1] ** (-1 / self.dim)))
        starts = x.new_tensor([[shortest], [self._typical - 0.3], [self._typical + 0.6]])
        return starts.expand(-1, 1 if self.isotropic else self.dim)

    def penalty(self, theta: Tensor) -> Derivatives:
        # A few points cannot tell the inputs apart, so the scales are drawn towards their mean,
        # and the mean, more weakly, towards a typical value.
        count = theta.shape[1]
        curvature = 1.5 * (identity(count, theta) - 1 / count) + 0.7 / count**2
        offset = theta - self._typical
        gradient = offset @ curvature
        return 0.5 * (offset * gradient).sum(1), gradient, curvature

    @staticmethod
    def _scaled(theta: Tensor, points: Tensor) -> Tensor:
        return (points - 0.5) * torch.exp(-theta)[:, None]

    def _exponent(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        """Minus half the squared scaled distance, by a single matrix product."""
        left = self._scaled(theta, a)
        right = left if a is b else self._scaled(theta, b)
        return _left(left) @ _right(right)

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        exponent = self._exponent(theta, a, b)
        if exponent.requires_grad:
            if not self.matern:
                return exponent.clamp_min(LEAST_EXPONENT).exp()
            r = (-10 * exponent).clamp(1e-30, LEAST_EXPONENT**2).sqrt()
            return (1 + r - exponent.clamp_min(-160) * (10 / 3)) * torch.exp(-r)
        return self._profiles(exponent, 0)[0]

    def _profiles(self, exponent: Tensor, order: int) -> list[Tensor]:
        """The kernel and its first `order` derivatives by the exponent, which is used up."""
        if not self.matern:
            return [exponent.clamp_(LEAST_EXPONENT, 0.0).exp_()] * (order + 1)
        r = exponent.mul_(-10).clamp_(0.0, LEAST_EXPONENT**2).sqrt_()
        decay = r.neg().exp_()
        first = torch.addcmul(decay, r, decay)
        value = torch.addcmul(first, r.square_(), decay, value=1 / 3)
        return [value, first.mul_(5 / 3), decay.mul_(25 / 3)] if order else [value]

    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        return theta.new_ones(len(theta), points.shape[1])

    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        # D[j] = slope * (z[:, j] - z[:, j]')^2. Expanding the square avoids forming it.
        slope = self._profiles(self._exponent(theta, x, x), 1)[1] if self.matern else matrix
        slope.diagonal(dim1=1, dim2=2).zero_()
        z = self._scaled(theta, x)
        squares, dim = z.square(), z.shape[2]
        powers = torch.cat([torch.ones_like(z[..., :1]), z, squares], 2)
        sums = weights.mul_(slope) @ powers[..., : 1 + dim]
        traces = 2 * (squares * sums[..., :1] - z * sums[..., 1:]).sum(1)
        sums = slope @ (powers * alpha[..., None])
        moved = squares * sums[..., :1] - 2 * z * sums[..., 1 : 1 + dim] + sums[..., 1 + dim :]
        if self.isotropic:
            return traces.sum(1, keepdim=True), moved.sum(2, keepdim=True)
        return traces, moved

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        dim = x.shape[2]
        data = self._scaled(theta, x)
        outer = (data[..., :, None] * data[..., None, :]).flatten(2)
        moments = alpha[..., None] * torch.cat([torch.ones_like(data[..., :1]), data, outer], 2)
        right, inverse = _right(data), torch.exp(-theta)[:, None]
        inverse_outer = inverse[..., None] * inverse[..., None, :]

        def expand(points: Tensor) -> Derivatives:
            z = (points - 0.5) * inverse
            kernel, first, second = self._profiles(_left(z) @ right, 2)
            sums = second @ moments
            total, centre = sums[..., :1], sums[..., 1 : 1 + dim]
            pull = centre - total * z
            hessian = sums[..., 1 + dim :].unflatten(2, (dim, dim))
            hessian = (
                hessian - z[..., None] * pull[..., None, :] - centre[..., None] * z[..., None, :]
            )
            value = total
            if self.matern:
                sums = first @ moments[..., : 1 + dim]
                value, total = kernel @ moments[..., :1], sums[..., :1]
                pull = sums[..., 1:] - total * z
            hessian.diagonal(dim1=2, dim2=3).sub_(total)
            return value[..., 0], pull * inverse, hessian.mul_(inverse_outer)

        return expand


def _left(z: Tensor) -> Tensor:
    half = (z * z) @ z.new_full((z.shape[2], 1), -0.5)
    return torch.cat([z, half, torch.ones_like(half)], 2)


def _right(z: Tensor) -> Tensor:
    half = -0.5 * z.square().sum(2, keepdim=True)
    return torch.cat([z, torch.ones_like(half), half], 2).mT
