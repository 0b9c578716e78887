"""An external program as the function: a folder an evaluation, its deck, logs, a time-out."""

import json
import shutil
import subprocess
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

from ..record.history import failed
from ..record.trial import Trial
from . import supervisor
from .collecting import Case, Collector, ending, logs_of
from .deck import Deck, digest
from .function import Attempt, describe
from .processes import DETACHED
from .supervisor import BEGAN, EXIT, LEASE, REQUEST, STDERR, STDOUT, STOPPED, WANTED
from .templates import fill

REPORTED = ".reported"
MOST_SUPERVISORS = 3  # that may be killed in turn, before the point is blamed for it
# The package may not be installed, and the folder that the optimiser runs in is no place to look.
_SUPERVISE = (
    "import sys; sys.path.insert(0, sys.argv[1]); "
    f"from {supervisor.__name__} import supervise; supervise(sys.argv[3])"
)


@dataclass(frozen=True)
class Command:
    """`commands` run in order, each with the deck's file `stdin` as its input, if there is one.

    `fingerprint` has a digest of each source.
    """

    commands: Sequence[Sequence[str]]
    deck: Deck
    collector: Collector
    timeout: float | None = None
    stdin: str | None = None
    fingerprint: dict[str, str] = field(default_factory=dict)

    def within(self, folder: Path) -> "Command":
        return replace(self, collector=replace(self.collector, folder=folder))

    def beside(self, journal: Path) -> "Command":
        """Keep the evaluations' folders next to a journal.

        Those of a journal that is gone are moved aside, or they would pass for the new run's.
        """
        folder = journal.resolve().with_suffix(".runs")
        if folder.exists() and not (journal.exists() and journal.stat().st_size):
            for wanted in [*folder.glob(f"*/{WANTED}"), *folder.glob(f"*/*/{WANTED}")]:
                wanted.unlink()
            spares = (folder.with_suffix(f".runs-{number}") for number in count(1))
            folder.rename(next(spare for spare in spares if not spare.exists()))
        return self.within(folder)

    def folder_of(self, trial: Trial) -> Path:
        return self.collector.folder_of(trial.id)

    @property
    def deck_digest(self) -> str:
        return digest(sorted(self.fingerprint.items()))

    def attempt(self, trial: Trial) -> Attempt:
        """A result that the folder holds already is not paid for again.

        A failure is tried again once it has been reported. A negative id is always run.
        """
        folder, cases = self.folder_of(trial), self.collector.cases
        try:
            self.deck.study.stat()  # if the study was moved, its old place must not be made anew
            if folder.exists() and (trial.id < 0 or self._is_spent(trial)):
                shutil.rmtree(folder)
            for case in cases:
                self._prepare(trial, case)
            for case in cases:
                if trouble := _supervise(folder / case.name):
                    return trouble
                if ending(folder / case.name)["failure"]:
                    break
        except ArithmeticError as error:
            return Attempt(failed(str(error)))
        except OSError as error:
            return Attempt(failed(f"{folder} could not be set up: {describe(error)}"), lost=True)
        attempt = self.collector.collect(folder)
        if not self._belongs_to(trial):
            return Attempt(failed(f"{folder} was moved, or another run took it over"), lost=True)
        if not (self.collector.is_usable(attempt) or attempt.misnamed):
            with suppress(OSError):
                (folder / REPORTED).write_text(self._terms)
        return attempt

    def stop(self, trial: Trial) -> None:
        """End an evaluation, whichever thread or machine waits for it."""
        for case in self.collector.cases:
            (self.folder_of(trial) / case.name / WANTED).unlink(missing_ok=True)

    @property
    def _terms(self) -> str:
        reading, goal = self.collector.reading, self.collector.reading.goal
        return digest((reading.record, goal.names, goal.n_constraints, goal.jac))

    def _identity(self, trial: Trial) -> dict[str, Any]:
        return {"x": trial.x.tolist(), "deck": self.deck_digest}

    def _belongs_to(self, trial: Trial) -> bool:
        request = self.collector.request_in(self.folder_of(trial))
        return bool(request) and all(
            request.get(key, value) == value for key, value in self._identity(trial).items()
        )

    def _is_spent(self, trial: Trial) -> bool:
        """Whether the trial's folder belongs to another evaluation, or holds a reported failure.

        A program that ran well is not run again while the user mends how its files are read.
        """
        folder, collector = self.folder_of(trial), self.collector
        if (folder / collector.cases[0].name / REQUEST).exists() and not self._belongs_to(trial):
            return True
        if not (folder / REPORTED).exists():
            return False
        unmended = (folder / REPORTED).read_text() == self._terms
        return not collector.ran_well(folder) or (
            unmended and not collector.is_usable(collector.collect(folder))
        )

    def _prepare(self, trial: Trial, case: Case) -> None:
        folder, params = self.folder_of(trial) / case.name, {**case.conditions, **trial.params}
        if (folder / EXIT).exists():
            return
        values = {"id": trial.id, "study": str(self.deck.study), **params}
        results = {*self.collector.reading.files, *(curve.file for curve in case.curves)}
        request = {
            **self._identity(trial),
            "commands": [[fill(word, values) for word in words] for words in self.commands],
            "stdin": self.stdin,
            "given": ["params.json", *self.deck.templates, *self.deck.copies],
            "results": sorted(results - {STDOUT, STDERR, "params.json", *self.deck.templates}),
            "timeout": self.timeout,
        }
        if not (folder / REQUEST).exists():
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "params.json").write_text(json.dumps(params))
            self.deck.write(folder, values)
        (folder / f"{REQUEST}.new").write_text(json.dumps(request))
        (folder / f"{REQUEST}.new").replace(folder / REQUEST)
        (folder / WANTED).touch()


