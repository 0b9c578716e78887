"""Where evaluations run: here, in worker processes, or on the user's executor."""

import os
import tempfile
import time
import warnings
from collections import Counter
from concurrent import futures
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..record.history import failed
from ..record.run_record import Trial
from . import workers as remote
from .command import Command
from .dask_workers import MOST_STARTS, attempt_again
from .function import Attempt, Evaluator, describe

# A wait without end would miss a cancelled future, a lost scheduler and, on Windows, Ctrl-C.
LOOK_EVERY = 0.25
COUNT_WORKERS_EVERY = 3.0


def _lost(cause: str) -> Attempt:
    return Attempt(failed(cause), lost=True)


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
    """Runs trials on an executor that stays the user's to shut down.

    A trial that the executor refuses, cancels or loses comes back as lost, not as failed.
    """

    def __init__(self, evaluator: Evaluator, executor: Any) -> None:
        super().__init__(evaluator)
        self._executor = executor
        self._running: dict[Future[Attempt], Trial] = {}

    def __len__(self) -> int:
        return len(self._running) + len(self._finished)

    def submit(self, trial: Trial) -> None:
        try:
            self._running[self._start(trial)] = trial
        except Exception as error:
            self._finished.append((trial, _lost(f"the executor takes no work: {describe(error)}")))

    def _start(self, trial: Trial) -> Future[Attempt]:
        return self._executor.submit(remote.attempt, self.evaluator, trial)

    def _outage(self) -> str | None:
        """Why the running futures will never end, if that is so."""
        return None

    def _waiting(self) -> None:
        """Called now and then, while nothing has finished."""

    def collect(self, block: bool) -> list[tuple[Trial, Attempt]]:
        while True:
            outage = self._outage()
            ended = [future for future in self._running if future.done() or outage]
            if ended or self._finished or not (block and self._running):
                break
            futures.wait(self._running, LOOK_EVERY, futures.FIRST_COMPLETED)
            self._waiting()
        for future in ended:
            attempt = self._read(future)
            self._finished.append((self._running[future], attempt))
        for future in ended:
            del self._running[future]
        return super().collect(block)

    def _read(self, future: Future[Attempt]) -> Attempt:
        if future.cancelled() or not future.done():
            return _lost(self._outage() or "the executor cancelled the evaluation")
        error = future.exception()
        if error is None:
            return future.result()
        if not isinstance(error, Exception) or isinstance(error, futures.CancelledError):
            return _lost("the evaluation was broken off")
        if isinstance(error, BrokenExecutor) and not self._ran_alone():
            return _lost(
                f"the executor broke ({describe(error)}). If a point kills its process, use "
                "workers= without an executor, which replaces the process"
            )
        return Attempt(failed(f"the worker failed: {describe(error)}"), error)

    def _ran_alone(self) -> bool:
        """One dead process fails every future of its executor, so only a lone one is to blame."""
        return len(self._running) == 1

    def close(self) -> None:
        for future, trial in self._running.items():
            future.cancel()
            if isinstance(self.evaluator, Command):
                self.evaluator.stop(trial)


class LocalExecutorPool(ExecutorPool):
    """The user's processes on this machine. They work for as long as a file exists."""

    def __init__(self, evaluator: Evaluator, executor: Any) -> None:
        super().__init__(evaluator, executor)
        handle, name = tempfile.mkstemp(prefix="surrogate-multimodal-")
        os.close(handle)
        self._permit = Path(name)

    def _start(self, trial: Trial) -> Future[Attempt]:
        return self._executor.submit(remote.attempt_while, self._permit, self.evaluator, trial)

    def close(self) -> None:
        self._permit.unlink(missing_ok=True)
        super().close()


