"""From the files that a program left to what a Python function would have returned."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..record.goal import Form, Goal
from ..record.tables import VALUE_HEADERS
from .extractors import Extractor, Missing, NoFile
from .output import Found, last_lines, read_named, read_result
from .supervisor import STDERR, STDOUT

LONGEST_UNIT = 16
_TIMES = {"sec", "seconds", "min", "minutes", "h", "hr", "hours", "d", "days"}


@dataclass(frozen=True)
class Reading:
    """`result` is a file to read besides the output."""

    goal: Goal
    result: str | None = None
    extractors: Sequence[Extractor] = ()

    @property
    def extracted(self) -> dict[str, Extractor]:
        return {name: extractor for extractor in self.extractors for name in extractor.fields}

    @property
    def files(self) -> set[str]:
        """Those that the program is to write."""
        return {*filter(None, [self.result]), *(extractor.file for extractor in self.extractors)}

    @property
    def record(self) -> dict[str, Any]:
        """For the journal: all that decides what is read, with a digest for each of [outputs]."""
        places = {n: replace(e, fields={n: e.fields[n]}) for n, e in self.extracted.items()}
        return {"result": self.result, "outputs": {n: e.digest for n, e in places.items()}}

    def read(self, folder: Path) -> tuple[Any, dict[str, str]]:
        """What was returned, and the unit printed after each output. A ValueError if unreadable."""
        source = folder / (self.result or STDOUT)
        if not source.exists() and (self.result or not self.extractors):
            raise NoFile(folder, self.result or STDOUT)
        goal = self.goal
        if not (goal.target or goal.jac):
            returned = read_result(source, bool(self.result))
            if not isinstance(returned, dict):
                return returned, {}
        outputs, units = self.outputs(folder)
        if not goal.objective and goal.target not in self.extracted:
            outputs = self._unnamed(outputs, source)
        elif not outputs:
            name = (goal.names or goal.objectives)[0]
            raise ValueError(
                f"the program gave no line such as '{name} = 1.5'. If it prints its results in "
                "another form, say where under [outputs]"
            )
        return as_returned(outputs, goal), units

    def outputs(self, folder: Path) -> tuple[dict[str, Any], dict[str, str]]:
        """The values and their units. Only an output that is needed can fail the evaluation."""
        values, units = {}, {}
        found = self.found(folder)
        needed = {*self.goal.among(found).names, *["gradient", "jacobian"] * self.goal.jac}
        for name, (value, rest, _) in found.items():
            if isinstance(value, ValueError) and name in needed:
                joint = ": " if isinstance(value, Missing) else " "
                value.args = (f"{name}{joint}{value}",)
                raise value
            if not isinstance(value, Missing):
                values[name] = math.nan if isinstance(value, ValueError) else value
            # A value that is missing has no unit to compare.
            if not isinstance(value, ValueError) and value == value:
                units[name] = rest if name in self.extracted else _unit(rest)
        return values, units

    def found(self, folder: Path) -> dict[str, Found]:
        """From both streams, the result file and then [outputs]; the later one wins."""
        found: dict[str, Found] = {}
        paths = [folder / name for name in (STDERR, STDOUT, self.result) if name]
        paths = [path for path in paths if path.exists()]
        wanted, extracted = (*self.goal.names, *self.goal.expressions), self.extracted
        printed = [name for name in wanted if name not in extracted]
        for path in paths:
            found |= read_named(path, printed, not self.goal.objective and path == paths[-1])
        with suppress(ValueError):
            if paths and isinstance(document := read_result(paths[-1], bool(self.result)), dict):
                found |= {n: Found(value, "", paths[-1].name) for n, value in document.items()}
        for name in (n for n in self.goal.among(found).names if n not in extracted):
            # SPICE prints every name in lower case.
            others = [
                n for n in found if n.casefold() == name.casefold() and n not in self.goal.names
            ]
            if name not in found and others:
                found[name] = found.pop(others[-1])
            elif name not in found and _reported_failed(name, paths):
                found[name] = Found(math.nan)
        for extractor in self.extractors:
            found |= extractor.read(folder)
        return found

    def _unnamed(self, outputs: dict[str, Any], source: Path) -> dict[str, Any]:
        """With no objective, the result is the last line, or has one of the usual names."""
        names = ("residuals",) * bool(self.goal.residuals) + VALUE_HEADERS
        try:
            document = read_result(source, bool(self.result), bool(self.goal.residuals))
        except ValueError:
            document = {name: outputs[name] for name in names[:1] if name in outputs}
            if not document:
                raise
        if not isinstance(document, dict):
            numbers = np.ravel(document).tolist()
            value = numbers if self.goal.residuals else numbers[0]
            document = {"value": value, "constraints": [] if self.goal.residuals else numbers[1:]}
        key = next((name for name in names if name in document), None)
        if key is None:
            raise ValueError(
                f'the JSON result has no "value". Set objective to one of {[*document]}'
            )
        value = document.pop(key)
        return {**outputs, **document, self.goal.target or "value": value}


def as_returned(named: Mapping[str, Any], form: Form) -> Any:
    """Set the derivative and the `n_constraints` values apart from the other named numbers."""
    outputs, slope = dict(named), "jacobian" if form.residuals else "gradient"
    derivative = outputs.pop(slope, None) if form.jac else None
    if form.jac and derivative is None:
        raise ValueError(f"There is no '{slope} = ...', which jac = true needs")
    if form.residuals and isinstance(derivative, list) and form.inputs:
        with suppress(ValueError):  # the shape is checked later, with a better message
            derivative = np.reshape(derivative, (-1, len(form.inputs)))
    limits = outputs.pop("constraints", None)
    if limits is None or limits == []:
        limits = [outputs.pop(f"g{i}") for i in range(form.n_constraints) if f"g{i}" in outputs]
    parts = [outputs if form.target else outputs["value"]]
    parts += [derivative] * form.jac
    parts += [limits] * bool(form.n_constraints or (limits != [] and not form.target))
    return tuple(parts) if len(parts) > 1 else parts[0]


def _reported_failed(name: str, paths: Sequence[Path]) -> bool:
    """A measurement that could not be taken at this point is no misspelt name."""
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.IGNORECASE)
    lines = (line for path in paths for line in last_lines(path))
    return any(word.search(line) and re.search("(?i)fail|error", line) for line in lines)


def by_case(readings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """With several cases an output is a vector of all their values, so a limit holds in each."""
    if len(readings) == 1:
        return dict(readings[0])
    names = dict.fromkeys(name for reading in readings for name in reading)
    return {
        name: np.concatenate([np.ravel(reading.get(name, math.nan)) for reading in readings])
        for name in names
    }


def _unit(rest: str) -> str:
    """The word after a number. A whole remark there is no unit."""
    words = re.sub(r"\s*[#!].*", "", rest).split()
    return words[0].strip("[].") if len(words) == 1 and len(words[0]) <= LONGEST_UNIT else ""


def differ_in_scale(unit: str, other: str) -> bool:
    """As ms and s do, or s and min, or SPICE's k and nothing."""

    def stems(text: str) -> set[str]:
        bare = {text, re.sub("^(?:meg|[fpnuµμmckKMGT])", "", text)}
        return {"s" if stem in _TIMES else stem for stem in bare}

    return unit != other and bool(stems(unit) & stems(other))
