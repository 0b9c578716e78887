"""Reads the folders of a journal's evaluations again, after an output was added or mended.

The journal's `reading` records say how outputs were read at the time. A value that was read as it
would be today is kept, so folders may be deleted. One that was read otherwise never counts.
"""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..record.encoding import Record
from ..record.history import Outcome, Output
from ..record.rows import evaluation_key, outcome_of, to_record
from .collecting import Collector
from .supervisor import REQUEST

# As text, an output makes its row count only for goals that do without it.
STALE = "read in another way, from a folder that no longer gives it"
_OF_AN_EVALUATION = ("tell", "data", "reread")


class Version(NamedTuple):
    """An evaluation's record, and the `reading` record that held when it was written."""

    record: Record
    reading: Record | None


@dataclass(frozen=True)
class Rereader:
    collector: Collector

    def amendments(self, records: Sequence[Record], deck_edited: bool = False) -> list[Record]:
        """The records that bring a journal up to date. A ValueError if that would leave no row.

        After `deck_edited`, old folders may have another layout, so their values are kept.
        """
        today = {"event": "reading", **self.collector.reading.record}
        readings = [record for record in records if record.get("event") == "reading"]
        amendments, causes, usable = [], [], False
        for key, versions in _versions(records).items():
            last = versions[-1]
            before = outcome_of(last.record)
            if self._is_current(last) or (deck_edited and before.failure):
                usable |= not before.failure
                continue
            outcome, cause = self._reread(key, versions, deck_edited)
            causes += [cause] if cause and not before.failure else []
            usable |= self._is_whole(outcome)
            if (self._is_stale(last.reading) and outcome.outputs) or not _same(outcome, before):
                row = to_record(np.empty(0), "", outcome, len(outcome.constraints))
                del row["x"], row["reason"]
                amendments.append({"event": "reread", key[0]: key[1], **row})
        if causes and not (usable or deck_edited):
            raise ValueError(f"No folder of an earlier evaluation can be read now. {causes[0]}")
        if deck_edited and readings and readings[-1] != today:
            warnings.warn(
                "The simulation and [outputs] were edited together, so the values that are stored "
                "stay as they are. Only outputs that are new were read from the old folders.",
                stacklevel=2,
            )
        return [today] * (readings[-1:] != [today]) + amendments

    def _is_stale(self, reading: Record | None) -> bool:
        today = self.collector.reading.record
        return bool(today["outputs"]) if reading is None else reading != {**reading, **today}

    def _is_current(self, version: Version) -> bool:
        return self._is_whole(outcome_of(version.record)) and not self._is_stale(version.reading)

    def _is_whole(self, outcome: Outcome) -> bool:
        if (goal := self.collector.reading.goal).target:
            needed = goal.among(outcome.outputs).names
            return not any(isinstance(outcome.outputs.get(name, STALE), str) for name in needed)
        return not (outcome.failure or outcome.outputs)

    def _holds(self, name: str, reading: Record | None, has_folder: bool) -> bool:
        """Whether a stored output was read as it would be today."""
        today = self.collector.reading.record
        if reading is None:  # told by hand, or stored before there was [outputs]
            return name not in today["outputs"] or not has_folder
        if name in today["outputs"] or name in reading["outputs"]:
            return today["outputs"].get(name) == reading["outputs"].get(name)
        return today["result"] == reading["result"]

    def _reread(
        self, key: tuple[str, int], versions: Sequence[Version], deck_edited: bool
    ) -> tuple[Outcome, str | None]:
        """The outcome as it is read today, and why the folder does not give it, if it is there."""
        last, folder = outcome_of(versions[-1].record), self._folder(key, versions[0].record["x"])
        held: dict[str, Output] = {}
        for version in versions:
            for name, value in outcome_of(version.record).outputs.items():
                trusted = deck_edited and version is versions[-1]
                if not (isinstance(value, str) and value == STALE) and (
                    trusted or self._holds(name, version.reading, folder is not None)
                ):
                    held[name] = value
        fresh = self.collector.collect(folder).outcome if folder else None
        cause = fresh.failure if fresh else None
        value_holds = deck_edited or self._holds("", versions[-1].reading, False)
        if value_holds and not last.outputs and self._is_whole(last):
            return last, None
        if fresh and not cause:
            if not fresh.outputs:
                return fresh, None
            # The value follows from the outputs when the journal is read.
            outputs = {**fresh.outputs, **held}
            return replace(fresh, value=last.value, failure=last.failure, outputs=outputs), None
        if not last.outputs:
            if last.failure or value_holds:
                return last, None
            return replace(last, outputs={"value": STALE}), cause
        # The folder may lack only a file whose outputs are held.
        partial = self._partly(folder) if folder else {}
        outputs = {**dict.fromkeys(last.outputs, STALE), **partial, **held}
        return replace(last, outputs=outputs), cause

    def _partly(self, folder: Path) -> dict[str, Output]:
        """The outputs under [outputs] that can be read in every case."""
        cases = [self.collector.reading.found(folder / case.name) for case in self.collector.cases]
        outputs: dict[str, Output] = {}
        for name in self.collector.reading.extracted:
            values = [found[name].value for found in cases]
            if not any(isinstance(value, ValueError) for value in values):
                outputs[name] = np.hstack(values) if len(values) > 1 else values[0]
        return outputs

    def _folder(self, key: tuple[str, int], x: list[float]) -> Path | None:
        folders = [self.collector.folder_of(key[1])] if key[0] == "id" else self._tried_folders
        ours = (folder for folder in folders if self.collector.request_in(folder).get("x") == x)
        return next(filter(self.collector.ran_well, ours), None)

    @cached_property
    def _tried_folders(self) -> list[Path]:
        """The latest first, since a point may have been tried with several decks."""
        request = Path(self.collector.cases[0].name, REQUEST)
        tried = self.collector.folder.with_suffix(".tried")
        folders = [folder for folder in tried.glob("*/00000") if (folder / request).exists()]
        return sorted(folders, key=lambda folder: -(folder / request).stat().st_mtime)


def _versions(records: Sequence[Record]) -> dict[tuple[str, int], list[Version]]:
    """For each trial, and each result of `try`, all that the journal has said of it."""
    versions: dict[tuple[str, int], list[Version]] = defaultdict(list)
    reading, withdrawn = None, set()
    for record in records:
        event = record.get("event")
        if event == "reading":
            reading = record
        elif event in ("retry", "retract"):
            withdrawn |= {("id", trial_id) for trial_id in record.get("ids", ())}
        elif event in _OF_AN_EVALUATION and (key := evaluation_key(record)):
            first = versions[key][0].record if event == "reread" else record
            versions[key].append(Version({**record, "x": first["x"]}, reading))
    return {
        key: listed
        for key, listed in versions.items()
        if key not in withdrawn and not listed[0].record.get("table")
    }


def _same(new: Outcome, old: Outcome) -> bool:
    def equal(a: Any, b: Any) -> bool:
        if isinstance(a, str) or isinstance(b, str):
            return str(a) == str(b)
        return np.array_equal(a, b, equal_nan=True)

    if new.outputs.keys() != old.outputs.keys() or bool(new.failure) != bool(old.failure):
        return False
    pairs: list[Any] = [(value, old.outputs[name]) for name, value in new.outputs.items()]
    pairs += [(new.value, old.value), (new.constraints, old.constraints)]
    return all(equal(a, b) for a, b in pairs)
