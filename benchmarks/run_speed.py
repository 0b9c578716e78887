"""The library's own time in whole runs, as ratios. Run it on an idle machine.

Parts: atlas (against Optuna and BoTorch), ego (against BoTorch), data (growth with earlier
points), memory and multistart (growth with the budget), busy (8 workers), help (start-up).
"""

import gc
import resource
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
import psutil

from surrogate_multimodal import Study, find_optima, problems
from surrogate_multimodal.methods.registry import resolve_method

from .harness import drive, print_table
from .peers import botorch_ego, optuna_gp, run_peer
from .store import Runs

# A peer is stopped once it has used this many times Atlas's time.
PATIENCE = 6
# (problem, budget, seeds). The first only loads the libraries.
WHOLE_RUNS = (("branin", 14, 1), ("branin", 100, 3), ("camel", 100, 3), ("hartmann6", 300, 1))


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def time_ratio(
    peer: Callable, problem: problems.Problem, budget: int, seed: int, ours: float
) -> tuple[float, bool]:
    """Ours over the peer's, and whether the peer was stopped, which makes that an upper bound."""
    began = time.process_time()
    end = began + PATIENCE * ours
    done = len(run_peer(peer, problem, budget, seed, lambda *_: time.process_time() > end))
    return ours / (time.process_time() - began), done < budget


def atlas_seconds(problem: problems.Problem, budget: int, seed: int) -> float:
    began = time.process_time()
    find_optima(problem, problem.bounds, budget=budget, seed=seed)
    return time.process_time() - began


def atlas() -> list:
    """In CPU time, with a figure for each seed. BoTorch's loop is so slow that one seed will do."""
    rows = [["run", "Atlas, s", "Atlas / Optuna", "Atlas / BoTorch"]]
    for name, budget, seeds in WHOLE_RUNS:
        problem = problems.get(name)
        times = [atlas_seconds(problem, budget, seed) for seed in range(seeds)]
        cells = [f"{name}, {budget} × {problem.dim}", np.median(times)]
        for peer, own in ((optuna_gp, times), (botorch_ego, times[:1])):
            ratios = (time_ratio(peer, problem, budget, seed, t) for seed, t in enumerate(own))
            cells.append(", ".join(f"{'< ' * stopped}{ratio:.2f}" for ratio, stopped in ratios))
        rows.append(cells)
    return [rows[0], *rows[2:]]


def ego(repeats: int = 3) -> list:
    rows = [["problem", "ego", "BoTorch", "runs that got there", "time a step, ego / BoTorch"]]
    for name, budget in (("branin", 60), ("hartmann3", 60), ("hartmann6", 80)):
        problem, costs, paces = problems.get(name), [], []
        target = problem.values[0] + 0.05 * abs(problem.values[0])

        def ours(
            seed: int, p: problems.Problem = problem, n: int = budget, t: float = target
        ) -> np.ndarray:
            return drive(p, lambda _, y: y <= t, budget=n, method="ego", seed=seed).history.x

        def theirs(
            seed: int, p: problems.Problem = problem, n: int = budget, t: float = target
        ) -> np.ndarray:
            return run_peer(botorch_ego, p, n, seed, lambda _, y: y <= t)

        for run in (ours, theirs):
            began = time.perf_counter()
            runs = [run(seed) for seed in range(repeats)]
            steps = sum(max(len(x) - 6 * problem.dim, 0) for x in runs)
            paces.append((time.perf_counter() - began) / steps)
            costs.append([len(x) if problem(x[-1]) <= target else np.inf for x in runs])
        reached = " / ".join(map(str, np.isfinite(costs).sum(axis=1)))
        rows.append(
            [name, *np.median(costs, axis=1), f"{reached} of {repeats}", paces[0] / paces[1]]
        )
    return rows


def data() -> list:
    problem, rows = (
        problems.get("hartmann6"),
        [["earlier points", "time a suggestion, relative", "peak GiB"]],
    )
    for count in (100, 300, 3_000, 10_000):
        x = np.random.default_rng(0).random((count, 6))
        earlier = (x, [problem(point) for point in x])
        taken = seconds(
            lambda e=earlier: find_optima(problem, problem.bounds, budget=30, data=e, seed=0)
        )
        rows.append([count, taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20])
    return [rows[0], *([count, taken / rows[2][1], peak] for count, taken, peak in rows[2:])]


def memory() -> list:
    problem, rows = (
        problems.get("camel"),
        [["points", "live tensors, MiB", "one factor, MiB", "objects, thousands", "process, MiB"]],
    )
    study = Study(problem.bounds, budget=1_200, seed=0)
    for calls in range(1, 1_201):
        (trial,) = study.ask()
        study.tell(trial, problem(trial.x))
        if calls in (300, 600, 1_200):
            gc.collect()
            objects = gc.get_objects()
            stores = [
                o.untyped_storage() for o in objects if type(o) is sys.modules["torch"].Tensor
            ]
            live = sum({store.data_ptr(): store.nbytes() for store in stores}.values())
            rows.append([calls, live / 2**20, 8 * calls**2 / 2**20, len(objects) / 1e3, resident()])
            del objects, stores
    return rows


def resident() -> float:
    return psutil.Process().memory_info().rss / 2**20


def multistart() -> list:
    problem, rows = (
        problems.get("shekel10"),
        [["method", "ms an evaluation", "at 50,000 / at 5,000", "MiB more"]],
    )
    for method in ("mlsl", "tgo", "global", "bamlm", "random"):
        endless = resolve_method(
            method, {"stop_early": False} if method in ("mlsl", "tgo", "global") else {}
        )
        study, marks = Study(problem.bounds, budget=50_000, method=endless, seed=0), []
        began = time.perf_counter()
        for calls in range(1, 50_001):
            (trial,) = study.ask()
            study.tell(trial, problem(trial.x))
            if calls in (5_000, 50_000):
                marks.append([(time.perf_counter() - began) / calls, resident()])
        rows.append(
            [method, 1e3 * marks[0][0], marks[1][0] / marks[0][0], marks[1][1] - marks[0][1]]
        )
    return rows


def busy() -> list:
    problem = problems.get("hartmann3")

    def slow(x: np.ndarray) -> float:
        time.sleep(5 + 10 * (1e4 * x.sum() % 1))
        return problem(x)

    began = time.perf_counter()
    result = find_optima(slow, problem.bounds, budget=160, workers=8, seed=0)
    share = result.history.seconds.sum() / (8 * (time.perf_counter() - began))
    return [
        ["evaluations", "workers busy, start-up and last stragglers included"],
        [result.nfev, f"{share:.0%}"],
    ]


def start_up() -> list:
    commands = (["-m", "surrogate_multimodal", "--help"], ["-c", "import torch"])
    times = [
        min(
            seconds(
                lambda c=c: subprocess.run([sys.executable, *c], capture_output=True, check=True)
            )
            for _ in range(3)
        )
        for c in commands
    ]
    return [["--help / import torch"], [times[0] / times[1]]]


PARTS = {
    "atlas": atlas,
    "ego": ego,
    "data": data,
    "memory": memory,
    "multistart": multistart,
    "busy": busy,
    "help": start_up,
}


def run(part: str) -> list:
    return PARTS[part]()


def main(runs: Runs, parts: str = ",".join(PARTS)) -> None:
    for part in parts.split(","):  # a new process for each, so that peak memory is its own
        for header, *rows in runs.ours(run, [(part,)]).values():
            print_table(header, rows)
