"""The report: one HTML file that needs no network."""

import base64
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from ..common.types import PathLike
from ..results.result import Result
from ..results.text import headline, optima_rows
from . import course, style
from .choice import plot_parallel, plot_sensitivity
from .landscape import plot_surrogate, slice_axes
from .overview import plot_comparison

if TYPE_CHECKING:
    from ..assessment.comparison import Comparison


def write_report(subject: "Result | Comparison", path: PathLike) -> None:
    """Write a result, or a comparison, as one self-contained page."""
    content: dict[str, Any]
    if isinstance(subject, Result):
        tables = [("", optima_rows(subject, subject.optima))]
        tables.append(("Candidates, not confirmed", optima_rows(subject, subject.candidates[:50])))
        content = {"title": headline(subject), "tables": tables, "message": subject.message}
        content["no_estimate"] = subject.unseen is None and subject.success
        figures = _figures(subject)
    else:
        content = {
            "title": "Methods compared",
            "tables": [("", subject._rows())],
            "message": subject._note(),
        }
        figures = iter([("Success curves and profile", plot_comparison(subject, _figure(11, 3.8)))])
    content["figures"] = [
        (name, figure.get_figwidth() > 7, _encoded(figure)) for name, figure in figures
    ]
    template = Environment(loader=PackageLoader(__package__, "."), autoescape=True).get_template(
        "page.jinja"
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(template.render(content), encoding="utf-8")


def _figure(width: float = 5.5, height: float = 3.8) -> Figure:
    return Figure((width, height), layout="constrained")


def _figures(result: Result) -> Iterator[tuple[str, Figure]]:
    dim = result.space.dim
    rows = -(-min(dim, style.MOST_INPUTS) // 3)
    figure = _figure(11, 0.8 + 2.6 * rows) if dim > 2 else _figure(9, 4.2 if dim == 1 else 6.5)
    plot_surrogate(result, slice_axes(figure, dim) if dim > 2 else figure.subplots())
    yield "The model, with the optima", figure
    plots: list[Any] = (
        [plot_parallel, plot_sensitivity, course.plot_progress] if result.optima else []
    )
    plots.append(course.plot_leave_one_out)
    if course.has_agents(result):
        plots += [course.plot_agents, course.plot_cells][: min(dim, 2)]
    for plot in plots:
        figure = _figure()
        yield plot(result, figure.subplots()).get_title(), figure


def _encoded(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
