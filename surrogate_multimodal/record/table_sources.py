"""Finds the table in a text file, a workbook or a data frame."""

import csv
import io
import itertools
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..common.limits import MAX_ROWS, MAX_TABLE_BYTES
from .cells import BLANKS, Cell, is_blank, looks_numeric, read_text, set_apart
from .headers import folded, matching
from .tables import Table, missing_columns
from .workbooks import as_cell, is_workbook, read_sheets

Rows: TypeAlias = Iterator[tuple[int, list[Cell]]]
Wanted: TypeAlias = Mapping[str, str | None]  # from a name to its unit

LINES_BEFORE_HEADER = 1_000
LINES_BELOW_HEADER = 3  # the header itself, a row of units and a ruled line
_DELIMITERS = (",", ";", "\t", "|", " ")
# Between spaces, a unit in brackets belongs to the word before it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^()\[\]]*[)\]](?!\S))?)')
_OPENS_WITH_NUMBERS = re.compile(r"[\s|]*[-+]?\.?\d[-+.\deEdD]*[\s,;|-]+[-+]?\.?\d")
_LIKE_A_NUMBER = re.compile(r"[-+]?\.?\d|\*{3,}(?:$|[-+.\d])|[-+]?(?i:nan|inf)")
_SPLIT_THOUSANDS = re.compile(r"(^|,)[+-]?[1-9]\d{0,2},\d{3}(\.\d*)?(,|$)")


def is_labelled(data: Any) -> bool:
    """Whether it is a data frame, a dict of columns or a structured array."""
    if hasattr(data, "columns"):
        return any(isinstance(label, str) for label in data.columns)
    return isinstance(data, Mapping) or bool(getattr(getattr(data, "dtype", None), "names", None))


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """The file and the sheet in "runs.xlsx#May"."""
    match = re.fullmatch(r"(.*\.xls[xm])#(.+)", str(path), re.IGNORECASE)
    return (Path(match[1]), match[2]) if match and not path.exists() else (path, None)


def read_table(source: Any, wanted: Wanted, chatter: bool = False) -> Table:
    """The table whose header has the `wanted` names, from a path or from labelled columns.

    With no names, it starts at the first row of numbers, and its columns are "1", "2" and so on.
    With `chatter`, lines of prose among the rows are passed over, as in a program's log.
    """
    if not isinstance(source, str | os.PathLike):
        table = _from_columns(source)
    else:
        path, sheet = split_sheet(Path(source))
        if path.stat().st_size > MAX_TABLE_BYTES:
            raise ValueError(f"{path} is past the limit of {MAX_TABLE_BYTES >> 20} MiB for tables.")
        table = (
            _from_workbook(path, sheet, wanted)
            if is_workbook(path)
            else _from_text(path, wanted, chatter)
        )
    if not table.rows:
        raise ValueError(f"{table.source} has a header but no rows.")
    return table


def _from_columns(frame: Any) -> Table:
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index(allow_duplicates=True)
    if hasattr(frame, "items"):
        pairs = list(frame.items())
    else:
        labels = getattr(frame, "columns", None) or frame.dtype.names
        pairs = [(name, frame[name]) for name in labels]
    columns: list[tuple[str, list[Any]]] = []
    for label, column in pairs:
        values = np.asarray(column)
        if values.ndim == 1 and values.size and isinstance(values[0], list | np.ndarray):
            values = np.array(values.tolist())
        if values.ndim == 2:
            columns += [(f"{label}[{i}]", part) for i, part in enumerate(values.T.tolist())]
        else:
            columns.append((str(label), np.atleast_1d(values).tolist()))
    lengths = {len(values) for _, values in columns}
    if len(lengths) > 1:
        raise ValueError(f"The columns of data differ in length: {sorted(lengths)}.")
    if max(lengths, default=0) > MAX_ROWS:
        raise ValueError(f"data has {max(lengths):,} rows; the limit is {MAX_ROWS:,}.")
    rows = [list(map(as_cell, row)) for row in zip(*(v for _, v in columns), strict=True)]
    return Table(
        "data", [label for label, _ in columns], rows, [f"row {i}" for i in range(len(rows))]
    )


