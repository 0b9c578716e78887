"""Results as tables, for terminals and notebooks."""

import html
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.text import html_table, printable, text_table
from ..space.kinds import Choice, Variable

if TYPE_CHECKING:
    from .result import Optimum, Result

SHOWN_CANDIDATES = 8
SHOWN_OUTPUTS = 4


def optima_rows(result: "Result", optima: "list[Optimum]") -> list[list[str]]:
    """A header and one row an optimum. Columns that would be empty are left out."""
    values = np.array([optimum.fun for optimum in optima])
    digits = _digits(values, result.history.fun)
    columns = [
        ("#", [str(rank) for rank in range(1, len(optima) + 1)]),
        (_value_title(result), [f"{value:.{digits}g}" for value in values]),
        ("predicted", [_predicted(optimum) for optimum in optima]),
    ]
    for i, label in enumerate(result.space.labels):
        columns.append((label, _inputs(result, i, np.array([optimum.x[i] for optimum in optima]))))
    for name in _shown_outputs(result, optima):
        columns.append((name, [_cell(o.outputs.get(name)) for o in optima]))
    for i, label in enumerate(result.goal.labels[: result.goal.n_constraints]):
        columns.append((label, [f"{o.constraints[i]:.3g}" if o.evaluated else "" for o in optima]))
    columns.append(("basin", ["" if o.basin is None else f"{o.basin:.0%}" for o in optima]))
    columns.append(("notes", [_notes(result, optimum) for optimum in optima]))
    filled = [[title, *cells] for title, cells in columns if any(cells)]
    return [list(row) for row in zip(*filled, strict=True)]


def _inputs(result: "Result", index: int, values: np.ndarray) -> list[str]:
    variable = result.space.variables[index]
    if isinstance(variable, Choice) and not variable.ordered:
        return [str(variable.labels[round(value)]) for value in values]
    exact = not isinstance(variable, Variable)
    digits = 15 if exact else _digits(values, result.history.x[:, index])
    return [f"{value:.{digits}g}" for value in values]


def _value_title(result: "Result") -> str:
    return "value" if result.goal.residuals else result.goal.objective or "value"


def _shown_outputs(result: "Result", optima: "list[Optimum]") -> list[str]:
    """Those that a limit names, and then others while the table stays narrow."""
    named = [name for o in optima for name, value in o.outputs.items() if isinstance(value, float)]
    others = [name for name in dict.fromkeys(named) if name not in result.goal.names]
    limited = list(result.goal.names[1:])
    return limited + (others if len(limited) + len(others) <= SHOWN_OUTPUTS else [])


def _cell(output: Any) -> str:
    if output is None or not np.size(output):
        return ""
    low, high = np.min(output), np.max(output)
    return f"{low:.6g}" if np.size(output) == 1 else f"{low:.4g} to {high:.4g}"


def _digits(shown: np.ndarray, seen: np.ndarray) -> int:
    """Six digits, and more where the values vary only far behind their first digit."""
    seen = seen[np.isfinite(seen)]
    spread, size = (np.ptp(seen) if len(seen) else 0.0), np.abs(shown).max(initial=0.0)
    return 6 + int(min(np.log10(size / spread), 10)) if size > spread > 0 else 6


def _predicted(optimum: "Optimum") -> str:
    if optimum.predicted is None:
        return ""
    return f"{optimum.predicted:.5g} ± {optimum.predicted_std:.2g}"


def _notes(result: "Result", optimum: "Optimum") -> str:
    notes = [] if optimum.evaluated else ["not evaluated"]
    if optimum.on_boundary:
        notes.append("on the boundary")
    if optimum.edge:
        notes.append("where runs begin to fail" if optimum.edge == "failure" else "against a step")
    if optimum.why:
        notes.append(optimum.why)
    if len(optimum.flat_directions):
        space = result.space
        unit = optimum.flat_directions[:, space.free] / space.stretch(optimum.x)
        weight = np.abs(unit / np.linalg.norm(unit, axis=1, keepdims=True)).max(axis=0)
        notes.append("flat along " + ", ".join(space.names[i] for i in space.free[weight > 0.2]))
    return "; ".join(notes)


def headline(result: "Result") -> str:
    count = len(result.optima)
    kind = ("maxim" if result.maximize else "minim") + ("um" if count == 1 else "a")
    return f"{count} local {kind} confirmed in {result.nfev} evaluations ({result.method})"


def sections(result: "Result") -> list[tuple[str, list[list[str]]]]:
    parts = [(headline(result), optima_rows(result, result.optima))]
    if result.candidates:
        shown = result.candidates[:SHOWN_CANDIDATES]
        count = len(result.candidates)
        more = f", the best {len(shown)} of {count}" if count > len(shown) else ""
        parts.append((f"Candidates, not confirmed{more}", optima_rows(result, shown)))
    return parts


def result_text(result: "Result") -> str:
    parts = [f"{title}\n{text_table(rows)}".rstrip() for title, rows in sections(result)]
    return "\n\n".join([*parts, printable(result.message)])


def result_html(result: "Result") -> str:
    parts = [
        f"<p><strong>{html.escape(title)}</strong></p>{html_table(rows) if rows else ''}"
        for title, rows in sections(result)
    ]
    return f"<div>{''.join(parts)}<p>{html.escape(result.message)}</p></div>"
