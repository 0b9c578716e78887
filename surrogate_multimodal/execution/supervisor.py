"""Runs an evaluation's commands in its folder, and records how they ended.

It is a process of its own so that a simulation outlives a killed optimiser. A resumed run starts
another, which waits on the folder's lock and finds the result, rather than paying for it again.
Each command leaves a note of its start and of its exit code, so that the second supervisor can
also go on where a killed one left off.

It is stopped by removing the file WANTED. Unlike a signal, that lets it clean up on Windows too,
and reaches it on another machine. All paths here are relative to the folder, which may be moved.
"""

import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from ..common.locks import NO_LOCKS, Lease
from . import processes

if sys.platform != "win32":
    import fcntl

REQUEST, EXIT, STDOUT, STDERR = ".request.json", ".exit.json", "stdout.log", "stderr.log"
WANTED, LOCK, LEASE, BEGAN, ENDED = ".wanted", ".lock", ".lock.soft", ".began.", ".ended."
#: The supervisor's exit code when it was stopped, and the evaluation is to be run again.
STOPPED = 75
LOOK_EVERY = 0.2
# A scheduler signals the processes of a job one by one, and a program may answer with any exit
# code. So a failure is recorded only after the signal has had time to reach us or the optimiser:
# as many seconds as the program ran, within these limits, or the most if it was seen to get one.
LEAST_GRACE, GRACE = 0.5, 5.0
_SIGNALLED = 128  # a shell adds this to the number of the signal that ended a program
_ENDED_FROM_OUTSIDE = {_SIGNALLED + number for number in (1, 2, 9, 15)}  # HUP, INT, KILL and TERM
_DISK_BLOCK = 512


class Failure(Exception):
    """The evaluation has failed, for this cause."""


class Step:
    """One of the commands, with the notes that it leaves."""

    def __init__(self, index: int, request: dict[str, Any], deadline: float) -> None:
        self.index, self.request, self.deadline = index, request, deadline
        self.words: list[str] = request["commands"][index]
        self.began, self.prefix = Path(f"{BEGAN}{index}"), f"{ENDED}{index}."

    def complete(self) -> None:
        """Run it, unless it has been run to its end."""
        self._outwait()
        code = self._noted_code()
        if code is None or code in _ENDED_FROM_OUTSIDE:
            code = self._run()
        if code:
            number = code - _SIGNALLED
            cause = f"exit code {code}" + f" (signal {number})" * (0 < number < 32)
            several = len(self.request["commands"]) > 1
            raise Failure(f"{Path(self.words[0]).name}: {cause}" if several else cause)

    @property
    def seconds(self) -> float:
        if not self.began.exists():
            return 0.0
        ends = [note.stat().st_mtime for note in self._notes()] or [time.time()]
        return max(ends[0] - self.began.stat().st_mtime, 0.0)

    def forget(self) -> None:
        for note in self._notes():
            note.unlink()

    def _notes(self) -> list[Path]:
        return list(Path().glob(f"{self.prefix}*"))

    def _noted_code(self) -> int | None:
        return next((int(note.name.removeprefix(self.prefix)) for note in self._notes()), None)

    def _outwait(self) -> bool:
        """Wait for a program that has outlived its supervisor, and say whether there was one."""
        start, waited = start_of(self.began), False
        is_here = start.get("host") == socket.gethostname() and "pid" in start
        while start and self._noted_code() is None:
            alive = processes.survivors(start["pid"], start["time"]) if is_here else []
            if not (alive or _is_held(self.began)):
                break
            waited = True
            try:
                self._pause(time.time() - start["time"])
            except (Failure, SystemExit):
                processes.kill_all(alive)
                raise
            time.sleep(LOOK_EVERY)
        return waited

    def _pause(self, seconds: float) -> None:
        """Raise if the program, which has run for so long, is to run no longer."""
        if not Path(WANTED).exists():
            stop()
        if seconds > self.deadline:
            raise Failure(f"time-out after {self.request['timeout']:g} s")

    def _run(self) -> int:
        self.forget()
        self._pause(0.0)
        began, process = time.monotonic(), self._start()
        try:
            while (code := process.poll()) is None:
                self._pause(time.monotonic() - began)
                processes.reap_orphans(process.pid)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(LOOK_EVERY)
            if code < 0:  # the shell was killed, and nobody will learn how its program ends
                if self._outwait():
                    return self._run()
                code = _SIGNALLED - code
            if code:
                signalled = {code, self._noted_code()} & _ENDED_FROM_OUTSIDE
                seconds = GRACE if signalled else time.monotonic() - began
                _await_stop(min(max(seconds, LEAST_GRACE), GRACE))
        except BaseException:
            processes.kill_tree(process)
            if self._noted_code():
                self.forget()
            raise
        if self._noted_code() != code:
            self.forget()
            Path(f"{self.prefix}{code}").touch()
        return code

    def _start(self) -> "subprocess.Popen[bytes]":
        # Windows starts abaqus.bat only by its whole name.
        program = shutil.which(self.words[0])
        if program is None:
            raise Failure(f"could not start: {self.words[0]} was not found, or is not executable")
        for name in self.request["results"] if self.index == 0 else ():
            Path(name).unlink(missing_ok=True)
        with ExitStack() as files:
            out, err = (files.enter_context(open(name, "ab")) for name in (STDOUT, STDERR))
            # What a broken-off attempt at this step has printed must not be read as its result.
            sizes = start_of(self.began).get("sizes", [out.tell(), err.tell()])
            sizes = sizes if self.index else [0, 0]
            out.truncate(sizes[0])
            err.truncate(sizes[1])
            note = files.enter_context(self._note_start(sizes))
            keys = files.enter_context(open(self.request["stdin"] or os.devnull, "rb"))
            try:
                process = subprocess.Popen(
                    processes.noting_exit([os.path.abspath(program), *self.words[1:]], self.prefix),
                    stdin=keys,
                    stdout=out,
                    stderr=err,
                    # The program holds the note's lock for as long as it lives, on any node.
                    pass_fds=[note.fileno()] * (sys.platform != "win32"),
                    **processes.DETACHED,
                )
            except OSError as error:
                raise Failure(f"could not start: {error}") from None
            with suppress(OSError):
                written = self.began.stat()
                note.write(json.dumps({"pid": process.pid}).encode() + b"\n")
                os.utime(self.began, ns=(written.st_atime_ns, written.st_mtime_ns))
        return process

    def _note_start(self, sizes: list[int]) -> BinaryIO:
        self.began.unlink(missing_ok=True)
        start = {"host": socket.gethostname(), "time": time.time(), "sizes": sizes}
        _write(self.began, json.dumps(start) + "\n")
        note = open(self.began, "ab", buffering=0)  # noqa: SIM115
        if sys.platform != "win32":
            with suppress(OSError):
                fcntl.flock(note, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return note


def start_of(note: Path) -> dict[str, Any]:
    """What is known of a command's start: its host, time and process, and the logs' sizes."""
    start: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        for line in note.read_text().splitlines():
            start |= json.loads(line)
    return start


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text)
    except OSError as error:
        with suppress(OSError):
            path.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def _is_held(path: Path) -> bool:
    if sys.platform != "win32":
        try:
            with open(path, "ab") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False


