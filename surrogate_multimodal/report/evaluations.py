"""The table of all evaluations. The page's script reads its points from it, so they stand once."""

from collections import Counter
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from ..common.text import printable
from ..results.cells import input_cells, output_cell, output_title, value_cells, value_title
from ..results.limits import limits_of
from ..results.result import Result
from .tables import output_names, row_link

MOST_CHARACTERS = 6_000_000  # keeps the page under 15 MB
MOST_CELLS = 400_000
LONGEST_TEXT = 300
MOST_CAUSES = 10
FIRST_INPUT = 3  # the inputs follow the number, the value and the outcome


class Evaluations(NamedTuple):
    """body: the rows as HTML. shown: how many they are. rows: which."""

    header: list[str]
    body: Markup
    shown: int
    kinds: list[str]
    rows: list[int]


def evaluations(result: Result, page: Path) -> Evaluations:
    history = result.history
    outputs = [dict(outcome.outputs) for outcome in history.outcomes]
    names = output_names(result, outputs)
    rows = _kept(result, MOST_CELLS // (len(result.names) + len(names) + 6))
    while True:
        columns = _columns(
            result, rows, {name: [outputs[r].get(name) for r in rows] for name in names}
        )
        kinds = np.where(np.isnan(history.fun), "failed", "infeasible")
        kinds = np.where(history.feasible, "feasible", kinds)[rows].tolist()
        cells = [[escape(printable(text), False) for text in texts] for _, texts in columns]
        cells.insert(0, [row_link(result, row, page) for row in rows])
        lines = zip(kinds, map("<td>".join, zip(*cells, strict=True)), strict=True)
        body = "".join(f"<tr class={kind}><td>{line}\n" for kind, line in lines)
        if (size := len(body.encode())) <= MOST_CHARACTERS or len(rows) <= 1:
            header = ["no.", *(title for title, _ in columns)]
            return Evaluations(header, Markup(body), len(rows), sorted(set(kinds)), rows)
        rows = _kept(result, max(int(0.95 * len(rows) * MOST_CHARACTERS / size), 1))


def _kept(result: Result, most: int) -> list[int]:
    """All the rows; or if they are too many, the listed ones and an even spread of the others."""
    count = len(result.history)
    if count <= most:
        return list(range(count))
    designs = [*result.optima, *filter(None, [result.best]), *result.pareto]
    own = [design.row for design in designs if design.row is not None]
    own = [*own, *(row for front in result.fronts for row in front.rows)][: most // 2]
    return sorted({*own, *np.linspace(0, count - 1, most - len(own)).astype(int).tolist()})


def _columns(
    result: Result, rows: list[int], outputs: dict[str, list]
) -> list[tuple[str, list[str]]]:
    history = result.history
    columns = [
        (value_title(result), value_cells(result, history.fun[rows])),
        ("outcome", _outcomes(result, rows)),
    ]
    for index, label in enumerate(result.space.labels):
        columns.append((label, input_cells(result, index, history.x[rows, index])))
    for name in result.goal.objectives[1:]:
        outputs = {name: result.objective_values[rows, 1].tolist()} | outputs
    for name, values in outputs.items():
        columns.append(
            (output_title(result, name), [_clipped(output_cell(value)) for value in values])
        )
    for index, label in enumerate(result.goal.labels[: result.goal.n_constraints]):
        columns.append((label, [output_cell(value) for value in history.constraints[rows, index]]))
    columns.append(("chosen for", [history.reason[row] for row in rows]))
    if (history.seconds >= 0.01).any():
        columns.append(("seconds", [output_cell(value, 3) for value in history.seconds[rows]]))
    return columns


def _outcomes(result: Result, rows: list[int]) -> list[str]:
    history, limits = result.history, limits_of(result)
    named = {o.row: f"candidate C{rank}" for rank, o in enumerate(result.candidates, 1)}
    named |= {o.row: f"optimum {rank}" for rank, o in enumerate(result.optima, 1)}
    outcomes = []
    for row in rows:
        if failure := history.failure[row]:
            outcomes.append(f"failed: {_clipped(failure)}")
        else:
            broken = [limits[i].title for i in np.flatnonzero(history.constraints[row] > 0)]
            outcomes.append(
                _clipped("breaks " + "; ".join(broken)) if broken else named.get(row, "")
            )
    return outcomes


def _clipped(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…"


def failures(result: Result, page: Path) -> list[list[str]]:
    """A header, and the commonest causes, each with the first evaluation that it ended."""
    causes = [cause and _clipped(cause) for cause in result.history.failure]
    rows = [
        [cause, str(count), row_link(result, causes.index(cause), page)]
        for cause, count in Counter(filter(None, causes)).most_common(MOST_CAUSES)
    ]
    return [["cause", "count", "first at no."], *rows] if rows else []
