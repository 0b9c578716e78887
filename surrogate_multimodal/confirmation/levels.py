"""The rule for discrete inputs.

Each category has its own optima. Along an ordered input, a point is an optimum if neither
neighbouring level is better once the continuous inputs have been optimised again there.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations
from ..record.task import Task
from ..space.cube import Cube
from .adjacent import (
    LONGEST_STEP,
    NEAR,
    SAME_POINT,
    UNFINISHED,
    Answer,
    Question,
    Way,
    is_lower,
    neighbour,
    rows_near,
    strides,
    ways_of,
)
from .diagnosis import Memory
from .evidence import Verdict
from .finding import Finding
from .flats import SHELF
from .leaps import Leap, leap
from .neighbourhood import Readings
from .probes import Move
from .site import LONGEST_REACH, Site

# Other levels are tried once the place is known to this share of the diagonal. Sooner, their
# values would mislead; later, a place would be polished at a level that is then left.
ROUGHLY = 0.005
# Or once what is left to gain at its own level is this share of its height above the best value.
SLIGHT = 0.02
LEAPING = "the descent has not ended"


@dataclass(frozen=True, eq=False)
class LevelSite(Site):
    """A site among discrete inputs. Its verdict is that of its own level and its neighbours.

    descents: those at the neighbouring levels, begun when the site stood on the row `origin`.
    asked: the way of the neighbour that the verdict's move is for; () for a leap.
    owed: how many neighbours are still in question.
    """

    descents: Mapping[Way, Site] = field(default_factory=dict)
    origin: int = -1
    asked: Way | None = None
    owed: int = 0
    leap_reach: float = LONGEST_STEP
    leap_frame: Array | None = None

    def given_up(self, dim: int) -> bool:
        return self.asked is None and super().given_up(dim)

    def cost(self, task: Task) -> float:
        return super().cost(task) + self.owed * (task.dim + 1)

    def looked_at(self, readings: Readings, accuracy: float) -> "LevelSite":
        site = self
        while True:
            site, lower = site._at_its_level(readings, accuracy)._among_levels(readings, accuracy)
            if lower is None:
                return site
            site = site._moved(readings.data, lower)

    def _moved(self, data: Evaluations, row: int) -> "LevelSite":
        """To another level, where all is to be shown anew."""
        verdict = next((d.verdict for d in self.descents.values() if d.row == row), self.verdict)
        reach = max(self.reach, 2 * NEAR * data.cube.diagonal)
        return replace(
            self, row=row, reach=reach, verdict=verdict, descents={}, idle=0, missed=False
        )

    def _at_its_level(self, readings: Readings, accuracy: float) -> "LevelSite":
        data, row = readings.data, self.row
        if not data.cube.discrete.all():
            site = super().looked_at(readings, accuracy)
            assert isinstance(site, LevelSite)
            return replace(site, asked=None)
        why = "it breaks a constraint" if data.violation[row] else None
        error = np.zeros(data.dim)
        finding = Finding(data.x[row], float(data.y[row]), row, not why, error=error, why=why)
        verdict = Verdict(finding, None, "smooth", Memory(), support=0.0)
        return replace(self, verdict=verdict, examined=len(data), asked=None)

    def _among_levels(self, readings: Readings, accuracy: float) -> tuple["LevelSite", int | None]:
        """With the neighbours' part of the verdict; or with a lower row to move to."""
        data, cube, own, site = readings.data, readings.data.cube, self.verdict, self
        assert own is not None
        ways = ways_of(cube, accuracy)
        if not ways:
            return site, None
        off = max(own.away, 0.5 * own.doubt)
        slight = off < LONGEST_STEP and abs(own.fall) < SLIGHT * (
            own.finding.value - data.merit.min()
        )
        ready = off <= ROUGHLY * cube.diagonal or slight or site.settled(data.dim)
        if not ready and (lower := site._lower_beside(data, ways, own.tie)) is not None:
            return site, lower
        if cube.wide.any():
            site, lower = site._leaping(readings, own, accuracy)
            if lower is not None or site.asked is not None:
                return site, lower
        if not ready:
            return replace(site, owed=len(ways)), None
        if np.linalg.norm(cube.offsets(data.x[site.origin], own.finding.x)) > NEAR * cube.diagonal:
            site = replace(site, origin=site.row, descents={})
        question, answers = Question(readings, own, accuracy), {}
        for way in ways:
            answers[way] = answer = question.answer(way, site.descents.get(way))
            if answer.descent is not None:
                site = replace(site, descents={**site.descents, way: answer.descent})
            if answer.lower is not None:
                return site, answer.lower
        return site._concluded(data, own, answers, accuracy), None

    def _lower_beside(self, data: Evaluations, ways: list[Way], tie: float) -> int | None:
        """On the way down, a better point at the next level is a step that costs nothing."""
        starts = (neighbour(data.cube, data.x[self.row], way) for way in ways)
        reach = min(self.reach, LONGEST_STEP)
        rows = [int(row) for x in starts if x is not None for row in rows_near(data, x, reach)[:1]]
        rows = [row for row in rows if is_lower(data, row, self.row, tie)]
        return min(rows, key=data.standing, default=None)

    def _leaping(
        self, readings: Readings, own: Verdict, accuracy: float
    ) -> tuple["LevelSite", int | None]:
        data, found = readings.data, Leap()
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            found = leap(readings, self.row, self.leap_reach, accuracy, self.leap_frame)
        site = replace(self, leap_frame=found.frame)
        if found.x is None or not np.isfinite(found.x).all():
            return site, None
        way = data.cube.offsets(found.x, own.finding.x)
        length = float(np.linalg.norm(way))
        if not data.cube.discrete.all() and np.abs(way[data.cube.discrete]).max() < 0.5 * accuracy:
            return site, None
        if len(rows := rows_near(data, found.x, 0.2 * length)):
            return site, int(rows[0]) if is_lower(data, rows[0], self.row, own.tie) else None
        finding = replace(own.finding, confirmed=False, why=LEAPING)
        verdict = replace(
            own, finding=finding, move=Move(found.x, "refine", LEAPING), fall=found.fall,
            away=max(length, min(own.away, 1.0)),
        )  # fmt: skip
        return replace(site, verdict=verdict, asked=()), None

    def _concluded(
        self, data: Evaluations, own: Verdict, answers: dict[Way, Answer], accuracy: float
    ) -> "LevelSite":
        unsettled = [way for way, answer in answers.items() if answer.open]
        site = replace(self, owed=len(unsettled))
        moves = [way for way in unsettled if answers[way].move]
        urgent = [way for way in moves if answers[way].urgent]
        if urgent or (moves and own.finding.confirmed):
            way = (urgent or moves)[0]
            move = answers[way].move
            assert move is not None
            finding = replace(own.finding, confirmed=False, why=move.why)
            away = max(own.away, ROUGHLY * data.cube.diagonal * bool(urgent))
            verdict = replace(own, finding=finding, move=move, away=away)
            return replace(site, verdict=verdict, asked=way)
        if not own.finding.confirmed:
            return site
        if unsettled:
            finding = replace(own.finding, confirmed=False, why=UNFINISHED)
            return replace(site, verdict=replace(own, finding=finding))
        return replace(site, verdict=_confirmed(data, own, answers, accuracy))

    def after(
        self, readings: Readings, row: int, reason: str, accuracy: float, fall: float
    ) -> "Site":
        data, move = readings.data, self.verdict.move if self.verdict else None
        if self.asked is None or move is None or row not in rows_near(data, move.x, SAME_POINT):
            return replace(self, asked=None)._after_own(readings, row, reason, accuracy, fall)
        site = replace(self, examined=-1, spent=self.spent + 1, missed=False)
        if self.asked == ():
            step = float(np.abs(data.cube.offsets(data.x[row], data.x[self.row])).max())
            if not is_lower(data, row, self.row, 0.0):
                return replace(site, leap_reach=0.5 * min(step, self.leap_reach))
            reach = min(max(2.5 * step, 0.7 * self.leap_reach), LONGEST_REACH)
            return replace(site._moved(data, row), leap_reach=reach)
        descent = self.descents.get(self.asked)
        if descent is None or descent.verdict is None or move.why != UNFINISHED:
            return site
        descent = descent.after(readings, row, reason, accuracy, descent.verdict.fall)
        return replace(site, descents={**self.descents, self.asked: descent})

    _after_own = Site.after


