"""An optimum that an earlier run confirmed stays confirmed, while its evidence stands.

A resumed search fits its local models afresh, and a close verdict may then fall the other way.
But the values are the same, and a minimum stays one if only the region about it shrinks.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.types import Array
from ..record.encoding import Record
from ..record.evaluations import Evaluations
from ..record.formulation import Formulation
from ..record.run_record import EarlierList, RunRecord
from ..record.task import Task
from ..space.kinds import Variable
from .finding import Finding

# A later point within this share of the diagonal is new evidence, and the fresh verdict holds.
NEAR = 0.05
# A limit that lay this many accuracies away did not hold the optimum in its place.
CLEAR_OF_A_LIMIT = 10.0
_AIM = ("objective", "maximize", "residuals", "jac")


def upheld(
    entries: Sequence[Finding], record: RunRecord, task: Task, data: Evaluations
) -> list[Finding]:
    """The entries, with the candidates confirmed that were optima before and have lost nothing."""
    entries = list(entries)
    doubted = [(i, e.row) for i, e in enumerate(entries) if not e.confirmed and e.row is not None]
    for past in record.earlier_lists if doubted else ():
        for optimum in past.optima if _same_problem(past, record.formulation, task) else ():
            x = record.formulation.point(optimum["x"], past.formulation)
            for index, row in doubted:
                entry = entries[index]
                if (
                    np.array_equal(record.rows[row].x, x)
                    and (entry.flat is not None or not optimum["flat_directions"])
                    and _nothing_new_beside(past, row, task, data)
                    and _bounded_well_enough(optimum, task)
                    and _placed_well_enough(past, optimum, x, record, task)
                    and _rests_on_nothing_gone(past, optimum, row, record, task, data)
                ):
                    entries[index] = replace(
                        entry,
                        confirmed=True,
                        why=None,
                        edge=optimum["edge"],
                        value_error=optimum.get("fun_error"),
                    )
    return entries


def _nothing_new_beside(past: EarlierList, row: int, task: Task, data: Evaluations) -> bool:
    distances = data.cube.distances(data.x[row][None], data.x)[0]
    return bool((distances[past.rows :] > NEAR * task.diagonal).all())


def _same_problem(past: EarlierList, now: Formulation, task: Task) -> bool:
    """The same function of the same inputs, under no fewer known constraints."""
    before = past.formulation
    if task.noise or past.noise or any(before.record[key] != now.record[key] for key in _AIM):
        return False
    # A constraint that is a Python function may have changed unseen.
    known = before.record.get("known", ())
    if any(isinstance(c, dict) and c["matrix"] is None for c in known):
        return False
    if any(c not in now.record.get("known", ()) for c in known):
        return False
    if before.record["variables"] == now.record["variables"]:
        return True
    # With other bounds, a neighbouring level may have become better, and an angle's seam moves.
    plain = all(
        type(v) is Variable and not v.periodic for v in before.space.variables + now.space.variables
    )
    same_inputs = before.space.names == now.space.names
    return plain and same_inputs and np.array_equal(before.space.free, now.space.free)


def _bounded_well_enough(optimum: Record, task: Task) -> bool:
    error = optimum.get("fun_error")
    return task.value_tolerance is None or (error is not None and error <= task.value_tolerance)


def _placed_well_enough(
    past: EarlierList, optimum: Record, x: Array, record: RunRecord, task: Task
) -> bool:
    space = record.space
    stretch = space.stretch(x)
    if (past.tolerance * past.formulation.space.stretch(x) <= task.tolerance * stretch).all():
        return True
    error = optimum["x_error"]
    return error is not None and bool(
        np.linalg.norm(np.array(error)[space.free] / stretch) <= task.accuracy
    )


def _rests_on_nothing_gone(
    past: EarlierList, optimum: Record, row: int, record: RunRecord, task: Task, data: Evaluations
) -> bool:
    """Whether every bound and limit that has been moved or dropped lay well away from it."""
    before, now = past.formulation, record.formulation
    if optimum["on_boundary"] and before.record["variables"] != now.record["variables"]:
        return False
    gone = [limit for limit in before.goal.limits if limit.text not in now.record["limits"]]
    if not gone:
        return True
    if data.cube.levels:
        return False  # the limit may have ruled out a neighbouring level
    distances = data.cube.distances(data.x[row][None], data.x)[0]
    rows = [i for i in np.argsort(distances) if data.succeeded[i]][: 2 * data.dim + 3]
    goal, stored = replace(before.goal, limits=tuple(gone)), [record.rows[i] for i in rows]
    judged = [goal.judge(r.outcome, record.space.by_name(r.x), None) for r in stored]
    if any(outcome.failure for outcome in judged):
        return False
    excess = np.array([outcome.constraints[goal.n_constraints :] for outcome in judged])
    offsets = data.cube.offsets(data.x[rows], data.x[row])
    slopes = np.linalg.lstsq(offsets, excess - excess[0], rcond=None)[0]
    reach = CLEAR_OF_A_LIMIT * max(task.accuracy, past.tolerance * task.diagonal)
    return bool((excess[0] + reach * np.linalg.norm(slopes, axis=0) < 0).all())
