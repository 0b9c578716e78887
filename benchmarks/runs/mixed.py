"""Integers, stock sizes and categories: the list, and the cost of the best against Optuna.

Each seed is a problem of its own. The shapes take turns.
"""

import numpy as np

from surrogate_multimodal import Choice, Integer, Study

from ..harness import pick, print_table
from ..problems.mixed import SHAPES, Mixed
from ..quick import Group, Score
from ..store import Runs

ACCURACY = 0.01
BUDGET_PER_INPUT = 75
FIRST_SEED = 20


def search(shape: str, best_only: bool, seed: int) -> dict:
    """With `best_only`, the run is given `max_optima=1` and stops when it gets there."""
    problem, cost, calls = Mixed(shape, seed), None, 0
    budget = BUDGET_PER_INPUT * problem.dim
    study = Study(problem.bounds, budget=budget, max_optima=1 if best_only else None, seed=seed)
    while not study.done and not (best_only and cost):
        for trial in study.ask():
            study.tell(trial, problem(trial.x))
            calls += 1
            cost = cost or (calls if problem.apart(trial.x)[0, 0] <= ACCURACY else None)
    if best_only:
        return {"cost": cost or budget}
    distances = problem.apart(study.result().xl)
    matched = len(set(distances[distances.min(axis=1) <= ACCURACY].argmin(axis=1)))
    counts = {"optima": len(problem.optima), "matched": matched, "entries": len(distances)}
    return {"cost": cost or budget, **counts}


def optuna_gp(shape: str, budget_per_input: int, seed: int) -> int:
    """A miss costs the budget. Stock sizes are given to it as an index, which keeps their order."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    problem = Mixed(shape, seed)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    study = optuna.create_study(sampler=sampler)

    def suggest(trial: optuna.Trial, name: str, variable: object) -> float:
        if isinstance(variable, Integer):
            return trial.suggest_int(name, variable.low, variable.high)
        if not isinstance(variable, Choice):
            return trial.suggest_float(name, *variable)
        if variable.ordered:
            return variable.values[trial.suggest_int(name, 0, len(variable.values) - 1)]
        return trial.suggest_categorical(name, range(len(variable.values)))

    for _ in range(budget_per_input * problem.dim):
        trial = study.ask()
        x = np.array([suggest(trial, *entry) for entry in problem.bounds.items()], float)
        study.tell(trial, problem(x))
        if problem.apart(x)[0, 0] <= ACCURACY:
            break
    return len(study.trials)


def quick(shape: str, seed: int) -> Score:
    run = search(shape, False, seed)
    return Score(run["cost"], run["matched"] / run["optima"], run["entries"] - run["matched"])


QUICK = [Group("mixed inputs", quick, [(shape, 0) for shape in SHAPES])]


def main(runs: Runs, seeds: int = 10, peer_only: bool = False) -> None:
    cases = [
        ([*SHAPES][seed % len(SHAPES)], seed) for seed in range(FIRST_SEED, FIRST_SEED + seeds)
    ]
    peers = runs.peer(
        optuna_gp, [(shape, BUDGET_PER_INPUT, seed) for shape, seed in cases], "optuna"
    )
    if peer_only:
        return
    jobs = [(shape, best_only, seed) for shape, seed in cases for best_only in (False, True)]
    results, rows = runs.ours(search, jobs), []
    for shape in [*SHAPES, "all"]:
        shapes = list(SHAPES) if shape == "all" else [shape]
        whole, best = (
            [r for s in shapes for r in pick(results, s, only)] for only in (False, True)
        )
        keys = ("optima", "matched", "entries")
        optima, matched, entries = (sum(run[key] for run in whole) for key in keys)
        costs = [[cost for s in shapes for cost in pick(peers, s)]]
        costs += [[run["cost"] for run in group] for group in (whole, best)]
        row = [
            shape,
            len(whole),
            optima,
            matched / max(optima, 1),
            f"{entries - matched} of {entries}",
        ]
        rows.append(row + [np.median(group) for group in costs])
    header = ["inputs", "problems", "optima", "recall", "false or repeated"]
    print_table([*header, "Optuna", "Atlas", "with max_optima=1"], rows)
    means = ", ".join(f"{np.exp(np.log(group).mean()):.0f}" for group in costs)
    print(f"Geometric means of the last three columns' costs, over all problems: {means}.")
