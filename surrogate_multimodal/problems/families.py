"""Problems on the unit cube drawn from a seed, so that a method can be tried on unseen ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import logsumexp
from scipy.stats import qmc, special_ortho_group

from ..common.checks import one_of, whole_number
from ..common.types import Array
from .problem import Problem

FAMILIES = ("wells", "field", "kinks", "valleys", "range", "rugged")


@dataclass(frozen=True, eq=False)
class _Basins:
    """k rotated basins. shapes: (k, d, d), from an offset to a basin's own coordinates."""

    family: str
    centres: Array
    shapes: Array
    levels: Array

    def __call__(self, x: Array) -> float:
        z = np.einsum("kij,kj->ki", self.shapes, x - self.centres)
        if self.family == "valleys" and len(x) > 1:
            z[:, 1] = 8 * (z[:, 1] - 0.3 * z[:, 0] ** 2)
        squares = (z**2).sum(axis=1)
        if self.family == "wells":
            return float((self.levels - 1.6) @ np.exp(-0.5 * squares))
        if self.family == "kinks":
            return float((self.levels + np.sqrt(squares)).min())
        if self.family == "valleys":
            return float((self.levels + squares).min())
        # A smooth minimum of cones with round tips, raised to a power that spans the range.
        height = -logsumexp(-3 * (self.levels + np.sqrt(1 + 4 * squares))) / 3
        return float(10 ** (6 * np.tanh((height - 1) / 10)))


@dataclass(frozen=True, eq=False)
class _Waves:
    """A sum of plane waves over a bowl. A `warp` makes the basins unequal in width."""

    waves: Array
    phases: Array
    bowl: float
    warp: float

    def __call__(self, x: Array) -> float:
        ripple = np.cos(self.waves @ (x + self.warp * x * (x - 1)) + self.phases).sum()
        return float(ripple * math.sqrt(2 / len(self.phases)) + self.bowl * ((x - 0.5) ** 2).sum())


def generate(family: str, dim: int, seed: int, basins: int = 4) -> Problem:
    """A problem of one of `FAMILIES`, with its minima.

    wells: rotated Gaussian wells of unequal width and depth. kinks: cones. valleys: narrow and
    curved. range: values over about six orders of magnitude. These have up to `basins` minima;
    a valley may also end in a minimum on a face, which is not listed.
    field: a smooth random field. rugged: the same with dozens to hundreds of minima. Their
    minima come from dense multistart, which is slow and unsure beyond about four inputs.
    """
    one_of("family", family, FAMILIES)
    whole_number("dim", dim)
    rng = np.random.default_rng([FAMILIES.index(family), dim, seed])
    fun: Callable[[Array], float]
    if family in ("field", "rugged"):
        rugged = family == "rugged"
        frequency = (300.0, 32.0, 12.0)[min(dim, 3) - 1] if rugged else 4 + 9 / dim**1.5
        waves = frequency * rng.standard_normal((40, dim))
        fun = _Waves(waves, rng.uniform(0, 2 * math.pi, 40), 4.0 if rugged else 12.0, 0.5 * rugged)
        minima = polished(fun, _low_samples(fun, dim, 17 if rugged else 13, rng))
    else:
        fun = draw_basins(family, dim, whole_number("basins", basins), rng)
        if family in ("wells", "range"):
            minima = polished(fun, fun.centres)
        else:
            minima = fun.centres[[fun(c) for c in fun.centres] == fun.levels]
    return Problem(f"{family}-{dim}d-{seed}", fun, [(0.0, 1.0)] * dim, minima)


def draw_basins(family: str, dim: int, count: int, rng: np.random.Generator) -> _Basins:
    # The best-spread of several draws, so that the basins seldom merge.
    draws = rng.uniform(0.1, 0.9, (20, count, dim))
    centres = max(draws, key=qmc.geometric_discrepancy) if count > 1 else draws[0]
    typical = 0.07 * dim**0.5 if family == "wells" else 0.1 * dim**0.5
    widths = typical * np.exp(
        rng.uniform(-0.3, 0.3, (count, 1)) + rng.uniform(-0.4, 0.4, (count, dim))
    )
    turns: Any = special_ortho_group.rvs(dim, count, rng) if dim > 1 else np.ones(count)
    shapes = np.reshape(turns, (count, dim, dim)) / widths[..., None]
    return _Basins(family, centres, shapes, rng.uniform(0, 1, count))


def _low_samples(fun: Callable[[Array], float], dim: int, power: int, rng: Any) -> Array:
    """The points of a dense sample, faces included, that are lower than their neighbours."""
    x = np.unique((1.04 * qmc.Sobol(dim, rng=rng).random_base2(power) - 0.02).clip(0, 1), axis=0)
    values = np.array([fun(point) for point in x])
    neighbours = KDTree(x).query(x, 4 * dim + 1)[1]
    return x[values <= values[neighbours].min(axis=1)]


def polished(fun: Callable[[Array], float], starts: Array) -> Array:
    """The distinct minima below the starts. Small boxes keep each search in its own basin."""
    found = np.empty((0, starts.shape[1]))
    for x in starts:
        for _ in range(500):
            box = np.column_stack([x - 0.004, x + 0.004]).clip(0, 1)
            options = {"ftol": 1e-15, "gtol": 1e-9}
            x, before = minimize(fun, x, jac="3-point", bounds=box, options=options).x, x
            if np.abs(x - before).max() < 1e-6:
                break
        if np.linalg.norm(found - x, axis=1).min(initial=1.0) > 1e-4:
            found = np.vstack([found, x])
    return found
