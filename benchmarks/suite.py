"""Cost to reach all optima, and the truth of Atlas's list, on the suite or generated problems.

--set is "suite" or "generated". --methods takes our methods and "BoTorch", with commas between.
The other peers always take part, from their stored runs.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from surrogate_multimodal import Study, problems
from surrogate_multimodal.assessment import ListScore, cost_to_reach, score_list
from surrogate_multimodal.problems.families import polished

from .harness import (
    all_reached,
    geometric_mean,
    pick,
    print_table,
    report_seeds,
    spend,
)
from .peers import PEERS, run_peer
from .quick import Group, Score
from .store import Runs

RIVALS = ("MLSL", "MLSL LDS", "MLSL tuned", "restarts", "APOSMM", "shgo")
KRIGING = ("loom", "agents", "agents-local", "single", "mppi", "ego", "BoTorch")
FAMILIES = {
    "wells": (2, 4, 10),
    "kinks": (2, 5),
    "valleys": (2, 3, 6),
    "range": (3, 8),
    "field": (2, 3),
}
GENERATED = [f"{family} {dim}" for family, dims in FAMILIES.items() for dim in dims]
SETS = {"suite": list(problems.SUITE), "generated": GENERATED}
QUICK_GENERATED = ("wells 2", "wells 4", "kinks 2", "valleys 2", "range 3", "field 2", "field 3")
# Evaluations an input. Most runs reach every optimum within it.
QUICK_BUDGET, QUICK_SEEDS = 60, 6
ACCURACIES = (0.01, 0.001)
# Beyond this, shgo's triangulation alone takes minutes.
SHGO_MOST_INPUTS = 6


@cache
def problem_for(name: str, seed: int) -> problems.Problem:
    """Each seed has its own generated problem."""
    family, _, dim = name.partition(" ")
    return problems.generate(family, int(dim), seed) if dim else problems.get(name)


def unlisted(problem: problems.Problem, entries: np.ndarray) -> np.ndarray:
    """Entries that are true minima, which a generated problem's own list has missed."""
    if problem.name in problems.SUITE or not len(entries):
        return np.zeros(len(entries), bool)
    near = 0.01 * problem.dim**0.5
    strays = cdist(entries, problem.minima).min(axis=1) > near
    pairs = zip(entries, strays, strict=True)
    return np.array(
        [stray and np.linalg.norm(polished(problem, x[None])[0] - x) < near for x, stray in pairs]
    )


def score_entries(problem: problems.Problem, entries: np.ndarray) -> ListScore:
    return score_list(entries[~unlisted(problem, entries)], problem.minima, problem.bounds)


