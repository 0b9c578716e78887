"""The methods, each a frozen dataclass of its settings, and the parts to build your own from."""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_names
from ..confirmation.finding import Finding
from ..record.evaluations import Evaluations
from ..record.task import Task
from .base import Findings, Method, Proposal, Search
from .registry import MODULES

if TYPE_CHECKING:
    from .agents import PartitionedAgents
    from .atlas import Atlas
    from .ego import Ego
    from .loom import Loom
    from .multistart import Bamlm, Global, Lattice, Mlsl, RandomSearch, Tgo
    from .surrogate_multistart import SurrogateMultistart

__getattr__ = lazy_names(__name__, MODULES)

__all__ = [
    "Atlas",
    "Bamlm",
    "Ego",
    "Evaluations",
    "Finding",
    "Findings",
    "Global",
    "Lattice",
    "Loom",
    "Method",
    "Mlsl",
    "PartitionedAgents",
    "Proposal",
    "RandomSearch",
    "Search",
    "SurrogateMultistart",
    "Task",
    "Tgo",
]
