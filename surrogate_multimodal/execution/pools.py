"""Where evaluations run: here, in worker processes, or on the user's executor."""

import os
import signal
import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..record.history import failed
from ..record.run_record import Trial
from .command import Command
from .function import Attempt, Evaluator, describe


class Pool:
    """Runs each trial at once, in this process."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self._finished: list[tuple[Trial, Attempt]] = []

    def __len__(self) -> int:
        """The trials that were submitted and not yet collected."""
        return len(self._finished)

    def submit(self, trial: Trial) -> None:
        self._finished.append((trial, self.evaluator.attempt(trial)))

    def collect(self, block: bool) -> list[tuple[Trial, Attempt]]:
        finished, self._finished = self._finished, []
        return finished

    def close(self) -> None:
        """Stop whatever is still running."""


class ExecutorPool(Pool):
    """Runs trials on an executor that stays the user's to shut down."""

    def __init__(self, evaluator: Evaluator, executor: Any) -> None:
        super().__init__(evaluator)
        self._executor = executor
        self._running: dict[Future[Attempt], Trial] = {}

    def __len__(self) -> int:
        return len(self._running)

    def submit(self, trial: Trial) -> None:
        self._running[self._start(trial)] = trial

    def _start(self, trial: Trial) -> Future[Attempt]:
        return self._executor.submit(_attempt_remotely, self.evaluator, trial)

    def collect(self, block: bool) -> list[tuple[Trial, Attempt]]:
        done = wait(self._running, None if block else 0, FIRST_COMPLETED).done
        return [self._finish(future) for future in list(self._running) if future in done]

    def _finish(self, future: Future[Attempt]) -> tuple[Trial, Attempt]:
        trial = self._running.pop(future)
        try:
            return trial, future.result()
        except Exception as error:
            return trial, Attempt(failed(f"the worker failed: {describe(error)}"), error)

    def close(self) -> None:
        for future in self._running:
            future.cancel()


class CommandPool(ExecutorPool):
    """External programs are processes already, so a thread apiece is enough to wait for them."""

    def __init__(self, command: Command, workers: int) -> None:
        super().__init__(command, ThreadPoolExecutor(workers))
        self._command = command

    def close(self) -> None:
        super().close()
        while wait(self._running, 0.05).not_done:
            self._command.stop()
        self._executor.shutdown()


class ProcessPool(ExecutorPool):
    """One executor for each worker, because a dead process breaks its whole executor."""

    def __init__(self, evaluator: Evaluator, workers: int) -> None:
        from loky.backend.reduction import dumps

        try:
            dumps(evaluator)
        except Exception as error:
            raise TypeError(
                f"fun or its args cannot be sent to a worker process ({describe(error)}). "
                "Use workers=1, or executor=ThreadPoolExecutor()."
            ) from error
        super().__init__(evaluator, None)
        self._threads = max(1, (os.cpu_count() or 1) // workers)
        self._idle: list[Any] = []
        self._busy: dict[Future[Attempt], Any] = {}

    def _start(self, trial: Trial) -> Future[Attempt]:
        from loky import BrokenProcessPool

        if not self._idle:
            self._idle.append(worker_processes(1, self._threads))
        worker = self._idle.pop()
        try:
            future = worker.submit(_attempt_remotely, self.evaluator, trial)
        except BrokenProcessPool:
            worker.shutdown(kill_workers=True)
            return self._start(trial)
        self._busy[future] = worker
        return future

    def _finish(self, future: Future[Attempt]) -> tuple[Trial, Attempt]:
        self._idle.append(self._busy.pop(future))
        return super()._finish(future)

    def close(self) -> None:
        for worker in [*self._busy.values(), *self._idle]:
            worker.shutdown(kill_workers=True)


def worker_processes(count: int, threads: int) -> Any:
    from loky import ProcessPoolExecutor

    env = {"OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS", str(threads))}
    return ProcessPoolExecutor(count, initializer=_follow, initargs=(os.getpid(),), env=env)


def _attempt_remotely(evaluator: Evaluator, trial: Trial) -> Attempt:
    # Not every exception survives pickling; its text and traceback do.
    return replace(evaluator.attempt(trial), error=None)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    import psutil

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=watch, daemon=True).start()


def count_workers(executor: Any) -> int:
    """How many trials an executor can run at once, as far as it tells."""
    if hasattr(executor, "nthreads"):
        return max(1, sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", 1)


def open_pool(evaluator: Evaluator, workers: int, executor: Any) -> Pool:
    if executor is None and workers > 1 and isinstance(evaluator, Command):
        return CommandPool(evaluator, workers)
    if executor is None:
        return Pool(evaluator) if workers == 1 else ProcessPool(evaluator, workers)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )
    return ExecutorPool(evaluator, executor)
