"""Reads what a program wrote, in bounded memory: its last lines, or its `name = value` lines."""

import codecs
import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..record.cells import decode, parse_number

BLOCK = 2**16
LONGEST_LINE = 16 * BLOCK  # room for a curve of 40,000 numbers
MOST_OUTPUTS = 1_000
TAIL_LINES = 10

_NAME = r"[^\W\d][\w.#/-]*(?:\([^()=\s]*\))?"
_NUMBER = (
    r"[-+\u2212]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+|[-+]\d{3}\b)?|(?i:nan|inf(?:inity)?)\b)"
)
_NUMBERS = re.compile(rf"[\[(]?\s*({_NUMBER}(?:[\s,;]+{_NUMBER}(?![/\w]))*+)(?:\s*[\])])?(.*)")
_NEXT_PAIR = re.compile(rf"[\s,;]({_NAME})\s*=(?!=)")
# SPICE puts these after a measurement, to say where it was taken.
_PLACES = {"at", "from", "to", "targ", "trig"}
# ngspice ends with an account of its memory, one line of which looks like an output.
_MEMORY_USE = re.compile(r"Stack = [\d.]+ \w+\.\s*")


def last_lines(path: Path, window: int = BLOCK) -> list[str]:
    """The lines in about the last `window` bytes, less the blank ones at the end."""
    with open(path, "rb") as file:
        mark = file.read(2)
        mark = mark if mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else b""
        end, text = file.seek(0, 2), ""
        while end > len(mark) and not text:
            start = file.seek(max(end - 2 * window, len(mark)))
            raw = file.read(end - start)
            text = decode(mark + raw) if mark else raw.decode("utf-8-sig", "replace")
            text = text.rstrip(" \t\r\n\f\0")
            # A line that begins before this window is read again, in the next one.
            if start > len(mark) and len(text) < window // 2 and not re.search("[\r\n]", text):
                text = ""
            end = 0 if start == len(mark) else end - window
    return [line.strip() for line in re.split("[\r\n]+", text)]


def tail(path: Path) -> list[str]:
    lines = last_lines(path) if path.exists() else []
    return [line[-300:] for line in lines if line][-TAIL_LINES:]


def read_result(path: Path, whole_file: bool, vector: bool = False) -> Any:
    """Numbers or JSON on the last line. A result file may also be one JSON document.

    A `vector` may also fill a result file, with any number of its entries on a line.
    """
    if whole_file and path.stat().st_size <= 16 * LONGEST_LINE:
        with open(path, "rb") as file:
            opening = decode(file.read(200)).lstrip()
        if vector or opening.startswith(("{", "[")):
            text = decode(path.read_bytes())
            with suppress(ValueError, RecursionError):
                return json.loads(text)
            with suppress(ValueError):
                if vector and text.strip():
                    return _numbers(text)
    line = last_lines(path, LONGEST_LINE if vector else BLOCK)[-1]
    if not line:
        raise ValueError(f"{path.name} is empty")
    try:
        return json.loads(line) if line.startswith(("{", "[", "null")) else _numbers(line)
    except (ValueError, RecursionError):
        named = re.match(rf"({_NAME})\s*=", line)
        hint = f'. To read it, set objective = "{named[1]}"' if named else ""
        raise ValueError(
            f"the last line of {path.name} is not a result: {line[:120]!r}{hint}"
        ) from None


def _numbers(text: str) -> list[float]:
    return [parse_number(word) for word in re.split(r"[\s,;]+", text) if word]


def read_named(path: Path, needed: Sequence[str]) -> dict[str, tuple[Any, str]]:
    """The last value of each name in lines such as `mass = 1.5 kg`, and the text after it.

    A `needed` name may also have spaces in it, or follow a log's prefix.
    """
    wanted = "|".join(map(re.escape, sorted(needed, key=len, reverse=True))) or "(?!)"
    opening = re.compile(rf"\s*(?:({_NAME})|(?:[^=]{{0,200}}[:\]]\s*)?((?i:{wanted})))\s*=(?!=)")
    spelling = {name.casefold(): name for name in needed}
    found: dict[str, tuple[Any, str]] = {}
    for line, whole in _lines(path):
        match = opening.match(line) if "=" in line else None
        if match is None or _MEMORY_USE.fullmatch(line):
            continue
        first, *rest = _NEXT_PAIR.split(line[match.end() :]) if whole else [""]
        later = [pair for pair in zip(rest[::2], rest[1::2], strict=True) if pair[0] not in _PLACES]
        for name, text in [(match[1] or match[2], first), *later]:
            value, known = _NUMBERS.fullmatch(text.strip()), name.casefold() in spelling
            if value and (known or name in found or len(found) < MOST_OUTPUTS):
                numbers = _numbers(value[1])
                # Of 1.2.3, 12:30 or 1/3, the first number is not the value.
                if not re.match(r"[.:/*_-]?\d", value[2]):
                    found[name] = numbers if len(numbers) > 1 else numbers[0], value[2].strip(" ,;")
                    continue
            if known or name in found:
                found[name] = math.nan, ""  # an earlier iterate must not pass for the result
    return found


def _lines(path: Path) -> Iterator[tuple[str, bool]]:
    """Each line and whether it is whole. Of one that is too long, only the start."""
    with open(path, "rb") as raw:
        wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with open(path, encoding="utf-16" if wide else "utf-8-sig", errors="replace") as file:
        while line := file.readline(LONGEST_LINE):
            whole = len(line) < LONGEST_LINE or line.endswith("\n")
            yield line, whole
            while not whole and (line := file.readline(LONGEST_LINE)):
                whole = line.endswith("\n")
