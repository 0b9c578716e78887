"""The value and each limited output along one input, from the local model of each design."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from ..common.types import Array
from ..results.cells import output_title, value_title
from ..results.limits import limits_of
from ..results.nearby import SURE, fit_nearby
from ..results.result import Result
from ..results.slices import FEASIBLE, INFEASIBLE, UNSURE, Slice, reach_of, slice_at, steps_along
from . import style
from .anchors import Anchor, anchors
from .inputs import grid_of, in_user_units, span_input
from .view import view_of

POINTS = 80
MOST_PANELS = 72  # in all the slices of a page together, as each takes a tenth of a second
MOST_LIMITS = 8
WIDE = 200.0  # values that span more than this ratio get a log scale
LINES: dict[int, tuple[str, dict[str, Any]]] = {
    FEASIBLE: ("feasible", {"linestyle": "-", "linewidth": 2.2}),
    UNSURE: ("not sure", {"linestyle": ":", "linewidth": 1.6}),
    INFEASIBLE: ("infeasible", {"linestyle": "-", "linewidth": 0.7}),
}


class Panel(NamedTuple):
    """It shows `level + sign *` the quantity of this column. A limit is broken past `level`."""

    title: str
    column: int
    level: float = 0.0
    sign: float = 1.0


class Traced(NamedTuple):
    """A design's slice along each continuous input, by its column."""

    anchor: Anchor
    look: dict[str, Any]
    slices: dict[int, Slice]


def traced(result: Result, columns: Sequence[int]) -> list[Traced]:
    found = []
    for place, anchor in enumerate(anchors(result, style.MOST_OPTIMA)):
        look = style.line_style(place) if anchor.rank is None else style.optimum_line(anchor.rank)
        slices, model = {}, fit_nearby(result, anchor.design)
        if model and anchor.design.edge != "step":
            reach, along = reach_of(result, model), np.eye(result.space.dim)
            for column in (column for column in columns if model.moving[column]):
                steps = steps_along(reach, column, POINTS)[:, None] * along[column]
                slices[column] = slice_at(result, model, steps)
        found.append(Traced(anchor, look, slices))
    return found


def panels_of(result: Result, designs: Sequence[Traced]) -> list[Panel]:
    """The value, and the limits. If those are too many, the ones that the slices break most."""
    limits = [limit for limit in limits_of(result) if not limit.known]
    drawn = [own.means[:, 1:] for design in designs for own in design.slices.values()]
    most = min(MOST_LIMITS, max(MOST_PANELS // result.space.dim - 1, 2))
    broken = (np.vstack(drawn) > 0).sum(axis=0) if drawn else np.zeros(0)
    kept = np.sort((-broken).argsort(kind="stable")[:most]).tolist()
    return [Panel(value_title(result), 0), *(_panel(result, limits[i].title, i + 1) for i in kept)]


def _panel(result: Result, title: str, column: int) -> Panel:
    """A limit that compares with a number shows its other side; any other shows its margin."""
    sides = [side.strip() for side in re.split("(<=|>=)", title)]
    if len(sides) == 3:
        sign = 1.0 if sides[1] == "<=" else -1.0
        for shown, number, way in ((sides[0], sides[2], sign), (sides[2], sides[0], -sign)):
            with suppress(ValueError):
                return Panel(output_title(result, shown.strip("`")), column, float(number), way)
    return Panel(f"margin to {title}", column, 0.0, -1.0)


def draw_slices(
    result: Result,
    designs: Sequence[Traced],
    panels: Sequence[Panel],
    axes: Sequence[Axes],
    column: int,
) -> None:
    """One panel on each of the axes, which stand one above the other."""
    index = result.space.free[column]
    for panel, ax in zip(panels, axes, strict=True):
        for anchor, look, slices in reversed(designs):
            if column in slices:
                _draw_slice(result, ax, panel, slices[column], look, index)
            elif result.space.cube.discrete[column] and not panel.column:
                _draw_levels(result, ax, anchor, look, column)
            own = np.append(anchor.design.fun, anchor.design.constraints)[panel.column]
            if np.isfinite(own):
                place = anchor.design.x[index], panel.level + panel.sign * own
                ax.update_datalim([place])
                style.disc(ax, place, anchor.mark, look)
        shown = ax.dataLim.intervalx.copy()
        if panel.column:
            ax.axhline(panel.level, color="black", linewidth=1, linestyle="--")
        _span_heights(ax, panel)
        span_input(result, ax, "x", column)
        if np.ptp(shown) > 0 and not result.space.cube.discrete[column]:
            _zoom(ax, shown)
        if ax is not axes[-1]:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)


def _draw_slice(
    result: Result, ax: Axes, panel: Panel, own: Slice, look: dict[str, Any], index: int
) -> None:
    x, spread = own.x[:, index], SURE * own.spreads[:, panel.column]
    y = np.where(own.holds, panel.level + panel.sign * own.means[:, panel.column], np.nan)
    # A periodic input may pass the end of its turn, and no line crosses the figure there.
    for part in np.split(np.arange(len(x)), np.flatnonzero(np.diff(x) < 0) + 1):
        low = np.maximum(y - spread, 0 if result.goal.residuals and not panel.column else -np.inf)
        band = {"color": look["color"], "gid": look.get("gid"), "alpha": 0.16, "linewidth": 0}
        ax.fill_between(x[part], low[part], (y + spread)[part], **band)
        left, right = own.verdicts[part[:-1]], own.verdicts[part[1:]]
        segments = np.where(left == right, left, UNSURE)
        for run in np.split(np.arange(len(segments)), np.flatnonzero(np.diff(segments)) + 1):
            if len(run):
                ends = part[run[0] : run[-1] + 2]
                ax.plot(x[ends], y[ends], **{**look, **LINES[int(segments[run[0]])][1]})


def _draw_levels(
    result: Result, ax: Axes, anchor: Anchor, look: dict[str, Any], column: int
) -> None:
    """No local model reaches another level, so this is the global one, with no verdict."""
    if view := view_of(result):
        places, centre = grid_of(result, column, POINTS), result.space.to_unit(anchor.design.x)
        unit = np.where(np.arange(len(centre)) == column, places[:, None], centre)
        dots = {**look, "linestyle": "none", "marker": "o", "markersize": 4, "fillstyle": "none"}
        ax.plot(in_user_units(result, column, places), view.values(unit), **dots)


def _span_heights(ax: Axes, panel: Panel) -> None:
    low, high = ax.dataLim.intervaly
    if 0 < WIDE * low < high:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(style.power_tick)
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        ax.locator_params(axis="y", nbins=4)
    ax.margins(y=0.12)
    ax.autoscale_view(scalex=False)
    ax.set_ylabel(style.label(panel.title, 18 if panel.column else 24))


def _zoom(ax: Axes, shown: Array) -> None:
    if np.ptp(shown) < 0.5 * np.ptp(ax.get_xlim()) and ax.get_xscale() == "linear":
        ax.set_xlim(*(shown + np.array([-0.04, 0.04]) * np.ptp(shown)))
        ax.set_xticks([x for x in style.few_ticks(shown) if shown[0] <= x <= shown[1]])


def legend_lines(result: Result) -> list[Line2D]:
    if not limits_of(result) and np.isfinite(result.history.fun).all():
        return []
    return [Line2D([], [], color="0.3", label=name, **look) for name, look in LINES.values()]
