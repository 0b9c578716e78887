"""From the folder of a finished evaluation, with all its cases, to an `Attempt`."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..record.history import failed
from .curves import PREDICTED, Curve
from .extractors import Missing, NoFile
from .function import Attempt, read_attempt
from .output import tail
from .reading import Reading, by_case, differ_in_scale
from .supervisor import EXIT, REQUEST, STDERR, STDOUT

UNITS = ".units.json"


@dataclass(frozen=True)
class Case:
    """One run of the program within an evaluation, in the subfolder `name`."""

    name: str = ""
    conditions: Mapping[str, Any] = field(default_factory=dict)
    curves: Sequence[Curve] = ()


@dataclass(frozen=True)
class Collector:
    """`folder` holds a folder for each evaluation."""

    reading: Reading
    cases: Sequence[Case] = (Case(),)
    folder: Path = Path()

    def folder_of(self, trial_id: int) -> Path:
        return self.folder / (f"{trial_id:05d}" if trial_id >= 0 else "check")

    def request_in(self, root: Path) -> dict[str, Any]:
        """What the folder's evaluation was started for; empty if that is not known."""
        return _document(root / self.cases[0].name / REQUEST)

    def ran_well(self, root: Path) -> bool:
        """Whether the program has ended without an error in every case, whatever it wrote."""
        parts = [root / case.name for case in self.cases]
        return all((part / EXIT).exists() and not ending(part)["failure"] for part in parts)

    def collect(self, root: Path) -> Attempt:
        seconds, predicted, readings = 0.0, [], []
        for case in self.cases:
            folder = root / case.name
            ended = ending(folder)
            seconds += ended["seconds"]
            try:
                if ended["failure"]:
                    raise ValueError(ended["failure"])
                predicted += [curve.read(folder) for curve in case.curves]
                read = self.reading.outputs if case.curves else self.reading.read
                returned, units = read(folder)
                readings.append(returned)
                changed = self._changed_units(units)
            except (ValueError, OSError) as error:
                # A solver's last words are on either stream, but its own failure comes first.
                said = tail(folder / STDERR) or (ended["failure"] and tail(folder / STDOUT))
                cause = f"{error}: {said[-1]}" if said else str(error)
                misnamed = isinstance(error, Missing) and _looks_misnamed(error, folder)
                return Attempt(failed(cause, seconds), details=logs_of(folder), misnamed=misnamed)
        if predicted:
            returned = {**by_case(readings), PREDICTED: np.concatenate(predicted)}
        attempt = read_attempt(returned, self.reading.goal, seconds)
        # As text, such an output cannot mislead a limit that is put on it later.
        outputs = {
            name: f"{value} {units[name]}" if name in changed else value
            for name, value in attempt.outcome.outputs.items()
        }
        return replace(
            attempt,
            outcome=replace(attempt.outcome, outputs=outputs),
            details="" if self.is_usable(attempt) else logs_of(folder),
            units={name: unit for name, unit in units.items() if name in outputs and unit},
        )

    def is_usable(self, attempt: Attempt) -> bool:
        read = attempt.outcome.outputs
        outputs = [read.get(name, np.nan) for name in self.reading.goal.among(read).names]
        numeric = all(not isinstance(o, str) and np.isfinite(o).any() for o in outputs)
        return numeric and attempt.outcome.failure is None

    def _changed_units(self, units: Mapping[str, str]) -> list[str]:
        """A program that prints 900 m at one point and 1.2 km at the next must not be believed."""
        declared = self.reading.extracted  # these units are the study's own words
        units = {name: unit for name, unit in units.items() if name not in declared}
        first = _document(self.folder / UNITS)
        changed = [n for n, unit in units.items() if differ_in_scale(unit, first.get(n, unit))]
        for name in set(changed).intersection(self.reading.goal.among(units).names):
            raise ValueError(
                f"{name} is in {units[name]!r}, but was in {first[name]!r} before. Units are never "
                "converted: print plain numbers in one unit"
            )
        if units.keys() - first.keys():
            with suppress(OSError):
                (self.folder / UNITS).write_text(json.dumps({**units, **first}))
        return changed


def _document(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_text())
    except (OSError, ValueError):  # a power cut can leave it empty
        return {}


def ending(folder: Path) -> dict[str, Any]:
    """The program's `failure`, if any, and its `seconds`."""
    if not ((folder / REQUEST).exists() or (folder / EXIT).exists()):
        return {"failure": None, "seconds": np.nan}  # the user has run the program here by hand
    return _document(folder / EXIT) or {"failure": "the evaluation was killed", "seconds": 0.0}


def _looks_misnamed(error: Missing, folder: Path) -> bool:
    """A program that wrote no file at all has more likely given up on this point."""
    if not isinstance(error, NoFile):
        return True
    given = {STDOUT, STDERR, *_document(folder / REQUEST).get("given", ())}
    written = (path for path in folder.rglob("[!.]*") if path.is_file())
    return any(path.relative_to(folder).as_posix() not in given for path in written)


def failed_part(folder: Path) -> Path:
    """Of an evaluation with several cases, the last that was run."""
    ended = [path.parent for path in folder.glob(f"case*/{EXIT}")]
    return max(ended, key=lambda part: (len(part.name), part.name), default=folder)


def logs_of(folder: Path) -> str:
    """The end of both streams, and where the rest is."""
    lines = []
    for name in (STDOUT, STDERR):
        if said := tail(folder / name):
            lines += [f"The end of {name}:", *(f"  {line}" for line in said)]
    return "\n".join([*lines, f"The logs are in {folder}."])
