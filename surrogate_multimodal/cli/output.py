"""Results as JSON and CSV, and what every command does with a result."""

import json
import math
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..record.tables import VALUE_HEADERS, csv_text
from ..results.result import Result


def to_json(value: Any) -> str:
    return json.dumps(_plain(value), indent=1, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def result_record(result: Result) -> dict[str, Any]:
    plain = ("names", "x", "fun", "nfev", "nit", "success", "message", "method", "unseen")
    return {
        "optima": [asdict(optimum) for optimum in result.optima],
        "candidates": [asdict(candidate) for candidate in result.candidates],
        **{key: getattr(result, key) for key in plain},
    }


def table(result: Result, what: str) -> list[list[Any]]:
    """A header and rows. Exported history can be read back as `data`."""
    history = result.history
    taken = {name.casefold() for name in result.names}
    value = next((header for header in VALUE_HEADERS if header not in taken), "value")
    header = [*result.names, value, *(f"g{i}" for i in range(history.constraints.shape[1]))]
    rows: list[list[Any]]
    if what == "history":
        header += ["reason", "seconds", "failure"]
        numbers = np.column_stack([history.x, history.fun, history.constraints])
        notes = zip(history.reason, history.seconds, history.failure, strict=True)
        rows = [[*row, *note] for row, note in zip(numbers, notes, strict=True)]
    else:
        header += ["on_boundary", "basin"]
        entries = result.optima if what == "optima" else result.candidates
        rows = [[*o.x, o.fun, *o.constraints, o.on_boundary, o.basin] for o in entries]
    return [header, *_plain(rows)]


def exported(result: Result, what: str, as_json: bool) -> str:
    header, *rows = table(result, what)
    if as_json:
        return to_json([dict(zip(header, row, strict=True)) for row in rows]) + "\n"
    return csv_text([header, *rows])


def present(result: Result, as_json: bool, report: Path | None = None) -> None:
    print(to_json(result_record(result)) if as_json else result, flush=True)
    if report is not None:
        from ..report import write_report

        write_report(result, report)
        print(f"Report: {report}", file=sys.stderr)
