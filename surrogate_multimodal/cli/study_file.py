"""The study file: TOML, checked in full before anything runs. docs/formats.md lists its keys."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from ..common.checks import one_of
from ..common.limits import MAX_STUDY_FILE_BYTES
from ..execution.collecting import Case, Collector
from ..execution.curves import PREDICTED
from ..execution.deck import edited_files
from ..execution.extractors import Extractor
from ..execution.reading import Reading
from ..execution.rereading import Rereader
from ..methods.registry import resolve_method
from ..record.cells import read_text
from ..record.formulation import Formulation
from ..record.goal import Goal
from ..record.journal import read_journal
from ..results.result import Result
from ..results.tolerances import check_tolerances
from ..run.opening import amended, formulate, refuse_missing_outputs
from ..run.options import Options, file_keys
from ..run.study import review
from ..space.expressions import Derived
from ..space.kinds import Choice, Input, Integer, Variable
from ..space.variables import Space
from .measured import Experiment, Measured, read_experiments
from .output_keys import read_outputs

VERSION = 1
_FIT_KEYS = ("loss", "f_scale", "absolute_sigma")
_WISHES = ("tolerance", "value_tolerance", "within", "max_optima", "noise")
_VARIABLE_KEYS = ("bounds", "log", "periodic", "integer", "values", "unit")


class OwnKeys(BaseModel):
    """The keys that are not passed on to `find_optima` as they stand."""

    model_config = ConfigDict(strict=True)

    version: int = VERSION
    variables: dict[str, Any]
    command: list[str | int | float] | None = Field(None, min_length=1)
    commands: list[Annotated[list[str | int | float], Field(min_length=1)]] = Field(
        [], min_length=1
    )
    stdin: str | None = None
    outputs: dict[str, Any] = {}
    function: str | None = None
    args: list[Any] = []
    templates: list[str] | dict[str, str] = []
    files: list[str] = []
    result: str | None = None
    timeout: float | None = Field(None, gt=0, allow_inf_nan=False)
    measurements: list[Experiment] = []
    loss: str = "linear"
    f_scale: float = 1.0
    absolute_sigma: bool = False
    journal: str | None = None
    data: str | None = None
    method: str = "atlas"
    settings: dict[str, Any] = {}
    tolerances: dict[str, Any] = {}
    physical: list[str] = []
    workers: int | None = Field(None, gt=0)
    scheduler: str | None = None
    progress: bool = True


_PASSED_ON: dict[str, Any] = file_keys()
Keys = create_model("Keys", __base__=OwnKeys, **_PASSED_ON)


@dataclass(frozen=True)
class StudyFile:
    path: Path
    keys: Any
    bounds: dict[str, Input]
    extractors: Sequence[Extractor]
    derived: Derived

    @classmethod
    def read(cls, path: Path) -> "StudyFile":
        if not path.exists():
            raise ValueError(f"There is no study file {path}. Name one, or write one with 'init'.")
        text = read_text(path, MAX_STUDY_FILE_BYTES)
        try:
            table = tomllib.loads(text)
            _check_keys(table)
            bounds = table.get("variables")
            bounds = (
                {n: _variable(n, e) for n, e in bounds.items()} if isinstance(bounds, dict) else {}
            )
            keys = Keys(**table)
            return cls(path.resolve(), keys, bounds, *read_outputs(keys.outputs, bounds))
        except ValidationError as error:
            first = error.errors()[0]
            place = first["loc"]
            key = (
                f"{place[2]!r} of {place[0]!r}"
                if place[0] == "measurements" and place[2:]
                else repr(place[0])
            )
            problem = "is missing" if first["type"] == "missing" else f"is wrong. {first['msg']}"
            raise ValueError(f"{path}: the key {key} {problem}.") from None
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"{path} is not valid TOML: {error}.{_typing_hint(text)}") from None
        except RecursionError:
            raise ValueError(f"{path} has lists or tables that are nested too deeply.") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def with_keys(self, **keys: Any) -> "StudyFile":
        return replace(self, keys=self.keys.model_copy(update=keys))

    @property
    def journal(self) -> Path:
        return self.path.parent / (self.keys.journal or f"{self.path.stem}.jsonl")

    def owns(self, path: Path) -> bool:
        """Whether it is this file, or lies among what a run writes beside the journal."""
        journal = Path(os.path.normpath(self.journal))
        if not path.is_relative_to(journal.parent):
            return path == self.path
        top = "".join(path.relative_to(journal.parent).parts[:1])
        name, stem = re.escape(journal.name), re.escape(journal.stem)
        written = re.fullmatch(
            rf"{name}(\.lock(\.soft)?)?|{stem}\.(html|tried|runs(-\d+)?|checks-\w+\..*)", top
        )
        return path == self.path or bool(written)

    @cached_property
    def _checked(self) -> Options:
        # The problem does not depend on the method, and this one needs no torch.
        try:
            return Options(**{**self._problem(), "method": "random", "device": "cpu"})
        except TypeError as error:
            raise ValueError(f"{self.path.name}: {error}") from None

    @cached_property
    def formulation(self) -> Formulation:
        return formulate(self.bounds, self._checked)

    @property
    def space(self) -> Space:
        return self.formulation.space

    @property
    def goal(self) -> Goal:
        return self.formulation.goal

    @property
    def tolerances(self) -> dict[str, Any]:
        """How far each input may be off when built. Only the report uses them."""
        check_tolerances(self.space, self.keys.tolerances, self.keys.physical)
        return dict(self.keys.tolerances)

    @cached_property
    def measured(self) -> Measured | None:
        if not self.keys.measurements:
            return None
        settings = {key: getattr(self.keys, key) for key in _FIT_KEYS}
        return read_experiments(self.keys.measurements, self.path.parent, **settings)

    @property
    def collector(self) -> Collector:
        """How the folders of this study's evaluations are read."""
        reading = Reading(self.goal, self.keys.result, self.extractors)
        cases = self.measured.cases if self.measured else [Case()]
        return Collector(reading, cases, self.journal.resolve().with_suffix(".runs"))

    def options(self) -> dict[str, Any]:
        """What `Study` and `find_optima` both take."""
        return {**self._problem(), "method": resolve_method(self.keys.method, self.keys.settings)}

    def _problem(self) -> dict[str, Any]:
        keys = self.keys
        options = {
            **{key: getattr(keys, key) for key in _PASSED_ON},
            "data": self.path.parent / keys.data if keys.data else None,
            "journal": self.journal,
        }
        if self.derived:
            options["constraints"] = [*keys.constraints, self.derived]
        if self.measured:
            options.update(objective=PREDICTED, residuals=self.measured.measurements)
        return options

    def result(self, device: str | None = None) -> Result:
        """What the journal holds, judged by this file as it is now."""
        wishes = {key: getattr(self._checked, key) for key in _WISHES}
        records = read_journal(self.journal)[0]
        amendments = []
        if self.keys.command or self.keys.commands:
            digests = [r["digests"] for r in records if r.get("event") == "fingerprint"]
            edited = bool(digests and edited_files(self.path.parent, digests[-1]))
            amendments = Rereader(self.collector).amendments(records, edited) if digests else []
        run_record = amended(self.formulation, self.journal, records, amendments)
        refuse_missing_outputs(run_record)
        self.warn_of_edits(run_record.fingerprint, "since these results were computed")
        return review(run_record, wishes, device or self.keys.device)

    def warn_of_edits(self, fingerprint: Mapping[str, str], when: str) -> None:
        if edited := edited_files(self.path.parent, fingerprint):
            warnings.warn(
                f"{', '.join(edited)} changed {when}. They may not hold for the simulation as it "
                "is now.",
                stacklevel=2,
            )


