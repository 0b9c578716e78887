"""Twenty inputs, and dozens to hundreds of minima, against restarted local searches."""

from functools import partial

import numpy as np

from surrogate_multimodal import problems
from surrogate_multimodal.assessment import first_reached, score_list

from .harness import drive, pick, print_table, report_seeds
from .peers import lbfgs_restarts, restarts, run_peer
from .store import Runs

BEST = 20
PACKAGES = {"L-BFGS-B": "scipy", "restarts": "nlopt"}
# name: (family, inputs, budget, tolerance, accuracy of the score, rivals)
CASES = {
    "wells 20": ("wells", 20, 1_500, 1e-3, 1e-2, ("bamlm", "restarts")),
    **{
        f"rugged {d}": ("rugged", d, 1_000, 1e-5, 1e-5, ("L-BFGS-B", "restarts")) for d in (1, 2, 3)
    },
}


def run(case: str, method: str, seed: int) -> list[float]:
    """How many of the best minima are listed; how many those are; and how many there are."""
    family, dim, budget, tolerance, accuracy, _ = CASES[case]
    problem = problems.generate(family, dim, seed)
    best = problem.minima[:BEST]
    result = drive(problem, budget=budget, method=method, tolerance=tolerance, seed=seed)
    found = score_list(result.xl, best, problem.bounds, accuracy).recall * len(best)
    return [found, len(best), len(problem.minima)]


def peer_run(case: str, name: str, budget: int, seed: int) -> list[float]:
    """The same for a peer, which need only reach them."""
    family, dim, _, tolerance, accuracy, _ = CASES[case]
    problem = problems.generate(family, dim, seed)
    best = problem.minima[:BEST]
    peer = lbfgs_restarts if name == "L-BFGS-B" else partial(restarts, tolerance=0.3 * tolerance)
    costs = first_reached(run_peer(peer, problem, budget, seed), best, problem.bounds, accuracy)
    return [np.isfinite(costs).sum(), len(best), len(problem.minima)]


def main(runs: Runs, seeds: int = 3) -> None:
    methods = {case: ("atlas", *settings[-1]) for case, settings in CASES.items()}
    jobs = [
        (case, m, seed) for seed in report_seeds(seeds) for case in CASES for m in methods[case]
    ]
    results, rows = runs.ours(run, [job for job in jobs if job[1] not in PACKAGES]), []
    for peer, package in PACKAGES.items():
        own = [(case, peer, CASES[case][2], seed) for case, name, seed in jobs if name == peer]
        results |= runs.peer(peer_run, own, package)
    for case, names in methods.items():
        means = [np.mean(pick(results, case, name), axis=0) for name in names]
        found = ", ".join(f"{name} {mean[0]:.1f}" for name, mean in zip(names, means, strict=True))
        rows.append([case, means[0][2], means[0][1], found])
    print_table(["problem", "minima", "of the best", "found"], rows)
