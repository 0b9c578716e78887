"""A kernel for functions that are mostly terms in one input, then in two, and so on.

    k = product(1 - w + w k_j)        k_j = exp(q_j / l_j^2), in input j alone

Terms in r inputs have the weight w^r. Energies of torsion angles are of this kind, and so is a
design whose categories differ by an offset and a little more. q_j is minus half the squared
distance: along the chord for an angle, and 1 between categories. Notation: `covariance.py`.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import constant
from ..common.types import Array
from .covariance import LEAST_EXPONENT, Covariance, Derivatives, Expansion, Stationary
from .embedded import Embedded
from .layout import APART, TURN, Layout

# Below this w the constant term, which the trend has anyway, would use up the digits.
_LEAST_SHARE = 0.01
_TYPICAL_LOGIT, _LOGIT_PRECISION = -1.0, 0.3
_BLOCK_ENTRIES = 2**17  # of (B, d, m, n), to stay in the cache


@dataclass(frozen=True)
class Interactions(Covariance):
    """`theta` holds the log length scales, then the logit of w."""

    layout: Layout
    limits = Stationary.limits

    @property
    def trendless(self) -> tuple[int, ...]:
        return Embedded(self.layout).trendless

    def fastest_mode(self) -> AbstractContextManager[object]:
        return torch.inference_mode()

    def starts(self, x: Tensor) -> Tensor:
        scales = Embedded(self.layout).starts(x) - 0.5
        return torch.nn.functional.pad(scales, (0, 1), value=_TYPICAL_LOGIT)

    def penalty(self, theta: Tensor) -> Derivatives:
        value, gradient, curvature = Embedded(self.layout).penalty(theta[:, :-1] + 0.5)
        offset = theta[:, -1] - _TYPICAL_LOGIT
        return (
            value + 0.5 * _LOGIT_PRECISION * offset.square(),
            torch.cat([gradient, _LOGIT_PRECISION * offset[:, None]], 1),
            torch.block_diag(curvature, theta.new_full((1, 1), _LOGIT_PRECISION)),
        )

    def against(self, theta: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        terms = _Terms(self.layout, theta, x)

        def block(points: Tensor) -> Tensor:
            return terms.varying(terms.exponents(points)).add_(1 - terms.share).prod(1)

        return lambda points: torch.cat([block(part) for part in terms.blocks(points)], 1)

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        return self.against(theta.expand(max(len(theta), len(a), len(b)), -1), b)(a)

    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        return theta.new_ones(len(theta), points.shape[1])

    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        terms, traces, moved, first = _Terms(self.layout, theta, x), [], [], 0
        share = terms.share
        by_logit = (share - _LEAST_SHARE) * (1 - share) / (1 - _LEAST_SHARE) / share
        matrix.diagonal(dim1=1, dim2=2).zero_()
        for part in terms.blocks(x):
            rows, first = slice(first, first + part.shape[1]), first + part.shape[1]
            exponents = terms.exponents(part)
            varying = terms.varying(exponents.clone())
            factors = varying + (1 - share)
            by_share = (varying - share).div_(factors).sum(1, keepdim=True).mul_(by_logit)
            changes = torch.cat([exponents.mul_(varying).div_(factors).mul_(-2), by_share], 1)
            changes.mul_(matrix[:, None, rows])
            moved.append((changes @ alpha[:, None, :, None]).squeeze(3).mT)
            traces.append(changes.mul_(weights[:, None, rows]).sum((2, 3)))
        return torch.stack(traces).sum(0), torch.cat(moved, 1)

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        terms = _Terms(self.layout, theta, x)

        def block(points: Tensor) -> Derivatives:
            varying = terms.varying(terms.exponents(points))
            factors = varying + (1 - terms.share)
            weighted = factors.prod(1, keepdim=True).mul_(alpha[:, None, None])
            first, second = terms.slopes(points)
            part = varying.div_(factors)
            rates = part * first  # of the logarithm of each factor
            pulls = rates * weighted
            hessian = pulls.transpose(1, 2) @ rates.permute(0, 2, 3, 1)
            own = second.mul_(part).addcmul_(rates, first).mul_(weighted).sum(3)
            hessian.diagonal(dim1=2, dim2=3).copy_(own.mT)
            return weighted.sum((1, 3)), pulls.sum(3).mT, hessian

        def expand(points: Tensor) -> Derivatives:
            parts = zip(*map(block, terms.blocks(points)), strict=True)
            value, gradient, hessian = (torch.cat(part, 1) for part in parts)
            return value, gradient, hessian

        return expand


class _Terms:
    """Each input's term against data x (B or 1, n, d). Results are (B, d, m, n).

    q_j is a product of three powers of the point (1, t, t^2, or 1, cos, sin) with three of x.
    """

    def __init__(self, layout: Layout, theta: Tensor, x: Tensor) -> None:
        self._categories, self._x = layout.category_columns, x
        self._rates = (-2 * theta[:, :-1, None, None]).exp()
        self.share = _LEAST_SHARE + (1 - _LEAST_SHARE) * theta[:, -1, None, None, None].sigmoid()
        tables = constant(_tables, x.device, layout)
        self._pairing, self._derivative, forms = tables.unbind()
        self._angular, self._pace, self._phase = forms.split(1, 1)
        self._paired = (self._pairing * self._rates) @ self._powers(x).mT

    def blocks(self, points: Tensor) -> tuple[Tensor, ...]:
        return points.split(max(4, 3 * _BLOCK_ENTRIES // self._paired.numel()), 1)

    def _powers(self, points: Tensor) -> Tensor:
        """(B or 1, d, m, 3)."""
        t = (points - 0.5).mT.unsqueeze(3)
        plain = torch.constant_pad_nd(torch.cat([t, t * t], 3), (1, 0), 1.0)
        return plain.lerp(torch.addcmul(self._phase, t, self._pace).cos(), self._angular)

    def exponents(self, points: Tensor) -> Tensor:
        exponents = self._powers(points) @ self._paired
        for column in self._categories:
            differ = (points[..., column, None] - self._x[:, None, :, column]).abs() > APART
            exponents[:, column] = -0.5 * self._rates[:, column] * differ
        return exponents.clamp_(LEAST_EXPONENT, 0.0)

    def varying(self, exponents: Tensor) -> Tensor:
        """w k_j. The exponents are used up."""
        return exponents.exp_().mul_(self.share)

    def slopes(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The exponents' first and second derivatives."""
        first = self._powers(points) @ self._derivative
        return first @ self._paired, first @ self._derivative @ self._paired


def _tables(layout: Layout) -> Array:
    """(3, d, 3, 3). For each input: what pairs its powers to q_j, and what differentiates them.

    The last has a row that is 1 for an angle, then the paces and phases of an angle's cosines.
    """
    tables = np.zeros((3, layout.dim, 3, 3))
    angles = list(layout.periodic)
    tables[0] = np.fliplr(np.diag([-0.5, 1.0, -0.5]))
    tables[0, angles] = np.diag([-1.0, 1.0, 1.0]) / TURN**2
    tables[0, list(layout.category_columns)] = 0.0
    tables[1] = np.diag([1.0, 2.0], 1)
    tables[1, angles] = [[0.0, 0.0, 0.0], [0.0, 0.0, TURN], [0.0, -TURN, 0.0]]
    tables[2, angles] = [[1.0, 1.0, 1.0], [0.0, TURN, TURN], [0.0, 0.0, -np.pi / 2]]
    return tables