class DaskPool(ExecutorPool):
    """`settings` are those of the client's `get_executor`, such as `resources`."""

    def __init__(self, evaluator: Evaluator, client: Any, **settings: Any) -> None:
        super().__init__(evaluator, client.get_executor(**{**settings, "pure": False}))
        self._client = client
        self._counted, self._had_workers = time.monotonic(), True
        self._cut_off: Counter[int] = Counter()

    def _start(self, trial: Trial) -> Future[Attempt]:
        if outage := self._outage():
            raise ConnectionError(outage)
        return self._executor.submit(attempt_again, self.evaluator, trial)

    def collect(self, block: bool) -> list[tuple[Trial, Attempt]]:
        """The end of a job may reach a program before its worker. Another then runs the point."""
        finished = []
        for trial, attempt in super().collect(block):
            self._cut_off[trial.id] += attempt.cut_off
            if attempt.cut_off and self._cut_off[trial.id] < MOST_STARTS:
                self.submit(trial)
            else:
                finished.append((trial, attempt))
        return finished

    def _waiting(self) -> None:
        if time.monotonic() < self._counted + COUNT_WORKERS_EVERY or self._outage():
            return
        had_workers = self._had_workers
        with suppress(OSError):
            self._had_workers = bool(self._client.nthreads(callback_timeout=COUNT_WORKERS_EVERY))
        self._counted = time.monotonic()
        if had_workers and not self._had_workers:
            warnings.warn(
                f"At {time.strftime('%H:%M:%S')} the Dask cluster has no worker, and "
                f"{len(self._running)} evaluation(s) wait for one. If no job is queued, start one: "
                "cluster.adapt() replaces jobs that end, and cluster.scale() does not.",
                stacklevel=2,
            )

    def _outage(self) -> str | None:
        running = self._client.status == "running"
        return None if running else "the connection to the Dask scheduler is lost"


class CommandPool(ExecutorPool):
    """External programs are processes already, so a thread apiece is enough to wait for them."""

    def __init__(self, command: Command, workers: int) -> None:
        super().__init__(command, futures.ThreadPoolExecutor(workers))

    def close(self) -> None:
        super().close()
        while not all(future.done() for future in self._running):
            futures.wait(self._running, 0.05)
            super().close()  # again, for a program that was only being prepared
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
        self._threads = max(1, usable_cores() // workers)
        self._idle: list[Any] = []
        self._busy: dict[Future[Attempt], Any] = {}

    def _start(self, trial: Trial) -> Future[Attempt]:
        if not self._idle:
            self._idle.append(worker_processes(1, self._threads))
        worker = self._idle.pop()
        try:
            future = worker.submit(remote.attempt, self.evaluator, trial)
        except BrokenExecutor:
            worker.shutdown(kill_workers=True)
            return self._start(trial)
        self._busy[future] = worker
        return future

    def _read(self, future: Future[Attempt]) -> Attempt:
        if future in self._busy:
            self._idle.append(self._busy.pop(future))
        return super()._read(future)

    def _ran_alone(self) -> bool:
        return True

    def close(self) -> None:
        for worker in [*self._busy.values(), *self._idle]:
            worker.shutdown(kill_workers=True)


def usable_cores() -> int:
    """Those that this process may use: a cluster's job or a container has only some."""
    from loky import cpu_count

    return cpu_count()


def worker_processes(count: int, threads: int) -> Any:
    from loky import ProcessPoolExecutor

    env = {"OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS", str(threads))}
    return ProcessPoolExecutor(count, initializer=remote.follow, initargs=(os.getpid(),), env=env)


def _dask_client(executor: Any) -> tuple[Any, dict[str, Any]]:
    """The client of a Dask client or of its `get_executor()`, with that executor's settings."""
    for client in (executor, getattr(executor, "_client", None)):
        if hasattr(client, "get_executor"):
            return client, {} if client is executor else getattr(executor, "_kwargs", {})
    return None, {}


def count_workers(executor: Any) -> int:
    """How many trials an executor can run at once. If it does not tell, one, with a warning."""
    if executor is None or not hasattr(executor, "submit"):
        return 1
    if (client := _dask_client(executor)[0]) is not None:
        count = sum(client.nthreads().values()) if client.status == "running" else 1
    else:
        count = getattr(executor, "_max_workers", 0) or getattr(executor, "num_workers", 0)
    if not count:
        warnings.warn(
            "The executor shows no workers yet, so evaluations run one at a time. Say how many to "
            "keep under way, with workers=.",
            stacklevel=3,
        )
    return count or 1


def open_pool(evaluator: Evaluator, workers: int, executor: Any) -> Pool:
    if executor is None and workers > 1 and isinstance(evaluator, Command):
        return CommandPool(evaluator, workers)
    if executor is None:
        return Pool(evaluator) if workers == 1 else ProcessPool(evaluator, workers)
    client, settings = _dask_client(executor)
    if client is not None:
        return DaskPool(evaluator, client, **settings)
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )
    # loky's class has the standard one's name, but does not derive from it.
    if any(kind.__name__ == "ProcessPoolExecutor" for kind in type(executor).__mro__):
        return LocalExecutorPool(evaluator, executor)
    return ExecutorPool(evaluator, executor)
