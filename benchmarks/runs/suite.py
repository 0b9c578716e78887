"""Cost to reach all optima, and the truth of Atlas's list, against the best peer.

--set is "suite", "families", "held-out" or "generated"; --cases takes names such as "camel,pits 6"
in its place. --methods takes our methods and "BoTorch". --peers narrows the other peers, whose
missing runs are made and stored. Names have commas between.

To save time, --stop ends a run of Atlas once every optimum is "reached" at 0.1%, or also "listed",
or else after --most evaluations an input. The first --whole seeds still spend their whole budget.
Tune with --first-seed 0; --each prints every run.
"""

from collections.abc import Callable

import numpy as np

from surrogate_multimodal import Study, problems
from surrogate_multimodal.assessment import cost_to_reach, score_list

from ..harness import STOPS, all_reached, report_seeds, spend, split
from ..peers.box import PEERS, run_peer
from ..problems.cases import SETS, inputs, is_drawn, problem_for, score_entries, unlisted
from ..quick import Group, Score
from ..store import Runs
from .suite_tables import print_costs, print_each, print_lists, print_targets

RIVALS = ("MLSL", "MLSL LDS", "MLSL tuned", "restarts", "APOSMM", "shgo")
KRIGING = ("loom", "agents", "agents-local", "single", "mppi", "ego", "BoTorch")
ATLAS_BUDGET = 150  # evaluations an input
QUICK_GENERATED = ("wells 2", "wells 4", "kinks 2", "valleys 2", "range 3", "field 2", "field 3")
# Evaluations an input. Most runs reach every optimum within it.
QUICK_BUDGET, QUICK_SEEDS = 60, 6
ACCURACIES = (0.01, 0.001)
# Beyond this, shgo's triangulation takes minutes a run, unless that ends early as on the suite.
SHGO_MOST_INPUTS = 5


def judge(study: Study, problem: problems.Problem) -> dict[str, float]:
    """The list as it stands. loose: entries beyond the tolerance. unseen: not even candidates."""
    result = study.result()
    shown = [entry.x for entry in result.optima + result.candidates]
    seen = score_list(shown, problem.minima, problem.bounds, 0.05).recall
    entries = result.xl[~unlisted(problem, result.xl)]
    score = score_list(entries, problem.minima, problem.bounds)
    return {
        "calls": result.nfev,
        "recall": score.recall,
        "false": score.false + score.repeated,
        "loose": score_list(entries, problem.minima, problem.bounds, 0.001).false,
        "entries": len(result.optima),
        "estimate": result.unseen,
        "unseen": (1 - seen) * len(problem.minima),
    }


