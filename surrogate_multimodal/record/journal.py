"""The journal file: JSON Lines, appended to by one writer. docs/formats.md gives the records."""

import json
import os
import weakref
from pathlib import Path
from typing import Any, TypeAlias

from filelock import FileLock, Timeout

from ..common.limits import MAX_JOURNAL_BYTES
from ..common.types import PathLike

FORMAT = "surrogate-multimodal journal"
VERSION = 1

Record: TypeAlias = dict[str, Any]

_OPENING = json.dumps({"format": FORMAT}).encode()[:-1]


class JournalLocked(RuntimeError):
    """Another writer holds the journal."""


def read_journal(path: PathLike) -> tuple[list[Record], int]:
    """Return the whole records, header first, and the bytes that they fill.

    A last line that a crash cut short is left out. Damage anywhere else is an error.
    """
    if os.path.getsize(path) > MAX_JOURNAL_BYTES:
        raise ValueError(f"{path} is past the limit of {MAX_JOURNAL_BYTES >> 30} GiB for journals.")
    records: list[Record] = []
    size = 0
    with open(path, "rb") as file:
        if not _OPENING.startswith(file.read(len(_OPENING))):
            raise ValueError(f"{path} is not a journal of this library. Choose another file.")
        file.seek(0)
        for number, line in enumerate(file, 1):
            if line.strip():
                record = _parse(line)
                if record is None and not file.read().strip():
                    break
                if record is None:
                    raise ValueError(
                        f"{path} is damaged at line {number}. Mend or delete that line."
                    )
                if not records and record.get("version") != VERSION:
                    raise ValueError(
                        f"{path} has journal format version {record.get('version')}, and this "
                        f"release reads version {VERSION}. Upgrade to a newer release."
                    )
                records.append(record)
            size += len(line)
    return records, size


def _parse(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    return record if isinstance(record, dict) else None


class JournalWriter:
    """Holds the lock on a journal. The file is not changed until the first `append`."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).resolve()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(f"{self.path}.lock", thread_local=False)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise JournalLocked(
                f"The journal {path} is locked: it is in use by another run. Wait for that run, "
                "close() its Study, or choose another file."
            ) from None
        self._release = weakref.finalize(self, lock.release)
        try:
            self.records, self._size = read_journal(self.path) if self.path.exists() else ([], 0)
        except BaseException:
            self.close()
            raise

    @property
    def closed(self) -> bool:
        return not self._release.alive

    def close(self) -> None:
        self._release()

    def append(self, *records: Record, sync: bool = True) -> None:
        """Add records. With `sync` they are on the disk when this returns."""
        if self.closed:
            raise RuntimeError(f"The journal {self.path} is closed. Open a new Study on it.")
        text = "".join(json.dumps(record, allow_nan=False) + "\n" for record in records).encode()
        self.path.touch()
        with open(self.path, "r+b") as file:
            # Cutting first also removes what a failed write of this very process left behind.
            file.truncate(self._size)
            file.seek(max(self._size - 1, 0))
            if file.read(1) not in (b"", b"\n"):
                text = b"\n" + text
            file.write(text)
            file.flush()
            if sync:
                os.fsync(file.fileno())
        self._size += len(text)
