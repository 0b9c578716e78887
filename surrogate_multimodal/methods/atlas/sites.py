"""A site: the best point so far in one basin, with a trust region about it."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ...common.types import Array
from ...confirmation.evidence import MARGIN, Verdict
from ...record.evaluations import Evaluations
from ...space.neighbours import distance_to

LONGEST_REACH = 0.3
# A site this near its optimum, as a share of the diagonal, is of use even if the run ends now.
ROUGH = 0.007
SOUNDING_STEP = 0.05


class Stage(IntEnum):
    REACHING = 0
    POLISHING = 1
    CONFIRMING = 2
    DONE = 3


@dataclass(frozen=True, eq=False)
class Site:
    """`verdict` dates from when the data had `examined` rows; -1 if the site has moved on since.

    scout: begun without the global model's word. spent: evaluations in all.
    soundings: so many of the first are short steps, each in one input, that measure the slope.
    idle: evaluations since the last real gain. missed: whether the last step was no gain.
    failures: rises by one with a failed evaluation, and falls by a half with a good one.
    """

    row: int
    reach: float
    scout: bool = False
    soundings: int = 0
    verdict: Verdict | None = None
    examined: int = -1
    spent: int = 0
    idle: int = 0
    missed: bool = False
    failures: float = 0.0

    @property
    def blocked(self) -> bool:
        """Whether it has run into a region where the function fails."""
        return self.failures >= 4

    def given_up(self, dim: int) -> bool:
        confirmed = self.verdict is not None and self.verdict.finding.confirmed
        return not confirmed and (self.blocked or self.idle > 12 + 5 * dim)

    def above(self, ceiling: float) -> bool:
        """Whether its optimum is known to be too high to be wanted."""
        return bool(
            self.verdict and self.examined >= 0 and self.verdict.floor(self.reach) > ceiling
        )

    def on_trial(self, dim: int, extra: int = 0) -> bool:
        """A scout gets a few evaluations before the global model may judge it."""
        return self.scout and self.spent < self.soundings + 1 + 0.15 * dim + extra

    @property
    def sounding(self) -> bool:
        return self.spent < self.soundings

    def stage(self, accuracy: float, dim: int) -> Stage:
        verdict = self.verdict
        if verdict is None or self.sounding:
            return Stage.REACHING
        if verdict.finding.confirmed or self.given_up(dim):
            return Stage.DONE
        if max(verdict.away, 0.5 * verdict.doubt) > max(ROUGH * dim**0.5, accuracy):
            return Stage.REACHING
        return Stage.POLISHING if verdict.away > MARGIN * accuracy else Stage.CONFIRMING

    def next_point(self, data: Evaluations, accuracy: float) -> tuple[Array, str]:
        """The model's minimum, unless the doubt about its place is larger than the way there."""
        verdict = self.verdict
        assert verdict is not None
        if self.sounding:
            x = data.x[self.row].copy()
            x[self.spent] += np.copysign(SOUNDING_STEP, 0.5 - x[self.spent])
            return x, "explore"
        target, here = verdict.target, data.x[self.row]
        step = np.linalg.norm(target - here)
        if distance_to(target, data.x[~data.succeeded]) <= 0.2 * step:
            target = here + 0.7 * (target - here)  # a chance failure must not bar the way for good
        clear = verdict.away > (1.0 if self.missed else 0.4) * verdict.doubt
        worthwhile = clear and step > MARGIN * min(accuracy, self.reach)
        pinned = verdict.doubt <= MARGIN * accuracy < verdict.away
        if pinned and distance_to(target, data.x[data.violation == 0]) <= 0.2 * step:
            target = 0.5 * (here + target)  # a worse point is there, so the minimum lies between
        needed = pinned or data.violation[self.row] > 0
        # A point just outside a constraint must not keep out one that is just inside.
        outside = data.succeeded & (data.violation > 0)
        new = distance_to(target, np.vstack([data.x[~outside], data.pending])) > 0.2 * step
        if (worthwhile or needed) and new and distance_to(target, data.x) > 1e-3 * accuracy:
            return target, "refine"
        return verdict.probe, "confirm"

    def after(self, data: Evaluations, row: int, reason: str, accuracy: float) -> "Site":
        """The site once its point has been evaluated."""
        assert self.verdict is not None
        site = replace(self, examined=-1, spent=self.spent + 1, idle=self.idle + 1, missed=True)
        step = float(np.abs(data.x[row] - data.x[self.row]).max())
        if not data.succeeded[row]:
            return replace(site, failures=self.failures + 1, reach=max(0.7 * step, accuracy))
        site, fall = (
            replace(site, failures=max(self.failures - 0.5, 0.0)),
            data.y[self.row] - data.y[row],
        )
        if data.standing(row) >= data.standing(self.row):
            if reason != "refine":
                return replace(site, missed=False)
            reach = 0.75 * min(self.reach, max(2 * step, 0.4 * self.reach))
            return replace(site, reach=max(reach, accuracy))
        real = step > accuracy and abs(fall) > 100 * accuracy**2 * self.verdict.tie
        reach = max(self.reach, step)
        if reason == "refine":
            reach = max(step * (2.5 if fall > 0.3 * self.verdict.gain else 1.0), 0.7 * self.reach)
        idle = 0 if real else site.idle
        return replace(site, row=row, idle=idle, missed=False, reach=min(reach, LONGEST_REACH))
