"""An input as the axis of a figure: a range, whole numbers, stock sizes or categories."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, NullLocator

from ..common.types import Array
from ..results.cells import input_cells
from ..results.result import Result
from ..space.kinds import Choice, Integer, Variable
from .style import label, power_tick

MOST_TICKS = 12


def title_of(result: Result, column: int) -> str:
    """`column` counts the free inputs, here and below."""
    index = result.space.free[column]
    unit = result.space.variables[index].unit
    return label(result.names[index]) + (f" ({label(unit)})" if unit else "")


def grid_of(result: Result, column: int, count: int) -> Array:
    """Up to `count` places along an input, in the unit cube. A discrete one keeps to its levels."""
    places, levels = np.linspace(0, 1, count), result.space.cube.levels.get(column)
    if levels is None:
        return places
    return levels.at(np.unique(np.rint(places * (levels.count - 1)).astype(int)))


def in_user_units(result: Result, column: int, places: Array) -> Array:
    """Unlike `Space.to_user`, this leaves the end of a turn at the end."""
    space, index = result.space, result.space.free[column]
    unit = np.zeros((len(places), space.dim))
    unit[:, column] = places
    return np.where(places >= 1, space.high[index], space.to_user(unit)[:, index])


def span_input(result: Result, ax: Axes, side: str, column: int) -> None:
    """Make the "x" or the "y" axis that of an input."""
    index = result.space.free[column]
    variable, axis = result.space.variables[index], getattr(ax, f"{side}axis")
    ax.set(**{f"{side}scale": "log" if variable.log else "linear"})
    ends, title = np.array([variable.low, variable.high], float), title_of(result, column)
    if not isinstance(variable, Variable):
        ends = cell_edges(result, column, grid_of(result, column, 200))[[0, -1]]
    if isinstance(variable, Integer):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    elif isinstance(variable, Choice):
        ticks = in_user_units(result, column, grid_of(result, column, MOST_TICKS))
        names = [label(name, 14) for name in input_cells(result, index, ticks)]
        slanted = side == "x" and len(names) * max(map(len, names)) > 30
        axis.set_ticks(ticks, names, **({"rotation": 40, "ha": "right"} if slanted else {}))
        axis.set_minor_locator(NullLocator())
    elif variable.periodic:
        axis.set_ticks(np.linspace(ends[0], ends[1], 5))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
        title += ", periodic"
    elif variable.log:
        axis.set_major_formatter(power_tick)
        if ends[1] < 30 * ends[0]:
            axis.set_major_locator(MaxNLocator(4))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    ax.set(**{f"{side}lim": ends, f"{side}label": title})


def cell_edges(result: Result, column: int, places: Array) -> Array:
    """(n + 1,), in the user's units: the borders of the cells around `places` (n,)."""
    log = result.space.log[column]
    centres = in_user_units(result, column, places)
    centres = np.log(centres) if log else centres
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.concatenate(
        [[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]]
    )
    return np.exp(edges) if log else edges
