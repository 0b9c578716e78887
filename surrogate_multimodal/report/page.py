"""The report: one HTML file that needs no network, and can be read without its scripts."""

import base64
import hashlib
import os
from collections.abc import Iterable
from datetime import datetime
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ..common.text import printable
from ..common.types import PathLike
from ..results.fit_text import fit_remarks, fit_rows
from ..results.front_text import front_rows
from ..results.limits import limits_of
from ..results.result import Result
from ..results.robustness import estimate
from ..results.text import optima_rows
from ..results.tolerances import USUAL_SHARE, Tolerance, Tolerances, check_tolerances
from . import answer, evaluations, explorer, figures, style, tables, trade_offs
from .advice import advice
from .anchors import unlisted_best
from .overview import comparison_plots
from .svg import page_style
from .view import estimates_of

if TYPE_CHECKING:
    from ..assessment.comparison import Comparison

MOST_LISTED = 2_000
# These say nothing of the study. For a journal with such a name, its folder's is taken.
PLAIN_NAMES = ("run", "journal", "study", "report", "index")


def write_report(
    subject: "Result | Comparison",
    path: PathLike,
    tolerances: Tolerances = None,
    *,
    physical: Iterable[str] = (),
    title: str | None = None,
    live: bool = False,
) -> None:
    """Write a result, or a comparison, as one self-contained page.

    Args:
        tolerances: How far each input may be off when built, as for `Result.robustness`.
        physical: The inputs whose bounds no build can pass.
        title: The study's name. The default is that of its journal, or else of the page.
        live: The run is going on, so the page says so and reloads itself.
    """
    path = Path(path)
    if not (isinstance(subject, Result) or hasattr(subject, "costs")):
        raise TypeError(
            f"A report is of a Result or a Comparison, not {subject!r:.80}. See load()."
        )
    with page_style():
        if isinstance(subject, Result):
            checked = check_tolerances(subject.space, tolerances, physical)
            name = "result"
            content = _of_result(subject, path.resolve(), checked, len(tolerances or ()), live)
        else:
            name, content = "comparison", _of_comparison(subject)
    scripts = [_asset("page.js")]
    if content.get("choices"):
        scripts.append(_asset("trade_offs.js"))
    if content.get("slices"):
        scripts += [_plotly(), _asset("explorer.js")]
    content.update(
        title=title or content["title"],
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        live=live,
        css=_asset("page.css"),
        scripts=scripts,
        digests=list(map(_digest, scripts)),
    )
    _replace(path, _templates().get_template(f"{name}.jinja").render(content))


def _of_result(
    result: Result, path: Path, checked: dict[str, Tolerance], given: int, live: bool
) -> dict[str, Any]:
    """`given` counts the tolerances that the user has set."""
    estimates, best = estimates_of(result, checked), unlisted_best(result)
    # The parameters of a fit are not built to a tolerance; they have standard errors instead.
    is_built = bool(given or not result.goal.residuals)
    built = estimates if is_built else []
    own = estimate(result, best.design, checked) if best and is_built else None
    under_tolerances = list(answer.under_tolerances(result, built))
    if best and own:
        sentences = list(answer.best_under_tolerances(result, best.name, own))
        if under_tolerances:
            sentences[0] = sentences[0][0].upper() + sentences[0][1:]
        under_tolerances += [*sentences, answer.on_checking(own, best.name)]
    elif built and built[0]:
        under_tolerances.append(answer.on_checking(built[0], "optimum 1"))
    table, has_pareto = evaluations.evaluations(result, path), bool(result.pareto)
    words = trade_offs if has_pareto else answer
    return {
        "result": result,
        "trade_off": has_pareto
        and figures.picture(partial(trade_offs.plot_fronts, result), "large"),
        "trade_off_inputs": list(trade_offs.input_figures(result)),
        "curves": front_rows(result) if result.fronts else [],
        "curve_tables": list(trade_offs.curve_tables(result)) if has_pareto else [],
        "choices": trade_offs.chooser(result, table.rows, evaluations.FIRST_INPUT),
        "title": _title(result, path),
        "headline": words.headline(result),
        "findings": [*words.findings(result), *answer.scope(result)],
        "under_tolerances": under_tolerances,
        "tolerances": _in_words(given, len(checked)),
        "decision": "" if has_pareto else answer.decision(result),
        "best": best and tables.side_by_side(result, [best.design], [own], path),
        "best_robustness": tables.robustness(result, [own]),
        "has_basins": any(optimum.basin for optimum in result.optima),
        "has_limits": bool(limits_of(result)),
        "fit_rows": fit_rows(result),
        "fit_remarks": fit_remarks(result),
        "fit_figures": list(figures.of_fits(result)),
        "advice": advice(result, live),
        "weaknesses": list(answer.weaknesses(result)),
        "colours": [style.optimum_line(rank)["color"] for rank in range(len(estimates))],
        "side_by_side": tables.side_by_side(
            result, result.optima[: len(estimates)], estimates, path
        ),
        "all_optima": optima_rows(result, result.optima[:MOST_LISTED]),
        "optima_figures": list(figures.of_optima(result)),
        "robustness": tables.robustness(result, built),
        "robustness_figures": list(figures.of_robustness(result, checked)) if built else [],
        "gains": tables.gains(result, estimates),
        "candidates": tables.candidates(result),
        "landscape_figures": list(figures.of_landscape(result)),
        "slice_figures": list(figures.of_slices(result)),
        "slices": explorer.slices(result, evaluations.FIRST_INPUT),
        "course_figures": list(figures.of_course(result)),
        "failures": evaluations.failures(result, path),
        "evaluations": table,
        "inputs": tables.inputs(result, checked if built or own else {}),
        "facts": list(tables.facts(result)),
    }


def _in_words(given: int, count: int) -> str:
    usual = f"{USUAL_SHARE:.0%} of the range"
    return usual if not given else "the given tolerances" + f", or else {usual}" * (given < count)


def _title(result: Result, path: Path) -> str:
    if result.journal and result.name in PLAIN_NAMES:
        return result.journal.resolve().parent.name or "Local optima"
    if not result.name and path.stem in PLAIN_NAMES:
        return "Fits" if result.measurements else "Local optima"
    return result.name or path.stem


def _of_comparison(comparison: "Comparison") -> dict[str, Any]:
    return {
        "title": "Methods compared",
        "rows": comparison._rows(),
        "notes": comparison._note().splitlines(),
        "figures": [
            figures.picture(lambda ax, plot=plot: style.legend_below(plot(comparison, ax)))  # type: ignore[misc]
            for plot in comparison_plots(comparison)
        ],
    }


def _as_text(value: Any) -> Any:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _templates() -> Environment:
    loader = PackageLoader(__package__, "assets")
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "finalize": _as_text}
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, **options)


def _asset(name: str) -> Markup:
    return Markup((files(__package__) / "assets" / name).read_text(encoding="utf-8"))


def _plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs().replace("\r\n", "\n"))


def _digest(script: str) -> str:
    """The page allows these scripts and no other, should a name ever slip through as markup."""
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _replace(path: Path, text: str) -> None:
    """A reader never sees half a page."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and not path.is_file():
        path.write_text(text, encoding="utf-8")
        return
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
