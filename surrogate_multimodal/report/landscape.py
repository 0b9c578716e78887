"""The function as a model sees it: a curve, contours, or slices through each optimum."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from scipy.spatial.distance import cdist

from ..batched.devices import resolve_device, to_array
from ..common.limits import MAX_SURROGATE_INPUTS
from ..common.types import Array
from ..kriging.contest import contest_for
from ..kriging.surrogate import Surrogate
from ..kriging.tracker import ByPress, Tracker
from ..methods.surrogates.spread import HOPELESS, success_chance
from ..record.evaluations import Evaluations
from ..results.result import Result
from . import style

MOST_ROWS = 1_200
_VIEWS: WeakKeyDictionary[Result, "View | None"] = WeakKeyDictionary()


@dataclass(frozen=True)
class View:
    """Atlas's global model of a history, whichever method made it. It copes with huge values."""

    data: Evaluations
    surrogate: Surrogate
    sign: float

    def values(self, unit: Array) -> Array:
        return self.sign * self.surrogate.warp.inverse(self.surrogate.mean(unit))

    def regions(self, unit: Array) -> list[tuple[Array, str, str]]:
        """Where the points are ruled out: a mask, its hatching and its name."""
        failing = to_array(success_chance(self.data, torch.from_numpy(unit))) < HOPELESS
        masks = [
            (self.surrogate.violation(unit) > 0, "///", "infeasible"),
            (failing, "xx", "fails"),
        ]
        return [mask for mask in masks if mask[0].any()]


def sampled_rows(result: Result) -> Array:
    count = len(result.history)
    return np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(int)


def view_of(result: Result) -> View | None:
    if result not in _VIEWS:
        history, space, options = result.history, result.space, result.model_options
        data, sign = (
            Evaluations(space.dim, history.constraints.shape[1]),
            -1.0 if result.maximize else 1.0,
        )
        for row in sampled_rows(result) if space.dim <= MAX_SURROGATE_INPUTS else ():
            data.add(
                space.to_unit(history.x[row]), sign * history.fun[row], history.constraints[row]
            )
        device = resolve_device(options.get("device", "auto"))
        kernel = options.get("kernel")
        usual = ByPress.of(kernel, "auto", space.dim, options["noise"], device)
        tracker = Tracker(contest_for(kernel, usual, space.dim), usual, device)
        with torch.no_grad():
            surrogate = tracker.updated(data).surrogate
        _VIEWS[result] = None if surrogate is None else View(data, surrogate, sign)
    return _VIEWS[result]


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
        _slices(result, view, list(np.ravel(ax)))
    else:
        (_curve if dim == 1 else _contours)(result, view, ax := style.axes_or_new(ax))
        style.legend_below(ax, 4)
    return ax


