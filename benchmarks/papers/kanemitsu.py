"""Kanemitsu et al.'s Table 1: evaluations to the stopping rule on Shekel 5, 7 and 10."""

from functools import partial

import numpy as np

from surrogate_multimodal import problems
from surrogate_multimodal.assessment import first_reached
from surrogate_multimodal.methods.registry import resolve_method
from surrogate_multimodal.problems.suite import SHEKEL_CENTRES, SHEKEL_WIDTHS

from ..harness import drive, pick, print_table
from ..store import Runs

PAPER = {
    "lattice, subspace functions": {5: "174", 7: "207", 10: "210"},
    "lattice, black box": {},
    "lattice": {},
    "mlsl": {5: "404", 7: "432", 10: "564"},
    "tgo": {5: "265"},
}


def partial_shekel(x: np.ndarray, wells: int, inputs: list[int]) -> float:
    squares = ((x - SHEKEL_CENTRES[:wells])[:, inputs] ** 2).sum(axis=1)
    return -(1 / (squares + SHEKEL_WIDTHS[:wells])).sum()


def run(form: str, wells: int, divisions: int, seed: int) -> list[float]:
    """The count is the method's own, so it takes no further points to confirm its minima."""
    problem, settings = problems.get(f"shekel{wells}"), {"confirm": False}
    if "," in form:
        parts = [partial(partial_shekel, wells=wells, inputs=pair) for pair in ([0, 1], [2, 3])]
        parts = parts if "subspace" in form else None
        settings |= {"divisions": divisions, "sigma": 2.0, "subspace_functions": parts}
    method = resolve_method(form.partition(",")[0], settings)
    result = drive(problem, budget=20_000, method=method, seed=seed)
    ends = [entry.x for entry in result.optima + result.candidates]
    found = np.isfinite(first_reached(ends, problem.minima, problem.bounds)).sum()
    return [result.nfev, float(result.fun < problem.values[0] + 0.01), found]


def seeds_for(form: str) -> range:
    """A lattice stops before it samples at random, so further seeds would repeat its one run."""
    return range(1 if form.startswith("lattice") else 20)


def print_sizes(runs: Runs) -> None:
    """The paper does not give its lattice's size, and the counts turn on it."""
    form, sizes = next(iter(PAPER)), range(4, 11)
    jobs = [
        (form, w, size, seed) for w in PAPER[form] for size in sizes for seed in seeds_for(form)
    ]
    results, rows = runs.ours(run, jobs), []
    for wells, paper in PAPER[form].items():
        means = (np.mean(pick(results, form, wells, size), axis=0) for size in sizes)
        rows.append(
            [wells, paper, *(f"{calls:.0f}{'*' * int(found < 1)}" for calls, found, _ in means)]
        )
    print_table(["Shekel", "paper", *(f"{size} × {size}" for size in sizes)], rows)


def main(runs: Runs, divisions: int = 6) -> None:
    jobs = [
        (f, wells, divisions, seed) for f in PAPER for wells in (5, 7, 10) for seed in seeds_for(f)
    ]
    results = runs.ours(run, jobs)
    rows = []
    for form, paper in PAPER.items():
        for wells in (5, 7, 10):
            calls, found, minima = np.mean(pick(results, form, wells), axis=0)
            rows.append([form, wells, paper.get(wells, "–"), calls, f"{found:.0%}", minima])
    print_table(["method", "Shekel", "paper", "ours", "global found", "minima found"], rows)
    print_sizes(runs)
