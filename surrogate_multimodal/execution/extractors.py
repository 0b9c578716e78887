"""Reads numbers from a solver's own files, by an anchor, a line and a field, or by a pattern.

The manner is that of Dakota's output extractors and of OpenMDAO's file parser. Files are streamed,
so their size does not matter. docs/formats.md lists the keys.
"""

import difflib
import re
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

from ..common.limits import MAX_ROWS
from ..record.cells import NUMBER, plain_text, set_apart
from .deck import digest
from .numbers import Unreadable, goes_on, has_doubtful_comma, read_numbers
from .output import Found, Line, read_lines, source_of
from .supervisor import STDOUT

MOST_COMPARED = 20_000  # different lines that are searched for the nearest text

_NUMBER = re.compile(NUMBER)
_LIKE_A_NUMBER = re.compile(r"[-+(\[{]*(?:\.?\d|\*{3,}|(?i:nan|inf(?:inity)?)\b)")
# After such a field, the place of the next one is not known.
_RUN_TOGETHER = re.compile(r"[\d.]\*{2}|\*{2}[-+.\d]|\.\d{3,}\.\d|\d[eEdD][-+]\d+\.\d")


class Missing(ValueError):
    """There is no number at the place that was named."""


class NoFile(Missing):
    def __init__(self, folder: Path, name: str) -> None:
        names = [path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*")]
        same = [other for other in names if Path(other).name.lower() == Path(name).name.lower()]
        nearest = same or difflib.get_close_matches(name, names, 1, 0.5)
        hint = f". Did you mean {nearest[0]!r}?" if nearest else ""
        super().__init__(f"the program wrote no {name}{hint}")


@dataclass(frozen=True)
class Extractor:
    """One entry of [outputs].

    fields: for each output, its field, its first and last character, or None for all the numbers.
    after: texts to find, each at or below the one before. The last one's line is line 0.
    rows: how many, or None to read to `until` or to the block's end.
    occurrence: which of the anchor's, from 1 or from the end; None for each.
    """

    fields: Mapping[str, int | tuple[int, int] | None]
    file: str = STDOUT
    after: tuple[str, ...] = ()
    line: int = 0
    rows: int | None = 1
    until: str | None = None
    occurrence: int | None = -1
    pattern: str | None = None
    separator: str | None = None
    unit: str = ""

    @property
    def digest(self) -> str:
        """Of the keys that say what is read. One that keeps its default is left out."""
        values = [(key.name, getattr(self, key.name), key.default) for key in fields(self)]
        return digest([(n, value) for n, value, usual in values if value != usual and n != "unit"])

    def read(self, folder: Path) -> dict[str, Found]:
        """The value of an output that cannot be read is a `Missing` or an `Unreadable`."""
        path = folder / self.file
        values: dict[str, list[float]] = {name: [] for name in self.fields}
        faults: dict[str, Found] = {}
        source = ""
        try:
            if not path.is_file():
                raise NoFile(folder, self.file)
            for line, text in self._matches(path) if self.pattern else self._rows(path):
                source = source or source_of(self.file, line)
                for name in self.fields.keys() - faults.keys():
                    try:
                        values[name] += self._numbers(line, text, self.fields[name])
                    except (Missing, Unreadable) as error:
                        faults[name] = Found(error, source=source_of(self.file, line))
                if max(map(len, values.values())) > MAX_ROWS:
                    raise Unreadable(line.text, f"the limit is {MAX_ROWS:,} numbers")
        except (Missing, Unreadable) as error:
            return {name: Found(error) for name in self.fields}
        is_vector = self.occurrence is None or self.rows != 1
        return {
            name: faults.get(name)
            or Found(numbers if is_vector or len(numbers) > 1 else numbers[0], self.unit, source)
            for name, numbers in values.items()
        }

    def _anchors(self, path: Path) -> list[int]:
        """The numbers of the lines that hold the last of `after`, below the others."""
        *leading, last = self.after
        numbers: list[int] = []
        found, armed = 0, not leading
        for line in read_lines(path):
            if leading and leading[0] in line.text:
                found, armed = 0, False
            while found < len(leading) and leading[found] in line.text:
                found += 1
                armed = found == len(leading)
                if armed:
                    numbers.append(0)  # an earlier section must not stand in for an unfinished one
            if armed and last in line.text:
                numbers[len(numbers) - bool(leading) :] = [line.number]
                armed = not leading
        if not numbers:
            raise self._no_text(path, self.after[found] if found < len(leading) else last)
        return numbers

    def _chosen(self, count: int, what: str) -> slice:
        if self.occurrence is None:
            return slice(None)
        if abs(self.occurrence) > count:
            raise Missing(f"{self.file} has {what} only {count} time(s)")
        index = self.occurrence - 1 if self.occurrence > 0 else count + self.occurrence
        return slice(index, index + 1)

    def _starts(self, path: Path) -> list[int]:
        """The number of each chosen occurrence's line 0."""
        if not self.after:
            filled = (line.number for line in read_lines(path) if line.text.strip())
            return [max(filled, default=0) + 1 if self.line < 0 else 0]
        anchors = self._anchors(path)
        anchors = anchors[self._chosen(len(anchors), repr(self.after[-1]))]
        if 0 in anchors:
            raise Missing(f"{self.file} has no {self.after[-1]!r} below {self.after[-2]!r}")
        return anchors

    def _rows(self, path: Path) -> Iterator[tuple[Line, str]]:
        """Each row's line, and the part of it that is to be read."""
        anchors = self._starts(path)
        starts = deque(anchor + self.line for anchor in anchors)
        first: Line | None = None  # of the block that is being read
        paused: list[str] | None = None  # the shape of a block that a blank line has just ended
        count = 0
        for line in read_lines(path):
            is_blank = not line.text.strip(" \t\r\n\f,;")
            if paused and not is_blank:
                if self._shape(line) == paused and not (starts and line.number == starts[0]):
                    raise Unreadable(
                        line.text,
                        f"on line {line.number} the rows go on after a blank line. Say where they "
                        "end, with 'until' or a count of 'rows'",
                    )
                paused = None
            if first and self._ends_block(first, line):
                paused = self._shape(first) if is_blank else None
                first = None
            if starts and line.number == starts[0]:
                if first and (self.rows or self.until):
                    raise Missing(f"a block of {self.file} runs into the next, at line {starts[0]}")
                starts.popleft()
                first, count = line, 0
            if first and not (is_blank and self.until):
                on_anchor = self.after and self.line == 0 and line is first
                whole = on_anchor and None in self.fields.values()
                yield line, _behind(line.text, self.after[-1]) if whole else line.text
                count += 1
                first = None if count == self.rows else first
            if not (first or starts or paused):
                return
        if starts:
            raise Missing(f"{self.file} has no line {starts[0]}")
        if first and (self.rows or self.until):
            wanted = repr(self.until) if self.until else f"the last of {self.rows} rows"
            raise Missing(f"{self.file} ends before {wanted}")

    def _shape(self, line: Line) -> list[str]:
        """Each field's kind, or its text if it is a word."""
        fields = self._split(line.text)
        return ["0" if _LIKE_A_NUMBER.match(text) else text for text in fields]

    def _ends_block(self, first: Line, line: Line) -> bool:
        """A row that is merely damaged does not end its block, but is refused."""
        if self.rows or self.until:
            return self.until is not None and self.until in line.text
        fields, model = self._split(line.text), self._split(first.text)
        numeric = [bool(_LIKE_A_NUMBER.match(text)) for text in fields]
        if not any(numeric):
            return True
        if len(fields) == len(model) and re.fullmatch(r"\*+", fields[0]):
            return False
        if _LIKE_A_NUMBER.match(model[0] if model else ""):
            return not numeric[0]
        # Rows that begin with a label are told from a line of prose by their form alone.
        return len(fields) != len(model) and 2 * sum(numeric) < len(fields) - 1

    def _matches(self, path: Path) -> Iterator[tuple[Line, str]]:
        """Each chosen match's line, and the text of its group."""
        pattern = re.compile(str(self.pattern))
        if self.after:
            hits = list(_first_below(self._starts(path), pattern, path))
            if None in hits:
                raise Missing(
                    f"{self.file} has no match of '{self.pattern}' below {self.after[-1]!r}"
                )
        else:
            kept = -self.occurrence if self.occurrence and self.occurrence < 0 else None
            hits = list(deque(_hits(pattern, read_lines(path)), kept))
            if not hits:
                raise self._no_text(path, str(self.pattern), is_pattern=True)
            hits = hits[self._chosen(len(hits), f"'{self.pattern}'")]
        for line, match in filter(None, hits):
            if match is None:
                raise Unreadable(line.text, f"line {line.number} only begins like the pattern")
            yield line, _whole_group(line, match)

    def _no_text(self, path: Path, text: str, is_pattern: bool = False) -> Missing:
        words = re.sub(r"\(.*?\)|\\.|[\[\]*+?^$]", " ", text) if is_pattern else text
        nearest = _nearest(path, words)
        hint = (
            f". The nearest text is on line {nearest.number}: {nearest.text.strip()[:120]!r}"
            if nearest
            else ""
        )
        return Missing(f"{self.file} has no {'match of ' * is_pattern}'{text}'{hint}")

    def _split(self, text: str) -> list[str]:
        if self.separator:
            parts = text.split(self.separator)
        else:
            # A comma in quotes, or one that may mark decimals, stays in its field to be refused.
            text = re.sub('"[^"]*"', lambda quoted: quoted[0].replace(",", "\0"), plain_text(text))
            words = set_apart(text).split()
            kept = (word.replace(",", "\0") if has_doubtful_comma(word) else word for word in words)
            parts = re.split(r" ?[,;] ?| ", " ".join(kept).rstrip(",;")) if words else []
        return [part.strip().strip('"').replace("\0", ",") for part in parts]

    def _numbers(self, line: Line, text: str, field: int | tuple[int, int] | None) -> list[float]:
        place = f"line {line.number} of {self.file}"
        if not line.whole:
            raise Unreadable(text, f"{place} is longer than 1 MiB")
        if isinstance(field, int):
            text = self._field(text, field, place).lstrip("([{")  # it may open a vector
        elif field:
            _check_columns(text, *field)
            text = text[field[0] - 1 : field[1]]
        if not (text.strip() or self.separator):
            raise Missing(f"{place} is blank there")
        try:
            values = read_numbers(text).values
        except Unreadable:
            if re.search(r"\d|\*\*", text):
                raise
            raise Missing(
                f"{place} has {text.strip()!r} there: {line.text.strip()!r:.200}"
            ) from None
        if field and len(values) > 1:
            raise Unreadable(text, "it holds several numbers")
        return values

    def _field(self, text: str, field: int, place: str) -> str:
        fields = self._split(text)
        if abs(field) > len(fields):
            raise Missing(f"{place} has only {len(fields)} field(s): {text.strip()!r:.200}")
        passed = fields[: field - 1] if field > 0 else fields[field:][1:]
        is_table = not re.search(r"[^\W\d]{3}", text)
        for other in passed if not self.separator else ():
            if _RUN_TOGETHER.search(other) or (is_table and "***" in other):
                raise Unreadable(text, f"fields may have run together in {other!r}. Use 'columns'")
        index = field - 1 if field > 0 else len(fields) + field
        # In "1.5 E+03" or "1.5 + 2i", the next field belongs to this number.
        after = " ".join(fields[index + 1 : index + 3])
        if re.match(r"[ED][-+]? ?\d|[-+] [\d.]+[ij]\b|[x×*] ?10", after) and not self.separator:
            raise Unreadable(f"{fields[index]} {after}")
        return fields[index]


Hit = tuple[Line, re.Match[str] | None]


def _hits(pattern: re.Pattern[str], lines: Iterator[Line]) -> Iterator[Hit]:
    """Each match, and without one each line that has a value which the pattern does not foresee.

    Otherwise an earlier iterate would pass for the result when the last is NaN or has overflowed.
    """
    opening = None
    lead = re.split(r"(?<!\\)\((?!\?[^P])", pattern.pattern)[0]
    with suppress(re.error):
        if pattern.groups and re.search(r"(?<!\\)[^\W\d]", lead):
            opening = re.compile(rf"{lead}\s*(?:[-+]\.?\d|\*{{3}}|[-+]?(?i:nan|inf)(?![a-z]))")
    for line in lines:
        matches = list(pattern.finditer(line.text))
        yield from ((line, match) for match in matches)
        if not matches and opening and opening.search(line.text):
            yield line, None


def _first_below(starts: list[int], pattern: re.Pattern[str], path: Path) -> Iterator[Hit | None]:
    hits = _hits(pattern, read_lines(path))
    hit = next(hits, None)
    for start, end in zip(starts, [*starts[1:], float("inf")], strict=True):
        while hit and hit[0].number < start:
            hit = next(hits, None)
        yield hit if hit and hit[0].number < end else None


def _whole_group(line: Line, match: re.Match[str]) -> str:
    """A pattern such as ([0-9.]+) takes 1.5 out of -1.5E+03, which must not pass for the value."""
    start, end = match.span(min(match.re.groups, 1))
    text = line.text[start:end]
    after = line.text[start + len(text.rstrip()) :]
    is_cut = text.rstrip()[-1:] in "0123456789." and after[:1].strip() and goes_on(after)
    for number in _NUMBER.finditer(plain_text(line.text)):
        is_cut = is_cut or any(number.start() < edge < number.end() for edge in (start, end))
    if is_cut:
        raise Unreadable(line.text, f"the pattern takes only {text!r}, a part of the number")
    return text


def _check_columns(text: str, first: int, last: int) -> None:
    """Columns may touch their neighbours, but not leave a sign or an exponent behind."""
    before, inside, after = text[: first - 1], text[first - 1 : last], text[last:]
    lost_start = re.search(r"(?:[-+]|(?<!\S)[-+]?\d+)$", before) and re.match(r"[\d.]", inside)
    lost_end = re.search(r"[\d.]$", inside) and re.match(
        r"[eEdD][-+ ]?\d|\d+(?:[eEdD]|$|\s)", after
    )
    if lost_start or (lost_end and "." in inside):
        raise Unreadable(text, f"the columns {first} to {last} take only {inside!r}")


def _behind(text: str, anchor: str) -> str:
    return text.partition(anchor)[2].lstrip(" \t:=")


def _nearest(path: Path, text: str) -> Line | None:
    """The line that is most like `text`, whatever its spaces, numbers and letter case."""

    def letters(words: str) -> str:
        return re.sub(r"[\W\d_]+", "", words[:300]).casefold()

    lines: dict[str, Line] = {}
    for line in read_lines(path):
        if len(lines) < MOST_COMPARED:
            lines[letters(line.text)] = line._replace(text=line.text[:300])
    wanted = letters(text)
    triples = {wanted[i : i + 3] for i in range(max(len(wanted) - 2, 1))}
    shared = {key: sum(triple in key for triple in triples) for key in lines}
    best = max(shared, key=lambda key: (shared[key], -len(key)), default="")
    close = difflib.get_close_matches(wanted, lines, 1, 0.4)
    return (
        lines[best]
        if 2 * shared.get(best, 0) >= len(triples)
        else lines[close[0]]
        if close
        else None
    )
