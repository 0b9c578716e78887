"""The files of an evaluation: templates, what they include, and a digest of each."""

import hashlib
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..common.limits import MAX_TABLE_BYTES
from .templates import fill

# SPICE's .include and .lib, Abaqus's *INCLUDE, INPUT=, LS-DYNA's *INCLUDE with the name below,
# OpenFOAM's #include, Nastran's INCLUDE, and LAMMPS's include and read_data.
_INCLUDE = re.compile(
    r"""^[ \t]*(?P<word>\*include\s*,\s*input\s*=|\*include[ \t]*\r?\n|\.(?:include|inc|lib)\b
    |\#include\w*|(?:include|read_data)\b)
    [ \t]*(?P<name>"[^"\n]+"|'[^'\n]+'|[^\s,;"'<]+)""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+import|import[ \t]+([\w., ]+))", re.M)
_BESIDE_THE_STUDY = re.compile(r"\{study\}/([^\s\"',;{}]+)")


@dataclass
class Deck:
    """What goes into an evaluation's folder, by its name there.

    `templates` are filled in. `texts` are written and `copies` are copied as they are.
    `sources` are all the files that the result is known to depend on.
    """

    study: Path
    templates: dict[str, str] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    copies: dict[str, Path] = field(default_factory=dict)
    sources: set[Path] = field(default_factory=set)
    missing: list[str] = field(default_factory=list)

    @classmethod
    def gather(
        cls,
        study: Path,
        templates: Mapping[str, str],
        files: Sequence[str],
        is_ours: Callable[[Path], bool] = lambda _: False,
    ) -> "Deck":
        """`templates` maps a name to its source. `files` may be folders or patterns.

        Those leave out what `is_ours`, such as the journal, which changes with every evaluation.
        """
        deck = cls(study, dict.fromkeys(templates, ""))
        for name, source in templates.items():
            path = study / source
            text = text_of(path)
            if text is None:
                raise ValueError(
                    f"The template {path} is not plain text, or is past the limit of "
                    f"{MAX_TABLE_BYTES >> 20} MiB. Save it as UTF-8."
                )
            deck.sources.add(path)
            deck.templates[name] = deck._follow(text, path, name, path.parent)
            for beside in _BESIDE_THE_STUDY.findall(text):
                deck.watch(study / beside)
        for pattern in files:
            for path in _expanded(study, pattern, is_ours):
                deck._copy(path, path.relative_to(study).as_posix(), study)
        return deck

    def watch(self, path: Path, root: Path | None = None) -> None:
        """Note a file that is read where it lies, and the files that it names in turn."""
        path = Path(os.path.normpath(path))
        if path in self.sources or not os.path.isfile(path):
            return
        self.sources.add(path)
        text, root = text_of(path) or "", root or path.parent
        if path.suffix == ".py":
            for module in _imported(text):
                stem = module.lstrip(".").replace(".", "/")
                for ending in (".py", "/__init__.py"):
                    self.watch(
                        (path.parent if module[0] == "." else root) / f"{stem}{ending}", root
                    )
        else:
            for match in _INCLUDE.finditer(text):
                self.watch(path.parent / match["name"].strip("\"'"))

    def take_along(self, path: Path) -> str | None:
        """Copy a deck that includes files of the study, and return its name in the folder.

        Where it lies, the solver would miss them, or read a stale file in place of a template.
        """
        path = Path(os.path.normpath(path))
        if not path.is_relative_to(self.study) or path.suffix == ".py":
            return None
        name = path.relative_to(self.study).as_posix()
        targets = [match["name"].strip("\"'") for match in _INCLUDE.finditer(text_of(path) or "")]
        if name in self.copies or any(
            Path(os.path.normpath(place / target)).as_posix() in self.templates
            or os.path.isfile(self.study / place / target)
            for target in targets
            for place in (Path(name).parent, Path())
        ):
            self._copy(path, name, self.study)
            return name
        return None

    def copy_if_there(self, name: str) -> bool:
        """Copy the file of this name, if the study's folder has one."""
        inside = not Path(name).is_absolute() and ".." not in Path(name).parts
        if is_there := inside and os.path.isfile(self.study / name):
            self._copy(self.study / name, Path(name).as_posix(), self.study)
        return is_there

    def _copy(self, path: Path, name: str, root: Path) -> None:
        if name in self.templates or name in self.copies:
            return
        self.copies[name] = path
        self.sources.add(path)
        text = text_of(path)
        if text is not None and (mended := self._follow(text, path, name, root)) != text:
            self.texts[name] = mended

    def _follow(self, text: str, path: Path, name: str, root: Path) -> str:
        """Take along what `text` includes. A file that cannot go along gets its full path."""

        def mended(match: re.Match[str]) -> str:
            target = match["name"].strip("\"'")
            # Solvers look beside the file that includes, or beside the main deck.
            for here, there in ((path.parent, Path(name).parent), (root, Path())):
                source = Path(os.path.normpath(here / target))
                place = Path(os.path.normpath(there / target))
                if place.as_posix() in self.templates:
                    return match[0]
                if not os.path.isfile(source):
                    continue
                if not place.is_absolute() and ".." not in place.parts:
                    self._copy(source, place.as_posix(), root)
                    return match[0]
                self.watch(source)
                quoted = " " in str(source) and target == match["name"]
                full = match["name"].replace(target, f'"{source}"' if quoted else str(source))
                return match[0].removesuffix(match["name"]) + full
            if match["word"][0] in ".*" and Path(target).suffix and not set(target) & set("{$~"):
                self.missing.append(f"{path.name} includes {target}, which was not found.")
            return match[0]

        return _INCLUDE.sub(mended, text)

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        texts = {**self.texts, **{name: fill(t, values) for name, t in self.templates.items()}}
        for name in {**self.copies, **texts}:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if name in texts:
                (folder / name).write_bytes(texts[name].encode("utf-8", "surrogateescape"))
            else:
                shutil.copy(self.copies[name], folder / name)

    def source_texts(self) -> Iterator[str]:
        return filter(None, map(text_of, sorted(self.sources)))

    def digests(self) -> dict[str, str]:
        """By each file's path from the study, which may itself be moved."""
        digests = {}
        for path in sorted(self.sources):
            inside = path.is_relative_to(self.study.parent)
            label = Path(os.path.relpath(path, self.study)) if inside else path
            digests[label.as_posix()] = _file_digest(path)
        return digests


def edited_files(study: Path, digests: Mapping[str, str]) -> list[str]:
    """The files that no longer have these digests. One that is not here cannot be judged."""
    here = [label for label in digests if os.path.isfile(study / label)]
    return [label for label in here if _file_digest(study / label) != digests[label]]


def _file_digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def text_of(path: Path) -> str | None:
    """None unless it is plain text. Every byte survives, whatever the code page."""
    if path.stat().st_size > MAX_TABLE_BYTES:
        return None
    with open(path, "rb") as file:
        opening = file.read(2**16)
        return (
            None if b"\0" in opening else (opening + file.read()).decode("utf-8", "surrogateescape")
        )


def _imported(source: str) -> Iterator[str]:
    for module, modules in _IMPORT.findall(source):
        yield from (part.split()[0] for part in (module or modules).split(",") if part.strip())


def _expanded(study: Path, pattern: str, is_ours: Callable[[Path], bool]) -> Iterator[Path]:
    matches = [study / pattern] if (study / pattern).exists() else sorted(study.glob(pattern))
    if not matches:
        raise ValueError(f"'files' names {pattern!r}, and there is no such file in {study}.")

    def files(paths: Iterable[Path]) -> Iterator[Path]:
        for path in paths:
            if is_ours(path) or path.name in ("__pycache__", ".git"):
                continue
            if path.is_dir():
                yield from files(sorted(path.iterdir()))
            elif path.is_file():
                yield path

    return files(matches)
