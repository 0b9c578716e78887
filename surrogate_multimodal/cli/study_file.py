"""The study file: TOML, checked in full before anything runs. docs/formats.md lists its keys."""

import os
import shutil
import sys
import tomllib
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..common.checks import one_of
from ..common.limits import MAX_STUDY_FILE_BYTES, MAX_TABLE_BYTES
from ..execution.command import Command, check_placeholders
from ..methods.registry import resolve_method
from ..record.tables import read_text
from ..space.variables import Variable

VERSION = 1
_PASSED_ON = {"budget", "seed", "maximize", "n_constraints", "tolerance", "within", "max_optima"}
_PASSED_ON |= {"noise", "device", "max_time"}


class Keys(BaseModel):
    model_config = ConfigDict(strict=True)

    version: int = VERSION
    variables: dict[str, Any]
    budget: int
    command: list[str | int | float] | None = Field(None, min_length=1)
    function: str | None = None
    args: list[Any] = []
    templates: list[str] | dict[str, str] = []
    result: str | None = None
    timeout: float | None = Field(None, gt=0, allow_inf_nan=False)
    journal: str | None = None
    data: str | None = None
    method: str = "atlas"
    settings: dict[str, Any] = {}
    seed: int | None = None
    maximize: bool = False
    n_constraints: int = 0
    tolerance: float = 1e-3
    within: float | None = None
    max_optima: int | None = None
    noise: bool = False
    workers: int | None = Field(None, gt=0)
    scheduler: str | None = None
    device: str = "auto"
    max_time: float | None = None
    progress: bool = True


@dataclass(frozen=True)
class StudyFile:
    path: Path
    keys: Keys
    bounds: dict[str, Variable]

    @classmethod
    def read(cls, path: Path) -> "StudyFile":
        text = read_text(path, MAX_STUDY_FILE_BYTES)
        try:
            table = tomllib.loads(text)
            if isinstance(table.get("version"), int) and table["version"] != VERSION:
                raise ValueError(
                    f"it has format version {table['version']}, and this release reads version "
                    f"{VERSION}. Upgrade to a newer release."
                )
            for key in table:
                one_of("key", key, Keys.model_fields)
            bounds = table.get("variables")
            bounds = (
                {n: _variable(n, e) for n, e in bounds.items()} if isinstance(bounds, dict) else {}
            )
            return cls(path.resolve(), Keys(**table), bounds)
        except ValidationError as error:
            first = error.errors()[0]
            problem = "is missing" if first["type"] == "missing" else f"is wrong. {first['msg']}"
            raise ValueError(f"{path}: the key {first['loc'][0]!r} {problem}.") from None
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"{path} is not valid TOML: {error}.") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def journal(self) -> Path:
        return self.path.parent / (self.keys.journal or f"{self.path.stem}.jsonl")

    def options(self) -> dict[str, Any]:
        """What `Study` and `find_optima` both take."""
        keys = self.keys
        return {
            **keys.model_dump(include=_PASSED_ON),
            "method": resolve_method(keys.method, keys.settings),
            "data": self.path.parent / keys.data if keys.data else None,
            "journal": self.journal,
        }

    def objective(self) -> Any:
        keys = self.keys
        if (keys.command is None) == (keys.function is None):
            raise ValueError(
                f"{self.path.name} needs either 'command' or 'function', and not both."
            )
        unused = ["templates", "result", "timeout"] if keys.function else ["args"]
        for key in keys.model_fields_set.intersection(unused):
            other = "command" if keys.function else "function"
            raise ValueError(f"{self.path.name}: the key {key!r} only goes with {other!r}.")
        if keys.function:
            return import_function(keys.function, self.path.parent)
        return self._command([str(word) for word in keys.command or ()])

    def _command(self, words: list[str]) -> Command:
        keys, folder, names = self.keys, self.path.parent, list(self.bounds)
        sources = keys.templates
        if isinstance(sources, list):
            sources = {Path(source).name.removesuffix(".tmpl"): source for source in sources}
        own_files = [*sources, keys.result or "params.json", "params.json"]
        for name in own_files:
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise ValueError(f"{name!r} must lie inside the evaluation's own folder.")
        templates = {name: _template(folder / source) for name, source in sources.items()}
        for where, text in [*templates.items(), *(("The command", word) for word in words)]:
            check_placeholders(text, names, where)
        # The program runs in its evaluation's folder, so files beside the study need full paths.
        words = [
            str(folder / word) if word not in own_files and os.path.isfile(folder / word) else word
            for word in words
        ]
        if words[0] == "python" and not shutil.which("python"):
            words[0] = sys.executable
        if not (keys.scheduler or "{" in words[0] or shutil.which(words[0])):
            raise ValueError(f"The program {words[0]!r} was not found, or is not executable.")
        return Command(words, folder, templates, keys.result, keys.timeout, keys.n_constraints)


def _template(path: Path) -> str:
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise ValueError(f"{path} is past the limit of {MAX_TABLE_BYTES >> 20} MiB for templates.")
    raw = path.read_bytes()
    if b"\0" in raw:
        raise ValueError(f"The template {path} is not plain text. Save it as UTF-8.")
    # Every other byte reaches the program as it was, whatever the code page.
    return raw.decode("utf-8", "surrogateescape")


def _variable(name: str, entry: Any) -> Variable:
    table = entry if isinstance(entry, dict) else {"bounds": entry}
    for key in table:
        one_of(f"key of the variable {name!r}:", key, ["bounds", "log"])
    bounds, log = table.get("bounds"), table.get("log", False)
    if not (isinstance(bounds, list) and len(bounds) == 2 and isinstance(log, bool)):
        hint = " Options go above [variables]." if name in Keys.model_fields else ""
        raise ValueError(
            f"the variable {name!r} must be [low, high] or "
            f"{{ bounds = [low, high], log = true }}.{hint}"
        )
    try:
        return Variable(bounds[0], bounds[1], log)
    except ValueError as error:
        raise ValueError(f"the variable {name!r}: {error}") from None


def import_function(reference: str, folder: Path) -> Any:
    module, _, name = reference.partition(":")
    if not name:
        raise ValueError(f"A function is named as 'module:name', not {reference!r}.")
    sys.path.insert(0, str(folder))
    try:
        return getattr(import_module(module.removesuffix(".py")), name)
    except Exception as error:
        raise ValueError(f"Could not load {reference!r}: {type(error).__name__}: {error}") from None
