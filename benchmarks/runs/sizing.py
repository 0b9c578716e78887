"""Sizing with 48 to 200 inputs from a given design: the cost to within 1%, against local solvers.

--problems takes names, "open", "unseen" or "all". Tune on the open ones only, with --first-seed 0.
With --stop listed, a run ends once all wanted optima are reached and listed.

Each run gets the design as `x0`, and 10 evaluations an input. "Best" counts evaluations until a
point is within 1% of the best known value, with its limits met to 0.1%. Entries are judged as in
`benchmarks/runs/listing.py`: a run with an even seed has 1% as its `value_tolerance`, and a descent
from an entry must gain no more. "Best listed" counts until a true entry's descent ends within 1%.

The peers start from the same design. SLSQP runs with forward differences at five weights of the
objective, each stopped once an earlier one has won, and at most for 100 evaluations an input.
COBYLA and COBYQA then get as many evaluations as the winner took, but only up to 60 inputs, since
their own time grows too fast. A dash means that a peer did not get there, or was not run.

"pipeline60" has no peer. It has eight known optima within 2% of each other and a budget of 25
evaluations an input, and its row gives the evaluations until one, two and three are listed.
"""

import numpy as np

from ..harness import geometric_mean, pick, print_table
from ..peers import limited
from ..problems.catalogue import LARGE
from ..problems.sizing import PIPELINE
from ..store import Runs
from .designs import watch_design
from .listing import tolerance_for
from .tables import LIST_HEADER, check_stop, chosen, list_cells, list_summary, median

PEER_BUDGET, PIPELINE_BUDGET = 100, 25  # for each input
# At a weight of 10 the objective is about 1 at its optimum.
PEERS = [("SLSQP", weight) for weight in (100, 10, 1000, 1, 0.1)] + [("COBYLA", 10), ("COBYQA", 10)]
MOST_INPUTS_WITHOUT_SLOPES = 60


def search(name: str, method: str, stop: str, seed: int) -> dict:
    design = LARGE[name]
    budget = PIPELINE_BUDGET * design.dim if design is PIPELINE else design.budget
    settings = {"method": method, "budget": budget} | tolerance_for(design, seed)
    return watch_design(design, seed, stop, x0=design.start, **settings)


def peer_cost(name: str, solver: str, weight: float, budget: int) -> int | None:
    design = LARGE[name]
    programme = limited.Programme(design, budget, weight)
    return limited.run(solver, programme, iter([design.to_cube(design.start)])).best


def peer_costs(runs: Runs, names: list[str]) -> dict[str, list[float]]:
    """For each problem, a cost for each of `PEERS`."""
    costs: dict[str, list[float]] = {name: [] for name in names}
    for solver, weight in PEERS:
        jobs = [
            (name, solver, weight, int(min([PEER_BUDGET * LARGE[name].dim, *costs[name]])))
            for name in names
            if solver == "SLSQP" or LARGE[name].dim <= MOST_INPUTS_WITHOUT_SLOPES
        ]
        results = runs.peer(peer_cost, jobs, limited.SOLVERS[solver][1])
        for name in names:
            costs[name].append(next(iter(pick(results, name)), None) or np.inf)
    return costs


def print_gains(costs: dict[str, list[float]], results: dict) -> None:
    rows, gains, every = [], [], []
    for name, peers in costs.items():
        if own := pick(results, name):
            design = LARGE[name]
            peer = min([PEER_BUDGET * design.dim, *peers])
            # A miss costs two budgets, and is never a gain.
            each = [
                peer / r["best"] if r["best"] else min(1, peer / (2 * design.budget)) for r in own
            ]
            gains.append(geometric_mean(each))
            best, first = (median(run[key] for run in own) for key in ("best", "first_entry"))
            rows.append([name, peer, best, gains[-1], first, *list_cells(own)])
            rows[-1].append(median(run["ms"] for run in own))
            every += own
    if rows:
        print_table(["problem", "peer", "best", "gain", "first entry", *LIST_HEADER, "ms"], rows)
        print(f"Gain {geometric_mean(gains):.2f} (least {min(gains):.2f}). {list_summary(every)}\n")


def print_pipeline(own: list[dict]) -> None:
    counts = [median((run["listed_at"] + [None] * 3)[k] for run in own) for k in range(3)]
    row = [PIPELINE.name, median(run["best"] for run in own), *counts, *list_cells(own)]
    print_table(["problem", "best", "one listed", "two", "three", *LIST_HEADER], [row])


def main(
    runs: Runs,
    problems: str = "open",
    seeds: int = 1,
    first_seed: int = 10,
    method: str = "atlas",
    stop: str = "budget",
    peers_only: bool = False,
) -> None:
    check_stop(stop)
    names = chosen(problems, LARGE)
    costs = peer_costs(runs, [name for name in names if name != PIPELINE.name])
    if peers_only:
        header = [f"{solver}, weight {weight}" for solver, weight in PEERS]
        rows = [[name, len(LARGE[name].sizes), *own] for name, own in costs.items()]
        return print_table(["problem", "limits", *header], rows)
    drawn = range(first_seed, first_seed + seeds)
    results = runs.ours(search, [(name, method, stop, seed) for seed in drawn for name in names])
    print_gains(costs, results)
    if own := pick(results, PIPELINE.name):
        print_pipeline(own)
