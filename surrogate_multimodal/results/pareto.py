"""Any two quantities of the stored runs, and the runs that no other beats in both."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..common.types import Array
from ..space.expressions import parse
from .cells import value_name

if TYPE_CHECKING:
    from .result import Result

# The reference point of a hypervolume lies this share of the front's extent beyond its ends.
BEYOND = 0.1


def signs_of(maximize: Sequence[bool]) -> Array:
    """What turns each objective into one that is minimised."""
    return np.where(maximize, -1.0, 1.0)


def non_dominated(costs: Array) -> Array:
    """Of costs (n, 2) to be minimised, the rows that no other beats, by their first cost.

    Of equal rows the first is kept, and a row that is not finite never is.
    """
    rows = np.flatnonzero(np.isfinite(costs).all(axis=1))
    rows = rows[np.lexsort(costs[rows].T[::-1])]
    least = np.minimum.accumulate(np.append(np.inf, costs[rows, 1]))
    return np.asarray(rows[costs[rows, 1] < least[:-1]])


def reference_point(costs: Array) -> Array:
    """(2,): a little beyond the ends of the front of these costs, of which one must be finite."""
    front = costs[non_dominated(costs)]
    extent = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), 1.0)
    return np.asarray(front.max(axis=0) + BEYOND * extent)


def hypervolume(costs: Array, reference: Array) -> float:
    """The area that these costs (n, 2) beat, up to the reference point."""
    front = np.minimum(costs[non_dominated(costs)], reference)
    return float(np.diff(front[:, 0], append=reference[0]) @ (reference[1] - front[:, 1]))


def late_gain(values: Array, feasible: Array, maximize: Sequence[bool]) -> float:
    """The share of the hypervolume of values (n, 2) that the last quarter of the rows added."""
    costs = np.where(feasible[:, None], values * signs_of(maximize), np.nan)
    if not len(non_dominated(costs)):
        return 0.0
    reference = reference_point(costs)
    return 1 - hypervolume(costs[: 3 * len(costs) // 4], reference) / hypervolume(costs, reference)


def values_of(result: "Result", text: str) -> Array:
    """(n,): an output, or an expression on outputs and inputs; NaN where a run lacks it."""
    history, goal = result.history, result.goal
    own = dict(zip(goal.labels[: goal.n_constraints], history.constraints.T, strict=False))
    own[value_name(result)] = history.fun
    if text in own and text not in history.outputs:
        return own[text]
    expression = None if text in history.outputs else parse(text)
    values, complaint = np.full(len(history), np.nan), None
    for row in np.flatnonzero(np.isfinite(history.fun)).tolist():
        outputs = history.outcomes[row].outputs
        named = {name: column[row] for name, column in own.items()} | dict(outputs)
        try:
            if expression is None:
                value = outputs.get(text, np.nan)
            else:
                value = expression(named | result.space.by_name(history.x[row]))
        except ValueError as error:
            complaint = error
            continue
        if isinstance(value, str):
            raise ValueError(f"The output {text!r} is text, such as {value!r:.40}, not a number.")
        if np.size(value) != 1:
            raise ValueError(
                f"{text!r} has {np.size(value)} numbers. Take one of them, as in 'max({text})'."
            )
        values[row] = np.ravel(value)[0]
    if complaint and np.isnan(values).all():
        raise complaint
    return values


def unbeaten_rows(result: "Result", values: Array, maximize: Sequence[bool]) -> list[int]:
    """The feasible rows that no other beats in both values (n, 2), by their first value.

    Different designs whose values are equal are all kept.
    """
    costs = np.where(result.history.feasible[:, None], values * signs_of(maximize), np.nan)
    best = {tuple(pair) for pair in costs[non_dominated(costs)].tolist()}
    rows = [row for row, pair in enumerate(costs.tolist()) if tuple(pair) in best]
    distinct = {result.history.x[row].tobytes(): row for row in reversed(rows)}
    return sorted(distinct.values(), key=lambda row: (values[row, 0], row))
