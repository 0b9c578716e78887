"""Figures for choosing among the optima."""

import numpy as np
from matplotlib.axes import Axes

from ..results.result import Result
from . import style
from .landscape import view_of

NUDGE = 0.02


def _name_inputs(ax: Axes, names: list[str]) -> None:
    crowded = len(names) * max(map(len, names)) > 45
    ax.set_xticks(
        range(len(names)), names, rotation=40 * crowded, ha="right" if crowded else "center"
    )


def plot_parallel(result: Result, ax: Axes | None = None) -> Axes:
    """The best optima side by side, each input on its own range."""
    ax, space = style.axes_or_new(ax), result.space
    ax.set_title("The optima side by side")
    if not result.optima:
        return style.say(ax, "No optimum is confirmed")
    count = min(space.dim, style.MOST_INPUTS)
    for rank, optimum in enumerate(result.optima[: style.MOST_OPTIMA]):
        name = f"{rank + 1}: {optimum.fun:.5g}"
        ax.plot(space.to_unit(optimum.x)[:count], marker="o", label=name, **style.line_style(rank))
    for index, column in enumerate(space.free[:count]):
        ax.plot([index, index], [0, 1], color="0.7", linewidth=1, zorder=0)
        for height, bound in ((-0.07, space.low), (1.07, space.high)):
            ax.text(index, height, f"{bound[column]:.3g}", ha="center", va="center", size=8)
    ax.set(xlim=(-0.4, count - 0.6), ylim=(-0.14, 1.14), yticks=[])
    _name_inputs(ax, style.free_names(result)[:count])
    ax.legend(title="value", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    return ax


def plot_sensitivity(result: Result, ax: Axes | None = None) -> Axes:
    """How much worse each optimum gets, on the model, when one input is off by 2% of its range."""
    ax, view, space = style.axes_or_new(ax), view_of(result), result.space
    ax.set_title(f"Loss when one input is off by {NUDGE:.0%} of its range")
    if not result.optima or view is None:
        return style.say(ax, "No optimum is confirmed" if view else "No model of this run")
    count, places = min(space.dim, style.MOST_INPUTS), space.to_unit(result.xl[: style.MOST_OPTIMA])
    steps = NUDGE * np.eye(space.dim)[:count]
    width = 0.8 / len(places)
    for rank, place in enumerate(places):
        values = view.sign * view.values(
            np.vstack([place, place + steps, place - steps]).clip(0, 1)
        )
        loss = (values[1:] - values[0]).reshape(2, count).max(axis=0).clip(0)
        lefts = np.arange(count) - 0.4 + (rank + 0.5) * width
        ax.bar(lefts, loss, 0.9 * width, color=style.COLOURS[rank], label=str(rank + 1))
    _name_inputs(ax, style.free_names(result)[:count])
    ax.set_ylabel("loss in value")
    ax.legend(
        title="optimum", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9
    )
    return ax
