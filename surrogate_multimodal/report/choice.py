"""Figures for choosing among the optima."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..common.types import Array
from ..results.cells import input_cells, value_cells, value_title
from ..results.result import Result
from ..results.robustness import SPAN
from ..results.tolerances import Tolerances
from . import style
from .inputs import grid_of, in_user_units, title_of
from .view import estimates_of

MOST_LEVELS = 9  # that are named along a discrete input
MARKERS = "osD^vP<>"


def plot_parallel(result: Result, ax: Axes | None = None) -> Axes:
    """The best optima side by side, each input on its own range."""
    ax = style.axes_or_new(ax)
    ax.set_title("The optima side by side")
    if not result.optima:
        return style.say(ax, "No optimum is confirmed")
    draw_parallel(result, ax, range(min(result.space.dim, style.MOST_INPUTS)), style.MOST_OPTIMA)
    style.legend_beside(ax, style.label(value_title(result)))
    return ax


def draw_parallel(result: Result, ax: Axes, columns: Sequence[int], most: int) -> None:
    space, places = result.space, result.space.to_unit(result.xl[:most])[:, list(columns)]
    # Shifted a little, so that optima that agree do not hide each other.
    shifts = 0.03 * (np.arange(len(places)) % style.MOST_OPTIMA)
    across = np.arange(len(columns)) + (shifts - shifts.max() / 2)[:, None]
    for rank, value in enumerate(value_cells(result, result.funl[:most], 5)):
        look = {"marker": "o", "markersize": 5, **style.optimum_line(rank)}
        ax.plot(across[rank], places[rank], label=f"{rank + 1}: {value}", **look)
    # The numbers go on the input where they lie furthest apart.
    numbered = np.stack([across, places], axis=2)[: style.MOST_OPTIMA]
    gaps = np.diff(np.sort(numbered[..., 1], axis=0), axis=0)
    style.number(ax, numbered[:, np.sqrt(gaps).sum(axis=0).argmax()])
    for position, column in enumerate(columns):
        ax.plot([position] * 2, [0, 1], color="0.7", linewidth=1, zorder=0)
        discrete = space.cube.discrete[column]
        marks = grid_of(result, column, MOST_LEVELS if discrete else 2)
        names = input_cells(result, space.free[column], in_user_units(result, column, marks), 3)
        for mark, name in zip(marks, names, strict=True):
            if discrete:
                ax.plot(position, mark, "_", color="0.5", zorder=0)
            end = int(mark == 1) - int(mark == 0)
            where: dict[str, Any] = {"ha": "center" if end else "left", "va": "center", "size": 8}
            ax.text(position + 0.12 * (not end), mark + 0.07 * end, style.label(name, 12), **where)
    ax.set(xlim=(-0.4, len(columns) - 0.6), ylim=(-0.14, 1.14), yticks=[])
    titles = [title_of(result, column) for column in columns]
    crowded = len(titles) * max(map(len, titles)) > 45
    ax.set_xticks(
        range(len(titles)), titles, rotation=30 * crowded, ha=("center", "right")[crowded]
    )
    ax.spines[["left", "right", "top", "bottom"]].set_visible(False)


def draw_dial(result: Result, ax: Any, column: int) -> None:
    """A periodic input as a circle on polar axes. The best optimum is on the outer ring."""
    turns = result.space.to_unit(result.xl[: style.MOST_NUMBERED])[:, column]
    marks = np.arange(8) / 8
    zero = (-result.space.origin[column] / result.space.width[column]) % 1
    radii = np.linspace(1, max(0.2, 1 - 0.2 * (len(turns) - 1)), len(turns))
    ax.set(theta_offset=np.pi / 2 + 2 * np.pi * zero, theta_direction=-1, ylim=(0, 1.15), yticks=[])
    names = [f"{round(value, 12):.4g}" for value in in_user_units(result, column, marks)]
    ax.set_xticks(2 * np.pi * marks, names, size=8)
    ax.grid(color="0.88")
    style.number(ax, np.column_stack([2 * np.pi * turns, radii]))
    ax.set_title(title_of(result, column), size=10)


def plot_sensitivity(
    result: Result, ax: Axes | None = None, tolerances: Tolerances = None, most: int = 8
) -> Axes:
    """How much worse each optimum gets, on a model, when one input is off by its tolerance."""
    ax = style.axes_or_new(ax)
    ax.set_title("Loss when one input is off by its tolerance")
    found = {rank: e for rank, e in enumerate(estimates_of(result, tolerances)[:most]) if e}
    if not found:
        return style.say(ax, "No model can tell" if result.optima else "No optimum is confirmed")
    names = list(next(iter(found.values())).alone)
    losses = np.array([list(estimate.alone.values()) for estimate in found.values()])
    order = (-losses.max(axis=0)).argsort(kind="stable")[: style.MOST_INPUTS]
    shifts = np.linspace(-0.3, 0.3, len(found) + 2)[1:-1]
    for rank, loss, shift in zip(found, losses[:, order], shifts, strict=True):
        marker, name = (MARKERS[rank], str(rank + 1)) if rank < len(MARKERS) else (".", "")
        if rank >= len(MARKERS) and rank == max(found):
            name = "others"
        look = {**style.optimum_line(rank), "linestyle": "none", "marker": marker}
        ax.plot(loss, np.arange(len(order)) + shift, **look, label=name, clip_on=False)
    ax.set_yticks(range(len(order)), [style.label(names[i]) for i in order])
    ax.set_xlabel(f"loss in {style.label(value_title(result))} (model estimate)")
    ax.set(xlim=(0, None), ylim=(len(order) - 0.5, -0.5))
    ax.locator_params(axis="x", nbins=4)
    ax.grid(axis="y", color="0.9")
    style.legend_beside(ax, "optimum")
    return ax


def draw_spans(result: Result, ax: Axes, tolerances: Tolerances) -> None:
    """Each optimum's value, and the range that it has when all the inputs are off."""
    estimates = estimates_of(result, tolerances)
    for rank, (optimum, estimate) in enumerate(zip(result.optima, estimates, strict=False)):
        value = optimum.fun if optimum.predicted is None else optimum.predicted
        look = {**style.optimum_line(rank), "linestyle": "-"}
        if estimate and np.isfinite(estimate.changes).any():
            span = value + np.nanquantile(estimate.changes, SPAN)
            ax.plot(span, [rank + 1] * 2, **{**look, "linewidth": 5}, alpha=0.5)
        ax.plot(value, rank + 1, "o", **look)
    ax.set_yticks(range(1, len(estimates) + 1, 1 + len(estimates) // 16))
    ax.set(ylim=(len(estimates) + 0.6, 0.4), ylabel="optimum", title="Value within the tolerances")
    ax.set_xlabel(f"{style.label(value_title(result))}; bars are model estimates")
    ax.locator_params(axis="x", nbins=5)


def draw_correlations(ax: Axes, title: str, names: list[str], correlations: Array) -> None:
    """The lower triangle of a matrix (k, k), with its numbers if they fit."""
    lower = np.where(np.tri(len(names), k=-1, dtype=bool), correlations, np.nan)[1:, :-1]
    ax.pcolormesh(lower, cmap="RdBu_r", vmin=-1.3, vmax=1.3, edgecolors="white")
    for row, column in np.argwhere(np.isfinite(lower)) if len(names) <= 9 else ():
        value = lower[row, column]
        text = f"{value:.3f}" if len(names) <= 5 else f"{value:.2f}"
        look: dict[str, Any] = {"color": "white" if abs(value) > 0.75 else "black", "size": 8}
        ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", **look)
    labels, middles = [style.label(name, 14) for name in names], np.arange(len(lower)) + 0.5
    crowded = len(labels) * max(map(len, labels)) > 30
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    ax.set_xticks(middles, labels[:-1], **slant)
    ax.set_yticks(middles, labels[1:])
    ax.invert_yaxis()
    ax.set_title(title)
    ax.spines[["left", "right", "top", "bottom"]].set_visible(False)
