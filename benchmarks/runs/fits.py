"""Fits and equations: Atlas on the residuals, against restarted DFO-LS and SciPy.

--nist is a folder with Eckerle4.dat, Rat43.dat, MGH17.dat and Gauss3.dat, from NIST's Statistical
Reference Datasets. Without it, those four problems are left out.
"""

import contextlib
import json
import os
import time
import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from surrogate_multimodal import Result, Study, find_optima

from ..harness import geometric_mean, pick, print_table, report_seeds
from ..problems.fit_holdout import FURTHER
from ..problems.fit_problems import NIST, OWN, FitProblem, read_nist, tuning_problem
from ..quick import Group, Score
from ..store import Runs

SETS = {"tuned": [*OWN, *NIST], "further": list(FURTHER)}
REACHED, TRUE = 1e-3, 1e-2  # shares of the diagonal
BUDGET, QUICK_BUDGET, PEER_BUDGET = 100, 60, 1000  # for each input
# These reach the jobs by the environment, so that they are no part of what is stored.
FOLDER, MINIMA = "SURROGATE_MULTIMODAL_NIST", "SURROGATE_MULTIMODAL_MINIMA"


def problem_named(name: str) -> FitProblem:
    return FURTHER.get(name) or tuning_problem(name, os.environ.get(FOLDER, ""))


def on_cube(problem: FitProblem) -> Callable[[np.ndarray], np.ndarray]:
    low, high = np.transpose(problem.bounds)
    return lambda unit: problem.residuals(low + unit * (high - low))


def polished(problem: FitProblem, start: np.ndarray, digits: float = 1e-14) -> OptimizeResult:
    tolerances = {"xtol": digits, "ftol": digits, "gtol": None, "max_nfev": 300}
    with warnings.catch_warnings(action="ignore"):
        return least_squares(on_cube(problem), start.clip(0, 1), bounds=(0, 1), **tolerances)


def wanted(name: str, descents: int = 256) -> list:
    """The wanted minima in the unit cube, by SciPy."""
    problem = problem_named(name)
    dim = len(problem.bounds)
    ends = [polished(problem, x, 1e-6) for x in qmc.Sobol(dim, rng=0).random(descents)]
    ends.sort(key=lambda end: end.cost)
    minima = np.empty((0, dim))
    for end in (end for end in ends if 2 * (end.cost - ends[0].cost) <= problem.within):
        if cdist([end.x], minima).min(initial=1) > REACHED:
            x = polished(problem, end.x).x
            minima = np.vstack([minima, x]) if cdist([x], minima).min(initial=1) > TRUE else minima
    return minima.round(7).tolist()


class _Done(Exception):
    pass


def peer_cost(peer: str, name: str, seed: int, minima: list) -> int:
    """Evaluations until all are reached, by restarts from Sobol points. A miss costs the budget."""
    residuals, dim = on_cube(problem_named(name)), len(minima[0])
    missing, calls = np.array(minima), 0

    def counted(x: np.ndarray) -> np.ndarray:
        nonlocal missing, calls
        calls += 1
        missing = missing[np.linalg.norm(missing - x, axis=1) > REACHED * dim**0.5]
        if not len(missing) or calls >= PEER_BUDGET * dim:
            raise _Done
        return residuals(x)

    np.random.seed(seed)  # DFO-LS draws from the global generator
    with contextlib.suppress(_Done), warnings.catch_warnings(action="ignore"):
        for start in qmc.Sobol(dim, rng=seed).random(4096):
            if peer == "SciPy":
                least_squares(counted, start, bounds=(0, 1), xtol=1e-4)
            else:
                import dfols

                box = np.zeros(dim), np.ones(dim)
                dfols.solve(counted, start, bounds=box, rhobeg=0.1, rhoend=1e-4, do_logging=False)
    return calls


def _stored_minima(name: str) -> list:
    return json.loads(os.environ[MINIMA])[name]


def dfols_cost(name: str, seed: int) -> int:
    return peer_cost("DFO-LS", name, seed, _stored_minima(name))


def scipy_cost(name: str, seed: int) -> int:
    return peer_cost("SciPy", name, seed, _stored_minima(name))


def atlas_run(name: str, seed: int) -> dict:
    return scored(name, seed, _stored_minima(name), BUDGET)


def quick(name: str, seed: int) -> Score:
    run = scored(name, seed, wanted(name, 128 if name == "reactors" else 32), QUICK_BUDGET)
    budget = QUICK_BUDGET * len(problem_named(name).bounds)
    return Score(run["cost"] or budget, run["recall"], run["wrong"])


QUICK_PROBLEMS = ("theophylline", "reactors", "frame3", "ringing", "lopsided", "neuron")
QUICK = [Group("fits", quick, list(product(QUICK_PROBLEMS, range(2))))]


