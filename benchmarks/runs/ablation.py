"""What each part of Atlas is worth: the cost and the list with it switched off.

For the cost to reach all optima, each run lacks a random choice of the parts, and a regression
of the log cost tells them apart. That takes far fewer runs than one part at a time. The parts that
serve many inputs or fits are switched off singly, and judged by the list. --singly instead
gives the cost without one part, on problems of the kind that it was built for.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress, count, permutations

import numpy as np

from surrogate_multimodal import find_optima, problems
from surrogate_multimodal.assessment import score_list
from surrogate_multimodal.methods.atlas.settings import SWITCHES

from ..harness import all_reached, drive, pick, print_table, report_seeds, spend
from ..problems.cases import problem_for
from ..store import Runs

# The switches that act on a plain function.
PARTS = ["steering", "unexplained", "restarts", "curvature"]
GROUPS = {
    "2 inputs": ["michalewicz", "udder", "sasena", "camel", "muller-brown", "waves 2"],
    "3 or 4": ["theophylline", "styblinski-tang", "shekel5", "pits 3", "field 3", "wells 4"],
    "5 or 6": ["hartmann6", "steep 5", "faces 6"],
}
NAMES = [name for group in GROUPS.values() for name in group]
CAP, CHANCE_OFF = 70, 0.3
BUILT_FOR = {
    "unexplained": ["kinks 5", "gaussians 8"],
    "curvature": ["sasena", "waves 4"],
    "steering": ["kinks 5", "hartmann6"],
}


def _in_many_inputs(seed: int) -> float:
    problem = problems.generate("wells", 8, seed)
    result = drive(problem, seed=seed, budget=300)
    return score_list(result.xl, problem.minima, problem.bounds).recall


def _three_peaks(seed: int) -> float:
    """Three like peaks can trade places in six ways, and each fits exactly."""
    rng, places = np.random.default_rng(seed), np.linspace(0, 1, 60)
    peaks = np.column_stack([rng.uniform(0.5, 2, 3), rng.normal([0.25, 0.5, 0.75], 0.03)])

    def curve(x: np.ndarray) -> np.ndarray:
        return x[::2] @ np.exp(-(((places - x[1::2, None]) / 0.08) ** 2))

    bounds, measured = [(0.2, 3), (0, 1)] * 3, curve(peaks.ravel())
    result = find_optima(
        lambda x: curve(x) - measured, bounds, residuals=True, within=0.1, budget=150, seed=seed
    )
    return score_list(result.xl, np.reshape(list(permutations(peaks)), (6, 6)), bounds).recall


# part: (the problem, what gives the share of its wanted optima that are listed, runs)
LISTS = {
    "unexplained": ("wells in 8 inputs, 300 evaluations", _in_many_inputs, 8),
    "restarts": ("wells in 8 inputs, 300 evaluations", _in_many_inputs, 8),
    "symmetry": ("a fit of three peaks, 150 evaluations", _three_peaks, 8),
}


@contextmanager
def without(parts: Iterable[str]) -> Iterator[None]:
    before = dict(vars(SWITCHES))
    vars(SWITCHES).update(vars(replace(SWITCHES, **dict.fromkeys(parts, False))))
    try:
        yield
    finally:
        vars(SWITCHES).update(before)


def switched_off(name: str, seed: int) -> np.ndarray:
    return np.random.default_rng([NAMES.index(name), seed]).random(len(PARTS)) < CHANCE_OFF


def run(name: str, seed: int) -> int:
    # One problem of each family, so that only the method's seed varies.
    return _cost(problem_for(name, 2), compress(PARTS, switched_off(name, seed)), seed)


def single(part: str, name: str, seed: int) -> int:
    return _cost(problem_for(name, seed), [part] if part else [], seed)


def _cost(problem: problems.Problem, parts: Iterable[str], seed: int) -> int:
    """The evaluations until all optima are reached at 0.1%, or until the cap."""
    reached, calls = all_reached(problem, 0.001), count(1)
    with without(parts):
        _, rounds = spend(
            problem,
            lambda x, y: reached(x, y) or next(calls) == CAP * problem.dim,
            budget=150 * problem.dim,
            seed=seed,
        )
    return len(rounds)


def effects(results: dict, names: list[str]) -> list[str]:
    """Each part's factor on the cost, with its standard error."""
    jobs = [job for job in results if job[0] in names]
    design = np.array([[*switched_off(*job), *(job[0] == n for n in names)] for job in jobs], float)
    fitted, squares, *_ = np.linalg.lstsq(design, np.log([results[job] for job in jobs]))
    variances = squares / (len(jobs) - len(fitted)) * np.linalg.inv(design.T @ design).diagonal()
    factors = np.exp(fitted[: len(PARTS)])
    return [f"{f:.2f} ± {f * v**0.5:.2f}" for f, v in zip(factors, variances, strict=False)]


def listed(part: str, whole: bool, seed: int) -> float:
    with without([] if whole else [part]):
        return LISTS[part][1](seed)


def print_singly(runs: Runs, seeds: range) -> None:
    pairs = [(part, name) for part, names in BUILT_FOR.items() for name in names]
    jobs = [(off, name, seed) for seed in seeds for part, name in pairs for off in ("", part)]
    costs, rows = runs.ours(single, jobs), []
    for part, name in pairs:
        logs = np.log([costs[part, name, seed] / costs["", name, seed] for seed in seeds])
        factor, error = np.exp(logs.mean()), logs.std(ddof=1) / len(logs) ** 0.5
        rows.append([part, name, f"{factor:.2f} ± {factor * error:.2f}"])
    print_table(["part", "problem", "cost without"], rows)


def main(runs: Runs, seeds: int = 10, singly: bool = False) -> None:
    if singly:
        return print_singly(runs, report_seeds(seeds))
    results = runs.ours(run, [(name, seed) for seed in report_seeds(seeds) for name in NAMES])
    columns = [effects(results, names) for names in (NAMES, *GROUPS.values())]
    print_table(["cost without", "all", *GROUPS], zip(PARTS, *columns, strict=True))
    jobs = [
        (part, whole, seed)
        for part, (*_, repeats) in LISTS.items()
        for seed in report_seeds(repeats)
        for whole in (True, False)
    ]
    shares = runs.ours(listed, jobs)
    rows = [
        [part, problem, repeats, *(f"{np.mean(pick(shares, part, whole)):.2f}" for whole in (1, 0))]
        for part, (problem, _, repeats) in LISTS.items()
    ]
    print_table(["part", "problem", "runs", "recall with", "without"], rows)
