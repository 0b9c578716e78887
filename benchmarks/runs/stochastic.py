"""Noisy values and limits: the truth of the list, and the regret against Optuna's GPSampler.

--parts takes "list" and "regret". `python -m benchmarks glitches` has values that are plain wrong.

The list is judged after 100 evaluations an input, on the known means. A problem's `close` is about
one evaluation's standard deviation. An entry is false if a descent from it gains more than that, if
it repeats another, or if a limit's mean is broken by more than its standard deviation. Runs with
even seeds get each evaluation's standard errors, and the others have `noise=True`. None is given a
`value_tolerance`. "Best" counts evaluations until a point's mean is within `close` of the best.
An interval holds if the mean is within 1.96 `predicted_std` of `predicted`.

Regret is judged after 15 evaluations an input, with `max_optima=1` and `noise=True`. It is the
mean's excess over the best in units of `close`, plus the standard deviations by which a limit is
broken. Our choice is the first entry, or else `Result.x`; the peer's is its best feasible trial.
"Best tried" is the least regret of all evaluated points, which leaves the choice out of it. The
peer runs with five seeds. Figures are medians, and a dash means no feasible point.
"""

from typing import Any

import numpy as np

from surrogate_multimodal import Study

from ..harness import geometric_mean, pick, print_table, report_seeds, split
from ..peers.bayesian import optuna_gp
from ..problems.catalogue import NOISY
from ..problems.stochastic import Stochastic
from ..store import Runs
from .listing import Driver, watch
from .tables import LIST_HEADER, chosen, list_cells, median, total

PARTS = ("list", "regret")
SHORT_BUDGET = 15  # for each input
# A regret below this share of the noise counts as this, in the mean over problems.
LEAST_REGRET = 0.01


class Experiment:
    """A problem's evaluations by name, with a seeded noise of their own."""

    def __init__(self, problem: Stochastic, seed: int) -> None:
        self.problem, self.rng = problem, np.random.default_rng([1, seed])
        self.limits = [f"limit{k}" for k in range(len(problem.sizes))]
        self.names = ["value", *self.limits]

    def __call__(self, x: np.ndarray) -> dict[str, float]:
        values, errors = self.problem.draw(x, self.rng)
        names = self.names + [f"{name}_se" for name in self.names]
        return dict(zip(names, np.r_[values, errors].tolist(), strict=True))

    def study(self, errors_given: bool, **settings: Any) -> Study:
        deviations = self.problem.deviations(np.full(self.problem.dim, 0.5))
        noisy = [name for name, size in zip(self.names, deviations, strict=True) if size > 1e-9]
        return Study(
            self.problem.bounds,
            objective="value",
            constraints=[f"{name} <= 0" for name in self.limits],
            noise={name: f"{name}_se" for name in noisy} if errors_given else True,
            **settings,
        )


def search(name: str, method: str, seed: int) -> dict:
    problem = NOISY[name]
    experiment = Experiment(problem, seed)
    settings = {"budget": problem.budget, "within": problem.within}
    study = experiment.study(seed % 2 == 0, method=method, seed=seed, **settings)

    def evaluate(u: np.ndarray) -> tuple[dict, float]:
        return experiment(problem.from_cube(u)), problem.value(u)

    # The judge allows a gain of `close`, whatever an entry says of its own error.
    figures, result = watch(problem, study, evaluate, told=True)
    holds = [
        abs(entry.predicted - problem.objective(problem.to_cube(entry.x)))
        <= 1.96 * entry.predicted_std + 1e-6 * problem.close
        for entry in result.optima
        if entry.predicted_std is not None
    ]
    return figures | {"intervals": len(holds), "held": sum(holds)}


def regrets(problem: Stochastic, choice: np.ndarray | None, tried: np.ndarray) -> list:
    """Of the choice, and of the best point tried. Both are in the unit cube."""
    least = min(map(problem.regret, tried))
    return [None if choice is None else round(problem.regret(choice), 4), round(least, 4)]


def short_search(name: str, method: str, seed: int) -> list:
    problem = NOISY[name]
    experiment, budget = Experiment(problem, seed), SHORT_BUDGET * problem.dim
    study = experiment.study(False, method=method, seed=seed, budget=budget, max_optima=1)
    result = Driver(study, experiment).finish()
    choice = result.optima[0].x if result.optima else result.x
    found = choice is not None and np.isfinite(choice).all()
    tried = problem.to_cube(result.history.x)
    return regrets(problem, problem.to_cube(choice) if found else None, tried)


def optuna_regret(name: str, budget: int, seed: int) -> list:
    problem, rng, tried, seen = NOISY[name], np.random.default_rng([1, seed]), [], []

    def fun(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = problem.draw(problem.from_cube(u), rng)[0]
        tried.append(u)
        seen.append(values[0] if np.all(values[1:] <= 0) else np.inf)
        return values[:1], values[1:]

    optuna_gp(fun, problem.dim, 1, budget, seed, exact=False)
    return regrets(problem, tried[np.argmin(seen)] if min(seen) < np.inf else None, np.array(tried))


def print_lists(names: list[str], results: dict) -> None:
    groups = {name: pick(results, name) for name in names}
    for label, parity in (("errors given", 0), ("errors learned", 1)):
        groups[label] = [run for job, run in results.items() if job[-1] % 2 == parity]
    rows = [
        [
            label,
            median(run["best"] for run in own),
            *list_cells(own),
            f"{total(own, 'has_best')} of {len(own)}",
            f"{total(own, 'held')} of {total(own, 'intervals')}",
        ]
        for label, own in (groups | {"all": pick(results)}).items()
        if own
    ]
    print_table(
        ["problem", "best", *LIST_HEADER, "lists with the best", "intervals that hold"], rows
    )


def print_regrets(names: list[str], peers: dict, ours: dict) -> None:
    rows = [
        [name]
        + [median(run[k] for run in pick(side, name)) for k in (0, 1) for side in (peers, ours)]
        for name in names
    ]
    floored = np.maximum([row[1:] for row in rows], LEAST_REGRET)
    rows.append(["geometric mean", *map(geometric_mean, floored.T)])
    header = ["regret", "GPSampler", "ours", "GPSampler, best tried", "ours, best tried"]
    print_table(header, rows)


def main(
    runs: Runs,
    problems: str = "all",
    parts: str = ",".join(PARTS),
    seeds: int = 10,
    first_seed: int = 10,
    method: str = "atlas",
    peers_only: bool = False,
) -> None:
    if set(split(parts)) - set(PARTS):
        raise SystemExit(f"--parts takes some of: {', '.join(PARTS)}.")
    names, drawn = chosen(problems, NOISY), range(first_seed, first_seed + seeds)
    jobs = [] if peers_only else [(name, method, seed) for seed in drawn for name in names]
    if "list" in split(parts) and jobs:
        print_lists(names, runs.ours(search, jobs))
    if "regret" in split(parts):
        theirs = [(n, SHORT_BUDGET * NOISY[n].dim, seed) for seed in report_seeds(5) for n in names]
        print_regrets(
            names, runs.peer(optuna_regret, theirs, "optuna"), runs.ours(short_search, jobs)
        )
