"""An input that the function ignores. A local model would do badly at seeing that.

A global model raises the suspicion, and two points that differ in that input alone bear it out by
having the very same value. The other inputs are then confirmed without it. Last, the optimum's own
value must be met at both its bounds, and between.
"""

from dataclasses import replace

import numpy as np

from ..common.types import Array
from .diagnosis import Memory
from .evidence import Verdict, examine
from .finding import Finding
from .neighbourhood import Readings
from .probes import Move

# Points this far apart in an input tell whether it matters.
APART = 0.1
WHY = "it may not depend on one of the inputs"


def examine_ignoring(
    readings: Readings, row: int, accuracy: float, reach: float, memory: Memory, missed: bool
) -> Verdict:
    """As `examine`, which it is unless an input seems to be ignored."""
    data, cube, x = readings.data, readings.data.cube, readings.data.x[row]
    free, ignored = np.flatnonzero(~cube.discrete), np.zeros(data.dim, bool)
    if readings.suspects is None or cube.region is not None or data.violation[row] > 0:
        return examine(readings, row, accuracy, reach, memory, missed)
    for index in np.flatnonzero(readings.suspects).tolist():
        ties = _pairs_tie(readings, row, index)
        if ties is None:
            far = 0.5 * (x[index] + (x[index] < 0.5))
            finding = Finding(x, float(data.y[row]), row, why=WHY)
            return Verdict(finding, _probe(x, index, far), "level", memory, np.inf, np.inf)
        ignored[index] = ties
    if not ignored.any():
        return examine(readings, row, accuracy, reach, memory, missed)

    kept, frame = ~ignored[free], np.eye(len(free)) if memory.frame is None else memory.frame
    own = np.linalg.cholesky(frame[kept] @ frame[kept].T + 1e-12 * np.eye(kept.sum()))
    verdict = examine(replace(readings, ignored=ignored), row, accuracy, reach, Memory(own), missed)
    wide = np.eye(len(free))
    wide[np.ix_(kept, kept)] = own if verdict.memory.frame is None else verdict.memory.frame
    finding, move = verdict.finding, verdict.move
    if finding.confirmed and (move := _untried_end(readings, finding.x, ignored)):
        finding = replace(finding, confirmed=False, why=WHY)
    flat = np.vstack([np.eye(data.dim)[ignored], *([] if finding.flat is None else [finding.flat])])
    return replace(verdict, finding=replace(finding, flat=flat), move=move, memory=Memory(wide))


def _pairs_tie(readings: Readings, row: int, index: int) -> bool | None:
    """Whether the nearest points that differ in one input alone agree. None if there are none."""
    data = readings.data
    others = np.delete(data.cube.offsets(data.x, data.x[row]), index, axis=1)
    gaps = np.linalg.norm(others, axis=1)
    rows = np.flatnonzero(data.cube.alike(data.x, data.x[row]))
    for one in rows[gaps[rows].argsort()]:
        line = rows[(others[rows] == others[one]).all(axis=1)]
        if np.ptp(data.x[line, index]) > APART:
            outputs = np.column_stack([data.y[line], data.g[line]])
            same = np.ptp(outputs, axis=0) <= 4e-15 * np.abs(outputs).max(axis=0)
            return bool(same.all() and not readings.barred[line].any())
    return None


def _untried_end(readings: Readings, x: Array, ignored: Array) -> Move | None:
    data = readings.data
    for index in np.flatnonzero(ignored).tolist():
        # A shelf has one value at both bounds, and may have a well between.
        ends = [0.0, 0.5 * (x[index] + (x[index] < 0.5)), 1.0][: 3 - data.cube.periodic[index]]
        for move in (_probe(x, index, end) for end in ends):
            if not (data.x == move.x).all(axis=1).any():
                return move
    return None


def _probe(x: Array, index: int, value: float) -> Move:
    return Move(np.where(np.arange(len(x)) == index, value, x), "confirm", WHY)
