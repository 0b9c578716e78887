"""Stands between a search and the books: units, sign, repeated points and replay."""

import math
from collections.abc import Iterator

import numpy as np

from ..common.types import Array
from ..methods.base import Method, Proposal
from ..record.evaluations import Evaluations
from ..record.journal import Record
from ..record.run_record import RunRecord, Trial
from ..record.task import Task

# A search that only repeats known points has run out of distinct floating-point numbers.
MAX_REPEATS_IN_A_ROW = 2_000


class Driver:
    """Feeds one search. A point whose value is known, or on its way, is never handed out again."""

    def __init__(self, method: Method, task: Task, run_record: RunRecord) -> None:
        self._method, self._task, self._space = method, task, run_record.space
        self._sign = -1.0 if run_record.maximize else 1.0
        if not (method.replays and self._replay(run_record.earlier, len(run_record))):
            self._reset()
            history = run_record.history()
            for x, value, constraints in zip(
                history.x, history.fun, history.constraints, strict=True
            ):
                self._add(x, self._space.to_unit(x), value, constraints)
            for trial in run_record.pending.values():
                self.expect(trial.id, trial.x, None)
            self.search = method.start(task, self.data)

    def _reset(self) -> None:
        self.data = Evaluations(self._task.dim, self._task.n_constraints)
        self._rows: dict[bytes, int] = {}
        self._waiting: dict[int, list[Proposal]] = {}
        self._pending_ids: dict[bytes, int] = {}

    def _add(self, x: Array, unit: Array, value: float, constraints: object) -> int:
        row = self.data.add(unit, self._sign * value, constraints)
        self._rows[_key(x)] = row
        return row

    def next(self) -> tuple[Array, Proposal] | None:
        """The next point that is worth paying for, in the user's units."""
        for _ in range(MAX_REPEATS_IN_A_ROW):
            proposal = None if self.search.finished else self.search.propose()
            if proposal is None:
                return None
            unit = np.asarray(proposal.x, float)
            if unit.shape != (self._task.dim,) or not math.isfinite(unit.sum()):
                raise RuntimeError(f"The method {self._method.name!r} proposed the point {unit}.")
            x = self._space.to_user(unit)
            key = _key(x)
            if self._task.noise or proposal.stand_in:
                return x, proposal
            if key in self._rows:
                row = self._rows[key]
                self.search.observe(proposal, row, float(self.data.y[row]))
            elif key in self._pending_ids:
                self._waiting[self._pending_ids[key]].append(proposal)
            else:
                return x, proposal
        return None

    def expect(self, trial_id: int, x: Array, proposal: Proposal | None) -> None:
        unit = self._space.to_unit(x) if proposal is None else np.asarray(proposal.x, float)
        self.data.in_flight[trial_id] = np.minimum(np.maximum(unit, 0.0), 1.0)
        self._waiting[trial_id] = [] if proposal is None else [proposal]
        self._pending_ids[_key(x)] = trial_id

    def deliver(self, trial: Trial, value: float, constraints: object) -> None:
        self._deliver(trial.id, trial.x, value, constraints)

    def _deliver(self, trial_id: int, x: Array, value: float, constraints: object) -> None:
        unit = self.data.in_flight.pop(trial_id)
        self._pending_ids.pop(_key(x), None)
        row = self._add(x, unit, value, math.nan if math.isnan(value) else constraints)
        for proposal in self._waiting.pop(trial_id):
            self.search.observe(proposal, row, self._sign * value)

    def deliver_side(self, proposal: Proposal, value: float) -> None:
        self.search.observe(proposal, None, self._sign * value)

    def _replay(self, records: list[Record], rows: int) -> bool:
        """Bring a new search to where the journal ends. False if it takes another path."""
        self._reset()
        started = False
        for record, x, value in _points(records):
            event = record["event"]
            if event == "data":
                self._add(x, self._space.to_unit(x), value, record["constraints"])
                continue
            if not started:
                self.search, started = self._method.start(self._task, self.data), True
            if event == "tell":
                if record["id"] not in self._waiting:
                    return False
                self._deliver(record["id"], x, value, record["constraints"])
                continue
            step = self.next()
            if step is None or not np.array_equal(step[0], x):
                return False
            if event == "side":
                self.deliver_side(step[1], value)
            else:
                self.expect(record["id"], *step)
        return started and len(self.data) == rows


def _points(records: list[Record]) -> Iterator[tuple[Record, Array, float]]:
    for record in records:
        if "x" in record:
            value = record.get("value")
            yield record, np.array(record["x"], float), math.nan if value is None else value


def _key(x: Array) -> bytes:
    return (x + 0.0).tobytes()  # adding zero makes -0.0 equal to 0.0
