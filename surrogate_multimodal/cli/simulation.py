"""What a study file evaluates: its command or its function, with a fingerprint of the sources."""

import os
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..common.checks import one_of
from ..execution.collecting import Case
from ..execution.command import Command
from ..execution.curves import PREDICTED
from ..execution.deck import Deck, digest, text_of
from ..execution.reading import by_case
from ..execution.templates import check_placeholders, left_to_the_solver, names_used
from .study_file import StudyFile

_STDIN = "stdin.txt"  # the filled template, in each evaluation's folder
_OUTPUT_FLAGS = ("-o", "-out", "--out", "--output")
_SCRIPTS = {".py", ".sh", ".m", ".jl", ".r", ".pl", ".rb", ".tcl", ".awk", ".js", ".jar", ".ps1"}


@dataclass(frozen=True)
class Imported:
    """A study file's function. With measurements, it is called as `curve_fit` calls a model.

    That is once for each case, with the abscissae of all its curves. It returns their one curve,
    or a dict with a curve under the name of each measured column.
    """

    function: Callable[..., Any]
    fingerprint: dict[str, str]
    cases: Sequence[Case]

    def __call__(self, /, *args: Any, **params: Any) -> Any:
        if not self.cases:
            return self.function(*args, **params)
        curves, others = [], []
        for case in self.cases:
            first, *rest = (curve.at for curve in case.curves)
            alike = all(np.array_equal(first, at) for at in rest)
            x = first if alike else np.unique(np.concatenate([first, *rest]))
            returned = self.function(x.copy(), *args, **case.conditions, **params)
            if returned is None:
                return None
            named = dict(returned) if isinstance(returned, Mapping) else {}
            for curve in case.curves:
                if named:
                    one_of("curve", curve.y, named)
                y = np.ravel(named[curve.y] if named else returned)
                if len(y) != len(x):
                    raise ValueError(f"The model gave {len(y)} values for {len(x)} abscissae.")
                curves.append(y if alike else y[np.searchsorted(x, curve.at)])
            others.append({k: v for k, v in named.items() if all(k != c.y for c in case.curves)})
        return {**by_case(others), PREDICTED: np.concatenate(curves)}


def simulation(study: StudyFile) -> Command | Imported:
    keys, name = study.keys, study.path.name
    if sum(bool(way) for way in (keys.command, keys.commands, keys.function)) != 1:
        raise ValueError(f"{name} needs either 'command' or 'function', or else 'commands'.")
    if keys.function and study.extractors:
        raise ValueError(
            f"{name}: a 'function' leaves no files. Its [outputs] can only be derived."
        )
    unused = ["templates", "result", "timeout", "stdin"] if keys.function else ["args"]
    for key in keys.model_fields_set.intersection(unused):
        other = "command" if keys.function else "function"
        raise ValueError(f"{name}: the key {key!r} only goes with {other!r}.")
    cases = study.measured.cases if study.measured else []
    for shared in cases[0].conditions.keys() & study.bounds.keys() if cases else ():
        raise ValueError(f"{name}: {shared!r} is both a variable and one of the 'conditions'.")
    return _function(study, cases) if keys.function else _command(study)


def _function(study: StudyFile, cases: Sequence[Case]) -> Imported:
    reference, folder = study.keys.function, study.path.parent
    module, _, name = reference.partition(":")
    if not name:
        raise ValueError(f"A function is named as 'module:name', not {reference!r}.")
    sys.path.insert(0, str(folder))
    try:
        loaded = import_module(module.removesuffix(".py"))
        function = getattr(loaded, name)
    except Exception as error:
        raise ValueError(f"Could not load {reference!r}: {type(error).__name__}: {error}") from None
    deck = Deck.gather(folder, {}, study.keys.files, study.owns)
    deck.watch(Path(getattr(loaded, "__file__", None) or ""), folder)
    fingerprint = {"the function or its args": digest((reference, study.keys.args))}
    return Imported(function, fingerprint | deck.digests() | _matched_at(cases), cases)


