"""The page's tables of optima and of the study, as plain text. The template escapes it."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
from markupsafe import Markup

from ..results.cells import (
    input_cells,
    measure,
    number_cells,
    output_cell,
    output_title,
    short,
    value_cells,
    value_name,
    value_title,
    value_unit,
)
from ..results.limits import bounds_met, limits_of, margins_of
from ..results.result import Optimum, Result
from ..results.robustness import SPAN, Robustness
from ..results.text import (
    edge_note,
    error_cell,
    flat_inputs,
    optima_rows,
    predicted_cell,
    second_column,
)
from ..results.tolerances import Tolerance
from ..space.kinds import Choice, Input, Integer
from .words import duration, listed, percent

ABREAST = 8  # optima in one table; more would not fit a printed page
DIGITS = 5
MOST_CANDIDATES = 50


class Cell(NamedTuple):
    text: str
    note: str = ""


class Row(NamedTuple):
    title: str
    cells: list[Cell]


class Group(NamedTuple):
    title: str
    rows: list[Row]


class Block(NamedTuple):
    """A table with a column for each of the optima `ranks`."""

    ranks: range
    groups: list[Group]


def _row(title: str, texts: Sequence[str], notes: Sequence[str] | None = None) -> Row:
    return Row(title, list(map(Cell, texts, notes or [""] * len(texts))))


def _blocks(groups: list[Group], count: int) -> list[Block]:
    """Split by columns, and without the rows that are empty."""
    blocks = []
    for start in range(0, count, ABREAST):
        kept = []
        for title, rows in groups:
            rows = [Row(row.title, row.cells[start : start + ABREAST]) for row in rows]
            if rows := [row for row in rows if any(cell.text for cell in row.cells)]:
                kept.append(Group(title, rows))
        blocks.append(Block(range(start + 1, min(start + ABREAST, count) + 1), kept))
    return blocks


def row_link(result: Result, row: int, page: Path) -> str:
    """An evaluation's number, as a link to its folder if it has one.

    The link is relative, so it holds when the study is moved with the page in it.
    """
    folder = result.folder(row)
    if folder is None:
        return str(row)
    try:
        address = "./" + quote(os.fsencode(Path(os.path.relpath(folder, page.parent)).as_posix()))
    except ValueError:  # on another drive
        address = folder.as_uri()
    return Markup('<a href="{}/">{}</a>').format(address, row)


def output_names(result: Result, outputs: Sequence[dict]) -> list[str]:
    """All but the one that gives the value."""
    names = dict.fromkeys(name for named in outputs for name in named)
    return [name for name in names if name != result.goal.target]


def side_by_side(
    result: Result, optima: list[Optimum], estimates: Sequence[Robustness | None], page: Path
) -> list[Block]:
    values = [
        _row(value_title(result), value_cells(result, [o.fun for o in optima], DIGITS)),
        _row("its optimum may be better by", [error_cell(o) for o in optima]),
        *(_row(*column) for column in second_column(result, optima, DIGITS)),
        _row("predicted, without the noise", [predicted_cell(o) for o in optima]),
    ]
    outputs = [
        _row(output_title(result, name), [output_cell(o.outputs.get(name), DIGITS) for o in optima])
        for name in output_names(result, [o.outputs for o in optima])
        if name not in result.goal.objectives
    ]
    about = [
        _row("also", [_also(result, o) for o in optima]),
        _row(
            "basin (share of the box)",
            [percent(o.basin or 0) * bool(o.basin) for o in optima],
        ),
        _row("evaluation no.", [row_link(result, o.row or 0, page) for o in optima]),
    ]
    groups = [
        Group("", values),
        Group("Inputs", list(_input_rows(result, optima))),
        Group("Outputs", outputs),
        Group("Margin to each limit", list(_margin_rows(result, optima, estimates))),
        Group("In the search", about),
    ]
    return _blocks(groups, len(optima))


def _input_rows(result: Result, optima: list[Optimum]) -> Iterator[Row]:
    bounds = [bounds_met(result, optimum) for optimum in optima]
    for index in result.space.free.tolist():
        texts = input_cells(result, index, [optimum.x[index] for optimum in optima], DIGITS)
        notes = [f"at {met[index]} bound" if index in met else "" for met in bounds]
        yield _row(result.space.labels[index], texts, notes)


def _margin_rows(
    result: Result, optima: list[Optimum], estimates: Sequence[Robustness | None]
) -> Iterator[Row]:
    margins = np.array([margins_of(result, optimum) for optimum in optima]).T
    held = [{hold.title for hold in e.holds} if e else set() for e in estimates]
    for limit, own in zip(limits_of(result), margins, strict=False):
        if not limit.equality:
            pairs = zip(held, own, strict=True)
            notes = [
                "broken" if m < 0 else "at the limit" * bool(limit.title in h or not m)
                for h, m in pairs
            ]
            yield _row(limit.title, [short(margin, 3) for margin in own], notes)


def _also(result: Result, optimum: Optimum) -> str:
    flat = flat_inputs(result, optimum)
    return "; ".join(
        filter(None, [edge_note(optimum), flat and f"level along {listed(flat)}" or ""])
    )


def robustness(result: Result, estimates: Sequence[Robustness | None]) -> list[Block]:
    found = [estimate for estimate in estimates if estimate]
    if not found:
        return []
    title = value_title(result)
    notes = ["rough" if e and e.rough else "" for e in estimates]
    beyond = [listed(e.extrapolated) if e else "" for e in estimates]
    values = [
        _row(
            f"change in {title}",
            [_span(e.changes, "+") if e else "unknown" for e in estimates],
            notes,
        ),
        _row("input that costs most", [_costliest(e) if e else "" for e in estimates]),
        _row("extrapolated beyond the bounds of", beyond),
        _row("real builds evaluated", [str(e.checks) if e and e.checks else "" for e in estimates]),
    ]
    if found[0].margins or any(estimate.chance < 1 for estimate in found):
        chances = [_chance(e) if e else "" for e in estimates]
        marks = [note or "extrapolated" * bool(b) for note, b in zip(notes, beyond, strict=True)]
        values.insert(1, _row("chance of staying feasible", chances, marks))
    margins = [
        _row(name, [_span(e.margins[name]) if e else "" for e in estimates])
        for name in found[0].margins
    ]
    return _blocks([Group("", values), Group("Margin to each limit", margins)], len(estimates))


def _chance(estimate: Robustness) -> str:
    points = round(100 * estimate.chance_error)
    return percent(estimate.chance) + f" ± {points}" * (points > 0)


def _span(sample: np.ndarray, sign: str = "") -> str:
    if not np.isfinite(sample).any():
        return "unknown"
    ends = np.quantile(sample[np.isfinite(sample)], SPAN)
    size = np.abs(ends).max()
    if width := max(np.ptp(ends), 1e-4 * size):
        ends = ends.round(1 - int(np.floor(np.log10(width / 2))))  # two digits of the ±
    return " to ".join(dict.fromkeys(short(end, 6, sign if end else "") for end in ends))


def _costliest(estimate: Robustness) -> str:
    losses = estimate.alone
    return max(losses, key=losses.__getitem__) if len(losses) > 1 and any(losses.values()) else ""


def gains(result: Result, estimates: Sequence[Robustness | None]) -> list[list[str]]:
    """A header, and a row for each bound or limit that holds an optimum."""
    change, unit = "rises" if result.maximize else "falls", value_unit(result)
    rows = [
        [
            str(rank),
            hold.title,
            _amount(hold.step, hold.unit),
            _amount(hold.rate * hold.step, unit),
        ]
        for rank, estimate in enumerate(estimates, 1)
        for hold in (estimate.holds if estimate else ())
    ]
    header = ["#", "is held by", "relaxed by", f"{value_name(result)} {change} by"]
    return [header, *rows] if rows else []


def _amount(value: float, unit: str) -> str:
    return measure(short(value), unit)


def candidates(result: Result) -> list[list[str]]:
    """A header and the rows. The reason follows the value, where a phone still shows it."""
    rows = optima_rows(result, result.candidates[:MOST_CANDIDATES])
    if not rows:
        return []
    notes = [row.pop() for row in rows] if rows[0][-1] == "notes" else [""] * len(rows)
    notes[0] = "why not confirmed"
    return [
        [f"C{rank}" if rank else "#", row[1], note, *row[2:]]
        for rank, (row, note) in enumerate(zip(rows, notes, strict=True))
    ]


def inputs(result: Result, tolerances: dict[str, Tolerance]) -> list[list[str]]:
    rows = [["input", "range", "tolerance"]]
    for name, variable in zip(result.names, result.space.variables, strict=True):
        tolerance = tolerances[name].text(variable.unit) if name in tolerances else ""
        rows.append([name, _range(variable), tolerance])
    return rows if tolerances else [row[:2] for row in rows]


def _range(variable: Input) -> str:
    unit = variable.unit
    if isinstance(variable, Choice):
        return measure(listed(variable.labels, 30, "or"), unit)
    if variable.low == variable.high:
        return measure(f"fixed at {variable.low:.12g}", unit)
    traits = {"whole numbers": isinstance(variable, Integer), "log scale": variable.log}
    traits["periodic"] = variable.periodic
    ends = np.array([variable.low, variable.high], float)
    span = measure(
        " to ".join(number_cells(ends, ends, 15 if traits["whole numbers"] else 7)), unit
    )
    return ", ".join([span, *(trait for trait, has in traits.items() if has)])


def facts(result: Result) -> Iterator[tuple[str, str]]:
    run, history = result.circumstances, result.history
    yield "aim", f"{'maximise' if result.maximize else 'minimise'} {value_title(result)}"
    for name, maximize in zip(result.goal.objectives[1:], result.goal.senses[1:], strict=False):
        yield "", f"{'maximise' if maximize else 'minimise'} {output_title(result, name)}"
    excess = history.constraints[np.isfinite(history.fun)]
    for number, limit in enumerate(limits_of(result)):
        met = ""
        if len(excess) and not limit.known:
            met = f" (met by {(excess[:, number] <= 0).sum():,} of {len(excess):,} evaluations)"
        yield "limits" * (not number), limit.title + met
    yield "method", result.method + ("" if run.seed is None else f", seed {run.seed}")
    earlier = history.reason.count("data")
    yield (
        "evaluations",
        f"{result.nfev:,} of a budget of {run.budget:,}"
        + (f", and {earlier:,} from earlier data" * bool(earlier)),
    )
    if np.nansum(history.seconds) >= 1:
        yield "time in the function", duration(np.nansum(history.seconds))
    if result.journal:
        yield "journal", result.journal.name
    yield "closing message", result.message
