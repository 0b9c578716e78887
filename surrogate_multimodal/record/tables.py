"""A table whose columns are found by their headers, and CSV that is safe to open."""

import csv
import io
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..common.types import Array
from .cells import Cell, Notation, is_blank, looks_numeric
from .headers import matching, same_unit, split_unit
from .workbooks import UNCOMPUTED

VALUE_HEADERS = ("value", "fun", "y", "f", "objective", "result")

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass
class Table:
    """`source` names it in messages. `places` has each row's place in it, such as "line 7"."""

    source: str
    header: list[str]
    rows: list[list[Cell]]
    places: list[str]
    semicolons: bool = False
    units: list[str] = field(default_factory=list)  # from a row of their own

    def find(self, name: str, unit: str | None = None, taken: Collection[int] = ()) -> int | None:
        """The column called `name`. If it states a unit, that must be `unit`."""
        found = matching(self.header, name, unit, taken)
        if len(found) > 1:
            both = " and ".join(repr(self.header[i]) for i in found[:2])
            raise ValueError(f"{self.source} has the column {name!r} twice: {both}. Keep one.")
        if not found:
            return None
        stated = self.unit(found[0]) if self.header[found[0]] != name or self.units else None
        if unit and stated and not same_unit(stated, unit):
            raise ValueError(
                f"{self.source}: the column {self.header[found[0]]!r} is in {stated}, but {name!r} "
                f"is in {unit}. Units are never converted: convert the column, or spell both alike."
            )
        return found[0]

    def column(self, name: str, unit: str | None = None, taken: Collection[int] = ()) -> int:
        found = self.find(name, unit, taken)
        if found is None:
            raise missing_columns(self.source, [name], self.header)
        return found

    def columns(self, units: dict[str, str | None]) -> list[int]:
        """One for each name. Exact headers go first, so that `T` and `t` keep their own."""
        found: dict[str, int] = {}
        bare = [split_unit(cell)[0] for cell in self.header]
        for name in sorted(units, key=lambda name: name not in self.header and name not in bare):
            found[name] = self.column(name, units[name], found.values())
        return [found[name] for name in units]

    def unit(self, column: int) -> str | None:
        own = self.units[column].strip("()[]- ") if self.units else None
        return own or split_unit(self.header[column])[1]

    def cells(self, column: int) -> list[Cell]:
        return [row[column] for row in self.rows]

    def numeric_columns(self) -> list[int]:
        return [column for column in range(len(self.header)) if self._is_numeric(column)]

    def _is_numeric(self, column: int) -> bool:
        filled = (row[column] for row in self.rows if not is_blank(row[column]))
        sample = [
            cell == UNCOMPUTED or looks_numeric(cell) for cell in itertools.islice(filled, 99)
        ]
        return 2 * sum(sample) >= len(sample) > 0

    @cached_property
    def _notation(self) -> Notation:
        columns = self.numeric_columns()
        return Notation((row[column] for row in self.rows for column in columns), self.semicolons)

    def numbers(self, columns: Sequence[int]) -> Array:
        """(rows, columns), NaN where blank."""
        cells = [row[column] for row in self.rows for column in columns]
        notation, values = self._notation, np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                values[i] = notation.number(cell)
            except ValueError as error:
                row, column = divmod(i, len(columns))
                raise self.fault(row, columns[column], str(error)) from None
        return values.reshape(len(self.rows), len(columns))

    def fault(self, row: int, column: int, what: str) -> ValueError:
        cell, where = self.rows[row][column], f"{self.source}, {self.places[row]}"
        if cell == UNCOMPUTED:
            what = "cannot be read. Open the workbook in a spreadsheet program and save it."
        return ValueError(f"{where}: {cell!r} in column {self.header[column]!r} {what}")


class MissingColumns(ValueError):
    """A table lacks a column that was asked for."""


def missing_columns(source: str, names: Sequence[str], header: Sequence[str]) -> ValueError:
    legacy = not all(name.isascii() for name in names)
    hint = " If it is there, save the file as UTF-8." if legacy else ""
    seen = f" Its columns: {', '.join(filter(None, header)):.300}." if any(header) else ""
    listed = ", ".join(map(repr, names))
    return MissingColumns(f"{source} has no column with the header {listed}.{seen}{hint}")


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA_STARTS) else c for c in row]
        for row in rows
    )
    return buffer.getvalue()
