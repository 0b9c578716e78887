"""Four wells in twenty inputs, with 1,500 evaluations, against restarted local searches."""

import numpy as np

from surrogate_multimodal import problems
from surrogate_multimodal.assessment import first_reached

from ..harness import drive, pick, print_table, report_seeds
from ..peers.box import restarts, run_peer
from ..store import Runs

DIM, BUDGET = 20, 1_500
METHODS = ("atlas", "bamlm")


def run(method: str, budget: int, seed: int) -> int:
    """The wells that one of our methods lists, or that the restarts merely reach."""
    problem = problems.generate("wells", DIM, seed)
    if method == "restarts":
        x = run_peer(restarts, problem, budget, seed)
    else:
        x = drive(problem, budget=budget, method=method, seed=seed).xl
    return int(np.isfinite(first_reached(x, problem.minima, problem.bounds)).sum())


def main(runs: Runs, seeds: int = 3) -> None:
    found = runs.ours(run, [(m, BUDGET, seed) for seed in report_seeds(seeds) for m in METHODS])
    found |= runs.peer(run, [("restarts", BUDGET, seed) for seed in report_seeds(seeds)], "nlopt")
    means = [f"{np.mean(pick(found, method)):.1f}" for method in (*METHODS, "restarts")]
    print_table([*(f"{method}, listed" for method in METHODS), "restarts, reached"], [means])
