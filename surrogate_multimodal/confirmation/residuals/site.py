"""A site of a search for fits: the best point so far in one basin, with a trust region."""

from dataclasses import dataclass

import numpy as np

from ...common.types import Array
from ...record.task import Task
from ..evidence import LOOSEST_TOLERANCE
from .curves import Curves
from .evidence import examine
from .level_sets import ON_PATH, LevelSet, Walk
from .local_model import LocalModel
from .verdict import Demands, Stage, Verdict

LONGEST_REACH = 0.6
# Two sites this many accuracies apart stand for one minimum.
TOUCHING = 3.0
# The points this near a site were spent on it.
CROWD = 0.06
# Under noise, the accuracy gives way as far as this share of the diagonal.
COARSEST = 0.008
# Noise is looked for once the steps are this short. Longer ones dwarf it.
SHORT_STEP = 0.02
# So many of a site's points may fail before it is taken to lie against an edge.
MOST_FAILURES = 4
# Equations are weighed anew once their slopes differ by this factor, but only so many times.
UNBALANCED, MOST_WEIGHINGS = 20.0, 5
# How far a site's length scales may stray from those of the global model.
STRETCH_LIMITS = 0.02, 2.0
# A step has stalled below the first share of the fall foretold, and done well above the second.
STALLED, FORETOLD = 0.05, 0.5


def accuracy_of(task: Task) -> float:
    return min(task.tolerance, LOOSEST_TOLERANCE) * task.diagonal