def _from_workbook(path: Path, sheet: str | None, wanted: Wanted) -> Table:
    sheets = read_sheets(path)
    if sheet is not None and sheet not in sheets:
        raise ValueError(f"{path} has no sheet {sheet!r}. It has: {', '.join(sheets)}.")
    readers = {
        title: partial(enumerate, rows, 1)
        for title, rows in sheets.items()
        if sheet in (None, title)
    }
    found = list(_headers(str(path), readers, wanted))
    if len(found) > 1:
        raise ValueError(
            f"{path} has such a table on the sheets {found[0][0]!r} and {found[1][0]!r}. "
            f'Name one, as in "{path.name}#{found[0][0]}".'
        )
    title, header, rows = found[0]
    return _table(f"{path}, sheet {title!r}", "row", header, rows, None)


def _from_text(path: Path, wanted: Wanted, chatter: bool) -> Table:
    text = read_text(path, MAX_TABLE_BYTES)
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    if text.count("\n") > MAX_ROWS + LINES_BEFORE_HEADER:
        raise ValueError(f"{path} is past the limit of {MAX_ROWS:,} rows.")
    # With no header to go by, "1,5;2,5" must not be split at its commas.
    order = _DELIMITERS if wanted else (";", "\t", ",", " ")
    skipped, start = _find_in_log(text, wanted) if chatter and wanted else (0, 0)
    readers = {mark: partial(_split, path, text[start:], mark, skipped) for mark in order}
    delimiter, header, rows = next(_headers(str(path), readers, wanted))
    if chatter:
        rows = _own_rows(rows, header)
    return _table(str(path), "line", header, rows, delimiter)


def _find_in_log(text: str, wanted: Wanted) -> tuple[int, int]:
    """The lines and characters before the header: a line with the names, just above numbers."""
    names, start = [folded(name) for name in wanted], 0
    above: deque[tuple[int, int, str]] = deque(maxlen=LINES_BELOW_HEADER)
    for count, line in enumerate(io.StringIO(text)):
        if _OPENS_WITH_NUMBERS.match(line):
            for skipped, place, candidate in reversed(above):
                if all(name in folded(candidate) for name in names):
                    return skipped, place
            above.clear()
        elif line.strip():
            above.append((count, start, line))
        start += len(line)
    return 0, 0


def _own_rows(rows: Rows, header: list[str]) -> Rows:
    """Less prose, and the other parts of a wide table, whose headers open alike, as in SPICE."""
    own, last, stars = True, 0, None
    for number, row in rows:
        if row[:2] == header[:2]:
            own = row == header
        elif len(row) == 1 and not str(row[0]).strip("*") and row[0]:
            stars = (number, row) if number == last + 1 else None
        elif own and row and not _is_prose(row, len(header)):
            # Between two rows, a line of stars is no ornament: all its fields have overflowed.
            if stars and stars[0] == number - 1 and not _is_aside(row):
                yield stars
            last = 0 if _is_aside(row) else number
            yield number, row


def _split(path: Path, text: str, delimiter: str, skipped: int) -> Rows:
    if delimiter == " ":
        for number, line in enumerate(io.StringIO(text), skipped + 1):
            words = _WORD.findall(set_apart(line).lstrip().removeprefix("# ").removeprefix("% "))
            row: list[Cell] = [quoted or word for quoted, word in words]
            yield number, [f"#{row[0]}", *row[1:]] if row and line.lstrip()[0] in "#%" else row
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield skipped + reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise ValueError(f"{path}, line {skipped + reader.line_num}: not CSV ({error}).") from None


