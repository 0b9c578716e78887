"""Several methods on one problem, at equal budgets and seeds."""

from collections.abc import Mapping, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import problems
from ..common import checks, lazy
from ..common.progress import ProgressBar
from ..common.text import html_table, text_table
from ..common.types import Array, PathLike
from ..execution.command import Command
from ..execution.pools import worker_processes
from ..methods.base import Method
from ..methods.registry import resolve_method
from ..record.formulation import Formulation
from ..record.run_record import RunRecord
from ..results.result import Result
from ..run.loop import find_optima
from ..run.options import Options
from ..run.state import Run
from ..space.variables import Bounds, Space
from .hypervolumes import hypervolume_shares
from .scores import first_reached, score_list

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ACCURACY = 0.01
COVERED = 0.95  # of the hypervolume


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`results` has each method's runs, in the order of their seeds. Print it for a table.

    optima: (k, d), best first. Unless `known`, they are pooled from what all the runs confirmed.
    """

    results: dict[str, list[Result]]
    optima: Array
    known: bool
    budget: int
    _bounds: Bounds

    @cached_property
    def costs(self) -> dict[str, Array]:
        """(repeats, k): evaluations until a point came within 1% of each optimum; inf if never."""

        def cost(result: Result) -> Array:
            reached = first_reached(result.history.x, self.optima, self._bounds, ACCURACY)
            return np.maximum(reached - result.history.reason.count("data"), 0)

        return {name: np.array([cost(run) for run in runs]) for name, runs in self.results.items()}

    @cached_property
    def hypervolumes(self) -> dict[str, Array]:
        """With two objectives, (repeats, budget + 1): the hypervolume after each evaluation.

        It is a share of the hypervolume of all the runs together, whose reference point lies 10%
        beyond the ends of their front. With one objective the dict is empty.
        """
        two = len(next(iter(self.results.values()))[0].goal.objectives) > 1
        return hypervolume_shares(self.results, self.budget) if two else {}

    def summary(self) -> dict[str, Any]:
        """The table's figures. A triple is the lower quartile, the median and the upper one."""
        methods = {}
        for name, runs in self.results.items():
            costs = self.costs[name] if len(self.optima) else np.full((len(runs), 1), np.inf)
            scores = [
                score_list(run.xl, self.optima, self._bounds) if len(self.optima) else (0, 0, 0)
                for run in runs
            ]
            methods[name] = {
                "cost_all": _quartiles(costs.max(axis=1)),
                "cost_best": _quartiles(costs[:, 0]),
                "reached_all": float(np.isfinite(costs).all(axis=1).mean()),
                "recall": float(np.mean([score[0] for score in scores])),
                "false": sum(score[1] + score[2] for score in scores),
                "best_value": _quartiles([run.fun for run in runs]),
            }
            if (shares := self.hypervolumes.get(name)) is not None:
                covered = shares >= COVERED
                methods[name] |= {
                    "hypervolume": _quartiles(shares[:, -1]),
                    "hypervolume_halfway": _quartiles(shares[:, self.budget // 2]),
                    "cost_covered": _quartiles(np.where(covered[:, -1], covered.argmax(1), np.inf)),
                }
        return {
            "budget": self.budget,
            "known": self.known,
            "optima": self.optima,
            "methods": methods,
        }

    def _hypervolume_rows(self) -> list[list[str]]:
        rows = [["method", "hypervolume", "at half the budget", f"to reach {COVERED:.0%}"]]
        for name, row in self.summary()["methods"].items():
            shares = [
                "{1:.1%} ({0:.1%} to {2:.1%})".format(*row[key])
                for key in ("hypervolume", "hypervolume_halfway")
            ]
            rows.append([name, *shares, _spread(row["cost_covered"])])
        return rows

    def _rows(self) -> list[list[str]]:
        if self.hypervolumes:
            return self._hypervolume_rows()
        rows = [
            [
                "method",
                "to reach all",
                "runs that did",
                "to reach the best",
                "listed",
                "false",
                "best value",
            ]
        ]
        for name, row in self.summary()["methods"].items():
            spreads = [_spread(row[key]) for key in ("cost_all", "cost_best")]
            shares = [f"{row[key]:.0%}" for key in ("reached_all", "recall")]
            rows.append(
                [
                    name,
                    spreads[0],
                    shares[0],
                    spreads[1],
                    shares[1],
                    str(row["false"]),
                    f"{row['best_value'][1]:.6g}",
                ]
            )
        return rows

    def _note(self) -> str:
        count, repeats = len(self.optima), len(next(iter(self.results.values())))
        if self.hypervolumes:
            return (
                f"{repeats} runs of {self.budget} evaluations each: median (quartiles); - means "
                "never.\nThe hypervolume is the area of the objectives' plane that a run's "
                "feasible points beat,\nas a share of what all the runs beat together."
            )
        basis = f"Scored against the {count} known optima."
        if not self.known:
            basis = f"The true optima are unknown: {count} are pooled from what all runs confirmed."
        return (
            f"{repeats} runs of {self.budget} evaluations each. {basis}\n"
            "Evaluations to come within 1% of the diagonal: median (quartiles); - means never.\n"
            "listed: the share of the optima in a run's list. false: wrong entries, in all runs."
        )

    def plot(self) -> "Figure":
        """Success curves and a performance profile."""
        return lazy.figure("plot_comparison")(self)

    def __repr__(self) -> str:
        return f"{text_table(self._rows())}\n\n{self._note()}"

    def _repr_html_(self) -> str:
        return f"{html_table(self._rows())}<p>{self._note()}</p>"


def _quartiles(values: Any) -> list[float]:
    ordered = np.sort(values)
    middle = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return [
        float(ordered[len(ordered) // 4]),
        float(middle),
        float(ordered[-1 - len(ordered) // 4]),
    ]


def _spread(quartiles: list[float]) -> str:
    low, middle, high = (f"{value:.0f}" if value < np.inf else "-" for value in quartiles)
    return "-" if low == "-" else f"{middle} ({low} to {high})"


def compare(
    problem: Any,
    bounds: Bounds | None = None,
    *,
    methods: Sequence[str | Method] | Mapping[str, str | Method] = ("atlas", "ego"),
    budget: int | None = None,
    repeats: int = 10,
    seed: int = 0,
    optima: Any = None,
    workers: int | None = 1,
    folder: PathLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Run each method `repeats` times, with the seeds `seed`, `seed + 1` and so on.

    Args:
        problem: A built-in problem or its name, or your function together with `bounds`.
        methods: Names or instances; or a dict from your own labels to them.
        budget: For each run. The default is 50 an input.
        optima: The true optima (k, d), best first, if you know them.
        workers: Runs at once, in processes. None means one a core, or one on a GPU.
        folder: Holds a journal for each run. The same call then resumes.
        options: Passed on to `find_optima`, such as `objective`, `constraints` or `jac`.
    """
    problem = problems.get(problem) if isinstance(problem, str) else problem
    if isinstance(problem, problems.Problem):
        bounds, options = problem.bounds, {"n_constraints": problem.n_constraints, **options}
        if (
            optima is None
            and problem.complete
            and not any(map(options.get, ("maximize", "constraints")))
        ):
            optima = problem.minima
    elif bounds is None:
        raise ValueError("bounds are needed to compare methods on your own function.")
    space, labelled = Space(bounds), _labelled(methods)
    options["budget"] = budget = 50 * space.dim if budget is None else budget
    checks.whole_number("seed", seed, 0)
    seeds = range(seed, seed + checks.whole_number("repeats", repeats))
    # Every method must accept the call before any of them spends an evaluation.
    for method in labelled.values():
        shared = {key: value for key, value in options.items() if key != "args"}
        formulation = Run(bounds, Options(method=method, **shared)).record.formulation
    jobs = {}
    for number in seeds:
        for label, method in labelled.items():
            name = "".join(c if c.isalnum() else f"%{ord(c):x}" for c in label).replace("%2d", "-")
            journal = None if folder is None else Path(folder) / f"{name}_{budget}_{number}.jsonl"
            _refuse_another_problem(journal, formulation)
            jobs[label, number] = {**options, "method": method, "seed": number, "journal": journal}
    from loky import cpu_count

    # Each process that touches a GPU holds a context of its own there, of some hundred megabytes.
    device = str(options.get("device", "auto"))
    usual = 1 if device.startswith("cuda") else cpu_count()
    count = checks.whole_number("workers", usual if workers is None else workers)
    if device == "auto" and min(count, len(jobs)) > 1:
        jobs = {key: {**job, "device": "cpu"} for key, job in jobs.items()}
    finished = _run_all(problem, bounds, jobs, min(count, len(jobs)), progress)
    results = {label: [finished[label, number] for number in seeds] for label in labelled}
    found = _pooled(list(finished.values()), space) if optima is None else np.array(optima, float)
    return Comparison(
        results, found.reshape(-1, len(space.names)), optima is not None, budget, bounds
    )


def _labelled(methods: Any) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        labelled = {str(label): resolve_method(method) for label, method in methods.items()}
    else:
        methods = methods.split(",") if isinstance(methods, str) else list(methods)
        labelled = {method.name: method for method in map(resolve_method, methods)}
    if not labelled or len(labelled) < len(methods):
        raise ValueError("Give one or more methods with different names, or a dict of labels.")
    return labelled


def _refuse_another_problem(journal: Path | None, formulation: Formulation) -> None:
    """A run may change its mind, but costs counted across the change would mean nothing."""
    if journal and journal.exists() and journal.stat().st_size:
        stored = RunRecord.read(journal).formulation
        if stored.record != formulation.record:
            raise ValueError(f"{journal} belongs to another problem. Choose another folder.")


def _run(fun: Any, bounds: Bounds, options: dict[str, Any]) -> Result:
    fun = fun.beside(options["journal"]) if isinstance(fun, Command) else fun
    result = find_optima(fun, bounds, progress=False, **options)
    if result.message.startswith("Interrupted"):
        raise KeyboardInterrupt
    if result.outage:
        raise RuntimeError(result.message)
    return result


def _run_all(fun: Any, bounds: Bounds, jobs: dict, workers: int, progress: bool | None) -> dict:
    bar, finished = ProgressBar(progress, "runs", len(jobs), 0), {}
    executor = worker_processes(workers, threads=1) if workers > 1 else None
    try:
        if executor is None:
            results = ((key, _run(fun, bounds, options)) for key, options in jobs.items())
        else:
            keys = {
                executor.submit(_run, fun, bounds, options): key for key, options in jobs.items()
            }
            results = ((keys[future], future.result()) for future in as_completed(keys))
        for key, result in results:
            finished[key] = result
            bar.update(len(finished), np.nan)
    finally:
        bar.close()
        if executor:
            executor.shutdown(kill_workers=True)
    return finished


def _pooled(results: list[Result], space: Space) -> Array:
    sign = -1.0 if results[0].maximize else 1.0
    x = np.vstack([result.xl for result in results])
    x = x[(sign * np.concatenate([result.funl for result in results])).argsort()]
    unit, kept = space.to_unit(x), list[int]()
    for row, near in enumerate(space.cube.distances(unit, unit) <= ACCURACY * space.cube.diagonal):
        if not near[kept].any():
            kept.append(row)
    return x[kept]
