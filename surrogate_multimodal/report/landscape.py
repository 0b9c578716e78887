"""The function as a model sees it: a curve, contours, or slices through each optimum."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from scipy.ndimage import gaussian_filter

from ..common.types import Array
from ..results.cells import value_title
from ..results.result import Result
from . import style
from .inputs import cell_edges, grid_of, in_user_units, span_input
from .view import View, view_of

CONTOUR_SIDE, BASIN_SIDE, SLICE_POINTS = 110, 60, 100
SLICE_DECADES = 4.0  # below that, a log scale would show only the model's errors


def plot_surrogate(result: Result, ax: Any = None) -> Any:
    """The model, with the points and the numbered optima.

    For more than two inputs, `ax` is a sequence of axes, one for each input's slices.
    """
    dim, view = result.space.dim, view_of(result)
    if dim > 2 and ax is None:
        ax = slice_axes(style.new_figure(9, 2.6 * -(-min(dim, style.MOST_INPUTS) // 3)), dim)
    if view is None:
        style.say(
            np.ravel(ax)[0] if dim > 2 else (ax := style.axes_or_new(ax)), "No model of this run"
        )
    elif dim > 2:
        _slices(result, view, list(np.ravel(ax)))
    else:
        (_curve if dim == 1 else _contours)(result, view, ax := style.axes_or_new(ax))
        style.legend_below(ax, 4)
    return ax


def slice_axes(figure: Any, dim: int) -> list[Axes]:
    count = min(dim, style.MOST_INPUTS)
    columns = 2 if count == 4 else 3
    return [figure.add_subplot(-(-count // columns), columns, i + 1) for i in range(count)]


def anchors(result: Result, most: int) -> tuple[str, Array, Array]:
    """What the slices pass through: its name, the points (k, all variables) and their values."""
    if entries := (result.optima or result.candidates[: style.MOST_OPTIMA])[:most]:
        points, values = np.array([e.x for e in entries]), np.array([e.fun for e in entries])
        return "optimum" if result.optima else "candidate", points, values
    history, sign = result.history, -1.0 if result.maximize else 1.0
    violation = np.where(np.isnan(history.fun), np.inf, history.constraints.max(axis=1, initial=0))
    rows = np.lexsort((sign * history.fun, violation))[:1]
    return (
        "best point" if result.x is not None else "least infeasible point",
        history.x[rows],
        history.fun[rows],
    )


def _points(result: Result, ax: Axes, points: Array) -> None:
    failed, look = np.isnan(result.history.fun), {"zorder": 3, "clip_on": False}
    style.evaluations(ax, points, ~failed, label="evaluated", **style.ON_COLOUR, **look)
    style.evaluations(ax, points, failed, label="failed", **style.FAILED, **look)


def _shade(view: View, ax: Axes, x: Array, unit: Array) -> None:
    for excess, hatch, name in view.regions(unit):
        look: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.7", "linewidth": 0}
        look.update(hatch=hatch, label=name, transform=ax.get_xaxis_transform())
        ax.fill_between(x, 0, 1, where=(excess > 0).tolist(), **look)


def _curve(result: Result, view: View, ax: Axes) -> None:
    unit, index = grid_of(result, 0, 800)[:, None], result.space.free[0]
    x, (mean, spread) = in_user_units(result, 0, unit[:, 0]), view.surrogate.predict(unit)
    band = [view.sign * view.surrogate.warp.inverse(mean + side * spread) for side in (-2, 2)]
    if result.space.cube.discrete[0]:
        ax.vlines(x, band[0], band[1], color=style.BLUE, alpha=0.4)
        ax.plot(x, view.values(unit), "_", color=style.BLUE, label="model ± 2σ")
        ax.set_title("The model")
    else:
        ax.plot(x, view.values(unit), color=style.BLUE, label="model ± 2σ")
        ax.fill_between(x, band[0], band[1], color=style.BLUE, alpha=0.15, linewidth=0)
        for ridge in x[1:-1][(mean[1:-1] > mean[:-2]) & (mean[1:-1] > mean[2:])][:40]:
            ax.axvline(ridge, color="0.6", linestyle=":", linewidth=1)
        ax.set_title("The model; dotted lines part its basins")
    _shade(view, ax, x, unit)
    values = result.history.fun
    worst = np.nanmin(values) if result.maximize else np.nanmax(values)
    heights = np.where(np.isnan(values), worst, values)
    _points(result, ax, np.column_stack([result.history.x[:, index], heights]))
    style.number(ax, np.column_stack([result.xl[:, index], result.funl]))
    span_input(result, ax, "x", 0)
    ax.set_ylabel(style.label(value_title(result)))


def _plane(result: Result, side: int) -> tuple[Array, list[Array], list[Array]]:
    """A grid (rows, columns, 2) in the unit cube, and its two axes there and in user units."""
    places = [grid_of(result, column, side) for column in range(2)]
    axes = [in_user_units(result, column, places[column]) for column in range(2)]
    return np.stack(np.meshgrid(*places), axis=2), places, axes


def _contours(result: Result, view: View, ax: Axes) -> None:
    (grid, places, axes), cube = _plane(result, CONTOUR_SIDE), result.space.cube
    unit, shape = grid.reshape(-1, 2), grid.shape[:2]
    values = view.values(unit).reshape(shape)
    edges = [cell_edges(result, column, places[column]) for column in range(2)]

    def fill(field: Array, levels: Any, **look: Any) -> Any:
        """A level of a discrete input is a band, with nothing between it and the next."""
        along = list(axes)
        for column in cube.levels:
            along[column] = edges[column].repeat(2)[1:-1]
            field = field.repeat(2, axis=1 - column)
        return ax.contourf(*along, field, levels, **look)

    # Levels at quantiles show the basins however large the highest values are.
    shares = np.linspace(0, 1, 13) ** 1.5
    levels = np.unique(np.quantile(values, 1 - shares if result.maximize else shares))
    if len(levels) > 2 and not cube.equalities.any():
        colours = "cividis" if result.maximize else "cividis_r"
        filled = fill(values, levels, cmap=colours, norm=BoundaryNorm(levels, 256))
        digits = 3 + int(np.log10(np.abs(levels).max() / np.ptp(levels)).clip(0, 10))
        title = style.label(value_title(result))
        ax.figure.colorbar(filled, ax=ax, format=f"%.{digits}g", label=title)
    drains = cube.plain and not (result.goal.labels or view.squares)
    if drains and 1 < len(result.optima) <= style.MOST_NUMBERED:
        _basin_edges(result, view, ax)
    for excess, hatch, name in view.regions(unit):
        area = fill(excess.reshape(shape), [1e-12, 2], colors=[(1, 1, 1, 0.55)], hatches=[hatch])
        area.set(edgecolor="0.45", linewidth=0)
        ax.fill_between([], [], facecolor="white", edgecolor="0.45", hatch=hatch, label=name)
    _points(result, ax, result.history.x[:, result.space.free])
    for column, side in enumerate("xy"):
        span_input(result, ax, side, column)
    style.number(ax, result.xl[:, result.space.free])
    ax.set_title("The model, the points and the optima", pad=10)


def _basin_edges(result: Result, view: View, ax: Axes) -> None:
    grid, _, axes = _plane(result, BASIN_SIDE)
    ends = view.surrogate.descend(grid.reshape(-1, 2), 1e-2)
    basin = result.space.cube.distances(ends, result.space.to_unit(result.xl)).argmin(axis=1)
    for index in np.unique(basin)[1:]:
        inside = (basin == index).reshape(grid.shape[:2])
        ax.contour(*axes, gaussian_filter(inside * 1.0, 0.8), [0.5], colors="white", linewidths=1)
    ax.plot([], [], color="0.75", label="basin edge")


def draw_slices(result: Result, view: View, ax: Axes, column: int, most: int) -> None:
    """The model along one input, through each of the `most` best optima."""
    space, (kind, points, values) = result.space, anchors(result, most)
    index, discrete = space.free[column], space.cube.discrete[column]
    for rank, point in enumerate(points):
        centre = space.to_unit(point)
        count = SLICE_POINTS if rank < style.MOST_OPTIMA else SLICE_POINTS // 2
        places = np.union1d(grid_of(result, column, count), centre[[column]])
        unit = np.where(np.arange(space.dim) == column, places[:, None], centre)
        x, curve = in_user_units(result, column, places), view.values(unit)
        ruled_out = (view.excess(unit) > 0) | view.failing(unit)
        look = style.optimum_line(rank) if result.optima else style.line_style(rank)
        if discrete:
            look.update(marker="o", markersize=4, linewidth=0.6)
            look.update(linestyle=":" if space.cube.ordered[column] else "none")
        ax.plot(x, curve, **look, alpha=0.2)
        name = kind if kind.endswith("point") else f"{kind} {rank + 1}"
        ax.plot(x, np.where(ruled_out, np.nan, curve), **look, label=name)
    if result.optima:
        style.number(ax, np.column_stack([points[:, index], values]))
    else:
        ax.scatter(points[:, index], values, color=style.COLOURS[: len(points)], clip_on=False)
        for rank, place in enumerate(zip(points[:, index], values, strict=True)):
            name, colour = f"C{rank + 1}" * (kind == "candidate"), style.COLOURS[rank]
            ax.annotate(name, place, (4, 5), textcoords="offset points", size=8, color=colour)
    span_input(result, ax, "x", column)
    # An infeasible point may have any value, so the usual scale could cut off its whole curve.
    shown = values if result.x is not None or len(points) > 1 else np.append(values, curve)
    style.span_values(result, ax, "y", shown, SLICE_DECADES)


def _slices(result: Result, view: View, axes: list[Axes]) -> None:
    for column, ax in enumerate(axes[: result.space.dim]):
        draw_slices(result, view, ax, column, style.MOST_OPTIMA)
    handles, names = axes[0].get_legend_handles_labels()
    title = "Slices of the model along each input; faint where infeasible or failing"
    where: Any = "outside upper center" if axes[0].figure.get_layout_engine() else "upper center"
    axes[0].figure.legend(handles, names, loc=where, ncols=4, frameon=False, title=title)
