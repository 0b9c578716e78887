"""Runs one command in its folder and records how it ended. Run as a script, by `command.py`.

It is a process of its own so that a simulation outlives a killed optimiser. A resumed run then
waits on the folder's lock and finds the result, rather than paying for it again.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

REQUEST, EXIT, STDOUT, STDERR = ".request.json", ".exit.json", "stdout.log", "stderr.log"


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


def run(folder: Path) -> str | None:
    """The cause of failure, if any."""
    request = json.loads((folder / REQUEST).read_text())
    if request["result"]:
        (folder / request["result"]).unlink(missing_ok=True)
    with open(folder / STDOUT, "wb") as out, open(folder / STDERR, "wb") as err:
        try:
            process = subprocess.Popen(
                request["command"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        except OSError as error:
            return f"could not start: {error}"
    try:
        code = process.wait(request["timeout"])
    except subprocess.TimeoutExpired:
        return f"time-out after {request['timeout']:g} s"
    finally:
        if process.poll() is None:
            kill_tree(process)
    return None if code == 0 else f"exit code {code}" if code > 0 else f"ended by signal {-code}"


def stop(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the clean-up short
    sys.exit(1)


def supervise(folder: Path) -> None:
    signal.signal(signal.SIGTERM, stop)
    with FileLock(folder / ".lock"):
        if (folder / EXIT).exists():
            return
        began = time.monotonic()
        ending = {"failure": run(folder), "seconds": time.monotonic() - began}
        (folder / f"{EXIT}.new").write_text(json.dumps(ending))
        (folder / f"{EXIT}.new").replace(folder / EXIT)


if __name__ == "__main__":
    supervise(Path(sys.argv[1]))
