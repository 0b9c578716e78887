"""`try`: one evaluation outside the journal, kept for the run if the deck stays as it is."""

import json
import math
import os
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.checks import one_of
from ..common.text import printable
from ..common.types import Array
from ..execution.collecting import ending
from ..execution.command import Command
from ..execution.deck import digest
from ..execution.function import Attempt, Function
from ..execution.output import Found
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
_FREE = "'run' takes this result for free, unless you edit the simulation."


def try_once(
    path: Path, settings: Sequence[str], folder: Path | None, again: bool, as_json: bool
) -> None:
    """With a `folder`, that is read, and nothing is run."""
    study = StudyFile.read(path)
    known = _params_in(folder, study) if folder else None
    x = _point(study.space, settings, known or {})
    trial = Trial(0, x, study.space.params(x), "try")
    if folder:
        alone = replace(study.collector, folder=Path(os.devnull))  # it must leave no note anywhere
        attempt, note = alone.collect(folder), "Nothing was run now."
    elif isinstance(fun := simulation(study), Command):
        attempt, folder, note = _try_command(study, fun, trial, again)
    else:
        attempt, note = _try_function(study, fun, trial, again), _FREE
    outcome = attempt.outcome
    if outcome.outputs and not outcome.failure:
        outcome = study.goal.judge(outcome, trial.params, None)
    found = _found(study, folder) if folder else {}
    if as_json:
        fields = ("value", "constraints", "outputs", "gradient", "failure", "seconds")
        read = {key: getattr(outcome, key) for key in fields}
        read["sources"] = {name: entry.source for name, entry in found.items() if entry.source}
        read["misses"] = {
            n: str(e.value) for n, e in found.items() if isinstance(e.value, ValueError)
        }
        print(to_json({"params": trial.params, **read, "folder": folder and str(folder)}))
    else:
        lines = [*_inputs(study, trial), *_outputs(study, trial, outcome, attempt.units, found)]
        if not outcome.failure:
            lines += [*_verdict(study, outcome), _timing(outcome, folder) + note]
        print("\n".join(map(printable, lines)))
    if outcome.failure:
        print(*map(printable, attempt.details.splitlines()), sep="\n", file=sys.stderr)
        raise ValueError(f"The evaluation failed: {outcome.failure}")


def _try_command(
    study: StudyFile, fun: Command, trial: Trial, again: bool
) -> tuple[Attempt, Path, str]:
    fun = fun.within(_place(study, fun, trial))
    folder = fun.folder_of(trial)
    if again and folder.exists():
        shutil.rmtree(folder)
    if fun.collector.ran_well(folder):
        print(
            "The folder of the last try is read again. --again runs the program.", file=sys.stderr
        )
        return fun.collector.collect(folder), folder, _FREE
    return fun.attempt(trial), folder, _FREE


def _try_function(study: StudyFile, fun: Imported, trial: Trial, again: bool) -> Attempt:
    path = _place(study, fun, trial) / "tried.json"
    if not again and (held := _kept(path, study, fun)):
        return Attempt(held[1])
    with chatter_to_stderr():
        attempt = Function.on(fun, tuple(study.keys.args), study.space, study.goal).attempt(trial)
    if _has_worked(study, trial.x, attempt.outcome):
        _keep(path, study, fun, trial, attempt.outcome)
    return attempt


def _has_worked(study: StudyFile, x: Array, outcome: Outcome) -> bool:
    if outcome.outputs and not outcome.failure:
        outcome = study.goal.judge(outcome, study.space.by_name(x), None)
    return not outcome.failure


def _params_in(folder: Path, study: StudyFile) -> dict[str, Any]:
    """The inputs of a folder's evaluation. One in which the user ran the program may have none."""
    if study.keys.function:
        raise ValueError("--folder needs a study with a command. A function leaves no folder.")
    if not folder.is_dir():
        raise ValueError(f"There is no folder {folder}.")
    with suppress(OSError, ValueError):
        params = json.loads((folder / study.collector.cases[0].name / "params.json").read_text())
        return {name: params[name] for name in study.bounds if name in params}
    return {}


def _found(study: StudyFile, folder: Path) -> dict[str, Found]:
    """What each output was read from, if the program ran well. Of several cases, the first."""
    collector = study.collector
    part = folder / collector.cases[0].name
    is_named = study.goal.target or study.goal.jac
    return collector.reading.found(part) if is_named and not ending(part)["failure"] else {}


def _point(space: Space, settings: Sequence[str], known: Mapping[str, Any]) -> Array:
    """The middle of the space, but for the variables that are `known` or set as name=value."""
    middle = space.cube.place(np.full((1, space.dim), 0.5))[0]
    params = {**space.params(space.to_user(middle)), **known}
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
    if not (known or space.contains(x)):
        raise ValueError(f"The point {params} breaks the bounds, the values or a constraint.")
    return x


