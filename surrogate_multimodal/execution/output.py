"""Reads what a program wrote, in bounded memory: its last lines, or its `name = value` lines."""

import codecs
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..record.cells import decode, parse_number, set_apart
from . import numbers
from .numbers import Numbers, Unreadable, read_numbers

BLOCK = 2**16
LONGEST_LINE = 16 * BLOCK  # room for a curve of 40,000 numbers
LONGEST_VECTOR = 16 * LONGEST_LINE  # characters, over all its lines
MOST_OUTPUTS = 1_000
TAIL_LINES = 10

_NAME = r"[^\W\d][\w.#/-]*(?:\([^()=\s]*\))?"
_NEXT_PAIR = re.compile(rf"[\s,;]({_NAME})\s*=(?!=)")
# SPICE puts these after a measurement, to say where it was taken.
_PLACES = {"at", "from", "to", "targ", "trig"}
_OF_KNOWN_LENGTH = {"gradient", "jacobian", "constraints"}
# ngspice ends with an account of its memory, one line of which looks like an output.
_MEMORY_USE = re.compile(r"Stack = [\d.]+ \w+\.\s*")


class Line(NamedTuple):
    """`number` counts from 1. A line that is too long is not `whole`: `text` is only its start."""

    number: int
    text: str
    whole: bool = True


class Found(NamedTuple):
    """An output, the text that followed it, and the place and text of its first line."""

    value: Any
    rest: str = ""
    source: str = ""


def source_of(name: str, line: Line) -> str:
    return f"{name}, line {line.number}: {line.text.strip()[:200]}"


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
    if whole_file and path.stat().st_size <= LONGEST_VECTOR:
        with open(path, "rb") as file:
            opening = decode(file.read(200)).lstrip()
        if vector or opening.startswith(("{", "[")):
            text = decode(path.read_bytes())
            with suppress(ValueError, RecursionError):
                return json.loads(text)
            with suppress(ValueError):
                if vector and text.strip():
                    return _numbers(text, vector)
    window = LONGEST_LINE if vector else BLOCK
    lines = last_lines(path, window)
    line = lines[-1]
    if len(lines) == 1 and len(line) >= window // 2 and path.stat().st_size > 2 * window:
        raise ValueError(f"the last line of {path.name} is too long. Write it to a 'result' file")
    if not line:
        raise ValueError(f"{path.name} is empty")
    with suppress(ValueError, RecursionError):
        if line.startswith(("{", "[", "null")):
            return json.loads(line)
    try:
        return _bracketed(lines) if line.endswith("]") else _numbers(line, vector)
    except ValueError:
        named = re.match(rf"({_NAME})\s*=", line)
        hint = f'. To read it, set objective = "{named[1]}"' if named else ""
        raise ValueError(
            f"the last line of {path.name} is not a result: {line[:120]!r}{hint}"
        ) from None


def _numbers(text: str, of_any_length: bool) -> list[float]:
    if of_any_length and any(map(numbers.has_doubtful_comma, text.split())):
        raise ValueError(text)  # 1,5 2,5 may be two numbers or four
    return [parse_number(word) for word in re.split(r"[\s,;]+", set_apart(text)) if word]


def _bracketed(lines: Sequence[str]) -> list[float]:
    """The vector that ends on the last line, from the line on which its bracket opens."""
    depth, start = 0, len(lines)
    while start and (depth or start == len(lines)):
        start -= 1
        depth += numbers.bracket_depth(lines[start])
    values, rest, closed = read_numbers("\n".join(lines[start:]))
    if rest or not closed:
        raise ValueError(rest)
    return values


def read_named(path: Path, needed: Sequence[str], ends_in_result: bool = False) -> dict[str, Found]:
    """The last value of each name in lines such as `mass = 1.5 kg`, or else an `Unreadable`.

    A `needed` name may also have spaces in it, or follow a log's prefix. With `ends_in_result`,
    numbers on the file's last line are a result of their own, and continue no vector.
    """
    wanted = "|".join(map(re.escape, sorted(needed, key=len, reverse=True))) or "(?!)"
    opening = re.compile(rf"\s*(?:({_NAME})|(?:[^=]{{0,200}}[:\]]\s*)?((?i:{wanted})))\s*=(?!=)")
    spelling = {name.casefold() for name in needed}
    found: dict[str, Found] = {}
    lines = _Lookahead(path)
    for line in lines:
        match = opening.match(line.text) if "=" in line.text else None
        if match is None or _MEMORY_USE.fullmatch(line.text):
            continue
        pairs = _pairs(match[1] or match[2], line.text[match.end() :], lines)
        for name, text in pairs:
            try:
                if not line.whole:
                    raise Unreadable(text, "the line is longer than 1 MiB. Wrap it, in brackets")
                below = lines if text is pairs[-1][1] else None
                values, rest, _ = _value(name, text, below, ends_in_result)
                value: Any = values if len(values) > 1 else values[0]
            except Unreadable as error:
                value, rest = error.with_traceback(None), ""
            # An unreadable value replaces an earlier iterate, which must not pass for the result.
            known = name.casefold() in spelling or name in found
            if known or (_is_worth_keeping(value, text) and len(found) < MOST_OUTPUTS):
                found[name] = Found(value, rest, source_of(path.name, line))
    return found


