"""The cells of an .xlsx workbook, in and out."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..common.limits import MAX_ROWS, MAX_TABLE_BYTES
from .cells import Cell

UNCOMPUTED = "a formula with no stored result"
# A stray cell in a far corner makes every row that wide.
MAX_CELLS = 20 * MAX_ROWS
MAX_COLUMNS = 16_384  # of a sheet

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(4) in (_ZIP, _OLD_OFFICE)


def read_sheets(path: Path) -> dict[str, list[list[Cell]]]:
    """The rows of each visible sheet, from row 1. A formula gives the result saved with it."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            if size > MAX_TABLE_BYTES:
                raise OverflowError
            # XlsxWriter stores 0 for each formula, and asks the spreadsheet program to work it out.
            placeholders = (None, 0) if _awaits_calculation(archive) else (None,)
        sheets = _load(path, results=True)
        if any(cell in placeholders for rows in sheets.values() for row in rows for cell in row):
            for title, rows in _load(path, results=False).items():
                for row, typed in zip(sheets[title], rows, strict=True):
                    _mark_uncomputed(row, typed, placeholders)
    except OverflowError:
        raise ValueError(
            f"{path} is past the limit of {MAX_TABLE_BYTES >> 20} MiB unpacked, {MAX_ROWS:,} rows "
            f"or {MAX_CELLS:,} cells."
        ) from None
    except ImportError:
        raise
    except Exception as error:
        raise ValueError(
            f"{path} cannot be read as an .xlsx workbook ({error}). Save it as .xlsx, without a "
            "password, or as CSV."
        ) from None
    return {title: [list(map(as_cell, row)) for row in rows] for title, rows in sheets.items()}


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    # openpyxl cannot say: it takes this setting to be on where the file does not mention it.
    books = [name for name in archive.namelist() if name.endswith("/workbook.xml")]
    return any(re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(name)) for name in books)


def _load(path: Path, results: bool) -> dict[str, list[list[Any]]]:
    import openpyxl

    sheets: dict[str, list[list[Any]]] = {}
    count = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(
            io.BytesIO(path.read_bytes()), read_only=True, data_only=results
        )
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs state a wrong size
            rows = sheets[sheet.title] = []
            for row in sheet.iter_rows():
                rows.append([_content(cell) for cell in row])
                count += len(row)
                if count > MAX_CELLS or len(rows) > MAX_ROWS:
                    raise OverflowError
    return sheets


def _content(cell: Any) -> Any:
    """None only where nothing is stored. A formula whose result is empty text has the type str."""
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _mark_uncomputed(row: list[Any], typed: list[Any], placeholders: tuple[Any, ...]) -> None:
    for i, (result, formula) in enumerate(zip(row, typed, strict=True)):
        if result in placeholders and formula != result:
            row[i] = UNCOMPUTED


def as_cell(value: Any) -> Cell:
    """A number stays one. Anything else, a date or a truth value too, becomes text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def write_sheet(path: Path, title: str, rows: Sequence[Sequence[Any]]) -> None:
    """Text stays text, though it may look like a formula."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(rows[0]) > MAX_COLUMNS:
        raise ValueError(f"A workbook holds {MAX_COLUMNS:,} columns. Export CSV or JSON instead.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet(title)

    def text(value: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        cell.data_type = "s"
        return cell

    for row in rows:
        sheet.append([text(value) if isinstance(value, str) else value for value in row])
    book.save(path)
