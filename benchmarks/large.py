"""Twenty inputs, and dozens to hundreds of minima, against restarted local searches."""

from functools import partial

import numpy as np

from surrogate_multimodal import problems
from surrogate_multimodal.assessment import first_reached, score_list

from .harness import drive, pick, print_table, report_seeds
from .peers import lbfgs_restarts, restarts, run_peer
from .store import Runs

BEST = 20
# name: (family, inputs, budget, tolerance, accuracy of the score, rivals)
CASES = {
    "wells 20": ("wells", 20, 1_500, 1e-3, 1e-2, ("bamlm", "restarts")),
    **{
        f"rugged {d}": ("rugged", d, 1_000, 1e-5, 1e-5, ("L-BFGS-B", "restarts")) for d in (1, 2, 3)
    },
}


def run(case: str, method: str, seed: int) -> list[float]:
    """How many of the best minima: the library's methods must list them, peers only reach them."""
    family, dim, budget, tolerance, accuracy, _ = CASES[case]
    problem = problems.generate(family, dim, seed)
    best = problem.minima[:BEST]
    if method in ("atlas", "bamlm"):
        result = drive(problem, budget=budget, method=method, tolerance=tolerance, seed=seed)
        found = score_list(result.xl, best, problem.bounds, accuracy).recall * len(best)
    else:
        peer = (
            lbfgs_restarts if method == "L-BFGS-B" else partial(restarts, tolerance=0.3 * tolerance)
        )
        x = run_peer(peer, problem, budget, seed)
        found = np.isfinite(first_reached(x, best, problem.bounds, accuracy)).sum()
    return [found, len(best), len(problem.minima)]


def main(runs: Runs, seeds: int = 3) -> None:
    methods = {case: ("atlas", *settings[-1]) for case, settings in CASES.items()}
    jobs = [
        (case, m, seed) for seed in report_seeds(seeds) for case in CASES for m in methods[case]
    ]
    results, rows = runs.ours(run, jobs), []
    for case, names in methods.items():
        means = [np.mean(pick(results, case, name), axis=0) for name in names]
        found = ", ".join(f"{name} {mean[0]:.1f}" for name, mean in zip(names, means, strict=True))
        rows.append([case, means[0][2], means[0][1], found])
    print_table(["problem", "minima", "of the best", "found"], rows)