def _await_stop(seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while Path(WANTED).exists():
        if (left := deadline - time.monotonic()) <= 0:
            return
        time.sleep(min(left, LOOK_EVERY))
    stop()


def stop(*_: object) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the clean-up short
    sys.exit(STOPPED)


def _take_lock(held: ExitStack) -> bool:
    """Importing filelock takes longer than a small simulation, so only Windows uses it."""
    if sys.platform == "win32":
        from filelock import FileLock, Timeout

        with suppress(Timeout):
            return bool(held.enter_context(FileLock(LOCK, timeout=0)))
        return False
    with ExitStack() as attempt:
        try:
            fcntl.flock(attempt.enter_context(open(LOCK, "a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            held.push(attempt.pop_all())
        except BlockingIOError:
            return False
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            if (lease := Lease(Path(LEASE))).take():
                return False
            held.callback(lease.release)
    return True


def _is_cut_short(request: dict[str, Any]) -> bool:
    """A file that ran into a full disk ends where a block does."""
    sizes = [os.path.getsize(name) if os.path.exists(name) else 0 for name in request["results"]]
    if (printed := os.path.getsize(STDOUT)) or not sizes:
        sizes.append(printed)
    return any(size % _DISK_BLOCK == 0 for size in sizes)


def _evaluate(request: dict[str, Any], folder: str) -> None:
    failure, seconds = None, 0.0
    for index in range(len(request["commands"])):
        step = Step(index, request, (request["timeout"] or math.inf) - seconds)
        try:
            step.complete()
        except Failure as error:
            failure = str(error)
        seconds += step.seconds
        if failure:
            break
    if failure and not (os.path.exists(folder) and os.path.samefile(folder, os.curdir)):
        step.forget()  # the program may only have missed a file that it knew by its full path
        stop()
    try:
        _write(Path(f"{EXIT}.new"), json.dumps({"failure": failure, "seconds": seconds}))
    except OSError:
        if failure or _is_cut_short(request):
            step.forget()  # the disk is to blame, and not the point
        raise
    Path(f"{EXIT}.new").replace(EXIT)


def supervise(folder: str) -> None:
    signal.signal(signal.SIGTERM, stop)
    processes.adopt_orphans()
    folder = os.path.abspath(folder)
    try:
        os.chdir(folder)
        with ExitStack() as held:
            while not _take_lock(held):
                _await_stop(LOOK_EVERY)
            if not Path(EXIT).exists():
                _evaluate(json.loads(Path(REQUEST).read_text()), folder)
    except OSError as error:
        sys.exit(f"{Path(folder, error.filename or '')}: {error.strerror}")
