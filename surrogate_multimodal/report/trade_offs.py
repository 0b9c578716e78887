"""The trade-off curves: their figures, and what the page needs to show a chosen design."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..common.text import printable
from ..common.types import Array
from ..results.cells import measure, number_cells, output_title, short, value_title
from ..results.front_text import curve_name, design_rows
from ..results.fronts import Front, outline
from ..results.limits import known_excess, limits_of
from ..results.result import Result
from . import style
from .figures import MOST_INPUTS, Picture, picture
from .inputs import span_input
from .words import counted, listed

MOST_LETTERED = 12  # curves; the letters of more would hide each other
MOST_QUANTITIES, MOST_MARGINS = 40, 30
MOST_NUMBERS = 200_000  # of each of those two kinds, which keeps the page light
ROOM = 0.12  # around the curves, as a share of their extent
FAMILY_MARKERS = "osD^v"


def _look(index: int, front: Front) -> dict[str, Any]:
    """Each family has a colour, and after eight of those another marker too."""
    colour = style.COLOURS[index % len(style.COLOURS)]
    marker = FAMILY_MARKERS[index // len(style.COLOURS) % len(FAMILY_MARKERS)]
    look = {"color": colour, "marker": marker, "markersize": 4.5, "clip_on": False}
    beaten = {"linestyle": "--", "linewidth": 1, "markerfacecolor": "white", "zorder": 2.5}
    return look | (beaten if front.dominated else {"linewidth": 1.6, "zorder": 3})


def _objective_title(result: Result, which: int) -> str:
    better = "higher" if result.goal.senses[which] else "lower"
    title = output_title(result, result.goal.objectives[which])
    return f"{style.label(title, 30)}; {better} is better"


def plot_fronts(result: Result, ax: Axes | None = None) -> Axes:
    """The curves in the plane of the two objectives, one colour for each family of designs."""
    ax = style.axes_or_new(ax)
    ax.set_title("The trade-off")
    if not result.pareto:
        two = len(result.goal.objectives) > 1
        return style.say(ax, "No design is feasible" if two else "This run has one objective")
    values, history = result.objective_values, result.history
    on_curves, unbeaten = np.zeros((2, len(history)), bool)
    on_curves[[row for front in result.fronts for row in front.rows]] = True
    unbeaten[[design.row or 0 for design in result.pareto]] = True
    shown = values[on_curves | unbeaten]
    extent = np.ptp(shown, axis=0)
    room = ROOM * np.where(extent > 0, extent, np.abs(shown[0]) + (shown[0] == 0))
    low, high = shown.min(axis=0) - room, shown.max(axis=0) + room
    inside = ((low <= values) & (values <= high)).all(axis=1) & ~on_curves
    for index, front in enumerate(result.fronts):
        name = curve_name(index) + ", beaten" * front.dominated
        line, label = outline(front), name * (index < MOST_LETTERED)
        evaluated = (line[:, None] == front.fun).all(axis=2).any(axis=1).tolist()
        ax.plot(*line.T, **_look(index, front), markevery=evaluated, label=label)
        style.hover(ax, front.fun, front.rows)
    for chosen, name, look in (
        (unbeaten, "other unbeaten" if result.fronts else "unbeaten", {"s": 14, "color": "0.15"}),
        (history.feasible & ~unbeaten, "feasible", {"s": 8, "color": "0.65"}),
        (~history.feasible, "infeasible", {"s": 10, "fc": "none", "ec": "0.75"}),
    ):
        style.evaluations(ax, values, chosen & inside, label=name, linewidths=0.6, **look)
    ax.set(xlim=(low[0], high[0]), xlabel=_objective_title(result, 0))
    ax.set(ylim=(low[1], high[1]), ylabel=_objective_title(result, 1))
    style.legend_below(ax, 5)
    return ax


def draw_input(result: Result, ax: Axes, column: int) -> None:
    """One input along each curve, against the first objective."""
    space, index = result.space, result.space.free[column]
    for number, front in enumerate(result.fronts):
        points = np.column_stack([front.fun[:, 0], front.x[:, index]])
        # No line crosses the figure where a periodic input passes the end of its turn.
        turns = (np.abs(np.diff(points[:, 1])) > space.width[column] / 2) & space.cube.periodic[
            column
        ]
        ax.plot(*np.insert(points, np.flatnonzero(turns) + 1, np.nan, 0).T, **_look(number, front))
        style.hover(ax, points, front.rows)
    span_input(result, ax, "y", column)
    ax.set_xlabel(style.label(value_title(result)))
    ax.locator_params(axis="x", nbins=4)


def input_figures(result: Result) -> Iterator[Picture]:
    for column in range(min(result.space.dim, MOST_INPUTS)) if result.fronts else ():
        name = f"{result.names[result.space.free[column]]} along each curve"
        yield picture(partial(draw_input, result, column=column), "small", name=name)


def curve_tables(result: Result) -> Iterator[tuple[str, list[list[str]]]]:
    """The points of each curve, and then the unbeaten runs, for a reader without scripts."""
    names, values = result.goal.objectives, result.objective_values
    for index, front in enumerate(result.fronts):
        yield f"Curve {curve_name(index)}", design_rows(result, names, values, front.rows)
    rows = [design.row or 0 for design in result.pareto]
    yield "The runs that no other beats in both", design_rows(result, names, values, rows)


def headline(result: Result) -> str:
    first, second = result.goal.objectives
    spent, count = counted(len(result.history), "evaluation"), len(result.fronts)
    if not count:
        runs = counted(len(result.pareto), "design")
        return f"After {spent}, no other run beats {runs} in both {first} and {second}."
    families = counted(count, "family of designs trades", "families of designs trade")
    return f"{families} {first} against {second}, after {spent}."


def findings(result: Result) -> Iterator[str]:
    names, values = result.goal.objectives, result.objective_values
    ends = [result.pareto[0].row or 0, result.pareto[-1].row or 0]
    cells = [
        [
            measure(cell, result.output_units.get(name, ""))
            for cell in number_cells(own[ends], own, 4)
        ]
        for name, own in zip(names, values.T, strict=True)
    ]
    first, last = (f"{names[0]} {a} with {names[1]} {b}" for a, b in zip(*cells, strict=True))
    yield (
        f"One design is best in both: {first}."
        if first == last
        else (f"The best designs run from {first} to {last}.")
    )
    if beaten := [curve_name(i) for i, front in enumerate(result.fronts) if front.dominated]:
        subject = f"Curve {beaten[0]} is" if len(beaten) == 1 else f"Curves {listed(beaten)} are"
        yield f"{subject} beaten everywhere, but may serve if the others fail for another reason."
    yield f"The rest of this summary is about {names[0]} alone."


def _quantities(result: Result) -> dict[str, tuple[Array, bool]]:
    """By title: the values (n,), and whether more is better. A vector gives its two extremes."""
    history, goal = result.history, result.goal
    found = {value_title(result): (history.fun, result.maximize)}
    if len(goal.objectives) > 1:
        second = result.objective_values[:, 1], goal.senses[1]
        found[output_title(result, goal.objectives[1])] = second
    texts = {limit.title.replace(" ", "").replace("`", "") for limit in limits_of(result)}
    for name in sorted(history.outputs, key=lambda name: name not in goal.names):
        each = [outcome.outputs.get(name, np.nan) for outcome in history.outcomes]
        if name == goal.target or any(isinstance(own, str) or not np.size(own) for own in each):
            continue
        wanted_high = any(f"{name}>=" in text or text.endswith(f"<={name}") for text in texts)
        if all(np.size(own) == 1 for own in each):
            values = np.array([np.ravel(own)[0] for own in each])
            found.setdefault(output_title(result, name), (values, wanted_high))
        else:
            for reduce in (np.min, np.max)[:: 1 if wanted_high else -1]:
                values = np.array(list(map(reduce, each)))
                found.setdefault(f"{reduce.__name__}({name})", (values, reduce is np.min))
    for index, label in enumerate(goal.labels[: goal.n_constraints]):
        found.setdefault(label, (history.constraints[:, index], False))
    return found


def chooser(result: Result, rows: list[int], first_input: int) -> dict[str, Any] | None:
    """For the rows of the table of evaluations. None if there are no two quantities to compare."""
    history = result.history
    rows = [row for row in rows if np.isfinite(history.fun[row])]
    affordable = MOST_NUMBERS // max(len(rows), 1)
    quantities = list(_quantities(result).items())[: min(MOST_QUANTITIES, affordable)]
    if len(quantities) < 2 or len(rows) < 2:
        return None
    margins = 0.0 - np.hstack([history.constraints[rows], known_excess(result, history.x[rows])])
    limits = [(i, limit) for i, limit in enumerate(limits_of(result)) if not limit.equality]
    curves = [[f"curve {curve_name(i)}", front.rows] for i, front in enumerate(result.fronts)]
    return {
        "rows": rows,
        "quantities": [
            {"title": printable(title), "values": _listed(values[rows]), "high": bool(high)}
            for title, (values, high) in quantities
        ],
        "margins": [
            {"title": printable(limit.title), "texts": [short(m, 3) for m in margins[:, i]]}
            for i, limit in limits[: min(MOST_MARGINS, affordable)]
        ],
        "inputs": [first_input, first_input + len(result.names)],
        "curves": curves,
        "unbeaten": [design.row for design in result.pareto],
    }


def _listed(values: Array) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]
