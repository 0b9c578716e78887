"""What the benchmarks with known optima share: their flags, the race of the peers, and tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..harness import geometric_mean, pick, print_table, split
from ..store import Runs, Work
from .listing import STOPS

# A peer is stopped after this many of our budgets.
PEER_BUDGETS = 5
# By problem and peer, the evaluations to the best value and to all wanted optima.
PeerCosts = dict[str, dict[str, Sequence[float]]]


def chosen(words: str, problems: Mapping[str, Any]) -> list[str]:
    """The problems that a flag names. "open", "unseen" and "all" stand for several."""
    unseen = [name for name, problem in problems.items() if getattr(problem, "unseen", False)]
    sets = {"all": list(problems), "unseen": unseen}
    sets |= {"open": [name for name in problems if name not in unseen]}
    sets |= {name: [name] for name in problems}
    if not split(words) or set(split(words)) - set(sets):
        raise SystemExit(f"--problems takes some of: {', '.join(sets)}.")
    return list(dict.fromkeys(name for word in split(words) for name in sets[word]))


def check_stop(stop: str) -> None:
    if stop not in STOPS:
        raise SystemExit(f"--stop takes {' or '.join(STOPS)}.")


def median(counts: Iterable[float | None]) -> float:
    """None stands for never."""
    values = [np.inf if count is None else count for count in counts]
    return float(np.median(values)) if values else np.nan


def race(
    runs: Runs, work: Work, solvers: Mapping[str, tuple], most: Mapping[str, int], seeds: Sequence
) -> PeerCosts:
    """Medians of `work(solver, problem, cap, seed)`. A solver is stopped once it cannot win."""
    caps, costs = dict(most), {name: {} for name in most}
    for solver, (_, package) in solvers.items():
        jobs = [(solver, name, cap, seed) for name, cap in caps.items() for seed in seeds]
        results = runs.peer(work, jobs, package)
        for name in caps:
            if len(own := pick(results, solver, name)) == len(seeds):
                best, every = costs[name][solver] = [median(c) for c in zip(*own, strict=True)]
                caps[name] = int(min(caps[name], every))
    return costs


def gain(peer: float, cost: int | None, budget: int) -> float:
    """A miss of ours costs two budgets, and is never a gain. A peer's costs what it was given."""
    return min(peer, PEER_BUDGETS * budget) / cost if cost else min(1, peer / (2 * budget))


def print_peers(problems: Mapping[str, Any], costs: PeerCosts) -> None:
    solvers = list(dict.fromkeys(solver for own in costs.values() for solver in own))
    header = [f"{solver}, {goal}" for solver in solvers for goal in ("best", "all")]
    rows = [
        [name, problems[name].dim, len(problems[name].wanted)]
        + [cost for solver in solvers for cost in own.get(solver, (np.nan, np.nan))]
        for name, own in costs.items()
    ]
    print_table(["problem", "inputs", "wanted", *header], rows)


LIST_HEADER = ["best listed", "all listed", "recall", "empty lists", "false entries"]


def list_cells(own: Sequence[dict]) -> list:
    """The cells under `LIST_HEADER` for some runs."""
    return [
        *(median(run[key] for run in own) for key in ("best_listed", "all_listed")),
        np.mean([run["recall"] for run in own]),
        f"{sum(not run['entries'] for run in own)} of {len(own)}",
        f"{total(own, 'false')} of {total(own, 'entries')}",
    ]


def total(own: Sequence[dict], key: str) -> int:
    return sum(run[key] for run in own)


def list_summary(own: Sequence[dict]) -> str:
    entries = total(own, "entries")
    return (
        f"Recall {np.mean([run['recall'] for run in own]):.2f}; "
        f"{sum(not run['entries'] for run in own)} of {len(own)} lists are empty; "
        f"{total(own, 'false')} of {entries} entries are false, and {total(own, 'ever_false')} "
        f"runs had a false one at some time. `fun_error` covers the truth for "
        f"{total(own, 'honest')} of {entries}. {total(own, 'rash')} runs lack a wanted optimum and "
        f"say that few or none remain. {median(run['ms'] for run in own):.0f} ms of CPU a step."
    )


def print_against_peers(problems: Mapping[str, Any], costs: PeerCosts, results: dict) -> None:
    """A row for each problem, and a summary each for the open and the unseen ones."""
    rows, gains = [], {}
    for name, peers in costs.items():
        if not (own := pick(results, name)) or not peers:
            continue
        rows.append([name])
        for goal, peer in zip(("best", "all"), np.min([*peers.values()], axis=0), strict=True):
            each = [gain(peer, run[goal], problems[name].budget) for run in own]
            gains[name, goal] = geometric_mean(each)
            rows[-1] += [peer, median(run[goal] for run in own), gains[name, goal]]
        rows[-1] += list_cells(own)
    reached = ["peer, best", "best", "gain", "peer, all", "all", "gain"]
    print_table(["problem", *reached, *LIST_HEADER], rows)
    for label, unseen in (("Open", False), ("Unseen", True)):
        if names := [name for name, *_ in rows if problems[name].unseen == unseen]:
            best, every = (geometric_mean([gains[n, g] for n in names]) for g in ("best", "all"))
            summary = list_summary([run for name in names for run in pick(results, name)])
            print(f"{label}: gain {best:.2f} to the best, {every:.2f} to all. {summary}\n")
