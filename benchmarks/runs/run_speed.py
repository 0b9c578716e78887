"""The library's own time in whole runs, as CPU time and in counts.

Parts: atlas (against Optuna), operations (on a stand-in GPU), gradients (a step with and without),
limits (100 inputs and many limits), ego (against BoTorch), data (growth with earlier points),
memory and multistart (growth with the budget), help (start-up), and busy (8 workers), which alone
needs an idle machine.
"""

import gc
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import psutil
import torch

from surrogate_multimodal import Study, find_optima, problems
from surrogate_multimodal.assessment.device_check import sizing_run
from surrogate_multimodal.methods.registry import resolve_method

from ..harness import drive, print_table, report_seeds
from ..peers.bayesian import optuna_gp
from ..peers.box import botorch_ego, run_peer
from ..stand_in import Operations, stand_in_gpu
from ..store import Runs

SEEDS = report_seeds(5)
WHOLE_RUNS = (("branin", 100), ("hartmann6", 300))


def seconds(work: Callable[[], object]) -> float:
    """CPU time, with that of child processes."""
    began = time.process_time() + sum(os.times()[2:4])
    work()
    return time.process_time() + sum(os.times()[2:4]) - began


def peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def against_optuna(problem: problems.Problem, budget: int, limits: int, seed: int) -> list[float]:
    """Atlas's seconds, and those over Optuna's. The limits keep to a ball and a half of the box."""
    low, high = np.transpose(problem.bounds)

    def both(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        excess = np.array([np.mean((u - 0.5) ** 2) - 0.15, u[0] - u[1] - 0.3])
        return np.array([problem(low + u * (high - low))]), excess[:limits]

    def fun(u: np.ndarray) -> object:
        values, excess = both(u)
        return (values[0], excess) if limits else values[0]

    cube = [(0, 1)] * problem.dim
    ours = seconds(lambda: find_optima(fun, cube, n_constraints=limits, budget=budget, seed=seed))
    return [ours, ours / seconds(lambda: optuna_gp(both, problem.dim, 1, budget, seed, exact=True))]


def atlas() -> list:
    rows: list = [["run", "limits", "Atlas, s", "Atlas / Optuna"]]
    against_optuna(problems.get("branin"), 14, 0, 0)  # loads the libraries
    for (name, budget), limits in product(WHOLE_RUNS, (0, 2)):
        problem = problems.get(name)
        times = against_optuna(problem, budget, limits, SEEDS[0])
        rows.append([f"{name}, {budget} × {problem.dim}", limits, *times])
    return rows


def many_limits(steps: int = 60) -> list:
    """The steps that follow the first slopes, in 100 inputs."""
    header = ["limits", "ms a step", "peak GiB", "share in tensors", "same points on the stand-in"]
    rows: list = [[*header, "operations a step", "host reads"]]
    for limits in (300, 3_000):
        run = partial(sizing_run, dim=100, limits=limits)
        taken = seconds(partial(run, "cpu", steps=steps)) - seconds(partial(run, "cpu", steps=0))
        began = time.process_time()
        with torch.profiler.profile() as profile:
            here = run("cpu", steps=steps)
            whole = time.process_time() - began
        share = 1e-6 * sum(event.self_cpu_time_total for event in profile.key_averages()) / whole
        with stand_in_gpu() as gpu, Operations() as done:
            same = np.array_equal(run("cuda", steps=steps).history.x, here.history.x)
        counts = done.calls.total() / steps, gpu.counts["reads"] / steps
        rows.append(
            [limits, 1e3 * taken / steps, peak_gib(), share, "yes" if same else "no", *counts]
        )
    return rows


def counts(problem: problems.Problem, budget: int, seed: int) -> np.ndarray:
    """Torch's operations, host reads and uploads in a run on the stand-in, for each evaluation."""
    with stand_in_gpu() as gpu, Operations() as done:
        find_optima(problem, problem.bounds, budget=budget, seed=seed, device="cuda")
    return np.array([done.calls.total(), gpu.counts["reads"], gpu.counts["uploads"]]) / budget


def operations() -> list:
    rows: list = [["for each evaluation", "operations", "host reads", "uploads"]]
    for name, budget, seeds in (("branin", 30, SEEDS), ("branin", 100, SEEDS[:1])):
        problem = problems.get(name)
        medians = np.median([counts(problem, budget, seed) for seed in seeds], axis=0)
        rows.append([f"{name}, {budget} × {problem.dim}", *medians])
    return rows


def gradients(dim: int = 10, first: int = 270, last: int = 330) -> list:
    """The steps about 300 points, refits included, of two runs that take turns."""
    rng = np.random.default_rng(SEEDS[0])
    rates, phases = rng.normal(0, 2.5, (3 * dim, dim)), rng.uniform(0, 2 * np.pi, 3 * dim)

    def step(study: Study, jac: bool) -> None:
        (trial,) = study.ask()
        angles = rates @ trial.x + phases
        value = np.sin(angles).sum()
        study.tell(trial, (value, np.cos(angles) @ rates) if jac else value)

    studies = [Study([(0, 1)] * dim, budget=500, jac=jac, seed=SEEDS[0]) for jac in (False, True)]
    times = [
        [seconds(partial(step, study, bool(jac))) for jac, study in enumerate(studies)]
        for _ in range(last)
    ]
    plain, sloped = np.mean(times[first:], axis=0)
    return [
        ["ms a step, without", "with gradients", "ratio", "peak GiB"],
        [1e3 * plain, 1e3 * sloped, sloped / plain, peak_gib()],
    ]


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
            began = time.process_time()
            runs = [run(seed) for seed in range(repeats)]
            steps = sum(max(len(x) - 6 * problem.dim, 0) for x in runs)
            paces.append((time.process_time() - began) / steps)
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
        rows.append([count, taken, peak_gib()])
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
        began = time.process_time()
        for calls in range(1, 50_001):
            (trial,) = study.ask()
            study.tell(trial, problem(trial.x))
            if calls in (5_000, 50_000):
                marks.append([(time.process_time() - began) / calls, resident()])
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
    "operations": operations,
    "limits": many_limits,
    "gradients": gradients,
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
