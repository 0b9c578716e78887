"""Larson and Wild's study on GKLS: BAMLM against DIRECT and random sampling, 4 workers."""

from pathlib import Path

import numpy as np
from scipy.optimize import direct

from surrogate_multimodal import assessment, problems
from surrogate_multimodal.methods import Bamlm

from ..harness import drive, print_table
from ..store import Runs

BUDGET, WORKERS = 5_000, 4
METHODS = ("bamlm", "direct", "random")
MINIMA_TESTS = [(3, 1e-5), (3, 1e-2), (4, 1e-3), (7, 1e-3)]
TESTS = [f"{j} best minima, τ = {tau:g}" for j, tau in MINIMA_TESTS] + ["global value, τ = 1e-05"]


def run(method: str, dim: int, seed: int) -> list[float]:
    problem = problems.gkls(dim, seed)
    if method == "direct":
        seen: list[np.ndarray] = []
        limits = {"maxfun": BUDGET, "maxiter": BUDGET, "vol_tol": 0, "len_tol": 0}
        direct(
            lambda x: seen.append(x.copy()) or problem(x),
            problem.bounds,
            **limits,
            locally_biased=False,
        )
        x = np.array(seen[:BUDGET])
    else:
        chosen = Bamlm(local_budget=200 // dim, confirm=False) if method == "bamlm" else method
        x = drive(problem, budget=BUDGET, method=chosen, workers=WORKERS, seed=seed).history.x
    known = (problem.minima, problem.values, problem.bounds)
    costs = [assessment.minima_test(x, *known, best, tau) for best, tau in MINIMA_TESTS]
    start = problem(np.full(dim, 0.5))
    costs.append(assessment.value_test([problem(point) for point in x], start, -1.0, 1e-5))
    # DIRECT is serial. Its points are counted in batches all the same: the paper's idealised form.
    return np.ceil(np.array(costs) / WORKERS).tolist()


def draw(costs: np.ndarray, dims: list[int], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 3.2), layout="constrained")
    ratios, budgets = np.geomspace(1, 64, 200), np.geomspace(1, 420, 200)
    curves = [
        (ratios, assessment.performance_profile(costs, ratios), "ratio to the fewest batches"),
        (budgets, assessment.data_profile(costs, dims, budgets), "batches / (inputs + 1)"),
    ]
    for axes, (levels, shares, label) in zip(figure.subplots(1, 2), curves, strict=True):
        for method, share, style in zip(METHODS, shares, ("-", "--", ":"), strict=True):
            axes.semilogx(levels, share, style, label=method)
        axes.set(xlabel=label, ylabel="share of problems solved", ylim=(0, 1), title=TESTS[0])
        axes.legend()
    figure.savefig(path, dpi=100)


def main(runs: Runs, seeds: int = 10) -> None:
    cases = [(dim, seed) for seed in range(seeds) for dim in range(2, 8)]
    results = runs.ours(run, [(m, *case) for case in cases for m in METHODS if m != "direct"])
    results |= runs.peer(run, [("direct", *case) for case in cases], "scipy")
    costs = np.array([[results[m, *case] for m in METHODS] for case in cases])
    shares = np.isfinite(costs).mean(axis=0).T
    rows = [[test, *(f"{s:.0%}" for s in row)] for test, row in zip(TESTS, shares, strict=True)]
    print_table(["test", *METHODS], rows)
    draw(costs[..., 0], [dim for dim, _ in cases], runs.folder / runs.version / "gkls-profiles.png")
