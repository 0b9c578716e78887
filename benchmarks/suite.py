"""Cost to reach all optima, and the truth of Atlas's list, on the suite or generated problems."""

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

RIVALS = ("NLopt MLSL", "restarts", "APOSMM", "shgo")
KRIGING = ("loom", "agents", "agents-local", "single", "mppi", "ego", "BoTorch")
EVERY = ("atlas", *RIVALS, "bamlm", "mlsl", "tgo", "lattice", "global", "random", *KRIGING)
FAMILIES = {
    "wells": (2, 4, 10),
    "kinks": (2, 5),
    "valleys": (2, 3, 6),
    "range": (3, 8),
    "field": (2, 3),
}
# The best of the same peers in an earlier, separate measurement, at 1% and 0.1%. Their figures
# vary much with the seeds, so the better of this and today's run is the one to beat.
REFERENCE = {
    "branin": (68, 77), "michalewicz": (46, 51), "rastrigin": (178, 224), "udder": (393, 442),
    "sasena": (613, 613), "camel": (214, 217), "muller-brown": (80, 82), "hartmann3": (285, 294),
    "theophylline": (142, 149), "styblinski-tang": (798, 814), "shekel5": (276, 285),
    "hartmann6": (309, 324),
}  # fmt: skip
GENERATED = [f"{family} {dim}" for family, dims in FAMILIES.items() for dim in dims]
QUICK_GENERATED = ("wells 2", "wells 4", "kinks 2", "valleys 2", "range 3", "field 2", "field 3")
# Evaluations an input. Most runs reach every optimum within it.
QUICK_BUDGET, QUICK_SEEDS = 60, 3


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


def run(method: str, name: str, seed: int) -> dict:
    problem, lists, budget = problem_for(name, seed), [], budget_for(method, name)
    until = all_reached(problem, 0.01 if method in KRIGING else 0.001)
    if method == "atlas":
        x, lists = run_atlas(problem, seed, budget)
    elif method in PEERS:
        x = run_peer(PEERS[method], problem, budget, seed, until)
    else:
        x = np.vstack(spend(problem, until, budget=budget, method=method, seed=seed)[1])
    costs = [cost_to_reach(x, problem.minima, problem.bounds, a) for a in (0.01, 0.001)]
    return {"costs": costs, "lists": lists}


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


def print_costs(results: dict, methods: list[str], names: list[str]) -> None:
    def medians(method: str) -> np.ndarray:
        """(problems, 2): at 1% and at 0.1%. NaN where the method was not run."""
        runs = ([run["costs"] for run in pick(results, method, name)] for name in names)
        return np.array([np.median(costs or [[np.nan] * 2], axis=0) for costs in runs])

    # A miss costs the peers' budget, for Atlas too.
    caps = np.array([[budget_for("restarts", name)] for name in names])
    today = np.fmin(caps, np.fmin.reduce([medians(rival) for rival in RIVALS]))
    best = np.minimum(today, [REFERENCE.get(name, (np.inf, np.inf)) for name in names])
    atlas = medians("atlas")
    gains, own_gains = (peer / np.minimum(atlas, caps) for peer in (best, today))
    columns = [medians(method)[:, 0] for method in methods]
    columns += [best[:, 0], gains[:, 0], atlas[:, 1], best[:, 1], gains[:, 1]]
    print_table(
        ["problem", *methods, "best peer", "gain", "atlas, 0.1%", "best peer, 0.1%", "gain, 0.1%"],
        zip(names, *columns, strict=True),
    )
    overall_gains = [["in either measurement", *map(geometric_mean, gains.T)]]
    if set(RIVALS) <= set(methods):
        overall_gains.insert(0, ["in this run", *map(geometric_mean, own_gains.T)])
    print_table(["gain over the best peer", "at 1%", "at 0.1%"], overall_gains)
    rows = []
    for method in methods:
        costs, budgets = medians(method)[:, 0], [budget_for(method, name) for name in names]
        overall = geometric_mean(np.minimum(costs, budgets))
        rows.append([method, overall, np.isinf(costs).sum(), len(pick(results, method))])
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


def main(runs: Runs, methods: str = ",".join(EVERY), seeds: int = 10, set: str = "suite") -> None:
    methods, names = methods.split(","), GENERATED if set == "generated" else list(problems.SUITE)
    jobs = [
        (method, name, seed)
        for seed in report_seeds(seeds)
        for name in names
        for method in methods
        # Beyond this, shgo's triangulation alone takes minutes.
        if method != "shgo" or inputs(name) <= 6
    ]
    results = runs.ours(run, jobs)
    if "atlas" in methods:
        print_costs(results, methods, names)
        print_lists(results, names)
