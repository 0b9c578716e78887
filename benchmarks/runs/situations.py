"""Atlas with `within`, constraints, workers, failures and noise; and constrained agents."""

import numpy as np

from surrogate_multimodal import find_optima, problems
from surrogate_multimodal.assessment import score_list

from ..harness import (
    all_reached,
    geometric_mean,
    pick,
    print_table,
    report_seeds,
    spend,
    wanted_minima,
)
from ..store import Runs

# name: (problem, budget, options, share that fails, noise, runs)
CASES = {
    "within=2.5": ("rastrigin-wide", 300, {"within": 2.5}, 0, 0, 10),
    "constrained": ("constrained-branin", 100, {}, 0, 0, 10),
    "constrained, agents": ("constrained-branin", 150, {"method": "agents"}, 0, 0, 20),
    "a fifth fail (1)": ("branin", 200, {}, 0.2, 0, 10),
    "a fifth fail (2)": ("camel", 200, {}, 0.2, 0, 10),
    "a fifth fail (3)": ("muller-brown", 200, {}, 0.2, 0, 10),
    "noise 0.5": ("branin", 150, {"noise": True}, 0, 0.5, 10),
}


def run(case: str, seed: int) -> list[float]:
    name, budget, settings, failing, noise, _ = CASES[case]
    problem, rng = problems.get(name), np.random.default_rng([1, seed])

    def fun(x: np.ndarray) -> object:
        if rng.random() < failing:
            return None
        return problem(x) + rng.normal(0, noise) if noise else problem(x)

    count = problem.n_constraints
    result = find_optima(
        fun, problem.bounds, budget=budget, seed=seed, n_constraints=count, **settings
    )
    wanted = wanted_minima(problem, settings)
    score = score_list(result.xl, wanted, problem.bounds, 0.03 if noise else 0.01)
    infeasible = sum(max(problem(x)[1]) > 0 for x in result.xl) if count else 0
    return [score == (1, 0, 0), score.recall, score.false + score.repeated + infeasible]


def rounds(name: str, workers: int, seed: int) -> float:
    """Until all are reached at 1%."""
    problem = problems.get(name)
    reached = all_reached(problem, 0.01)
    _, taken = spend(problem, reached, budget=150 * problem.dim, workers=workers, seed=seed)
    return len(taken) if reached(taken[-1][-1], None) else np.inf


def main(runs: Runs, seeds: int = 5) -> None:
    jobs = [(case, seed) for case in CASES for seed in report_seeds(CASES[case][-1])]
    results, rows = runs.ours(run, jobs), []
    for case, (name, budget, *_) in CASES.items():
        exact, recall, false = np.transpose(pick(results, case))
        rows.append(
            [case, name, budget, f"{exact.sum():.0f} of {len(exact)}", recall.mean(), false.sum()]
        )
    print_table(["case", "problem", "budget", "exact lists", "recall", "false entries"], rows)
    jobs = [(n, w, seed) for seed in report_seeds(seeds) for n in problems.SUITE for w in (1, 4)]
    taken = runs.ours(rounds, jobs)
    shares = [np.median(pick(taken, n, 4)) / np.median(pick(taken, n, 1)) for n in problems.SUITE]
    print(f"Rounds, 4 workers / serial: {geometric_mean(shares):.2f}, at worst {max(shares):.2f}")
