"""Figures of how a run went: its progress, its model's errors and its agents."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import cdist

from ..assessment import first_reached
from ..common.limits import MAX_SURROGATE_INPUTS
from ..kriging.model import Kriging
from ..results.limits import limits_of
from ..results.result import Result
from . import style
from .inputs import in_user_units, span_input
from .view import View, sampled_rows

FAR_OUT = 100.0  # times the small margins, which a linear scale would then hide


def plot_progress(result: Result, ax: Axes | None = None) -> Axes:
    """How many of the final optima had been reached, against evaluations."""
    ax = style.axes_or_new(ax)
    ax.set_title("Optima reached, to within 1%")
    if not result.optima:
        return style.say(ax, "No optimum is confirmed")
    reached = first_reached(result.history.x, result.xl, result.space.variables)
    counts = [*range(len(reached) + 1), len(reached)]
    times = [0, *np.sort(reached), len(result.history)]
    ax.step(times, counts, where="post", color="0.3", linewidth=1.5)
    style.number(ax, np.column_stack([reached, reached.argsort().argsort() + 1]))
    ax.set_ylim(0, 1.1 * len(reached))
    ax.set(xlabel="evaluations", ylabel="optima", xlim=(0, len(result.history)))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def draw_values(result: Result, ax: Axes) -> None:
    """Each evaluation in its turn, and the best feasible value so far."""
    history, sign = result.history, -1.0 if result.maximize else 1.0
    failed, turns = np.isnan(history.fun), np.arange(len(history))
    low, high = style.span_values(result, ax, "y", result.funl[: style.MOST_NUMBERED])
    best = np.fmin.accumulate(np.where(history.feasible, sign * history.fun, np.nan))
    heights = np.where(failed, low if result.maximize else high, history.fun.clip(low, high))
    beyond = ~failed & (heights != history.fun)
    for chosen, name, look in (
        (history.feasible & ~beyond, "evaluated", {"s": 9, "color": "0.45", "linewidths": 0}),
        (~history.feasible & ~failed & ~beyond, "infeasible", {"s": 12, "fc": "none", "ec": "0.6"}),
        (beyond, "off the scale", {"s": 12, "color": "0.6", "marker": "^v"[result.maximize]}),
        (failed, "failed", style.FAILED),
    ):
        points = np.column_stack([turns, heights])
        style.evaluations(ax, points, chosen, label=name, clip_on=False, **look)
    if history.feasible.any():
        ax.step(turns, sign * best, where="post", color="black", linewidth=1.5, label="best so far")
    places = [(o.row or 0, o.fun) for o in result.optima[: style.MOST_NUMBERED]]
    style.number(ax, np.reshape(places, (-1, 2)))
    ax.set_xlabel("evaluations")
    ax.set_title(
        "The values, and the best so far" if history.feasible.any() else "The values", pad=10
    )
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.legend_below(ax, 3)


def draw_margins(result: Result, ax: Axes, index: int) -> None:
    """Each evaluation's margin to one limit. Where none is feasible, this is what the run is at."""
    margins = -result.history.constraints[:, index]
    known = np.isfinite(margins)
    points = np.column_stack([np.arange(len(margins)), margins])
    style.evaluations(ax, points, known, s=12, color="0.45", linewidths=0)
    ax.axhline(0, color=style.RED, linewidth=1.5)
    sizes = np.abs(margins[known & (margins != 0)])
    if len(sizes) and sizes.max() > FAR_OUT * np.quantile(sizes, 0.25):
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.quantile(sizes, 0.25))))
        ax.yaxis.set_major_formatter(style.power_tick)
    ax.set(xlabel="evaluations", ylabel="margin")
    ax.set_title(f"The margin to {style.label(limits_of(result)[index].title, 30)}")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def draw_check(result: Result, view: View, ax: Axes) -> None:
    """Each value as the model behind the figures predicts it from the others."""
    rows, predicted = view.left_out()
    observed = view.sign * view.data.y[rows]
    ends = [style.span_values(result, ax, side, np.empty(0)) for side in "xy"][0]
    points = np.column_stack([observed, predicted.clip(*ends)])
    ax.plot(ends, ends, color="0.6", linewidth=1)
    ax.scatter(points[:, 0], points[:, 1], s=10, color=style.BLUE, linewidths=0, zorder=3)
    style.hover(ax, points, sampled_rows(result)[rows].tolist())
    ax.set(xlabel="evaluated", ylabel="predicted from the others")
    ax.set_title("How well the model predicts")
    if ax.get_xscale() == "linear":
        ax.locator_params(nbins=5)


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
    x, y = (in_user_units(result, i, unit[:, i]).reshape(side, side) for i in range(2))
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
        span_input(result, ax, name, index)
    style.legend_below(ax)
    return ax
