"""One call of a Python function, with every way in which it can go wrong caught."""

import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from ..common.types import Array
from ..record.goal import Form
from ..record.history import Outcome, failed
from ..record.run_record import Trial
from ..space.kinds import is_category
from ..space.variables import Space
from .returns import read_return


@dataclass(frozen=True)
class Attempt:
    """An outcome, and what helps to explain a failure.

    malformed: the return had the wrong shape.
    misnamed: the program ran well, but its result was not at the place that the study names.
    lost: the point was never judged, as when its future was cancelled or the cluster went away.
    cut_off: it was lost because its program was stopped, as at the end of a cluster's job.
    units: those that a program printed after its outputs.
    """

    outcome: Outcome
    error: Exception | None = None
    details: str = ""
    malformed: bool = False
    misnamed: bool = False
    lost: bool = False
    cut_off: bool = False
    units: Mapping[str, str] = field(default_factory=dict)


@runtime_checkable
class Evaluator(Protocol):
    def attempt(self, trial: Trial) -> Attempt: ...


@dataclass(frozen=True)
class Function:
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    named: bool
    form: Form | int
    has_categories: bool = False

    @classmethod
    def on(cls, fun: Callable[..., Any], args: tuple[Any, ...], space: Space, form: Form) -> Self:
        """It goes to a worker with each trial, so it takes no constraint along."""
        plain = Form(**{part.name: getattr(form, part.name) for part in fields(Form)})
        return cls(fun, args, space.named, plain, any(map(is_category, space.variables)))

    def _array(self, trial: Trial) -> Array:
        if self.has_categories:
            return np.fromiter(trial.params.values(), object, len(trial.x))
        return trial.x.copy()

    def attempt(self, trial: Trial) -> Attempt:
        began = time.perf_counter()
        try:
            if self.named:
                returned = self.fun(*self.args, **trial.params)
            else:
                returned = self.fun(self._array(trial), *self.args)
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
