"""An external program as the function: a folder an evaluation, templates, logs, a time-out."""

import difflib
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from ..record.history import failed
from ..record.run_record import Trial
from . import supervisor
from .function import Attempt, read_attempt
from .output import last_line, read_result

_RUNNING: dict["subprocess.Popen[bytes]", Path] = {}


def fill(text: str, values: Mapping[str, object]) -> str:
    """Replace {name} and {name:format}. Other braces are left, as in JSON or source code."""
    pattern = r"\{(" + "|".join(map(re.escape, values)) + r")(?::([-+ #0-9.<>^]*[deEfgG]?))?\}"
    return re.sub(pattern, lambda match: format(values[match[1]], match[2] or ""), text)


def check_placeholders(text: str, names: Sequence[str], where: str) -> None:
    values = {"id": 0, "study": "", **dict.fromkeys(names, 1.0)}
    try:
        rest = fill(text, values)
    except ValueError as error:
        raise ValueError(f"{where} has a placeholder with a bad format: {error}.") from None
    for word in re.findall(r"(?<![$\\\w])\{([^\W\d]\w*)\}", rest):
        nearest = difflib.get_close_matches(word.lower(), names, 1, 0.75)
        if nearest or text == f"{{{word}}}":
            hint = (
                f"Did you mean {{{nearest[0]}}}?" if nearest else f"They are: {', '.join(names)}."
            )
            raise ValueError(f"{where} has {{{word}}}, which is not a variable. {hint}")


@dataclass(frozen=True)
class Command:
    """`templates` maps a file's name to its text. `study` is the study file's folder."""

    words: Sequence[str]
    study: Path
    templates: Mapping[str, str]
    result: str | None
    timeout: float | None
    n_constraints: int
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

    def attempt(self, trial: Trial) -> Attempt:
        folder = self._prepared(trial)
        script = [sys.executable, "-P", supervisor.__file__, str(folder)]
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            script, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True
        )
        _RUNNING[process] = self.folder
        try:
            process.wait()
        finally:
            del _RUNNING[process]
            process.terminate()
            process.wait()
        return self._read(folder)

    def stop(self) -> None:
        """End the evaluations that other threads are waiting for."""
        for process, folder in list(_RUNNING.items()):
            if folder == self.folder:
                process.terminate()

    def _prepared(self, trial: Trial) -> Path:
        folder = self.folder / f"{trial.id:05d}"
        values = {"id": trial.id, "study": str(self.study), **trial.params}
        words = [fill(word, values) for word in self.words]
        request = {
            "x": trial.x.tolist(),
            "command": words,
            "result": self.result,
            "timeout": self.timeout,
        }
        stored = folder / supervisor.REQUEST
        if stored.exists() and json.loads(stored.read_text())["x"] != request["x"]:
            shutil.rmtree(folder)
        if not stored.exists():
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "params.json").write_text(json.dumps(trial.params))
            for name, text in self.templates.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(fill(text, values).encode("utf-8", "surrogateescape"))
        stored.with_suffix(".new").write_text(json.dumps(request))
        stored.with_suffix(".new").replace(stored)
        return folder

    def _read(self, folder: Path) -> Attempt:
        where = f"The logs are in {folder}."
        if not (folder / supervisor.EXIT).exists():
            return Attempt(failed("the evaluation was killed"), details=where)
        ending = json.loads((folder / supervisor.EXIT).read_text())
        cause, seconds = ending["failure"], ending["seconds"]
        if cause is None:
            try:
                returned = read_result(
                    folder / (self.result or supervisor.STDOUT), bool(self.result)
                )
                return read_attempt(returned, self.n_constraints, seconds)
            except OSError:
                cause = f"the program wrote no {self.result}"
            except ValueError as error:
                cause = str(error)
        said = last_line(folder / supervisor.STDERR)[-300:]
        return Attempt(failed(f"{cause}: {said}" if said else cause, seconds), details=where)
