"""The published methods' lists, on curved valleys and level ground; and LOOM's on Udder.

An entry is true if a fine simplex search from it ends within 1% of the diagonal, at a point with
higher values all round. --methods and --cases take names with commas between. Seeds below 30
served to find faults.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from surrogate_multimodal import problems
from surrogate_multimodal.assessment import score_list
from surrogate_multimodal.methods.registry import NAMES

from ..harness import drive, pick, print_table, split
from ..store import Runs

METHODS = [name for name in NAMES if name not in ("atlas", "random")]
MULTISTART = ("mlsl", "tgo", "lattice", "bamlm", "global")
CASES = ("rosenbrock2", "beale2", "michalewicz")
NEAR = 0.01 * 2**0.5
UDDER_BUDGET, UDDER_SEEDS = 300, 10


def budget_for(method: str) -> int:
    return 2_000 if method in MULTISTART else 150


def count_false(problem: problems.Problem, entries: np.ndarray) -> int:
    """Repeats too. The catalogue does not know all of Beale's minima, so each entry is tried."""
    low, high = np.transpose(problem.bounds)
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = 0.1 * NEAR * np.column_stack([np.cos(angles), np.sin(angles)])

    def fun(unit: np.ndarray) -> float:
        return problem(low + (high - low) * unit)

    true = np.zeros((0, 2))
    for x in (entries - low) / (high - low):
        simplex = np.vstack([x, x + 1e-3 * np.diag(np.where(x < 0.5, 1, -1))])
        options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": 0, "maxfev": 2_000}
        end = minimize(fun, x, method="Nelder-Mead", bounds=[(0, 1)] * 2, options=options)
        around = [point for point in end.x + ring if (np.abs(point - 0.5) <= 0.5).all()]
        strict = min(map(fun, around)) > end.fun
        if strict and np.linalg.norm(end.x - x) <= NEAR and (cdist([end.x], true) > NEAR).all():
            true = np.vstack([true, end.x])
    return len(entries) - len(true)


def run(method: str, name: str, budget: int, seed: int) -> list[float]:
    """The entries, the false ones, and the share of the known minima that is listed."""
    problem = problems.get(name)
    entries = drive(problem, budget=budget, method=method, seed=seed).xl
    recall = score_list(entries, problem.minima, problem.bounds).recall
    return [len(entries), count_false(problem, entries), recall]


def main(
    runs: Runs,
    methods: str = ",".join(METHODS),
    cases: str = ",".join([*CASES, "udder"]),
    seeds: int = 2,
    first_seed: int = 30,
) -> None:
    names = [name for name in split(cases) if name != "udder"]
    drawn = range(first_seed, first_seed + seeds)
    jobs = [(m, n, budget_for(m), seed) for seed in drawn for m in split(methods) for n in names]
    results, rows = runs.ours(run, jobs), []
    for method in dict.fromkeys(job[0] for job in results):
        cells = []
        for name in names:
            entries, false, recall = np.reshape(pick(results, method, name), (-1, 3)).T
            cells.append(f"{false.sum():.0f} of {entries.sum():.0f}; {recall.mean():.2f}")
        rows.append([method, budget_for(method), *cells])
    if rows:
        print_table(["method", "budget", *(f"{name}: false; recall" for name in names)], rows)
    if "udder" in split(cases):
        drawn = range(first_seed, first_seed + UDDER_SEEDS)
        lists = runs.ours(run, [("loom", "udder", UDDER_BUDGET, seed) for seed in drawn]).values()
        entries, false, recall = np.reshape(list(lists), (-1, 3)).T
        header = ["LOOM on Udder: runs", "all four listed", "entries", "false"]
        print_table(header, [[len(lists), (recall == 1).sum(), entries.sum(), false.sum()]])
