"""Test problems with known optima.

>>> problem = get("branin")
>>> len(problem.minima), round(problem.fun(problem.minima[0]), 6)
(3, 0.397887)
"""

from ..checks import one_of
from .catalogue import CATALOGUE
from .families import FAMILIES, generate
from .gkls import gkls
from .problem import Problem
from .suite import NAMED, SUITE


def names() -> list[str]:
    """Every name that `get` takes: the suite first."""
    return [*NAMED, *CATALOGUE]


def get(name: str) -> Problem:
    one_of("problem", name, names())
    return NAMED.get(name) or CATALOGUE[name]


__all__ = ["FAMILIES", "SUITE", "Problem", "generate", "get", "gkls", "names"]
