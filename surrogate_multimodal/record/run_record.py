"""The books of a run: what was asked, what came back, what was spent. Backed by the journal."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.types import Array, PathLike
from ..space.variables import Space
from .history import Column, History, Outcome
from .journal import FORMAT, VERSION, JournalWriter, Record, read_journal


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate: `x` in the user's units, the same by name, and why it was chosen."""

    id: int
    x: Array
    params: dict[str, float]
    reason: str


class RunRecord:
    """Every change is a record: written to the journal if there is one, then applied."""

    def __init__(self, space: Space, maximize: bool, n_constraints: int) -> None:
        self.space, self.maximize, self.n_constraints = space, maximize, n_constraints
        self.pending: dict[int, Trial] = {}
        self.calls = 0
        self.last_run: Record | None = None
        self.stored_result: Record | None = None
        self.earlier: list[Record] = []  # all records, kept for replay if the run is resumed
        self.writer: JournalWriter | None = None
        self._next_id = 0
        self._x, self._fun = Column(len(space.names)), Column()
        self._constraints, self._seconds = Column(n_constraints), Column()
        self._reasons: list[str] = []
        self._failures: list[str | None] = []

    @classmethod
    def read(cls, path: PathLike, writer: JournalWriter | None = None) -> "RunRecord":
        """The books in a journal; with a `writer`, open for more."""
        records = writer.records if writer else read_journal(path)[0]
        if not records:
            raise ValueError(f"The journal {path} is empty. Start a run on it first.")
        try:
            header = records[0]
            run_record = cls(Space.from_record(header), header["maximize"], header["n_constraints"])
        except (KeyError, TypeError) as error:
            raise ValueError(f"The journal {path} has a damaged first line: {error!r}.") from None
        run_record._restore(path, records[1:])
        run_record.writer = writer
        return run_record

    def attach(self, writer: JournalWriter) -> None:
        """Take over what the journal holds, after checking that it is about this problem."""
        header = {
            "format": FORMAT,
            "version": VERSION,
            **self.space.to_record(),
            "maximize": self.maximize,
            "n_constraints": self.n_constraints,
        }
        if not writer.records:
            writer.append(header)
        else:
            for key in ("variables", "maximize", "n_constraints"):
                if writer.records[0].get(key) != header[key]:
                    raise ValueError(
                        f"The journal {writer.path} belongs to another problem: it has {key} = "
                        f"{writer.records[0].get(key)}, not {header[key]}. Choose another file; "
                        "to reuse its evaluations with other bounds, export them and pass as data."
                    )
            self._restore(writer.path, writer.records[1:])
        self.writer = writer

    def _restore(self, path: PathLike, records: list[Record]) -> None:
        self.earlier = records
        for record in records:
            try:
                self._apply(record)
            except (KeyError, TypeError, ValueError):
                raise ValueError(f"The journal {path} has a damaged record: {record}") from None

    def write(self, *records: Record) -> None:
        if self.writer and records:
            # An ask that is lost costs nothing, and the next tell carries it to the disk.
            self.writer.append(*records, sync=records[0]["event"] != "ask")
        if self.earlier:
            self.earlier.extend(records)
        for record in records:
            self._apply(record)

    def _apply(self, record: Record) -> None:
        event = record["event"]
        self.stored_result = record if event == "result" else None
        if event == "run":
            self.last_run = record
        elif event == "ask":
            x = np.array(record["x"], float)
            trial = Trial(record["id"], x, self.space.params(x), record["reason"])
            self.pending[trial.id] = trial
            self._next_id = max(self._next_id, trial.id + 1)
        elif event == "side":
            self.calls += 1
        elif event in ("tell", "data"):
            if event == "tell":
                self.pending.pop(record["id"], None)
                self.calls += 1
            failed = record["value"] is None
            self._x.append(record["x"])
            self._fun.append(math.nan if failed else record["value"])
            self._constraints.append(math.nan if failed else record["constraints"])
            self._seconds.append(math.nan if record["seconds"] is None else record["seconds"])
            self._reasons.append(record["reason"])
            self._failures.append(record["failure"])

    def ask(self, x: Array, reason: str) -> Trial:
        self.write({"event": "ask", "id": self._next_id, "x": x.tolist(), "reason": reason})
        return self.pending[self._next_id - 1]

    def awaited(self, trial_id: Any) -> Trial:
        if trial_id in self.pending:
            return self.pending[trial_id]
        if trial_id in range(self._next_id):
            raise ValueError(f"Trial {trial_id} was already told. Each trial takes one result.")
        raise ValueError(f"Unknown trial id {trial_id!r}. Pending ids: {list(self.pending)}.")

    def tell(self, trial: Trial, outcome: Outcome) -> None:
        row = _row(trial.x, trial.reason, outcome)
        try:
            self.write({"event": "tell", "id": trial.id, **row})
        except OSError as error:
            raise OSError(
                error.errno,
                f"Could not write to the journal ({error.strerror}). Trial {trial.id} at "
                f"{row['x']} gave {row['value']}, constraints {row['constraints']}; "
                "tell it again once the disk has room",
            ) from error

    def add_data(self, x: Array, outcomes: list[Outcome]) -> None:
        """Add earlier evaluations, but none that the books already hold."""
        held = Counter(
            (point.tobytes(), repr(float(value)))
            for point, value in zip(self._x.values, self._fun.values, strict=True)
        )
        records = []
        for point, outcome in zip(x, outcomes, strict=True):
            key = (point.tobytes(), repr(outcome.value))
            held[key] -= 1
            if held[key] < 0:
                records.append({"event": "data", **_row(point, "data", outcome)})
        self.write(*records)

    def __len__(self) -> int:
        return len(self._fun)

    def history(self) -> History:
        return History(
            self._x.values.copy(),
            self._fun.values.copy(),
            self._constraints.values.copy(),
            self._reasons.copy(),
            self._seconds.values.copy(),
            self._failures.copy(),
        )

    def close(self) -> None:
        if self.writer:
            self.writer.close()


def _row(x: Array, reason: str, outcome: Outcome) -> Record:
    failed = outcome.failure is not None
    return {
        "x": x.tolist(),
        "value": None if failed else outcome.value,
        "constraints": [] if failed else list(outcome.constraints),
        "failure": outcome.failure,
        "reason": reason,
        "seconds": None if math.isnan(outcome.seconds) else outcome.seconds,
    }
