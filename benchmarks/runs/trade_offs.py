"""Two objectives: the hypervolume against Bayesian peers, and a curve for each family of designs.

--problems takes names, "all", "engineering" or "families". `benchmarks/runs/curves.py` says when a
curve is false, what it covers, and when `at` holds. Counts are medians, and a dash means never.

The six engineering problems get 100 evaluations, or --budget. Only evaluated feasible points count
for the hypervolume, which is given as a share of the true front's. Its reference point lies 10%
beyond that front's ends. The target is 99% of the better peer's mean at 100 evaluations. "Reached"
counts evaluations until all points together meet it, and "listed" until those on true curves do.

The peers are Optuna's GPSampler and BoTorch's qLogNEHVI, with --peer-seeds seeds each. qLogNEHVI
takes seconds a step, so it has fewer samples and restarts than in BoTorch's tutorial, and runs only
on the problems that --nehvi names. Elsewhere the target is GPSampler's alone, and probably too low.
The peers' CPU times are from the machine that stored their runs, so compare them with care.

On the four problems with known families, "reached" counts evaluations until a point lies within 1%
of the diagonal of every wanted set, and "listed" until true curves cover 90% of those sets. Recall
is the share of the sets that are at least half covered.
"""

import time
from typing import Any

import numpy as np

from surrogate_multimodal import Study

from ..harness import pick, print_table, report_seeds, split
from ..peers import bayesian
from ..problems.trade_off import REFERENCE, TradeOff
from ..problems.trade_offs import ENGINEERING, FAMILIES, TRADE_OFFS
from ..store import Runs
from .curves import CurveJudge
from .listing import Driver
from .tables import chosen, median, total

PEER_BUDGET = 100
TARGET, COVERED = 0.99, 0.9
GROUPS = {"engineering": ENGINEERING, "families": FAMILIES}


def shares(problem: TradeOff, points: np.ndarray) -> list[float]:
    """The share of the true hypervolume after each evaluation."""
    values = [problem.objectives(x) if problem.is_feasible(x) else (np.inf, np.inf) for x in points]
    return [round(problem.share(values[: count + 1]), 5) for count in range(len(values))]


def watch_curves(problem: TradeOff, study: Study, seed: int) -> dict:
    """listed: pairs of evaluations, and the hypervolume or the coverage of the true curves."""

    def simulate(x: np.ndarray) -> dict:
        (first, second), limits = problem.design.exact(problem.design.to_cube(x))
        return {"first": first, "second": second} | ({"limits": limits} if len(limits) else {})

    driver, judge, listed = Driver(study, simulate), CurveJudge(problem), []
    for result in driver.results():
        true = judge.true_curves(result.fronts)
        values = [problem.objectives(x) for front in true for x in front.x]
        score = judge.coverage(true).mean() if problem.sets else problem.share(values)
        listed.append([driver.calls, score])
    rng = np.random.default_rng(seed)
    trials = [holds for front in result.fronts for holds in judge.trials(front, rng)]
    figures = {"curves": len(result.fronts), "false": len(result.fronts) - len(true)}
    figures |= {"listed": listed, "trials": len(trials), "held": sum(trials)}
    figures |= {"ms": driver.milliseconds}
    if not problem.sets:
        return figures | {"shares": shares(problem, result.history.x)}
    near = judge.sets_near(result.history.x)
    reached = int(near.argmax(axis=1).max()) + 1 if near.any(axis=1).all() else None
    return figures | {"reached": reached, "recall": np.mean(judge.coverage(true) >= 0.5)}


def search(name: str, method: str, budget: int, seed: int) -> dict:
    problem = TRADE_OFFS[name]
    study = Study(
        problem.bounds,
        objective=["first", "second"],
        constraints=["limits <= 0"] if len(problem.design.sizes) else [],
        within=problem.within,
        method=method,
        budget=budget,
        seed=seed,
    )
    return watch_curves(problem, study, seed)


