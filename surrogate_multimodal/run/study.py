"""Ask and tell. The budget is enforced here, and nowhere else."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..common import checks
from ..common.progress import ProgressBar
from ..common.types import Array, PathLike
from ..execution.returns import read_return
from ..methods.base import Method, Proposal
from ..methods.registry import NAMES, plain_settings, resolve_method
from ..record.earlier import read_data
from ..record.history import Outcome
from ..record.journal import JournalWriter
from ..record.run_record import RunRecord, Trial
from ..record.task import Task
from ..results.assembly import build_result, summarise
from ..results.result import Result
from ..space.variables import Bounds, Space
from .driver import Driver

_TASK_KEYS = ("seed", "tolerance", "within", "max_optima", "noise", "workers")


class Study:
    """A search that you drive: `ask` for points, evaluate them, `tell` the results.

    The options are those of `find_optima`. With a journal, the study holds its lock until it is
    closed or its final result is taken; it can be used in a `with` block.
    """

    def __init__(
        self,
        bounds: Bounds,
        *,
        budget: int,
        method: str | Method = "atlas",
        seed: int | None = None,
        maximize: bool = False,
        n_constraints: int = 0,
        tolerance: float = 1e-3,
        within: float | None = None,
        max_optima: int | None = None,
        noise: bool = False,
        data: Any = None,
        workers: int = 1,
        journal: PathLike | None = None,
        device: str = "auto",
        max_time: float | None = None,
        callback: Callable[[Result], object] | None = None,
        progress: bool | None = False,
    ) -> None:
        space = Space(bounds)
        self._budget = checks.whole_number("budget", budget, 1 if data is None else 0)
        self._method = resolve_method(method)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the result, not {callback!r}.")
        self._callback = callback
        allowed = math.inf if max_time is None else checks.number_between("max_time", max_time)
        self._deadline = time.monotonic() + allowed
        if within is not None:
            within = 0.0 if within == 0 else checks.number_between("within", within)
        task = Task(
            dim=space.dim,
            budget=self._budget,
            seed=_fresh_seed() if seed is None else checks.whole_number("seed", seed, 0),
            n_constraints=checks.whole_number("n_constraints", n_constraints, 0),
            tolerance=checks.number_between("tolerance", tolerance, 0.0, 0.5),
            within=None if within == math.inf else within,
            max_optima=None
            if max_optima is None
            else checks.whole_number("max_optima", max_optima),
            noise=checks.flag("noise", noise),
            workers=checks.whole_number("workers", workers),
            device=_checked_device(device),
        )
        x, outcomes, self._data_note = read_data(data, space, task.n_constraints)
        self._method.check(replace(task, budget=self._budget + len(x)))

        self._run_record = run_record = RunRecord(
            space, checks.flag("maximize", maximize), task.n_constraints
        )
        writer = None if journal is None else JournalWriter(journal)
        try:
            if writer:
                run_record.attach(writer)
            if seed is None and run_record.last_run:
                task = replace(task, seed=run_record.last_run["seed"])
            run_record.add_data(x, outcomes)
            self._task = replace(task, budget=self._budget + len(run_record) - run_record.calls)
            self._method.check(self._task)
            self._record_run()
        except BaseException:
            if writer:
                writer.close()
            raise
        self._orphans = list(run_record.pending)
        self._asked_at: dict[int, float] = {}
        self._driver: Driver | None = None
        self._stopped: str | None = None
        self._sign = -1.0 if maximize else 1.0
        history = run_record.history()
        self._best = (self._sign * history.fun[history.feasible]).min(initial=math.inf)
        self._bar = ProgressBar(progress, self._method.name, self._budget, run_record.calls)

    def _record_run(self) -> None:
        run = {
            "event": "run",
            "method": self._method.name,
            "settings": plain_settings(self._method),
            "budget": self._budget,
            **{key: getattr(self._task, key) for key in _TASK_KEYS},
        }
        if run != self._run_record.last_run:
            self._run_record.write(run)

    def _driving(self) -> Driver:
        if self._driver is None:
            self._driver = Driver(self._method, self._task, self._run_record)
        return self._driver

    @property
    def pending(self) -> list[Trial]:
        """The trials that await a result, those of an earlier process included."""
        return [_copy(trial) for trial in self._run_record.pending.values()]

    @property
    def done(self) -> bool:
        """Whether nothing is left to ask for or to wait for."""
        if len(self._run_record.pending) > len(self._orphans):
            return False
        if self._interruption() or self._run_record.calls >= self._budget:
            return True
        return not self._orphans and bool(self._driver and self._driver.search.finished)

    def _interruption(self) -> str | None:
        if self._stopped is None and time.monotonic() >= self._deadline:
            self._stopped = "The time limit (max_time) was reached."
        return self._stopped

    def ask(self, n: int = 1, *, reissue: bool = True) -> list[Trial]:
        """Up to `n` trials; fewer when the budget ends or the method must wait for results.

        Trials that an earlier process asked for and never told come first. Pass
        `reissue=False` if they are still being evaluated.
        """
        n = checks.whole_number("n", n)
        trials: list[Trial] = []
        while len(trials) < n and not self._interruption():
            trial = self._next_trial(reissue)
            if trial is None:
                break
            self._asked_at[trial.id] = time.monotonic()
            trials.append(_copy(trial))
        return trials

    def _next_trial(self, reissue: bool) -> Trial | None:
        run_record = self._run_record
        if reissue and self._orphans:
            in_hand = len(run_record.pending) - len(self._orphans)
            room = run_record.calls + in_hand < self._budget
            return run_record.pending[self._orphans.pop(0)] if room else None
        while run_record.calls + len(run_record.pending) < self._budget:
            driver = self._driving()
            step = driver.next()
            if step is None:
                if not run_record.pending and not driver.search.finished:
                    driver.search.finished = "The method has no new point to try."
                return None
            x, proposal = step
            if proposal.stand_in is None:
                trial = run_record.ask(x, proposal.reason)
                driver.expect(trial.id, x, proposal)
                return trial
            self._call_stand_in(x, proposal, proposal.stand_in)
        return None

    def _call_stand_in(self, x: Array, proposal: Proposal, fun: Callable[[Array], float]) -> None:
        outcome = read_return(fun(x.copy()), 0)
        value = None if outcome.failure else outcome.value
        self._run_record.write({"event": "side", "x": x.tolist(), "value": value})
        self._driving().deliver_side(proposal, outcome.value)

    def tell(self, trial: Trial | int, value: Any, constraints: Any = None) -> None:
        """Record a result: a number or `(value, constraints)`. NaN or None means failed."""
        awaited = self._run_record.awaited(trial.id if isinstance(trial, Trial) else trial)
        seconds = time.monotonic() - self._asked_at.get(awaited.id, math.nan)
        returned = value if constraints is None else (value, constraints)
        self._settle(awaited.id, read_return(returned, self._task.n_constraints, seconds))

    def _settle(self, trial_id: int, outcome: Outcome) -> None:
        trial = self._run_record.awaited(trial_id)
        self._run_record.tell(trial, outcome)
        self._asked_at.pop(trial_id, None)
        if trial_id in self._orphans:
            self._orphans.remove(trial_id)
        if self._driver:
            self._driver.deliver(trial, outcome.value, outcome.constraints)
        if outcome.failure is None and max(outcome.constraints, default=0.0) <= 0:
            self._best = min(self._best, self._sign * outcome.value)
        self._bar.update(self._run_record.calls, self._sign * self._best)
        if self._callback and not self._stopped:
            try:
                self._callback(self._result(store=False))
            except StopIteration:
                self._stopped = "The callback stopped the run."

    def _add(self, x: Array, outcomes: list[Outcome]) -> None:
        """Take evaluations made elsewhere. The search starts over with all the data in hand."""
        before = len(self._run_record)
        self._run_record.add_data(x, outcomes)
        self._task = replace(self._task, budget=self._task.budget + len(self._run_record) - before)
        self._driver = None

    def _interrupt(self, reason: str) -> None:
        self._stopped = reason
        self._orphans = list(self._run_record.pending)
        # The interrupt may have come between the books and the search.
        if self._driver and len(self._driver.data) != len(self._run_record):
            self._driver = None

    def result(self) -> Result:
        """What is known now. It may be called at any time, and does not change the search."""
        result = self._result(store=True)
        if self.done:
            self.close()
        return result

    def _result(self, store: bool) -> Result:
        run_record, search = self._run_record, self._driving().search
        stop = self._stopped or search.finished or _budget_note(run_record.calls, self._budget)
        stop = f"{stop} {self._data_note}".strip()
        record = summarise(run_record, self._task, self._method.name, search.findings(), stop)
        if (
            store
            and run_record.writer
            and not run_record.writer.closed
            and record != run_record.stored_result
        ):
            run_record.write(record)
        options = {
            "noise": self._task.noise,
            "device": self._task.device,
            "kernel": getattr(self._method, "kernel", None),
            "trend": getattr(self._method, "trend", "auto"),
        }
        return build_result(run_record, record, options)

    def close(self) -> None:
        """Release the journal."""
        self._bar.close()
        self._run_record.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def load(path: PathLike) -> Result:
    """The result in a journal. It takes no lock, so it also works while the run goes on."""
    run_record = RunRecord.read(path)
    run = run_record.last_run or {"method": "atlas", "settings": {}, "budget": 0, "seed": 0}
    record = run_record.stored_result
    if record is None:
        built_in = run["method"] in NAMES
        method = (
            resolve_method(run["method"], run["settings"]) if built_in else resolve_method("atlas")
        )
        options = {key: run[key] for key in _TASK_KEYS if key in run}
        budget = run["budget"] + len(run_record) - run_record.calls
        task = Task(run_record.space.dim, budget, n_constraints=run_record.n_constraints, **options)
        findings = Driver(method, task, run_record).search.findings()
        stop = _budget_note(run_record.calls, run["budget"])
        record = summarise(run_record, task, run["method"], findings, stop)
    return build_result(run_record, record, {"noise": run.get("noise", False)})


def _budget_note(calls: int, budget: int) -> str:
    if calls >= budget:
        return f"The budget of {budget} evaluations is spent."
    return f"The run is unfinished: {calls} evaluations of a budget of {budget}."


def _copy(trial: Trial) -> Trial:
    return Trial(trial.id, trial.x.copy(), dict(trial.params), trial.reason)


def _fresh_seed() -> int:
    return int(np.random.default_rng().integers(2**31))


def _checked_device(device: Any) -> str:
    if device not in ("auto", "cpu"):
        from ..batched.devices import resolve_device

        resolve_device(device)
    return str(device)