def is_study_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def _check_keys(table: dict[str, Any]) -> None:
    if isinstance(table.get("version"), int) and table["version"] != VERSION:
        raise ValueError(
            f"it has format version {table['version']}, and this release reads version "
            f"{VERSION}. Upgrade to a newer release."
        )
    for key in table:
        one_of("key", key, Keys.model_fields)
    if isinstance(table.get("tolerance"), dict):
        raise ValueError("'tolerance' is one number. The inputs' own go under [tolerances].")
    _check_simulation_keys(table)
    for key in ("constraints", "physical", "templates", "files"):
        if isinstance(table.get(key), str):
            table[key] = [table[key]]
    if isinstance(table.get("measurements"), dict):
        table["measurements"] = [table["measurements"]]
    experiments = table.get("measurements", [])
    for experiment in experiments if isinstance(experiments, list) else ():
        for key in experiment if isinstance(experiment, dict) else ():
            if key in Keys.model_fields:
                raise ValueError(f"the key {key!r} goes above the first [table].")
            one_of("key of 'measurements':", key, Experiment.model_fields)
    for key in _FIT_KEYS:
        if key in table and not experiments:
            raise ValueError(f"the key {key!r} only goes with 'measurements'.")
    for key in ("objective", "jac", "n_constraints", "result"):
        if table.get(key) and experiments:
            raise ValueError(f"the key {key!r} does not go with 'measurements'.")


