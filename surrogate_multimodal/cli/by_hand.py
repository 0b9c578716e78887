"""`ask` and `tell` across separate invocations, for lab work and job arrays."""

import math
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from ..common.checks import one_of
from ..common.text import text_table
from ..execution.numbers import has_doubtful_comma
from ..execution.reading import as_returned
from ..execution.returns import read_return
from ..record.cells import parse_number
from ..record.goal import Goal
from ..record.headers import with_unit
from ..record.history import Outcome
from ..record.journal import JournalLocked, JournalWriter
from ..record.run_record import RunRecord
from ..record.trial import point_used
from ..results.result import Result
from ..run.study import Study, load
from ..space.kinds import is_category
from ..space.variables import Space
from .output import to_json
from .study_file import StudyFile, is_study_file

# The jobs of an array end together, and each holds the lock for a moment.
PATIENCE = 120.0
_FAILED = ("failed", "none")

Opened = TypeVar("Opened")


def journal_of(path: Path) -> Path:
    return StudyFile.read(path).journal if is_study_file(path) else path


def result_of(path: Path, device: str | None = None) -> Result:
    """A journal's result. Through its study file, by the limits and bounds that stand there now."""
    if is_study_file(path):
        study = StudyFile.read(path)
        if not study.journal.exists():
            raise ValueError(f"{path} has not been run yet: there is no {study.journal}.")
        try:
            return study.result(device)
        except ValueError as error:
            result = load(study.journal, device or "auto")
            warnings.warn(f"This is the last run's result. {error}", stacklevel=2)
            return result
    return load(path, device or "auto")


def tolerances_of(path: Path, settings: list[str]) -> dict[str, Any]:
    """A study file's own, overridden by words such as width=0.1."""
    tolerances = dict(StudyFile.read(path).keys.tolerances) if is_study_file(path) else {}
    for setting in settings:
        name, _, amount = setting.rpartition("=")
        if not name:
            raise ValueError(f"Give a tolerance as name=amount, such as width=5%, not {setting!r}.")
        tolerances[name.strip()] = amount
    return tolerances


def physical_of(path: Path, names: list[str]) -> list[str]:
    """A study file's own, and these."""
    return [*(StudyFile.read(path).keys.physical if is_study_file(path) else ()), *names]


def _patiently(open_it: Callable[[], Opened]) -> Opened:
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return open_it()
        except JournalLocked:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def ask(path: Path, count: int, pending: bool, as_json: bool, **flags: Any) -> None:
    file = StudyFile.read(path)
    with _patiently(lambda: Study(file.bounds, **file.options(), **flags)) as study:
        # Failures that were taken back are pending now, like the points that are being worked on.
        listing = pending or flags["retry_failed"]
        trials = study.pending if listing else study.ask(count, reissue=False)
        waiting = len(study.pending)
    if as_json:
        print(
            to_json(
                [{"id": t.id, "x": t.x, "params": t.params, "reason": t.reason} for t in trials]
            )
        )
    elif trials:
        rows = [[str(trial.id), *map(str, trial.params.values())] for trial in trials]
        names = [with_unit(name, variable.unit) for name, variable in file.bounds.items()]
        print(text_table([["id", *names], *rows]))
    if not trials:
        why = "none is pending" if listing else "the budget is spent, or the search has ended"
        why = f"{waiting} trial(s) await a result; see ask --pending" if waiting else why
        print(f"No trial: {why}.", file=sys.stderr)


def _outcome(words: list[str], goal: Goal) -> Outcome:
    """From numbers, and from words such as mass=1.5 and gradient=0.2,-3."""
    if len(words) == 1 and words[0].lower() in _FAILED:
        return read_return(math.nan, goal)
    named: dict[str, Any] = {}
    plain: list[float] = []
    for word in re.sub(r"\0*=\0*", "=", "\0".join(words)).split("\0"):
        name, _, text = word.rpartition("=")
        try:
            parts = re.split(r"[,\s]+", text.strip("[] ")) if name else [text]
            numbers = [math.nan if p.lower() in _FAILED else parse_number(p) for p in parts]
        except ValueError:
            raise ValueError(
                f"A result is numbers, name=number pairs or 'failed'; not {word!r}."
            ) from None
        if name.strip() not in ("", "gradient", "jacobian") and has_doubtful_comma(text.strip()):
            warnings.warn(
                f"{word} is recorded as {len(numbers)} numbers. If the comma marks decimals or "
                "thousands, retract the trial and tell it again with a decimal point.",
                stacklevel=2,
            )
        if name:
            named[name.strip()] = numbers if len(numbers) > 1 else numbers[0]
        else:
            plain += numbers
    if plain and goal.residuals:
        named[str(goal.target)] = plain
    elif plain and not (named or goal.target or goal.jac):
        return read_return(plain, goal)
    elif plain:
        if len(plain) > 1 + goal.n_constraints:
            raise ValueError("Tell several outputs by name, as in mass=1.5 stress=120.")
        named |= {goal.target or "value": plain[0], "constraints": plain[1:]}
    if not goal.objective and (goal.target or "value") not in named:
        raise ValueError("This study has no 'objective', so its result is told without a name.")
    outcome = read_return(as_returned(named, goal), goal)
    # A slip of the hand must not be recorded as a failure of the point.
    if goal.target and not outcome.failure and (misfit := goal.misfit(outcome.outputs)):
        raise ValueError(misfit)
    return outcome


def _inputs(settings: list[str], space: Space) -> dict[str, Any]:
    """From words such as temperature=61.5 and solvent=water."""
    inputs: dict[str, Any] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.rpartition("="))
        if not name:
            raise ValueError(f"Give an input as --at name=value, not {setting!r}.")
        one_of("variable", name, space.names)
        variable = space.variables[space.names.index(name)]
        try:
            inputs[name] = text if is_category(variable) else parse_number(text)
        except ValueError:
            raise ValueError(f"{name} must be a number, not {text!r}.") from None
    return inputs


@contextmanager
def _opened(path: Path) -> Iterator[RunRecord]:
    journal = journal_of(path)
    if not journal.exists():
        raise ValueError(f"The journal {journal} does not exist. Use ask first.")
    with closing(_patiently(lambda: JournalWriter(journal))) as writer:
        yield RunRecord.read(journal, writer)


def _confirm(run_record: RunRecord, trial_id: int, what: str, as_json: bool) -> None:
    state = {"id": trial_id, "nfev": run_record.calls, "pending": list(run_record.pending)}
    text = f"Trial {trial_id} is {what}: {state['nfev']} told, {len(run_record.pending)} pending."
    print(to_json(state) if as_json else text)


def tell(path: Path, trial_id: int, words: list[str], at: list[str], as_json: bool) -> None:
    with _opened(path) as run_record:
        trial = run_record.awaited(trial_id)
        x = point_used(trial, _inputs(at, run_record.space), run_record.space) if at else None
        run_record.tell(trial, _outcome(words, run_record.goal), x)
    _confirm(run_record, trial_id, "recorded", as_json)


def retract(path: Path, trial_id: int, as_json: bool) -> None:
    with _opened(path) as run_record:
        run_record.retract(trial_id)
    _confirm(run_record, trial_id, "retracted", as_json)
