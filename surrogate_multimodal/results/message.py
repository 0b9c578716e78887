"""The closing message: what hindered the run, and how complete its list is."""

from collections import Counter
from itertools import takewhile

import numpy as np

from ..methods.base import Findings
from ..record.history import History
from ..record.run_record import RunRecord
from .designs import nearest_to_feasible

FEW_UNSEEN = 0.1  # below this estimate, a list may be called complete
MANY_UNSEEN = 0.5
LONG_RUN_OF_FAILURES = 5


def budget_note(calls: int, budget: int) -> str:
    if calls >= budget:
        return f"The budget of {budget} evaluations is spent."
    return f"The run is unfinished: {calls} evaluations of a budget of {budget}."


def closing_remarks(
    record: RunRecord, history: History, optima: int, candidates: int, findings: Findings
) -> list[str]:
    remarks = [*_unused(record), *_failures(history)]
    if history.feasible.any():
        remarks += _completeness(optima, candidates, findings)
    elif np.isfinite(history.fun).any():
        nearest = history.constraints[nearest_to_feasible(history)]
        remarks.append(
            f"No feasible point was found; the least violation was {nearest.max():.4g}, of "
            f"{record.goal.labels[nearest.argmax()]}. Check the constraints, or widen the bounds."
        )
    return [*remarks, *findings.remarks]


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
