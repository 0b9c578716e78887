"""Whether to spend more evaluations, and roughly how many."""

import math

import numpy as np

from ..results.limits import limits_of
from ..results.message import FEW_UNSEEN, MANY_UNSEEN, STILL_IMPROVING, first_alone, trade_off_note
from ..results.pareto import late_gain
from ..results.result import Result
from .words import counted, duration

# As shares of what an optimum has cost so far. A candidate is partly paid for, and the optima
# that a run misses are the harder ones.
CANDIDATE_COST, UNSEEN_COST = 0.5, 2.0
TRADE_OFF_COST = 0.5  # as a share of what is spent, while a trade-off still improves
LEAST_FOR_AN_INPUT = 20  # evaluations; few runs confirm anything with fewer


def more_evaluations(result: Result) -> int:
    """About how many more would confirm the candidates, find the unseen and settle a trade-off."""
    spent, candidates = len(result.history), len(result.candidates)
    each = spent / max(len(result.optima) + (1 - CANDIDATE_COST) * candidates, 1)
    unseen = result.unseen or 0.0
    wanted = each * (CANDIDATE_COST * candidates + UNSEEN_COST * unseen * (unseen >= FEW_UNSEEN))
    wanted = max(wanted, TRADE_OFF_COST * spent * _improving(result))
    # Early in a run that sum is several times too high. Doubling and asking again wastes less.
    most = max(spent, LEAST_FOR_AN_INPUT * result.space.dim - spent)
    wanted = min(wanted, most) if result.optima else most
    if not wanted:
        return 0
    step = 10 ** max(math.floor(math.log10(wanted / 2)), 1)
    return step * math.ceil(wanted / step)


def advice(result: Result, live: bool) -> tuple[str, str]:
    """A verdict of a few words, and its grounds."""
    run, history = result.circumstances, result.history
    left = run.budget - result.nfev
    if live:
        # In the past tense, as the page outlives a run that is killed.
        spent = f"It had spent {result.nfev:,} of {run.budget:,} evaluations."
        return "The run was going on when this was written.", spent
    if result.outage:
        return (
            "Mend the simulation, then resume.",
            "Evaluations stopped working, which ended the run.",
        )
    if len(history) and np.isnan(history.fun).all():
        return "Do not spend more yet.", "Every evaluation failed; the causes are listed below."
    if len(history) and not history.feasible.any():
        return "Check the limits before spending more.", _least_violation(result)
    if run.finished:
        return "A larger budget alone would change nothing.", run.stop
    grounds, extra = _grounds(result), more_evaluations(result)
    if left > 0:
        stopped = f"The run stopped with {left:,} of its {run.budget:,} evaluations unspent."
        return "Resume the run." if extra else "The run is unfinished.", f"{stopped} {grounds}"
    if not extra:
        verdict = "More evaluations are unlikely to pay."
        return "Spend more only to be sure." if result.unseen is None else verdict, grounds
    if run.remarks:
        grounds += " See first to the remarks below: more evaluations may not cure those."
    sure = result.candidates or not result.optima or (result.unseen or 0) >= MANY_UNSEEN
    verdict = "Spend" if sure or _improving(result) else "To be surer, spend"
    how = "resume with a budget of" if result.journal else "in all, a budget of"
    guide = f"That is a rough guide{_time_for(result, extra)}: {how} {result.nfev + extra:,}."
    return f"{verdict} about {extra:,} more evaluations.", f"{guide} {grounds}"


def _late_gain(result: Result) -> float:
    return late_gain(result.objective_values, result.history.feasible, result.goal.senses)


def _improving(result: Result) -> bool:
    return len(result.goal.objectives) > 1 and _late_gain(result) >= STILL_IMPROVING


def _grounds(result: Result) -> str:
    parts, count, unseen = [], len(result.candidates), result.unseen
    if count:
        parts.append(
            f"There {'is' if count == 1 else 'are'} {counted(count, 'candidate')} to confirm."
        )
    if unseen is None:
        parts.append(f"The method {result.method} does not estimate how many optima are unseen.")
    elif unseen >= FEW_UNSEEN:
        parts.append(f"The number of optima still unseen is estimated at {unseen:.1f}.")
    elif result.optima:
        parts.append("Few or no optima seem to be left unseen, though no search can prove that.")
    if len(result.goal.objectives) > 1 and result.history.feasible.any():
        parts = [trade_off_note(_late_gain(result)), *first_alone(result.goal.objectives, parts)]
    return " ".join(parts)


def _least_violation(result: Result) -> str:
    history = result.history
    rows = np.flatnonzero(np.isfinite(history.fun))
    limits, least = limits_of(result), history.constraints[rows].min(axis=0)
    if (never := least > 0).any():
        misses = [
            f"No evaluation met {limits[i].title}; the nearest missed it by {least[i]:.3g}."
            for i in np.flatnonzero(never)[:3]
        ]
        them = "it" if never.sum() == 1 else "them"
        return " ".join([*misses, f"Relax {them}, or widen the bounds."])
    return (
        "Each limit was met somewhere, but never all at once. They may conflict; if you know that "
        f"they do not, spend about {more_evaluations(result):,} more evaluations."
    )


def _time_for(result: Result, count: int) -> str:
    seconds = result.history.seconds[np.isfinite(result.history.seconds)]
    run = result.circumstances
    each = (seconds.mean() if len(seconds) else 0.0) + run.own_seconds
    # Workers share the evaluations, but the library chooses one point at a time.
    total = count * max(each / run.workers, run.own_seconds)
    return (
        f" ({duration(total)} at this run's pace, the library's own time included)"
        if total >= 60
        else ""
    )
