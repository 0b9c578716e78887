"""The problems that the benchmarks run on, by name: "branin", or a family and its inputs."""

import zlib
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from surrogate_multimodal import problems
from surrogate_multimodal.assessment import ListScore, score_list
from surrogate_multimodal.problems.families import polished

from . import held_out_families, smooth_families
from .brute_force import Surface, minima_below, spread_starts

FAMILIES = smooth_families.FAMILIES | held_out_families.FAMILIES
GENERATED = {
    "wells": (2, 4, 10),
    "kinks": (2, 5),
    "valleys": (2, 3, 6),
    "range": (3, 8),
    "field": (2, 3),
}
SETS = {
    "suite": list(problems.SUITE),
    "families": [
        *("waves 2", "bananas 3", "pits 3", "waves 4", "kinks 5"),
        *("steep 5", "faces 6", "gaussians 8", "folds 10"),
    ],
    "held-out": held_out_families.CASES,
    "generated": [f"{family} {dim}" for family, dims in GENERATED.items() for dim in dims],
}


def is_drawn(name: str) -> bool:
    return " " in name


def inputs(name: str) -> int:
    return int(name.split()[1]) if is_drawn(name) else problems.get(name).dim


def draw(family: Callable[..., Surface], dim: int, seed: int) -> Surface:
    return family(dim, np.random.default_rng([zlib.crc32(family.__name__.encode()), dim, seed]))


def as_problem(name: str, surface: Surface, minima: np.ndarray) -> problems.Problem:
    box = [(0.0, 1.0)] * minima.shape[1]
    return problems.Problem(name, lambda x: float(surface(x[None])[0]), box, minima)


@cache
def problem_for(name: str, seed: int) -> problems.Problem:
    """Each seed has its own problem of a family."""
    if not is_drawn(name):
        return problems.get(name)
    family, dim = name.split()[0], inputs(name)
    if family not in FAMILIES:
        return problems.generate(family, dim, seed)
    surface = draw(FAMILIES[family], dim, seed)
    return as_problem(f"{family}-{dim}d-{seed}", surface, minima_below(surface, spread_starts(dim)))


def unlisted(problem: problems.Problem, entries: np.ndarray, accuracy: float = 0.01) -> np.ndarray:
    """Entries that are true minima, which a generated problem's own list has missed."""
    if problem.name in problems.names() or not len(entries):
        return np.zeros(len(entries), bool)
    near = accuracy * problem.dim**0.5
    strays = cdist(entries, problem.minima).min(axis=1) > near
    pairs = zip(entries, strays, strict=True)
    return np.array(
        [stray and np.linalg.norm(polished(problem, x[None])[0] - x) < near for x, stray in pairs]
    )


def score_entries(
    problem: problems.Problem, entries: np.ndarray, accuracy: float = 0.01
) -> ListScore:
    known = entries[~unlisted(problem, entries, accuracy)]
    return score_list(known, problem.minima, problem.bounds, accuracy)