def slice_axes(figure: Any, dim: int) -> list[Axes]:
    count = min(dim, style.MOST_INPUTS)
    columns = 2 if count == 4 else 3
    return [figure.add_subplot(-(-count // columns), columns, i + 1) for i in range(count)]


def _points(result: Result, ax: Axes, points: Array) -> None:
    history = result.history
    failed = np.isnan(history.fun)
    ax.scatter(
        points[~failed, 0],
        points[~failed, 1],
        s=9,
        color="black",
        edgecolors="white",
        linewidths=0.4,
        label="evaluated",
        zorder=3,
    )
    if failed.any():
        ax.scatter(
            points[failed, 0],
            points[failed, 1],
            s=20,
            color=style.RED,
            marker="x",
            label="failed",
            zorder=3,
        )


def _shade(view: View, ax: Axes, x: Array, unit: Array) -> None:
    for mask, hatch, name in view.regions(unit):
        look: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": "0.7",
            "hatch": hatch,
            "linewidth": 0,
            "label": name,
        }
        ax.fill_between(x, 0, 1, where=mask.tolist(), transform=ax.get_xaxis_transform(), **look)


def _curve(result: Result, view: View, ax: Axes) -> None:
    unit = np.linspace(0, 1, 800)[:, None]
    x, column = style.free_inputs(result, unit)[:, 0], result.space.free[0]
    mean, spread = view.surrogate.predict(unit)
    band = [view.sign * view.surrogate.warp.inverse(mean + side * spread) for side in (-2, 2)]
    ax.plot(x, view.values(unit), color=style.BLUE, label="model ± 2σ")
    ax.fill_between(x, band[0], band[1], color=style.BLUE, alpha=0.15, linewidth=0)
    for ridge in x[1:-1][(mean[1:-1] > mean[:-2]) & (mean[1:-1] > mean[2:])][:40]:
        ax.axvline(ridge, color="0.6", linestyle=":", linewidth=1)
    _shade(view, ax, x, unit)
    values = result.history.fun
    _points(
        result,
        ax,
        np.column_stack(
            [result.history.x[:, column], np.where(np.isnan(values), np.nanmax(values), values)]
        ),
    )
    style.number(ax, np.column_stack([result.xl[:, column], result.funl]))
    style.span_input(result, ax, "x", 0)
    ax.set(ylabel="value", title="The model; dotted lines part its basins")


def _contours(result: Result, view: View, ax: Axes) -> None:
    side, free = 110, result.space.free
    unit = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=2).reshape(-1, 2)
    x, y = style.free_inputs(result, unit).T.reshape(2, side, side)
    values = view.values(unit).reshape(side, side)
    # Levels at quantiles show the basins however large the highest values are.
    shares = np.linspace(0, 1, 13) ** 1.5
    levels = np.unique(np.quantile(values, 1 - shares if result.maximize else shares))
    if len(levels) > 2:
        colours: dict[str, Any] = {
            "cmap": "cividis" if result.maximize else "cividis_r",
            "norm": BoundaryNorm(levels, 256),
        }
        filled = ax.contourf(x, y, values, levels, **colours)
        ax.figure.colorbar(filled, ax=ax, format="%.3g", label="value")
    if 1 < len(result.optima) <= 30 and view.surrogate.limits is None:
        ends = view.surrogate.descend(unit, 1e-2)
        basin = cdist(ends, result.space.to_unit(result.xl)).argmin(axis=1).reshape(side, side)
        for index in np.unique(basin)[1:]:
            ax.contour(x, y, basin == index, [0.5], colors="white", linewidths=1)
        ax.plot([], [], color="0.75", label="basin edge")
    for mask, hatch, name in view.regions(unit):
        area = ax.contourf(
            x, y, mask.reshape(side, side), [0.5, 1.5], colors=[(1, 1, 1, 0.55)], hatches=[hatch]
        )
        area.set(edgecolor="0.45", linewidth=0)
        ax.fill_between([], [], facecolor="white", edgecolor="0.45", hatch=hatch, label=name)
    _points(result, ax, result.history.x[:, free])
    for index, name in enumerate("xy"):
        style.span_input(result, ax, name, index)
    style.number(ax, result.xl[:, free])
    ax.set_title("The model, the points and the optima", pad=10)


def _slices(result: Result, view: View, axes: list[Axes]) -> None:
    space, entries = result.space, (result.optima or result.candidates)[: style.MOST_OPTIMA]
    places = [entry.x for entry in entries] or [
        result.history.x[np.isfinite(result.history.fun)][0]
    ]
    kind = "optimum" if result.optima else "candidate" if entries else "point"
    values = view.sign * view.data.y[view.data.succeeded]
    # Huge values would flatten the basins, so the worst tenth is left off the scale.
    shown = [
        *np.quantile(values, [0.1, 1] if result.maximize else [0, 0.9]),
        *(e.fun for e in entries),
    ]
    margin = 0.08 * np.ptp(shown) or 1.0
    for index, ax in enumerate(axes[: space.dim]):
        for rank, place in enumerate(places):
            unit = np.tile(space.to_unit(place), (120, 1))
            unit[:, index] = np.linspace(0, 1, 120)
            x, curve = style.free_inputs(result, unit)[:, index], view.values(unit)
            ruled_out = np.any(
                [np.zeros(120, bool), *(mask for mask, _, _ in view.regions(unit))], axis=0
            )
            look = style.line_style(rank)
            ax.plot(x, curve, **look, alpha=0.2)
            ax.plot(x, np.where(ruled_out, np.nan, curve), **look, label=f"{kind} {rank + 1}")
            if entries:
                ax.plot(
                    place[space.free[index]],
                    entries[rank].fun,
                    "o",
                    color=look["color"],
                    clip_on=False,
                )
        style.span_input(result, ax, "x", index)
        ax.set_ylim(min(shown) - margin, max(shown) + margin)
    axes[0].set_ylabel("value")
    handles, names = axes[0].get_legend_handles_labels()
    title = "Slices of the model along each input; faint where infeasible or failing"
    where: Any = "outside upper center" if axes[0].figure.get_layout_engine() else "upper center"
    axes[0].figure.legend(handles, names, loc=where, ncols=4, frameon=False, title=title)
