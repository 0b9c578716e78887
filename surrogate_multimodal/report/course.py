"""Figures of how a run went: its progress, its model's errors and its agents."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import cdist

from ..assessment import first_reached
from ..common.limits import MAX_SURROGATE_INPUTS
from ..kriging.model import Kriging
from ..results.result import Result
from . import style
from .landscape import sampled_rows


def plot_progress(result: Result, ax: Axes | None = None) -> Axes:
    """How many of the final optima had been reached, against evaluations."""
    ax = style.axes_or_new(ax)
    ax.set_title("Optima reached, to within 1%")
    if not result.optima:
        return style.say(ax, "No optimum is confirmed")
    times = np.sort(first_reached(result.history.x, result.xl, result.space.variables))
    counts = [*range(len(times) + 1), len(times)]
    ax.step([0, *times, len(result.history)], counts, where="post", color=style.BLUE, linewidth=2)
    ax.set(xlabel="evaluations", ylabel="optima", xlim=(0, len(result.history)))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def plot_leave_one_out(result: Result, ax: Axes | None = None) -> Axes:
    """Each value as kriging predicts it from the others, with the PRESS of each trend."""
    ax, history, rows = style.axes_or_new(ax), result.history, sampled_rows(result)
    ax.set_title("Kriging's leave-one-out predictions")
    rows = rows[np.isfinite(history.fun[rows])]
    if len(rows) < 3 or result.space.dim > MAX_SURROGATE_INPUTS:
        return style.say(ax, "No model of this run")
    observed = history.fun[rows]
    model = Kriging(**result.model_options).fit(history.x[rows], observed, result.space.variables)
    ax.plot(*[[observed.min(), observed.max()]] * 2, color="0.6", linewidth=1)
    ax.scatter(observed, model.leave_one_out(), s=12, color=style.BLUE, zorder=3)
    lines = [
        f"{t}: {rms:.3g}" + " (used)" * (t == model.trend) for t, rms in model.press_rms.items()
    ]
    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0}
    text = "\n".join(["PRESS, root mean square", *lines])
    ax.text(0.03, 0.97, text, va="top", size=9, transform=ax.transAxes, bbox=box)
    ax.set(xlabel="observed", ylabel="predicted")
    ax.locator_params(nbins=5)
    return ax


def has_agents(result: Result) -> bool:
    return bool(result.trace and len(result.trace[-1].centres))


def plot_agents(result: Result, ax: Axes | None = None) -> Axes:
    """The number of agents in each iteration."""
    ax = style.axes_or_new(ax)
    ax.set_title("Agents over time")
    if not has_agents(result):
        return style.say(ax, "This method has no agents")
    counts = [len(step.centres) for step in result.trace]
    ax.step(range(1, len(counts) + 1), counts, where="post", color=style.BLUE, linewidth=2)
    ax.set(xlabel="iteration", ylabel="agents", ylim=(0, max(counts) + 0.5))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return ax


def plot_cells(result: Result, ax: Axes | None = None, iteration: int = -1) -> Axes:
    """The Voronoi cells of the agents' centres, in the first two inputs."""
    ax, space = style.axes_or_new(ax), result.space
    ax.set_title("The agents' cells" + " (projected)" * (space.dim > 2), pad=10)
    if not has_agents(result) or space.dim < 2:
        return style.say(ax, "Cells need agents and two inputs")
    step, side = result.trace[iteration], 250
    unit = np.zeros((side * side, space.dim))
    unit[:, :2] = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=2).reshape(-1, 2)
    owner = (
        cdist(unit[:, :2], space.to_unit(step.centres)[:, :2]).argmin(axis=1).reshape(side, side)
    )
    x, y = style.free_inputs(result, unit)[:, :2].T.reshape(2, side, side)
    for index in np.unique(owner):
        colour = style.COLOURS[index % len(style.COLOURS)]
        ax.contourf(x, y, owner == index, [0.5, 1.5], colors=[colour], alpha=0.25)
        ax.contour(x, y, owner == index, [0.5], colors="0.3", linewidths=0.7)
    known = result.history.x[: step.rows, space.free[:2]].T
    ax.scatter(known[0], known[1], s=8, color="black", label="evaluated")
    centres = step.centres[:, space.free[:2]].T
    ax.scatter(
        centres[0],
        centres[1],
        s=130,
        marker="*",
        color="white",
        edgecolors="black",
        label="centre",
        clip_on=False,
        zorder=4,
    )
    for index, name in enumerate("xy"):
        style.span_input(result, ax, name, index)
    style.legend_below(ax)
    return ax
