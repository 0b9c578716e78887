"""Colours, labels and axes that all the figures share."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from ..common.text import printable
from ..common.types import Array
from ..results.cells import value_title
from ..results.result import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart. Dashes differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DASHES = ("-", "--", "-.", ":")
BLUE, RED = COLOURS[:2]
MOST_OPTIMA, MOST_INPUTS = 8, 12
MOST_NUMBERED = 30  # more numbers would hide each other
MOST_SHAPES = 1_500  # more points than this become one image, which keeps a page light
MOST_TIPS = 12_000
ON_COLOUR = {"s": 9, "color": "black", "edgecolors": "white", "linewidths": 0.4}
LESSER = {"color": "0.6", "linewidth": 0.8, "zorder": 1.9}  # under the coloured lines
FAILED = {"s": 20, "color": RED, "marker": "x"}
TIPS: WeakKeyDictionary[Axes, list[tuple[Array, Sequence[str | int]]]] = WeakKeyDictionary()


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def optimum_line(rank: int) -> dict[str, Any]:
    """For the optimum of this rank, from 0. By its `gid` the page shows which one is selected."""
    look = line_style(rank) if rank < MOST_OPTIMA else LESSER
    return {**look, "gid": f"optimum-{rank + 1}"}


def hover(ax: Axes, points: Array, tips: Sequence[str | int]) -> None:
    """Give points (m, 2) a tooltip on the page: a text, or the number of a row of the history."""
    step = 1 + len(points) // MOST_TIPS
    TIPS.setdefault(ax, []).append((points[::step], tips[::step]))


def power_tick(value: float, _: object) -> str:
    """A tick of a log scale: 0.01, 1000, 1e5."""
    digits, _, power = f"{value:.4g}".partition("e")
    return f"{digits}e{int(power)}" if power else digits


def page_figure(width: float = 4.8, height: float = 3.4) -> Figure:
    """So narrow that its text can be read on a phone. Pyplot does not keep it."""
    return Figure((width, height), layout="constrained")


def label(text: str, most: int = 24) -> str:
    """A user's name as plain text: Matplotlib would read $x$ as mathematics."""
    text = printable(text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def new_figure(width: float = 6.0, height: float = 4.2) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    return new_figure().subplots() if ax is None else ax


def say(ax: Axes, text: str) -> Axes:
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color="0.35")
    ax.set(xticks=[], yticks=[])
    return ax


def evaluations(ax: Axes, points: Array, chosen: Array, **look: Any) -> None:
    """Scatter the `chosen` (n,) of the points (n, 2), which stand for the rows of the history."""
    if chosen.any():
        ax.scatter(*points[chosen].T, rasterized=chosen.sum() > MOST_SHAPES, **look)
        hover(ax, points[chosen], np.flatnonzero(chosen).tolist())


def span_values(
    result: Result, ax: Axes, side: str, shown: Array, decades: float = np.inf
) -> Array:
    """Make the "x" or the "y" axis that of the value, and return its ends, which hold `shown`.

    Huge values would flatten the rest. So the scale is logarithmic if that takes no more than
    `decades`, and else the worst values are left off.
    """
    values = result.history.fun[np.isfinite(result.history.fun)]
    sign = -1.0 if result.maximize else 1.0
    best, middle, most, worst = np.quantile(sign * values, [0, 0.5, 0.9, 1])
    log = sign > 0 and min([best, *shown]) > 0 and 1.3 < np.log10(middle) - np.log10(best) < decades
    scaled = np.log10 if log else np.asarray
    best, most, worst = scaled([best, most, worst])
    top = worst if worst - best <= 3 * (most - best) or most == best else most
    held = [sign * best, sign * top, *scaled(shown)]
    margin = 0.08 * np.ptp(held) or 0.1 * abs(best) or 1.0
    ends = np.array([min(held) - margin, max(held) + margin])
    ends = 10 ** ends.clip(-300, 300) if log else ends
    ax.set(**{f"{side}scale": "log" if log else "linear"})
    ax.set(**{f"{side}lim": ends, f"{side}label": label(value_title(result))})
    if log:
        axis = getattr(ax, f"{side}axis")
        axis.set_major_formatter(power_tick)
        axis.set_minor_locator(NullLocator())
    return ends


def number(ax: Axes, points: Array) -> None:
    """The optima as numbered discs at points (k, 2); dots once numbers would hide each other."""
    rest = points[MOST_NUMBERED:]
    ax.scatter(rest[:, 0], rest[:, 1], s=18, color="white", edgecolors="black", zorder=5)
    for rank, place in reversed(list(enumerate(points[:MOST_NUMBERED]))):
        disc(ax, place, str(rank + 1), optimum_line(rank))


def disc(ax: Axes, place: Any, mark: str, line: dict[str, Any]) -> None:
    """A design's mark in a ring of its line's colour."""
    ring = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": line["color"], "lw": 1.5}
    look: dict[str, Any] = {"size": 8, "bbox": ring, "zorder": 6, "gid": line.get("gid")}
    ax.text(place[0], place[1], mark, ha="center", va="center", **look).set_in_layout(False)


def few_ticks(ends: Array) -> Sequence[float]:
    return MaxNLocator(4).tick_values(*ends)


def legend_beside(ax: Axes, title: str) -> None:
    ax.legend(title=title, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)


def legend_below(ax: Axes, columns: int = 3) -> None:
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "borderaxespad": 4,
        }
        ax.legend(**place, ncols=columns, frameon=False, fontsize=9, columnspacing=1.0)
