"""Trade-offs as tables: the curves, and the runs that no other beats."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..common.text import printable, text_table
from ..common.types import Array
from .cells import input_cells, number_cells, output_title

if TYPE_CHECKING:
    from .result import Result

SHOWN_DESIGNS = 12
SHOWN_CURVES = 30


def front_rows(result: "Result") -> list[list[str]]:
    """A header and a row for each curve, which gives each column from its one end to the other."""
    titles = [output_title(result, name) for name in result.goal.objectives]
    rows = [["curve", "points", *titles, *result.space.labels, "notes"]]
    for number, front in enumerate(result.fronts, 1):
        values = zip(front.fun[[0, -1]].T, result.objective_values.T, strict=True)
        ends = [number_cells(own, seen, 4) for own, seen in values]
        ends += [input_cells(result, i, own, 4) for i, own in enumerate(front.x[[0, -1]].T)]
        spans = [" to ".join(dict.fromkeys(pair)) for pair in ends]
        note = "beaten everywhere" * front.dominated
        rows.append([curve_name(number - 1), str(len(front)), *spans, note])
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]


def curve_name(index: int) -> str:
    """Curves have letters, since the optima have the numbers: A to Z, then AA."""
    return (curve_name(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def design_rows(
    result: "Result", names: Sequence[str], values: Array, rows: Sequence[int]
) -> list[list[str]]:
    """A header, and these rows of the history with their two `values` (n, 2) and their inputs."""
    rows = list(rows)
    columns = [["no.", *map(str, rows)]]
    for name, own in zip(names, values.T, strict=True):
        columns.append([output_title(result, name), *number_cells(own[rows], own)])
    for index, label in enumerate(result.space.labels):
        columns.append([label, *input_cells(result, index, result.history.x[rows, index])])
    return [list(row) for row in zip(*columns, strict=True)]


def unbeaten_title(names: Sequence[str], count: int) -> str:
    runs = "1 feasible run" if count == 1 else f"{count} feasible runs"
    return f"{runs} that no other beats in both {names[0]} and {names[1]}"


def unbeaten_text(result: "Result", names: Sequence[str], values: Array, rows: list[int]) -> str:
    table = text_table(design_rows(result, names, values, rows)) if rows else ""
    return f"{printable(unbeaten_title(names, len(rows)))}\n{table}".rstrip()


def trade_off_sections(result: "Result") -> list[tuple[str, list[list[str]]]]:
    """With two objectives: the curves; or if there are none, a sample of the unbeaten runs."""
    names, count = result.goal.objectives, len(result.fronts)
    if len(names) < 2:
        return []
    title, rows = unbeaten_title(names, len(result.pareto)), [own.row or 0 for own in result.pareto]
    if count:
        more = f"; the first {SHOWN_CURVES} are shown" * (count > SHOWN_CURVES)
        curves = f"{count} curve{'s' * (count > 1)} of {names[0]} against {names[1]}{more}"
        return [
            (curves, front_rows(result)[: SHOWN_CURVES + 1]),
            (f"Result.pareto has {title}.", []),
        ]
    if len(rows) > SHOWN_DESIGNS:
        title += f"; {SHOWN_DESIGNS} of them are shown"
        rows = [rows[i] for i in np.linspace(0, len(rows) - 1, SHOWN_DESIGNS).round().astype(int)]
    return [(title, design_rows(result, names, result.objective_values, rows) if rows else [])]
