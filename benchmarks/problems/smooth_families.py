"""Model-written families of smooth functions on the unit cube. None is a sum of one term an input.

A family takes the number of inputs and a random generator, and gives a `Surface`.
"""

import numpy as np
from numpy.random import Generator
from scipy.stats import special_ortho_group

from surrogate_multimodal.problems.families import draw_basins

from .brute_force import Surface


def _basins(kind: str, dim: int, rng: Generator, count: int = 4) -> tuple[Surface, np.ndarray]:
    """A map from points (n, d) to each basin's own coordinates (k, n, d), and levels (k, 1)."""
    drawn = draw_basins(kind, dim, count, rng)
    turned = drawn.shapes.transpose(0, 2, 1)
    return lambda x: (x - drawn.centres[:, None]) @ turned, drawn.levels[:, None]


def _squares(z: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", z, z)


def _soft_least(heights: np.ndarray, sharpness: float) -> np.ndarray:
    least = heights.min(axis=0)
    return least - np.log(np.exp(sharpness * (least - heights)).sum(axis=0)) / sharpness


def gaussians(dim: int, rng: Generator) -> Surface:
    """Rotated wells of unequal width and depth, with nearly flat ground between them."""
    own, levels = _basins("wells", dim, rng)
    return lambda x: ((levels - 1.6) * np.exp(-0.5 * _squares(own(x)))).sum(axis=0)


def waves(dim: int, rng: Generator) -> Surface:
    """A random field over a bowl. Some of its minima are shallow, and some lie on faces."""
    vectors = (4 + 9 / dim**1.5) * rng.standard_normal((dim, 40))
    phases = rng.uniform(0, 2 * np.pi, 40)
    return lambda x: np.cos(x @ vectors + phases).sum(axis=1) / 20**0.5 + 12 * _squares(x - 0.5)


def bananas(dim: int, rng: Generator) -> Surface:
    """Narrow curved valleys, which may end in a further minimum on a face."""
    own, levels = _basins("valleys", dim, rng, 3)

    def surface(x: np.ndarray) -> np.ndarray:
        z = own(x)
        z[..., 1] = 5 * (z[..., 1] - 0.3 * z[..., 0] ** 2)
        return _soft_least(levels + _squares(z), 2)

    return surface


def steep(dim: int, rng: Generator) -> Surface:
    """Values over several orders of magnitude."""
    own, levels = _basins("range", dim, rng)
    return lambda x: np.exp(1.5 * _soft_least(levels + np.sqrt(1 + 4 * _squares(own(x))), 3))


def faces(dim: int, rng: Generator) -> Surface:
    """Bowls whose centres may lie outside the box, so that most minima are on faces or edges."""
    own, levels = _basins("range", dim, rng, 5)
    return lambda x: _soft_least(levels + np.log1p(_squares(own(0.5 + 0.65 * (x - 0.5)))), 8)


def folds(dim: int, rng: Generator) -> Surface:
    """Two oblique, bent directions with a double well each. The others are bowls, soft to stiff."""
    turn, centre = special_ortho_group.rvs(dim, random_state=rng), rng.uniform(0.42, 0.58, dim)
    gaps, tilts = rng.uniform(0.22, 0.32, 2), rng.uniform(-0.4, 0.4, 2)
    bends, stiffness = rng.normal(0, 0.5, (2, dim - 2)), np.geomspace(2, 40, dim - 2)

    def surface(x: np.ndarray) -> np.ndarray:
        z = (x - centre) @ turn
        pair, rest = z[:, :2] / gaps, z[:, 2:] - z[:, :2] ** 2 @ bends
        return ((pair**2 - 1) ** 2 + tilts * pair).sum(axis=1) + rest**2 @ stiffness

    return surface


def pits(dim: int, rng: Generator) -> Surface:
    """Pits with long tails, as in Shekel's function. Their widths differ up to fourfold."""
    own, levels = _basins("wells", dim, rng, 5)
    narrowing = np.geomspace(1, 4, 5)[:, None] ** 2
    return lambda x: ((levels - 2) / (1 + narrowing * _squares(own(x)))).sum(axis=0)


FAMILIES = {f.__name__: f for f in (gaussians, waves, bananas, steep, faces, folds, pits)}
