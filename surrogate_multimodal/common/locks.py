"""A lock for file systems that have none of their own, as some on clusters do not."""

import errno
import os
import socket
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path

#: With these errors, `flock` says that the file system cannot lock at all.
NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)
# A network file system may show a file's old time for half a minute.
RENEW_EVERY, EXPIRES_AFTER = 5.0, 60.0


class Lease:
    """A file that names its holder, who keeps touching it.

    No node can see whether a process on another is alive, so a file that has not been touched for
    a minute is taken over.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._released = threading.Event()
        self._descriptor = -1

    def take(self) -> str | None:
        """None if the lease is ours now. Otherwise, a phrase that says who holds it."""
        while True:
            try:
                self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
                break
            except FileExistsError:
                with suppress(FileNotFoundError):
                    if holder := self._live_holder():
                        return holder
                    self.path.unlink()
        with suppress(OSError):  # on a full disk the file holds the lease without a name
            os.write(self._descriptor, f"{os.getpid()}\n{socket.gethostname()}\n".encode())
        threading.Thread(target=self._renew, daemon=True).start()
        return None

    def _live_holder(self) -> str | None:
        silence = time.time() - self.path.stat().st_mtime
        pid, host, *_ = [*self.path.read_text(errors="replace").split(), "?", "?"]
        holder = f"{self.path} is held by process {pid} on {host}"
        if host == socket.gethostname() and pid.isdecimal() and not _exists(int(pid)):
            return None
        if silence < EXPIRES_AFTER:
            return (
                f"{holder}. If that has ended, the lock expires in {EXPIRES_AFTER - silence:.0f} s"
            )
        warnings.warn(f"{holder}, silent for {silence:.0f} s. It is taken over.", stacklevel=2)
        return None

    def _renew(self) -> None:
        while not self._released.wait(RENEW_EVERY):
            with suppress(OSError):
                os.utime(self._descriptor)

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            if os.path.samestat(os.fstat(self._descriptor), self.path.stat()):
                self.path.unlink()
        os.close(self._descriptor)


def _exists(pid: int) -> bool:
    import psutil

    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False
