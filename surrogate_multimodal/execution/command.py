"""An external program as the function: a folder an evaluation, its deck, logs, a time-out."""

import json
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..record.history import failed
from ..record.run_record import Trial
from . import supervisor
from .curves import PREDICTED, Curve
from .deck import Deck, digest
from .function import Attempt, describe, read_attempt
from .output import tail
from .reading import Reading, by_case, differ_in_scale
from .supervisor import EXIT, IDENTITY, REQUEST, STDERR, STDOUT, WANTED
from .templates import fill

REPORTED, UNITS = ".reported", ".units.json"


@dataclass(frozen=True)
class Case:
    """One run of the program within an evaluation, in the subfolder `name`."""

    name: str = ""
    conditions: Mapping[str, Any] = field(default_factory=dict)
    curves: Sequence[Curve] = ()


@dataclass(frozen=True)
class Command:
    """`folder` holds a folder for each evaluation. `fingerprint` has a digest of each source."""

    words: Sequence[str]
    deck: Deck
    reading: Reading
    timeout: float | None = None
    cases: Sequence[Case] = (Case(),)
    fingerprint: dict[str, str] = field(default_factory=dict)
    folder: Path = Path()

    def beside(self, journal: Path) -> "Command":
        """Keep the evaluations' folders next to a journal.

        Those of a journal that is gone are moved aside, or they would pass for the new run's.
        """
        folder = journal.resolve().with_suffix(".runs")
        if folder.exists() and not (journal.exists() and journal.stat().st_size):
            spares = (folder.with_suffix(f".runs-{number}") for number in count(1))
            folder.rename(next(spare for spare in spares if not spare.exists()))
        return replace(self, folder=folder)

    def folder_of(self, trial: Trial) -> Path:
        return self.folder / (f"{trial.id:05d}" if trial.id >= 0 else "check")

    def attempt(self, trial: Trial) -> Attempt:
        """A result that the folder holds already is not paid for again.

        A failure is tried again once it has been reported. A negative id is always run.
        """
        folder = self.folder_of(trial)
        try:
            if folder.exists() and (trial.id < 0 or self._is_spent(trial)):
                shutil.rmtree(folder)
            for case in self.cases:
                self._prepare(trial, case)
            for case in self.cases:
                if trouble := _supervise(folder / case.name):
                    return trouble
                if _ending(folder / case.name)["failure"]:
                    break
        except ArithmeticError as error:
            return Attempt(failed(str(error)))
        except OSError as error:
            return Attempt(failed(f"{folder} could not be set up: {describe(error)}"), lost=True)
        attempt = self._read(folder)
        if not self._belongs_to(trial):
            return Attempt(failed(f"another run took {folder} over"), lost=True)
        if not self._is_usable(attempt):
            with suppress(OSError):
                (folder / REPORTED).touch()
        return attempt

    def stop(self, trial: Trial) -> None:
        """End an evaluation, whichever thread or machine waits for it."""
        for case in self.cases:
            (self.folder_of(trial) / case.name / WANTED).unlink(missing_ok=True)

    def _identity(self, trial: Trial) -> dict[str, Any]:
        return {"x": trial.x.tolist(), "deck": digest(sorted(self.fingerprint.items()))}

    def _belongs_to(self, trial: Trial) -> bool:
        stored, identity = (
            self.folder_of(trial) / self.cases[0].name / REQUEST,
            self._identity(trial),
        )
        try:
            request = json.loads(stored.read_text())
        except (OSError, ValueError):  # a power cut can leave it empty
            return False
        return all(request.get(key, identity[key]) == identity[key] for key in IDENTITY)

    def _is_spent(self, trial: Trial) -> bool:
        """Whether the trial's folder belongs to another evaluation, or holds a reported failure."""
        folder = self.folder_of(trial)
        if (folder / self.cases[0].name / REQUEST).exists() and not self._belongs_to(trial):
            return True
        return (folder / REPORTED).exists() and not self._is_usable(self._read(folder))

    def _is_usable(self, attempt: Attempt) -> bool:
        outputs = [attempt.outcome.outputs.get(name, np.nan) for name in self.reading.goal.names]
        numeric = all(not isinstance(o, str) and np.isfinite(o).any() for o in outputs)
        return numeric and attempt.outcome.failure is None

    def _prepare(self, trial: Trial, case: Case) -> None:
        folder, params = self.folder_of(trial) / case.name, {**case.conditions, **trial.params}
        values = {"id": trial.id, "study": str(self.deck.study), **params}
        results = {self.reading.result, *(curve.file for curve in case.curves)} - {None}
        request = {
            **self._identity(trial),
            "command": [fill(word, values) for word in self.words],
            "results": list(results),
            "timeout": self.timeout,
        }
        if (folder / EXIT).exists():
            return
        if not (folder / REQUEST).exists():
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "params.json").write_text(json.dumps(params))
            self.deck.write(folder, values)
        (folder / f"{REQUEST}.new").write_text(json.dumps(request))
        (folder / f"{REQUEST}.new").replace(folder / REQUEST)
        (folder / WANTED).touch()

    def _read(self, root: Path) -> Attempt:
        seconds, predicted, readings = 0.0, [], []
        for case in self.cases:
            folder = root / case.name
            ending = _ending(folder)
            seconds += ending["seconds"]
            try:
                if ending["failure"]:
                    raise ValueError(ending["failure"])
                predicted += [curve.read(folder) for curve in case.curves]
                returned, units = (self.reading.outputs if case.curves else self.reading.read)(
                    folder
                )
                readings.append(returned)
                changed = self._changed_units(units)
            except (ValueError, OSError) as error:
                # A solver's last words are on either stream, but its own failure comes first.
                said = tail(folder / STDERR) or (ending["failure"] and tail(folder / STDOUT))
                cause = f"{error}: {said[-1]}" if said else str(error)
                return Attempt(failed(cause, seconds), details=logs_of(folder))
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
            details="" if self._is_usable(attempt) else logs_of(folder),
            units={name: unit for name, unit in units.items() if name in outputs and unit},
        )

    def _changed_units(self, units: Mapping[str, str]) -> list[str]:
        """A program that prints 900 m at one point and 1.2 km at the next must not be believed."""
        path, first = self.folder / UNITS, {}
        with suppress(OSError, ValueError):
            first = json.loads(path.read_text())
        changed = [n for n, unit in units.items() if differ_in_scale(unit, first.get(n, unit))]
        for name in set(changed).intersection(self.reading.goal.names):
            raise ValueError(
                f"{name} is in {units[name]!r}, but was in {first[name]!r} before. Units are never "
                "converted: print plain numbers in one unit"
            )
        if units.keys() - first.keys():
            with suppress(OSError):
                path.write_text(json.dumps({**units, **first}))
        return changed


def _supervise(folder: Path) -> Attempt | None:
    """Wait until the program has ended. An attempt comes back only if that was not recorded."""
    if (folder / EXIT).exists():
        return None
    script = [sys.executable, "-P", supervisor.__file__, str(folder)]
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(
        script, stdin=quiet, stdout=quiet, stderr=quiet, **supervisor.DETACHED
    )
    try:
        while process.poll() is None:
            with suppress(subprocess.TimeoutExpired):  # on Windows, Ctrl-C cannot end a plain wait
                process.wait(1.0 if sys.platform == "win32" else None)
    except BaseException:
        (folder / WANTED).unlink(missing_ok=True)
        process.wait()
        raise
    if (folder / EXIT).exists():
        return None
    if process.returncode < 0:
        return Attempt(failed("the evaluation was killed"), details=logs_of(folder))
    cause = f"the evaluation in {folder} was stopped, or the disk had no room for its result"
    return Attempt(failed(cause), lost=True)


def _ending(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / EXIT).read_text())
    except (OSError, ValueError):  # a power cut can leave it empty
        return {"failure": "the evaluation was killed", "seconds": 0.0}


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
