"""Is Atlas's list true on awkward functions? Recall, false entries and "few or none remain".

Each kind runs in 2 to 6 inputs, at 75 evaluations an input and again at a quarter of that.
--kinds and --dims take a few, with commas between. --tuning takes seeds from 0, not from 10.
"""

from functools import cache

import numpy as np

from surrogate_multimodal import Result, find_optima
from surrogate_multimodal.results.message import FEW_UNSEEN

from ..harness import print_table, report_seeds
from ..problems.awkward import KINDS, Awkward, awkward, judge
from ..quick import Group, Score
from ..store import Runs

BUDGET = 75
# Every kind runs with a new seed in each of these.
DIMS = (2, 2, 2, 3, 3, 4, 5, 6, 2)


@cache
def problem_for(kind: str, dim: int, seed: int) -> tuple[Awkward, np.ndarray]:
    problem = awkward(kind, dim, seed)
    return problem, problem.minima()


def claims_all(result: Result) -> bool:
    return "few or none remain" in result.message


def run(kind: str, dim: int, budget: int, seed: int) -> list[float]:
    """Minima, those listed, entries, false ones, the estimate of the unseen, and the claim."""
    problem, minima = problem_for(kind, dim, seed)
    result = find_optima(
        problem.fun, [(0, 1)] * dim, budget=budget, seed=seed, n_constraints=problem.n_constraints
    )
    found, false = judge(problem.clean, minima, result.xl)
    unseen = FEW_UNSEEN if result.unseen is None else result.unseen
    return [len(minima), found, len(result.optima), false, unseen, claims_all(result)]


def quick_run(kind: str, dim: int, seed: int) -> Score:
    minima, found, _, false, *_ = run(kind, dim, BUDGET * dim, seed)
    return Score(np.nan, found / minima, int(false))


QUICK = [Group("awkward", quick_run, [(kind, 2, seed) for seed in (0, 1) for kind in KINDS])]


def summary(results: list[list[float]]) -> list:
    minima, found, entries, false, _, claimed = np.array(results, float).T
    truly = f"{(claimed * (found == minima)).sum():.0f} of {claimed.sum():.0f}"
    recall = (found[minima > 0] / minima[minima > 0]).mean()  # a constraint may cut off every basin
    return [len(results), recall, entries.sum(), false.sum(), truly]


def main(runs: Runs, kinds: str = "", dims: str = "", tuning: bool = False) -> None:
    names = kinds.split(",") if kinds else KINDS
    sizes = [int(dim) for dim in dims.split(",")] if dims else DIMS
    seeds = range(len(sizes)) if tuning else report_seeds(len(sizes))
    jobs = [
        (kind, dim, BUDGET * dim // share, seed)
        for dim, seed in zip(sizes, seeds, strict=True)
        for kind in names
        for share in (1, 4)
    ]
    results = runs.ours(run, jobs)
    whole = {job: result for job, result in results.items() if job[2] == BUDGET * job[1]}
    parts = {kind: [r for job, r in whole.items() if job[0] == kind] for kind in names}
    for dim in sorted(set(sizes)):
        parts[f"{dim} inputs"] = [result for job, result in whole.items() if job[1] == dim]
    parts["all"] = list(whole.values())
    parts["all, at a quarter"] = [result for job, result in results.items() if job not in whole]
    header = ["", "runs", "recall", "entries", "false or repeated", '"few or none remain" was true']
    print_table(header, ([name, *summary(part)] for name, part in parts.items()))
    print(*(f"{r[3]} false in {job}" for job, r in results.items() if r[3]), sep="\n")