def run_atlas(problem: problems.Problem, seed: int, budget: int) -> tuple[np.ndarray, list]:
    """The points, and at four shares of the budget: the list's score, the unseen and the loose."""
    study, lists = Study(problem.bounds, budget=budget, seed=seed), []
    for calls in range(1, budget + 1):
        (trial,) = study.ask()
        study.tell(trial, problem(trial.x))
        if calls in (budget // 16, budget // 8, budget // 4, budget):
            result = study.result()
            shown = [entry.x for entry in result.optima + result.candidates]
            seen = score_list(shown, problem.minima, problem.bounds, 0.05).recall
            entries = result.xl[~unlisted(problem, result.xl)]
            score = score_list(entries, problem.minima, problem.bounds)
            loose = score_list(entries, problem.minima, problem.bounds, 0.001).false
            unseen = (result.unseen, (1 - seen) * len(problem.minima))
            lists.append([*score, len(result.optima), *unseen, loose])
    return result.history.x, lists


def inputs(name: str) -> int:
    return problems.get(name).dim if name in problems.SUITE else int(name.split()[1])


def budget_for(method: str, name: str) -> int:
    """The slower rivals get less. Their misses are counted at their budget, which flatters them."""
    others = 40 if method in KRIGING else 750 if name in problems.SUITE else 300
    return (150 if method == "atlas" else others) * inputs(name)


def costs_of(x: np.ndarray, problem: problems.Problem) -> list[float]:
    return [cost_to_reach(x, problem.minima, problem.bounds, accuracy) for accuracy in ACCURACIES]


def finish_line(method: str, problem: problems.Problem) -> Callable:
    return all_reached(problem, max(ACCURACIES) if method in KRIGING else min(ACCURACIES))


def run(method: str, name: str, seed: int) -> dict:
    problem, lists, budget = problem_for(name, seed), [], budget_for(method, name)
    if method == "atlas":
        x, lists = run_atlas(problem, seed, budget)
    else:
        until = finish_line(method, problem)
        x = np.vstack(spend(problem, until, budget=budget, method=method, seed=seed)[1])
    return {"costs": costs_of(x, problem), "lists": lists}


def peer_costs(peer: str, name: str, budget: int, seed: int) -> list[float]:
    problem = problem_for(name, seed)
    x = run_peer(PEERS[peer].run, problem, budget, seed, finish_line(peer, problem))
    return costs_of(x, problem)


def quick_run(name: str, seed: int) -> Score:
    """False entries count at half the budget too, since a user may stop at any time."""
    problem = problem_for(name, seed)
    budget = QUICK_BUDGET * problem.dim
    study, false = Study(problem.bounds, budget=budget, seed=seed), 0
    for calls in range(1, budget + 1):
        (trial,) = study.ask()
        study.tell(trial, problem(trial.x))
        if calls in (budget // 2, budget):
            result = study.result()
            score = score_entries(problem, result.xl)
            false = max(false, score.false + score.repeated)
    cost = cost_to_reach(result.history.x, problem.minima, problem.bounds)
    return Score(min(cost, budget), score.recall, false)


QUICK = [
    Group(label, quick_run, [(name, seed) for seed in range(QUICK_SEEDS) for name in names])
    for label, names in (("standard", problems.SUITE), ("generated", QUICK_GENERATED))
]


def print_costs(costs: dict, methods: list[str], names: list[str]) -> None:
    # (problems, 2) for each method: at 1% and at 0.1%. NaN where it was not run.
    medians = {
        method: np.array([np.median(pick(costs, method, n) or [[np.nan] * 2], 0) for n in names])
        for method in methods
    }
    # A miss costs the peers' budget, for Atlas too.
    caps = np.array([[budget_for("restarts", name)] for name in names])
    best = np.fmin(caps, np.fmin.reduce([medians[rival] for rival in RIVALS]))
    atlas = medians.get("atlas", np.full(best.shape, np.nan))
    gains = best / np.minimum(atlas, caps)
    columns = [medians[method][:, 0] for method in methods]
    columns += [best[:, 0], gains[:, 0], atlas[:, 1], best[:, 1], gains[:, 1]]
    print_table(
        ["problem", *methods, "best peer", "gain", "atlas, 0.1%", "best peer, 0.1%", "gain, 0.1%"],
        zip(names, *columns, strict=True),
    )
    print_table(["gain at 1%", "gain at 0.1%"], [list(map(geometric_mean, gains.T))])
    rows = []
    for method in methods:
        cost, budgets = medians[method][:, 0], [budget_for(method, name) for name in names]
        overall = geometric_mean(np.minimum(cost, budgets))
        rows.append([method, overall, np.isinf(cost).sum(), len(pick(costs, method))])
    print_table(["method", "cost, a miss at its budget", "problems missed", "runs"], rows)


def print_lists(results: dict, names: list[str]) -> None:
    lists = {
        name: np.array([run["lists"] for run in pick(results, "atlas", name)], float)
        for name in names
    }
    every = np.vstack(list(lists.values()))
    rows = [
        [part, scores[:, 0].mean(), scores[:, 1:3].sum(), *scores[:, [6, 3]].sum(axis=0)]
        for part, scores in (("a quarter", every[:, 2]), ("all", every[:, 3]))
    ]
    print_table(["budget", "recall", "false or repeated", "beyond the tolerance", "entries"], rows)
    faults = ([name, a[:, 3, 0].mean(), a[:, 2:, 1:3].sum()] for name, a in lists.items())
    print_table(["problem", "recall", "false"], (row for row in faults if row[1:] != [1, 0]))
    estimate, truth = every[..., 4].ravel(), every[..., 5].ravel()
    rows = []
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 1.5), (1.5, np.inf)):
        inside = (estimate >= low) & (estimate < high)
        if inside.any():
            means = [
                estimate[inside].mean(),
                truth[inside].mean(),
                f"{(truth[inside] > 0.5).mean():.0%}",
            ]
            rows.append([f"{low} to {high}", inside.sum(), *means])
    print_table(["estimate", "results", "mean estimate", "mean truly unseen", "any unseen"], rows)


def main(runs: Runs, methods: str = "atlas", seeds: int = 10, set: str = "suite") -> None:
    if set not in SETS:
        raise SystemExit(f"--set takes {' or '.join(SETS)}.")
    names = SETS[set]
    chosen = list(dict.fromkeys([*filter(None, methods.split(",")), *RIVALS]))
    cases = [(name, seed) for seed in report_seeds(seeds) for name in names]
    results = runs.ours(run, [(m, *case) for case in cases for m in chosen if m not in PEERS])
    costs = {job: result["costs"] for job, result in results.items()}
    for peer in (method for method in chosen if method in PEERS):
        jobs = [
            (peer, name, budget_for(peer, name), seed)
            for name, seed in cases
            if peer != "shgo" or inputs(name) <= SHGO_MOST_INPUTS
        ]
        costs |= runs.peer(peer_costs, jobs, *PEERS[peer].packages)
    print_costs(costs, chosen, names)
    if pick(results, "atlas"):
        print_lists(results, [name for name in names if pick(results, "atlas", name)])