def _supervise(folder: Path) -> Attempt | None:
    """Wait until the program has ended. An attempt comes back only if that was not recorded."""
    if (folder / EXIT).exists():
        return None
    _announce_takeover(folder)
    for _ in range(MOST_SUPERVISORS):
        code, said = _run_supervisor(folder)
        if (folder / EXIT).exists():
            return None
        if not folder.exists():
            return Attempt(failed(f"{folder} was moved or deleted during the run"), lost=True)
        if code == STOPPED:
            cause = f"the evaluation in {folder} was stopped"
            return Attempt(failed(cause), lost=True, cut_off=True)
        if code >= 0:
            return Attempt(failed(f"the evaluation could not be recorded: {said}"), lost=True)
    return Attempt(failed("the evaluation was killed"), details=logs_of(folder))


def _announce_takeover(folder: Path) -> None:
    if host := supervisor.start_of(folder / f"{BEGAN}0").get("host"):
        lock = f", with the lock {folder / LEASE}" if (folder / LEASE).exists() else ""
        warnings.warn(
            f"The evaluation in {folder} was begun on {host}{lock}. If it still runs there, this "
            "run waits for it.",
            stacklevel=2,
        )


def _run_supervisor(folder: Path) -> tuple[int, str]:
    """Its exit code and its last words."""
    script = Path(supervisor.__file__)
    words = [sys.executable, "-P", "-c", _SUPERVISE, *map(str, (script.parents[2], script, folder))]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        words, stdin=quiet, stdout=quiet, stderr=subprocess.PIPE, errors="replace", **DETACHED
    ) as process:
        try:
            while True:
                # On Windows, Ctrl-C cannot end a wait without a limit.
                with suppress(subprocess.TimeoutExpired):
                    said = process.communicate(timeout=1.0 if sys.platform == "win32" else None)[1]
                    return process.returncode, said.strip().rpartition("\n")[2]
        except BaseException:
            (folder / WANTED).unlink(missing_ok=True)
            process.wait()
            raise