def run_atlas(problem: problems.Problem, seed: int, stop: str, most: int) -> dict:
    """shares: the list at a sixteenth, an eighth, a quarter and all of a whole run's budget."""
    budget, reached = ATLAS_BUDGET * problem.dim, all_reached(problem, min(ACCURACIES))
    study, shares = Study(problem.bounds, budget=budget, seed=seed), []
    whole = stop == "budget" and most >= ATLAS_BUDGET
    for calls in range(1, min(budget, most * problem.dim) + 1):
        (trial,) = study.ask()
        study.tell(trial, problem(trial.x))
        if whole and calls in (budget // 16, budget // 8, budget // 4, budget):
            shares.append(judge(study, problem))
        if stop == "budget" or not reached(trial.x, None):
            continue
        if stop == "reached" or calls % (5 * problem.dim) == 0 and _all_listed(study, problem):
            break
    last = shares[-1] if whole else judge(study, problem)
    return {"costs": costs_of(study.result().history.x, problem), "last": last, "shares": shares}


def _all_listed(study: Study, problem: problems.Problem) -> bool:
    return score_list(study.result().xl, problem.minima, problem.bounds).recall == 1


def budget_for(method: str, name: str) -> int:
    """The slower rivals get less. Their misses are counted at their budget, which flatters them."""
    others = 40 if method in KRIGING else 750 if name in problems.SUITE else 300
    return (ATLAS_BUDGET if method == "atlas" else others) * inputs(name)


def cost_of_a_miss(method: str, name: str) -> int:
    """Atlas's costs what a rival's does, so that its smaller budget gains it nothing."""
    return budget_for(RIVALS[0] if method == "atlas" else method, name)


def costs_of(x: np.ndarray, problem: problems.Problem) -> list[float]:
    return [cost_to_reach(x, problem.minima, problem.bounds, accuracy) for accuracy in ACCURACIES]


def finish_line(method: str, problem: problems.Problem) -> Callable:
    return all_reached(problem, max(ACCURACIES) if method in KRIGING else min(ACCURACIES))


def run(method: str, name: str, seed: int, stop: str = "budget", most: int = ATLAS_BUDGET) -> dict:
    problem = problem_for(name, seed)
    if method == "atlas":
        return run_atlas(problem, seed, stop, most)
    until, budget = finish_line(method, problem), budget_for(method, name)
    x = np.vstack(spend(problem, until, budget=budget, method=method, seed=seed)[1])
    return {"costs": costs_of(x, problem)}


def peer_costs(peer: str, name: str, budget: int, seed: int) -> list[float]:
    problem = problem_for(name, seed)
    x = run_peer(PEERS[peer].run, problem, budget, seed, finish_line(peer, problem))
    return [int(cost) if cost < np.inf else cost for cost in costs_of(x, problem)]


def costs_of_peers(runs: Runs, peers: list[str], names: list[str], seeds: range) -> dict:
    """`{(peer, name, budget, seed): [cost at 1%, at 0.1%]}`.

    A fixed problem is the same for every seed, so there a rival's stored seeds serve for any.
    """
    costs = {}
    for packages in dict.fromkeys(PEERS[peer].packages for peer in peers):
        jobs = [
            (peer, name, budget_for(peer, name), seed)
            for name in names
            for peer in peers
            for seed in (report_seeds(10) if peer in RIVALS and not is_drawn(name) else seeds)
            if PEERS[peer].packages == packages
            and (peer != "shgo" or inputs(name) <= SHGO_MOST_INPUTS or not is_drawn(name))
        ]
        costs |= runs.peer(peer_costs, jobs, *packages)
    return costs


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


def main(
    runs: Runs,
    set: str = "suite",
    cases: str = "",
    methods: str = "atlas",
    peers: str = ",".join(RIVALS),
    seeds: int = 10,
    first_seed: int = 10,
    stop: str = "budget",
    most: int = ATLAS_BUDGET,
    whole: int = 0,
    each: bool = False,
) -> None:
    for flag, given, known in (
        ("set", [set], SETS),
        ("stop", [stop], STOPS),
        ("peers", split(peers), RIVALS),
    ):
        if unknown := [name for name in given if name not in known]:
            raise SystemExit(f"--{flag} takes {', '.join(known)}; not {unknown[0]}.")
    names, chosen = split(cases) or SETS[set], split(f"{methods},{peers}")
    drawn = range(first_seed, first_seed + seeds)
    short = () if (stop, most) == ("budget", ATLAS_BUDGET) else (stop, most)
    jobs = [
        (method, name, seed, *(short if method == "atlas" and seed not in drawn[:whole] else ()))
        for seed in drawn
        for name in names
        for method in chosen
        if method not in PEERS
    ]
    results = runs.ours(run, jobs)
    costs = {job: result["costs"] for job, result in results.items()}
    costs |= costs_of_peers(runs, [m for m in chosen if m in PEERS], names, drawn)
    gains = print_costs(costs, names, chosen, RIVALS, cost_of_a_miss)
    if atlas := {job: result for job, result in results.items() if job[0] == "atlas"}:
        if each:
            print_each(atlas)
        if stop != "reached":
            print_lists(atlas)
        print_targets(set, gains, None if stop == "reached" else atlas)
