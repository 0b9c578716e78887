"""Is Atlas's list true on functions from real practice, which it was not tuned on?

--set is "first", "second" or "third", of twenty functions each, or "all". --cases takes names, with
commas between. Each run has 75 evaluations an input, and its list is also judged after a quarter.
The table leaves out the functions whose lists are neither empty nor false.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from surrogate_multimodal import Study

from ..harness import pick, print_table, split
from ..problems import practice_first, practice_second, practice_third
from ..problems.awkward import NEAR, settle
from ..problems.practice_case import Case
from ..store import Runs
from .awkward import BUDGET

SETS = {
    "first": practice_first.CASES,
    "second": practice_second.CASES,
    "third": practice_third.CASES,
}
SETS["all"] = [case for cases in SETS.values() for case in cases]
CASES = {case.name: case for case in SETS["all"]}


def on_cube(case: Case) -> Callable[[np.ndarray], float]:
    """Without rounding or jitter, and infinite where a run fails or is infeasible."""
    low, high = np.transpose(case.bounds)

    def clean(u: np.ndarray) -> float:
        try:
            answer = (case.clean or case.fun)(low + u * (high - low))
        except (ArithmeticError, RuntimeError, ValueError):
            return np.inf
        value, limits = answer if isinstance(answer, tuple) else (answer, [0.0])
        return float(value) if np.isfinite(value) and np.max(limits) <= 1e-12 else np.inf

    return clean


def _minimum_near(clean: Callable[[np.ndarray], float], u: np.ndarray) -> np.ndarray | None:
    """Where a fine search ends, unless it gets lower by leaving a ball of 1% of the diagonal."""
    near = NEAR * len(u) ** 0.5
    end = settle(clean, u, 3e-4, near)
    if np.linalg.norm(end - u) <= near:
        return end
    # On level ground a search drifts without gain.
    held = settle(lambda x: clean(x) if np.linalg.norm(x - u) < 0.8 * near else np.inf, u, 3e-4)
    return held if clean(held) <= clean(end) + 1e-12 * abs(clean(end)) else None


def judge(case: Case, entries: np.ndarray) -> list[bool]:
    """For each entry (k, d), whether it is false or repeats an earlier one."""
    (low, high), clean = np.transpose(case.bounds), on_cube(case)
    ends = [_minimum_near(clean, u) for u in (entries - low) / (high - low)]
    wrong = [end is None for end in ends]
    for (_, one), (later, other) in combinations(enumerate(ends), 2):
        if one is not None and other is not None:
            wrong[later] |= bool(np.linalg.norm(one - other) < 0.2 * NEAR * len(one) ** 0.5)
    return wrong


def run(name: str, seed: int) -> list[int]:
    """Entries and false ones at a quarter of the budget, then at its end; candidates."""
    case, counts = CASES[name], []
    budget = BUDGET * len(case.bounds)
    study = Study(case.bounds, budget=budget, n_constraints=case.n_constraints, seed=seed)
    for calls in range(1, budget + 1):
        (trial,) = study.ask()
        try:
            study.tell(trial, case.fun(trial.x))
        except (ArithmeticError, RuntimeError, ValueError):
            study.tell(trial, None)
        if calls in (budget // 4, budget):
            result = study.result()
            counts += [len(result.optima), sum(judge(case, result.xl))]
    return [*counts, len(result.candidates)]


def main(
    runs: Runs, set: str = "all", cases: str = "", seeds: int = 1, first_seed: int = 10
) -> None:
    if set not in SETS:
        raise SystemExit(f"--set takes {', '.join(SETS)}.")
    names = split(cases) or [case.name for case in SETS[set]]
    drawn = range(first_seed, first_seed + seeds)
    results = runs.ours(run, [(name, seed) for seed in drawn for name in names])
    rows = [
        [name.replace("_", " "), len(CASES[name].bounds), *np.sum(own, axis=0)]
        for name in names
        if (own := pick(results, name)) and any(run[1] or run[3] or not run[2] for run in own)
    ]
    rows.append(["all", "", *np.sum(list(results.values()) or [[0] * 5], axis=0)])
    header = ["entries at a quarter", "false", "entries at the end", "false", "candidates"]
    print_table(["function", "inputs", *header], rows)
    print(f"{sum(not run[2] for run in results.values())} of {len(results)} lists end empty.")
