"""Each fit over the measurements, and what it leaves of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..common.types import Array
from ..results.result import Result
from .style import (
    MOST_OPTIMA,
    MOST_SHAPES,
    axes_or_new,
    hover,
    label,
    legend_below,
    line_style,
    optimum_line,
    say,
)

MARKERS = "os^vD<>p"
# Among more points than this, error bars and large markers hide the fit.
CROWDED = 150
# An abscissa that spans this ratio, with its points bunched at the low end, gets a log scale.
DECADES = 100.0


@dataclass(frozen=True, eq=False)
class FitCurves:
    """What there is to draw, at m places for k fits. Without measurements, only the residuals.

    x, measured, sigma: (m,). series: for each experiment, its indices in the order of `x`.
    predicted: (k, m). misses: (k, m), predicted less measured, in units of `sigma` if given.
    """

    x: Array
    series: dict[str, Array]
    ranks: list[int]
    names: list[str]
    misses: Array
    predicted: Array | None = None
    measured: Array | None = None
    sigma: Array | None = None
    x_label: str = "residual number"
    y_label: str = "y"


def fit_curves(result: Result, most: int = MOST_OPTIMA) -> FitCurves | None:
    """Of the optima, or else of the candidates. Fits that give one curve share it."""
    target, measurements = str(result.goal.target), result.measurements
    ranks: dict[int, list[str]] = {}
    entries = result.optima or result.candidates
    for index, entry in enumerate(entries):
        if result.goal.residuals and target in entry.outputs:
            twin = entry.fit.same_curve if entry.fit else None
            ranks.setdefault(twin if twin in ranks else index, []).append(str(index + 1))
    shown = list(ranks)[:most]
    if not shown:
        return None
    kind = "fit" if result.optima else "candidate"
    names = [f"{kind}{'s' * (len(ranks[i]) > 1)} {', '.join(ranks[i])}" for i in shown]
    curves = np.array([np.ravel(entries[i].outputs[target]) for i in shown])
    numbers = np.arange(curves.shape[1])
    if measurements is None:
        return FitCurves(numbers, {"": numbers}, shown, names, curves)
    x = numbers if measurements.x is None else measurements.x
    order, owners = x.argsort(kind="stable"), np.array(measurements.series or [""] * len(x))
    sigma = measurements.sigma
    sigma = np.sqrt(sigma.diagonal()) if sigma is not None and sigma.ndim == 2 else sigma
    if sigma is not None:
        sigma = np.where(np.isnan(measurements.y), np.nan, sigma)
    return FitCurves(
        x,
        {name: order[owners[order] == name] for name in dict.fromkeys(owners.tolist())},
        shown,
        names,
        (curves - measurements.y) / (1.0 if sigma is None else sigma),
        curves,
        measurements.y,
        sigma,
        "measurement number" if measurements.x is None else measurements.x_label,
        measurements.y_label,
    )


def plot_fits(result: Result, ax: Axes | None = None) -> Axes:
    """The measurements, and each fit's predictions for them, joined by lines."""
    ax, curves = axes_or_new(ax), fit_curves(result)
    if curves is None or curves.predicted is None or curves.measured is None:
        return say(ax, "No fit yet" if curves is None else "No measurements were given")
    crowded = len(curves.x) > CROWDED
    for number, (series, rows) in enumerate(curves.series.items()):
        ax.errorbar(
            curves.x[rows],
            curves.measured[rows],
            None if curves.sigma is None or crowded else curves.sigma[rows],
            fmt=MARKERS[number % len(MARKERS)],
            color="0.55" if crowded else "0.2",
            markersize=1.5 if crowded else 4,
            elinewidth=0.8,
            label=label(series).lstrip("_") or "measured",
            zorder=1,
            rasterized=len(curves.x) > MOST_SHAPES,
        )
        for rank, name, curve in zip(curves.ranks, curves.names, curves.predicted, strict=True):
            shown = None if number else label(name)
            ax.plot(curves.x[rows], curve[rows], label=shown, **_look(result, rank))
        tips = [
            f"{series or 'measured'}\n{curves.x_label}: {x:.6g}\n{curves.y_label}: {y:.6g}"
            for x, y in zip(curves.x[rows], curves.measured[rows], strict=True)
        ]
        hover(ax, np.column_stack([curves.x, curves.measured])[rows], tips)
    return _labelled(ax, curves, label(curves.y_label), "The fits over the measurements")


def plot_residuals(result: Result, ax: Axes | None = None) -> Axes:
    """What each fit leaves. A pattern in it means that the model lacks something."""
    ax, curves = axes_or_new(ax), fit_curves(result)
    if curves is None:
        return say(ax, "No fit yet")
    ax.axhline(0, color="0.6", linewidth=0.8)
    for rank, name, misses in zip(curves.ranks, curves.names, curves.misses, strict=True):
        for number, rows in enumerate(curves.series.values()):
            ax.plot(
                curves.x[rows],
                misses[rows],
                marker=MARKERS[(number if len(curves.series) > 1 else rank) % len(MARKERS)],
                **dict[str, Any](_look(result, rank), linestyle="none"),
                markersize=1.5 if len(curves.x) > CROWDED else 4,
                label=None if number else label(name),
                rasterized=len(curves.x) > MOST_SHAPES,
            )
        places = np.column_stack([curves.x, misses])[:: 1 + len(misses) // MOST_SHAPES]
        hover(
            ax, places, [f"{name}\n{curves.x_label}: {x:.6g}\nresidual: {y:.3g}" for x, y in places]
        )
    side = "residual" if curves.measured is None else "predicted − measured"
    return _labelled(ax, curves, side if curves.sigma is None else f"({side}) / σ", "Residuals")


def _look(result: Result, rank: int) -> dict[str, Any]:
    """A curve that several fits share stands for each of them when it is selected."""
    if not result.optima:
        return line_style(rank)
    twins = [i for i, o in enumerate(result.optima) if o.fit and o.fit.same_curve == rank]
    return optimum_line(rank) | {
        "gid": "-".join(["optimum", *(str(i + 1) for i in [rank, *twins])])
    }


def _labelled(ax: Axes, curves: FitCurves, side: str, title: str) -> Axes:
    x = curves.x[np.isfinite(curves.x)]
    if len(x) and 0 < DECADES * x.min() <= x.max() and np.median(x) < 0.1 * x.max():
        ax.set_xscale("log")
    ax.set(xlabel=label(curves.x_label), ylabel=side, title=title)
    legend_below(ax)
    return ax
