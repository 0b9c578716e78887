"""How many optima a run has not seen."""

from collections.abc import Sequence

import numpy as np

from ...confirmation.finding import Finding
from ...record.evaluations import Evaluations
from ...record.task import Task


def estimate_unseen(data: Evaluations, entries: Sequence[Finding], task: Task) -> float | None:
    """Late finds suggest more to come; a long stretch without one suggests few.

    Each wanted entry counts by how late in the run a point first came near it. A term that fades
    with the points per input stands for what a short run cannot have seen at all; it is larger
    where there are several optima.
    """
    if not entries:
        return None
    ceiling = task.ceiling(data.merit.min(), [f.value for f in entries if f.confirmed])
    near = min(0.03 * task.diagonal, 0.5 * len(data) ** (-1 / task.dim))
    lateness = [
        np.append(np.linalg.norm(data.x - finding.x, axis=1) < near, True).argmax() / len(data)
        for finding in entries
        if finding.value <= ceiling
    ]
    too_short = (1 + min(len(lateness), 5)) * (8 * task.dim / len(data)) ** 1.5
    return float(0.25 * (np.array(lateness) ** 3).sum() + too_short)
