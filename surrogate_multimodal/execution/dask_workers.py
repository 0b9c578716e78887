"""What runs on a Dask worker: telling a point that killed its worker from a job that ended.

Dask gives the task of any worker that has gone to another. That is right at a job's time limit,
but a point that crashes its process would be paid for four times.
"""

import os
import re
import time
from contextlib import suppress
from typing import Any

from ..record.history import failed
from ..record.trial import Trial
from .command import Command
from .function import Attempt, Evaluator
from .workers import attempt

MOST_STARTS = 6  # of one trial, so that one which is longer than any job does not run for ever
MOST_DOUBTFUL_STARTS = 2
NANNY_PATIENCE = 5.0  # seconds for a nanny to say how its worker ended


def attempt_again(evaluator: Evaluator, trial: Trial) -> Attempt:
    """Run the trial, unless an earlier start of it is to blame for the loss of its worker."""
    from distributed import get_client, get_worker

    client, worker = get_client(), get_worker()
    key = [worker.get_current_task()]  # the scheduler drops this note together with the task
    earlier = client.get_metadata(key, [])
    if len(earlier) >= MOST_STARTS:
        left = f"{len(earlier)} workers left during the evaluation. It may take longer than a job"
        return Attempt(failed(left))
    # A program outlives its worker, and a second attempt only collects its result.
    if earlier and not isinstance(evaluator, Command) and (cause := _blame(client, earlier)):
        return Attempt(failed(f"the worker failed: {cause}"))
    start = {"worker": worker.address, "nanny": worker.nanny, "pid": os.getpid()}
    client.set_metadata(key, [*earlier, start])
    return attempt(evaluator, trial)


def _blame(client: Any, starts: list[dict[str, Any]]) -> str | None:
    """Why the point is not to be run again, if there is evidence against it."""
    last, has_had_its_chance = starts[-1], len(starts) >= MOST_DOUBTFUL_STARTS
    address = last["worker"]
    silences = _events(client, "scheduler", "worker-ttl-timed-out")
    if any(address in event["workers"] for event in silences):
        remedy = "If the function holds the GIL, set distributed.scheduler.worker-ttl to None"
        return f"{address} fell silent. {remedy}" if has_had_its_chance else None
    removals = _events(client, address, "remove-worker")
    # The scheduler forgets a worker's events after an hour, which a job may well wait in a queue.
    if not removals or _events(client, address, "closing-worker") or removals[-1].get("expected"):
        return None
    died = f"{address} died during the evaluation"
    if last["nanny"] is None:
        return died if has_had_its_chance else None
    return died if _has_crashed(client, last["nanny"], last["pid"]) else None


def _events(client: Any, topic: str, action: str) -> list[dict[str, Any]]:
    events = (event for _, event in client.get_events(topic))
    return [event for event in events if isinstance(event, dict) and event.get("action") == action]


def _has_crashed(client: Any, nanny: str, pid: int) -> bool:
    """A nanny outlives a worker that crashes. The end of a job takes both, or sends SIGTERM."""
    deadline, log = time.monotonic() + NANNY_PATIENCE, ""
    while not (end := re.search(rf"process {pid} (?:exited|was killed by (.*))", log)):
        if time.monotonic() > deadline:
            return True
        time.sleep(0.2)
        records = None
        with suppress(OSError):
            records = client.sync(client.rpc(nanny).get_logs, callback_timeout=NANNY_PATIENCE)
        if records is None:
            return False
        log = "\n".join(record[-1] for record in records)
    return end[1] != "signal 15" or f"(pid={pid}) exceeded" in log
