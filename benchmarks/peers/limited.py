"""Local solvers for a design with limits, restarted until the wanted optima are reached.

Each sees the unit cube, with the objective and the limits divided by their usual sizes. A worst
case is given as one more variable with a limit for each case, which is how such solvers like it.
A repeated point is free, so the objective and all limits cost one evaluation together.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize
from scipy.stats import qmc

from ..problems.design import Design
from ..problems.landscape import Progress
from .box import Stop

FIRST_STEP, LAST_STEP = 0.1, 1e-6
# Forward differences, and the smallest step worth taking, where outputs are rounded.
ROUNDED_STEP, ROUNDED_LAST_STEP = 1e-2, 1e-4


class Programme:
    """A design as a smooth nonlinear programme in variables `w`, which counts its evaluations."""

    def __init__(self, design: Design, budget: int, weight: float = 1.0) -> None:
        self.design, self.budget, self.progress = design, budget, Progress(design)
        self.scale = design.scale / weight
        self.has_cases = len(design.observe(np.full(design.dim, 0.5))[0]) > 1
        self.low = np.r_[np.zeros(design.dim), [-np.inf] * self.has_cases]
        self.high = np.r_[np.ones(design.dim), [np.inf] * self.has_cases]
        self.last_step = ROUNDED_LAST_STEP if design.printed else LAST_STEP
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def variables(self, u: np.ndarray) -> np.ndarray:
        return np.r_[u, self._outputs(u)[0].max()] if self.has_cases else u

    def objective(self, w: np.ndarray) -> float:
        return float(w[-1] if self.has_cases else self._outputs(w)[0][0])

    def limits(self, w: np.ndarray) -> np.ndarray:
        cases, limits = self._outputs(w)
        return np.r_[cases - w[-1], limits] if self.has_cases else limits

    def _outputs(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u = w[: self.design.dim].clip(0, 1)
        if (key := u.tobytes()) not in self._known:
            if self.progress.every or self.progress.calls >= self.budget:
                raise Stop
            cases, limits = self.design.observe(u)
            self.progress.record(u, self.design.value_of(cases, limits))
            self._known[key] = cases / self.scale, limits / self.design.sizes
        return self._known[key]


def slsqp(programme: Programme, start: np.ndarray) -> None:
    minimize(
        programme.objective,
        start,
        method="SLSQP",
        bounds=Bounds(programme.low, programme.high),
        constraints={"type": "ineq", "fun": lambda w: -programme.limits(w)},
        options={"eps": ROUNDED_STEP if programme.design.printed else 1e-7, "maxiter": 500},
    )


def cobyla(programme: Programme, start: np.ndarray) -> None:
    import nlopt

    def fill(result: np.ndarray, w: np.ndarray, _: np.ndarray) -> None:
        result[:] = programme.limits(w)

    solver = nlopt.opt(nlopt.LN_COBYLA, len(start))
    solver.set_lower_bounds(programme.low)
    solver.set_upper_bounds(programme.high)
    solver.set_min_objective(lambda w, _: programme.objective(w))
    solver.add_inequality_mconstraint(fill, np.zeros(len(programme.limits(start))))
    solver.set_initial_step(FIRST_STEP)
    solver.set_xtol_abs(programme.last_step)
    # It can cycle among points that it has seen, and those use up no budget.
    solver.set_maxeval(2 * programme.budget)
    try:
        with suppress(nlopt.RoundoffLimited):
            solver.optimize(start)
    except SystemError as error:  # NLopt's form of an exception in a run's very last call
        raise error.__cause__ or error from None


def cobyqa(programme: Programme, start: np.ndarray) -> None:
    minimize(
        programme.objective,
        start,
        method="COBYQA",
        bounds=Bounds(programme.low, programme.high),
        constraints=NonlinearConstraint(programme.limits, -np.inf, 0),
        options={"initial_tr_radius": FIRST_STEP, "final_tr_radius": programme.last_step},
    )


Solver = Callable[[Programme, np.ndarray], None]
# Each with the package whose version its runs are stored under. The quickest comes first.
SOLVERS: dict[str, tuple[Solver, str]] = {
    "SLSQP": (slsqp, "scipy"),
    "COBYLA": (cobyla, "nlopt"),
    "COBYQA": (cobyqa, "scipy"),
}


def sobol_starts(dim: int, seed: int) -> Iterator[np.ndarray]:
    return iter(qmc.Sobol(dim, rng=seed).random(1024))


def run(solver: str, programme: Programme, starts: Iterator[np.ndarray]) -> Progress:
    with suppress(Stop), warnings.catch_warnings(action="ignore"):
        for u in starts:
            SOLVERS[solver][0](programme, programme.variables(u))
    return programme.progress
