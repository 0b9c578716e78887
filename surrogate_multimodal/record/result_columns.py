"""Which columns of a table hold the results: the value, outputs, constraints and gradients."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..common.types import Array
from .goal import Goal
from .headers import folded, split_unit
from .tables import Table, missing_columns

# Dakota calls its objective obj_fn or response_fn_1.
_RESULT_HEADERS = {"fun", "objective", "result", "objfn", "responsefn1"}
# Numbers that are about a run, and cannot be meant as its result.
_BOOKKEEPING = re.compile(
    r"|(eval|run|trial|sim)?(id|no\.?|number)?|index|row|unnamed:\d+|interface"
)
_EXPORTED = {"seconds", "basin"}


@dataclass
class Results:
    """For n rows. value: (n,). constraints: (n, k). outputs: (n,) or (n, r) each.

    gradients: (n, variables), or (n, r, variables) for residuals. needed: the outputs that count;
    without any, `value` does. note: which column was read.
    """

    value: Array
    constraints: Array
    needed: Sequence[str]
    outputs: dict[str, Array] = field(default_factory=dict)
    gradients: Array | None = None
    note: str = ""

    @property
    def complete(self) -> Array:
        parts = [self.value, self.constraints, *(self.outputs[name] for name in self.needed)]
        return np.isfinite(np.column_stack(parts)).all(axis=1)


def derivative_header(output: str, variable: str) -> str:
    return f"d{output}/d{variable}"


def read_results(table: Table, inputs: Sequence[int], names: Sequence[str], goal: Goal) -> Results:
    """`inputs` are the columns of the variables `names`."""
    taken, numeric = list(inputs), table.numeric_columns()
    n_constraints, needed = goal.n_constraints, _needed(table, goal)
    terms = _dakota_terms(table) if goal.residuals else []
    if goal.residuals and len(needed) == 1 and not (_vector(table, needed[0]) or terms):
        needed = ()  # the table has sums of squares only

    def take(columns: list[int]) -> Array:
        taken.extend(columns)
        return table.numbers(columns)

    constraints = take([_constraint(table, i, taken) for i in range(n_constraints)])
    slopes = [i for i, cell in enumerate(table.header) if _is_derivative(cell, names)]
    outputs: dict[str, Array] = {}
    for name in needed:
        if vector := _vector(table, name) or (terms if name == needed[0] else []):
            outputs[name] = take(vector)
        else:
            plain = name == goal.target and table.find(name, None, taken) is None
            column = table.find("value", None, taken) if plain else None
            outputs[name] = take([table.column(name, None, taken) if column is None else column])[
                :, 0
            ]
    if needed:
        read, value = taken[len(inputs) + n_constraints], outputs[needed[0]]
    else:
        read = _result_column(table, [*taken, *slopes], numeric)
        value = take([read])[:, 0]
    title = table.header[read] if value.ndim == 1 else needed[0]
    gradients = _gradients(table, split_unit(title)[0], value.shape[1:], names)
    for column in numeric if needed else ():
        name = split_unit(table.header[column])[0].removeprefix("'")
        name = re.sub(r"\[\d+\]$", "", name)
        if not (column in taken or column in slopes or name in outputs or _is_aside(table, column)):
            with suppress(ValueError):  # a spare column is no reason to refuse the file
                vector = _vector(table, name)
                outputs[name] = take(vector) if vector else take([column])[:, 0]
    note = f"The data's result is its column {title!r}."
    return Results(value, constraints, needed, outputs, gradients, note)


def _needed(table: Table, goal: Goal) -> tuple[str, ...]:
    """An objective that reads as an expression may be a column itself."""
    whole = goal.among([split_unit(cell)[0] for cell in table.header] + list(table.header))
    parts = goal.names[: len(goal.names) - len(whole.names) + 1]
    computable = all(_vector(table, name) or name in table.header for name in parts)
    return goal.names if computable else whole.names


def _constraint(table: Table, index: int, taken: Sequence[int]) -> int:
    for name in (f"g{index}", f"constraint{index}", f"nln_ineq_con_{index + 1}"):
        if (column := table.find(name, None, taken)) is not None:
            return column
    raise missing_columns(table.source, [f"g{index}"], table.header)


def _vector(table: Table, name: str) -> list[int]:
    """The columns name[0], name[1] and so on."""
    places, columns = {cell: i for i, cell in enumerate(table.header)}, list[int]()
    while (column := places.get(f"{name}[{len(columns)}]")) is not None:
        columns.append(column)
    return columns


def _dakota_terms(table: Table) -> list[int]:
    """The columns of a vector of residuals, as Dakota names them. It counts from 1."""
    names = [re.fullmatch(r"(response_fn|least_sq_term)_(\d+)", cell) for cell in table.header]
    terms = sorted((int(name[2]), column) for column, name in enumerate(names) if name)
    return [column for _, column in terms] if len(terms) > 1 else []


def _is_aside(table: Table, column: int) -> bool:
    name = folded(table.header[column])
    return name in _EXPORTED or bool(_BOOKKEEPING.fullmatch(name))


def _is_derivative(header: str, names: Sequence[str]) -> bool:
    output, _, variable = header.partition("/d")
    return (output[:1] == "d" and variable in names) or header.startswith("gradient[")


def _result_column(table: Table, taken: Sequence[int], numeric: Sequence[int]) -> int:
    """`value`; else the one with a result's usual name; else the only one that can be meant."""
    if (column := table.find("value", None, taken)) is not None:
        return column
    spare = [i for i in numeric if i not in taken and not _is_aside(table, i)]
    bare = [folded(split_unit(cell)[0]) for cell in table.header]
    usual = [i for i, name in enumerate(bare) if name in _RESULT_HEADERS and i not in taken]
    meant = [i for i in usual if i in numeric] or spare or usual
    if len(meant) == 1:
        return meant[0]
    if not meant:
        raise missing_columns(table.source, ["value"], table.header)
    listed = " or ".join(repr(table.header[i]) for i in meant[:8])
    raise ValueError(
        f"{table.source}: is the result {listed}? Give that column the header 'value', "
        "or name it as the objective."
    )


def _gradients(
    table: Table, output: str, shape: tuple[int, ...], names: Sequence[str]
) -> Array | None:
    outputs = [f"{output}[{i}]" for i in range(shape[0])] if shape else [output]
    headers = [derivative_header(each, name) for each in outputs for name in names]
    places = {cell: i for i, cell in enumerate(table.header)}
    columns = [places[header] for header in headers if header in places] or _vector(
        table, "gradient"
    )
    if not columns:
        return None
    if len(columns) != len(headers):
        absent = [header for header in headers if header not in places]
        raise missing_columns(table.source, absent[:3], table.header)
    return table.numbers(columns).reshape(len(table.rows), *shape, len(names))
