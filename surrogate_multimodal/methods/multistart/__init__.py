"""Methods without a surrogate: a sampler, a start rule and a local search, put together."""

from .bamlm import Bamlm
from .clustering import Global
from .lattice import Lattice
from .linkage import Mlsl, Tgo
from .random_search import RandomSearch

__all__ = ["Bamlm", "Global", "Lattice", "Mlsl", "RandomSearch", "Tgo"]
