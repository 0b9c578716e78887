"""GKLS functions (Gaviano, Kvasov, Lera, Sergeyev), of the continuously differentiable kind."""

import math
from dataclasses import dataclass

import numpy as np

from ..common.checks import whole_number
from ..common.types import Array
from .problem import Problem


@dataclass(frozen=True, eq=False)
class _Gkls:
    """A paraboloid with its vertex at value 0, replaced by a cubic inside disjoint balls."""

    vertex: Array
    centres: Array
    radii: Array
    depths: Array

    def __call__(self, x: Array) -> float:
        distances = np.linalg.norm(x - self.centres, axis=1)
        i = (distances - self.radii).argmin()
        r, radius, depth = distances[i], self.radii[i], self.depths[i]
        if r > radius:
            return float(((x - self.vertex) ** 2).sum())
        towards = self.vertex - self.centres[i]
        s = (x - self.centres[i]) @ towards / r if r else 0.0
        a = towards @ towards - depth
        cubic = 2 * s / radius**2 - 2 * a / radius**3
        return float(cubic * r**3 + (1 - 4 * s / radius + 3 * a / radius**2) * r**2 + depth)


def gkls(dim: int, seed: int, minima: int = 10) -> Problem:
    """A function on the unit cube with so many local minima, of which the best has value -1."""
    whole_number("dim", dim)
    whole_number("minima", minima, 2)
    rng = np.random.default_rng([dim, seed])
    vertex, best = rng.random((2, dim))
    while not 0.1 < np.linalg.norm(best - vertex) < math.sqrt(dim) / 2:
        vertex, best = rng.random((2, dim))
    best_radius = rng.uniform(0.25, 0.5) * np.linalg.norm(best - vertex)
    points = [vertex, best]
    while len(points) < minima:
        point = rng.random(dim)
        if np.linalg.norm(point - best) > 2 * best_radius:
            points.append(point)
    gaps = np.linalg.norm(np.array(points)[:, None] - points, axis=2)
    np.fill_diagonal(gaps, np.inf)
    radii = gaps.min(axis=1) / 2
    radii[1] = best_radius
    # Every other ball then grows until it nearly touches a neighbour.
    for i in (0, *range(2, minima)):
        radii[i] = 0.99 * (gaps[i] - radii).min()
    rims = (gaps[0, 1:] - radii[1:]) ** 2
    depths = rims - rng.uniform(0.1, 0.9, minima - 1) * np.minimum(2 * radii[1:], rims + 1)
    depths[0] = -1.0
    fun = _Gkls(vertex, np.array(points[1:]), radii[1:], depths)
    return Problem(f"gkls-{dim}d-{seed}", fun, [(0.0, 1.0)] * dim, np.array(points))
