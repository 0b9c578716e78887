"""Ill-conditioned BBOB functions: is the minimum listed, and are its stated errors honest?

--problems takes f2, f10, f11, f12 or f14, each with its inputs, as in "f2 8,f14 30". The budget is
75 evaluations an input. With --stop listed, a run ends at its first true entry. --value-tolerance
is passed on, unless it is 0.

Each function has one minimum, where every descent ends. So a second entry is false, and so is one
that is worse than the minimum by more than three times its `fun_error`. "Reached" counts
evaluations until a point lies within 1% of the diagonal of the minimum, and "listed" until there is
a true entry. "Excess" is the first entry's value above the minimum. All are medians.

An entry's errors hold if the minimum is within `fun_error` in value, and within `x_error` in every
input. "Width" is the length of `x_error` over the larger of the true distance and the default
tolerance, which is 0.1% of the diagonal.
"""

import re
from typing import Any

import numpy as np

from surrogate_multimodal import Study

from ..harness import pick, print_table, split
from ..problems.bbob import FUNCTIONS, Instance
from ..store import Runs
from .listing import Driver
from .tables import check_stop, median

BUDGET = 75  # for each input
REACHED, TOLERANCE = 0.01, 0.001  # shares of the diagonal
PROBLEMS = "f2 8,f10 8,f11 8,f12 8,f2 20,f14 20"


def audit(problem: Instance, entry: Any) -> dict[str, float]:
    """value, place: the true errors as multiples of the stated ones. An unstated error is 0."""
    excess, miss = problem(entry.x) - problem.least, np.abs(entry.x - problem.minimum)
    x_error = np.zeros(problem.dim) if entry.x_error is None else entry.x_error
    tiny = 1e-12
    return {
        "excess": excess,
        "value": excess / max(entry.fun_error or 0, tiny),
        "place": np.max(miss / np.maximum(x_error, tiny)),
        "width": np.linalg.norm(x_error) / max(np.linalg.norm(miss), TOLERANCE * problem.diagonal),
    }


def count_false(audits: list[dict]) -> int:
    return len(audits) - any(each["value"] <= 3 for each in audits)


def search(name: str, method: str, stop: str, value_tolerance: float, seed: int) -> dict:
    problem, listed = Instance(name, seed), None
    told = {"value_tolerance": value_tolerance} if value_tolerance else {}
    study = Study(problem.bounds, budget=BUDGET * problem.dim, method=method, seed=seed, **told)
    driver = Driver(study, problem)
    for result in driver.results():
        audits = [audit(problem, entry) for entry in result.optima]
        if count_false(audits) < len(audits):
            listed = listed or driver.calls
            if stop == "listed":
                break
    near = np.linalg.norm(result.history.x - problem.minimum, axis=1) <= REACHED * problem.diagonal
    reached = int(near.argmax()) + 1 if near.any() else None
    return {"reached": reached, "listed": listed, "audits": audits, "ms": driver.milliseconds}


def _row(label: str, own: list[dict]) -> list:
    audits = [each for run in own for each in run["audits"]]
    false = [count_false(run["audits"]) for run in own]
    worst = [max(each["value"], each["place"]) for each in audits]
    return [
        label,
        *(median(run[key] for run in own) for key in ("reached", "listed")),
        np.mean([len(run["audits"]) > count for run, count in zip(own, false, strict=True)]),
        f"{sum(not run['audits'] for run in own)} of {len(own)}",
        f"{sum(false)} of {len(audits)}",
        median(run["audits"][0]["excess"] for run in own if run["audits"]),
        *(sum(each[key] <= 1 for each in audits) for key in ("value", "place")),
        *(sum(ratio <= times for ratio in worst) for times in (1, 3)),
        median(each["width"] for each in audits),
        median(run["ms"] for run in own),
    ]


def main(
    runs: Runs,
    problems: str = PROBLEMS,
    seeds: int = 5,
    first_seed: int = 10,
    method: str = "atlas",
    stop: str = "budget",
    value_tolerance: float = 0.0,
) -> None:
    check_stop(stop)
    names, form = split(problems), rf"({'|'.join(FUNCTIONS)}) ([2-9]|[1-9]\d+)"
    if not names or not all(re.fullmatch(form, name) for name in names):
        raise SystemExit(f'--problems takes {", ".join(FUNCTIONS)} with inputs, as in "f2 8".')
    drawn = range(first_seed, first_seed + seeds)
    jobs = [(name, method, stop, value_tolerance, seed) for seed in drawn for name in names]
    results = runs.ours(search, jobs)
    groups = {name: pick(results, name) for name in names} | {"all": pick(results)}
    header = ["problem", "reached", "listed", "recall", "empty lists", "false entries", "excess"]
    header += ["`fun_error` holds", "`x_error` holds", "both", "both, tripled", "width", "ms"]
    print_table(header, [_row(label, own) for label, own in groups.items() if own])