def _inputs(study: StudyFile, trial: Trial) -> Iterator[str]:
    yield "Inputs:"
    for name, variable in study.bounds.items():
        yield f"  {with_unit(name, variable.unit)} = {_shown(trial.params[name])}"


def _outputs(
    study: StudyFile,
    trial: Trial,
    outcome: Outcome,
    units: Mapping[str, str],
    found: Mapping[str, Found],
) -> Iterator[str]:
    """Each value with the line that it came from, also when another output is missing."""
    values = {**{name: entry.value for name, entry in found.items()}, **outcome.outputs}
    values |= {} if outcome.gradient is None else {"gradient": outcome.gradient}
    misses = {n: entry.value for n, entry in found.items() if isinstance(entry.value, ValueError)}
    read = {name: value for name, value in values.items() if name not in misses}
    for name, expression in study.derived.items() if read else ():
        try:
            read[name] = expression({**read, **study.space.by_name(trial.x)})
        except ValueError as error:
            misses[name] = error
    yield from ["Read:"] * bool(read)
    for name, value in read.items():
        yield f"  {with_unit(name, units.get(name))} = {_shown(value)}"
        if name in study.derived:
            yield f"      = {study.derived.texts[name]}"
        elif name in found and found[name].source:
            yield f"      from {' '.join(found[name].source.split())}"
    yield from ["Not read:"] * bool(misses)
    yield from (f"  {name}: {error}" for name, error in misses.items())


def _verdict(study: StudyFile, outcome: Outcome) -> Iterator[str]:
    goal = study.goal
    title = "Sum of squares" if goal.residuals else f"Objective, {goal.objective or 'the value'}"
    yield f"{title}: {_shown(outcome.value)}"
    for label, excess in zip(goal.labels, outcome.constraints, strict=True):
        yield f"{label}: {'met' if excess <= 0 else 'broken'}, by {abs(excess):.4g}"


def _timing(outcome: Outcome, folder: Path | None) -> str:
    where = f", in {folder}" if folder else ""
    return "" if math.isnan(outcome.seconds) else f"It took {outcome.seconds:.3g} s{where}. "


def _shown(value: Any) -> str:
    if isinstance(value, list):
        with suppress(ValueError, TypeError):
            value = np.array(value, float)
    if isinstance(value, np.ndarray):
        opening = ", ".join(f"{number:.6g}" for number in value.ravel()[:6])
        return f"[{opening}{', ...' * (value.size > 6)}] ({value.size} numbers)"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _folder(study: StudyFile) -> Path:
    return study.journal.with_suffix(".tried")


def _place(study: StudyFile, fun: Command | Imported, trial: Trial) -> Path:
    return _folder(study) / digest((fun.fingerprint, trial.params))


def _terms(study: StudyFile, fun: Imported) -> str:
    """A kept result holds for these sources, read in this way."""
    form = study.goal
    shape = (form.n_constraints, bool(form.objective), bool(form.residuals), form.jac)
    return digest((sorted(fun.fingerprint.items()), shape, sorted(study.bounds)))


def _keep(path: Path, study: StudyFile, fun: Imported, trial: Trial, outcome: Outcome) -> None:
    fields = {key: getattr(outcome, key) for key in ("value", "constraints", "seconds", "gradient")}
    record = {"version": VERSION, "terms": _terms(study, fun), "params": trial.params, **fields}
    path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps({**record, "outputs": dict(outcome.outputs)}, default=np.ndarray.tolist)
    path.with_suffix(".new").write_text(text)
    path.with_suffix(".new").replace(path)


def _kept(path: Path, study: StudyFile, fun: Imported) -> tuple[Array, Outcome] | None:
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


def _collected(folder: Path, study: StudyFile, fun: Command) -> tuple[Array, Outcome] | None:
    """A program's result is read from its folder, in the way that the study says now."""
    collector, params = fun.within(folder.parent).collector, _params_in(folder, study)
    is_current = collector.request_in(folder).get("deck") == fun.deck_digest
    if not (is_current and collector.ran_well(folder) and params.keys() == study.bounds.keys()):
        return None
    with suppress(ValueError):  # a category may have been dropped since
        x, outcome = study.space.from_params(params), collector.collect(folder).outcome
        return (x, outcome) if _has_worked(study, x, outcome) else None
    return None


def with_tried(data: Any, study: StudyFile, fun: Command | Imported) -> Any:
    """The study's earlier data, and what `try` has evaluated with the present simulation."""
    if isinstance(fun, Command):
        kept = [_collected(path, study, fun) for path in sorted(_folder(study).glob("*/00000"))]
    else:
        kept = [_kept(path, study, fun) for path in sorted(_folder(study).glob("*/tried.json"))]
    rows = [row for row in kept if row and study.space.contains(row[0])]
    if not rows:
        return data
    return Joined(data, np.array([x for x, _ in rows]), [outcome for _, outcome in rows])
