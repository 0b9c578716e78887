"""The commands that spend evaluations: demo, run and compare."""

import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ..common.text import printable
from ..execution.collecting import failed_part, logs_of
from ..execution.command import Command
from ..report.fresh import keep_fresh
from ..results.result import Result
from ..run.loop import find_optima
from .output import chatter_to_stderr, present, to_json
from .simulation import simulation
from .study_file import StudyFile, is_study_file
from .trying import with_tried


def demo(name: str | None, method: str, budget: int | None, seed: int, device: str) -> Result:
    from .. import problems

    problem = problems.get(name or "theophylline")
    options: dict[str, Any] = {"method": method, "seed": seed, "device": device}
    if problem.name == "theophylline":
        return _theophylline(problem.bounds, budget, options)
    budget = 75 * problem.dim if budget is None else budget
    limits = problem.n_constraints
    return find_optima(problem, problem.bounds, budget=budget, n_constraints=limits, **options)


def _theophylline(decades: Any, budget: int | None, options: dict[str, Any]) -> Result:
    from ..problems.suite import THEOPHYLLINE_HOURS, THEOPHYLLINE_MG_PER_L, concentration
    from ..record.measurements import Measurements
    from ..space.variables import Variable

    print(
        "Fitting a one-compartment model to ten theophylline measurements: absorption ka,\n"
        "elimination ke and volume V. The value is the sum of squared errors.",
        file=sys.stderr,
    )
    rows = zip(("ka", "ke", "V"), ("1/h", "1/h", "L/kg"), decades, strict=True)
    bounds = {key: Variable(10**a, 10**b, log=True, unit=unit) for key, unit, (a, b) in rows}
    labels: dict[str, Any] = {"x_label": "time (h)", "y_label": "concentration (mg/L)"}
    measured = Measurements(THEOPHYLLINE_MG_PER_L, x=THEOPHYLLINE_HOURS, **labels)
    if budget is None:
        budget = 120 if options["method"] == "atlas" else 225  # the others see only the sum
    model = partial(concentration, THEOPHYLLINE_HOURS)
    return find_optima(model, bounds, residuals=measured, within=5.0, budget=budget, **options)


def run(path: Path, overrides: dict[str, Any], report: bool, as_json: bool, **flags: bool) -> None:
    given = {key: value for key, value in overrides.items() if value is not None}
    study = StudyFile.read(path).with_keys(**given)
    keys, fun = study.keys, simulation(study)
    options = {"workers": keys.workers, "progress": keys.progress, **study.options(), **flags}
    options["data"] = with_tried(options["data"], study, fun)
    evaluator: Any = fun.beside(study.journal) if isinstance(fun, Command) else fun
    page, tolerances = study.journal.with_suffix(".html") if report else None, study.tolerances
    with ExitStack() as stack:
        if page:
            stack.enter_context(keep_fresh(study.journal, page, tolerances, physical=keys.physical))
        if keys.scheduler:
            options["executor"] = stack.enter_context(_dask_client(keys.scheduler))
        stack.enter_context(chatter_to_stderr())
        result = find_optima(evaluator, study.bounds, args=tuple(keys.args), **options)
    study.warn_of_edits(fun.fingerprint, "while these results were computed")
    if result.message.startswith("Interrupted"):
        print("Finished evaluations are kept. Run the same command to go on.", file=sys.stderr)
    finish(result, as_json, page, tolerances=tolerances, physical=keys.physical)


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "'scheduler' needs Dask: pip install 'surrogate-multimodal[dask]'"
        ) from None
    return Client(address, set_as_default=False)


def finish(result: Result, as_json: bool, report: Path | None, **for_report: Any) -> None:
    interrupted = result.message.startswith("Interrupted")
    if not result.outage:
        _show_last_failure(result)
    present(result, as_json, None if interrupted else report, **for_report)
    if interrupted:
        sys.exit(130)
    if result.outage:
        raise RuntimeError(
            f"The run stopped early. Those calls cost no budget: run the same command to go on. "
            f"The cause: {result.outage}"
        )


def _show_last_failure(result: Result) -> None:
    rows = [row for row, cause in enumerate(result.history.failure) if cause]
    if rows and (folder := result.folder(rows[-1])):
        text = (
            f"The last failure: {result.history.failure[rows[-1]]}\n{logs_of(failed_part(folder))}"
        )
        print(*map(printable, text.splitlines()), sep="\n", file=sys.stderr)


def compare(target: str, folder: Path | None, as_json: bool, **options: Any) -> None:
    from ..assessment.comparison import compare as run_comparison
    from ..report import write_report

    problem: Any = target
    if is_study_file(Path(target)):
        study = StudyFile.read(Path(target))
        problem, shared = simulation(study), study.options()
        for key in ("method", "journal", "seed", "max_time"):
            del shared[key]
        options = {**shared, **{key: value for key, value in options.items() if value is not None}}
        options.update(bounds=study.bounds, args=tuple(study.keys.args))
    folder = folder or Path(f"compare-{Path(target).stem}")
    with chatter_to_stderr():
        comparison = run_comparison(problem, folder=folder, progress=True, **options)
    print(to_json(comparison.summary()) if as_json else comparison, flush=True)
    write_report(comparison, folder / "report.html")
    print(f"Report: {folder / 'report.html'}", file=sys.stderr)
