"""What the engine needs from a kernel, and closed forms for the Gaussian and Matérn 5/2.

B models, n data points, m query points, d inputs, p hyperparameters `theta`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from ..batched.algebra import product, repeated
from ..batched.devices import constant
from ..common.types import Array

Derivatives: TypeAlias = tuple[Tensor, Tensor, Tensor]
Expansion: TypeAlias = Callable[[Tensor], Derivatives]

# exp(-40) is below rounding, and smaller values lead to slow subnormal arithmetic.
LEAST_EXPONENT = -40.0


class Covariance(ABC):
    """A kernel as a function of its hyperparameters."""

    limits: tuple[float, float]

    @property
    def trendless(self) -> tuple[int, ...]:
        """The inputs in which a polynomial means nothing: angles and categories."""
        return ()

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

    def against(self, theta: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        """`matrix` as a function of its first points. Override it to prepare `x` only once."""
        return lambda points: self.matrix(theta, points, x)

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
    def typical(self) -> float:
        return math.log((0.35 if self.matern else 0.2) * math.sqrt(self.dim))

    def starts(self, x: Tensor) -> Tensor:
        # On dense, rough data a start far above the spacing climbs to a model that only smooths.
        shortest = min(self.typical - 1.2, math.log(0.86 * x.shape[1] ** (-1 / self.dim)))
        starts = x.new_tensor([[shortest], [self.typical - 0.3], [self.typical + 0.6]])
        return starts.expand(-1, 1 if self.isotropic else self.dim)

    def penalty(self, theta: Tensor) -> Derivatives:
        curvature = constant(prior_curvature, theta.device, theta.shape[1])
        return gaussian_penalty(theta - self.typical, curvature)

    @staticmethod
    def _scaled(theta: Tensor, points: Tensor) -> Tensor:
        return (points - 0.5) / theta.exp().unsqueeze(1)

    def _exponent(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        """Minus half the squared scaled distance, by a single matrix product."""
        left = _lifted(self._scaled(theta, a))
        right = left if a is b else _lifted(self._scaled(theta, b))
        return product(left, _paired(right))

    def _exponent_against(self, theta: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        """The exponent as a function of points less 1/2. It is linear in them and their squares."""
        offsets, rates = x - 0.5, (theta * -2).exp_().unsqueeze(1)
        pulled = offsets * rates
        weights = torch.cat([pulled, (rates * -0.5).expand_as(pulled)], 2).mT
        bias = (pulled * offsets).sum(2).mul_(-0.5).unsqueeze(1)

        def exponent(centred: Tensor) -> Tensor:
            powers = torch.cat([centred, centred * centred], 2)
            return torch.baddbmm(bias, repeated(powers, weights.shape[0]), weights)

        return exponent

    def against(self, theta: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        exponent = self._exponent_against(theta, x)
        return lambda points: self._profile(exponent(points - 0.5))

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        return self._profile(self._exponent(theta, a, b))

    def _profile(self, exponent: Tensor) -> Tensor:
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
        traces, moved = squared_offset_sums(self._scaled(theta, x), slope, weights, alpha)
        if self.isotropic:
            return traces.sum(1, keepdim=True), moved.sum(2, keepdim=True)
        return traces, moved

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        # With u and v the query and data points times `rates`, the exponent has the gradient
        # v - u. So all derivatives follow from weighted sums of 1, v and v v'.
        dim, exponent = x.shape[2], self._exponent_against(theta, x)
        rates = (theta * -2).exp_().unsqueeze(1)
        v = (x - 0.5) * rates
        diagonal = (constant(np.eye, x.device, dim) * rates).unsqueeze(1)
        outer = v.unsqueeze(3) * v.unsqueeze(2)
        outer = outer if self.matern else outer.sub_(diagonal)
        moments = torch.constant_pad_nd(torch.cat([v, outer.flatten(2)], 2), (1, 0), 1.0)
        moments = moments.mul_(alpha.unsqueeze(2))
        ones, linear = moments[..., :1], moments[..., : 1 + dim]

        def expand(points: Tensor) -> Derivatives:
            centred = points - 0.5
            u = centred * rates
            kernel, first, second = self._profiles(exponent(centred), 2)
            value, centre, square = torch.bmm(second, moments).split_with_sizes([1, dim, dim**2], 2)
            gradient = torch.addcmul(centre, value, u, value=-1)
            square = square.view(*u.shape, dim)
            hessian = torch.addcmul(square, u.unsqueeze(3), gradient.unsqueeze(2), value=-1)
            hessian.addcmul_(centre.unsqueeze(3), u.unsqueeze(2), value=-1)
            if self.matern:
                total, centre = torch.bmm(first, linear).split_with_sizes([1, dim], 2)
                gradient = torch.addcmul(centre, total, u, value=-1)
                hessian.addcmul_(total.unsqueeze(3), diagonal, value=-1)
                value = torch.bmm(kernel, ones)
            return value.squeeze(2), gradient, hessian

        return expand


def squared_offset_sums(
    z: Tensor, slope: Tensor, weights: Tensor, alpha: Tensor
) -> tuple[Tensor, Tensor]:
    """`sensitivities` for D[j] = slope * (z[:, j] - z[:, j]')^2, without forming it.

    z: (B, n, d). slope and weights: (B, n, n), symmetric. `weights` is used up.
    """
    squares, sizes = z * z, [1, z.shape[-1], z.shape[-1]]
    powers = torch.constant_pad_nd(torch.cat([z, squares], -1), (1, 0), 1.0)
    both = [weights.mul_(slope).bmm(powers), slope.bmm(powers * alpha.unsqueeze(-1))]
    level, first, second = torch.stack(both).split_with_sizes(sizes, -1)
    traces, moved = torch.addcmul(second, squares, level).addcmul_(z, first, value=-2).unbind()
    return traces.sum(-2), moved


def gaussian_penalty(offset: Tensor, curvature: Tensor) -> Derivatives:
    """`penalty` for a normal prior. `offset` (B, p), from its mean, is used up."""
    gradient = offset.mm(curvature)
    return offset.mul_(gradient).sum(1).mul_(0.5), gradient, curvature


def prior_curvature(count: int, more: int = 0, precision: float = 0.0) -> Array:
    """For `count` log length scales, and `more` independent parameters of this `precision`."""
    # A few points cannot tell the inputs apart, so the scales are drawn towards their mean,
    # and the mean, more weakly, towards a typical value.
    curvature = precision * np.eye(count + more)
    curvature[:count, :count] = 1.5 * (np.eye(count) - 1 / count) + 0.7 / count**2
    return curvature


def _lifted(z: Tensor) -> Tensor:
    """(..., d) -> (..., d + 2): z, its squared length, and 1."""
    return torch.constant_pad_nd(torch.cat([z, (z * z).sum(2, keepdim=True)], 2), (0, 1), 1.0)


def _paired(lifted: Tensor) -> Tensor:
    """(B, n, d + 2) -> (B, d + 2, n): lifted points times this are their exponents."""
    return product(constant(_pairing, lifted.device, lifted.shape[2]), lifted.mT)


def _pairing(size: int) -> Array:
    pairing = np.eye(size)
    pairing[-2:, -2:] = [[0.0, -0.5], [-0.5, 0.0]]
    return pairing[None]
