"""Loosely determined fits: the cost and the truth of the list, against SciPy and DFO-LS.

--problems takes names, "open", "unseen" or "all". Tune on the open ones only, with --first-seed 0.
With --stop listed, a run ends once all wanted fits are listed.

The budget is 100 evaluations a parameter. "Best" counts evaluations until chi-squared is within 0.1
of its least, and "all" until that holds near every wanted fit. "Listed" counts until they are true
entries, as `benchmarks/runs/listing.py` judges them.

The peers are SciPy's `least_squares` and DFO-LS. They restart from Sobol points, for five budgets
at most, and the second is stopped once it cannot beat the first. The peer's figure is the better of
their medians over five seeds. Counts are medians, a dash means never, and gains are geometric means
of the peer's count over ours.
"""

import numpy as np

from surrogate_multimodal import Study

from ..harness import report_seeds
from ..peers import fitting
from ..problems.catalogue import FITS
from ..store import Runs
from .listing import is_told, tolerance_for, watch
from .tables import PEER_BUDGETS, check_stop, chosen, print_against_peers, print_peers, race


def search(name: str, method: str, stop: str, seed: int) -> dict:
    fit = FITS[name]
    settings = {"within": fit.within, "budget": fit.budget} | tolerance_for(fit, seed)
    study = Study(fit.bounds, residuals=True, method=method, seed=seed, **settings)

    def evaluate(u: np.ndarray) -> tuple[np.ndarray, float]:
        residuals = fit.on_cube(u)
        return residuals, residuals @ residuals

    return watch(fit, study, evaluate, is_told(seed), stop)[0]


def peer_costs(solver: str, name: str, budget: int, seed: int) -> list[int | None]:
    progress = fitting.run(solver, FITS[name], budget, seed)
    return [progress.best, progress.every]


def main(
    runs: Runs,
    problems: str = "open",
    seeds: int = 5,
    first_seed: int = 10,
    method: str = "atlas",
    stop: str = "budget",
    peers_only: bool = False,
) -> None:
    check_stop(stop)
    names = chosen(problems, FITS)
    most = {name: PEER_BUDGETS * FITS[name].budget for name in names}
    costs = race(runs, peer_costs, fitting.SOLVERS, most, report_seeds(5))
    if peers_only:
        return print_peers(FITS, costs)
    drawn = range(first_seed, first_seed + seeds)
    results = runs.ours(search, [(name, method, stop, seed) for seed in drawn for name in names])
    print_against_peers(FITS, costs, results)
