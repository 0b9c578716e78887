"""The journal file: JSON Lines, only ever appended to. docs/formats.md gives the records.

A lock keeps a second writer out, but a forked process shares it and some cluster file systems
hold it on one node only. So nothing here relies on it: the file is never made shorter, and what
others have added is read before each write.
"""

import json
import os
import sys
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from ..common.limits import MAX_JOURNAL_BYTES
from ..common.locks import NO_LOCKS, Lease
from ..common.types import PathLike
from .encoding import Record, decode, encode

if sys.platform != "win32":
    import fcntl

FORMAT = "surrogate-multimodal journal"
VERSION = 3
VERSIONS = (1, 2, 3)
# Seconds for which half a line must stay as it is, to be a dead writer's and not a live one's.
SETTLING_TIME = 0.5

_OPENING = json.dumps({"format": FORMAT}).encode()[:-1]
_VERSION_KEY = _OPENING + b', "version": '


class JournalLocked(RuntimeError):
    """Another writer holds the journal."""


def read_journal(path: PathLike) -> tuple[list[Record], int]:
    """Return the whole records, header first, and the bytes that they fill.

    A last line that a crash cut short is left out. Damage anywhere else is an error.
    """
    if os.path.getsize(path) > MAX_JOURNAL_BYTES:
        raise ValueError(f"{path} is past the limit of {MAX_JOURNAL_BYTES >> 30} GiB for journals.")
    with open(path, "rb") as file:
        if not _OPENING.startswith(file.read(2**24).lstrip()[: len(_OPENING)]):
            raise ValueError(f"{path} is not a journal of this library. Choose another file.")
        return _read_from(file, 0, path)


def _read_from(file: BinaryIO, size: int, path: PathLike) -> tuple[list[Record], int]:
    records: list[Record] = []
    from_the_top = file.seek(size) == 0
    for line in file:
        if not line.isspace():
            record = decode(line)
            # Without its newline a line was the last when it was read, though more may follow now.
            if record is None and not (line.endswith(b"\n") and file.read().strip()):
                break
            if record is None:
                file.seek(0)
                number = file.read(size).count(b"\n") + 1
                raise ValueError(f"{path} is damaged at line {number}. Mend or delete that line.")
            if from_the_top and not records and record.get("version") not in VERSIONS:
                raise ValueError(
                    f"{path} has journal format version {record.get('version')}, and this "
                    f"release reads up to version {VERSION}. Upgrade to a newer release."
                )
            records.append(record)
        size += len(line)
    return records, size


class JournalWriter:
    """Holds the lock on a journal. The file is not changed until the first `append`."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).resolve()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = _lock(self.path)
        self._release = weakref.finalize(self, _release, lock, os.getpid())
        try:
            self._unread, self.size = read_journal(self.path) if self.path.exists() else ([], 0)
        except BaseException:
            self.close()
            raise
        self._outdated = bool(self._unread) and self._unread[0]["version"] < VERSION
        self._last_end = self._end()
        self._doubtful: set[bytes] = set()

    @property
    def closed(self) -> bool:
        return not self._release.alive

    def close(self) -> None:
        self._release()

    def _end(self) -> int:
        try:
            return os.stat(self.path).st_size
        except FileNotFoundError:
            return 0

    def news(self) -> list[Record]:
        """The records that this writer has neither written nor handed over; at first, all."""
        if self._end() > self.size:
            with open(self.path, "rb") as file:
                self._read_on(file)
        news, self._unread = self._unread, []
        return news

    def _read_on(self, file: BinaryIO) -> None:
        records, self.size = _read_from(file, self.size, self.path)
        self._unread += [
            r for r in records if not self._doubtful or encode(r) not in self._doubtful
        ]

    def append(self, *records: Record, sync: bool = True) -> None:
        """Add records. With `sync` they are on the disk when this returns."""
        if self.closed:
            raise RuntimeError(f"The journal {self.path} is closed. Open a new Study on it.")
        lines = [encode(record) for record in records]
        with open(self.path, "a+b") as file:
            _take_turn(file)
            try:
                text = self._prepare(file) + b"".join(lines)
                file.write(text)
                file.flush()
                if sync:
                    _sync(file.fileno())
            except BaseException:
                # They may be in the file all the same, and must not pass for another writer's.
                self._doubtful.update(lines)
                self._last_end = self._end()
                raise
            if file.tell() == self.size + len(text):
                self.size = file.tell()
            else:
                self._doubtful.update(lines)

    def _prepare(self, file: BinaryIO) -> bytes:
        """Make the file ready for a new line, and return what has to come before that."""
        end = file.seek(0, os.SEEK_END)
        if end < self.size:
            raise OSError(0, f"The journal {self.path} was deleted or cut short during the run")
        if self._outdated:
            # Each format holds the ones before it. An older release must now refuse the file.
            file.seek(0)
            if file.read(len(_VERSION_KEY)) == _VERSION_KEY:
                self._overwrite(len(_VERSION_KEY), str(VERSION).encode())
            self._outdated = False
        while end > self.size:
            self._read_on(file)
            if end > self.size and end == self._last_end:
                # Blanks in place of a torn line cannot touch a line that arrives meanwhile.
                self._overwrite(self.size, b" " * (end - self.size))
                self.size = end
                return b""
            if end > self.size:
                time.sleep(SETTLING_TIME)
            self._last_end, end = end, file.seek(0, os.SEEK_END)
        file.seek(max(self.size - 1, 0))
        return b"" if file.read(1) in (b"", b"\n") else b"\n"

    def _overwrite(self, start: int, text: bytes) -> None:
        with open(self.path, "r+b") as file:
            file.seek(start)
            file.write(text)


def _lock(path: Path) -> FileLock | Lease:
    lock, holder = FileLock(f"{path}.lock", thread_local=False, fallback_to_soft=False), ""
    try:
        lock.acquire(timeout=0)
        return lock
    except Timeout:
        pass
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
        lease = Lease(Path(f"{path}.lock.soft"))
        if not (held := lease.take()):
            return lease
        holder = f" {held}."
    raise JournalLocked(
        f"The journal {path} is locked: it is in use by another run.{holder} Wait for that run, "
        "close() its Study, or choose another file."
    )


def _release(lock: FileLock | Lease, owner: int) -> None:
    # A forked copy shares the lock, and would release it for its parent too.
    if os.getpid() == owner:
        lock.release()


def _take_turn(file: BinaryIO) -> None:
    """Wait for a forked copy to finish its write. Closing the file ends the turn."""
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)


def _sync(descriptor: int) -> None:
    # On macOS, fsync leaves the data in the drive's cache. Not every file system has the remedy.
    if sys.platform != "win32" and (command := getattr(fcntl, "F_FULLFSYNC", None)):
        with suppress(OSError):
            fcntl.fcntl(descriptor, command)
            return
    os.fsync(descriptor)
