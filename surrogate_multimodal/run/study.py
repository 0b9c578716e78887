"""Ask and tell, and the result that a journal holds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from ..common.types import PathLike
from ..methods.base import Method
from ..methods.registry import NAMES, resolve_method
from ..record.measurements import Measurements
from ..record.run_record import RunRecord, Trial
from ..results.assembly import build_result, summarise
from ..results.message import budget_note
from ..results.result import Result
from ..space.variables import Bounds
from .driver import Driver
from .opening import change_notes, task_of
from .options import Options, check_device, unpaired
from .state import Run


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
        workers: int = 1,
        journal: PathLike | None = None,
        previously: Mapping[str, Any] | None = None,
        accept_changes: bool = False,
        retry_failed: bool = False,
        device: str = "auto",
        max_time: float | None = None,
        callback: Callable[[Result], object] | None = None,
        progress: bool | None = False,
    ) -> None:
        self._run = Run(bounds, Options.among(locals()))

    @property
    def pending(self) -> list[Trial]:
        """The trials that await a result, those of an earlier process included."""
        return self._run.pending

    @property
    def done(self) -> bool:
        """Whether nothing is left to ask for or to wait for."""
        return self._run.done

    def ask(self, n: int = 1, *, reissue: bool = True) -> list[Trial]:
        """Up to `n` trials; fewer when the budget ends or the method must wait for results.

        Trials that an earlier process asked for and never told come first. Pass
        `reissue=False` if they are still being evaluated.
        """
        return self._run.ask(n, reissue=reissue)

    def tell(
        self, trial: Trial | int, value: Any, constraints: Any = None, *, x: Any = None
    ) -> None:
        """Record what `find_optima`'s function would return. NaN or None means failed.

        If the trial was not run quite as asked, `x` gives the inputs that were really used: a dict
        of those that differ, or an array of all.
        """
        if constraints is not None:
            pair = self._run.goal.jac and isinstance(value, tuple | list)
            value = (*value, constraints) if pair else (value, constraints)
        self._run.tell(trial.id if isinstance(trial, Trial) else trial, value, x)

    def retract(self, trial: Trial | int) -> None:
        """Take back a result that was wrong. It stays in the journal, and no longer counts.

        Its share of the budget stays spent. The trial may then be told again, free of charge.
        """
        self._run.retract(trial.id if isinstance(trial, Trial) else trial)

    def result(self) -> Result:
        """What is known now. It may be called at any time, and does not change the search."""
        result = self._run.result()
        if self.done:
            self.close()
        return result

    def close(self) -> None:
        """Release the journal."""
        self._run.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def load(path: PathLike, device: str = "auto") -> Result:
    """The result in a journal. It takes no lock, so it also works while the run goes on.

    `device` is where its models are computed, now and for `surrogate` and the report.
    """
    return review(RunRecord.read(path), {}, device)


def review(run_record: RunRecord, wishes: Mapping[str, Any], device: str = "auto") -> Result:
    """A record's evaluations, judged afresh where need be, with no call and no write.

    `wishes` are options such as `within`, in place of the last run's.
    """
    device = check_device("device", device)
    last = run_record.last_run or {"method": "atlas", "settings": {}, "budget": 0, "seed": 0}
    run, summary = {**last, **unpaired(wishes)}, run_record.stored_result
    changed = any(run[key] != last.get(key) for key in run)
    if summary is None or run_record.changes or changed:
        built_in = run["method"] in NAMES
        method = (
            resolve_method(run["method"], run["settings"]) if built_in else resolve_method("atlas")
        )
        task = task_of(run_record, {**run, "device": device})
        findings = Driver(method, task, run_record).findings()
        notes = [budget_note(run_record.calls, run["budget"]), *change_notes(run_record.changes)]
        summary = summarise(run_record, task, run["method"], findings, " ".join(notes))
    return build_result(run_record, summary, {"noise": bool(run.get("noise")), "device": device})
