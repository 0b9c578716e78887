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
from .slices import draw_slices, legend_lines, panels_of, traced
from .view import View, view_of

CONTOUR_SIDE, BASIN_SIDE = 110, 60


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
        _slices(result, list(np.ravel(ax)))
    else:
        (_curve if dim == 1 else _contours)(result, view, ax := style.axes_or_new(ax))
        style.legend_below(ax, 4)
    return ax


def slice_axes(figure: Any, dim: int) -> list[Axes]:
    count = min(dim, style.MOST_INPUTS)
    columns = 2 if count == 4 else 3
    return [figure.add_subplot(-(-count // columns), columns, i + 1) for i in range(count)]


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


def _slices(result: Result, axes: list[Axes]) -> None:
    columns = range(min(result.space.dim, len(axes)))
    designs = traced(result, columns)
    for column in columns:
        draw_slices(result, designs, panels_of(result, designs)[:1], [axes[column]], column)
    title = "Each design's local model along each input, as far as it holds"
    where: Any = "outside upper center" if axes[0].figure.get_layout_engine() else "upper center"
    figure = axes[0].figure
    figure.legend(handles=legend_lines(result), loc=where, ncols=3, frameon=False, title=title)
