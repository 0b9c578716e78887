"""The one loop: ask, evaluate, tell, until the study is done."""

from collections.abc import Callable
from typing import Any

from ..common.types import PathLike
from ..execution.function import Attempt, Evaluator, Function
from ..execution.pools import Pool, count_workers, open_pool
from ..methods.base import Method
from ..results.result import Result
from ..space.variables import Bounds, Space
from .study import Study

# At random, with half of all calls failing, so many in a row would happen once in 256 runs.
MAX_OPENING_FAILURES = 8


def find_optima(
    fun: Callable[..., Any],
    bounds: Bounds,
    *,
    budget: int,
    args: tuple[Any, ...] = (),
    method: str | Method = "atlas",
    seed: int | None = None,
    maximize: bool = False,
    n_constraints: int = 0,
    tolerance: float = 1e-3,
    within: float | None = None,
    max_optima: int | None = None,
    noise: bool = False,
    data: Any = None,
    workers: int | None = None,
    executor: Any = None,
    journal: PathLike | None = None,
    device: str = "auto",
    max_time: float | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the local optima of `fun` inside `bounds`, with at most `budget` calls.

    Args:
        fun: Gets a 1-D array, then `args`; or `args`, then keywords, if `bounds` is a dict.
            Returns a number, or `(value, constraints)`. NaN, None or an exception is a failure.
        bounds: `(low, high)` pairs, `scipy.optimize.Bounds`, or a dict from name to a pair or
            a `Variable`.
        budget: The most calls of `fun`, those already in the journal included.
        method: A name, or an instance from `surrogate_multimodal.methods`.
        seed: Fixes a serial run on one machine.
        maximize: Look for maxima. Values keep their sign.
        n_constraints: How many constraint values `fun` returns. Feasible means all <= 0.
        tolerance: How closely to locate an optimum, as a share of the unit cube's diagonal.
        within: Only optima within this much of the best value are wanted.
        max_optima: Only the best so many are wanted.
        noise: Whether values are noisy. The level is estimated.
        data: Earlier evaluations, free of charge: `(X, y)`, `(X, y, G)` or a CSV path.
        workers: Evaluations at once. The default is 1, or the size of `executor`.
        executor: A `concurrent.futures.Executor` or a Dask client, in place of local processes.
        journal: A file that records every evaluation. If it exists, the run resumes from it.
        device: "auto", "cpu", "cuda" or "cuda:1", for the surrogate.
        max_time: Start no evaluation after so many seconds. Running ones are waited for.
        callback: Gets the result after each evaluation, and may raise `StopIteration`.
        progress: Show a bar. The default is to do so on a terminal or in a notebook.

    Returns:
        The result; after Ctrl-C, the result so far.
    """
    if not (callable(fun) or isinstance(fun, Evaluator)):
        raise TypeError(f"fun must be a function, not {fun!r}.")
    space = Space(bounds)
    if workers is None:
        workers = count_workers(executor)
    args = args if isinstance(args, tuple) else (args,)
    evaluator = (
        fun if isinstance(fun, Evaluator) else Function(fun, args, space.named, n_constraints)
    )
    with Study(
        dict(zip(space.names, space.variables, strict=True)) if space.named else space.variables,
        budget=budget,
        method=method,
        seed=seed,
        maximize=maximize,
        n_constraints=n_constraints,
        tolerance=tolerance,
        within=within,
        max_optima=max_optima,
        noise=noise,
        data=data,
        workers=workers,
        journal=journal,
        device=device,
        max_time=max_time,
        callback=callback,
        progress=progress,
    ) as study:
        loop = _Loop(study, open_pool(evaluator, workers, executor), workers)
        try:
            loop.run()
        except KeyboardInterrupt:
            study._stopped = "Interrupted by Ctrl-C."
            loop.rescue()
            study._interrupt(study._stopped)
        finally:
            loop.pool.close()
        return study.result()


class _Loop:
    def __init__(self, study: Study, pool: Pool, workers: int) -> None:
        self.study, self.pool, self.workers = study, pool, workers
        self.has_worked = None in study._run_record.history().failure
        self.failures: list[Attempt] = []
        self.unsettled: list[tuple[int, Attempt]] = []

    def run(self) -> None:
        try:
            while True:
                trials = self.study.ask() if len(self.pool) < self.workers else []
                if trials:
                    self.pool.submit(trials[0])
                elif not len(self.pool):
                    break
                self._collect(block=not trials)
                while self.unsettled:
                    trial_id, attempt = self.unsettled[0]
                    self.study._settle(trial_id, attempt.outcome)
                    self.unsettled.pop(0)
                    self._watch(attempt)
        except OSError:
            raise
        except Exception:
            self.study._stopped = "An error ended the run."
            self.rescue()
            raise
        if self.failures and not self.has_worked and not self.study._stopped:
            self._give_up()

    def _collect(self, block: bool) -> None:
        self.unsettled += [(trial.id, attempt) for trial, attempt in self.pool.collect(block)]

    def rescue(self) -> None:
        """Keep every evaluation that has finished, though the run is ending."""
        self._collect(block=False)
        for trial_id, attempt in self.unsettled:
            # An evaluation that the same Ctrl-C broke off is no failure of its point.
            if trial_id in self.study._run_record.pending and attempt.outcome.failure is None:
                self.study._settle(trial_id, attempt.outcome)

    def _watch(self, attempt: Attempt) -> None:
        """Until one call has worked, a failure is more likely a mistake than a bad point."""
        self.has_worked |= attempt.outcome.failure is None
        if self.has_worked:
            return
        if attempt.malformed:
            raise ValueError(attempt.outcome.failure)
        self.failures.append(attempt)
        if len(self.failures) >= MAX_OPENING_FAILURES:
            self._give_up()

    def _give_up(self) -> None:
        first = self.failures[0]
        details = "" if first.error or not first.details else f"\n{first.details}"
        raise RuntimeError(
            f"All of the first {len(self.failures)} evaluations failed. "
            f"The first: {first.outcome.failure}{details}"
        ) from first.error
