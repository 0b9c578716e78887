"""Which figures each section of the page has. Each is small, so that they flow on any screen."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from ..results.result import Result
from ..results.tolerances import Tolerances
from . import choice, course, fits, landscape, slices, style
from .svg import inline_svg
from .view import estimates_of, view_of

MOST_INPUTS = 24
INPUTS_A_FIGURE = 8
ON_A_SMALL_DIAL = 4  # optima, without hiding each other
MOST_UNMET = 3


class Picture(NamedTuple):
    """size: the class that lays it out, a key of SIZES. optimum: the one that it is about."""

    svg: Markup
    size: str
    caption: str
    optimum: int | None = None


SIZES = {
    "dial": (2.3, 2.4),
    "full-dial": (3.5, 3.6),
    "small": (3.4, 2.4),
    "usual": (4.8, 3.6),
    "large": (5.6, 5.0),
}


def picture(
    draw: Callable[[Axes], object], size: str = "usual", caption: str = "", name: str = ""
) -> Picture:
    figure = style.page_figure(*SIZES[size])
    ax = figure.add_subplot(polar=size.endswith("dial"))
    draw(ax)
    return Picture(inline_svg(figure, name or ax.get_title().replace(r"\$", "$")), size, caption)


def of_optima(result: Result) -> Iterator[Picture]:
    """One optimum, or one input, is seen well enough in the table."""
    if len(result.optima) < 2:
        return
    periodic = result.space.cube.periodic[:MOST_INPUTS]
    size = "dial" if len(result.optima) <= ON_A_SMALL_DIAL else "full-dial"
    for column in np.flatnonzero(periodic).tolist():
        draw = partial(choice.draw_dial, result, column=column)
        yield picture(draw, size, "Better ones lie further out.")
    straight = np.flatnonzero(~periodic)
    if len(straight) > 1 or (len(straight) and periodic.any()):
        for part in np.array_split(straight, -(-len(straight) // INPUTS_A_FIGURE)):
            draw = partial(
                choice.draw_parallel, result, columns=part.tolist(), most=style.MOST_NUMBERED
            )
            caption = "Each line is an optimum, and each input runs from bound to bound."
            yield picture(draw, caption=caption, name="The optima side by side")


def of_fits(result: Result) -> Iterator[Picture]:
    if fits.fit_curves(result) is None:
        return
    if result.measurements:
        caption = "Lines join each fit's predictions at the measured places."
        yield picture(partial(fits.plot_fits, result), caption=caption)
    caption = "A pattern here means that the model lacks something." * bool(result.measurements)
    yield picture(partial(fits.plot_residuals, result), caption=caption)
    for rank, optimum in enumerate(result.optima[: style.MOST_OPTIMA], 1):
        known = np.flatnonzero(optimum.fit.errors > 0)[:MOST_INPUTS] if optimum.fit else ()
        if optimum.fit and len(known) > 1:
            draw = partial(
                choice.draw_correlations,
                title=f"Correlations in fit {rank}",
                names=[result.names[i] for i in known],
                correlations=optimum.fit.correlations[np.ix_(known, known)],
            )
            yield picture(draw, "small" if len(known) <= 5 else "usual")._replace(optimum=rank)


def of_robustness(result: Result, tolerances: Tolerances) -> Iterator[Picture]:
    found = [estimate for estimate in estimates_of(result, tolerances) if estimate]
    if len(found) > 1:
        caption = "The dot is the optimum; the bar holds 90% of what would be built."
        yield picture(partial(choice.draw_spans, result, tolerances=tolerances), caption=caption)
    if found and len(found[0].alone) > 1:
        options: dict[str, Any] = {"tolerances": tolerances, "most": style.MOST_NUMBERED}
        caption = "The input at the top is the one to hold most closely."
        yield picture(partial(choice.plot_sensitivity, result, **options), caption=caption)


def of_landscape(result: Result) -> Iterator[Picture]:
    """The whole function, if one figure can hold it."""
    if result.space.dim <= 2 and view_of(result) is not None:
        size = ("usual", "large")[result.space.dim - 1]
        caption = "A model of the whole box. Far from the evaluations it is a guess."
        if result.space.dim == 2:
            caption += " Colours are spaced more closely near the best values."
        yield picture(partial(landscape.plot_surrogate, result), size, caption)


def of_slices(result: Result) -> Iterator[Picture]:
    """Under an equality no input can change alone, so there are none."""
    space, columns = result.space, range(min(result.space.dim, MOST_INPUTS))
    whole_is_enough = space.dim <= 2 and not result.goal.labels
    if whole_is_enough or space.cube.equalities.any():
        return
    designs = slices.traced(result, columns)
    panels = slices.panels_of(result, designs)
    for column in columns if designs else ():
        discrete = space.cube.discrete[column]
        if (discrete and space.dim > 2) or any(column in design.slices for design in designs):
            own = panels[:1] if discrete else panels
            figure = style.page_figure(SIZES["small"][0], 0.9 + 1.4 * len(own))
            axes = list(figure.subplots(len(own), squeeze=False)[:, 0])
            slices.draw_slices(result, designs, own, axes, column)
            figure.align_ylabels(axes)
            name = f"The model along {result.names[space.free[column]]}"
            caption = "The rings are guesses of a model of the whole box." * bool(discrete)
            yield Picture(inline_svg(figure, name), "small", caption)


def of_course(result: Result) -> Iterator[Picture]:
    if np.isfinite(result.history.fun).any():
        yield picture(partial(course.draw_values, result))
    if np.isfinite(result.history.fun).any() and not result.history.feasible.any():
        broken = (result.history.constraints > 0).sum(axis=0)
        for index in (-broken).argsort(kind="stable")[: min(MOST_UNMET, np.count_nonzero(broken))]:
            caption = "The limit is met at zero and above."
            yield picture(partial(course.draw_margins, result, index=index), caption=caption)
    if result.optima:
        caption = "When the run first came near each. A late rise suggests that there are more."
        yield picture(partial(course.plot_progress, result), caption=caption)
    view = view_of(result)
    if view is not None and len(view.surrogate.rows) > 3:
        caption = "The nearer the line, the more the model's figures can be trusted."
        yield picture(partial(course.draw_check, result, view), caption=caption)
    if result.trace:
        yield picture(partial(course.plot_leave_one_out, result))
    if course.has_agents(result):
        for plot in (course.plot_agents, course.plot_cells)[: result.space.dim]:
            yield picture(partial(plot, result))
