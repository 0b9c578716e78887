"""Run a benchmark. Results are stored as they come, so the same command resumes."""

import os

# Before NumPy loads. The processes that run the jobs inherit it.
os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from .discovery import modules_with
from .store import Runs
from .versions import ROOT


def parser_for(name: str, main: Callable) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"python -m benchmarks {name}",
        description=inspect.getdoc(inspect.getmodule(main)),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--jobs", type=int, default=1, help="processes; 0 only reports what is stored")
    add("--runs", type=Path, default=ROOT / "benchmarks" / "runs", help="where runs are stored")
    add("--at", metavar="VERSION", help="report the stored runs of another version of the code")
    add("--again", action="store_true", help="repeat this version's stored runs, as for a timing")
    for flag in list(inspect.signature(main).parameters.values())[1:]:
        kind = type(flag.default)
        how = {"action": argparse.BooleanOptionalAction} if kind is bool else {"type": kind}
        usual = f"default: {flag.default!r}".replace("%", "%%")
        add(f"--{flag.name.replace('_', '-')}", default=flag.default, help=usual, **how)
    return parser


def command(words: list[str]) -> int:
    benchmarks = modules_with("main")
    if not words or words[0] not in benchmarks:
        print(f"usage: python -m benchmarks NAME [--help]\n\n{__doc__}\n")
        print("\n".join(f"  {name:<14} {summary}" for name, summary in benchmarks.items()))
        return 0 if words[:1] in ([], ["-h"], ["--help"]) else 2
    main = import_module(f"{__package__}.{words[0]}").main
    flags = vars(parser_for(words[0], main).parse_args(words[1:]))
    with Runs(*(flags.pop(key) for key in ("runs", "jobs", "at", "again"))) as runs:
        print(f"{words[0]} at {runs.version}\n", flush=True)
        main(runs, **flags)
    return 1 if runs.absent else 0


if __name__ == "__main__":
    sys.exit(command(sys.argv[1:]))
