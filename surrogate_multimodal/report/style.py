"""Colours, labels and axes that all the figures share."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common.text import printable
from ..common.types import Array
from ..results.result import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart. Dashes differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DASHES = ("-", "--", "-.", ":")
BLUE, RED = COLOURS[:2]
MOST_OPTIMA, MOST_INPUTS = 8, 12
TIPS: WeakKeyDictionary[Axes, list[tuple[Array, Sequence[str | int]]]] = WeakKeyDictionary()


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def optimum_line(rank: int) -> dict[str, Any]:
    """For the optimum of this rank, from 0. By its `gid` the page shows which one is selected."""
    look = line_style(rank) if rank < MOST_OPTIMA else {"color": "0.6", "linewidth": 0.8}
    return {**look, "gid": f"optimum-{rank + 1}"}


def hover(ax: Axes, points: Array, tips: Sequence[str | int]) -> None:
    """Give points (m, 2) a tooltip on the page: a text, or the number of a row of the history."""
    TIPS.setdefault(ax, []).append((points, tips))


def page_figure(width: float = 4.8, height: float = 3.4) -> Figure:
    """So narrow that its text can be read on a phone. Pyplot does not keep it."""
    return Figure((width, height), layout="constrained")


def label(text: str) -> str:
    """A user's name as plain text: Matplotlib would read $x$ as mathematics."""
    text = printable(text)
    return (text if len(text) <= 24 else text[:23] + "…").replace("$", r"\$")


def new_figure(width: float = 6.0, height: float = 4.2) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    return new_figure().subplots() if ax is None else ax


def say(ax: Axes, text: str) -> Axes:
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color="0.35")
    ax.set(xticks=[], yticks=[])
    return ax


def free_names(result: Result) -> list[str]:
    return [label(result.names[i]) for i in result.space.free]


def free_inputs(result: Result, unit: Array) -> Array:
    """Unit-cube points (m, dim) in the user's units, without the fixed variables."""
    return result.space.to_user(unit)[:, result.space.free]


def span_input(result: Result, ax: Axes, side: str, index: int) -> None:
    """Make the "x" or the "y" axis that of a free input."""
    variable = result.space.variables[result.space.free[index]]
    ax.set(**{f"{side}scale": "log" if variable.log else "linear"})
    ax.set(
        **{f"{side}lim": (variable.low, variable.high), f"{side}label": free_names(result)[index]}
    )


def number(ax: Axes, points: Array, first: int = 1) -> None:
    """Numbered discs at points (k, 2). Past 30 they would hide each other, so dots take over."""
    disc = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": "black"}
    ax.scatter(points[30:, 0], points[30:, 1], s=18, color="white", edgecolors="black", zorder=5)
    for rank, (x, y) in reversed(list(enumerate(points[:30], first))):
        ax.text(x, y, str(rank), ha="center", va="center", size=8, bbox=disc, zorder=6)


def legend_below(ax: Axes, columns: int = 3) -> None:
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
        ax.legend(**place, ncols=columns, frameon=False, fontsize=9)
