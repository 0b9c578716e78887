"""What Atlas knows at one moment: its regions, and what the global model makes of them."""

from functools import cached_property

import numpy as np

from ...common.types import Array
from ...confirmation.listing import distinct, joined_to
from ...confirmation.regions import Regions
from ...confirmation.verdict import Stage, Verdict
from . import settings
from .global_model import GlobalModel
from .starts import distance_ratios
from .survey import Survey

# The reasons of the points that are meant as the start of a descent.
STARTS = ("start", "candidate", "restart")


class Board:
    """verdicts: one for each region, best first. There is no `survey` without a global model."""

    def __init__(
        self,
        regions: Regions,
        verdicts: list[Verdict],
        model: GlobalModel | None,
        survey: Survey | None,
    ) -> None:
        self.regions, self.model, self.survey = regions, model, survey
        self.task, self.data, self.readings = regions.task, regions.data, regions.readings
        self.cube = self.data.cube
        self.verdicts = distinct(regions, verdicts, survey.floor if survey else None)

    def spent(self, verdict: Verdict) -> int:
        return len(self.regions.descent(verdict.row)) - 1

    def arrived(self, verdict: Verdict) -> bool:
        near = verdict.away < max(settings.ARRIVED * self.cube.diagonal, self.regions.accuracy)
        return verdict.stage > Stage.DESCENDING or near or verdict.row in self._at_minima

    @cached_property
    def _at_minima(self) -> set[int]:
        """The centres that lie at a minimum of which the global model is sure."""
        if self.survey is None or not self.verdicts:
            return set()
        rows = np.array([v.row for v in self.verdicts if self.readings.feasible[v.row]], int)
        gaps = self.cube.distances(
            self.data.x[rows], self.survey.minima[self.survey.chances > settings.SURE]
        )
        return set(
            rows[gaps.min(axis=1, initial=9) < 0.7 * settings.ARRIVED * self.cube.diagonal].tolist()
        )

    def value(self, verdict: Verdict) -> float:
        finding = verdict.finding
        return finding.value if finding.predicted is None else finding.predicted

    def cost(self, verdict: Verdict) -> float:
        """About how many more evaluations a region needs."""
        probes = sum(
            self.data.reasons[row] == "confirm" for row in self.regions.descent(verdict.row)
        )
        balance, dim = verdict.balance, self.task.dim
        usual = max(settings.PROBES * dim + 2 - probes, 2) + (verdict.stage == Stage.DESCENDING) * (
            1 + 0.5 * dim
        )
        return usual * (
            settings.HIDDEN_COST if balance and (balance.model.creased or balance.on_edge) else 1
        )

    @cached_property
    def ceiling(self) -> float:
        """The value above which no optimum is wanted, or none can be afforded."""
        found = [
            self.value(v)
            for v in self.verdicts
            if self.arrived(v) and v.stage != Stage.STUCK and self.readings.feasible[v.row]
        ]
        best = min(found, default=np.inf) if self.task.noise else self.readings.merit.min()
        ceiling = self.task.ceiling(best, found)
        if self.survey is None or self.model is None:
            return ceiling
        values = self.survey.values[self.survey.chances > settings.RIPPLE * (self.belief < 0.5)]
        most = (
            settings.CONFIRMING_SHARE * self.task.budget / (settings.ENTRY_COST * self.task.dim + 3)
        )
        # Only as many of the model's minima are real as its latest have been.
        count = most if len(values) <= most else max(0.5 * most, most**2 / len(values), 3)
        if self.model.misfit > 0.5:
            count = min(count, max(settings.SHORT_SHARE * most, settings.SHORT_LIST))
        count = int(count / max(self.belief, settings.LEAST_REAL))
        return min(ceiling, values[count]) if len(values) > count else ceiling

    @cached_property
    def belief(self) -> float:
        """The share of the model's latest minima that have led to a basin of their own."""
        starts = [row for row, reason in enumerate(self.data.reasons) if reason == "candidate"]
        standing = {self.regions.descent(v.row)[0]: v for v in self.verdicts if not self.drains(v)}
        judged = [
            row in standing
            for row in starts[-settings.MEMORY :]
            if row not in standing or self.spent(standing[row]) > 1 or self.arrived(standing[row])
        ]
        return (sum(judged) + 1) / (len(judged) + 1.5)

    def end(self, verdict: Verdict) -> Array:
        """Where a region's descent is expected to end."""
        x, survey = verdict.finding.x, self.survey
        if survey is None or self.arrived(verdict):
            return x
        rows = self.regions.descent(verdict.row)
        return next(
            (survey.ends[row] for row in [verdict.row, *rows[::-1]] if row in survey.ends), x
        )

    @cached_property
    def _drained(self) -> set[int]:
        if self.survey is None or len(self.verdicts) < 2:
            return set()
        ends = np.array([self.end(verdict) for verdict in self.verdicts])
        own = np.array(
            [self.survey.ends.get(v.row, end) for v, end in zip(self.verdicts, ends, strict=True)]
        )
        together = (
            np.minimum(self.cube.distances(ends, ends), self.cube.distances(ends, own))
            < settings.DRAINED * self.survey.spacing
        )
        behind = np.tril(together, -1).sum(axis=1) > 0
        return {
            v.row
            for v, late in zip(self.verdicts, behind, strict=True)
            if late and not self.arrived(v)
        }

    def drains(self, verdict: Verdict) -> bool:
        """Whether either model leads a region down to a better one."""
        return verdict.row in self._drained or self.heads_for_another(verdict)

    def heads_for_another(self, verdict: Verdict) -> bool:
        """Whether its own next step lands beside a better region, or on that one's way down."""
        if self.arrived(verdict) or not verdict.moves or verdict.moves[0].reason != "refine":
            return False
        rank, own = self.readings.rank, self.regions.descent(verdict.row)[0]
        gaps = self.cube.distances(
            np.array([verdict.finding.x, verdict.moves[0].x]), self._trodden[0]
        )
        others = (rank[self._trodden[1]] < rank[verdict.row]) & (self._trodden[2] != own)
        beside = settings.SAME * self.cube.diagonal * (gaps[1] < gaps[0])
        return bool((others & (gaps[1] < np.maximum(settings.HEADING * gaps[0], beside))).any())

    @cached_property
    def _trodden(self) -> tuple[Array, Array, Array]:
        """The centres that descents have stepped from: their points, rows and descents' starts."""
        rows = np.unique(
            [origin.row for origin in self.data.origins if origin and not origin.on_curve]
        ).astype(int)
        return self.data.x[rows], rows, np.array([self.regions.descent(row)[0] for row in rows])

    @cached_property
    def ratios(self) -> Array:
        """(n,): each point's least distance ratio over the regions that have arrived."""
        known = [distance_ratios(self.regions, v) for v in self.verdicts if self.arrived(v)]
        return np.min(known, axis=0) if known else np.ones(len(self.data))

    def wanted(self, verdict: Verdict, patience: float = 1.0) -> bool:
        """Whether it needs a point, may get below the ceiling, and has not stopped gaining."""
        hopeful = verdict.lowest <= self.ceiling or verdict.row == self.verdicts[0].row
        return bool(verdict.moves) and hopeful and verdict.idle <= patience

    def promising(self, verdict: Verdict) -> bool:
        """Whether the global model sees a wanted minimum of its own below a region."""
        if self.regions.is_independent(verdict.row):
            return True
        if self.arrived(verdict) or verdict is self.verdicts[0]:
            return True
        start = self.regions.descent(verdict.row)[0]
        if self.data.reasons[start] == "start" or self.survey is None:
            return not self.heads_for_another(verdict)
        floor, value = self.survey.floors.get(verdict.row), self.value(verdict)
        if floor is None or not np.isfinite(value + self.ceiling):
            return not self.drains(verdict)
        # A descent may well get farther than the model foresees.
        fall, height = max(value - floor, 0.0), floor - self.readings.merit.min()
        lowest = floor - settings.FARTHER[0] * fall - settings.FARTHER[1] * height
        return not self.drains(verdict) and not min(lowest, value) > self.ceiling

    @cached_property
    def best(self) -> list[Verdict]:
        """The best region, if it still needs points. It is given more patience than the others."""
        return [
            verdict for verdict in self.verdicts[:1] if self.wanted(verdict, settings.BEST_PATIENCE)
        ]

    @cached_property
    def _going(self) -> list[Verdict]:
        return [v for v in self.verdicts if self.wanted(v) and self.promising(v)]

    @cached_property
    def descending(self) -> list[Verdict]:
        """The promising regions that are still far from their minima, best first."""
        return [verdict for verdict in self._going if not self.arrived(verdict)]

    @cached_property
    def finishing(self) -> list[Verdict]:
        """Those that have arrived, and lack their last steps or their evidence."""
        return [verdict for verdict in self._going if self.arrived(verdict)]

    @cached_property
    def restarted(self) -> list[Verdict]:
        """The unfinished descents that the global model neither began nor believes in."""
        doubted = (v for v in self.verdicts if self.wanted(v) and v not in self._going)
        reasons, descent = self.data.reasons, self.regions.descent
        return [v for v in doubted if reasons[descent(v.row)[0]] != "candidate" and self.spent(v)]

    def unexplained(self, verdict: Verdict) -> bool:
        """Whether a restart still stands where no known basin explains its value."""
        start = self.regions.descent(verdict.row)[0]
        young = self.spent(verdict) < 1 + settings.YOUNG * self.task.dim
        return self.ratios[
            start if young else verdict.row
        ] > settings.FAINT and not self.heads_for_another(verdict)

    @cached_property
    def free_minima(self) -> Array:
        """Indices of the survey's likely, wanted minima that no region has or is heading for."""
        survey, data = self.survey, self.data
        if survey is None:
            return np.zeros(0, int)
        same = survey.same
        free = (survey.lowest <= self.ceiling) & (survey.chances >= settings.LIKELY)
        free &= self.cube.distances(survey.minima, data.taken).min(axis=1) > 0.5 * same
        free &= self.cube.distances(survey.minima, data.pending).min(axis=1, initial=9) > same
        for verdict in self.verdicts:
            if self.promising(verdict):
                flat, offsets = (
                    verdict.finding.flat,
                    self.cube.offsets(survey.minima, self.end(verdict)),
                )
                if flat is not None:
                    offsets = offsets - offsets @ flat.T @ flat
                free &= np.linalg.norm(offsets, axis=1) > same
                if verdict.bent and verdict.finding.level:
                    free &= (
                        self.cube.distances(survey.minima, self._level_set(verdict)).min(axis=1) > 0
                    )
        # Descents under limits may stop short, so a minimum must also have a hill about it.
        known = np.array([v.finding.x for v in self.verdicts if self.promising(v)])
        if self.model and len(known) and free.any() and not self.model.exact_curvature:
            free[free] = self.model.parted(survey.minima[free], known)
        return np.flatnonzero(free)

    def _level_set(self, verdict: Verdict) -> Array:
        assert self.survey is not None
        return joined_to(self.cube, verdict.finding.x, self.survey.floor)
