"""Reads a result from what a program wrote, in bounded memory."""

import codecs
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..record.tables import VALUE_HEADERS, decode, parse_number

BLOCK = 2**16


def last_line(path: Path) -> str:
    """The last line that is not blank; at most its last 64 KiB."""
    with open(path, "rb") as file:
        mark = file.read(2)
        mark = mark if mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else b""
        end, text = file.seek(0, 2), ""
        while end > len(mark) and not text:
            start = file.seek(max(end - 2 * BLOCK, len(mark)))
            raw = file.read(end - start)
            text = decode(mark + raw) if mark else raw.decode("utf-8-sig", "replace")
            text = text.rstrip(" \t\r\n\f\0")
            # A line that begins before this window is read again, in the next one.
            if start > len(mark) and len(text) < BLOCK // 2 and not re.search("[\r\n]", text):
                text = ""
            end = 0 if start == len(mark) else end - BLOCK
    return re.split("[\r\n]", text)[-1].strip()


def read_result(path: Path, whole_file: bool) -> Any:
    """Numbers or JSON on the last line. A result file may also be one JSON document."""
    if whole_file and path.stat().st_size <= 16 * BLOCK:
        document = None
        with suppress(ValueError, RecursionError):
            document = json.loads(decode(path.read_bytes()))
        if document is not None:
            return _from_json(document)
    line = last_line(path)
    if not line:
        raise ValueError(f"{path.name} is empty")
    try:
        if line.startswith(("{", "[", "null")):
            return _from_json(json.loads(line))
        return [parse_number(word) for word in re.split(r"[\s,;]+", line) if word]
    except (ValueError, RecursionError):
        raise ValueError(f"the last line of {path.name} is not a result: {line[:120]!r}") from None


def _from_json(document: Any) -> Any:
    if not isinstance(document, dict):
        return document
    for key in VALUE_HEADERS:
        if key in document:
            return document[key], document.get("constraints") or []
    raise ValueError('the JSON result has no "value"')
