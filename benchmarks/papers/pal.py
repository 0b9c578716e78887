"""Pál and Csendes's Tables I (UNIRANDI alone) and II (inside GLOBAL), old and improved."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from surrogate_multimodal import problems
from surrogate_multimodal.local import Start, Unirandi
from surrogate_multimodal.methods import Evaluations, Global, Task

from ..harness import pick, print_table, split
from ..store import Runs

Function = Callable[[np.ndarray], float]
NEVER = float("inf")
CALLS = 10_000  # the budget, for each input
# name: (old evaluations, old success %, improved evaluations, improved success %)
TABLE_I = {
    "booth2": (117, 100, 111, 100),
    "branin": (92, 100, 91, 100),
    "cigar2": (502, 100, 244, 100),
    "matyas2": (118, 100, 107, 100),
    "rosenbrock2": (1252, 100, 441, 100),
    "powell4": (7282, 100, 709, 100),
    "cigar5": (41457, 92, 895, 100),
    "sum-squares5": (285, 100, 290, 100),
    "zakharov5": (406, 100, 405, 100),
    "trid6": (465, 100, 353, 100),
    "cigar10": (NEVER, 0, 2715, 100),
    "sum-squares10": (991, 100, 866, 100),
    "trid10": (2146, 100, 1048, 100),
    "zakharov10": (1675, 100, 1430, 100),
    "powell16": (NEVER, 0, 10056, 100),
    "sum-squares20": (4196, 100, 2870, 100),
    "zakharov20": (7213, 100, 5456, 100),
    "powell24": (NEVER, 0, 19379, 100),
}
TABLE_II = {
    "beale2": (867, 100, 698, 100),
    "easom2": (475, 100, 517, 100),
    "goldstein-price2": (137, 100, 132, 100),
    "shubert2": (364, 100, 339, 100),
    "camel": (89, 100, 88, 100),
    "hartmann3": (326, 100, 177, 100),
    "colville4": (20125, 20, 1500, 100),
    "perm4": (16816, 29, 9057, 100),
    "shekel5": (671, 100, 574, 100),
    "shekel7": (703, 100, 871, 100),
    "shekel10": (804, 100, 830, 100),
    "ackley5": (16322, 95, 14867, 90),
    "levy5": (13824, 85, 12459, 98),
    "rosenbrock5": (NEVER, 0, 2109, 100),
    "hartmann6": (2109, 100, 810, 100),
    "dixon-price10": (35278, 83, 19202, 100),
    "griewank10": (44781, 39, 36945, 49),
    "rosenbrock10": (NEVER, 0, 7595, 100),
    "rosenbrock20": (NEVER, 0, 26038, 100),
}
# Makes UNIRANDI stop at the paper's step of 1e-9 on [-1, 1].
ACCURACY = 5e-8


def alone(fun: Function, dim: int, local: Unirandi, seed: int) -> Iterator[float]:
    """The values that one search meets, from a random start."""
    rng = np.random.default_rng(seed)
    x, value = rng.random(dim), None
    yield (first := fun(x))
    walk = local.run(Start(x, first, 1.0, ACCURACY, rng, nearby=None))
    with suppress(StopIteration):
        while True:
            yield (value := fun(walk.send(value)))


def inside_global(fun: Function, dim: int, local: Unirandi, seed: int) -> Iterator[float]:
    """The same for GLOBAL, without a study's books: the tables take tens of millions of calls."""
    task, data = Task(dim, CALLS * dim, seed, tolerance=ACCURACY / dim**0.5), Evaluations(dim)
    search, rows = Global(local=local, stop_early=False, confirm=False).start(task, data), {}
    while proposal := search.propose():
        if (key := proposal.x.tobytes()) not in rows:
            yield (value := fun(proposal.x))
            rows[key] = data.add(proposal.x, value)
        search.observe(proposal, rows[key], float(data.y[rows[key]]))


def run(table: int, name: str, improved: bool, seed: int) -> float:
    problem = problems.get(name)
    least, (low, high) = problem.values[0], np.transpose(problem.bounds)
    target, width = least + 1e-4 * abs(least) + 1e-6, high - low
    values = (alone if table == 1 else inside_global)(
        lambda x: float(problem.fun(low + width * x)), problem.dim, Unirandi(improved), seed
    )
    calls = enumerate(islice(values, CALLS * problem.dim), 1)
    return next((count for count, value in calls if value <= target), NEVER)


def figures(costs: list[float]) -> tuple[float, float]:
    solved = [cost for cost in costs if cost < NEVER]
    rate = 100 * len(solved) / len(costs) if costs else np.nan  # a report on unfinished runs
    return (np.mean(solved) if solved else NEVER), rate


def is_close(ours: tuple[float, float], paper: tuple[float, float]) -> bool:
    """Doing far better than the paper is a failure to reproduce it too."""
    return bool(1 / 1.5 <= ours[0] / paper[0] <= 1.5 and abs(ours[1] - paper[1]) <= 10)


def main(runs: Runs, cases: str = "") -> None:
    tables = {
        number: {name: table[name] for name in split(cases) or table if name in table}
        for number, table in ((1, TABLE_I), (2, TABLE_II))
    }
    jobs = [
        (table, name, improved, seed)
        for improved in (True, False)
        for table, rows in tables.items()
        for name in rows
        for seed in range(100 if problems.get(name).dim <= 6 else 20)
    ]
    results = runs.ours(run, jobs)
    for table, paper in tables.items():
        rows, close = [], 0
        for name, published in paper.items():
            old, new = (figures(pick(results, table, name, form)) for form in (False, True))
            close += (near := is_close(new, published[2:]))
            pairs = (published[:2], old, published[2:], new)
            cells = [f"{n:,.0f} ({rate:.0f}%)" if rate else "– (0%)" for n, rate in pairs]
            cells = ["not run" if "nan" in cell else cell for cell in cells]
            rows.append([name, *cells, "yes" if near else "no" if new[1] >= 0 else ""])
        header = [
            "problem",
            "old: paper",
            "old: ours",
            "improved: paper",
            "improved: ours",
            "close",
        ]
        print_table(header, rows)
        print(f"Table {table}: {close} of {len(paper)} rows are close.\n")