def _check_simulation_keys(table: dict[str, Any]) -> None:
    command, commands = table.get("command"), table.get("commands", [])
    if isinstance(command, str):
        words = json.dumps(command.split(), ensure_ascii=False)
        raise ValueError(f"no shell runs the command, so give its words: command = {words}")
    if isinstance(command, list) and any(isinstance(word, list) for word in command):
        raise ValueError("several commands go under the key 'commands'.")
    if not (isinstance(commands, list) and all(isinstance(words, list) for words in commands)):
        raise ValueError('give each command as its words: commands = [["mesh", "a"], ["solve"]]')
    outputs = table.get("outputs", {})
    for key, entry in outputs.items() if isinstance(outputs, dict) else ():
        if key in ("objective", "constraints", "budget") and not isinstance(entry, dict):
            raise ValueError(f"the key {key!r} goes above the first [table].")
    if outputs and not any(map(table.get, ("objective", "residuals", "measurements"))):
        raise ValueError('with [outputs], say which to optimise, as in objective = "mass".')


def _typing_hint(text: str) -> str:
    if set(text) & set("\u201c\u201d\u2018\u2019\u00a0\u2212"):
        return " It has typographic quotes, spaces or minus signs: type plain ones."
    if "```" in text:
        return " Delete the lines with ```."
    return " In a path, write / for \\." if "\\" in text else ""


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, list) and [isinstance(end, int | float) for end in entry] == [True] * 2


def _variable(name: str, entry: Any) -> Input:
    table = entry if isinstance(entry, dict) else {"bounds": entry}
    if name in Keys.model_fields and not isinstance(entry, dict) and not _is_pair(entry):
        raise ValueError(f"the key {name!r} goes above the first [table].")
    for key in table:
        if key in ("low", "high", "min", "max"):
            raise ValueError(f"the variable {name!r} takes its range as bounds = [low, high].")
        one_of(f"key of the variable {name!r}:", key, _VARIABLE_KEYS)
    bounds, values, unit = table.get("bounds"), table.get("values"), table.get("unit", "")
    flags = {key: table.get(key, False) for key in ("log", "periodic", "integer")}
    if "values" in table:
        plain = isinstance(values, list) and all(isinstance(v, str | int | float) for v in values)
        well_formed = plain and set(table) <= {"values", "unit"}
    else:
        well_formed = _is_pair(bounds)
    if not (well_formed and all(isinstance(flag, bool) for flag in flags.values())):
        raise ValueError(
            f"the variable {name!r} must be [low, high], {{ bounds = [low, high], log = true }} "
            "or { values = [...] }."
        )
    try:
        if "values" in table:
            return Choice(table["values"], unit=unit)
        low, high = table["bounds"]
        if not flags["integer"]:
            return Variable(low, high, flags["log"], periodic=flags["periodic"], unit=unit)
        if flags["log"] or flags["periodic"]:
            raise ValueError("an integer cannot be log or periodic. List its values instead.")
        return Integer(low, high, unit=unit)
    except (ValueError, TypeError) as error:
        raise ValueError(f"the variable {name!r}: {error}") from None