@dataclass(eq=False)
class FitSite:
    """`verdict` dates from when the data had `examined` rows. stretch: of its length scales.

    curves: the residuals as it weighs them. busy: one of its points is being evaluated.
    idle: evaluations since the last real gain. stalled: whether the last step gained nothing.
    walk: what it is doing on level ground, and `waiting` the point that the walk needs.
    uneven: along how many singular directions a walk has found a rise.
    apart: no walk joins it to the set that has its residuals. shelved: nothing changes about it.
    arrived: its descent has ended here once, so no forecast may write it off.
    trusted: it was begun on the global model's word. image: it is a fit with labels swapped.
    """

    task: Task
    curves: Curves
    row: int
    reach: float
    verdict: Verdict | None = None
    examined: int = -1
    stretch: float = 1.0
    weighings: int = 0
    busy: bool = False
    idle: int = 0
    failures: float = 0.0
    stalled: bool = False
    level: LevelSet | None = None
    walk: Walk | None = None
    waiting: Array | None = None
    uneven: int = 0
    apart: bool = False
    shelved: bool = False
    arrived: bool = False
    trusted: bool = True
    image: bool = False

    @property
    def x(self) -> Array:
        return self.curves.data.x[self.row]

    @property
    def standing(self) -> tuple[float, float]:
        return self.curves.data.standing(self.row)

    @property
    def stage(self) -> Stage:
        return self.verdict.stage if self.verdict else Stage.REACHING

    @property
    def open(self) -> bool:
        return self.stage != Stage.CONFIRMED and not self.shelved

    @property
    def impatient(self) -> bool:
        return self.idle > 14 + 7 * self.task.dim or self.failures >= MOST_FAILURES

    def gaps(self, points: Array) -> Array:
        """(m,): how far the points are from it, or from its level set."""
        if self.level is not None:
            return np.maximum(self.level.gaps(points) - ON_PATH, 0.0)
        return self.curves.data.cube.distances(points, self.x[None])[:, 0]

    def lowest_beside(self) -> int:
        beside = self.gaps(self.curves.data.x) <= TOUCHING * accuracy_of(self.task)
        self.curves.catch_up()
        best = min(np.flatnonzero(beside & self.curves.usable).tolist(), key=self.curves.standing)
        return best if self._beaten_by(best) else self.row

    def _beaten_by(self, row: int) -> bool:
        """By more than jitter and rounding."""
        curves, data = self.curves, self.curves.data
        if not curves.usable[row] or curves.standing(row) >= curves.standing(self.row):
            return False
        tie = 1e-13 * curves.y[self.row]
        if self.verdict and self.stage != Stage.REACHING:
            shape = self.verdict.shape
            offset = data.cube.offsets(data.x[row], shape.model.x)
            if np.linalg.norm(offset - shape.step) > shape.away:
                tie += shape.value_noise
        return bool(data.violation[self.row] > 0 or curves.y[self.row] - curves.y[row] > tie)

    def examine(self, scales: Array) -> Verdict:
        """Renew the verdict. `scales` (d,) are the length scales of the global model."""
        last = self.verdict.shape if self.verdict else None
        wide = last is not None and bool(last.model.noise)
        noisy = last is None or wide or self.stalled or last.away < SHORT_STEP
        flat = self.level.flat if self.level and self.level.level else None
        with np.errstate(all="ignore"):
            model = LocalModel(self.curves, self.row, scales, self.stretch, noisy, wide)
            if self._balance(model):
                model = LocalModel(self.curves, self.row, scales, model.stretch, noisy, wide)
            self.verdict = examine(model, self.reach, self._demands(model), self.stalled, flat)
        self.stretch = float(np.clip((self.stretch * model.stretch) ** 0.5, *STRETCH_LIMITS))
        self.examined = len(self.curves.data)
        self.arrived |= self.stage != Stage.REACHING
        return self.verdict

    def _demands(self, model: LocalModel) -> Demands:
        """Under noise they ease, once the site has had many points."""
        task, accuracy = self.task, accuracy_of(self.task)
        precision = 0.01 * task.within if task.within else np.inf
        crowd = int((model.distances < CROWD).sum()) - (3 * task.dim + 8)
        excess = max(crowd, self.idle - task.dim - 4)
        if not model.noise or excess <= 0:
            return Demands(accuracy, precision, uneven=self.uneven)
        eased = accuracy * 2 ** min(2 * excess / (task.dim + 2), 40)
        return Demands(min(eased, COARSEST * task.diagonal), precision, True, self.uneven)

    def _balance(self, model: LocalModel) -> bool:
        """Weigh equations so that their slopes are alike. True if the weights have changed.

        Their roots stay, and the narrow curved valley that unlike units make is gone.
        """
        curves = self.curves
        if curves.count > model.dim or self.weighings >= MOST_WEIGHINGS or self.level:
            return False
        slopes = curves.expanded(model.expansion(np.zeros(model.dim))[1][:, : model.width])
        sizes = np.hypot(np.linalg.norm(slopes, axis=0), curves.expanded(model.residuals))
        if not sizes.min() > 1e-14 * sizes.max() or self.stage != Stage.REACHING:
            return False
        weights = sizes.max() / sizes
        change = weights if curves.weights is None else weights / curves.weights
        if change.max() < UNBALANCED * change.min():
            return False
        self.curves, self.verdict = Curves(curves.data, weights), None
        self.weighings += 1
        self.curves.catch_up()
        return True

    def drop_weights(self, plain: Curves) -> None:
        """Go on with the residuals as they are: a minimum that is no root depends on weights."""
        self.curves, self.weighings, self.verdict = plain, MOST_WEIGHINGS, None
        self.reach, self.idle, self.level, self.arrived = max(self.reach, 0.05), 0, None, False

    def take(self, row: int, reason: str) -> None:
        """Move to the result of its step or probe if that is better, and adapt the reach."""
        assert self.verdict is not None
        shape, data, accuracy = self.verdict.shape, self.curves.data, accuracy_of(self.task)
        step = float(np.linalg.norm(data.cube.offsets(data.x[row], self.x)))
        self.idle += 1
        if not self.curves.usable[row]:
            self.failures += 1
            self.reach, self.stalled = max(0.5 * min(self.reach, step), accuracy), False
            return
        if not self._beaten_by(row):
            if reason == "refine":
                shrunk = 0.6 * min(self.reach, max(1.5 * step, 0.3 * self.reach))
                self.reach = max(shrunk, 2 * accuracy)
            self.stalled = reason == "refine"
            return
        fallen = self.curves.y[self.row] - self.curves.y[row]
        if reason == "refine":
            self.stalled = fallen < STALLED * shape.fall and not data.violation[self.row]
            grown = step * (2.0 if fallen > FORETOLD * shape.fall else 1.0)
            self.reach = min(max(grown, 0.7 * self.reach, 2 * accuracy), LONGEST_REACH)
        if step > accuracy and abs(fallen) > 1e-6 * shape.value + shape.value_noise:
            self.idle, self.failures = 0, max(self.failures - 0.5, 0)
        if step > ON_PATH:
            self.level, self.uneven, self.arrived = None, 0, False
        self.row = row
