"""Earlier evaluations: from arrays, a data frame, a text table or a workbook."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..common.limits import MAX_ROWS
from ..common.types import Array, PathLike
from ..space.kinds import Choice, Integer, is_category
from ..space.variables import Space
from .cells import Cell, is_blank, plain_text
from .goal import Goal
from .headers import matching
from .history import Outcome, failed
from .result_columns import Results, read_results
from .table_sources import is_labelled, read_table
from .tables import Table

_UNFINISHED = ("PRUNED", "FAIL", "RUNNING", "WAITING")  # Optuna's states, beside COMPLETE


@dataclass(frozen=True)
class Joined:
    """`data` in any of its forms, and evaluations that are already in hand."""

    data: Any
    x: Array
    outcomes: Sequence[Outcome]


@dataclass(frozen=True)
class Earlier:
    """The rows of a table that lie inside the space, and a note on what was read and left out."""

    x: Array
    outcomes: Sequence[Outcome]
    note: str
    file: PathLike | None


def read_data(data: Any, space: Space, goal: Goal) -> Earlier:
    data, notes = _by_column(data), list[str]()
    file = data if isinstance(data, str | os.PathLike) else None
    if file is not None or is_labelled(data):
        table, notes = _complete_rows(read_table(data, _units(space)), space)
        x, taken = _inputs(table, space)
        results, places = read_results(table, taken, space.names, goal), table.places
    else:
        x, results = _from_parts(data, space, goal)
        places = [f"row {row}" for row in range(len(x))]
    x = space.tidy(x)
    inside = space.contains(x)
    outcomes = [_outcome(results, row) for row in np.flatnonzero(inside).tolist()]
    if count := (~inside).sum():
        kinds = "outside the bounds" + " or the allowed values" * (not space.cube.plain)
        first = int(inside.argmin())
        notes.append(
            f"{count} row(s) of data, {kinds} or lacking an input, were left out "
            f"({places[first]}{' is the first' * bool(count > 1)}: {_fault(x[first], space)})."
        )
    if blank := np.sum(inside & ~results.complete):
        notes.append(f"{blank} row(s) of data have a blank result and count as failed.")
    if notes:
        warnings.warn(" ".join(notes), stacklevel=3)
    return Earlier(x[inside], outcomes, " ".join([results.note, *notes]).strip(), file)


def _complete_rows(table: Table, space: Space) -> tuple[Table, list[str]]:
    """Optuna's table also has trials that were stopped part-way, whose values are not final."""
    inputs = table.columns(_units(space))
    for column in matching(table.header, "state", None, inputs):
        states = [str(cell).upper().removeprefix("TRIALSTATE.") for cell in table.cells(column)]
        if counts := Counter(state for state in states if state in _UNFINISHED):
            kept = [i for i, state in enumerate(states) if state not in _UNFINISHED]
            rows, places = [table.rows[i] for i in kept], [table.places[i] for i in kept]
            listed = ", ".join(f"{count} {state}" for state, count in counts.items())
            note = f"Rows of data whose state is not COMPLETE were left out: {listed}."
            return replace(table, rows=rows, places=places), [note]
    return table, []


def _fault(x: Array, space: Space) -> str:
    for name, variable, value in zip(space.names, space.variables, x, strict=True):
        if math.isnan(value):
            return f"{name} is blank{' or not among its values' * is_category(variable)}"
        off_list = isinstance(variable, Choice) and value not in variable.numbers
        broken = isinstance(variable, Integer) and value % 1
        if not variable.low <= value <= variable.high or off_list or broken:
            return f"{name} is {value:.12g}"
    return "it breaks a constraint"


def _outcome(results: Results, row: int) -> Outcome:
    needed = results.needed
    outputs = {
        name: values[row] if values.ndim > 1 else float(values[row])
        for name, values in results.outputs.items()
        if not np.isnan(values[row]).all()
    }
    constraints, value = results.constraints[row], math.nan if needed else results.value[row]
    if not (np.isfinite(constraints).all() and (outputs if needed else math.isfinite(value))):
        return failed("no result in the data")
    gradient = None if results.gradients is None else results.gradients[row]
    return Outcome(
        float(value),
        tuple(constraints.tolist()),
        outputs={**dict.fromkeys(needed, math.nan), **outputs},
        gradient=gradient if gradient is not None and np.isfinite(gradient).any() else None,
    )


def _units(space: Space) -> dict[str, str | None]:
    return {name: v.unit or None for name, v in zip(space.names, space.variables, strict=True)}


def _by_column(data: Any) -> Any:
    """A list with a dict for each evaluation becomes a dict of columns."""
    if not (isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)):
        return data
    names = dict.fromkeys(name for row in data for name in row)
    return {name: [row.get(name) for row in data] for name in names}


