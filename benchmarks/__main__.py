"""Run a benchmark. Results are stored as they come, so the same command resumes."""

import os

# Before NumPy loads. The processes that run the jobs inherit it.
os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import inspect
import io
import shlex
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

from . import manual
from .discovery import load, modules_with
from .store import OUR_RUNS, Runs
from .versions import ROOT


def parser_for(name: str, main: Callable) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"python -m benchmarks {name}",
        description=inspect.getdoc(inspect.getmodule(main)),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--jobs", type=int, default=1, help="processes; 0 only reports what is stored")
    add("--runs", type=Path, default=OUR_RUNS, help="where runs are stored")
    add("--at", metavar="VERSION", help="report the stored runs of another version of the code")
    add("--again", action="store_true", help="repeat this version's stored runs, as for a timing")
    add("--write", action="store_true", help="put the output in its place in docs/")
    for flag in list(inspect.signature(main).parameters.values())[1:]:
        kind = type(flag.default)
        how = {"action": argparse.BooleanOptionalAction} if kind is bool else {"type": kind}
        usual = f"default: {flag.default!r}".replace("%", "%%")
        add(f"--{flag.name.replace('_', '-')}", default=flag.default, help=usual, **how)
    return parser


def spelled(name: str, flags: dict, parser: argparse.ArgumentParser) -> str:
    """The command with only those of the benchmark's flags that are not at their default."""
    words = [name]
    for key, value in flags.items():
        if value != parser.get_default(key):
            flag = f"--{'no-' * (value is False)}{key.replace('_', '-')}"
            words += [flag] if isinstance(value, bool) else [flag, str(value)]
    return shlex.join(words)


def write(main: Callable, runs: Runs, flags: dict, words: str) -> None:
    page = manual.page_for(words, ROOT / "docs")
    if "dirty" in runs.version:
        raise SystemExit("Commit the code first: a figure in the manual names its commit.")
    with redirect_stdout(io.StringIO()) as output:
        main(runs, **flags)
    print(output.getvalue())
    if not runs.absent:
        manual.write(page, words, runs.version, output.getvalue())


def command(words: list[str]) -> int:
    benchmarks = modules_with("main")
    if not words or words[0] not in benchmarks:
        print(f"usage: python -m benchmarks NAME [--help]\n\n{__doc__}\n")
        print("\n".join(f"  {name:<14} {summary}" for name, summary in benchmarks.items()))
        return 0 if words[:1] in ([], ["-h"], ["--help"]) else 2
    main = load(words[0]).main
    parser = parser_for(words[0], main)
    flags = vars(parser.parse_args(words[1:]))
    with Runs(*(flags.pop(key) for key in ("runs", "jobs", "at", "again"))) as runs:
        print(f"{words[0]} at {runs.version}\n", flush=True)
        if flags.pop("write"):
            write(main, runs, flags, spelled(words[0], flags, parser))
        else:
            main(runs, **flags)
    return 1 if runs.absent else 0


if __name__ == "__main__":
    sys.exit(command(sys.argv[1:]))
