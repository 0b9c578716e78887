"""A site: the best point so far in one basin, with a trust region about it."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations
from ..record.task import Task
from .diagnosis import Memory
from .evidence import Verdict
from .finding import Finding
from .ignored import examine_ignoring
from .neighbourhood import Readings

LONGEST_REACH, SHORTEST_REACH = 0.3, 1e-8
# Evaluations without a real gain after which a site is given up: a few, and some for each input.
PATIENCE = {"smooth": (12, 5)}
AWKWARD_PATIENCE = (20, 14)
NO_MODEL = "no local model fits the values about it"


@dataclass(frozen=True, eq=False)
class Site:
    """`verdict` dates from when the data had `examined` rows; -1 if a result has come in since.

    spent: evaluations in all. idle: those since the last real gain.
    missed: whether the last step was no gain. hint: (d, d), a frame in which another model
    sees the basin round. It serves until the site's own points know better.
    """

    row: int
    reach: float
    verdict: Verdict | None = None
    examined: int = -1
    spent: int = 0
    idle: int = 0
    missed: bool = False
    hint: Array | None = None

    @property
    def confirmed(self) -> bool:
        return self.verdict is not None and self.verdict.finding.confirmed

    def given_up(self, dim: int) -> bool:
        if self.verdict is None or self.confirmed:
            return False
        few, each = PATIENCE.get(self.verdict.kind, AWKWARD_PATIENCE)
        return self.verdict.move is None or self.idle > few + each * dim

    def settled(self, dim: int) -> bool:
        return self.confirmed or self.given_up(dim)

    def above(self, ceiling: float) -> bool:
        """Whether its minimum is known to be too high to be wanted."""
        verdict = self.verdict
        if verdict is None or self.examined < 0 or verdict.away > 2 * self.reach:
            return False
        bend = verdict.place.stiffest if verdict.place else 0.0
        unsure = 0.5 * bend * max(min(verdict.doubt, 1.0), 0.4 * verdict.support) ** 2
        return verdict.finding.value - 3 * abs(verdict.fall) - unsure > ceiling

    def cost(self, task: Task) -> float:
        """About how many more evaluations it needs."""
        verdict = self.verdict
        way = 0.01 if verdict is None else max(verdict.away, verdict.doubt) / task.diagonal
        smooth = verdict is None or verdict.kind in ("smooth", "noisy")
        return confirming_cost(task, way) * (1 if smooth else 2.5)

    def looked_at(self, readings: Readings, accuracy: float) -> "Site":
        """With a verdict on the data as they are now. It may have moved to a better point."""
        data = readings.data
        try:
            with np.errstate(all="ignore"):
                site = self._examined(readings, accuracy)
            move = site.verdict.move if site.verdict else None
            if move is None or np.isfinite(move.x).all():
                return site
        except np.linalg.LinAlgError:
            pass
        finding = Finding(data.x[self.row], float(data.y[self.row]), self.row, why=NO_MODEL)
        return replace(self, verdict=Verdict(finding, None, "rough", Memory()), examined=len(data))

    def _examined(self, readings: Readings, accuracy: float) -> "Site":
        data, verdict = readings.data, self.verdict
        memory = verdict.memory if verdict else Memory()
        if self.hint is not None and (verdict is None or verdict.support > 2 * self.reach):
            memory = replace(memory, frame=self.hint)
        row = lowest_beside(data, self.row, self._beside(accuracy), verdict.tie if verdict else 0.0)
        for _ in range(4):
            verdict = examine_ignoring(readings, row, accuracy, self.reach, memory, self.missed)
            assert verdict.finding.row is not None
            row, memory = verdict.finding.row, verdict.memory
            lower = verdict.lower
            if lower is None and verdict.finding.confirmed and verdict.place:
                lower = lowest_beside(
                    data, row, max(2 * accuracy, 2 * verdict.place.witness), verdict.tie
                )
            if lower is None and verdict.move and verdict.move.reason == "refine":
                lower = _ahead(data, row, verdict)
            if lower is None or lower == row:
                return replace(self, row=row, verdict=verdict, examined=len(data))
            row = lower
        assert verdict is not None
        finding = replace(verdict.finding, confirmed=False, why="a lower point lies beside it")
        return replace(self, row=row, verdict=replace(verdict, finding=finding), examined=-1)

    def _beside(self, accuracy: float) -> float:
        place = self.verdict.place if self.verdict else None
        return max(2 * accuracy, min(place.witness, self.reach) if place else 0.0)

    def after(
        self, readings: Readings, row: int, reason: str, accuracy: float, fall: float
    ) -> "Site":
        """The site once a point of its own has been evaluated, where it expected a `fall`."""
        data = readings.data
        site = replace(self, examined=-1, spent=self.spent + 1, idle=self.idle + 1, missed=True)
        step = float(np.abs(data.cube.offsets(data.x[row], data.x[self.row])).max())
        kind, tie = (self.verdict.kind, self.verdict.tie) if self.verdict else ("smooth", 0.0)
        place = self.verdict.place if self.verdict else None
        least = max(place.witness if place else accuracy, SHORTEST_REACH)
        if data.standing(row) >= data.standing(self.row):
            if reason != "refine":
                return replace(site, missed=kind not in ("smooth", "noisy"))
            if readings.barred[row] or data.violation[row] > 0 or kind == "edge":
                return replace(site, reach=max(0.85 * self.reach, least))
            reach = 0.75 * min(self.reach, max(2 * step, 0.4 * self.reach))
            return replace(site, reach=max(reach, least))
        fallen = data.y[self.row] - data.y[row]
        if (
            fallen < tie
            and not data.violation[self.row]
            and (reason != "refine" or kind == "level")
        ):
            return replace(site, missed=False)
        reach = max(self.reach, step)
        if reason == "refine":
            reach = max(step * (2.5 if fallen > 0.3 * fall else 1.0), 0.7 * self.reach, least)
        real = step > accuracy and abs(fallen) > tie
        idle = 0 if real else site.idle
        return replace(site, row=row, idle=idle, missed=False, reach=min(reach, LONGEST_REACH))


def confirming_cost(task: Task, way: float) -> float:
    """Evaluations to confirm a smooth minimum, from `way` off as a share of the diagonal."""
    # Each further digit of the place takes about a point for each input.
    digits = np.log10(np.clip(way, task.tolerance, max(task.tolerance, 0.1)) / task.tolerance)
    return float((1.3 + 0.8 * digits) * task.dim + 3 + 2 * max(task.dim - 4, 0))


def _ahead(data: Evaluations, row: int, verdict: Verdict) -> int | None:
    """A better point about where the next step would go, so that the step is free."""
    assert verdict.move is not None
    gaps = data.cube.distances(verdict.move.x[None], data.x)[0]
    better = (data.merit < data.merit[row] - verdict.tie) & data.cube.alike(data.x, data.x[row])
    rows = np.flatnonzero(better & (gaps < 0.7 * gaps[row]))
    return int(rows[data.y[rows].argmin()]) if len(rows) else None


def lowest_beside(data: Evaluations, row: int, radius: float, tie: float) -> int:
    """Move on while a point within `radius` is better by more than `tie`."""
    violation = data.violation
    while True:
        beside = data.cube.distances(data.x[row][None], data.x)[0] <= radius
        beside &= data.cube.alike(data.x, data.x[row])
        lower = (violation == violation[row]) & (data.y < data.y[row] - tie)
        rows = np.flatnonzero(beside & (lower | (violation < violation[row])))
        if not len(rows):
            return row
        row = min(rows.tolist(), key=data.standing)
