"""The objective and the limits as functions of stored outputs, over many designs at once.

Each stress is smooth where their maximum is not, so a model is made of the outputs and the rest
is computed. Outputs are (m, width) under their names. A quantity that cannot be computed so, such
as a limit on a vector whose length changes, stands for itself under its column's number.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..common.types import Array
from ..record.history import History
from ..space.expressions import Expression

if TYPE_CHECKING:
    from .result import Result

Outputs: TypeAlias = dict[str | int, Array]
Quantity: TypeAlias = Callable[[Mapping[Any, Any]], Array]


def quantities_of(
    result: "Result", history: History, rows: Sequence[int], constant: Array
) -> tuple[Outputs, list[Quantity]]:
    """The outputs at these rows, and the functions that give the value and then each constraint.

    A function takes the outputs together with the inputs by name. The constraints that are marked
    `constant` (k,) keep their value at the first row, as does a quantity that is not finite there.
    """
    goal, inputs = result.goal, result.space.by_name(history.x[rows])
    named = [history.outcomes[row].outputs for row in rows]
    known = np.column_stack([history.fun[rows], history.constraints[rows]])
    expressions: list[Expression | None] = [None] * (1 + goal.n_constraints)
    expressions += [limit.excess for limit in goal.limits]
    if goal.objective and not goal.jac:
        expressions[0] = goal.among(named[0]).expressions.get(goal.objective)
    outputs: Outputs = {}
    quantities: list[Quantity] = []
    for column, (expression, values) in enumerate(zip(expressions, known.T, strict=True)):
        own: Outputs | None = None
        quantity: Quantity
        if not np.isfinite(values[0]) or (column and constant[column - 1]):
            own, quantity = {}, partial(_constant, values[0])
        elif goal.residuals and not column:
            own, quantity = {0: np.array([goal.vector(each) for each in named])}, _sum_of_squares
        elif expression is not None:
            own, quantity = (
                _operands(expression, named, inputs, values),
                partial(_worst, expression),
            )
        if own is None:
            own, quantity = {column: values[:, None]}, partial(_itself, column)
        outputs |= own
        quantities.append(quantity)
    return outputs, quantities


def _operands(
    expression: Expression, named: list[Mapping[str, Any]], inputs: dict[str, Array], values: Array
) -> Outputs | None:
    """The outputs that the expression reads, if they are finite and give back its `values`."""
    names = [*expression.names, *expression.optional_names]
    try:
        outputs: Outputs = {
            name: np.array([np.ravel(each[name]) for each in named], float)
            for name in names
            if name in named[0] and name not in inputs
        }
        again = _worst(expression, {**outputs, **inputs})
    except (KeyError, ValueError, IndexError):
        return None
    sound = all(part.size and np.isfinite(part).all() for part in outputs.values())
    same = np.allclose(again, values, rtol=1e-9, atol=1e-9 * np.abs(values).max())
    return outputs if sound and same else None


def _worst(expression: Expression, values: Mapping[Any, Any]) -> Array:
    return np.asarray(np.atleast_2d(expression(values)).max(axis=1))


def _sum_of_squares(values: Mapping[Any, Any]) -> Array:
    return np.asarray((values[0] ** 2).sum(axis=1))


def _itself(column: int, values: Mapping[Any, Any]) -> Array:
    return np.asarray(values[column][:, 0])


def _constant(value: float, _: Mapping[Any, Any]) -> Array:
    return np.array([value])
