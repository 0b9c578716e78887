"""A run in memory that mirrors an Optuna study. The study's storage is the whole state."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..common.types import Array
from ..execution.returns import read_return
from ..record.history import Outcome, failed
from ..record.trial import Trial
from ..run.options import Options
from ..run.state import Run
from .parameters import distributions_in, middle_of, number_of, variable_of

# The system attribute of a trial in which the sampler notes its point, and why it was chosen.
PROPOSAL = "atlas:proposal"
# Optuna keeps the list from a `constraints_func` under this key, and "constraints:NAME" for
# each that was set by name. They are outputs under the same names.
CONSTRAINTS = "constraints"
# These options are Optuna's to decide, or have no meaning for its trials.
_NOT_OFFERED = {
    *("maximize", "objective", "n_constraints", "residuals", "jac", "x0", "data", "journal"),
    *("previously", "accept_changes", "retry_failed", "max_time", "callback", "progress"),
}


class Problem(NamedTuple):
    """What a study's trials show of it. `constraints` are the names of those outputs."""

    distributions: dict[str, BaseDistribution]
    constraints: tuple[str, ...]
    maximize: tuple[bool, ...]

    @classmethod
    def of(cls, study: Study, trials: Sequence[FrozenTrial], widest: bool = False) -> "Problem":
        if len(study.directions) > 2:
            raise ValueError(
                f"The study has {len(study.directions)} objectives, and there may be one or two. "
                "Make each further one a constraint."
            )
        finished = [trial for trial in trials if trial.state.is_finished()]
        complete = [trial for trial in finished if trial.state == TrialState.COMPLETE]
        return cls(
            distributions_in(finished, widest),
            tuple(sorted({name for trial in complete for name in _constraints(trial)})),
            tuple(direction == StudyDirection.MAXIMIZE for direction in study.directions),
        )

    @property
    def objectives(self) -> list[str]:
        """They are named as in Optuna's table of trials."""
        return ["value"] if len(self.maximize) == 1 else ["values_0", "values_1"]

    def judges(self, trial: FrozenTrial) -> bool:
        """Whether the trial failed, or has its final value and every constraint."""
        whole = set(self.constraints) <= set(_constraints(trial))
        return trial.state == TrialState.FAIL or (trial.state == TrialState.COMPLETE and whole)


def check_options(options: Mapping[str, Any]) -> Options:
    for name in sorted(_NOT_OFFERED & set(options)):
        raise TypeError(f"{name} does not apply to an Optuna study, which has its own for that.")
    # A pair of differences is for two objectives, which only the study can tell.
    return Options(**options, objective=["values_0", "values_1"])


class Mirror:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        options = replace(
            options,
            objective=problem.objectives,
            maximize=problem.maximize,
            constraints=(*(f"`{name}` <= 0" for name in problem.constraints), *options.constraints),
        )
        self.run = Run({n: variable_of(d) for n, d in problem.distributions.items()}, options)
        self.outside = 0  # finished trials that break today's ranges or constraints on the inputs
        self._awaited: dict[int, Trial] = {}  # by the number of Optuna's trial
        self._done: set[int] = set()

    def follow(self, trials: Iterable[FrozenTrial]) -> None:
        """Take in what is new among these trials, whoever chose their points."""
        for trial in trials:
            if trial.number in self._done or trial.state == TrialState.WAITING:
                continue
            finished, asked = trial.state.is_finished(), self._awaited.get(trial.number)
            placed = PROPOSAL in trial.system_attrs or set(trial.params) >= set(
                self.run.space.names
            )
            if not finished and (asked or not placed):
                continue
            x = self._point(trial)
            inside = bool(self.run.space.contains(x))
            if asked is None and inside:
                asked = self._awaited[trial.number] = self._adopted(trial, x)
            if finished:
                self._done.add(trial.number)
                self.outside += not inside
            if finished and asked:
                del self._awaited[trial.number]
                outcome = self._outcome(trial) if inside else failed("it was run at other inputs")
                self.run.settle(asked, outcome, x if inside else None)

    def expect(self, number: int, trial: Trial) -> None:
        """Optuna's trial of this number is to run the point."""
        self._awaited[number] = trial

    def note_on(self, trial: Trial) -> dict[str, Any]:
        """All that another process needs to know of a point that this one has chosen."""
        note = {"names": list(self.run.space.names), "x": trial.x.tolist(), "reason": trial.reason}
        origin = self.run.record.origins.get(trial.id)
        return note | ({"origin": origin | {"x": origin["x"].tolist()}} if origin else {})

    def is_taken(self, x: Array, trials: Iterable[FrozenTrial]) -> bool:
        """Whether one of these trials has taken the point, unknown to the search that chose it."""
        for trial in trials:
            awaited = self._awaited.get(trial.number)
            known = trial.number in self._done or (awaited and (awaited.x == x).all())
            if not known and PROPOSAL in trial.system_attrs and (self._point(trial) == x).all():
                return True
        return False

    def _point(self, trial: FrozenTrial) -> Array:
        """A parameter that the trial did not use had no effect on it, so any value is true."""
        space, note = self.run.space, trial.system_attrs.get(PROPOSAL, {})
        proposed = dict(zip(note.get("names", ()), note.get("x", ()), strict=True))
        x = []
        for name, variable in zip(space.names, space.variables, strict=True):
            if name in trial.params:
                x.append(number_of(self.problem.distributions[name], variable, trial.params[name]))
            else:
                usable = variable.low <= proposed.get(name, math.nan) <= variable.high
                x.append(proposed[name] if usable else middle_of(variable))
        return np.array(x, float)

    def _adopted(self, trial: FrozenTrial, x: Array) -> Trial:
        note = trial.system_attrs.get(PROPOSAL, {})
        same = "origin" in note and note["names"] == list(self.run.space.names)
        notes = {"origin": note["origin"]} if same else {}
        reason = "start" if "fixed_params" in trial.system_attrs else note.get("reason", "optuna")
        return self.run.adopt(x, reason, **notes)

    def _outcome(self, trial: FrozenTrial) -> Outcome:
        began, ended = trial.datetime_start, trial.datetime_complete
        seconds = (ended - began).total_seconds() if began and ended else math.nan
        if trial.state != TrialState.COMPLETE:
            return failed(f"the trial's state is {trial.state.name}", seconds)
        outputs: dict[str, Any] = {}
        for name, value in trial.user_attrs.items():
            with suppress(TypeError, ValueError):
                if name not in trial.params and not isinstance(value, str):
                    outputs[name] = np.array(value, float)
        outputs |= {"number": trial.number, **_constraints(trial)}
        outputs |= dict(zip(self.problem.objectives, trial.values, strict=True))
        outputs = dict.fromkeys(self.problem.constraints, math.nan) | outputs
        outcome = read_return(outputs, self.run.goal, seconds)
        if misfit := self.run.misfit(outcome):
            raise ValueError(f"Trial {trial.number}: {misfit}")
        return outcome


def _constraints(trial: FrozenTrial) -> dict[str, Any]:
    return {
        key.replace("`", "'"): value
        for key, value in trial.system_attrs.items()
        if key.partition(":")[0] == CONSTRAINTS and value is not None and np.size(value)
    }
