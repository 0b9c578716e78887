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

from ..batched.algebra import joined, repeated
from ..batched.devices import constant
from .covariance import (
    LEAST_EXPONENT,
    Covariance,
    Derivatives,
    Expansion,
    Stationary,
    gaussian_penalty,
    prior_curvature,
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
        curvature = constant(prior_curvature, theta.device, self.dim, 1, _SHARE_PRECISION)
        typical = (self._product.typical,) * self.dim + (_TYPICAL_SHARE,)
        return gaussian_penalty(theta - constant(np.array, theta.device, typical), curvature)

    def _shares(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log length scales (B, d), and the weights (B, 1, 1) of each k_j and their product."""
        scales, share = theta.split_with_sizes([self.dim, 1], 1)
        logit = _RATE * share.unsqueeze(2)
        return scales, logit.neg().sigmoid_().div_(self.dim), logit.sigmoid()

    def against(self, theta: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        scales, each, joint = self._shares(theta)
        terms, product = _Terms(scales, x), self._product.against(scales, x)
        return lambda points: terms.added(product(points) * joint, terms.powers(points)[1], each)

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        models = max(len(theta), len(a), len(b))
        scales, each, joint = self._shares(theta.expand(models, -1))
        terms = _Terms(scales, b)
        powers = terms.data if a is b else terms.powers(a)[1]
        return terms.added(self._product.matrix(scales, a, b) * joint, powers, each)

    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        return self._product.diagonal(theta, points)

    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        scales, each, joint = self._shares(theta)
        terms, product = _Terms(scales, x), self._product.matrix(scales, x, x)
        # Every D is zero on the diagonal, where the weights are largest and would leave rounding.
        weights.diagonal(dim1=1, dim2=2).zero_()
        by_share = (product - matrix).mul_(_RATE * joint)
        by_share.diagonal(dim1=1, dim2=2).zero_()
        product.mul_(joint / each)
        (models, count), sums = alpha.shape, []
        inputs = terms.grouped(terms.data.narrow(2, 1, 1), count)
        for slope, z in zip(terms.at(terms.data), inputs, strict=True):
            slope.view(-1, models, count, count).add_(product)
            copies = len(z) // models
            sums.append(
                squared_offset_sums(
                    z, slope, torch.cat([weights] * copies), torch.cat([alpha] * copies)
                )
            )
        traces, moved = (
            joined(part, 0).view(self.dim, models, -1).permute(1, 2, 0) * each
            for part in zip(*sums, strict=True)
        )
        moved = torch.cat([moved, by_share.bmm(alpha.unsqueeze(2))], 2)
        traces = torch.cat([traces, by_share.mul_(weights).sum((1, 2), keepdim=True)], 2)
        return traces.squeeze(1), moved

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        scales, each, joint = self._shares(theta)
        terms = _Terms(scales, x)
        product = self._product.expansion(scales, x, alpha * joint.squeeze(2))
        moments = terms.data * torch.cat([alpha.unsqueeze(2) * each] * self.dim)
        inverse, rates = terms.inverse, terms.inverse * terms.inverse

        def expand(points: Tensor) -> Derivatives:
            value, gradient, hessian = product(points)
            z, powers = terms.powers(points)
            pairs = zip(terms.at(powers), terms.grouped(moments, points.shape[1]), strict=True)
            sums = joined([term.bmm(moment) for term, moment in pairs], 0)
            level, centre, square = sums.view(self.dim, *value.shape, 3).permute(3, 1, 2, 0)
            pull = torch.addcmul(centre, level, z, value=-1)
            bend = (square - level).addcmul_(z, centre + pull, value=-1)
            hessian.diagonal(dim1=2, dim2=3).addcmul_(bend, rates)
            return value + level.sum(2), gradient.addcmul_(pull, inverse), hessian

        return expand


class _Terms:
    """The k_j against data x (B or 1, n, d), whose powers are in `data`.

    The leading axis, d B, runs over the inputs and within each over the models.
    """

    def __init__(self, scales: Tensor, x: Tensor) -> None:
        self.inverse = scales.neg().exp_().unsqueeze(1)
        self.data = self.powers(x)[1]
        self._paired = repeated(constant(np.array, x.device, (_PAIRING,)), len(self.data)).bmm(
            self.data.mT
        )

    def powers(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """(B or 1, m, d) -> the scaled inputs z (B, m, d), and 1, z and z^2 as (d B, m, 3)."""
        z = (points - 0.5) * self.inverse
        column = z.permute(2, 0, 1).reshape(z.shape[0] * z.shape[2], z.shape[1], 1)
        return z, torch.constant_pad_nd(torch.cat([column, column * column], 2), (1, 0), 1.0)

    def grouped(self, values: Tensor, queries: int) -> tuple[Tensor, ...]:
        models, _, dim = self.inverse.shape
        size = max(1, _GROUP_ENTRIES // max(models * self.data.shape[1] * queries, 1))
        return (values,) if size >= dim else values.split(size * models)

    def at(self, powers: Tensor) -> Iterator[Tensor]:
        """The k_j, as (a few inputs times B, m, n) at a time."""
        groups = (self.grouped(part, powers.shape[1]) for part in (powers, self._paired))
        for left, right in zip(*groups, strict=True):
            yield left.bmm(right).clamp_min_(LEAST_EXPONENT).exp_()

    def added(self, total: Tensor, powers: Tensor, weight: Tensor) -> Tensor:
        """Add the weighted k_j to `total` (B, m, n), in place."""
        models = len(total)
        for term in self.at(powers):
            if len(term) > models:
                term = term.view(len(term) // models, *total.shape).sum(0)
            total.addcmul_(term, weight)
        return total