def _command(study: StudyFile) -> Command:
    keys, collector = study.keys, study.collector
    typed = [[str(word) for word in words] for words in keys.commands or [keys.command]]
    sources, cases = keys.templates, collector.cases
    if isinstance(sources, list):
        sources = {Path(source).name.removesuffix(".tmpl"): source for source in sources}
    stdin = keys.stdin and next((n for n, s in sources.items() if keys.stdin in (n, s)), _STDIN)
    sources = {stdin: keys.stdin, **sources} if stdin else sources
    written = [*collector.reading.files, *(c.file for case in cases for c in case.curves)]
    own_files = [*sources, *written, "params.json"]
    for name in [*own_files, *keys.files]:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise ValueError(f"{name!r} must lie inside the evaluation's own folder.")
    deck = Deck.gather(study.path.parent, sources, keys.files, study.owns)
    if keys.commands or study.extractors:
        # A file of this name beside the study is left over from a run by hand.
        own_files += [b for words in typed for a, b in pairwise(words) if a in _OUTPUT_FLAGS]
    commands = [_resolved(words, deck, own_files, i > 0) for i, words in enumerate(typed)]
    for i, (program, *_) in enumerate(commands):
        may_be_built = i > 0 and not Path(program).is_absolute() and Path(program).name != program
        if not (keys.scheduler or "{" in program or may_be_built or shutil.which(program)):
            raise ValueError(f"The program {program!r} was not found, or is not executable.")
    sample = {**cases[0].conditions, **study.space.params(study.space.low)}
    _check(deck, [word for words in typed for word in words], sample)
    fingerprint = {"the command": _command_digest(study, typed, sources)}
    fingerprint |= deck.digests() | _matched_at(cases)
    return Command(commands, deck, collector, keys.timeout, stdin, fingerprint)


def _command_digest(study: StudyFile, typed: list[list[str]], sources: Mapping[str, str]) -> str:
    """`result` is no part of it, so that mending that name costs nothing. It once was."""
    keys, words = study.keys, typed[0] if len(typed) == 1 else typed
    if keys.result and study.journal.exists():
        former = digest((words, keys.result, sorted(sources.items())))
        with open(study.journal, "rb") as journal:
            if any(former.encode() in line for line in journal):
                return former
    return digest((words, keys.stdin and ["stdin", keys.stdin], sorted(sources.items())))


def _resolved(typed: list[str], deck: Deck, own_files: list[str], is_later: bool) -> list[str]:
    words = []
    for place, word in enumerate(typed):
        is_data = place > 0 and Path(word).suffix.lower() not in _SCRIPTS
        # An earlier command may write this file anew, so each evaluation needs a copy of its own.
        if word in own_files or (is_later and is_data and deck.copy_if_there(word)):
            words.append(word)
        else:
            words.append(_located(word, deck, place == 0))
    if words[0] == "python" and not shutil.which("python"):
        words[0] = sys.executable
    return words


def _located(word: str, deck: Deck, is_program: bool) -> str:
    """The program runs in its evaluation's folder, so files beside the study need full paths."""
    option, equals, value = word.rpartition("=")
    for lead, name in [("", word), *[(option + equals, value)] * bool(equals)]:
        path = deck.study / name.replace("{study}", str(deck.study))
        if os.path.isfile(path):
            if not (is_program or "{" in name) and (copy := deck.take_along(path)):
                return lead + copy
            deck.watch(path)
            # In --log=out.txt, a file of that name beside the study may be a mere leftover.
            return word if lead or "{" in name else str(path)
    return word


def _check(deck: Deck, words: Sequence[str], sample: Mapping[str, Any]) -> None:
    texts = [*deck.templates.items(), *(("The command", word) for word in words)]
    whole = "\n".join([*deck.templates.values(), *deck.source_texts()])
    for where, text in texts:
        check_placeholders(text, sample, where, "" if where == "The command" else whole)
    for note in [*deck.missing, *_unfilled(deck, whole, sample)]:
        warnings.warn(note, stacklevel=2)
    used = set().union(*(names_used(text, {"id", *sample}) for _, text in texts))
    unused = [name for name in sample if name not in used]
    if unused and "params.json" not in "\n".join([whole, *words]):
        warnings.warn(
            f"No template or argument uses {', '.join(f'{{{name}}}' for name in unused)}. Unless "
            "the program reads params.json, that has no effect on it.",
            stacklevel=2,
        )


def _unfilled(deck: Deck, whole: str, sample: Mapping[str, Any]) -> Iterator[str]:
    """Braces with a variable in them that reach the solver as they are."""
    copied = {name: text_of(path) or "" for name, path in deck.copies.items()}
    for where, text in {**copied, **deck.templates}.items():
        is_template = where in deck.templates
        for braces, name in left_to_the_solver(text, sample, whole, is_template).items():
            remedy = (
                f"also has a name that is no variable. Write {{{name}}} inside it"
                if is_template
                else "stands in a file that is not among the 'templates'"
            )
            yield f"{braces} in {where} is not filled in: it {remedy}."


def _matched_at(cases: Sequence[Case]) -> dict[str, str]:
    """Stored predictions hold for these abscissae and conditions, whatever was measured there."""
    matched = [
        (dict(case.conditions), curve.file, curve.x, curve.y, curve.at.tolist())
        for case in cases
        for curve in case.curves
    ]
    return (
        {"the measurements' abscissae, columns or conditions": digest(matched)} if matched else {}
    )
