"""Builds that were evaluated to check an estimate of robustness, and the history joined to them.

They may lie outside the search's bounds, so they have a journal of their own beside the run's.
"""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..record.history import History
from ..record.run_record import RunRecord

if TYPE_CHECKING:
    from .result import Result


def checks_journal(journal: Path) -> Path:
    """Its name bears a digest of the run's first call, so no later run can inherit it.

    A run that has made no call yet goes by its first row of earlier data.
    """
    paths: dict[str, Path] = {}
    with journal.open("rb") as lines:
        for line in lines:
            if (event := json.loads(line).get("event")) in ("tell", "data"):
                digest = hashlib.sha256(line.strip()).hexdigest()[:8]
                paths.setdefault(event, journal.with_name(f"{journal.stem}.checks-{digest}.jsonl"))
            if event == "tell":
                break
    if not paths:
        raise ValueError(f"The journal {journal} holds no evaluation.")
    return next((path for path in paths.values() if path.exists()), [*paths.values()][-1])


def checks_of(result: "Result") -> list[History]:
    """Those of a run with a journal are read from disk; the others live in the result."""
    journal = result.journal
    if journal is None or not journal.is_file():
        return result.checks
    try:
        path = checks_journal(journal)
        record = RunRecord.read(path) if path.is_file() else None
    except ValueError:  # nothing has been written to it yet
        return []
    return [record.history()] if record and record.space.names == result.names else []


def with_checks(result: "Result") -> History:
    """The history, followed by the checks as today's objective and limits judge them."""
    history, goal = result.history, result.goal
    points, outcomes = [], []
    for checks in checks_of(result):
        for x, outcome in zip(checks.x, checks.outcomes, strict=True):
            if outcome.outputs:
                outcome = goal.judge(outcome, result.space.by_name(x), None)
            points.append(x)
            outcomes.append(outcome)
    if not outcomes:
        return history
    width = history.constraints.shape[1]
    constraints = [
        o.constraints if len(o.constraints) == width else [np.nan] * width for o in outcomes
    ]
    return History(
        np.vstack([history.x, points]),
        np.append(history.fun, [np.nan if o.failure else o.value for o in outcomes]),
        np.vstack([history.constraints, np.reshape(constraints, (len(outcomes), width))]),
        [*history.reason, *["check"] * len(outcomes)],
        np.append(history.seconds, [o.seconds for o in outcomes]),
        [*history.failure, *(o.failure for o in outcomes)],
        outcomes=[*history.outcomes, *outcomes],
    )
