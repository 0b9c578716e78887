"""How many optima a run has not seen."""

from collections.abc import Sequence

import numpy as np

from ...confirmation.finding import Finding
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations
from ...record.task import Task

# The misfit is that of so many of the loneliest points, and this much of it is as bad as any.
LONELIEST, WORST_MISFIT = 20, 0.3
# For each optimum: what a short run cannot have seen at all, and what more with the worst misfit.
BLIND, UNEXPLAINED = 0.5, 3.0
# A find at the very end stands for this many more.
LATE = 0.4


def misfit_of(surrogate: Surrogate, data: Evaluations) -> float:
    """How far the model misses a lonely point that is left out, in deviations of the values."""
    rows = surrogate.rows
    if len(rows) < 3:
        return WORST_MISFIT
    room = np.partition(data.cube.distances(data.x[rows], data.x[rows]), 1, axis=1)[:, 1]
    errors = surrogate.errors(data, rows[np.argsort(-room)[:LONELIEST]])[0]
    return float(np.abs(errors).mean())


def estimate_unseen(
    data: Evaluations, entries: Sequence[Finding], task: Task, misfit: float = 0.1
) -> float | None:
    """Late finds suggest more to come; a long stretch without one suggests few.

    Each wanted entry counts by how late in the run a point first came near it. A term that fades
    with the points per input stands for what a short run cannot have seen at all. It is larger
    where there are several optima, and where the model leaves much unexplained.
    """
    if not entries:
        return None
    ceiling = task.ceiling(data.merit.min(), [f.value for f in entries if f.confirmed])
    near = min(0.03 * task.diagonal, 0.5 * len(data) ** (-1 / task.dim))
    places = np.reshape([f.x for f in entries if f.value <= ceiling], (-1, data.dim))
    reached = np.column_stack([data.cube.distances(places, data.x) < near, np.ones(len(places))])
    lateness = reached.argmax(axis=1) / len(data)
    blind = BLIND * (1 + min(len(places), 5))
    blind += UNEXPLAINED * (1 + len(places)) * min(misfit / WORST_MISFIT, 1.0)
    return float(LATE * (lateness**3).sum() + blind * (8 * task.dim / len(data)) ** 1.5)
