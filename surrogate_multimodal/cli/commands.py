"""The commands and their flags."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

app = Typer(
    help="Find all the good local optima of an expensive function. Start with 'demo' or 'init'.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

STUDY = Path("study.toml")


def _in_folder(path: Path) -> Path:
    return path / STUDY if path.is_dir() else path


Json = Annotated[bool, Option("--json", help="Print JSON.")]
StudyPath = Annotated[
    Path, Argument(metavar="STUDY", help="A study file, or its folder.", callback=_in_folder)
]
Journal = Annotated[
    Path, Argument(help="A journal, or the study file that names it.", callback=_in_folder)
]
AcceptChanges = Annotated[
    bool, Option("--accept-changes", help="Old results hold, though the simulation was edited.")
]
RetryFailed = Annotated[
    bool, Option("--retry-failed", help="Take back the failed evaluations, and try them again.")
]
Budget = Annotated[int | None, Option(help="The most evaluations.")]
Output = Annotated[Path | None, Option("--output", "-o", help="The file to write.")]
Tolerance = Annotated[
    list[str] | None,
    Option(metavar="NAME=AMOUNT", help="How far an input may be off, such as 0.1 or 5%."),
]
Physical = Annotated[
    list[str] | None, Option(metavar="NAME", help="An input whose bounds no build can pass.")
]
Lower = Annotated[
    list[str] | None, Option(metavar="OUTPUT", help="One of two outputs to trade; lower is better.")
]
Higher = Annotated[list[str] | None, Option(metavar="OUTPUT", help="The same; higher is better.")]
Report = Annotated[bool, Option(help="Write an HTML report.")]


@app.command()
def demo(
    problem: Annotated[str | None, Argument(help="A built-in problem, such as branin.")] = None,
    method: Annotated[str, Option(help="atlas, loom, agents, ego, ...")] = "atlas",
    budget: Budget = None,
    seed: int = 0,
    device: str = "auto",
    report: Report = True,
    as_json: Json = False,
) -> None:
    """Fit real data, or solve a built-in problem."""
    from . import running

    page = Path(f"demo-{problem or 'theophylline'}.html") if report else None
    running.finish(running.demo(problem, method, budget, seed, device), as_json, page)


@app.command()
def init(
    path: Annotated[Path, Argument(help="The study file to write, or its folder.")] = STUDY,
) -> None:
    """Write a commented study, and a small simulation for it."""
    study = path if path.suffix.lower() == ".toml" else path / STUDY
    files = {"study.toml": study, "simulate.py": study.with_name("simulate.py")}
    for target in files.values():
        if target.exists():
            raise ValueError(f"{target} exists already. Name an empty folder: init my-study")
    study.parent.mkdir(parents=True, exist_ok=True)
    for name, target in files.items():
        target.write_bytes((Path(__file__).parent / "starter" / f"{name}.tmpl").read_bytes())
    print(f"Wrote {study} and {files['simulate.py']}. Next: surrogate-multimodal run {study}")


@app.command("try")
def try_once(
    study: StudyPath = STUDY,
    settings: Annotated[
        list[str] | None,
        Argument(metavar="[NAME=VALUE]...", help="Default: the middle of the box."),
    ] = None,
    folder: Annotated[
        Path | None, Option(help="Run nothing, and read this folder, such as run.runs/00017.")
    ] = None,
    again: Annotated[bool, Option("--again", help="Run a point that was tried before.")] = False,
    as_json: Json = False,
) -> None:
    """Run one evaluation, and show what was read. It costs no budget."""
    from . import trying

    if "=" in str(study) and not study.exists():
        study, settings = STUDY, [str(study), *(settings or ())]
    trying.try_once(study, settings or (), folder, again, as_json)


@app.command()
def run(
    study: StudyPath = STUDY,
    budget: Budget = None,
    method: Annotated[str | None, Option(help="In place of the file's.")] = None,
    workers: Annotated[int | None, Option(help="Evaluations at once.")] = None,
    accept_changes: AcceptChanges = False,
    retry_failed: RetryFailed = False,
    report: Report = True,
    as_json: Json = False,
) -> None:
    """Run a study, or resume it from its journal."""
    from . import running

    overrides = {"budget": budget, "workers": workers, "method": method}
    running.run(
        study,
        {**overrides, "settings": {} if method else None},
        report,
        as_json,
        accept_changes=accept_changes,
        retry_failed=retry_failed,
    )


@app.command()
def ask(
    study: StudyPath = STUDY,
    count: Annotated[int, Option("--count", "-n", help="How many points.")] = 1,
    pending: Annotated[bool, Option("--pending", help="List the points not yet told.")] = False,
    accept_changes: AcceptChanges = False,
    retry_failed: RetryFailed = False,
    as_json: Json = False,
) -> None:
    """Print the next points to evaluate."""
    from . import by_hand

    flags = {"accept_changes": accept_changes, "retry_failed": retry_failed}
    by_hand.ask(study, count, pending, as_json, **flags)


@app.command(context_settings={"ignore_unknown_options": True})
def tell(
    journal: Journal,
    trial: Annotated[int, Argument(help="The id that ask printed.")],
    result: Annotated[
        list[str], Argument(help="The value and any constraints; name=value pairs; or 'failed'.")
    ],
    at: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="An input as it was really set, if not as asked."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Record the result of a point."""
    from . import by_hand

    by_hand.tell(journal, trial, result, at or [], as_json)


