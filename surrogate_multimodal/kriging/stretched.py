"""A Matérn kernel whose length scale may change from face to face. Notation: `covariance.py`.

Each input goes through w = log(1 + x (e^p - 1)) / p, which is e^p times as steep at 0 as at 1.
That suits bounds that are far too wide, where all that happens lies near one of them.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from .covariance import Covariance, Derivatives, Expansion, Stationary, squared_offset_sums

# The prior deviation of p.
STRETCH = 2.0


def _stretched(stretches: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """(B, d) and (B or 1, n, d) -> w, its slope and p, each (B, n or 1, d). Straight outside."""
    p = torch.where(stretches.abs() < 1e-4, 1e-4, stretches).unsqueeze(1)
    inside, rate = x.clamp(0.0, 1.0), p.expm1()
    grown = inside * rate
    slope = rate / p / (1 + grown)
    return torch.addcmul(grown.log1p() / p, slope, x - inside), slope, p


@dataclass(frozen=True)
class Stretched(Covariance):
    """`theta`: d log length scales, then d values of p."""

    dim: int
    limits = Stationary.limits

    @cached_property
    def _inner(self) -> Stationary:
        return Stationary(self.dim, matern=True)

    def fastest_mode(self) -> AbstractContextManager[object]:
        return torch.inference_mode()

    def evenly(self, theta: Tensor, shares: Tensor) -> Tensor:
        """(m, d): the points that lie at these shares of the stretched inputs."""
        p = _stretched(theta.chunk(2, 1)[1], shares[None])[2][0]
        return (shares * p).expm1() / p.expm1()

    def scaled(self, theta: Tensor, points: Tensor) -> Tensor:
        """(m, d): the points as the kernel sees them, but with about the size of the cube."""
        lengths, stretches = theta.chunk(2, 1)
        return _stretched(stretches, points[None])[0][0] * (lengths.mean() - lengths).exp()

    def starts(self, x: Tensor) -> Tensor:
        lengths = self._inner.starts(x)
        stretches = torch.zeros_like(lengths)
        stretches[-1] = STRETCH
        return torch.cat([lengths, stretches], 1)

    def penalty(self, theta: Tensor) -> Derivatives:
        lengths, stretches = theta.chunk(2, 1)
        value, gradient, curvature = self._inner.penalty(lengths)
        pulls = stretches / STRETCH**2
        own = torch.diag(torch.ones_like(stretches[0]) / STRETCH**2)
        value = value + 0.5 * (pulls * stretches).sum(1)
        return value, torch.cat([gradient, pulls], 1), torch.block_diag(curvature, own)

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        lengths, stretches = theta.chunk(2, 1)
        left = _stretched(stretches, a)[0]
        return self._inner.matrix(lengths, left, left if a is b else _stretched(stretches, b)[0])

    def against(self, theta: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        lengths, stretches = theta.chunk(2, 1)
        inner = self._inner.against(lengths, _stretched(stretches, x)[0])
        return lambda points: inner(_stretched(stretches, points)[0])

    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        return self._inner.diagonal(theta, points)

    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        lengths, stretches = theta.chunk(2, 1)
        w, slope, p = _stretched(stretches, x)
        kernel_slope = self._inner._profiles(self._inner._exponent(lengths, w, w), 1)[1]
        kernel_slope.diagonal(dim1=1, dim2=2).zero_()
        scales = lengths.exp().unsqueeze(1)
        z, moves = (w - 0.5) / scales, (x * slope * p * p.exp() / p.expm1() - w) / p / scales
        # D for p is -slope (z - z')(m - m'), and such a product is a difference of squares.
        columns = torch.cat([z, 0.5 * (z - moves), 0.5 * (z + moves)], 2)
        sums = squared_offset_sums(columns, kernel_slope, weights, alpha)
        parts = (part.chunk(3, -1) for part in sums)
        traces, moved = (torch.cat([own, less - more], -1) for own, less, more in parts)
        return traces, moved

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        lengths, stretches = theta.chunk(2, 1)
        inner = self._inner.expansion(lengths, _stretched(stretches, x)[0], alpha)

        def expand(points: Tensor) -> Derivatives:
            w, slope, p = _stretched(stretches, points)
            value, gradient, hessian = inner(w)
            gradient = gradient * slope
            hessian = hessian * slope.unsqueeze(2) * slope.unsqueeze(3)
            hessian.diagonal(dim1=2, dim2=3).sub_(gradient * slope * p)
            return value, gradient, hessian

        return expand
