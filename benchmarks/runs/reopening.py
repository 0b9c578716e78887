"""Is the journal the whole state? Studies that are opened anew, beside unbroken ones.

Each runs until all its minima are listed, within 75 evaluations an input; a miss costs that budget.
One is opened anew for each point, as the command line's `ask` and `tell` do. One is killed after
every ten: it goes on from a copy of its journal, which has no closing record and a trial that was
never told. "Same list" counts the kills after which `load` gives the entries that the run had.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from surrogate_multimodal import Study, load

from ..harness import geometric_mean, pick, print_table, report_seeds, split
from ..problems.cases import problem_for
from ..store import Runs
from .ablation import without
from .suite import score_entries

BUDGET = 75  # for each input
PROBLEMS = "branin,camel,muller-brown,hartmann3"
# How many points each opening takes.
STRETCHES = {"unbroken": 10**6, "opened for each point": 1, "killed every ten": 10}


def search(name: str, stretch: int, seed: int) -> dict:
    problem, same, calls = problem_for(name, seed), [], 0
    budget = BUDGET * problem.dim
    with TemporaryDirectory() as folder, without(["basins"]):
        journal = Path(folder, "0.jsonl")
        while calls < budget:
            with Study(problem.bounds, budget=budget, seed=seed, journal=journal) as study:
                for _ in range(min(stretch, budget - calls)):
                    (trial,) = study.ask()
                    study.tell(trial, problem(trial.x))
                    calls += 1
                    if calls % 2 == 0 and score_entries(problem, study.result().xl).recall == 1:
                        return {"listed": calls, "same": same}
                if stretch > 1 and calls < budget:
                    had = study.result().xl
                    study.ask()
                    journal = shutil.copy(journal, Path(folder, f"{calls}.jsonl"))
                    same.append(np.array_equal(load(journal).xl, had))
    return {"listed": budget, "same": same}


def main(runs: Runs, problems: str = PROBLEMS, seeds: int = 5) -> None:
    names, rows = split(problems), []
    jobs = [(n, s, seed) for seed in report_seeds(seeds) for n in names for s in STRETCHES.values()]
    results = runs.ours(search, jobs)
    for label, stretch in STRETCHES.items():
        own = [pick(results, name, stretch) for name in names]
        costs = [geometric_mean([run["listed"] for run in each]) for each in own]
        same = [holds for each in own for run in each for holds in run["same"]]
        ratio = geometric_mean(costs) / geometric_mean(rows[0][1:-2] if rows else costs)
        rows.append([label, *costs, ratio, f"{sum(same)} of {len(same)}" if same else "–"])
    print_table(["study", *names, "ratio", "same list"], rows)
