"""The commands that spend evaluations: demo, run and compare."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..results.result import Result
from ..run.loop import find_optima
from .output import present, to_json


def demo(name: str | None, method: str, budget: int | None, seed: int, device: str) -> Result:
    from .. import problems
    from ..problems.suite import theophylline_misfit
    from ..space.variables import Variable

    problem = problems.get(name or "theophylline")
    fun: Any = problem
    bounds: Any = problem.bounds
    if problem.name == "theophylline":
        print(
            "Fitting a one-compartment model to ten theophylline measurements: absorption ka and\n"
            "elimination ke in 1/h, volume V in L/kg. The value is the sum of squared errors.",
            file=sys.stderr,
        )
        boxes = zip(("ka", "ke", "V"), problem.bounds, strict=True)
        bounds = {key: Variable(10**low, 10**high, log=True) for key, (low, high) in boxes}
        fun = theophylline_misfit
    budget = 75 * problem.dim if budget is None else budget
    options: dict[str, Any] = {"method": method, "seed": seed, "device": device}
    return find_optima(fun, bounds, budget=budget, n_constraints=problem.n_constraints, **options)


def run(path: Path, overrides: dict[str, Any]) -> tuple[Result, Path]:
    """The result, and the journal that holds it."""
    from ..execution.command import Command
    from .study_file import StudyFile

    study = StudyFile.read(path)
    given = {key: value for key, value in overrides.items() if value is not None}
    study = StudyFile(study.path, study.keys.model_copy(update=given), study.bounds)
    keys, fun = study.keys, study.objective()
    if isinstance(fun, Command):
        fun = fun.beside(study.journal)
    with ExitStack() as stack:
        options = {"workers": keys.workers, "progress": keys.progress, **study.options()}
        if keys.scheduler:
            options["executor"] = stack.enter_context(_dask_client(keys.scheduler))
        stack.enter_context(_chatter_to_stderr())
        return find_optima(fun, study.bounds, args=tuple(keys.args), **options), study.journal


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "'scheduler' needs Dask: pip install 'surrogate-multimodal[dask]'"
        ) from None
    return Client(address, set_as_default=False)


def _chatter_to_stderr() -> ExitStack:
    """What the user's function prints must not get into the JSON on standard output."""
    stack = ExitStack()
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    stack.callback(os.close, saved)
    stack.callback(os.dup2, saved, 1)
    stack.callback(sys.stdout.flush)
    return stack


def finish(result: Result, as_json: bool, report: Path | None) -> None:
    interrupted = result.message.startswith("Interrupted")
    present(result, as_json, None if interrupted else report)
    if interrupted:
        sys.exit(130)


def compare(target: str, folder: Path | None, as_json: bool, **options: Any) -> None:
    from ..assessment.comparison import compare as run_comparison
    from ..report import write_report
    from .study_file import StudyFile

    problem: Any = target
    if target.endswith(".toml"):
        study = StudyFile.read(Path(target))
        problem, shared = study.objective(), study.options()
        for key in ("method", "journal", "seed", "max_time"):
            del shared[key]
        options = {**shared, **{key: value for key, value in options.items() if value is not None}}
        options.update(bounds=study.bounds, args=tuple(study.keys.args))
    folder = folder or Path(f"compare-{Path(target).stem}")
    with _chatter_to_stderr():
        comparison = run_comparison(problem, folder=folder, progress=True, **options)
    print(to_json(comparison.summary()) if as_json else comparison, flush=True)
    write_report(comparison, folder / "report.html")
    print(f"Report: {folder / 'report.html'}", file=sys.stderr)