@app.command()
def retract(
    journal: Journal,
    trial: Annotated[int, Argument(help="The id that ask printed.")],
    as_json: Json = False,
) -> None:
    """Take back a wrong result. The trial may then be told again."""
    from . import by_hand

    by_hand.retract(journal, trial, as_json)


@app.command()
def show(
    journal: Journal = STUDY, minimize: Lower = None, maximize: Higher = None, as_json: Json = False
) -> None:
    """Print the result so far, or the unbeaten runs for any two outputs."""
    from .by_hand import result_of
    from .output import present
    from .pairs import pair_of, show_unbeaten

    if pair := pair_of(minimize, maximize):
        show_unbeaten(result_of(journal), pair, as_json)
    else:
        present(result_of(journal), as_json)


@app.command()
def export(
    journal: Journal = STUDY,
    what: Annotated[
        str | None,
        Option(help="optima, candidates, fronts, pareto or history. Default: fronts, or optima."),
    ] = None,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """Write optima, curves or history as CSV, JSON or a workbook."""
    from ..common.checks import one_of
    from .by_hand import journal_of, result_of
    from .output import export as write

    if what is not None:
        one_of("--what", what, ["optima", "candidates", "fronts", "pareto", "history"])
    _keep_safe(output, journal, journal_of(journal))
    result = result_of(journal)
    if what in ("fronts", "pareto") and len(result.goal.objectives) < 2:
        raise ValueError(
            f"--what {what} needs two objectives. For any two outputs of this run, use "
            "show --minimize NAME --maximize NAME."
        )
    usual = "fronts" if result.fronts else "pareto" if result.pareto else "optima"
    write(result, what or usual, as_json, output)


@app.command()
def report(
    journal: Journal = STUDY,
    output: Output = None,
    device: Annotated[
        str | None, Option(help="cpu or cuda. Default: the study file's, or auto.")
    ] = None,
    tolerance: Tolerance = None,
    physical: Physical = None,
) -> None:
    """Write a journal's result as one HTML page."""
    from ..report import write_report
    from .by_hand import journal_of, physical_of, result_of, tolerances_of

    source = journal_of(journal)
    output = output or source.with_suffix(".html")
    _keep_safe(output, journal, source)
    tolerances = tolerances_of(journal, tolerance or [])
    physical = physical_of(journal, physical or [])
    write_report(result_of(journal, device), output, tolerances, physical=physical)
    print(f"Report: {output}")


@app.command()
def check(
    study: StudyPath = STUDY,
    count: Annotated[int, Option("--count", "-n", help="How many builds in all.")] = 10,
    optimum: Annotated[int | None, Option(help="Its number. Default: the best.")] = None,
    evaluation: Annotated[int | None, Option(help="Or any evaluation, by its number.")] = None,
    tolerance: Tolerance = None,
    physical: Physical = None,
    accept_changes: AcceptChanges = False,
) -> None:
    """Evaluate a few builds of a design, to check its robustness."""
    from . import checking

    given = tolerance or [], physical or []
    checking.check(study, optimum, evaluation, *given, count=count, accept_changes=accept_changes)


@app.command()
def compare(
    problem: Annotated[str, Argument(help="A built-in problem, or your own study file.")],
    methods: Annotated[str, Option(help="Names, separated by commas.")] = "atlas,ego",
    repeats: Annotated[int, Option(help="Seeds for each method.")] = 10,
    budget: Budget = None,
    seed: Annotated[int, Option(help="The first seed.")] = 0,
    workers: Annotated[
        int | None, Option(help="Runs at once. Default: one a core, or 1 for a study file.")
    ] = None,
    folder: Annotated[Path | None, Option(help="For the journals and the report.")] = None,
    as_json: Json = False,
) -> None:
    """Compare methods at equal budgets and seeds. It resumes."""
    from . import running

    names = [name.strip() for name in methods.split(",")]
    options = {"repeats": repeats, "budget": budget, "seed": seed, "workers": workers}
    running.compare(problem, folder, as_json, methods=names, **options)


@app.command("check-device")
def check_device(
    device: Annotated[str, Argument(help="cuda, or cuda:1.")] = "cuda",
    largest: Annotated[int, Option(min=100, help="The most points to time.")] = 3000,
) -> None:
    """Check a GPU against the CPU, and time both."""
    from ..assessment import device_check

    sizes = [*(size for size in device_check.SIZES if size < largest), largest]
    if not device_check.check_device(device, sizes, print):
        raise RuntimeError("The device disagrees with the CPU. Use device='cpu'.")


def _keep_safe(output: Path | None, *sources: Path) -> None:
    if output is not None and output.resolve() in [source.resolve() for source in sources]:
        raise ValueError(f"Writing to {output} would overwrite the input. Choose another file.")
