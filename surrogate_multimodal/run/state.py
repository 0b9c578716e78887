"""A run in progress. `Study`, the loop and the generator drive it; the budget is enforced here."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..common import checks
from ..common.limits import MAX_JOURNAL_BYTES
from ..common.progress import ProgressBar
from ..common.types import Array
from ..execution.rereading import Rereader
from ..execution.returns import read_return
from ..methods.base import Proposal
from ..methods.registry import resolve_method
from ..record.history import Outcome
from ..record.trial import Trial, point_used, start_points
from ..results.assembly import build_result, summarise
from ..results.message import budget_note
from ..results.result import Result
from ..space.variables import Bounds
from .driver import Driver
from .opening import formulate, open_record
from .options import Options

# The rest of a journal's limit is room for the evaluations under way, so that it still opens.
FULL_JOURNAL_BYTES = 0.9 * MAX_JOURNAL_BYTES


class Run:
    """`fingerprint` has a digest for each part of the simulation, under the name to show for it.

    stopped: why no more is asked for, short of the budget. outage: the cause, if it was one.
    """

    def __init__(
        self,
        bounds: Bounds,
        options: Options,
        fingerprint: Mapping[str, str] | None = None,
        rereader: Rereader | None = None,
    ) -> None:
        self.options, self.method = options, resolve_method(options.method)
        self._deadline = time.monotonic() + (options.max_time or math.inf)
        formulation = formulate(bounds, options)
        self._starts = start_points(options.x0, formulation.space)
        self.record, self.task, self._notes = open_record(
            formulation, options, fingerprint, rereader
        )
        self.space, self.goal = formulation.space, formulation.goal
        self.stopped: str | None = None
        self.outage: str | None = None
        self._orphans = list(self.record.pending)  # asked for earlier, and to be handed out again
        self._handed: dict[int, float] = {}  # the time at which each of ours was handed out
        self._driver: Driver | None = None
        self._digesting = 0.0  # seconds that the method has spent on results since the last ask
        self._sign = -1.0 if self.goal.maximize else 1.0
        self._best = self._best_recorded()
        self._bar = ProgressBar(
            options.progress, self.method.name, options.budget, self.record.calls
        )

    def _best_recorded(self) -> float:
        history = self.record.history()
        return (self._sign * history.fun[history.feasible]).min(initial=math.inf)

    def _driving(self) -> Driver:
        if self._driver is None:
            rows = self.options.budget + len(self.record) - self.record.calls
            self.task = replace(self.task, budget=rows)
            self._driver = Driver(self.method, self.task, self.record)
        return self._driver

    def _catch_up(self) -> bool:
        if news := self.record.catch_up():
            pending, self._driver = self.record.pending, None
            self._orphans = [i for i in self._orphans if i in pending]
            self._handed = {i: at for i, at in self._handed.items() if i in pending}
        return news

    @property
    def pending(self) -> list[Trial]:
        self._catch_up()
        return [_copy(trial) for trial in self.record.pending.values()]

    @property
    def room(self) -> int:
        """How many more evaluations may be started."""
        under_way = len(self.record.pending) - len(self._orphans)
        return self.options.budget - self.record.calls - under_way

    @property
    def done(self) -> bool:
        self._catch_up()
        if self._handed:
            return False
        if self.interruption() or self.room <= 0:
            return True
        return not self._orphans and bool(self._driver and self._driver.finished)

    def interruption(self) -> str | None:
        if self.stopped is None and time.monotonic() >= self._deadline:
            self.stopped = "The time limit (max_time) was reached."
        if self.record.writer and self.record.writer.size > FULL_JOURNAL_BYTES:
            self.stopped = self.stopped or "The journal is near its limit. Store shorter outputs."
        return self.stopped

    def ask(self, n: int = 1, *, reissue: bool = True) -> list[Trial]:
        n = checks.whole_number("n", n)
        self._catch_up()
        trials: list[Trial] = []
        while len(trials) < n and not self.interruption():
            trial = self._next_trial(reissue)
            if trial is None:
                break
            self._handed[trial.id] = time.monotonic()
            trials.append(_copy(trial))
        return trials

    def _next_trial(self, reissue: bool) -> Trial | None:
        record = self.record
        if reissue and self._orphans:
            return record.pending[self._orphans.pop(0)] if self.room > 0 else None
        while self.room > len(self._orphans):
            if trial := self._next_start():
                return trial
            began, driver = time.monotonic(), self._driving()
            driver.drop_wrong_gradients()
            step = driver.next()
            if step is None:
                if not record.pending and not driver.finished:
                    driver.search.finished = "The method has no new point to try."
                return None
            if self._catch_up():
                continue  # while the method thought, another writer may have taken the next id
            x, proposal = step
            if proposal.stand_in is None:
                trial = record.ask(
                    x,
                    proposal.reason,
                    time.monotonic() - began + self._digesting,
                    **driver.notes(proposal),
                )
                self._digesting = 0.0
                driver.expect(trial.id, x, proposal)
                return trial
            self._call_stand_in(x, proposal, proposal.stand_in)
        return None

    def _next_start(self) -> Trial | None:
        """The next design of `x0` that has not been asked for. It is no method's proposal."""
        while self._starts:
            x, record = self._starts.pop(0), self.record
            known = [row.x for row in record.rows] + [trial.x for trial in record.pending.values()]
            if not any(np.array_equal(x, other) for other in known + record.replaced):
                self._driver = None
                return record.ask(x, "start", again=True)
        return None

    def adopt(self, x: Array, reason: str, **notes: Any) -> Trial:
        """Await a point that was chosen elsewhere. Unlike earlier data, it counts in the budget."""
        self._driver = None
        return self.record.ask(x, reason, again=True, **notes)

    def _call_stand_in(self, x: Array, proposal: Proposal, fun: Callable[[Array], float]) -> None:
        outcome = read_return(fun(x.copy()), 0)
        value = None if outcome.failure else outcome.value
        self.record.write({"event": "side", "x": x.tolist(), "value": value})
        self._driving().deliver_side(proposal, outcome.value)

    def tell(self, trial_id: int, returned: Any, inputs: Any = None) -> None:
        """Record what a function would have returned. What cannot be read leaves it pending."""
        self._catch_up()
        trial = self.record.awaited(trial_id)
        x = None if inputs is None else point_used(trial, inputs, self.space)
        seconds = time.monotonic() - self._handed.get(trial.id, math.nan)
        outcome = read_return(returned, self.goal, seconds)
        if misfit := self.misfit(outcome):
            raise ValueError(misfit)
        self.settle(trial, outcome, x)

    def retract(self, trial_id: int) -> None:
        self._catch_up()
        self.record.retract(trial_id)
        self._driver, self._best = None, self._best_recorded()

    def misfit(self, outcome: Outcome) -> str | None:
        """Until one evaluation has worked, a missing output is more likely a misspelt name."""
        if self.record.has_worked or not outcome.outputs:
            return None
        levels = self.options.noise if isinstance(self.options.noise, Mapping) else {}
        for name in [*levels, *(level for level in levels.values() if isinstance(level, str))]:
            if name not in outcome.outputs:
                hint = checks.suggest(name, list(outcome.outputs))
                return f"The result has no output {name!r}, which noise names. {hint}"
        return self.goal.misfit(outcome.outputs)

    def settle(self, trial: Trial, outcome: Outcome, x: Array | None = None) -> Outcome:
        """Record a trial's outcome, and return it as judged. `x` is where it was really run."""
        trial = self.record.pending.get(trial.id, trial)
        outcome = self.record.tell(trial, outcome, x)
        if x is not None and not np.array_equal(x, trial.x):
            self._driver = None  # the search starts again from the record, which has the true point
        self._handed.pop(trial.id, None)
        if trial.id in self._orphans:
            self._orphans.remove(trial.id)
        if self._driver and self._driver.awaits(trial.id):
            began = time.monotonic()
            self._driver.deliver(trial.id, trial.x, outcome)
            self._digesting += time.monotonic() - began
        elif self._driver and len(self._driver.data) != len(self.record):
            self._driver = None
        if outcome.failure is None and max(outcome.constraints, default=0.0) <= 0:
            self._best = min(self._best, self._sign * outcome.value)
        self._bar.update(self.record.calls, self._sign * self._best)
        if self.options.callback and not self.stopped:
            try:
                self.options.callback(self.result(store=False))
            except StopIteration:
                self.stopped = "The callback stopped the run."
        return outcome

    def add(self, x: Array, outcomes: list[Outcome]) -> None:
        """Take evaluations made elsewhere, outside the budget. The search goes on as it was."""
        self._catch_up()
        before = len(self.record)
        self.record.add_data(x, outcomes)
        if self._driver and not self.method.replays:
            self._driver = None  # it loses nothing, and learns of the larger count of rows
        for row in self.record.rows[before:]:
            if self._driver:
                self._driver.add(row.x, row.outcome)

    def retry(self, ids: Iterable[int]) -> None:
        """Take back the failures of these trials. Their points are the next to be handed out."""
        if again := self.record.retry(ids):
            self._orphans += again
            self._driver = None

    def interrupt(self, reason: str) -> None:
        """End the run. What is under way stays pending, for the next."""
        self.stopped, self._orphans, self._handed = reason, list(self.record.pending), {}
        # The interrupt may have come between the record and the search.
        if self._driver and len(self._driver.data) != len(self.record):
            self._driver = None

    def result(self, store: bool = True) -> Result:
        self._catch_up()
        record, driver = self.record, self._driving()
        stop = self.stopped or driver.finished
        stop = " ".join([stop or budget_note(record.calls, self.options.budget), *self._notes])
        summary = summarise(record, self.task, self.method.name, driver.findings(), stop)
        summary["outage"], summary["finished"] = self.outage, bool(driver.finished)
        if store and record.writer and not record.writer.closed and summary != record.stored_result:
            record.write(summary)
        model_options = {
            "noise": self.task.noise,
            "device": self.task.device,
            "kernel": getattr(self.method, "kernel", None),
            "trend": getattr(self.method, "trend", "auto"),
        }
        return build_result(record, summary, model_options)

    def close(self) -> None:
        self._bar.close()
        self.record.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _copy(trial: Trial) -> Trial:
    return Trial(trial.id, trial.x.copy(), dict(trial.params), trial.reason)