def _inputs(table: Table, space: Space) -> tuple[Array, list[int]]:
    columns = table.columns(_units(space))
    numeric = [i for i, variable in enumerate(space.variables) if not is_category(variable)]
    x = np.empty((len(table.rows), len(columns)))
    x[:, numeric] = table.numbers([columns[i] for i in numeric])
    for i, variable in enumerate(space.variables):
        if isinstance(variable, Choice) and i not in numeric:
            cells = table.cells(columns[i])
            known = {cell: _category(variable, cell) for cell in set(cells)}
            x[:, i] = [known[cell] for cell in cells]
    return x, columns


def _category(choice: Choice, cell: Cell) -> float:
    """NaN for one that is not among the values, as for a number outside the bounds."""
    # A spreadsheet turns the alloy 6061 into 6061.0, and export guards -x as '-x.
    forms = (
        [cell.removeprefix("'"), plain_text(cell)] if isinstance(cell, str) else [f"{cell:.15g}"]
    )
    for form in [cell, *forms, *[None] * is_blank(cell)]:
        with suppress(ValueError):
            return choice.number_of(form)
    return math.nan


def _from_parts(data: Any, space: Space, goal: Goal) -> tuple[Array, Results]:
    n_constraints, needed = goal.n_constraints, goal.names
    form, width = "(X, y, G)" if n_constraints else "(X, y)", len(space.names)
    if not isinstance(data, tuple | list) or len(data) not in (2, 3):
        raise TypeError(f"data must be {form}, a data frame with named columns, or a file's path.")
    inputs, y, *g = (_in_order_of(data[0], _by_column(part)) for part in data)
    x = _input_array(inputs, space, form)
    if is_labelled(y):
        results = read_results(read_table(y, {}), [], space.names, replace(goal, n_constraints=0))
    elif len(needed) > 1:
        raise ValueError(f"data needs the outputs {', '.join(needed)}. Give y as named columns.")
    else:
        y = _array(y, form)
        y = y if goal.residuals and y.ndim == 2 else y.ravel()
        needed = () if goal.residuals and y.ndim == 1 else needed  # these are sums of squares
        results = Results(y, np.empty((len(y), 0)), needed, dict.fromkeys(needed, y))
    rows = len(results.value)
    if rows > MAX_ROWS:
        raise ValueError(f"data has {rows:,} rows; the limit is {MAX_ROWS:,}.")
    if x.shape != (rows, width) and not (x.ndim == 1 and x.size == rows * width and width == 1):
        raise ValueError(
            f"data: X has shape {x.shape}, but {rows} values and {width} variables "
            f"need ({rows}, {width})."
        )
    labels = [f"g{i}" for i in range(n_constraints)]
    if g and set(getattr(g[0], "columns", [None])) == set(labels):
        g[0] = g[0][labels]
    constraints = _array(g[0], form) if g else np.empty((rows, 0))
    if constraints.size != rows * n_constraints or constraints.shape[:1] != (rows,):
        raise ValueError(
            f"data: with n_constraints={n_constraints} it must be {form}, and any constraints G "
            f"must have shape ({rows}, {n_constraints})."
        )
    results.constraints = constraints.reshape(rows, n_constraints)
    return x.reshape(rows, width), results


def _in_order_of(inputs: Any, part: Any) -> Any:
    """Rows of pandas objects that have the same labels are matched by them."""
    if not (hasattr(inputs, "reindex") and hasattr(part, "reindex") and part.index.is_unique):
        return part
    same = len(part) == len(inputs) and set(part.index) == set(inputs.index)
    return part.reindex(inputs.index) if same else part


def _input_array(inputs: Any, space: Space, form: str) -> Array:
    if is_labelled(inputs):
        try:
            return _inputs(read_table(inputs, {}), space)[0]
        except ValueError as error:
            hint = (
                "" if space.named else " Name the bounds, or pass X.to_numpy() to go by position."
            )
            raise ValueError(f"{error}{hint}") from None
    rows = np.asarray(inputs, object) if any(map(is_category, space.variables)) else None
    if rows is None or rows.shape[1:] != (len(space.names),):
        return _array(inputs, form)
    # In an array a number is a category's index, as in history.x. Anything else is the category.
    rows = rows.copy()
    for (row, column), cell in np.ndenumerate(rows):
        variable = space.variables[column]
        if isinstance(variable, Choice) and (isinstance(cell, bool) or not isinstance(cell, Real)):
            rows[row, column] = variable.number_of(cell)
    return _array(rows, form)


def _array(part: Any, form: str) -> Array:
    try:
        return np.array(part.detach().cpu().numpy() if hasattr(part, "detach") else part, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"data must be {form}, as arrays of numbers: {error}") from None
