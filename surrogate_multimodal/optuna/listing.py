"""The optima among the trials of a study."""

from typing import Any

from optuna import Study
from optuna.trial import TrialState

from ..results.result import Result
from .mirror import Mirror, Problem, check_options
from .sampler import AtlasSampler


def optima(study: Study, **options: Any) -> Result:
    """The distinct local optima among the trials of a study, whichever sampler chose them.

    Nothing is evaluated, and the study is not changed. An optimum is confirmed only where the
    trials around it are evidence enough; the others are in `candidates`. Pruned and unfinished
    trials are left out. Each entry's `outputs["number"]` is the number of its trial.

    `options` are those of `find_optima`, such as `within`, `tolerance` and `noise`. If the study's
    sampler is an `AtlasSampler`, they default to its own.
    """
    trials = study.get_trials(deepcopy=False)
    if not any(trial.state == TrialState.COMPLETE for trial in trials):
        raise ValueError("The study has no complete trial yet.")
    problem = Problem.of(study, trials, widest=True)
    judged = [trial for trial in trials if problem.judges(trial)]
    if isinstance(sampler := study.sampler, AtlasSampler):
        # The search that chose the trials knows best what they show. But it takes a pruned trial
        # for a failed one, and would list an optimum against that edge.
        whole = all(problem.judges(trial) for trial in trials if trial.state.is_finished())
        if whole and not options and (result := sampler._result(study, problem)) is not None:
            return result
        options = sampler._given | options
    mirror = Mirror(problem, check_options({"seed": 0, **options, "budget": len(judged)}))
    mirror.follow(judged)
    mirror.run.stopped = f"The study has {len(trials)} trials."
    if left_out := len(trials) - len(judged) + mirror.outside:
        mirror.run.stopped += (
            f" {left_out} are left out, since they are pruned or unfinished, lack a constraint's "
            "value or lie outside the search space."
        )
    return mirror.run.result()
