"""Increasing maps of the values. They leave the minima in place, and can be far easier to model."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..common.types import Array

# A constraint is tamed once a value is this many times its usual size.
HUGE = 12.0


@dataclass(frozen=True)
class Warp:
    """(shape(u) - offset) / scale, with u = (y - centre) / width.

    The "log" is asinh, which unlike a logarithm takes any value that comes later.
    """

    shape: Literal["plain", "log", "square"]
    centre: float
    width: float
    offset: float = 0.0
    scale: float = 1.0

    def _reduced(self, y: Any) -> Array:
        return np.minimum(np.maximum((y - self.centre) / self.width, -1e60), 1e60)

    def __call__(self, y: Any) -> Array:
        u = self._reduced(y)
        if self.shape != "plain":
            u = np.arcsinh(u) if self.shape == "log" else u * np.abs(u)
        return (u - self.offset) / self.scale

    def inverse(self, z: Any) -> Array:
        u = np.asarray(z) * self.scale + self.offset
        if self.shape != "plain":
            u = np.sinh(u.clip(-200, 200)) if self.shape == "log" else np.sign(u) * np.abs(u) ** 0.5
        return self.centre + self.width * u

    def slope(self, y: Any) -> Array:
        u = self._reduced(y)
        if self.shape == "plain":
            return np.ones_like(u) / (self.width * self.scale)
        rate = 1 / np.hypot(1, u) if self.shape == "log" else 2 * np.abs(u) + 1e-12
        return rate / (self.width * self.scale)

    def standardised(self, y: Array) -> "Warp":
        z = self(y)
        return Warp(self.shape, self.centre, self.width, z.mean(), z.std() or 1.0)


def plain_warp(y: Array) -> Warp:
    return Warp("plain", y.min(), np.ptp(y) or 1.0).standardised(y)


def warps_for(y: Array) -> list[Warp]:
    """No warp; logs from the bottom, for huge values; from the top, for wells in a plateau."""
    ordered = np.sort(y)
    low, middle, high = ordered[0], ordered[len(y) // 2], ordered[-1]
    below, above = middle - low, high - middle
    options = [(low, below), (low, 0.2 * below), (middle, 0.3 * min(below, above))]
    options += [(high, above), (high, 0.15 * above), (high, 0.01 * above)]
    logs = [Warp("log", centre, width).standardised(y) for centre, width in options if width > 0]
    return [plain_warp(y), *logs]


@dataclass(frozen=True, eq=False)
class Taming:
    """Draws in the huge values of constraints, as of a stress where a section vanishes.

    It keeps each one's sign, and its slope at zero. widths: (c,), infinite where none is needed.
    """

    widths: Array

    @classmethod
    def of(cls, g: Array, dim: int) -> "Taming":
        """g: (n, c). Only the first points tell the usual size, as later ones crowd about zero."""
        sizes = np.abs(g)
        usual = np.median(sizes[: 4 * dim + 2], axis=0) if len(g) else np.zeros(g.shape[1])
        huge = sizes.max(axis=0, initial=0.0) > HUGE * usual
        return cls(np.where(huge & (usual > 0), usual, np.inf))

    def __call__(self, g: Array) -> Array:
        needed = np.isfinite(self.widths)
        widths = np.where(needed, self.widths, 1.0)
        return np.where(needed, widths * np.arcsinh(g / widths), g)