def _headers(
    source: str, readers: Mapping[str, Callable[[], Any]], wanted: Wanted
) -> Iterator[tuple[str, list[str], Rows]]:
    """For each way to read that finds the header: its key, the header and the rows below."""
    missing: list[str] = list(wanted)
    nearest: list[str] = []
    found = False
    for key, reader in readers.items():
        rows = reader()
        for number, row in itertools.islice(rows, LINES_BEFORE_HEADER):
            filled = [cell for cell in row if cell != ""]
            if len(filled) > 1 and all(map(_is_number, filled)):
                if wanted:
                    continue
                header = [str(i + 1) for i in range(len(row))]
                rows = itertools.chain([(number, row)], rows)
            else:
                header = [cell if isinstance(cell, str) else f"{cell:g}" for cell in row]
                absent = [name for name, unit in wanted.items() if not matching(header, name, unit)]
                if absent or len(filled) < 2 or not wanted:
                    if len(absent) < len(missing) or (not nearest and len(filled) > 1):
                        missing, nearest = absent or missing, header
                    continue
            found = True
            yield key, header, rows
            break
    if not found and not wanted:
        raise ValueError(f"{source} has no rows of numbers.")
    if not found:
        raise missing_columns(source, missing, nearest)


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(
        re.fullmatch(r"[+-]?\d*[.,]?\d+\.?([eEdDqQ][+-]?\d+|(?<=\d{4})[+-]\d{3})?", cell)
    )


def _table(
    source: str,
    word: str,
    header: list[str],
    below: Iterable[tuple[int, list[Cell]]],
    delimiter: str | None,
) -> Table:
    table, width = Table(source, header, [], [], delimiter == ";"), len(header)
    for number, row in below:
        if row == header or _is_aside(row):
            continue
        place = f"{word} {number}"
        if delimiter and len(row) != width:
            _check_width(f"{source}, {place}", row, width, delimiter)
        table.rows.append(row[:width] + [""] * (width - len(row)))
        table.places.append(place)
    if len(table.rows) > 1 and _holds_units(table.rows[0]) and not _holds_units(table.rows[1]):
        table.units = list(map(str, table.rows.pop(0)))
        table.places.pop(0)
    return table


def _is_prose(row: list[Cell], width: int) -> bool:
    """A row that is damaged is no prose. It has to reach the checks, which refuse it."""
    if all(_LIKE_A_NUMBER.match(str(cell)) for cell in row[:2]) and not _is_time(str(row[0])):
        return False
    numeric = [looks_numeric(cell) or is_blank(cell) for cell in row]
    return not (all(numeric) or (len(row) == width and (numeric[0] or 2 * sum(numeric) > width)))


def _is_time(cell: str) -> bool:
    """A date or a time of day, with which a line of a log may begin."""
    return bool(re.match(r"\d+([-/:])\d\d?\1\d", cell))


def _is_aside(row: list[Cell]) -> bool:
    """An empty row, a comment or a ruled line."""
    first = row[0] if row else ""
    if not isinstance(first, str) or first[:1].isdigit():
        return False
    if first.startswith("#") and first.lower() not in BLANKS:
        return True
    return all(isinstance(cell, str) and not cell.strip("-=:+`\x1a\0") for cell in row)


def _holds_units(row: list[Cell]) -> bool:
    def may_be_unit(cell: Cell) -> bool:
        reciprocal = isinstance(cell, str) and cell.lstrip("([").startswith("1/")
        return cell in ("", "-") or reciprocal or not (looks_numeric(cell) or is_blank(cell))

    return all(map(may_be_unit, row))


def _check_width(where: str, row: list[Cell], width: int, delimiter: str) -> None:
    if delimiter == " ":
        raise ValueError(
            f"{where}: {len(row)} cells between spaces, but the header has {width}: "
            f"{' '.join(map(str, row)):.120}"
        )
    split = delimiter == "," and _SPLIT_THOUSANDS.search(",".join(map(str, row)))
    if any(row[width:]) or (split and len(row) > width and "." in split[0]):
        guess = f" Is {split[0].strip(',')!r} one number?" if split else ""
        raise ValueError(
            f"{where}: more cells than the header has.{guess} Put numbers that have commas in "
            "quotes, or separate the cells by semicolons."
        )
