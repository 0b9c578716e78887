"""The sampler. It follows the study's trials, and asks the search for each new point."""

import math
import threading
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial, TrialState

from ..record.trial import Trial
from ..results.result import Result
from .mirror import CONSTRAINTS, PROPOSAL, Mirror, Problem, check_options
from .parameters import for_optuna

# A study that outlasts its budget is planned anew, for this many times the trials that it has.
EXTENSION = 1.5
# A trial is random if other processes take its point from under it so many times in a row.
MOST_CLASHES = 20


class AtlasSampler(BaseSampler):
    """Chooses trials so as to find all the good local optima. `optima(study)` then lists them.

    Args:
        budget: The number of trials to plan for, those that the study already has included.
            Optuna's `n_trials` still decides how many are run.
        seed: Fixes the trials of a serial study.
        search_space: The parameters' distributions by name. Without it they are read from the
            finished trials, so the trials that start before the first has finished are random.
        constraints_func: Gives a complete trial's constraint values, which are met if at most 0.
            From Optuna 5 on, `trial.set_constraint` does the same.
        options: Those of `find_optima`, such as `within`, `max_optima`, `noise` and `method`.
            `constraints` may name parameters and numeric user attributes.
    """

    def __init__(
        self,
        *,
        budget: int,
        seed: int | None = None,
        search_space: Mapping[str, BaseDistribution] | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        **options: Any,
    ) -> None:
        self._given = options | ({} if seed is None else {"seed": seed})
        self._options = check_options({"budget": budget, **self._given})
        self._search_space, self._constraints_func = dict(search_space or {}), constraints_func
        self._lock = threading.Lock()
        self._mirror: Mirror | None = None
        self._followed: tuple[Any, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_mirror": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _problem(self, study: Study, trials: Sequence[FrozenTrial]) -> Problem:
        problem = Problem.of(study, trials)
        return problem._replace(distributions=self._search_space or problem.distributions)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return self._problem(study, study.get_trials(deepcopy=False)).distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if all(distribution.single() for distribution in search_space.values()):
            return {}
        with self._lock:
            for _ in range(MOST_CLASHES):
                mirror = self._following(study, trial)
                if not (asked := mirror.run.ask(reissue=False)):
                    _stop_if_done(study, mirror)
                    return {}
                if _claim(study, trial, mirror, chosen := asked[0]):
                    break
                self._mirror = None  # it awaits a point that this trial will not run
            else:
                return {}
        params = for_optuna(chosen.params, mirror.problem.distributions)
        return {name: value for name, value in params.items() if name in search_space}

    def _following(self, study: Study, trial: FrozenTrial) -> Mirror:
        """A mirror of the study as it is now. It is made anew if the problem has changed."""
        trials = _others(study, trial)
        started = sum(other.state != TrialState.WAITING for other in trials)
        if started >= self._options.budget:
            budget = math.ceil(EXTENSION * (started + 1))
            warnings.warn(
                f"The study has outlasted AtlasSampler's budget of {self._options.budget} trials. "
                f"It now plans for {budget}.",
                stacklevel=2,
            )
            self._options = replace(self._options, budget=budget)
        problem = self._problem(study, trials)
        followed = (_identity(study), problem, self._options.budget)
        if self._mirror is None or followed != self._followed:
            self._mirror, self._followed = Mirror(problem, self._options), followed
        self._mirror.follow(trials)
        return self._mirror

    def _result(self, study: Study, problem: Problem) -> Result | None:
        """What the running search has found, if it is one on this study and this problem."""
        with self._lock:
            if self._mirror is None or self._followed[:2] != (_identity(study), problem):
                return None
            self._mirror.follow(study.get_trials(deepcopy=False))
            return self._mirror.run.result()

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        # Processes that share a seed must not draw the same point, so the trial's number joins it.
        key = [self._options.seed, trial.number, zlib.crc32(param_name.encode())]
        seed = None if key[0] is None else zlib.crc32(repr(key).encode())
        return RandomSampler(seed).sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func and state == TrialState.COMPLETE:
            _note(study, trial, CONSTRAINTS, [float(c) for c in self._constraints_func(trial)])


def _claim(study: Study, trial: FrozenTrial, mirror: Mirror, chosen: Trial) -> bool:
    """Note the point on the trial, unless another process has taken it meanwhile."""
    if mirror.is_taken(chosen.x, _others(study, trial)):
        return False
    _note(study, trial, PROPOSAL, mirror.note_on(chosen))
    mirror.expect(trial.number, chosen)
    # Of two processes that note the same point at once, at least one sees the other here.
    return not mirror.is_taken(chosen.x, _others(study, trial))


def _stop_if_done(study: Study, mirror: Mirror) -> None:
    if mirror.run.done:
        with suppress(RuntimeError):  # outside `optimize` there is no loop to stop
            study.stop()


def _identity(study: Study) -> tuple[Any, ...]:
    """One sampler may serve several studies in turn, and two of them may have the same name."""
    return study.study_name, study.get_trials(deepcopy=False)[0].datetime_start


def _others(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    return [other for other in study.get_trials(deepcopy=False) if other.number != trial.number]


def _note(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    # Optuna has no public way for a sampler to do this; its own samplers do the same.
    study._storage.set_trial_system_attr(trial._trial_id, key, value)
