"""Reads text and CSV files as people and spreadsheets save them, and writes CSV safely."""

import codecs
import csv
import io
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ..common.limits import MAX_ROWS, MAX_TABLE_BYTES
from ..common.types import Array, PathLike

VALUE_HEADERS = ("value", "fun", "y", "f", "objective", "result")

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_BLANKS = {"", "na", "n/a", "#n/a", "none", "null", "-", "failed"}
_BLANKS |= {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}  # a spreadsheet's errors
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_LINES_BEFORE_HEADER = 100


def decode(raw: bytes) -> str:
    """Text by its byte-order mark, else UTF-8, else the Western Windows code page."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    opening = raw[:200]
    if opening.count(0) > len(opening) / 4:
        little_endian = opening[1::2].count(0) > opening[::2].count(0)
        return raw.decode("utf-16-le" if little_endian else "utf-16-be", "replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def read_text(path: PathLike, limit: int) -> str:
    if os.path.getsize(path) > limit:
        raise ValueError(f"{path} is past the limit of {limit / 2**20:g} MiB for such a file.")
    return decode(Path(path).read_bytes()).replace("\r\n", "\n").replace("\r", "\n")


def parse_number(text: str) -> float:
    """A float, also with Fortran's exponent (1.5D+02) or a typographic minus."""
    if "_" in text:
        raise ValueError(text)
    return float(text.replace("\u2212", "-").replace("D", "e").replace("d", "e"))


def read_columns(path: PathLike, wanted: Sequence[Sequence[str]]) -> Array:
    """The wanted columns as (rows, columns). Each is named by the headers that it may have."""
    text = read_text(path, MAX_TABLE_BYTES)
    if text.count("\n") > MAX_ROWS + _LINES_BEFORE_HEADER:
        raise ValueError(f"{path} is past the limit of {MAX_ROWS:,} rows.")
    delimiter, header_line, header, columns = _find_header(path, text, wanted)
    cells = []
    for line, row in _rows(path, text, delimiter):
        if line <= header_line or not any(row) or row == header:
            continue
        if row[0].startswith("#") and row[0].lower() not in _BLANKS:
            continue
        if any(row[len(header) :]):
            raise ValueError(
                f"{path}, line {line}: more cells than the header has. With decimal commas, "
                "separate the cells by semicolons or put the numbers in quotes."
            )
        cells.append((line, [row[i] if i < len(row) else "" for i in columns]))
    _check_decimal_mark(path, cells, delimiter)
    table = np.empty((len(cells), len(columns)))
    for i, (line, row) in enumerate(cells):
        for j, cell in enumerate(row):
            try:
                blank = cell.lower() in _BLANKS
                table[i, j] = math.nan if blank else parse_number(cell.replace(",", "."))
            except ValueError:
                raise ValueError(
                    f"{path}, line {line}: {cell!r} in column {header[columns[j]]!r} is not a "
                    "plain number. Leave out units and thousands separators."
                ) from None
    return table


def _rows(path: PathLike, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: not CSV ({error}).") from None


def _find_header(
    path: PathLike, text: str, wanted: Sequence[Sequence[str]]
) -> tuple[str, int, list[str], list[int]]:
    missing: list[Sequence[str]] = list(wanted)
    for delimiter in ",;\t|":
        for line, row in itertools.islice(_rows(path, text, delimiter), _LINES_BEFORE_HEADER):
            matches: list[list[int]] = []
            for names in wanted:
                matches.append(_matching(row, names, set(itertools.chain(*matches))))
            absent = [names for names, found in zip(wanted, matches, strict=True) if not found]
            missing = min(missing, absent, key=len)
            if absent:
                continue
            for found in matches:
                if len(found) > 1:
                    raise ValueError(f"{path} has the column {row[found[0]]!r} twice. Keep one.")
            return delimiter, line, row, [found[0] for found in matches]
    listed = "; ".join(" or ".join(map(repr, names)) for names in missing)
    legacy = not all(name.isascii() for names in missing for name in names)
    hint = " If it is there, save the file as UTF-8." if legacy else ""
    raise ValueError(f"{path} has no column with the header {listed}.{hint}")


def _matching(row: list[str], names: Sequence[str], taken: set[int]) -> list[int]:
    """The columns for the first name that has any. The same letter case wins over another."""
    for name in names:
        for same in (str, _folded):
            found = [i for i, cell in enumerate(row) if i not in taken and same(cell) == same(name)]
            if found:
                return found
    return []


def _folded(header: str) -> str:
    text = unicodedata.normalize("NFKC", header).casefold().lstrip("'#")
    return re.sub(r"[\s_]+", "", text)


def _check_decimal_mark(path: PathLike, cells: list[tuple[int, list[str]]], delimiter: str) -> None:
    """Refuse numbers such as 1,234 unless the rest of the file shows what they mean."""
    marked = {
        mark: [(line, cell) for line, row in cells for cell in row if mark in cell] for mark in ",."
    }
    for mark, other in (",.", ".,"):
        doubtful = [entry for entry in marked[mark] if _MAY_BE_THOUSANDS.fullmatch(entry[1])]
        unproven = len(doubtful) == len(marked[mark]) and mark == "," and delimiter != ";"
        if doubtful and (marked[other] or unproven):
            line, cell = doubtful[0]
            raise ValueError(
                f"{path}, line {line}: {cell!r} is ambiguous, since {mark!r} may mark decimals or "
                "thousands. Use one decimal mark throughout and no thousands separators."
            )


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA_STARTS) else c for c in row]
        for row in rows
    )
    return buffer.getvalue()
