"""The one loop: ask, evaluate, tell, until the run is done."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..common.types import Array, PathLike
from ..execution.command import Command
from ..execution.function import Attempt, Evaluator, Function
from ..execution.pools import Pool, count_workers, open_pool
from ..execution.rereading import Rereader
from ..execution.supervisor import GRACE
from ..methods.base import Method
from ..record.history import Outcome
from ..record.measurements import Measurements
from ..record.rows import to_record
from ..record.run_record import Trial
from ..results.result import Result
from ..space.variables import Bounds
from .failures import (
    CHECK_ID,
    MAX_OPENING_FAILURES,
    MAX_SUSPECTS,
    Suspects,
    check_trial,
    misnamed_error,
    opening_error,
)
from .options import Options
from .state import Run


def find_optima(
    fun: Callable[..., Any],
    bounds: Bounds,
    *,
    budget: int,
    args: tuple[Any, ...] = (),
    method: str | Method = "atlas",
    seed: int | None = None,
    maximize: bool | Sequence[bool] = False,
    objective: str | Sequence[str] | None = None,
    constraints: Sequence[Any] = (),
    n_constraints: int = 0,
    residuals: bool | Measurements = False,
    jac: bool = False,
    tolerance: float = 1e-3,
    value_tolerance: float | Sequence[float | None] | None = None,
    within: float | Sequence[float | None] | None = None,
    max_optima: int | None = None,
    noise: bool | float | Mapping[str, float | str] = False,
    x0: Any = None,
    data: Any = None,
    workers: int | None = None,
    executor: Any = None,
    journal: PathLike | None = None,
    previously: Mapping[str, Any] | None = None,
    accept_changes: bool = False,
    retry_failed: bool = False,
    device: str = "auto",
    max_time: float | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the local optima of `fun` inside `bounds`, with at most `budget` calls.

    Args:
        fun: Gets a 1-D array, then `args`; or `args`, then keywords, if `bounds` is a dict.
            Returns a number, or a dict of named outputs. With `jac` the gradient follows it, and
            with `n_constraints` their values. NaN, None or an exception is a failure.
        bounds: `(low, high)` pairs, `scipy.optimize.Bounds`, or a dict from name to a pair, a
            `Variable`, an `Integer` or a `Choice`.
        budget: The most calls of `fun`, those already in the journal included.
        method: A name, or an instance from `surrogate_multimodal.methods`.
        seed: Fixes a serial run on one machine.
        maximize: Look for maxima. Values keep their sign.
        objective: The named output to optimise, or an expression such as "min(gain)". A list of
            two gives their trade-off; `maximize`, `value_tolerance` and `within` then take pairs.
        constraints: Strings such as "stress <= 140", and SciPy's constraints. `fun` never gets a
            point that breaks one on the inputs alone; those that name an output are modelled.
        n_constraints: How many constraint values `fun` returns. Feasible means all <= 0.
        residuals: The objective is a vector, and the value is the sum of its squares.
        jac: `fun` returns `(value, gradient)` or `(residuals, Jacobian)`, in your units.
        tolerance: How closely to locate an optimum, as a share of the unit cube's diagonal.
        value_tolerance: A difference in the objective that does not matter. By default it follows
            the scale of each basin.
        within: Only optima within this much of the best value are wanted.
        max_optima: Only the best so many are wanted.
        noise: True if values are noisy, by an amount that is learned. Or their standard deviation;
            or a dict with that for each noisy output, or the name of the output that holds it.
        x0: One design or several, by name or as arrays. They are evaluated first, within the
            budget, and descents start there.
        data: Earlier evaluations, free of charge: `(X, y)`, `(X, y, G)`, a table or its path.
        workers: Evaluations at once. The default is 1, or the size of `executor`.
        executor: A `concurrent.futures.Executor` or a Dask client, in place of local processes.
        journal: A file that records every evaluation. If it exists, the run resumes from it,
            with other bounds, limits or objective too.
        previously: For each variable that is new to the journal, the value that it had so far.
        accept_changes: Resume though the simulation was edited, or gives outputs that it did not.
        retry_failed: Take back the journal's failed evaluations, and try their points again.
        device: "auto", "cpu", "cuda" or "cuda:1", for the surrogate.
        max_time: Start no evaluation after so many seconds. Running ones are waited for.
        callback: Gets the result after each evaluation, and may raise `StopIteration`.
        progress: Show a bar. The default is to do so on a terminal or in a notebook.

    Returns:
        The result; after Ctrl-C or an outage, the result so far.
    """
    if not (callable(fun) or isinstance(fun, Evaluator)):
        raise TypeError(f"fun must be a function, not {fun!r}.")
    if workers is None:
        workers = count_workers(executor)
    args = args if isinstance(args, tuple) else (args,)
    fingerprint = getattr(fun, "fingerprint", None)
    options = Options.among(locals())
    fingerprint = fingerprint if isinstance(fingerprint, dict) else None
    rereader = Rereader(fun.collector) if isinstance(fun, Command) else None
    with Run(bounds, options, fingerprint, rereader) as run:
        evaluator = (
            fun if isinstance(fun, Evaluator) else Function.on(fun, args, run.space, run.goal)
        )
        loop = _Loop(run, open_pool(evaluator, options.workers, executor))
        try:
            loop.work()
        except KeyboardInterrupt:
            loop.rescue("Interrupted by Ctrl-C.")
        finally:
            loop.pool.close()
        return run.result()


