"""Villanueva et al.'s study: five methods on Branin and Sasena, 12 + 88 evaluations, 50 repeats."""

import numpy as np

from surrogate_multimodal import Kriging, Result, problems
from surrogate_multimodal.assessment import first_reached
from surrogate_multimodal.methods.registry import resolve_method

from ..harness import drive, pick, print_table
from ..store import Runs

METHODS = ("agents", "agents-local", "single", "mppi", "ego")
BUDGET, CHECKPOINTS = 100, (32, 100)


def model_error(problem: problems.Problem, result: Result, rows: int) -> float:
    """The RMS error at 1,000 points, as a percentage of the range. Local models go by cell."""
    low, high = np.transpose(problem.bounds)
    points = np.random.default_rng(0).uniform(low, high, (1000, 2))
    truth, x, y = (
        np.array([problem(p) for p in points]),
        result.history.x[:rows],
        result.history.fun[:rows],
    )
    centres = np.zeros((1, 2))
    if result.method == "agents-local":
        centres = [step for step in result.trace if step.rows <= rows][-1].centres
    distances = [np.linalg.norm(part[:, None] - centres, axis=2) for part in (x, points)]
    predicted = np.empty(len(points))
    for cell in np.unique(distances[1].argmin(axis=1)):
        own, inside = (part.argmin(axis=1) == cell for part in distances)
        used = np.lexsort((distances[0][:, cell], ~own))[: max(own.sum(), 9)]
        predicted[inside] = Kriging().fit(x[used], y[used], problem.bounds).predict(points[inside])
    return 100 * np.sqrt(np.mean((predicted - truth) ** 2)) / np.ptp(truth)


def run(name: str, method: str, seed: int) -> dict:
    problem = problems.get(name)
    result = drive(
        problem, budget=BUDGET, method=resolve_method(method, {"confirm": False}), seed=seed
    )
    costs = first_reached(result.history.x, problem.minima, problem.bounds)
    begun = np.searchsorted([step.rows for step in result.trace], costs)
    return {
        "evaluations": costs,
        "iterations": np.where(np.isfinite(costs), begun, np.inf),
        "errors": [model_error(problem, result, rows) for rows in CHECKPOINTS],
    }


def main(runs: Runs, repeats: int = 50) -> None:
    names = ("branin", "sasena")
    jobs = [(n, m, seed) for seed in range(repeats) for n in names for m in METHODS]
    results = runs.ours(run, jobs)
    for name, wanted in zip(names, (3, 2), strict=True):
        rows = []
        for method in METHODS:
            made = pick(results, name, method)
            costs, rounds, errors = (np.array([run[key] for run in made]) for key in made[0])
            each = " / ".join(f"{share:.0%}" for share in np.isfinite(costs).mean(axis=0))
            costs, rounds = (part[:, :wanted].max(axis=1) for part in (costs, rounds))
            medians = [np.median(costs), np.median(rounds), *np.median(errors, axis=0)]
            rows.append([method, each, f"{np.isfinite(costs).mean():.0%}", *medians])
        header = [name, "each optimum", f"the best {wanted}", "evaluations", "iterations"]
        print_table([*header, *(f"error at {rows}, %" for rows in CHECKPOINTS)], rows)
