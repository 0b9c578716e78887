"""What the benchmarks share: resumable jobs in single-threaded processes, and tables."""

import argparse
import json
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from surrogate_multimodal import Result, Study
from surrogate_multimodal.problems import Problem

Job = tuple[Any, ...]


def options(description: str | None, **extra: Any) -> argparse.Namespace:
    """The common flags, and one more for each keyword, with its default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--jobs", type=int, default=1, help="processes; 0 reports what is stored")
    parser.add_argument("--runs", type=Path, default=Path(__file__).parent / "runs")
    for name, default in extra.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    return parser.parse_args()


def report_seeds(count: int) -> range:
    """Seeds below 10 and from 100 up are for tuning and finding faults."""
    return range(10, 10 + count)


def run_jobs(
    work: Callable[..., Any], jobs: Iterable[Job], args: argparse.Namespace, name: str
) -> dict:
    """`work(*job)` for each job. Results are stored as they come, and never made twice."""
    path = args.runs / f"{name}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = path.read_text().splitlines() if path.exists() else []
    stored = {tuple(job): result for job, result in map(json.loads, lines)}
    jobs = list(jobs)
    missing = [job for job in jobs if job not in stored]
    if missing and args.jobs:
        for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ[variable] = "1"
        with ProcessPoolExecutor(args.jobs, get_context("spawn")) as pool:
            futures = {pool.submit(work, *job): job for job in missing}
            for future in as_completed(futures):
                job = futures[future]
                if future.exception():
                    print(f"{job} raised {future.exception()!r}", flush=True)
                    continue
                line = json.dumps([job, future.result()], default=lambda value: value.tolist())
                stored[job] = json.loads(line)[1]
                with path.open("a") as file:
                    file.write(line + "\n")
    if absent := sum(job not in stored for job in jobs):
        print(f"Incomplete: {absent} of {len(jobs)} jobs have no result.")
    return {job: stored[job] for job in jobs if job in stored}


def pick(results: dict, *prefix: Any) -> list:
    """The results of the jobs that begin with `prefix`."""
    return [result for job, result in results.items() if job[: len(prefix)] == prefix]


def spend(
    problem: Problem, until: Callable[[np.ndarray, Any], bool] | None = None, **settings: Any
) -> tuple[Study, list[np.ndarray]]:
    """Run in rounds of `workers` points, until `until(x, value)`. Gives each round's points."""
    study = Study(problem.bounds, n_constraints=problem.n_constraints, **settings)
    rounds, ended = [], False
    while not (study.done or ended):
        trials = study.ask(settings.get("workers", 1))
        rounds.append(np.reshape([trial.x for trial in trials], (-1, problem.dim)))
        for trial in trials:
            value = problem(trial.x)
            study.tell(trial, value)
            ended |= bool(until and until(trial.x, value))
    return study, rounds


def drive(problem: Problem, until: Any = None, **settings: Any) -> Result:
    return spend(problem, until, **settings)[0].result()


def all_reached(problem: Problem, accuracy: float) -> Callable[[np.ndarray, Any], bool]:
    """A stopping test: every known minimum has had a point within `accuracy` of the diagonal."""
    width = np.ptp(problem.bounds, axis=1) * problem.dim**0.5
    reached = np.zeros(len(problem.minima), bool)

    def test(x: np.ndarray, _: Any) -> bool:
        reached[np.linalg.norm((problem.minima - x) / width, axis=1) <= accuracy] = True
        return bool(reached.all())

    return test


def wanted_minima(problem: Problem, settings: dict) -> np.ndarray:
    """Those that a run with these settings is asked to list."""
    low_enough = problem.values <= problem.values[0] + settings.get("within", np.inf)
    return problem.minima[low_enough][: settings.get("max_optima")]


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.log(values).mean()))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return value
        if not np.isfinite(value):
            return "–"
        return f"{value:,.0f}" if abs(value) >= 20 or value == int(value) else f"{value:.3g}"

    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(cell, row)) + " |")
    print()
