"""A kernel for functions that are nearly a sum of one term for each input.

    k = (1 - w) mean(k_j) + w product(k_j)        k_j: Gaussian in input j alone

With a small share w, a point tells of every other that has one coordinate in common with it.
The notation is that of `covariance.py`.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import constant
from .covariance import (
    LEAST_EXPONENT,
    Covariance,
    Derivatives,
    Expansion,
    Stationary,
    squared_offset_sums,
)

# w = sigmoid(_RATE theta), so that the limits of a length scale also suit this parameter.
_RATE = 4.0
_TYPICAL_SHARE, _SHARE_PRECISION = -1.5, 0.2
# Inputs are taken together while their k_j have no more entries than this, to stay in the cache.
_GROUP_ENTRIES = 2**17
# -(a - b)^2 / 2 is the powers of a, times this, times the powers of b.
_PAIRING = ((0.0, 0.0, -0.5), (0.0, 1.0, 0.0), (-0.5, 0.0, 0.0))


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

    def against(self, theta: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        each, joint = self._shares(theta)
        product, terms = self._product.against(theta[:, :-1], x), _Terms(theta, x)

        def matrix(points: Tensor) -> Tensor:
            total = product(points) * joint
            for term in terms.at(terms.powers(points)):
                total.addcmul_(term.sum(1) if term.shape[1] > 1 else term.squeeze(1), each)
            return total

        return matrix

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        return self.against(theta.expand(max(len(theta), len(a), len(b)), -1), b)(a)

    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        return self._product.diagonal(theta, points)

    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        (each, joint), terms = self._shares(theta), _Terms(theta, x)
        product = self._product.matrix(theta[:, :-1], x, x)
        # Every D is zero on the diagonal, where the weights are largest and would leave rounding.
        weights.diagonal(dim1=1, dim2=2).zero_()
        by_share = (product - matrix).mul_(_RATE * joint)
        by_share.diagonal(dim1=1, dim2=2).zero_()
        product, weights = product.mul_(joint / each).unsqueeze(1), weights.unsqueeze(1)
        traces, moved, first = [], [], 0
        for term in terms.at(terms.data):
            z = terms.data[:, first : first + term.shape[1], :, 1:2]
            slope, first = term.add_(product), first + term.shape[1]
            sums = squared_offset_sums(z, slope, weights.expand_as(slope).clone(), alpha[:, None])
            traces.append(sums[0].squeeze(2) * each[:, 0])
            moved.append(sums[1].squeeze(3).mT * each)
        moved.append(by_share @ alpha.unsqueeze(2))
        traces.append(by_share.mul_(weights.squeeze(1)).sum((1, 2)).unsqueeze(1))
        return torch.cat(traces, 1), torch.cat(moved, 2)

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        (each, joint), terms = self._shares(theta), _Terms(theta, x)
        product = self._product.expansion(theta[:, :-1], x, alpha * joint[:, 0])
        moments = terms.data * (alpha[:, None] * each).unsqueeze(3)
        inverse = terms.inverse.squeeze(3).mT
        rates = inverse * inverse

        def expand(points: Tensor) -> Derivatives:
            value, gradient, hessian = product(points)
            powers = terms.powers(points)
            pairs = zip(terms.at(powers), terms.grouped(moments, points.shape[1]), strict=True)
            sums = torch.cat([term @ moment for term, moment in pairs], 1)
            level, centre, square = sums.transpose(1, 2).unbind(3)
            z = powers.select(3, 1).mT
            pull = torch.addcmul(centre, level, z, value=-1)
            bend = (square - level).addcmul_(z, centre + pull, value=-1)
            hessian.diagonal(dim1=2, dim2=3).addcmul_(bend, rates)
            return value + level.sum(2), gradient.addcmul_(pull, inverse), hessian

        return expand


class _Terms:
    """The k_j against data x (B or 1, n, d). `data` holds its powers."""

    def __init__(self, theta: Tensor, x: Tensor) -> None:
        self.inverse = theta[:, :-1, None, None].neg().exp()
        self.data = self.powers(x)
        self._paired = (self.data @ constant(np.array, x.device, _PAIRING)).mT

    def powers(self, points: Tensor) -> Tensor:
        """(B or 1, m, d) -> (B, d, m, 3): 1, the scaled input and its square."""
        z = (points - 0.5).mT.unsqueeze(3) * self.inverse
        return torch.constant_pad_nd(torch.cat([z, z * z], 3), (1, 0), 1.0)

    def grouped(self, values: Tensor, queries: int) -> tuple[Tensor, ...]:
        models, dim, points, _ = self.data.shape
        size = max(1, _GROUP_ENTRIES // max(models * points * queries, 1))
        return (values,) if size >= dim else values.split(size, 1)

    def at(self, powers: Tensor) -> Iterator[Tensor]:
        """The k_j, as (B, a few inputs, m, n) at a time."""
        groups = (self.grouped(part, powers.shape[2]) for part in (powers, self._paired))
        for left, right in zip(*groups, strict=True):
            yield (left @ right).clamp_min_(LEAST_EXPONENT).exp_()
