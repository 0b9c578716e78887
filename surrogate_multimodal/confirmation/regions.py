"""The regions of a search, worked out from the record alone.

Every step and probe has an origin, the centre that it was proposed from. Rows that are linked so
form one descent, whose centre and trust region follow from its last points. Nothing else is
remembered, so a search that is opened anew goes on as if it had never stopped.
"""

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from ..kriging.series_algebra import ON_HOST, Algebra
from ..record.evaluations import Evaluations, Origin
from ..record.task import Task
from . import settings
from .examination import examine
from .levels import among_levels
from .neighbourhood import Neighbourhood
from .readings import Readings
from .screening import screened
from .verdict import DESCENDING, Course, Stage, Verdict

MOST_HOPS = 30
# Even a hasty look renews a verdict once the rows have grown by this factor.
STALE = 1.5
# Under noise one more point changes little, so it keeps any verdict up to this factor.
NOISY_STALE = 1.15
# Under noise a step may fail by chance, so the trust region stays at least this wide.
NOISY_RADIUS = 0.08


class Regions:
    """`first_radius` is the trust region about a row at which no descent has arrived."""

    #: Which origins count: those of descents in one objective, or in two.
    on_curves = False
    #: Where the local models are fitted.
    algebra: Algebra = ON_HOST

    def __init__(self, task: Task, data: Evaluations, first_radius: float | None = None) -> None:
        self.task, self.data, self.first_radius = task, data, first_radius
        self.accuracy = min(task.tolerance, settings.LOOSEST_TOLERANCE) * task.diagonal
        self._roots: list[int] = []
        self._descents: dict[int, list[int]] = defaultdict(list)
        self._children: dict[int, list[int]] = defaultdict(list)
        self._verdicts: dict[int, tuple[tuple[int, int], Verdict]] = {}
        self._shown = self._verdicts.copy()
        #: While set, a descent that has not moved keeps its verdict, though new points lie near.
        self.hasty = False
        #: Whether a verdict stands until all its probes are taken, as it would with many workers.
        self.batches = (task.noise or data.dim > settings.MOST_PINNED) and task.workers == 1
        self._evidence: dict[int, int] = {}
        self._readings: Readings | None = None

    @property
    def readings(self) -> Readings:
        data = self.data
        if self._readings is None or len(self._readings.value) != len(data):
            before, self._readings = self._readings, Readings(data, self.task.noise)
            if before is not None and not before.leads_to(self._readings):
                self._verdicts.clear()
                self._shown.clear()
            self._evidence.clear()
            for row in range(len(self._roots), len(data)):
                origin = self._own(data.origins[row])
                first = origin is None or data.reasons[row] == "follow"
                self._roots.append(row if first or origin is None else self._roots[origin.row])
                self._descents[self._roots[-1]].append(row)
                if origin is not None:
                    self._children[origin.row].append(row)
        return self._readings

    def copy(self) -> Self:
        """One whose verdicts are kept apart, so that looking at a result changes no later point."""
        other = copy(self)
        for row, known in self._verdicts.items():
            if row not in self._shown or self._shown[row][0] <= known[0]:
                self._shown[row] = known
        other._verdicts, other.batches = self._shown, False
        return other

    def _own(self, origin: Origin | None) -> Origin | None:
        return origin if origin and origin.on_curve == self.on_curves else None

    def descent(self, row: int) -> list[int]:
        """All the rows of the descent that this one belongs to, its start first."""
        return self._descents[self._roots[row]] if self.readings else []

    def is_independent(self, row: int) -> bool:
        """Whether its descent is to run to its end, even if it seems to head for a known one."""
        return self.data.reasons[self.descent(row)[0]] == "restart"

    def tips(self) -> list[int]:
        """For each descent that has taken a step, the centre that it last stepped from."""
        descents = self._descents.values() if self.readings else ()
        lasts = (self.data.origins[rows[-1]] for rows in descents if len(rows) > 1)
        return [origin.row for origin in lasts if origin is not None]

    def busy(self) -> list[int]:
        """For each point in flight, the row that its descent started from."""
        origins = (self._own(details.origin) for details in self.data.awaited.values())
        return [self.descent(origin.row)[0] for origin in origins if origin is not None]

    def _course(self, row: int) -> Course:
        data, readings = self.data, self.readings
        children = self._children.get(row, [])
        steps = [child for child in children if data.reasons[child] == "refine"]
        last = steps[-1] if steps else row
        if (origin := self._own(data.origins[last])) is None:
            gaps = np.sort(data.cube.distances(data.x[row][None], data.x)[0])[1:3]
            radius = self.first_radius or max(
                settings.FIRST_RADIUS * (gaps.max(initial=0.0) or settings.LONE_GAP),
                settings.LEAST_FIRST_RADIUS,
            )
            # The points that spread about a start must not narrow its own trust region.
            if children and (first := data.origins[children[0]]):
                radius = first.radius
        else:
            length = np.abs(
                data.cube.offsets(data.x[last], data.x[origin.row])[~data.cube.discrete]
            ).max(initial=0.0)
            if not steps:
                radius = (
                    settings.KEPT_RADIUS if data.reasons[row] == "refine" else 1.0
                ) * origin.radius
            elif readings.barred[last]:
                radius = settings.SHRINK[1] * origin.radius
            else:
                radius = np.clip(
                    settings.FAILED_LENGTH * length,
                    settings.SHRINK[0] * origin.radius,
                    settings.SHRINK[1] * origin.radius,
                )
            radius = origin.radius * (radius / origin.radius) ** min(
                (settings.SHRINK[2] / data.dim) ** settings.SLOWING, 1.0
            )
            radius = radius if steps else max(radius, 2 * length)
        least = NOISY_RADIUS if self.task.noise else settings.SMALLEST_RADIUS
        radius = float(np.clip(radius, least, settings.LARGEST_RADIUS))
        stumbled, independent = bool(steps) and steps[-1] == children[-1], self.is_independent(row)
        return Course(radius, self.descent(row), len(steps), stumbled, independent)

    def _evidence_for(self, row: int) -> int:
        """How many rows a verdict rests on. Later ones are far away, and must not change it."""
        if row not in self._evidence:
            data = self.data
            gaps = data.cube.distances(data.x[row][None], data.x)[0]
            count = min((2 * data.dim + 2) * (3 if self.task.noise else 1), len(gaps) - 1)
            nearest = np.argpartition(gaps, count)[: count + 1].max()
            self._evidence[row] = 1 + max(int(nearest), self.descent(row)[-1])
        return self._evidence[row]

    def alone(self, row: int) -> Verdict:
        """The verdict on a row with its discrete inputs held."""
        if row in self._verdicts and (standing := self._still_standing(row)):
            return standing
        stamp = self._evidence_for(row), len(self.descent(row))
        if row not in self._verdicts or self._verdicts[row][0] != stamp:
            self._verdicts[row] = stamp, self._examined(row, stamp[0], self._course(row))
        return self._verdicts[row][1]

    def _still_standing(self, row: int) -> Verdict | None:
        """The row's last verdict, if new points would hardly change what is done next."""
        (seen, own), verdict = self._verdicts[row]
        taken, noisy, merit = len(self.descent(row)) - own, self.task.noise, self.readings.merit
        # Only a descent's own later steps have surely left a row behind, and noisy ones have not.
        if verdict.better and not noisy:
            better = verdict.better[0]
            surely = self.hasty or merit[better] < merit[row] < np.inf
            if surely and self._roots[better] == self._roots[row]:
                return verdict
        if self.hasty and noisy and len(self.data) < NOISY_STALE * seen:
            return verdict
        unfinished = verdict.stage == Stage.DESCENDING or self.on_curves
        if self.hasty and unfinished and not taken and len(self.data) < STALE * seen:
            return verdict
        if self.batches and verdict.stage > Stage.DESCENDING and 0 < taken < len(verdict.moves):
            return replace(verdict, moves=verdict.moves[taken:])
        return None

    def _examined(self, row: int, count: int, course: Course) -> Verdict:
        near = Neighbourhood(self.readings, row, count, self.accuracy, course.rows, self.algebra)
        verdict = examine(near, self.task, course, self.task.value_tolerance)
        return screened(near, verdict, course.radius)

    def as_it_stood(self, last: int) -> Verdict:
        """The verdict on a descent's best row just after its row `last` had been evaluated."""
        rows = [row for row in self.descent(last) if row <= last]
        centre, origin = rows[self.readings.merit[rows].argmin()], self.data.origins[last]
        radius = origin.radius if origin else settings.LEAST_FIRST_RADIUS
        return self._examined(centre, last + 1, Course(radius, rows))

    def _accepted(self, row: int) -> int:
        """The row's last step, if that was a gain. This spares a model of the old centre."""
        readings, children = self.readings, self._children.get(row)
        if not children or self.task.noise or self.data.reasons[children[-1]] != "refine":
            return row
        pair = [row, children[-1]]
        merits = readings.merit[pair]
        if not readings.feasible[pair].all():
            known = self._verdicts.get(row)
            if known is None or not self.data.cube.alike(*self.data.x[pair]):
                return row
            merits = known[1].merits(readings, pair)
        return pair[1] if merits[1] < merits[0] else row

    def settled(self, row: int, levels: bool = True) -> Verdict:
        """The verdict on the best row that this one leads to."""
        visited, row = [row], self._accepted(row)
        for _ in range(MOST_HOPS):
            verdict = self.alone(row)
            if (
                levels
                and not self.on_curves
                and self.data.cube.ordered.any()
                and not verdict.better
            ):
                verdict = among_levels(self, verdict)
            if not verdict.better:
                return verdict
            if verdict.better[0] in visited and verdict.better[0] != row:
                # The merit functions disagree, so the later step counts as a failure.
                ring = map(self.alone, [*visited[visited.index(verdict.better[0]) :], row])
                going = [v for v in ring if v.moves or v.stage > Stage.DESCENDING] or [verdict]
                chosen = min(going, key=lambda v: (not self.readings.feasible[v.row], v.row))
                return replace(chosen, better=())
            visited.append(row)
            row = verdict.better[0]
        return replace(verdict, finding=replace(verdict.finding, confirmed=False, why=DESCENDING))

    def all_settled(self, rows: Iterable[int], hasty: bool = False) -> list[Verdict]:
        """One verdict for each centre that the rows lead to, best first."""
        usable = np.isfinite(self.readings.rank)
        self.hasty = hasty
        verdicts = {(v := self.settled(row)).row: v for row in rows if usable[row]}
        self.hasty = False
        return sorted(verdicts.values(), key=lambda verdict: self.readings.rank[verdict.row])
