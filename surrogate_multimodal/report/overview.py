"""Whole figures: the overview of a result, and the curves of a comparison."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..assessment import performance_profile
from ..common.types import Array
from ..results.result import Result
from . import style
from .choice import plot_parallel, plot_sensitivity
from .course import plot_leave_one_out, plot_progress
from .landscape import plot_surrogate, slice_axes
from .trade_offs import plot_fronts

if TYPE_CHECKING:
    from ..assessment.comparison import Comparison


def plot_overview(result: Result) -> Figure:
    """The model above; below it the optima, their sensitivity, the progress and the errors."""
    dim, figure = result.space.dim, style.new_figure(11, 12)
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[2, 3]).flat
    plot_surrogate(result, slice_axes(top, dim) if dim > 2 else top.subplots())
    choice = plot_fronts if result.pareto else plot_parallel
    plots = (choice, plot_sensitivity, plot_progress, plot_leave_one_out)
    for plot, ax in zip(plots, bottom.subplots(2, 2).flat, strict=True):
        plot(result, ax)
    return figure


def plot_comparison(comparison: "Comparison", figure: Figure | None = None) -> Figure:
    """Success against evaluations, and a performance profile over every run and optimum."""
    figure = figure or style.new_figure(11, 3.8)
    plots = comparison_plots(comparison)
    if not plots:
        style.say(figure.subplots(), "No run confirmed an optimum")
        return figure
    axes = figure.subplots(1, len(plots), sharey=True, squeeze=False)[0]
    for plot, ax in zip(plots, axes, strict=True):
        plot(comparison, ax)
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _shares(comparison: "Comparison", ax: Axes, x: Array, curves: Iterable[Array]) -> Axes:
    for index, (name, curve) in enumerate(zip(comparison.results, curves, strict=True)):
        look = {**style.line_style(index), "linewidth": 2, "drawstyle": "steps-post"}
        # A legend leaves out a label that starts with an underscore.
        ax.plot(x, curve, **look, label=" " * name.startswith("_") + style.label(name))
    ax.set(xlabel="evaluations", ylabel="share", ylim=(-0.02, 1.02))
    return ax


def _optima_reached(comparison: "Comparison", ax: Axes) -> Axes:
    spent = np.linspace(0, comparison.budget, 300)
    curves = [(cost[..., None] <= spent).mean(axis=(0, 1)) for cost in comparison.costs.values()]
    ax.set_title("Optima reached")
    return _shares(comparison, ax, spent, curves)


def _runs_complete(comparison: "Comparison", ax: Axes) -> Axes:
    spent = np.linspace(0, comparison.budget, 300)
    curves = [(c.max(axis=1)[:, None] <= spent).mean(axis=0) for c in comparison.costs.values()]
    ax.set_title("Runs that reached all")
    return _shares(comparison, ax, spent, curves)


def _profile(comparison: "Comparison", ax: Axes) -> Axes:
    costs, ratios = np.array(list(comparison.costs.values())), np.geomspace(1, 16, 200)
    profiles = performance_profile(np.maximum(costs.reshape(len(costs), -1).T, 1), ratios)
    _shares(comparison, ax, ratios, profiles)
    ax.set(title="Performance profile", xlabel="cost of an optimum / the least cost", xscale="log")
    ax.set_xticks([1, 2, 4, 8, 16], ["1", "2", "4", "8", "16"])
    ax.minorticks_off()
    return ax


def _hypervolumes(comparison: "Comparison", ax: Axes) -> Axes:
    medians = [np.median(shares, axis=0) for shares in comparison.hypervolumes.values()]
    ax.set_title("Hypervolume, the median of the runs")
    return _shares(comparison, ax, np.arange(comparison.budget + 1), medians)


def comparison_plots(comparison: "Comparison") -> list[Callable[["Comparison", Axes], Axes]]:
    if comparison.hypervolumes:
        return [_hypervolumes]
    return [_optima_reached, _runs_complete, _profile] if len(comparison.optima) else []
