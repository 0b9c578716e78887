"""One call of a Python function, with every way in which it can go wrong caught."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from ..record.goal import Form
from ..record.history import Outcome, failed
from ..record.run_record import Trial
from ..space.variables import Space
from .returns import read_return


@dataclass(frozen=True)
class Attempt:
    """An outcome, and what helps to explain a failure.

    malformed: the return had the wrong shape.
    lost: the point was never judged, as when its future was cancelled or the cluster went away.
    """

    outcome: Outcome
    error: Exception | None = None
    details: str = ""
    malformed: bool = False
    lost: bool = False


@runtime_checkable
class Evaluator(Protocol):
    def attempt(self, trial: Trial) -> Attempt: ...


@dataclass(frozen=True)
class Function:
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    space: Space
    form: Form | int

    def attempt(self, trial: Trial) -> Attempt:
        began = time.perf_counter()
        try:
            if self.space.named:
                returned = self.fun(*self.args, **trial.params)
            else:
                returned = self.fun(self.space.argument(trial.x), *self.args)
        except Exception as error:
            outcome = failed(describe(error), time.perf_counter() - began)
            return Attempt(outcome, error, traceback.format_exc())
        return read_attempt(returned, self.form, time.perf_counter() - began)


def read_attempt(returned: Any, form: Form | int, seconds: float) -> Attempt:
    try:
        return Attempt(read_return(returned, form, seconds))
    except ValueError as error:
        return Attempt(failed(str(error), seconds), malformed=True)


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:500]
