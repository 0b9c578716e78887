"""Keeps the report of a long run fresh. A child process writes it, so it cannot harm the run."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..common import checks
from ..common.types import PathLike
from ..results.tolerances import Tolerances

# The pause after a page is at least this many times what the page took.
PATIENCE = 10.0
POLL_SECONDS = 0.1


@contextmanager
def keep_fresh(
    journal: PathLike,
    path: PathLike,
    tolerances: Tolerances = None,
    *,
    physical: Iterable[str] = (),
    every: float = 60.0,
) -> Iterator[None]:
    """Inside `with`, rewrite the report at `path` when the journal has grown.

    That happens at most `every` so many seconds. Write the final page yourself, afterwards.
    """
    every = checks.number_between("every", every, 0.0, 1e9)
    job = [os.path.abspath(journal), os.path.abspath(path), dict(tolerances or {})]
    job.append([physical] if isinstance(physical, str) else list(physical))
    ended, words = threading.Event(), json.dumps(job, default=float)
    watcher = threading.Thread(target=_watch, args=(Path(journal).absolute(), words, every, ended))
    watcher.daemon = True
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


def _watch(journal: Path, job: str, every: float, ended: threading.Event) -> None:
    pause, written, warned = every, 0, False
    while not ended.wait(pause):
        started = time.monotonic()
        try:
            size = journal.stat().st_size if journal.exists() else 0
            if size != written:
                written = size
                _write_in_child(job, ended)
        except (OSError, subprocess.CalledProcessError) as error:
            if not (warned or ended.wait(POLL_SECONDS)):
                cause = (getattr(error, "stderr", "") or str(error)).strip().splitlines()[-1]
                print(f"The report could not be refreshed: {cause}", file=sys.stderr)
            warned = True
        pause = max(every, PATIENCE * (time.monotonic() - started))


def _write_in_child(job: str, ended: threading.Event) -> None:
    # The run's own device and cores are left to it.
    quiet = {"CUDA_VISIBLE_DEVICES": "", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    package = str(Path(__file__).parents[2])
    search = os.pathsep.join(filter(None, [package, os.environ.get("PYTHONPATH")]))
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, job],
        env={**os.environ, **quiet, "PYTHONPATH": search},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        errors="replace",
        start_new_session=True,
    ) as child:
        while True:
            try:
                errors = child.communicate(timeout=POLL_SECONDS)[1]
                break
            except subprocess.TimeoutExpired:
                if ended.is_set():
                    child.terminate()
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, "report", stderr=errors)


def _main(journal: str, path: str, tolerances: Tolerances, physical: list[str]) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no draft is left behind
    if hasattr(os, "nice"):
        os.nice(5)
    from ..run.study import load
    from .page import write_report

    write_report(load(journal), path, tolerances, physical=physical, live=True)


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
