"""The closing message: what hindered the run, and how complete its list is."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from ..methods.base import Findings
from ..record.history import History
from ..record.run_record import RunRecord
from .designs import nearest_to_feasible, second_value
from .pareto import late_gain

FEW_UNSEEN = 0.1  # below this estimate, a list may be called complete
MANY_UNSEEN = 0.5
LONG_RUN_OF_FAILURES = 5
STILL_IMPROVING = 0.01  # a late gain in hypervolume from which a trade-off is worth more runs


def budget_note(calls: int, budget: int) -> str:
    if calls >= budget:
        return f"The budget of {budget} evaluations is spent."
    return f"The run is unfinished: {calls} evaluations of a budget of {budget}."


def closing_remarks(
    record: RunRecord, history: History, optima: int, candidates: int, findings: Findings
) -> list[str]:
    remarks = [*_unused(record), *_failures(history)]
    if history.feasible.any():
        listing = _completeness(optima, candidates, findings)
        if len(record.goal.objectives) > 1:
            remarks.append(trade_off_note(_late_gain(record, history)))
            listing = first_alone(record.goal.objectives, listing)
        remarks += listing
    elif np.isfinite(history.fun).any():
        nearest = history.constraints[nearest_to_feasible(history)]
        remarks.append(
            f"No feasible point was found; the least violation was {nearest.max():.4g}, of "
            f"{record.goal.labels[nearest.argmax()]}. Check the constraints, or widen the bounds."
        )
    return [*remarks, *findings.remarks]


def trade_off_note(gain: float) -> str:
    """What the `late_gain` of a run with two objectives means."""
    state = "was still improving" if gain >= STILL_IMPROVING else "has changed little of late"
    return (
        f"The trade-off {state}: the last quarter of the evaluations added {gain:.1%} of its "
        "hypervolume."
    )


def first_alone(objectives: Sequence[str], sentences: list[str]) -> list[str]:
    """Optima and candidates are those of the first objective, which a reader must be told."""
    return [f"The optima are those of {objectives[0]} alone.", *sentences] if sentences else []


def _late_gain(record: RunRecord, history: History) -> float:
    seconds = [second_value(record.goal, record.space, history, i) for i in range(len(history))]
    values = np.column_stack([history.fun, np.array(seconds, float)])
    return late_gain(values, history.feasible, record.goal.senses)


def _unused(record: RunRecord) -> list[str]:
    reasons = {
        "outside": "lie outside today's bounds or constraints on the inputs",
        "lacking": "lack an output that is needed now",
        "retracted": "were retracted",
    }
    return [
        f"{count} evaluation(s) {why}; they stay in the journal, unused."
        for key, why in reasons.items()
        if (count := record.unused[key])
    ]


def _failures(history: History) -> list[str]:
    causes = Counter(cause for cause in history.failure if cause is not None)
    if not causes:
        return []
    cause = causes.most_common(1)[0][0].rstrip(".")
    remarks = [f"{causes.total()} of {len(history)} evaluations failed (such as: {cause})."]
    last = len(list(takewhile(bool, reversed(history.failure))))
    if LONG_RUN_OF_FAILURES <= last < len(history):
        remarks.append(
            f"The last {last} all failed; if the points were not to blame, resume with "
            "retry_failed=True (--retry-failed)."
        )
    return remarks


def _completeness(optima: int, candidates: int, findings: Findings) -> list[str]:
    """A method that has remarks knows the remedy better than "a larger budget"."""
    remarks, advise, unseen = [], not findings.remarks, findings.unseen
    if candidates:
        waiting = "candidate awaits" if candidates == 1 else "candidates await"
        advice = "; a larger budget would tell" if advise else ""
        remarks.append(f"{candidates} {waiting} confirmation{advice}.")
    elif not optima:
        remarks.append(f"No optimum is confirmed yet{'; that takes a larger budget' * advise}.")
    if unseen is None:
        return remarks
    estimate = f"Estimated optima still unseen: {unseen:.1f}"
    if unseen >= MANY_UNSEEN:
        remarks.append(f"{estimate}{', so more evaluations may well find them' * advise}.")
    elif unseen >= FEW_UNSEEN:
        remarks.append(f"{estimate}.")
    elif optima and not candidates:
        remarks.append(f"{estimate}, so few or none remain.")
    return remarks
