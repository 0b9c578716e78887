"""A kernel for functions that are nearly a sum of one term for each input.

    k = (1 - w) mean(k_j) + w product(k_j)        k_j: Gaussian in input j alone

With a small share w, a point tells of every other that has one coordinate in common with it.
The notation is that of `covariance.py`.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

import torch
from torch import Tensor

from .covariance import LEAST_EXPONENT, Covariance, Derivatives, Expansion, Stationary

# w = sigmoid(_RATE theta), so that the limits of a length scale also suit this parameter.
_RATE = 4.0
_TYPICAL_SHARE, _SHARE_PRECISION = -1.5, 0.2


@dataclass(frozen=True)
class Additive(Covariance):
    """`theta` holds the log length scales, then the parameter of w."""

    dim: int
    limits = Stationary.limits

    @property
    def _product(self) -> Stationary:
        return Stationary(self.dim)

    def fastest_mode(self) -> AbstractContextManager[object]:
        return torch.inference_mode()

    def starts(self, x: Tensor) -> Tensor:
        return torch.nn.functional.pad(self._product.starts(x), (0, 1), value=_TYPICAL_SHARE)

    def penalty(self, theta: Tensor) -> Derivatives:
        value, gradient, curvature = self._product.penalty(theta[:, :-1])
        offset = theta[:, -1] - _TYPICAL_SHARE
        return (
            value + 0.5 * _SHARE_PRECISION * offset.square(),
            torch.cat([gradient, _SHARE_PRECISION * offset[:, None]], 1),
            torch.block_diag(curvature, theta.new_full((1, 1), _SHARE_PRECISION)),
        )

    def _shares(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """The weight of each k_j and that of their product, each (B, 1, 1)."""
        logit = _RATE * theta[:, -1, None, None]
        return torch.sigmoid(-logit) / self.dim, torch.sigmoid(logit)

    def _terms(self, theta: Tensor, a: Tensor, b: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """The scaled offsets and k_j, each (B, m, n). One input at a time bounds the memory."""
        inverse = torch.exp(-theta[:, None, :-1])
        for left, right in zip((a * inverse).split(1, 2), (b * inverse).split(1, 2), strict=True):
            offsets = left - right.mT
            yield offsets, offsets.square().mul_(-0.5).clamp_min_(LEAST_EXPONENT).exp_()

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        each, joint = self._shares(theta)
        matrix = self._product.matrix(theta[:, :-1], a, b).mul_(joint)
        for _, term in self._terms(theta, a, b):
            matrix.addcmul_(term, each)
        return matrix

    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        return self._product.diagonal(theta, points)

    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        each, joint = self._shares(theta)
        product = self._product.matrix(theta[:, :-1], x, x)

        def changes() -> Iterator[Tensor]:
            for offsets, term in self._terms(theta, x, x):
                yield term.mul_(each).addcmul_(product, joint).mul_(offsets.square_())
            by_share = (product - matrix).mul_(_RATE * joint)
            by_share.diagonal(dim1=1, dim2=2).zero_()
            yield by_share

        pairs = [
            (change @ alpha[..., None], change.mul_(weights).sum((1, 2))) for change in changes()
        ]
        moved, traces = zip(*pairs, strict=True)
        return torch.stack(traces, 1), torch.cat(moved, 2)

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        each, joint = self._shares(theta)
        product = self._product.expansion(theta[:, :-1], x, alpha * joint[:, 0])
        weights, inverse = alpha[..., None] * each, torch.exp(-theta[:, None, :-1])

        def expand(points: Tensor) -> Derivatives:
            value, gradient, hessian = product(points)
            sums = [
                torch.stack([term, sloped := term * offsets, sloped * offsets]) @ weights
                for offsets, term in self._terms(theta, points, x)
            ]
            level, first, second = torch.cat(sums, 3)
            hessian.diagonal(dim1=2, dim2=3).add_((second - level) * inverse.square())
            return value + level.sum(2), gradient - first * inverse, hessian

        return expand
