"""Which inputs are angles and which are categories, as kernels need to know it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import constant
from ..common.types import Array
from ..space.box import Box
from ..space.kinds import MAX_CHOICES

TURN = 2 * np.pi
# More categories than this share that many features, and so are only about equally far apart.
MOST_FEATURES = 16
APART = 0.5 / MAX_CHOICES  # less than any two categories differ by


@dataclass(frozen=True)
class Layout:
    """periodic: columns. categories: for each such column, its number and its count of values."""

    dim: int
    periodic: tuple[int, ...] = ()
    categories: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, box: Box) -> "Layout":
        categories = [(i, levels.count) for i, levels in box.levels.items() if not levels.ordered]
        return cls(box.dim, tuple(np.flatnonzero(box.periodic).tolist()), tuple(categories))

    @cached_property
    def category_columns(self) -> tuple[int, ...]:
        return tuple(column for column, _ in self.categories)

    @cached_property
    def usual(self) -> tuple[int, ...]:
        return tuple(i for i in range(self.dim) if i not in self.periodic + self.category_columns)

    @cached_property
    def owners(self) -> tuple[int, ...]:
        """For each of the `features`, the input that it comes from."""
        coded = [[column] * min(count, MOST_FEATURES) for column, count in self.categories]
        return self.usual + 2 * self.periodic + tuple(np.concatenate([[], *coded]).astype(int))

    def features(self, points: Tensor) -> Tensor:
        """(..., d) -> (..., D) about 1/2, where the usual distance is right for short steps.

        An angle becomes a point of a circle. Any kernel of these is positive definite, which
        one of the distance around the circle is not.
        """
        angles = TURN * points[..., indices(self.periodic, points)]
        circle = torch.cat([angles.cos(), angles.sin()], -1) / TURN + 0.5
        parts = [points[..., indices(self.usual, points)], circle]
        for column, count in self.categories:
            index = (points[..., column].detach() * (count - 1)).round().clamp(0, count - 1).long()
            parts.append(constant(_codes, points.device, count)[index])
        return torch.cat(parts, -1)

    def feature_slopes(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """(..., D) twice: each feature's first and second derivative by its own input."""
        first, second = torch.zeros_like(features), torch.zeros_like(features)
        start, count = len(self.usual), len(self.periodic)
        circle = features[..., start : start + 2 * count] - 0.5
        first[..., :start] = 1.0
        first[..., start : start + count] = -TURN * circle[..., count:]
        first[..., start + count : start + 2 * count] = TURN * circle[..., :count]
        second[..., start : start + 2 * count] = -(TURN**2) * circle
        return first, second


def indices(columns: tuple[int, ...], like: Tensor) -> Tensor:
    return constant(np.array, like.device, columns, np.int64)


def _codes(count: int) -> Array:
    """A point for each category, 1 from every other."""
    if count <= MOST_FEATURES:
        return np.eye(count) / 2**0.5
    codes = np.random.default_rng(0).standard_normal((count, MOST_FEATURES))
    return codes / np.linalg.norm(codes, axis=1, keepdims=True) / 2**0.5