class _Loop:
    def __init__(self, run: Run, pool: Pool) -> None:
        self.run, self.pool = run, pool
        self.has_worked = any(not row.outcome.failure for row in run.record.rows)
        # Fewer than would call for a check at once: by now the outage may be over.
        earlier = run.record.last_failures[1 - MAX_SUSPECTS :] if self.has_worked else []
        self.suspects = Suspects(run.options.workers, earlier)
        self.failures: list[Attempt] = []
        self.unsettled: list[tuple[Trial, Attempt]] = []
        self.lost: Attempt | None = None
        # The failures of earlier runs that gave up. If this one works, they were no point's fault.
        self.false_starts: list[int] = []
        if not self.has_worked and (run.room <= 0 or len(run.record) >= MAX_OPENING_FAILURES):
            rows = [row for row in run.record.rows if not self._infeasible(row.x, row.outcome)]
            self.false_starts = [row.id for row in rows if row.id is not None]

    def work(self) -> None:
        if self.run.room <= 0:
            self._retry_false_starts()
        try:
            while True:
                trial = self._next()
                if trial:
                    self.suspects.started(trial.id)
                    self.pool.submit(trial)
                elif not len(self.pool):
                    break
                self.unsettled += self.pool.collect(block=trial is None)
                while self.unsettled:
                    self._take(*self.unsettled[0])
                    self.unsettled.pop(0)
        except Exception as error:
            if not isinstance(error, OSError):
                self.rescue("An error ended the run.")
            self._let_programs_end(error)
            raise
        if self.lost:
            self._end_in_outage(self.lost)
        elif self.failures and not self.has_worked and not self.run.stopped:
            raise opening_error(self.failures) from self.failures[0].error

    def _let_programs_end(self, error: Exception) -> None:
        """What a running program leaves in its folder is collected by the next run."""
        if isinstance(self.pool.evaluator, Command) and len(self.pool):
            cause = str(error).partition("\n")[0]
            warnings.warn(
                f"{cause} The run ends when {len(self.pool)} running evaluation(s) have, so that "
                "they need not be run again. Ctrl-C stops them.",
                stacklevel=2,
            )
            while len(self.pool):
                self.pool.collect(block=True)

    def _next(self) -> Trial | None:
        if self.lost or len(self.pool) >= self.run.options.workers:
            return None
        in_doubt = self.has_worked and self.suspects.worth_a_last_call
        if not (self.has_worked and self.suspects.too_many or in_doubt and self.run.room == 1):
            trials = self.run.ask()
            if trials or not in_doubt:
                return next(iter(trials), None)
        may_check = not len(self.pool) and self.run.room > 0 and not self.run.interruption()
        return check_trial(self.run.record) if may_check else None

    def _take(self, trial: Trial, attempt: Attempt) -> None:
        if "SIGTERM" in (attempt.outcome.failure or ""):
            time.sleep(GRACE)  # if a scheduler is ending the job, this process is next
        if attempt.lost:
            self.lost = self.lost or attempt
        elif trial.id == CHECK_ID:
            self._conclude(trial, attempt)
        else:
            self._settle(trial, attempt)

    def _settle(self, trial: Trial, attempt: Attempt) -> None:
        if attempt.malformed and not self.run.record.has_worked:
            raise ValueError(attempt.outcome.failure)
        misfit = self.run.misfit(attempt.outcome)
        outcome = self.run.settle(trial, attempt.outcome)
        self.run.record.note_units(attempt.units)
        infeasible = self._infeasible(trial.x, outcome)
        self.suspects.finished(trial.id, failed=bool(outcome.failure) and not infeasible)
        if misfit:
            raise ValueError(misfit)
        if attempt.misnamed and not self.has_worked:
            raise misnamed_error(attempt)
        if not self.has_worked and not infeasible:
            self._watch_opening(attempt, outcome)

    def _infeasible(self, x: Array, outcome: Outcome) -> bool:
        """A failure that a broken limit explains is no sign of a mistake or an outage."""
        inputs = self.run.space.by_name(x)
        return bool(outcome.failure) and self.run.record.goal.breaks_a_limit(outcome, inputs)

    def _watch_opening(self, attempt: Attempt, outcome: Outcome) -> None:
        """Until one call has worked, a failure is more likely a mistake than a bad point."""
        if outcome.failure is None:
            self.has_worked = True
            self._retry_false_starts()
            return
        self.failures.append(replace(attempt, outcome=outcome))
        if len(self.failures) >= MAX_OPENING_FAILURES:
            raise opening_error(self.failures) from self.failures[0].error

    def _retry_false_starts(self) -> None:
        self.run.retry(self.false_starts)
        self.false_starts = []

    def _conclude(self, check: Trial, attempt: Attempt) -> None:
        """A point that worked fails only in an outage. If it works, the failures stand."""
        record = self.run.record
        outcome = record.judged(check.x, attempt.outcome)
        if outcome.failure:
            self.lost = replace(attempt, outcome=outcome)
        else:
            row = to_record(check.x, check.reason, outcome, record.goal.n_constraints)
            record.write({"event": "check", **row})
            self.suspects.finished(check.id, failed=False)

    def _end_in_outage(self, attempt: Attempt) -> None:
        self.run.retry(self.suspects.ids)
        self.run.outage = cause = str(attempt.outcome.failure).rstrip(".")
        if attempt.details and not attempt.error and "Traceback" not in attempt.details:
            self.run.outage += f"\n{attempt.details}"
        remedy = (
            "run again to resume" if self.run.record.writer else "a journal would let it resume"
        )
        self.run.interrupt(
            f"Outage: the run stopped because evaluations no longer work ({cause}). "
            f"{len(self.run.record.pending)} point(s) stay pending, free of charge; {remedy}."
        )

    def rescue(self, reason: str) -> None:
        """Keep every evaluation that has finished, though the run is ending."""
        self.run.stopped = reason
        self.unsettled += self.pool.collect(block=False)
        for trial, attempt in self.unsettled:
            # An evaluation that the same Ctrl-C broke off is no failure of its point.
            if trial.id in self.run.record.pending and attempt.outcome.failure is None:
                self.run.settle(trial, attempt.outcome)
        self.run.interrupt(reason)
