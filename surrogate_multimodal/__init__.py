"""Find all the good local optima of an expensive function in few evaluations."""

from typing import TYPE_CHECKING

from .lazy import lazy_names

if TYPE_CHECKING:
    from .comparison import Comparison, compare
    from .history import History
    from .kriging.model import Kriging
    from .ledger import Trial
    from .optimize import find_optima
    from .result import Optimum, Result
    from .space import Variable
    from .study import Study, load

__version__ = "0.1.0"

__getattr__ = lazy_names(
    __name__,
    {
        "Comparison": "comparison",
        "History": "history",
        "Kriging": "kriging.model",
        "Optimum": "result",
        "Result": "result",
        "Study": "study",
        "Trial": "ledger",
        "Variable": "space",
        "compare": "comparison",
        "find_optima": "optimize",
        "load": "study",
    },
)

__all__ = [
    "Comparison",
    "History",
    "Kriging",
    "Optimum",
    "Result",
    "Study",
    "Trial",
    "Variable",
    "compare",
    "find_optima",
    "load",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
