"""Whether to spend more evaluations, and roughly how many."""

import math

import numpy as np

from ..results.limits import limits_of
from ..results.message import FEW_UNSEEN, MANY_UNSEEN
from ..results.result import Result
from .words import counted, duration

# As shares of what an optimum has cost so far. A candidate is partly paid for, and the optima
# that a run misses are the harder ones.
CANDIDATE_COST, UNSEEN_COST = 0.5, 2.0
LEAST_FOR_AN_INPUT = 20  # evaluations; few runs confirm anything with fewer


def more_evaluations(result: Result) -> int:
    """About how many more would confirm the candidates and find the optima that are unseen."""
    spent, candidates = len(result.history), len(result.candidates)
    each = spent / max(len(result.optima) + (1 - CANDIDATE_COST) * candidates, 1)
    unseen = result.unseen or 0.0
    wanted = each * (CANDIDATE_COST * candidates + UNSEEN_COST * unseen * (unseen >= FEW_UNSEEN))
    if not result.optima:
        wanted = max(wanted, spent, LEAST_FOR_AN_INPUT * result.space.dim - spent)
    if not wanted:
        return 0
    step = 10 ** max(math.floor(math.log10(wanted / 2)), 1)
    return step * math.ceil(wanted / step)


def advice(result: Result, live: bool) -> tuple[str, str]:
    """A verdict of a few words, and its grounds."""
    run, history = result.circumstances, result.history
    left = run.budget - result.nfev
    if live:
        return (
            "The run is going on.",
            f"It has spent {result.nfev:,} of {run.budget:,} evaluations.",
        )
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
        grounds += " See first to what weakens the list, below: more evaluations may not cure it."
    sure = result.candidates or not result.optima or (result.unseen or 0) >= MANY_UNSEEN
    verdict = "Spend" if sure else "To be surer, spend"
    how = "resume with a budget of" if result.journal else "in all, a budget of"
    return (
        f"{verdict} about {extra:,} more evaluations.",
        f"{grounds} That amount is a rough guide{_time_for(result, extra)}: "
        f"{how} {result.nfev + extra:,}.",
    )


def _grounds(result: Result) -> str:
    parts, count, unseen = [], len(result.candidates), result.unseen
    if count:
        parts.append(f"{counted(count, 'candidate')} await{'s' * (count == 1)} confirmation.")
    if unseen is None:
        parts.append(f"The method {result.method} does not estimate how many optima are unseen.")
    elif unseen >= FEW_UNSEEN:
        parts.append(f"The number of optima still unseen is estimated at {unseen:.1f}.")
    elif result.optima:
        parts.append("Few or no optima seem to be left unseen, though no search can prove that.")
    return " ".join(parts)


def _least_violation(result: Result) -> str:
    history = result.history
    rows = np.flatnonzero(np.isfinite(history.fun))
    limits, excess = limits_of(result), history.constraints[rows]
    if (never := excess.min(axis=0) > 0).any():
        misses = [
            f"None met {limits[i].title}; the nearest missed it by {excess[:, i].min():.3g}."
            for i in np.flatnonzero(never)[:3]
        ]
        return (
            " ".join(misses).replace("None", "No evaluation", 1) + " Relax it, or widen the bounds."
        )
    return (
        "Each limit was met somewhere, but never all at once. They may conflict; if you know that "
        f"they do not, spend about {more_evaluations(result):,} more evaluations."
    )


def _time_for(result: Result, count: int) -> str:
    seconds = result.history.seconds[np.isfinite(result.history.seconds)]
    total = count * seconds.mean() / result.circumstances.workers if len(seconds) else 0.0
    return f" ({duration(total)} at this run's pace)" if total >= 60 else ""
