"""The Gaussian and Matérn kernels on angles and categories. Notation: `covariance.py`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import constant
from ..common.types import Array
from .covariance import Covariance, Derivatives, Expansion, Stationary
from .layout import Layout

# Categories lie 1 apart, and are expected to be alike: their log length scales are this longer.
CATEGORY_SHIFT = 1.0


@dataclass(frozen=True)
class Embedded(Covariance):
    """A stationary kernel of the layout's features. `theta`: a log length scale for each input."""

    layout: Layout
    matern: bool = False
    limits = Stationary.limits

    @property
    def trendless(self) -> tuple[int, ...]:
        return self.layout.periodic + self.layout.category_columns

    @cached_property
    def _inner(self) -> Stationary:
        return Stationary(len(self.layout.owners), self.matern)

    def _tying(self, like: Tensor) -> Tensor:
        """(d, D): 1 where a feature comes from an input."""
        return constant(_tying, like.device, self.layout)

    def fastest_mode(self) -> AbstractContextManager[object]:
        return torch.inference_mode()

    def starts(self, x: Tensor) -> Tensor:
        shift = constant(_shift, x.device, self.layout)
        return Stationary(self.layout.dim, self.matern).starts(x) + shift

    def penalty(self, theta: Tensor) -> Derivatives:
        shift = constant(_shift, theta.device, self.layout)
        return Stationary(self.layout.dim, self.matern).penalty(theta - shift)

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        left = self.layout.features(a)
        right = left if a is b else self.layout.features(b)
        return self._inner.matrix(theta @ self._tying(theta), left, right)

    def against(self, theta: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        inner = self._inner.against(theta @ self._tying(theta), self.layout.features(x))
        return lambda points: inner(self.layout.features(points))

    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        return self._inner.diagonal(theta, points)

    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        tying, features = self._tying(theta), self.layout.features(x)
        traces, moved = self._inner.sensitivities(theta @ tying, features, matrix, weights, alpha)
        return traces @ tying.T, moved @ tying.T

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        tying, layout = self._tying(theta), self.layout
        inner = self._inner.expansion(theta @ tying, layout.features(x), alpha)

        def expand(points: Tensor) -> Derivatives:
            features = layout.features(points)
            value, gradient, hessian = inner(features)
            first, second = layout.feature_slopes(features)
            jacobian = tying * first.unsqueeze(2)
            hessian = jacobian @ hessian @ jacobian.mT
            hessian.diagonal(dim1=2, dim2=3).add_((gradient * second) @ tying.T)
            return value, (gradient * first) @ tying.T, hessian

        return expand


def _tying(layout: Layout) -> Array:
    return np.eye(layout.dim)[:, list(layout.owners)]


def _shift(layout: Layout) -> Array:
    return CATEGORY_SHIFT * np.isin(np.arange(layout.dim), layout.category_columns)
