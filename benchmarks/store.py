"""Runs jobs in single-threaded processes, and stores each result under what made it."""

import json
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack
from importlib import metadata
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from . import versions

Job = tuple[str | float | bool | None, ...]
Work = Callable[..., Any]
OUR_RUNS = versions.ROOT / "benchmarks" / "our_runs"
PEER_RUNS = versions.ROOT / "benchmarks" / "peer_runs"


class Runs:
    """The stored results of one version of the code, and the means to make the missing ones.

    `work` is a function at the top of a module, and a job is its arguments. What it returns goes
    through JSON, so tuples and arrays come back as lists. A job that raises is reported and left
    out. Inside `with`, jobs run on a copy of the code, so the checkout may be edited meanwhile.
    """

    def __init__(
        self, folder: Path, processes: int = 1, at: str | None = None, again: bool = False
    ) -> None:
        self.folder, self.again = folder.resolve(), again and not at
        self.version = self.stored_version(at) if at else versions.current()
        self.processes = 0 if at else processes
        self.absent = 0
        self._cleanup = ExitStack()

    def __enter__(self) -> "Runs":
        if self.processes:
            copy = self._cleanup.enter_context(TemporaryDirectory(prefix="benchmarks-"))
            versions.copy_code(Path(copy))
            search = os.pathsep.join(filter(None, [copy, os.environ.get("PYTHONPATH")]))
            self._cleanup.enter_context(patch.dict(os.environ, PYTHONPATH=search))
            self._cleanup.enter_context(patch.object(sys, "path", [copy, *sys.path]))
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def ours(self, work: Work, jobs: Iterable[Job]) -> dict[Job, Any]:
        """`{job: work(*job)}`, stored for this version of the code alone."""
        return self._complete(self._path(work, self.version), work, list(jobs), self.again)

    def peer(self, work: Work, jobs: Iterable[Job], *packages: str) -> dict[Job, Any]:
        """The same for a peer, kept under version control for these versions of its `packages`.

        Return little, and put the budget in the job. If `work` changes, delete its file.
        """
        return self._complete(peer_path(work, *packages), work, list(jobs), again=False)

    def stored(self, work: Work, version: str) -> dict[Job, Any]:
        return read(self._path(work, version))

    def stored_version(self, name: str) -> str:
        """`name` is a stored version, or anything that git takes for a commit."""
        version = name if (self.folder / name).is_dir() else versions.commits(start=name)[0]
        if not (self.folder / version).is_dir():
            known = ", ".join(sorted(path.name for path in self.folder.glob("*/"))) or "none"
            raise SystemExit(f"No runs are stored for {name}. Stored versions: {known}.")
        return version

    def _path(self, work: Work, version: str) -> Path:
        return self.folder / version / f"{_name(work)}.jsonl"

    def _complete(self, path: Path, work: Work, jobs: list[Job], again: bool) -> dict[Job, Any]:
        stored = {} if again and self.processes else read(path)
        missing = [job for job in dict.fromkeys(jobs) if job not in stored]
        if missing and self.processes:
            stored |= self._make(path, work, missing)
        if absent := sum(job not in stored for job in jobs):
            print(f"Incomplete: {absent} of {len(jobs)} jobs of {_name(work)} have no result.\n")
            self.absent += absent
        return {job: stored[job] for job in jobs if job in stored}

    def _make(self, path: Path, work: Work, jobs: list[Job]) -> dict[Job, Any]:
        made, spent = {}, 0.0
        pool = ProcessPoolExecutor(self.processes, get_context("spawn"))
        try:
            futures = {pool.submit(_timed, work, job): job for job in jobs}
            for future in as_completed(futures):
                job = futures[future]
                if error := future.exception():
                    print(f"{_name(work)}{job} failed:", file=sys.stderr)
                    traceback.print_exception(error.__cause__ or error)
                    continue
                result, seconds = future.result()
                made[job], spent = _append(path, job, result), spent + seconds
        finally:
            pool.shutdown(cancel_futures=True)
        print(f"{_name(work)}: {len(made)} jobs in {spent:.0f} CPU-seconds", file=sys.stderr)
        return made


def peer_path(work: Work, *packages: str) -> Path:
    label = "+".join(f"{package}-{metadata.version(package)}" for package in packages)
    return PEER_RUNS / _name(work) / f"{label}.jsonl"


def read(path: Path) -> dict[Job, Any]:
    """A last line without its end was cut short by a kill. Of two for one job, the later holds."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return {tuple(job): result for job, result in map(json.loads, lines)}


def _append(path: Path, job: Job, result: Any) -> Any:
    """Gives the result as a later `read` will."""
    line = json.dumps([job, result], separators=(",", ":"), default=lambda value: value.tolist())
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        file.seek(0)
        if (whole := (content := file.read()).rfind(b"\n") + 1) < len(content):
            file.truncate(whole)
        file.write(line.encode() + b"\n")
    return json.loads(line)[1]


def _name(work: Work) -> str:
    return f"{work.__module__.rpartition('.')[2]}.{work.__name__}"


def _timed(work: Work, job: Job) -> tuple[Any, float]:
    began = time.process_time()
    return work(*job), time.process_time() - began
