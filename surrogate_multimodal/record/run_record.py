"""The record of a run: what was asked, what came back, what was spent. Backed by the journal."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..common.types import Array, PathLike
from .encoding import Record
from .formulation import Formulation, last_formulation
from .history import History, Outcome
from .journal import FORMAT, VERSION, JournalWriter, read_journal
from .revisions import describe, revise
from .rows import Row, Rows, Step, as_reread, outcome_of, to_record
from .trial import Trial

_NOT_FORMULATION = ("format", "version", "event")


class EarlierList(NamedTuple):
    """The optima of a stored result, on what terms they were confirmed, and on how many rows."""

    optima: list[Record]
    formulation: Formulation
    tolerance: float
    noise: bool
    rows: int


class RunRecord:
    """Every change is a record: written to the journal if there is one, then applied.

    The journal keeps all that ever came back. The rows here are those that today's formulation
    can use, judged by today's goal; `unused` counts the others, by the reason.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation, self.space, self.goal = formulation, formulation.space, formulation.goal
        self.pending: dict[int, Trial] = {}
        self.steps: list[Step] = []
        self.own_seconds: list[float] = []  # that it took to choose each point
        self.origins: dict[int | None, Record] = {}  # by trial, the point that it was a step from
        self.calls = self.stored = 0
        self.changes: list[str] = []
        self.output_names: dict[str, None] = {}
        self.has_worked = False  # whether any call has succeeded, by the goal of its day or today's
        self.last_failures: list[int] = []  # the trials that have failed since a call last worked
        self.units: dict[str, str] = {}  # of outputs, as the program printed them
        self.last_run: Record | None = None
        self.stored_result: Record | None = None
        self.earlier_lists: list[EarlierList] = []  # the last, and those on the same evaluations
        self.fingerprint: dict[str, str] = {}
        self.path: Path | None = None
        self.writer: JournalWriter | None = None
        self._rows = Rows(len(self.space.names), len(self.goal.labels))
        self._outside: dict[int, Trial] = {}
        self._told: dict[int, tuple[Any, Any]] = {}
        self._written: Formulation | None = formulation  # what the journal's last lines refer to
        self._residual_count: int | None = None
        self._unused: list[tuple[str, Row]] = []  # each with the reason
        self._retracted: dict[int, Row] = {}
        self._next_entry = 0
        self.replaced: list[Array] = []  # points that were asked for, and run at other inputs
        self._unnamed_table: str | None = None
        self._restoring = False
        self._next_id = 0

    @classmethod
    def read(cls, path: PathLike, writer: JournalWriter | None = None) -> "RunRecord":
        """What a journal holds, as it was last formulated; with a `writer`, open for more."""
        records = writer.news() if writer else read_journal(path)[0]
        if not records:
            raise ValueError(f"The journal {path} is empty. Start a run on it first.")
        run_record = cls(last_formulation(path, records))
        run_record.path, run_record.writer = Path(path), writer
        run_record._restore(records)
        return run_record

    @classmethod
    def reformulated(
        cls, formulation: Formulation, path: Path, records: list[Record]
    ) -> "RunRecord":
        """A journal's records, as they count under `formulation`."""
        changes = []
        if records:
            old = last_formulation(path, records)
            try:
                formulation = formulation.following(old)
            except ValueError as error:
                raise ValueError(
                    f"The journal {path} belongs to another problem: {error}. "
                    "Or choose another file."
                ) from None
            changes = formulation.changes_since(old)
        run_record = cls(formulation)
        run_record.path, run_record.changes, run_record._written = path, changes, None
        run_record._restore(records)
        return run_record

    def catch_up(self) -> bool:
        """Take in what another process has added, and say whether there was any."""
        records = self.writer.news() if self.writer else []
        self._restore(records)
        return any(record.get("event") != "result" for record in records)

    def _restore(self, records: list[Record]) -> None:
        self._restoring = True
        for record in as_reread(records):
            try:
                self._apply(record)
            except (AttributeError, KeyError, TypeError, ValueError):
                raise ValueError(
                    f"The journal {self.path} has a damaged record: {record!s:.500}"
                ) from None
        self._restoring = False

    def write(self, *records: Record) -> None:
        if self._written is not self.formulation:
            opening = {"format": FORMAT, "version": VERSION}
            lead = opening if self._written is None else {"event": "problem"}
            records = ({**lead, **self.formulation.record}, *records)
        if self.writer and records:
            # An ask that is lost costs nothing, and the next tell carries it to the disk.
            self.writer.append(*records, sync=records[0].get("event") != "ask")
        for record in records:
            self._apply(record)

    def _apply(self, record: Record) -> None:
        event = "problem" if "format" in record else record["event"]
        # A result holds only if no other writer's evaluation slipped in before it.
        current = event == "result" and record.get("stored", self.stored) == self.stored
        self.stored_result = record if current else None
        if event != "data":
            self._unnamed_table = None
        if event == "problem":
            self._written = self._recognised(record)
        elif current and self._restoring:
            self._listed(record)
        elif event == "run":
            self.last_run = record
        elif event == "fingerprint":
            self.fingerprint = record["digests"]
        elif event == "reread":
            self.earlier_lists = []  # they were confirmed on other values
        elif event == "units":
            self.units = record["units"]
        elif event == "ask":
            self._asked(record)
        elif event in ("tell", "data"):
            self._evaluated(record)
        elif event == "retry":
            self._withdrawn(set(record["ids"]))
        elif event == "retract":
            self._take_back(set(record.get("ids", ())), set(record.get("entries", ())))
        elif event in ("side", "check"):
            self.calls += 1
            if event == "side":
                value = math.nan if record["value"] is None else record["value"]
                self.steps.append(Step(event, None, self._point(record), Outcome(value)))
            else:
                self.last_failures = []

    def _listed(self, result: Record) -> None:
        rows, run = len(self.rows), self.last_run
        self.earlier_lists = [past for past in self.earlier_lists if past.rows == rows]
        # Format 1 has no count of what was stored. Its optima were confirmed by a weaker rule.
        if "stored" in result and run and self._written:
            terms = self._written, run["tolerance"], run["noise"]
            self.earlier_lists.append(EarlierList(result["optima"], *terms, rows))

    def _recognised(self, record: Record) -> Formulation:
        today = self.formulation
        if {k: v for k, v in record.items() if k not in _NOT_FORMULATION} == today.record:
            return today
        stored = Formulation.from_record(record)
        return today if stored.record == today.record else stored

    def _point(self, record: Record) -> Array:
        return self.formulation.point(record["x"], self._written or self.formulation)

    def _is_inside(self, x: Array) -> bool:
        # A constraint that is a function may have changed, though its record has not.
        in_doubt = self._restoring and self.space.cube.region
        return (self._written is self.formulation and not in_doubt) or bool(self.space.contains(x))

    def _asked(self, record: Record) -> None:
        x, trial_id = self._point(record), record["id"]
        self.own_seconds.append(float(record.get("seconds", 0.0)))
        self._next_id = max(self._next_id, trial_id + 1)
        if origin := record.get("origin"):
            self.origins[trial_id] = {**origin, "x": self._point(origin)}
        if self._is_inside(x):
            # Should two writers have taken one id, each still awaits its own point.
            self.pending.setdefault(
                trial_id, Trial(trial_id, x, self.space.params(x), record["reason"])
            )
            self.steps.append(Step("again" if record.get("again") else "ask", trial_id, x))
        elif not math.isnan(x.sum()):
            self._outside[trial_id] = Trial(trial_id, x, self.space.params(x), record["reason"])

    def _evaluated(self, record: Record) -> None:
        x, trial_id, inside = self._point(record), record.get("id"), True
        if trial_id is not None:
            if self._told.get(trial_id) == (record["x"], record["value"]):
                return  # told again after a write that only seemed to fail
            self._told[trial_id] = (record["x"], record["value"])
            inside = self._answered(trial_id, x, record)
        self.stored += 1
        stored = outcome_of(record)
        row = Row(trial_id, x, record["reason"], stored, *self._origin(record))
        self.has_worked |= stored.failure is None and trial_id is not None
        self.output_names.update(dict.fromkeys(stored.outputs))
        outcome = self.formulation.carried(stored, self._written or self.formulation)
        if not (inside and self._is_inside(x)):
            self._unused.append(("outside", row))
        elif outcome is None:
            self._unused.append(("lacking", row))
        else:
            outcome = self.judged(x, outcome)
            self._count_residuals(outcome)
            self.has_worked |= outcome.failure is None and trial_id is not None
            if trial_id is not None:
                self.last_failures = [*self.last_failures, trial_id] if outcome.failure else []
            self._rows.append(row._replace(outcome=outcome))
            self.steps.append(Step(record["event"], trial_id, x, outcome))

    def _answered(self, trial_id: int, x: Array, record: Record) -> bool:
        """Close a trial and charge it. False if its point is known to lie outside the space."""
        self._next_id = max(self._next_id, trial_id + 1)
        asked = self._point({"x": record["asked"]}) if "asked" in record else x
        if trial_id in self.pending and self.pending[trial_id].x.tolist() == asked.tolist():
            del self.pending[trial_id]
        if "asked" in record:
            self.replaced.append(asked)
            # Its proposal was never answered, so a replay must not pass this value off as that.
            self.steps = [step for step in self.steps if step.id != trial_id]
        was_outside = self._outside.pop(trial_id, None) is not None
        was_retracted = self._retracted.pop(trial_id, None) is not None
        self.calls += not was_retracted
        return not (was_outside or was_retracted) or bool(self.space.contains(x))

    def _origin(self, record: Record) -> tuple[int | None, str | None]:
        """The entry and the table of a row of earlier data."""
        if record["event"] != "data":
            return None, None
        entry = record.get("entry", self._next_entry)
        self._next_entry = max(self._next_entry, entry + 1)
        if "entry" in record or record["seconds"] is not None:
            return entry, record.get("table")
        # Before format 3, a table shows only as untimed rows on consecutive lines.
        self._unnamed_table = self._unnamed_table or f"#{entry}"
        return entry, self._unnamed_table

    def _count_residuals(self, outcome: Outcome) -> None:
        if self.goal.residuals and outcome.outputs and not outcome.failure:
            self._residual_count = self._residual_count or len(self.goal.vector(outcome.outputs))

    def _withdrawn(self, ids: set[int]) -> None:
        # Two writers may both take back one failure, which was charged once.
        self.calls -= len(self._remove(lambda row: row.id in ids and bool(row.outcome.failure)))
        self.calls -= len(self._remove_unused(lambda row: row.id in ids))

    def _take_back(self, ids: set[int], entries: set[int]) -> None:
        def meant(row: Row) -> bool:
            return row.id in ids or row.entry in entries

        self.stored += 1  # a result that another writer is about to store no longer holds
        for row in [*self._remove(meant), *self._remove_unused(meant)]:
            if row.id is not None:
                self._retracted[row.id] = row
                self._told.pop(row.id, None)

    def _remove(self, meant: Callable[[Row], bool]) -> list[Row]:
        gone, kept = list(filter(meant, self.rows)), [row for row in self.rows if not meant(row)]
        self._rows = Rows(len(self.space.names), len(self.goal.labels), kept)
        self.earlier_lists = []  # an optimum may have rested on those rows
        ids = {row.id for row in gone} - {row.id for row in kept} - {None}
        outcomes = {id(row.outcome) for row in gone}
        self.last_failures = [i for i in self.last_failures if i not in ids]
        self.steps = [s for s in self.steps if s.id not in ids and id(s.outcome) not in outcomes]
        self._residual_count = None
        for row in kept:
            self._count_residuals(row.outcome)
        return gone

    def _remove_unused(self, meant: Callable[[Row], bool]) -> list[Row]:
        gone = [row for _, row in self._unused if meant(row)]
        self._unused = [(why, row) for why, row in self._unused if not meant(row)]
        return gone

    @property
    def unused(self) -> Counter[str]:
        return Counter(why for why, _ in self._unused) + Counter(retracted=len(self._retracted))

    def judged(self, x: Array, outcome: Outcome) -> Outcome:
        """The outcome with the value and the constraints that today's goal sees in it."""
        if not outcome.outputs:
            return outcome
        return self.goal.judge(outcome, self.space.by_name(x), self._residual_count)

    def ask(self, x: Array, reason: str, seconds: float = 0.0, **notes: Any) -> Trial:
        """`seconds` is the time that it took to choose the point."""
        record = {"event": "ask", "id": self._next_id, "x": x.tolist(), "reason": reason, **notes}
        self.write(record | ({"seconds": round(seconds, 2)} if seconds >= 0.01 else {}))
        return self.pending[self._next_id - 1]

    def awaited(self, trial_id: Any) -> Trial:
        """The trial, if it is pending or its result was retracted."""
        if trial := self.pending.get(trial_id) or self._outside.get(trial_id):
            return trial
        if (row := self._retracted.get(trial_id)) and not math.isnan(row.x.sum()):
            return Trial(trial_id, row.x, self.space.params(row.x), row.reason)
        if trial_id in range(self._next_id):
            raise ValueError(
                f"Trial {trial_id} was already told. To correct its result, retract it first."
            )
        raise ValueError(f"Unknown trial id {trial_id!r}. Pending ids: {list(self.pending)}.")

    def tell(self, trial: Trial, outcome: Outcome, x: Array | None = None) -> Outcome:
        """Store a result, and return it as judged. `x` is where it was run, if not as asked."""
        x = trial.x if x is None else x
        outcome = self.judged(x, outcome)
        record = to_record(x, trial.reason, self.goal.as_read(outcome), self.goal.n_constraints)
        if record["x"] != trial.x.tolist():
            record["asked"] = trial.x.tolist()
        try:
            self.write({"event": "tell", "id": trial.id, **record})
        except OSError as error:
            named = f", outputs {dict(outcome.outputs)}" if outcome.outputs else ""
            raise OSError(
                error.errno,
                f"Could not write to {self.path} ({error.strerror}). Trial {trial.id} at "
                f"{record['x']} gave {record['value']}, constraints {record['constraints']}"
                f"{named}; tell it again once the disk has room",
            ) from error
        return outcome

    def note_units(self, units: Mapping[str, str]) -> None:
        if units.keys() - self.units.keys():
            self.write({"event": "units", "units": {**units, **self.units}})

    def retry(self, ids: Iterable[int]) -> list[int]:
        """Take back these trials' failures, ask for their points again, and return the new ids."""
        wanted = set(ids)
        rows = [row for row in self.rows if row.id in wanted and row.outcome.failure]
        asks = [
            {"event": "ask", "id": i, "x": row.x.tolist(), "reason": row.reason, "again": True}
            for i, row in enumerate(rows, self._next_id)
        ]
        if rows:
            self.write({"event": "retry", "ids": [row.id for row in rows]}, *asks)
        return list(range(self._next_id - len(rows), self._next_id))

    def retract(self, trial_id: Any) -> None:
        """Let a trial's result no longer count. It stays in the journal, and in the budget."""
        if trial_id in self._retracted:
            raise ValueError(f"Trial {trial_id} is retracted already.")
        if trial_id in self.pending or trial_id in self._outside:
            raise ValueError(f"Trial {trial_id} has no result yet, so there is none to retract.")
        told = {row.id for row in [*self.rows, *(row for _, row in self._unused)]} - {None}
        if trial_id not in told:
            raise ValueError(
                f"No result has the trial id {trial_id!r}. To take back a row of earlier data, "
                "delete it from its table."
            )
        self.write({"event": "retract", "ids": [int(trial_id)]})

    def add_data(self, x: Array, outcomes: Sequence[Outcome]) -> None:
        """Add evaluations that were made elsewhere, but none that are here already."""
        held = (row._replace(table=None) for row in self._held())
        new = revise(held, None, x, list(map(self.judged, x, outcomes))).new
        self._write_data(x, outcomes, new, None)

    def take_table(self, x: Array, outcomes: Sequence[Outcome], file: PathLike | None) -> None:
        """Make the earlier data agree with a table as it is now, and note that in `changes`."""
        name = None if file is None else self._name_of(file)
        judged = list(map(self.judged, x, outcomes))
        revision = revise(self._held(), name, x, judged)
        if revision.stale:
            self.changes += describe(revision, self.space, x, judged)
            self.write({"event": "retract", "entries": [row.entry for row in revision.stale]})
        name = name or next(iter(revision.tables), f"#{self._next_entry}")
        self._write_data(x, outcomes, revision.new, name)

    def _held(self) -> list[Row]:
        # A retracted result must not return by way of a history that was exported before.
        return [*self.rows, *self._retracted.values()]

    def _name_of(self, file: PathLike) -> str:
        """A file's path from the journal, which stays the same when their folder is moved."""
        try:
            start = self.path.parent if self.path else None
            return Path(os.path.relpath(Path(file).resolve(), start)).as_posix()
        except ValueError:  # on another drive
            return Path(file).resolve().as_posix()

    def _write_data(
        self, x: Array, outcomes: Sequence[Outcome], indices: list[int], table: str | None
    ) -> None:
        records = []
        for entry, i in enumerate(indices, self._next_entry):
            outcome = self.goal.as_read(self.judged(x[i], outcomes[i]))
            row = to_record(x[i], "data", outcome, self.goal.n_constraints)
            records.append({"event": "data", **row, "entry": entry, "table": table})
        self.write(*records)

    @property
    def rows(self) -> list[Row]:
        return self._rows.all

    def __len__(self) -> int:
        return len(self.rows)

    def history(self) -> History:
        return self._rows.history()

    def close(self) -> None:
        if self.writer:
            self.writer.close()
