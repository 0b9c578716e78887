"""From the arguments of a call to an open record, with every refusal before the first write."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.checks import one_of, suggest
from ..execution.rereading import Rereader
from ..methods.registry import plain_settings, resolve_method
from ..record.earlier import Joined, read_data
from ..record.encoding import Record
from ..record.formulation import Formulation
from ..record.goal import Goal
from ..record.journal import JournalWriter
from ..record.run_record import RunRecord
from ..record.task import Task
from ..space.variables import Bounds, Space
from .options import TASK_KEYS, Options, unpaired

_SECONDS = ("second_within", "second_value_tolerance")
_ACCEPT = "accept_changes=True (--accept-changes)"


def formulate(bounds: Bounds, options: Options) -> Formulation:
    space = Space(bounds, options.constraints, bool(options.objective or options.residuals))
    aims = unpaired(vars(options))
    second = aims.get("second_objective")
    goal = Goal(
        n_constraints=options.n_constraints,
        objective=aims["objective"],
        residuals=options.residuals,
        jac=options.jac,
        inputs=space.names,
        maximize=aims["maximize"],
        second_objective=second,
        maximize_second=bool(second) and aims.get("second_maximize", aims["maximize"]),
        limits=tuple(space.limits),
        derived=space.derived,
    )
    for name in options.previously or ():
        one_of("variable in previously:", name, space.names)
    return Formulation(space, goal, options.previously or {})


def task_of(run_record: RunRecord, settings: Mapping[str, Any]) -> Task:
    """`settings` are options by name, as given or as a journal's `run` record has them."""
    goal, settings = run_record.goal, unpaired(settings)
    keys, noise = {*TASK_KEYS, *_SECONDS, "device"} - {"noise"}, settings.get("noise", False)
    levels = noise if isinstance(noise, Mapping) else {goal.target or "": noise}
    return Task(
        dim=run_record.space.dim,
        budget=settings["budget"] + len(run_record) - run_record.calls,
        n_constraints=len(goal.labels),
        residuals=bool(goal.residuals),
        jac=goal.jac,
        objectives=len(goal.senses),
        noise=bool(noise),
        noise_levels=None if isinstance(noise, bool) else levels,
        **{key: settings[key] for key in keys if key in settings},
    )


def open_record(
    formulation: Formulation,
    options: Options,
    fingerprint: Mapping[str, str] | None,
    rereader: Rereader | None = None,
) -> tuple[RunRecord, Task, list[str]]:
    """The record, the method's task, and notes on what was changed or left out."""
    method, goal = resolve_method(options.method), formulation.goal
    method.check_inputs(formulation.space.cube, goal.jac)
    if options.x0 is not None and not method.handles_starts:
        raise ValueError(f"The method {method.name!r} does not handle x0. Use 'atlas' or 'ego'.")
    if isinstance(options.noise, Mapping) and options.noise and not goal.target:
        raise ValueError("noise names outputs, so give an objective; or give one number as noise.")
    tried = options.data if isinstance(options.data, Joined) else None
    data = tried.data if tried else options.data
    table = None if data is None else read_data(data, formulation.space, goal)
    rows = sum(len(part.x) for part in (table, tried) if part)
    run_record = RunRecord(formulation)
    settings = unpaired({**vars(options), "seed": options.seed or 0})
    method.check(replace(task_of(run_record, settings), budget=options.budget + rows))
    writer = None if options.journal is None else JournalWriter(options.journal)
    try:
        amendments: list[Record] = []
        if writer:
            records = writer.news()
            if rereader:
                amendments = rereader.amendments(records, bool(_edited(records, fingerprint)))
            run_record = amended(formulation, writer.path, records, amendments)
            run_record.writer = writer
        if options.seed is None:
            fresh = {"seed": int(np.random.default_rng().integers(2**31))}
            settings["seed"] = (run_record.last_run or fresh)["seed"]
        edited = _edited(records, fingerprint) if writer else []
        if not options.accept_changes:
            _refuse_edits(run_record, edited)
            refuse_missing_outputs(run_record)
        method.check(task_of(run_record, settings))
        if amendments:
            run_record.write(*amendments)
        if table:
            run_record.take_table(table.x, table.outcomes, table.file)
        if tried:
            run_record.add_data(tried.x, tried.outcomes)
        method.check(task_of(run_record, settings))
        run = {
            "event": "run",
            "method": method.name,
            "settings": plain_settings(method),
            **{key: settings[key] for key in ("budget", *TASK_KEYS, *_SECONDS) if key in settings},
        }
        if run["value_tolerance"] is None:
            del run["value_tolerance"]  # so that an earlier release's run is the same run
        if run != run_record.last_run:
            run_record.write(run)
        if fingerprint and fingerprint != run_record.fingerprint:
            run_record.write({"event": "fingerprint", "digests": dict(fingerprint)})
        if options.retry_failed or (edited and not run_record.has_worked):
            run_record.retry(row.id for row in run_record.rows if row.id is not None)
    except BaseException:
        if writer:
            writer.close()
        raise
    notes = change_notes(run_record.changes + [f"{label} was edited" for label in edited])
    notes += [table.note] if table and table.note else []
    return run_record, task_of(run_record, settings), notes


def change_notes(changes: list[str]) -> list[str]:
    return [f"Since the last run, {'; '.join(changes)}."] if changes else []


def amended(
    formulation: Formulation, path: Path, records: list[Record], amendments: list[Record]
) -> RunRecord:
    """A journal's records under `formulation`, with what was read again. Nothing is written."""
    rereads = [record for record in amendments if record["event"] == "reread"]
    run_record = RunRecord.reformulated(formulation, path, records + rereads)
    if rereads:
        run_record.changes.append(f"the outputs of {len(rereads)} evaluation(s) were read again")
    return run_record


def _edited(records: list[Record], fingerprint: Mapping[str, str] | None) -> list[str]:
    stored = next((r["digests"] for r in records[::-1] if r.get("event") == "fingerprint"), None)
    if not (stored and fingerprint):
        return []
    return [key for key in {**stored, **fingerprint} if stored.get(key) != fingerprint.get(key)]


def _refuse_edits(run_record: RunRecord, edited: list[str]) -> None:
    """Stop a run that would build on results which may not hold."""
    if run_record.has_worked and edited:
        raise ValueError(
            f"{', '.join(edited)} changed since the results in {run_record.path} were computed. "
            f"If those still hold, say so with {_ACCEPT}. If not, choose another journal."
        )


def refuse_missing_outputs(run_record: RunRecord) -> None:
    """A change of mind that leaves no evaluation of use is more likely a misspelt name."""
    if not run_record.has_worked:
        return
    goal, stored = run_record.goal, list(run_record.output_names)
    nothing_left = all(row.outcome.failure or row.id is None for row in run_record.rows)
    if run_record.changes and run_record.unused["lacking"] and nothing_left:
        missing = [name for name in goal.names if name not in stored]
        if missing:
            hint = suggest(missing[0], stored) if stored else "They are plain values."
            why = f"have no output {missing[0]!r}. {hint}"
        else:
            why = f"do not fit this objective. Their outputs are: {', '.join(stored)}."
        raise ValueError(
            f"The evaluations in {run_record.path} {why} To go on without them, run with {_ACCEPT}."
        )