def _is_worth_keeping(value: Any, text: str) -> bool:
    """Of the outputs that nobody asked for, words such as "none" and "true" are mere settings."""
    if isinstance(value, Unreadable):
        return False
    return bool(re.search(r"\d|(?i:nan|inf)", text)) if text.strip() else value == value


class _Lookahead:
    """A file's lines, of which the next can be seen before it is taken."""

    def __init__(self, path: Path) -> None:
        self._lines = read_lines(path)
        self.next = next(self._lines, None)

    def __iter__(self) -> Iterator[Line]:
        while self.next:
            yield self.take()

    def take(self) -> Line:
        line, self.next = self.next, next(self._lines, None)
        assert line is not None
        return line


def _pairs(name: str, text: str, lines: _Lookahead) -> list[tuple[str, str]]:
    """Each name on a line with its text. A bracket that stays open takes in the lines below."""
    first, *rest = _NEXT_PAIR.split(numbers.without_keywords(text))
    last = rest[-1] if rest else first
    if numbers.opens_bracket(last) and (depth := numbers.bracket_depth(last)) > 0:
        parts, size = [text], len(text)
        while depth > 0 and size < LONGEST_VECTOR and lines.next and lines.next.whole:
            # The next output is no part of a bracket that was never closed.
            if re.match(rf"\s*(?!dtype|shape|device|grad_fn){_NAME}\s*=", lines.next.text):
                break
            parts.append(lines.take().text)
            depth, size = depth + numbers.bracket_depth(parts[-1]), size + len(parts[-1])
        first, *rest = _NEXT_PAIR.split(numbers.without_keywords("".join(parts)))
    later = [pair for pair in zip(rest[::2], rest[1::2], strict=True) if pair[0] not in _PLACES]
    return [(name, first), *later]


def _value(name: str, text: str, below: _Lookahead | None, ends_in_result: bool) -> Numbers:
    """`below` is given for the last value on a line, which the lines below may continue."""
    if below and not text.strip():
        block, size = [], 0
        while below.next and numbers.is_of_display(below.next.text):
            block.append(below.take().text)
            if (size := size + len(block[-1])) > LONGEST_VECTOR:
                raise Unreadable(block[0], "it is too long")
        return numbers.read_display(block)

    def row_follows() -> bool:
        line = below.next.text if below and below.next else ""
        return numbers.is_row(line) or ("**" in line and numbers.is_overflow_of(text, line))

    parts = [text]
    while below and parts[-1].rstrip().endswith((",", "\\", "&")) and row_follows():
        parts[-1:] = [parts[-1].rstrip().rstrip("\\&"), below.take().text]
    read = read_numbers(" ".join(parts), commas_separate=name in _OF_KNOWN_LENGTH)
    if below and len(read.values) > 1 and not (read.closed or read.rest) and row_follows():
        following = below.take().text
        while below.next and not below.next.text.strip():
            below.take()
        if name == "residuals" or not (
            name in _OF_KNOWN_LENGTH or ends_in_result and not below.next
        ):
            raise Unreadable(
                text + following,
                "the numbers on the next line may belong to it. Put the vector in brackets, or "
                "read it under [outputs]",
            )
    return read


def read_lines(path: Path) -> Iterator[Line]:
    with open(path, "rb") as raw:
        wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with open(path, encoding="utf-16" if wide else "utf-8-sig", errors="replace") as file:
        number = 0
        while text := file.readline(LONGEST_LINE):
            whole, number = len(text) < LONGEST_LINE or text.endswith("\n"), number + 1
            yield Line(number, text, whole)
            while not whole and (text := file.readline(LONGEST_LINE)):
                whole = text.endswith("\n")
