"""Runs one command in its folder and records how it ended. Run as a script, by `command.py`.

It is a process of its own so that a simulation outlives a killed optimiser. A resumed run then
waits on the folder's lock and finds the result, rather than paying for it again.

It is stopped by removing the file WANTED. Unlike a signal, that lets it clean up on Windows too,
and reaches it on another machine.
"""

import json
import math
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

REQUEST, EXIT, STDOUT, STDERR = ".request.json", ".exit.json", "stdout.log", "stderr.log"
WANTED = ".wanted"
IDENTITY = ("x", "deck")  # the keys of a request that tell one evaluation from another
LOOK_EVERY = 0.2
# Out of reach of the terminal's Ctrl-C, and of whatever ends the parent's group.
DETACHED: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


def kill_tree(process: "subprocess.Popen[bytes]") -> None:
    """Descendants may have left the process group, and orphans have left the tree: end both."""
    import psutil

    descendants = []
    with suppress(psutil.Error):
        descendants = psutil.Process(process.pid).children(recursive=True)
    with suppress(OSError, AttributeError):
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()
    process.wait()


def run(folder: Path, request: dict[str, Any]) -> str | None:
    """The cause of failure, if any."""
    for name in request["results"]:
        (folder / name).unlink(missing_ok=True)
    with open(folder / STDOUT, "wb") as out, open(folder / STDERR, "wb") as err:
        try:
            process = subprocess.Popen(
                request["command"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                **DETACHED,
            )
        except OSError as error:
            return f"could not start: {error}"
    deadline = time.monotonic() + (request["timeout"] or math.inf)
    try:
        while (code := process.poll()) is None:
            if not (folder / WANTED).exists():
                stop()
            if time.monotonic() > deadline:
                return f"time-out after {request['timeout']:g} s"
            with suppress(subprocess.TimeoutExpired):
                process.wait(LOOK_EVERY)
    finally:
        if process.poll() is None:
            kill_tree(process)
    return None if code == 0 else f"exit code {code}" if code > 0 else f"ended by signal {-code}"


def stop(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the clean-up short
    sys.exit("the evaluation was stopped")


def locked(path: Path) -> ExitStack:
    """Importing filelock takes longer than a small simulation, so it is only the fallback."""
    held = ExitStack()
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            fcntl.flock(held.enter_context(path.open("a")), fcntl.LOCK_EX)
            return held
        held.close()
        path = path.with_suffix(".soft")  # a soft lock would take that file for a holder's
    from filelock import FileLock

    held.enter_context(FileLock(path))
    return held


def supervise(folder: Path) -> None:
    signal.signal(signal.SIGTERM, stop)
    with locked(folder / ".lock"):
        if (folder / EXIT).exists():
            return
        if not (folder / WANTED).exists():
            stop()
        began, request = time.monotonic(), json.loads((folder / REQUEST).read_text())
        ending = {"failure": run(folder, request), "seconds": time.monotonic() - began}
        now = json.loads((folder / REQUEST).read_text())
        if any(now[key] != request[key] for key in IDENTITY):
            return  # the folder has been given to another evaluation meanwhile
        (folder / f"{EXIT}.new").write_text(json.dumps(ending))
        (folder / f"{EXIT}.new").replace(folder / EXIT)


if __name__ == "__main__":
    supervise(Path(sys.argv[1]))
