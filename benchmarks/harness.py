"""What the benchmarks share: seeds, ways to drive a study, and tables."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from surrogate_multimodal import Result, Study
from surrogate_multimodal.problems import Problem

# When a run may end: with its budget, or once the wanted optima are listed, or merely reached.
STOPS = ("budget", "listed", "reached")


def report_seeds(count: int) -> range:
    """Seeds below 10 and from 100 up are for tuning and finding faults."""
    return range(10, 10 + count)


def split(names: str) -> list[str]:
    """A flag's names, which have commas between. Each is given once."""
    return list(dict.fromkeys(filter(None, map(str.strip, names.split(",")))))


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
