"""The evaluations that count today, and their form in the journal."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..common.types import Array
from .encoding import Record
from .history import Column, History, Outcome, Output


class Row(NamedTuple):
    """`id` is the trial's, or None for earlier data.

    Earlier data has an `entry`, its number in the journal, and may name the `table` it came from.
    """

    id: int | None
    x: Array
    reason: str
    outcome: Outcome
    entry: int | None = None
    table: str | None = None


class Step(NamedTuple):
    """What a search was asked or told, for a replay. An "again" is an ask that it never made."""

    event: str
    id: int | None
    x: Array
    outcome: Outcome | None = None


class Rows:
    """A list of rows that also keeps its columns, so that a `History` is a few copies."""

    def __init__(self, variables: int, constraints: int, rows: Iterable[Row] = ()) -> None:
        self.all: list[Row] = []
        self._x, self._fun = Column(variables), Column()
        self._constraints, self._seconds = Column(constraints), Column()
        for row in rows:
            self.append(row)

    def append(self, row: Row) -> None:
        self._x.append(row.x)
        self._fun.append(row.outcome.value)
        self._constraints.append(math.nan if row.outcome.failure else row.outcome.constraints)
        self._seconds.append(row.outcome.seconds)
        self.all.append(row)

    def history(self) -> History:
        return History(
            self._x.values.copy(),
            self._fun.values.copy(),
            self._constraints.values.copy(),
            [row.reason for row in self.all],
            self._seconds.values.copy(),
            [row.outcome.failure for row in self.all],
            [row.id for row in self.all],
            [row.outcome for row in self.all],
        )


def to_record(x: Array, reason: str, outcome: Outcome, n_constraints: int) -> Record:
    """Limits on outputs are left out: they are worked out anew when the record is read."""
    record = {
        "x": x.tolist(),
        "value": None if outcome.failure else outcome.value,
        "constraints": list(outcome.constraints[:n_constraints]),
        "failure": outcome.failure,
        "reason": reason,
        "seconds": None if math.isnan(outcome.seconds) else outcome.seconds,
    }
    if outcome.outputs:
        record["outputs"] = {
            name: value if isinstance(value, str) else np.asarray(value, float)
            for name, value in outcome.outputs.items()
        }
    if outcome.gradient is not None:
        record["gradient"] = outcome.gradient
    return record


def outcome_of(record: Record) -> Outcome:
    value, seconds, gradient = record["value"], record["seconds"], record.get("gradient")
    return Outcome(
        math.nan if value is None else float(value),
        tuple(record["constraints"]),
        (record["failure"] or "no value") if value is None else None,
        math.nan if seconds is None else seconds,
        {name: _output(stored) for name, stored in record.get("outputs", {}).items()},
        None if gradient is None else np.asarray(gradient, float),
    )


def evaluation_key(record: Record) -> tuple[str, int] | None:
    """What a `reread` record knows an evaluation by: its trial's id, or its entry in the data."""
    return next(((name, record[name]) for name in ("id", "entry") if name in record), None)


def as_reread(records: list[Record]) -> list[Record]:
    """The records, in which each evaluation has the outcome that was last read from its folder."""
    amended, places = list(records), {}
    for place, record in enumerate(records):
        if record.get("event") in ("tell", "data"):
            places[evaluation_key(record)] = place
        elif record.get("event") == "reread" and (key := evaluation_key(record)) in places:
            first = records[places[key]]
            kept = {name: first[name] for name in first.keys() - {"outputs", "gradient"}}
            amended[places[key]] = {**kept, **record, "event": first["event"]}
    return amended


def _output(stored: Any) -> Output:
    if isinstance(stored, str | float):
        return stored
    array = np.asarray(stored, float)
    array.flags.writeable = False  # results hand it out without a copy
    return array if array.ndim else float(array)