def peer_run(peer: str, name: str, budget: int, seed: int) -> dict:
    problem, points = TRADE_OFFS[name], []
    design, best, spans = problem.design, problem.front.min(axis=0), np.ptp(problem.front, axis=0)

    def fun(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points.append(design.from_cube(u))
        return design.exact(u)

    began = time.process_time()
    if peer == "GPSampler":
        bayesian.optuna_gp(fun, problem.dim, 2, budget, seed, exact=True)
    else:
        bayesian.botorch_nehvi(fun, problem.dim, budget, seed, best + REFERENCE * spans)
    milliseconds = round(1e3 * (time.process_time() - began) / budget)
    found = shares(problem, np.array(points))
    return {"half": found[budget // 2 - 1], "share": found[-1], "ms": milliseconds}


def print_peers(names: list[str], peers: dict) -> dict[str, float]:
    """Gives the better peer's share on each problem."""
    rows, better = [], {}
    for name in names:
        for peer in ("GPSampler", "qLogNEHVI"):
            if own := pick(peers, peer, name):
                half, share, ms = (
                    np.mean([r[key] for r in own]) for key in ("half", "share", "ms")
                )
                rows.append([name, peer, len(own), f"{half:.4f}", f"{share:.4f}", ms])
                better[name] = max(better.get(name, 0), share)
    print_table(["problem", "peer", "seeds", "hypervolume at 50", "at 100", "ms"], rows)
    return better


def _first(pairs: Any, level: float) -> int | None:
    return next((calls for calls, score in pairs if score >= level), None)


CURVE_HEADER = ["empty lists", "false curves", "`at` holds", "ms"]


def _curve_cells(own: list[dict]) -> list:
    return [
        f"{sum(not run['curves'] for run in own)} of {len(own)}",
        f"{total(own, 'false')} of {total(own, 'curves')}",
        f"{total(own, 'held')} of {total(own, 'trials')}",
        median(run["ms"] for run in own),
    ]


def print_hypervolumes(better: dict[str, float], results: dict) -> None:
    rows = [
        [
            name,
            f"{TARGET * share:.4f}",
            *(f"{median(run['shares'][:calls][-1] for run in own):.4f}" for calls in (50, None)),
            median(_first(enumerate(run["shares"], 1), TARGET * share) for run in own),
            median(_first(run["listed"], TARGET * share) for run in own),
            *_curve_cells(own),
        ]
        for name, share in better.items()
        if (own := pick(results, name))
    ]
    header = ["problem", "target", "hypervolume at 50", "at the end", "reached", "listed"]
    if rows:
        print_table(header + CURVE_HEADER, rows)


def print_families(results: dict) -> None:
    rows = [
        [
            problem.name,
            problem.budget,
            median(run["reached"] for run in own),
            median(_first(run["listed"], COVERED) for run in own),
            np.mean([run["listed"][-1][1] for run in own]),
            np.mean([run["recall"] for run in own]),
            *_curve_cells(own),
        ]
        for problem in FAMILIES
        if (own := pick(results, problem.name))
    ]
    header = ["problem", "budget", "reached", "listed", "coverage", "recall"]
    if rows:
        print_table(header + CURVE_HEADER, rows)


def main(
    runs: Runs,
    problems: str = "all",
    seeds: int = 5,
    first_seed: int = 10,
    method: str = "atlas",
    budget: int = PEER_BUDGET,
    peer_seeds: int = 1,
    nehvi: str = "two_bars,welded_beam,disc_brake,i_beam",
    peers_only: bool = False,
) -> None:
    words = (",".join(p.name for p in GROUPS[w]) if w in GROUPS else w for w in split(problems))
    names = chosen(",".join(words), TRADE_OFFS)
    raced = [name for name in names if not TRADE_OFFS[name].sets]
    peers = {}
    for peer, own, package in (
        ("GPSampler", raced, "optuna"),
        ("qLogNEHVI", [name for name in raced if name in split(nehvi)], "botorch"),
    ):
        jobs = [
            (peer, name, PEER_BUDGET, seed) for seed in report_seeds(peer_seeds) for name in own
        ]
        peers |= runs.peer(peer_run, jobs, package)
    better = print_peers(raced, peers) if peers else {}
    if peers_only:
        return
    jobs = [
        (name, method, budget if name in raced else TRADE_OFFS[name].budget, seed)
        for seed in range(first_seed, first_seed + seeds)
        for name in names
    ]
    results = runs.ours(search, jobs)
    print_hypervolumes(better, results)
    print_families(results)
