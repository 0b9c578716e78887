"""Text and numbers as people, spreadsheets and Fortran write them."""

import codecs
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from ..common.types import PathLike

Cell: TypeAlias = str | float

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
BLANKS = {"", "na", "n/a", "#n/a", "none", "null", "-", "failed", "<na>"}
BLANKS |= {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}  # a spreadsheet's errors
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_NUMBER_AND_UNIT = re.compile(
    r"\W{0,2}\d[\d.,'\u2019\s]*([eEdDqQ][+-]?\d+|[+-]\d{3})?\D*|[+-]?(?i:nan|inf|infinity)"
)
_PLAIN = {0x2212: ord("-"), **{0xFF01 + i: ord("!") + i for i in range(94)}}
# Fortran's exponents are 1.5D+02, 1.5Q+02, 0.15E 03 and 1.5-102. Mathematica's is 1.5*^-3.
_EXPONENT = r"(?:[eEdDqQ]|\*\^)[-+]?\d+|[ED] \d\d(?![.\d])"
_BARE_EXPONENT = r"[-+]\d{3}(?![.\w])"
#: A pattern for one number in any spelling that `parse_number` takes.
NUMBER = (
    r"[-+]?(?:0[xX][\da-fA-F]+(?:\.[\da-fA-F]*)?(?:[pP][-+]?\d+)?"
    rf"|\d*\.\d+{_BARE_EXPONENT}|(?:\d+\.?\d*|\.\d+)(?:{_EXPONENT})?"
    r"|(?i:nan(?:\(\w*\)|[qs]\b|\b)|inf(?:inity)?\b))"
)
_NUMBER = re.compile(NUMBER)
# In columns of fixed width, a sign can take the place of the space between two numbers.
_TOUCHING = re.compile(
    r"((?<![\d.])\d*\.\d+(?:[eEdDqQ][-+]?\d+|[ED] \d\d|[-+]\d{3})?|(?<![\d.])\d+\.|^\s*\d+|\s\d+)"
    r"(?=-(?:\d*\.\d|\d+\.|Inf))"
)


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


def plain_text(text: str) -> str:
    """With ASCII in place of a typographic minus and of East Asian full-width characters."""
    return text if text.isascii() else text.translate(_PLAIN)


def parse_number(text: str) -> float:
    """A float, also with a typographic minus, in hexadecimal, or with Fortran's exponents."""
    if "_" in text:
        raise ValueError(text)
    try:
        return float(text)
    except ValueError:
        text = plain_text(text).strip().lower()
    if "nan" in text and _NUMBER.fullmatch(text):
        return math.nan
    if "0x" in text[:3]:
        try:
            return float.fromhex(text)
        except OverflowError:
            raise ValueError(text) from None
    text = re.sub(rf"(\.\d+)({_BARE_EXPONENT})$", r"\1e\2", text)
    return float(re.sub(r"[edq] ?|\*\^", "e", text, count=1))


def set_apart(line: str) -> str:
    """With a space between numbers that touch, as in 2.0E+00-5.0E-01, and none within 0.15E 03."""
    line = _TOUCHING.sub(r"\1 ", line) if "-" in line else line
    return re.sub(r"(?<=\d[ED]) (?=\d\d(?![.\d]))", "+", line)


def is_blank(cell: Cell) -> bool:
    return cell.lower() in BLANKS if isinstance(cell, str) else math.isnan(cell)


def looks_numeric(cell: Cell) -> bool:
    """Whether a number is meant, though it may carry a unit and so be unreadable."""
    return not isinstance(cell, str) or bool(_NUMBER_AND_UNIT.fullmatch(plain_text(cell)))


class Notation:
    """What the commas and points in a table's numbers mean, as far as its cells show it."""

    def __init__(self, cells: Iterable[Cell], semicolons: bool) -> None:
        texts = [plain_text(cell) for cell in cells if isinstance(cell, str)]
        self._thousands: set[str] = set()
        self._doubtful: set[str] = set()
        if not any("," in text for text in texts):
            return
        texts = [text for text in texts if looks_numeric(text)]
        seen, decimal = set(), {","} if semicolons else set()
        for text in texts:
            marks = set(text) & set(",.")
            seen |= marks
            if _MAY_BE_THOUSANDS.fullmatch(text):
                continue
            if grouped := _GROUPED.fullmatch(text):
                self._thousands.add(grouped[1])
                marks.discard(grouped[1])
            decimal |= marks
        for mark, other in (",.", ".,"):
            if mark in self._thousands:
                if mark in decimal and not (semicolons and mark == "," and other in seen):
                    self._doubtful.add(mark)
            elif other not in self._thousands and (other in seen or mark not in decimal):
                self._doubtful.add(mark)

    def number(self, cell: Cell) -> float:
        """NaN for a blank. A ValueError completes the sentence "The cell ..."."""
        if not isinstance(cell, str):
            return cell
        if is_blank(cell):
            return math.nan
        text = plain_text(cell)
        if grouped := _GROUPED.fullmatch(text):
            mark = grouped[1]
            either = _MAY_BE_THOUSANDS.fullmatch(text)
            if either and mark in self._doubtful:
                raise ValueError(
                    f"is ambiguous, since {mark!r} may mark decimals or thousands. "
                    "Use one decimal mark throughout and no thousands separators."
                )
            if not either or mark in self._thousands:
                text = text.replace(mark, "")
        try:
            return parse_number(text.replace(",", "."))
        except ValueError:
            negative = re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text)
            hint = "Put a minus sign in front." if negative else "Units belong in the header."
            raise ValueError(f"is not a plain number. {hint}") from None
