"""Whole figures: the overview of a result, and the curves of a comparison."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ..assessment import performance_profile
from ..results.result import Result
from . import style
from .choice import plot_parallel, plot_sensitivity
from .course import plot_leave_one_out, plot_progress
from .landscape import plot_surrogate, slice_axes

if TYPE_CHECKING:
    from ..assessment.comparison import Comparison


def plot_overview(result: Result) -> Figure:
    """The model above; below it the optima, their sensitivity, the progress and the errors."""
    dim, figure = result.space.dim, style.new_figure(11, 12)
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[2, 3]).flat
    plot_surrogate(result, slice_axes(top, dim) if dim > 2 else top.subplots())
    plots = (plot_parallel, plot_sensitivity, plot_progress, plot_leave_one_out)
    for plot, ax in zip(plots, bottom.subplots(2, 2).flat, strict=True):
        plot(result, ax)
    return figure


def plot_comparison(comparison: "Comparison", figure: Figure | None = None) -> Figure:
    """Success against evaluations, and a performance profile over every run and optimum."""
    figure = figure or style.new_figure(11, 3.8)
    axes = figure.subplots(1, 3, sharey=True)
    if not len(comparison.optima):
        style.say(axes[1], "No run confirmed an optimum")
        return figure
    costs = np.array(list(comparison.costs.values()))
    spent, ratios = np.linspace(0, comparison.budget, 300), np.geomspace(1, 16, 200)
    profiles = performance_profile(np.maximum(costs.reshape(len(costs), -1).T, 1), ratios)
    for index, (name, cost) in enumerate(zip(comparison.results, costs, strict=True)):
        look = {**style.line_style(index), "linewidth": 2, "drawstyle": "steps-post"}
        axes[0].plot(
            spent, (cost[..., None] <= spent).mean(axis=(0, 1)), **look, label=style.label(name)
        )
        axes[1].plot(spent, (cost.max(axis=1)[:, None] <= spent).mean(axis=0), **look)
        axes[2].semilogx(ratios, profiles[index], **look)
    axes[0].set(title="Optima reached", xlabel="evaluations", ylabel="share", ylim=(-0.02, 1.02))
    axes[1].set(title="Runs that reached all", xlabel="evaluations")
    axes[2].set(title="Performance profile", xlabel="cost of an optimum / the least cost")
    axes[2].set_xticks([1, 2, 4, 8, 16], ["1", "2", "4", "8", "16"])
    axes[2].minorticks_off()
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return figure
