"""`ask` and `tell` across separate invocations, for lab work and job arrays."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ..common.text import text_table
from ..execution.returns import read_return
from ..record.journal import JournalLocked, JournalWriter
from ..record.run_record import RunRecord
from ..record.tables import parse_number
from .output import to_json
from .study_file import StudyFile

# The jobs of an array end together, and each holds the lock for a moment.
PATIENCE = 120.0

Opened = TypeVar("Opened")


def journal_of(path: Path) -> Path:
    return StudyFile.read(path).journal if path.suffix == ".toml" else path


def _patiently(open_it: Callable[[], Opened]) -> Opened:
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return open_it()
        except JournalLocked:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def ask(path: Path, count: int, pending: bool, as_json: bool) -> None:
    from ..run.study import Study

    file = StudyFile.read(path)
    with _patiently(lambda: Study(file.bounds, **file.options())) as study:
        trials = study.pending if pending else study.ask(count, reissue=False)
        waiting = len(study.pending)
    if as_json:
        print(
            to_json(
                [{"id": t.id, "x": t.x, "params": t.params, "reason": t.reason} for t in trials]
            )
        )
    elif trials:
        rows = [[str(trial.id), *map(repr, trial.params.values())] for trial in trials]
        print(text_table([["id", *file.bounds], *rows]))
    if not trials:
        why = f"{waiting} trial(s) await a result; see ask --pending" if waiting else "none is left"
        print(f"No trial: {why}.", file=sys.stderr)


def tell(path: Path, trial_id: int, words: list[str], as_json: bool) -> None:
    try:
        numbers = [parse_number("nan" if w.lower() in ("failed", "none") else w) for w in words]
    except ValueError:
        raise ValueError(f"A result is numbers, or 'failed'; not {' '.join(words)!r}.") from None
    journal = journal_of(path)
    if not journal.exists():
        raise ValueError(f"The journal {journal} does not exist. Use ask first.")
    writer = _patiently(lambda: JournalWriter(journal))
    try:
        run_record = RunRecord.read(journal, writer)
        run_record.tell(
            run_record.awaited(trial_id), read_return(numbers, run_record.n_constraints)
        )
    finally:
        writer.close()
    waiting = len(run_record.pending)
    state = {"id": trial_id, "nfev": run_record.calls, "pending": list(run_record.pending)}
    text = f"Trial {trial_id} is recorded: {state['nfev']} told, {len(run_record.pending)} pending."
    print(to_json(state) if as_json else text)
