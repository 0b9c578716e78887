"""Least-squares solvers, restarted from Sobol points until the wanted fits are reached."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares

from ..problems.fit import Fit
from ..problems.landscape import Progress
from .box import Stop
from .limited import sobol_starts

Residuals = Callable[[np.ndarray], np.ndarray]


def scipy_least_squares(residuals: Residuals, start: np.ndarray) -> None:
    least_squares(residuals, start, bounds=(0, 1), diff_step=1e-6, xtol=1e-4, ftol=1e-5)


def dfols(residuals: Residuals, start: np.ndarray) -> None:
    import dfols

    box = np.zeros(len(start)), np.ones(len(start))
    dfols.solve(residuals, start, bounds=box, rhobeg=0.1, rhoend=1e-4, do_logging=False)


# Each with the package whose version its runs are stored under. The quickest comes first.
SOLVERS = {"least_squares": (scipy_least_squares, "scipy"), "DFO-LS": (dfols, "DFO-LS")}


def run(solver: str, fit: Fit, budget: int, seed: int) -> Progress:
    progress = Progress(fit)

    def counted(u: np.ndarray) -> np.ndarray:
        if progress.every or progress.calls >= budget:
            raise Stop
        residuals = fit.on_cube(u)
        progress.record(u, residuals @ residuals)
        return residuals

    np.random.seed(seed)  # DFO-LS draws from the global generator.
    with suppress(Stop), warnings.catch_warnings(action="ignore"):
        for start in sobol_starts(fit.dim, seed):
            SOLVERS[solver][0](counted, start)
    return progress
