"""Test problems with known optima.

>>> problem = get("branin")
>>> len(problem.minima), round(problem.fun(problem.minima[0]), 6)
(3, 0.397887)
"""

from typing import TYPE_CHECKING

from ..common.checks import one_of
from ..common.lazy import lazy_names
from .catalogue import CATALOGUE
from .gkls import gkls
from .problem import Problem
from .suite import NAMED, SUITE

if TYPE_CHECKING:
    from .families import FAMILIES, generate

# These need SciPy, which every worker process that gets a problem would wait for.
__getattr__ = lazy_names(__name__, {"FAMILIES": "families", "generate": "families"})


def names() -> list[str]:
    """Every name that `get` takes: the suite first."""
    return [*NAMED, *CATALOGUE]


def get(name: str) -> Problem:
    one_of("problem", name, names())
    return NAMED.get(name) or CATALOGUE[name]


__all__ = ["FAMILIES", "SUITE", "Problem", "generate", "get", "gkls", "names"]
