"""Why GLOBAL lists only a part of the minima: does it not descend to them, or are they not listed?

Branin, the camel and Hartmann 3 get 3,000 evaluations. A minimum counts as descended to if an
evaluated point lies within 0.01% of the diagonal, which no random sample does.
"""

import numpy as np
from scipy.spatial.distance import cdist

from surrogate_multimodal import find_optima, problems
from surrogate_multimodal.assessment import score_list
from surrogate_multimodal.methods import Global

from ..harness import pick, print_table, report_seeds
from ..store import Runs

NAMES, BUDGET, NEAR = ("branin", "camel", "hartmann3"), 3_000, 1e-4
FORMS = {
    "the paper's settings": {},
    "without its stopping rule": {"stop_early": False},
    "also keeping 25 samples of 50": {"stop_early": False, "keep": 25},
}


def run(form: str, name: str, seed: int) -> list[float]:
    problem, method = problems.get(name), Global(**FORMS[form])
    result = find_optima(problem, problem.bounds, budget=BUDGET, method=method, seed=seed)
    widths = np.ptp(problem.bounds, axis=1) * problem.dim**0.5
    descended = cdist(problem.minima / widths, result.history.x / widths).min(axis=1) < NEAR
    listed = score_list(result.xl, problem.minima, problem.bounds).recall
    return [result.nfev, descended.mean(), listed]


def main(runs: Runs, seeds: int = 5) -> None:
    jobs = [(form, name, seed) for seed in report_seeds(seeds) for form in FORMS for name in NAMES]
    results = runs.ours(run, jobs)
    rows = [[form, *np.mean(pick(results, form), axis=0)] for form in FORMS]
    print_table(["GLOBAL with", "evaluations", "descended to", "listed"], rows)
