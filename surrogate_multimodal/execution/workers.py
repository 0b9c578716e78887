"""What runs inside a worker."""

import _thread
import os
import signal
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..record.history import failed
from ..record.run_record import Trial
from .function import Attempt, Evaluator, describe

LOOK_EVERY = 0.2


def attempt(evaluator: Evaluator, trial: Trial) -> Attempt:
    try:
        # Not every exception survives pickling; its text and traceback do.
        return replace(evaluator.attempt(trial), error=None)
    except SystemExit as error:
        return Attempt(failed(describe(error)))


def attempt_while(permit: Path, evaluator: Evaluator, trial: Trial) -> Attempt:
    """Break off when the file `permit` goes, and leave the process fit for other work."""
    ended = threading.Event()

    def watch() -> None:
        while permit.exists():
            if ended.wait(LOOK_EVERY):
                return
        if hasattr(signal, "pthread_kill"):  # which also ends a sleep or a wait
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            _thread.interrupt_main()
        _kill_children()

    def interrupt(*_: object) -> None:
        if not ended.is_set():
            ended.set()
            raise KeyboardInterrupt

    watcher, before = threading.Thread(target=watch, daemon=True), signal.getsignal(signal.SIGINT)
    try:
        signal.signal(signal.SIGINT, interrupt)
        watcher.start()
        if not permit.exists():
            raise KeyboardInterrupt
        return attempt(evaluator, trial)
    finally:
        ended.set()
        watcher.join()
        signal.signal(signal.SIGINT, before)


def follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    import psutil

    def watch() -> None:
        # On Windows getppid goes on naming a parent that has died.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(LOOK_EVERY)
        _kill_children()
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=watch, daemon=True).start()


def _kill_children() -> None:
    import psutil

    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
