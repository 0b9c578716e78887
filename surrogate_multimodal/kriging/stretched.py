"""A Matérn kernel whose length scale may change from face to face. Notation: `covariance.py`.

Each input goes through w = log(1 + x (e^p - 1)) / p, which is e^p times as steep at 0 as at 1.
That suits bounds that are far too wide, where all that happens lies near one of them.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import constant
from .covariance import (
    Covariance,
    Derivatives,
    Expansion,
    Stationary,
    gaussian_penalty,
    prior_curvature,
    squared_offset_sums,
)

# The prior deviation of p.
STRETCH = 2.0


class Stretch:
    """The map for `theta` (B, 2 d). `lengths` is (B, d), and `p` (B, 1, d)."""

    def __init__(self, theta: Tensor) -> None:
        self.lengths, stretches = theta.chunk(2, 1)
        self.p = stretches.masked_fill(stretches.abs() < 1e-4, 1e-4).unsqueeze(1)
        self.rate = self.p.expm1()
        self._first_slope = self.rate / self.p

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(B or 1, n, d) -> w and its slope, each (B, n, d). It goes straight on outside."""
        inside = x.clamp(0.0, 1.0)
        grown = inside * self.rate
        slope = self._first_slope / (1 + grown)
        return torch.addcdiv((x - inside) * slope, grown.log1p(), self.p), slope


@dataclass(frozen=True)
class Stretched(Covariance):
    """`theta`: d log length scales, then d values of p.

    Only with `outside` are Hessians right beyond the unit cube, where no search goes.
    """

    dim: int
    outside: bool = False
    limits = Stationary.limits

    @cached_property
    def _inner(self) -> Stationary:
        return Stationary(self.dim, matern=True)

    def fastest_mode(self) -> AbstractContextManager[object]:
        return torch.inference_mode()

    def evenly(self, theta: Tensor, shares: Tensor) -> Tensor:
        """(m, d): the points that lie at these shares of the stretched inputs."""
        stretch = Stretch(theta)
        return ((shares * stretch.p).expm1() / stretch.rate)[0]

    def scaled(self, theta: Tensor, points: Tensor) -> Tensor:
        """(m, d): the points as the kernel sees them, but with about the size of the cube."""
        stretch = Stretch(theta)
        return stretch(points)[0][0] * (stretch.lengths.mean() - stretch.lengths).exp()

    def starts(self, x: Tensor) -> Tensor:
        lengths = self._inner.starts(x)
        stretches = torch.zeros_like(lengths)
        stretches[-1] = STRETCH
        return torch.cat([lengths, stretches], 1)

    def penalty(self, theta: Tensor) -> Derivatives:
        curvature = constant(prior_curvature, theta.device, self.dim, self.dim, STRETCH**-2)
        typical = (self._inner.typical,) * self.dim + (0.0,) * self.dim
        return gaussian_penalty(theta - constant(np.array, theta.device, typical), curvature)

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        stretch = Stretch(theta)
        left = stretch(a)[0]
        return self._inner.matrix(stretch.lengths, left, left if a is b else stretch(b)[0])

    def against(self, theta: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        stretch = Stretch(theta)
        inner = self._inner.against(stretch.lengths, stretch(x)[0])
        return lambda points: inner(stretch(points)[0])

    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        return self._inner.diagonal(theta, points)

    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        stretch = Stretch(theta)
        (w, slope), lengths, p = stretch(x), stretch.lengths, stretch.p
        kernel_slope = self._inner._profiles(self._inner._exponent(lengths, w, w), 1)[1]
        kernel_slope.diagonal(dim1=1, dim2=2).zero_()
        scales = lengths.exp().unsqueeze(1)
        z, moves = (w - 0.5) / scales, (x * slope * (p + p / stretch.rate) - w) / p / scales
        # D for p is -slope (z - z')(m - m'), and such a product is a difference of squares.
        columns = torch.cat([z, 0.5 * (z - moves), 0.5 * (z + moves)], 2)
        sums = squared_offset_sums(columns, kernel_slope, weights, alpha)
        parts = (part.chunk(3, -1) for part in sums)
        traces, moved = (torch.cat([own, less - more], -1) for own, less, more in parts)
        return traces, moved

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        stretch = Stretch(theta)
        inner = self._inner.expansion(stretch.lengths, stretch(x)[0], alpha)

        def expand(points: Tensor) -> Derivatives:
            w, slope = stretch(points)
            value, gradient, hessian = inner(w)
            gradient = gradient * slope
            hessian = hessian * slope.unsqueeze(2) * slope.unsqueeze(3)
            bend = stretch.p * (points == points.clamp(0.0, 1.0)) if self.outside else stretch.p
            hessian.diagonal(dim1=2, dim2=3).addcmul_(gradient * slope, bend, value=-1)
            return value, gradient, hessian

        return expand