def scored(name: str, seed: int, minima: list, budget: int) -> dict:
    problem, began = problem_named(name), time.process_time()
    (low, high), dim = np.transpose(problem.bounds), len(problem.bounds)
    settings = {"within": problem.within, "budget": budget * dim, "seed": seed}
    result = find_optima(problem.residuals, problem.bounds, residuals=True, **settings)
    seconds = time.process_time() - began
    listed = (result.xl - low) / (high - low)
    # The nudge lets a descent leave a saddle.
    nudges = 1e-4 * np.random.default_rng(0).standard_normal(listed.shape)
    ends = np.reshape([polished(problem, x, 1e-12).x for x in listed + nudges], (-1, dim))
    true = np.linalg.norm(ends - listed, axis=1) <= TRUE * dim**0.5
    repeated = np.triu(cdist(ends[true], ends[true]) < REACHED, 1).any(axis=0)
    hits = cdist(minima, (result.history.x - low) / (high - low)) <= REACHED * dim**0.5
    return {
        "cost": int(hits.argmax(axis=1).max()) + 1 if hits.any(axis=1).all() else None,
        "recall": (cdist(minima, listed) <= TRUE * dim**0.5).any(axis=1).mean(),
        "entries": len(listed),
        "wrong": int((~true).sum() + repeated.sum()),
        "hopeful": result.unseen is not None and "few or none" in result.message,
        "ms": 1e3 * seconds / result.nfev,
        "errors_off": _errors_off(name, result) if name in NIST else None,
    }


def _errors_off(name: str, result: Result) -> float | None:
    """The worst relative difference from NIST's standard errors, at the fit that it certifies."""
    values, errors = read_nist(name, os.environ[FOLDER])[2].T
    for optimum in result.optima:
        if np.allclose(optimum.x, values, rtol=0.05):
            return float(np.nan_to_num(np.abs(optimum.fit.errors / errors - 1), nan=1.0).max())
    return None


def step_time(count: int, repeat: int) -> dict:
    """CPU time and memory of one run, for the same two peaks measured at `count` places."""
    import tracemalloc

    t = np.linspace(0, 10, count)

    def peaks(x: np.ndarray) -> np.ndarray:
        return sum(a * np.exp(-(((t - centre) / 1.2) ** 2)) for a, centre in x.reshape(2, 2))

    data = peaks(np.array([1.0, 3.2, 0.6, 6.5])) + 0.02 * np.sin(1e3 * t**2)

    def run() -> float:
        study = Study(
            [(0.1, 2), (1, 9)] * 2, residuals=True, within=1e-3 * count, budget=200, seed=repeat
        )
        began = time.process_time()
        while not study.done:
            for trial in study.ask():
                study.tell(trial, peaks(trial.x) - data)
        return 1e3 * (time.process_time() - began) / 200

    milliseconds = min(run(), run())
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"ms": milliseconds, "peak": peak / 1e6, "curves": 200 * count * 8 / 1e6}


def _compare(runs: Runs, names: list[str], seeds: range, peers_only: bool) -> None:
    minima = runs.peer(wanted, product(names), "scipy")
    os.environ[MINIMA] = json.dumps({name: found for (name,), found in minima.items()})
    jobs = list(product(names, seeds))
    peers = [runs.peer(dfols_cost, jobs, "DFO-LS"), runs.peer(scipy_cost, jobs, "scipy")]
    ours = {} if peers_only else runs.ours(atlas_run, jobs)
    rows, gains = [], []
    for name in names:
        own, costs = pick(ours, name), [np.median(pick(peer, name)) for peer in peers]
        rows.append([name, len(minima[name,][0]), len(minima[name,]), *costs])
        if own:
            cost = np.median([run["cost"] or np.inf for run in own])
            gains.append(min(costs) / cost)
            recall = np.mean([run["recall"] for run in own])
            rows[-1] += [cost, gains[-1], recall, sum(run["wrong"] for run in own)]
    header = ["problem", "inputs", "wanted", "DFO-LS", "SciPy", "atlas", "gain", "recall", "wrong"]
    print_table(header[: len(rows[0])], rows)
    if not ours:
        return
    every = list(ours.values())
    hopeful = [run["recall"] == 1 for run in every if run["hopeful"]]
    print(
        f"Gain {geometric_mean(gains):.2f} (least {min(gains):.2f}), "
        f"recall {np.mean([run['recall'] for run in every]):.3f}, "
        f"{sum(run['wrong'] for run in every)} false or repeated "
        f"of {sum(run['entries'] for run in every)} entries, "
        f"{np.median([run['ms'] for run in every]):.1f} ms of CPU a step. "
        f"Of {len(hopeful)} runs that say few or none remain, {sum(hopeful)} are right.\n"
    )
    offs = {name: [run["errors_off"] for run in pick(ours, name)] for name in names if name in NIST}
    if offs:
        found = {name: [off for off in column if off is not None] for name, column in offs.items()}
        rows = [[n, len(c), 100 * np.median(c), 100 * max(c)] for n, c in found.items() if c]
        print_table(["NIST's standard errors", "runs", "median off, %", "worst off, %"], rows)


def main(
    runs: Runs,
    nist: str = "",
    parts: str = "tuned,further,size",
    seeds: int = 10,
    peers_only: bool = False,
) -> None:
    os.environ[FOLDER] = os.path.abspath(nist)
    for part in parts.split(","):
        if part != "size":
            names = [name for name in SETS[part] if nist or name not in NIST]
            _compare(runs, names, report_seeds(seeds), peers_only)
        elif not peers_only:
            counts, keys = (25, 500, 5000), ("ms", "peak", "curves")
            found = runs.ours(step_time, product(counts, report_seeds(2)))
            rows = [[n, *(np.mean([r[k] for r in pick(found, n)]) for k in keys)] for n in counts]
            print_table(["residuals", "CPU ms a step", "peak MB", "the curves, MB"], rows)
