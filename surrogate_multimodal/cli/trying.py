"""`try`: one evaluation outside the journal, kept for the run if the deck stays as it is."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.checks import one_of
from ..common.text import printable
from ..common.types import Array
from ..execution.command import Command
from ..execution.deck import digest
from ..execution.function import Attempt, Function
from ..record.cells import parse_number
from ..record.earlier import Joined
from ..record.headers import with_unit
from ..record.history import Outcome
from ..record.run_record import Trial
from ..space.kinds import is_category
from ..space.variables import Space
from .output import chatter_to_stderr, to_json
from .simulation import Imported, simulation
from .study_file import StudyFile

VERSION = 1


def try_once(path: Path, settings: Sequence[str], as_json: bool) -> None:
    study = StudyFile.read(path)
    goal, fun = study.goal, simulation(study)
    x = _point(study.space, settings)
    trial = Trial(0, x, study.space.params(x), "try")
    place = _folder(study) / digest((fun.fingerprint, trial.params))
    if isinstance(fun, Command):
        fun = replace(fun, folder=place)
        attempt = fun.attempt(trial)
    elif (held := _kept(place / "tried.json", study, fun)) is not None:
        attempt = Attempt(held[1])
    else:
        with chatter_to_stderr():
            attempt = Function.on(fun, tuple(study.keys.args), study.space, goal).attempt(trial)
    outcome = attempt.outcome
    if outcome.outputs and not outcome.failure:
        outcome = goal.judge(outcome, trial.params, None)
    if not outcome.failure:
        _keep(place / "tried.json", study, fun, trial, attempt.outcome)
    folder = fun.folder_of(trial) if isinstance(fun, Command) else None
    if as_json:
        fields = ("value", "constraints", "outputs", "gradient", "failure", "seconds")
        read = {key: getattr(outcome, key) for key in fields}
        print(to_json({"params": trial.params, **read, "folder": folder and str(folder)}))
    else:
        print("\n".join(map(printable, _account(study, trial, outcome, attempt.units, folder))))
    if outcome.failure:
        print(*map(printable, attempt.details.splitlines()), sep="\n", file=sys.stderr)
        raise ValueError(f"The evaluation failed: {outcome.failure}")


def _point(space: Space, settings: Sequence[str]) -> Array:
    """The middle of the space, but for the variables that are set as name=value."""
    middle = space.cube.place(np.full((1, space.dim), 0.5))[0]
    params = space.params(space.to_user(middle))
    for setting in settings:
        name, _, text = setting.rpartition("=")
        if not name:
            raise ValueError(f"Set a variable as name=value, not {setting!r}.")
        one_of("variable", name, space.names)
        try:
            category = is_category(space.variables[space.names.index(name)])
            params[name] = text if category else parse_number(text)
        except ValueError:
            raise ValueError(f"{name} must be a number, not {text!r}.") from None
    x = space.tidy(space.from_params(params))
    if not space.contains(x):
        raise ValueError(f"The point {params} breaks the bounds, the values or a constraint.")
    return x


def _account(
    study: StudyFile, trial: Trial, outcome: Outcome, units: Mapping[str, str], folder: Path | None
) -> list[str]:
    space, goal, lines = study.space, study.goal, ["Inputs:"]
    for name, variable in zip(space.names, space.variables, strict=True):
        lines.append(f"  {with_unit(name, variable.unit)} = {_shown(trial.params[name])}")
    read = {
        **outcome.outputs,
        **({} if outcome.gradient is None else {"gradient": outcome.gradient}),
    }
    if read:
        lines += [
            "Read:",
            *(f"  {with_unit(n, units.get(n))} = {_shown(v)}" for n, v in read.items()),
        ]
    if outcome.failure:
        return lines
    title = "Sum of squares" if goal.residuals else f"Objective, {goal.objective or 'the value'}"
    lines.append(f"{title}: {_shown(outcome.value)}")
    for label, excess in zip(goal.labels, outcome.constraints, strict=True):
        lines.append(f"{label}: {'met' if excess <= 0 else 'broken'}, by {abs(excess):.4g}")
    where = f", in {folder}" if folder else ""
    took = "" if math.isnan(outcome.seconds) else f"It took {outcome.seconds:.3g} s{where}. "
    return [*lines, f"{took}'run' takes this result for free, unless you edit the simulation."]


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        opening = ", ".join(f"{number:.6g}" for number in value.ravel()[:6])
        return f"[{opening}{', ...' * (value.size > 6)}] ({value.size} numbers)"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _folder(study: StudyFile) -> Path:
    return study.journal.with_suffix(".tried")


def _terms(study: StudyFile, fun: Command | Imported) -> str:
    """A kept result holds for these sources, read in this way."""
    form = study.goal
    shape = (form.n_constraints, bool(form.objective), bool(form.residuals), form.jac)
    return digest((sorted(fun.fingerprint.items()), shape, sorted(study.bounds)))


def _keep(
    path: Path, study: StudyFile, fun: Command | Imported, trial: Trial, outcome: Outcome
) -> None:
    fields = {key: getattr(outcome, key) for key in ("value", "constraints", "seconds", "gradient")}
    record = {"version": VERSION, "terms": _terms(study, fun), "params": trial.params, **fields}
    path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps({**record, "outputs": dict(outcome.outputs)}, default=np.ndarray.tolist)
    path.with_suffix(".new").write_text(text)
    path.with_suffix(".new").replace(path)


def _kept(path: Path, study: StudyFile, fun: Command | Imported) -> tuple[Array, Outcome] | None:
    def restored(value: Any) -> Any:
        return np.array(value, float) if isinstance(value, list) else value

    try:
        record = json.loads(path.read_text())
        x = study.space.from_params(record["params"])
    except (OSError, ValueError, KeyError):
        return None
    if record["version"] != VERSION or record["terms"] != _terms(study, fun):
        return None
    outputs = {name: restored(value) for name, value in record["outputs"].items()}
    numbers = record["value"], tuple(record["constraints"])
    return x, Outcome(*numbers, None, record["seconds"], outputs, restored(record["gradient"]))


def with_tried(data: Any, study: StudyFile, fun: Command | Imported) -> Any:
    """The study's earlier data, and what `try` has evaluated with the present simulation."""
    kept = [_kept(path, study, fun) for path in sorted(_folder(study).glob("*/tried.json"))]
    rows = [row for row in kept if row and study.space.contains(row[0])]
    if not rows:
        return data
    return Joined(data, np.array([x for x, _ in rows]), [outcome for _, outcome in rows])
