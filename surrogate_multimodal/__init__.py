"""Find all the good local optima of an expensive function in few evaluations."""

from typing import TYPE_CHECKING

from .common.lazy import lazy_names

if TYPE_CHECKING:
    from .assessment.comparison import Comparison, compare
    from .kriging.model import Kriging
    from .record.history import History
    from .record.run_record import Trial
    from .results.fits import Fit
    from .results.result import Optimum, Result
    from .run.checking import check_robustness
    from .run.fitting import find_fits
    from .run.loop import find_optima
    from .run.study import Study, load
    from .space.kinds import Choice, Integer, Variable

__version__ = "0.1.0"

__getattr__ = lazy_names(
    __name__,
    {
        "Choice": "space.kinds",
        "Comparison": "assessment.comparison",
        "Fit": "results.fits",
        "History": "record.history",
        "Integer": "space.kinds",
        "Kriging": "kriging.model",
        "Optimum": "results.result",
        "Result": "results.result",
        "Study": "run.study",
        "Trial": "record.run_record",
        "Variable": "space.kinds",
        "check_robustness": "run.checking",
        "compare": "assessment.comparison",
        "find_fits": "run.fitting",
        "find_optima": "run.loop",
        "load": "run.study",
    },
)

__all__ = [
    "Choice",
    "Comparison",
    "Fit",
    "History",
    "Integer",
    "Kriging",
    "Optimum",
    "Result",
    "Study",
    "Trial",
    "Variable",
    "check_robustness",
    "compare",
    "find_fits",
    "find_optima",
    "load",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