def _confirmed(
    data: Evaluations, own: Verdict, answers: dict[Way, Answer], accuracy: float
) -> Verdict:
    """With the ordered inputs that make no difference as flat directions."""
    cube, finding = data.cube, own.finding
    level, whole = np.zeros(cube.dim, bool), own.alone
    for column in np.flatnonzero(cube.ordered):
        both = [a for way, a in answers.items() if way[column] and np.count_nonzero(way) == 1]
        # Two equal neighbours are two optima, as on each side of a parabola's bottom.
        level[column] = sum(answer.tied for answer in both) > 1
        whole &= not level[column] or all(answer.whole for answer in both)
    counts = strides(cube, accuracy)
    gaps = np.abs([cube.shifted(finding.x, sign * counts) - finding.x for sign in (1, -1)]).max(0)
    if finding.error is not None:
        finding = replace(finding, error=finding.error + gaps * (counts > 1))
    support = float(np.hypot(own.support + NEAR * cube.diagonal, gaps.max()))
    if not level.any():
        return replace(own, finding=finding, support=support)
    flat = np.vstack([np.eye(cube.dim)[level], *(() if finding.flat is None else finding.flat)])
    finding = replace(finding, flat=flat)
    if len(flat) == (~cube.category).sum() and finding.value > data.merit.min() + own.tie:
        finding = replace(finding, confirmed=False, why=SHELF)
    return replace(own, finding=finding, support=support, kind="level", alone=whole)


def level_apart(cube: Cube, finding: Finding, offset: Array) -> bool:
    """Whether a point at that offset from the finding is at other levels, and they matter."""
    if not cube.levels:
        return False
    matter = cube.discrete if finding.flat is None else cube.discrete & ~finding.flat.any(axis=0)
    error = 0.0 if finding.error is None else np.nan_to_num(finding.error)
    return bool((np.abs(offset) > 3 * error)[matter].any())


def unbeaten(data: Evaluations, untried: float = -np.inf) -> list[int]:
    """With no continuous input: the feasible rows that have no lower neighbour, best first.

    A neighbour that has not been evaluated counts with the value `untried`.
    """
    cube = data.cube
    if not cube.discrete.all() or not len(data):
        return []
    merit = data.merit
    known = {x.tobytes(): value for x, value in zip(data.x, merit, strict=True)}
    points, owners = cube.level_steps(data.x)
    values = np.array([known.get(x.tobytes(), untried) for x in points])
    beaten = owners[(values < merit[owners]) & cube.allows(points)]
    rows = np.setdiff1d(np.flatnonzero(np.isfinite(merit)), beaten)
    return rows[merit[rows].argsort(kind="stable")].tolist()
