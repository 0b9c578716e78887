"""Starting, finding and ending the processes of one program. It is quick to import."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

# Out of reach of the terminal's Ctrl-C, and of whatever ends the parent's group.
DETACHED: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
# The exit code goes into a file's name, for which even a full disk has room. A program may answer
# a signal by ending early without an error, so after one the note is that of SIGTERM.
_NOTE_EXIT = 'cut=; trap cut=143 TERM INT HUP; "$@"; code=$?; true > "$0${cut:-$code}"; exit $code'
_PR_SET_CHILD_SUBREAPER = 36
_CLOCK_SLACK = 60.0  # seconds by which a process's start may differ from the time noted for it


def noting_exit(words: Sequence[str], prefix: str) -> list[str]:
    """The command under a shell that notes its exit code, even when we are no longer there.

    The words are the shell's arguments, so it interprets none of them.
    """
    if sys.platform == "win32":
        return list(words)
    # A shell may drop these variables, which hold exported functions and macOS's library paths.
    fragile = [
        f"{name}={value}"
        for name, value in os.environ.items()
        if not name.isidentifier() or name.startswith("DYLD_")
    ]
    restored = ["/usr/bin/env", *fragile] if fragile and "=" not in words[0] else []
    return ["/bin/sh", "-c", _NOTE_EXIT, prefix, *restored, *words]


def adopt_orphans() -> None:
    """On Linux, become the parent of every descendant whose own parent ends."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def reap_orphans(spared: int) -> None:
    """Collect the adopted processes that have ended, or they would pile up as zombies."""
    with suppress(ChildProcessError):
        while sys.platform == "linux":
            ended = os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
            if ended is None or ended.si_pid == spared:
                return
            os.waitpid(ended.si_pid, 0)


def kill_tree(process: "subprocess.Popen[bytes]") -> None:
    """Descendants may have left the process group, and orphans have left the tree: end both."""
    import psutil

    descendants = psutil.Process().children(recursive=True)
    with suppress(OSError, AttributeError):
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    kill_all(descendants)
    process.wait()
    psutil.wait_procs(descendants, timeout=1)


def kill_all(processes: Sequence[Any]) -> None:
    import psutil

    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def survivors(pid: int, began: float) -> list[Any]:
    """The live processes of the session that `pid` began to lead at the time `began`."""
    import psutil

    with suppress(psutil.Error):
        if abs(psutil.Process(pid).create_time() - began) > _CLOCK_SLACK:
            return []  # the number has been given to another process since
    if psutil.boot_time() > began + _CLOCK_SLACK:
        return []
    found = []
    for other in psutil.pids():
        with suppress(OSError, psutil.Error):
            if pid == (os.getsid(other) if sys.platform != "win32" else other):
                process = psutil.Process(other)
                found += [process] * (process.status() != psutil.STATUS_ZOMBIE)
    return found
