"""Results as tables, for terminals and notebooks."""

import html
from typing import TYPE_CHECKING

import numpy as np

from ..common.text import html_table, printable, text_table
from .cells import (
    input_cells,
    number_cells,
    output_cell,
    output_title,
    short,
    value_cells,
    value_title,
)
from .designs import best_is_unlisted
from .fit_text import FIT_TITLE, fit_remarks, fit_rows
from .front_text import trade_off_sections
from .limits import bounds_met

if TYPE_CHECKING:
    from .result import Optimum, Result

SHOWN_CANDIDATES = 8
SHOWN_OUTPUTS = 4
SHOWN_BOUNDS = 2
# Without these classes a notebook would set a name such as $x$ as mathematics.
NO_MATHS = "tex2jax_ignore mathjax_ignore"


def optima_rows(result: "Result", optima: "list[Optimum]") -> list[list[str]]:
    """A header and one row an optimum. Columns that would be empty are left out."""
    columns = [
        ("#", [str(rank) for rank in range(1, len(optima) + 1)]),
        (value_title(result), value_cells(result, [optimum.fun for optimum in optima])),
        ("may gain", [error_cell(optimum) for optimum in optima]),
        *second_column(result, optima),
        ("predicted", [predicted_cell(optimum) for optimum in optima]),
    ]
    for i, label in enumerate(result.space.labels):
        columns.append((label, input_cells(result, i, [optimum.x[i] for optimum in optima])))
    for name in _shown_outputs(result, optima):
        columns.append(
            (output_title(result, name), [output_cell(o.outputs.get(name)) for o in optima])
        )
    for i, label in enumerate(result.goal.labels[: result.goal.n_constraints]):
        columns.append((label, [f"{o.constraints[i]:.3g}" if o.evaluated else "" for o in optima]))
    columns.append(("basin", ["" if o.basin is None else f"{o.basin:.0%}" for o in optima]))
    columns.append(("notes", [_notes(result, optimum) for optimum in optima]))
    filled = [[title, *cells] for title, cells in columns if any(cells)]
    return [list(row) for row in zip(*filled, strict=True)]


def _shown_outputs(result: "Result", optima: "list[Optimum]") -> list[str]:
    """Those that a limit names, and then others while the table stays narrow."""
    named = [name for o in optima for name, value in o.outputs.items() if isinstance(value, float)]
    written = result.goal.names_as_written
    others = [name for name in dict.fromkeys(named) if name not in written]
    limited = [name for name in written if name not in result.goal.objectives]
    return limited + (others if len(limited) + len(others) <= SHOWN_OUTPUTS else [])


def error_cell(optimum: "Optimum") -> str:
    """By how much the optimum of its basin may be better."""
    return "" if optimum.fun_error is None else short(optimum.fun_error)


def second_column(
    result: "Result", optima: "list[Optimum]", digits: int = 6
) -> list[tuple[str, list[str]]]:
    """The title and the cells of the second objective, if there is one."""
    values, names = np.array([o.second for o in optima], float), result.goal.objectives[1:]
    return [
        (output_title(result, name), number_cells(values, values[:0], digits)) for name in names
    ]


def predicted_cell(optimum: "Optimum") -> str:
    if optimum.predicted is None:
        return ""
    if optimum.predicted_std is None:
        return f"{optimum.predicted:.5g}"
    return f"{optimum.predicted:.5g} ± {optimum.predicted_std:.2g}"


def _notes(result: "Result", optimum: "Optimum") -> str:
    notes = [] if optimum.evaluated else ["not evaluated"]
    notes += filter(None, [optimum.why])
    notes += [f"misses {title} by {-m:.3g}" for title, m in optimum.margins.items() if m < 0]
    bounds = bounds_met(result, optimum)
    notes += [f"{result.names[i]} at its {side} bound" for i, side in bounds.items()]
    if len(bounds) > SHOWN_BOUNDS:
        notes[-len(bounds) :] = [f"{len(bounds)} inputs at a bound"]
    notes += filter(None, [edge_note(optimum)])
    if flat := flat_inputs(result, optimum):
        notes.append("flat along " + ", ".join(flat))
    return "; ".join(notes)


def edge_note(optimum: "Optimum") -> str:
    return {"failure": "where runs begin to fail", None: ""}.get(optimum.edge, "against a step")


def flat_inputs(result: "Result", optimum: "Optimum") -> list[str]:
    """The inputs that take part in a direction along which the value stays the same."""
    if not len(optimum.flat_directions):
        return []
    space = result.space
    unit = optimum.flat_directions[:, space.free] / space.stretch(optimum.x)
    weight = np.abs(unit / np.linalg.norm(unit, axis=1, keepdims=True)).max(axis=0)
    return [space.names[i] for i in space.free[weight >= min(0.2, weight.max())]]


def headline(result: "Result") -> str:
    count = len(result.optima)
    kind = ("maxim" if result.maximize else "minim") + ("um" if count == 1 else "a")
    kind += f" of {result.goal.objective}" * (len(result.goal.objectives) > 1)
    return f"{count} local {kind} confirmed in {result.nfev} evaluations ({result.method})"


def sections(result: "Result") -> list[tuple[str, list[list[str]]]]:
    parts = [*trade_off_sections(result), (headline(result), optima_rows(result, result.optima))]
    if result.candidates:
        shown = result.candidates[:SHOWN_CANDIDATES]
        count = len(result.candidates)
        more = f", the best {len(shown)} of {count}" if count > len(shown) else ""
        parts.append((f"Candidates, not confirmed{more}", optima_rows(result, shown)))
    listed = [candidate.row for candidate in result.candidates[:SHOWN_CANDIDATES]]
    if result.best and best_is_unlisted(result) and result.best.row not in listed:
        title = "The best design evaluated, not confirmed"
        title = "The design nearest to meeting the limits" if result.x is None else title
        parts.append((title, optima_rows(result, [result.best])))
    return parts


def result_text(result: "Result") -> str:
    parts = [
        f"{title}\n{text_table(rows, bool(rows) and rows[0][-1] == 'notes')}".rstrip()
        for title, rows in sections(result)
    ]
    if rows := fit_rows(result):
        parts.insert(1, f"{FIT_TITLE}\n{text_table(rows)}")
    parts += filter(None, ["\n".join(map(printable, fit_remarks(result)))])
    return "\n\n".join([*parts, printable(result.message)])


def result_html(result: "Result") -> str:
    parts = [
        f"<p><strong>{html.escape(title)}</strong></p>{html_table(rows) if rows else ''}"
        for title, rows in sections(result)
    ]
    if rows := fit_rows(result):
        parts.insert(1, f"<p><strong>{FIT_TITLE}</strong></p>{html_table(rows)}")
    parts += [f"<p>{html.escape(remark)}</p>" for remark in fit_remarks(result)]
    parts.append(f"<p>{html.escape(result.message)}</p>")
    return f'<div class="{NO_MATHS}">{"".join(parts)}</div>'
