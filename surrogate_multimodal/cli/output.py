"""Results as JSON and tables, and what every command does with a result."""

import json
import math
import os
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..record.headers import with_unit
from ..record.result_columns import derivative_header
from ..record.tables import VALUE_HEADERS, csv_text
from ..record.workbooks import write_sheet
from ..results.front_text import curve_name
from ..results.result import Optimum, Result


def to_json(value: Any) -> str:
    return json.dumps(_plain(value), indent=1, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def entry_record(optimum: Optimum) -> dict[str, Any]:
    entry = asdict(optimum)
    if optimum.fit:
        entry["fit"] |= {"errors": optimum.fit.errors, "correlations": optimum.fit.correlations}
    return entry


def result_record(result: Result) -> dict[str, Any]:
    plain = ("names", "x", "fun", "nfev", "nit", "success", "message", "method", "unseen")
    trade_off = {
        "objectives": result.goal.objectives,
        "pareto": [entry_record(design) for design in result.pareto],
        "fronts": [
            {key: getattr(front, key) for key in ("x", "fun", "rows", "dominated")}
            for front in result.fronts
        ],
    }
    return {
        **(trade_off if len(result.goal.objectives) > 1 else {}),
        "optima": [entry_record(optimum) for optimum in result.optima],
        "candidates": [entry_record(candidate) for candidate in result.candidates],
        **{key: getattr(result, key) for key in plain},
        "units": [variable.unit for variable in result.space.variables],
        "output_units": result.output_units,
        "outage": result.outage,
    }


def _entries(result: Result, what: str) -> list[Optimum]:
    if what == "fronts":
        return [result.design(row) for front in result.fronts for row in front.rows]
    return list(getattr(result, what))


def columns(result: Result, what: str) -> dict[str, list[Any]]:
    """By name, a value for each row; that of a vector is an array."""
    history, goal, space = result.history, result.goal, result.space
    entries = None if what == "history" else _entries(result, what)
    if entries is None:
        x, values, limits = list(history.x), list(history.fun), list(history.constraints)
        outputs = [outcome.outputs for outcome in history.outcomes]
        notes = {key: list(getattr(history, key)) for key in ("reason", "seconds", "failure")}
    else:
        x, values, limits = ([getattr(o, k) for o in entries] for k in ("x", "fun", "constraints"))
        outputs = [entry.outputs or {} for entry in entries]
        keys = ["on_boundary", "basin", "fun_error", *["why"] * (what == "candidates")]
        keys = ["row"] if what in ("fronts", "pareto") else keys
        keys += ["edge"] * any(entry.edge for entry in entries)
        notes = {key: [getattr(entry, key) for entry in entries] for key in keys}
        if what == "fronts":
            owners = [(i, front) for i, front in enumerate(result.fronts) for _ in front.rows]
            notes["curve"] = [curve_name(index) for index, _ in owners]
            notes["dominated"] = [front.dominated for _, front in owners]
        if any(fits := [entry.fit for entry in entries]):
            notes["reduced_chi2"] = [fit and fit.reduced_chi2 for fit in fits]
            for i, name in enumerate(space.names):
                notes[f"{name}_error"] = [fit and fit.errors[i] for fit in fits]
    params = [space.params(point) for point in x]
    table = {name: [row[name] for row in params] for name in space.names}
    # An output that is the objective stands for the value, under its own name.
    taken = {name.casefold() for name in [*table, *history.outputs]}
    target = goal.target or next((name for name in VALUE_HEADERS if name not in taken), "value")
    if goal.residuals:
        table["sum_of_squares" if "value" in taken else "value"] = values
    else:
        table[target] = values
    for name in goal.objectives[1:]:
        seconds = result.objective_values[:, 1] if entries is None else [e.second for e in entries]
        table[name] = list(seconds)
    for i in range(goal.n_constraints):
        table[f"g{i}"] = [row[i] for row in limits]
    for name in history.outputs:
        if name not in table:
            table[f"{name}_output" if name in notes else name] = [row.get(name) for row in outputs]
    if entries is None and history.jac is not None:
        for *index, column in np.ndindex(history.jac.shape[1:]):
            output = f"{target}[{index[0]}]" if index else target
            header = derivative_header(output, space.names[column])
            table[header] = list(history.jac[:, *index, column])
    return table | {f"{key}_" if key in table else key: cells for key, cells in notes.items()}


def export(result: Result, what: str, as_json: bool, path: Path | None) -> None:
    """CSV, unless the file's name asks for JSON or a workbook. History reads back as `data`."""
    table, suffix = columns(result, what), path.suffix.lower() if path else ""
    if as_json or suffix == ".json":
        rows = zip(*table.values(), strict=True)
        text = to_json([dict(zip(table, row, strict=True)) for row in rows]) + "\n"
    elif path and suffix == ".xlsx":
        return write_sheet(path, what, _flat_rows(result, table))
    else:
        text = csv_text(_flat_rows(result, table))
    if path:
        path.write_text(text, encoding="utf-8")
    else:
        # Redirected on Windows, the stream has a legacy code page, which lacks most letters.
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8")
        print(text, end="")


def _flat_rows(result: Result, table: dict[str, list[Any]]) -> list[tuple[Any, ...]]:
    """The headers, and then the rows. A vector takes a column for each entry."""
    units = dict(zip(result.names, (v.unit for v in result.space.variables), strict=True))
    units = {**result.output_units, **units}
    flat: list[list[Any]] = []
    for name, cells in table.items():
        width = max((cell.size for cell in cells if isinstance(cell, np.ndarray)), default=None)
        if width is None:
            flat.append([with_unit(name, units.get(name)), *_plain(cells)])
            continue
        block = np.full((len(cells), width), np.nan)
        for row, cell in zip(block, cells, strict=True):
            if isinstance(cell, np.ndarray):
                row[: cell.size] = cell.ravel()
        flat += [[f"{name}[{i}]", *_plain(column)] for i, column in enumerate(block.T)]
    return list(zip(*flat, strict=True))


def chatter_to_stderr() -> ExitStack:
    """What the user's function prints must not get into the JSON on standard output."""
    stack = ExitStack()
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    stack.callback(os.close, saved)
    stack.callback(os.dup2, saved, 1)
    stack.callback(sys.stdout.flush)
    return stack


def present(result: Result, as_json: bool, report: Path | None = None, **for_report: Any) -> None:
    print(to_json(result_record(result)) if as_json else result, flush=True)
    if report is not None:
        from ..report import write_report

        write_report(result, report, **for_report)
        print(f"Report: {report}", file=sys.stderr)
