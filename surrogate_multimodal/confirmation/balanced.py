"""Two objectives as one: the larger of their rises above one design's values.

A step that lowers this maximum gains in both, and a design that minimises it lies on a trade-off
curve, be that convex or concave (Pascoletti and Serafini, 1984). So the one local model, step and
certificate serve trade-offs too. Raising one objective's pieces moves the minimum along the curve.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations
from ..record.formula import Formula, TermTable
from ..record.task import Task
from .examination import examine
from .moves import inside_limits, trust_box
from .neighbourhood import Neighbourhood
from .readings import Readings, printing_errors
from .regions import Regions
from .settings import CURVE_TOLERANCE
from .step import solve
from .verdict import Course, Verdict

# Each objective counts this much in the other, so no design ends where one could gain for free.
BLEND = 1e-3
RESCALE = 1.6


class CurveRegions(Regions):
    """Descents in both objectives at once. `scales` (2,) are the differences that count as 1."""

    on_curves = True

    def __init__(self, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        self.scales = np.ones(2)
        self.links: dict[tuple[int, int], tuple[set[Verdict], bool]] = {}

    def rescale(self, scales: Array) -> None:
        """Small changes are passed over, since each makes every verdict void."""
        if np.abs(np.log(scales / self.scales)).max() > np.log(RESCALE):
            self.scales = scales
            self._verdicts, self._shown = {}, {}

    def followers(self, row: int) -> list[int]:
        """The points that were predicted from a row."""
        return [child for child in self._children[row] if self.data.reasons[child] == "follow"]

    def _accepted(self, row: int) -> int:
        return row

    def _examined(self, row: int, count: int, course: Course) -> Verdict:
        readings = balanced(self.data, row, self.scales, self.task.noise)
        near = Neighbourhood(readings, row, count, self.accuracy, course.rows)
        given = np.array([self.task.value_tolerance, self.task.second_value_tolerance], float)
        tolerance = CURVE_TOLERANCE if np.isnan(given).all() else np.nanmin(given / self.scales)
        return examine(near, replace(self.task, within=np.inf), course, tolerance, by_value=True)


def _pieces(table: TermTable, values: Array) -> tuple[Array, Array, Array]:
    """Terms (n, k) whose largest is the objective, with their errors (n, k) and zeros (k,)."""
    formula = table.formula
    if formula.squares or len(formula.groups) != 1:
        return values[:, None], np.zeros((len(values), 1)), np.zeros(1)
    own = slice(0, formula.width)
    return table.values[:, own], table.errors[:, own], formula.zeros[own]


def balanced(data: Evaluations, row: int, scales: Array, noisy: bool) -> Readings:
    """The evaluations, with the larger of the two scaled rises above `row` as their objective."""
    first, both = data.tables[0], np.column_stack([data.y, data.second])
    rises, width, parts = (both - both[row]) / scales, first.formula.width, []
    for which, table in enumerate(data.tables):
        terms, errors, zeros = _pieces(table, both[:, which])
        centre, scale = both[row, which], scales[which]
        blend = BLEND * rises[:, 1 - which, None] * (data.tables[1 - which].formula.plain)
        printed = printing_errors(terms - zeros, row) / scale
        parts.append(
            ((terms - centre) / scale + blend, errors / scale, (zeros - centre) / scale, printed)
        )
    limits = first.values[:, width:], first.errors[:, width:], first.formula.zeros[width:]
    parts.append((*limits, printing_errors(limits[0] - limits[2], row)))
    terms, errors, zeros, printed = (
        np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)
    )
    formula = Formula(0, (len(zeros) - first.formula.limits,), zeros)
    return Readings(data.with_terms(formula, terms, errors, len(parts[0][2])), noisy, printed)


class Along(NamedTuple):
    """shift: that which is reached, and which is less at the curve's end or the trust region's.

    error: the larger standard error of the two objectives there.
    """

    x: Array
    shift: float
    error: float


def along(verdict: Verdict, shift: float, radius: float, slack: float) -> Along | None:
    """The curve's design at which the first rise exceeds the second by `shift`, on the model.

    `slack` is what may be given up for staying inside the limits.
    """
    if verdict.balance is None:
        return None
    near, model = verdict.balance.near, verdict.balance.model
    pieces = np.arange(model.size) < model.formula.width
    first = pieces & (model.columns < near.readings.data.first_pieces)
    if not first.any() or not (pieces & ~first).any():
        return None
    offsets, box = -shift * first, trust_box(near, model, radius)
    with np.errstate(all="ignore"):
        try:
            step = solve(model, *box, offsets)
            move = inside_limits(near, model, step, box, slack, offsets)
            error = float(model.each_deviation(move[None])[0, pieces].max())
        except np.linalg.LinAlgError:
            return None
    reached = step.terms[first].max() - step.terms[pieces & ~first].max()
    return Along(near.point(move), float(reached), error) if np.isfinite(move).all() else None
