"""Is a neighbouring level of an ordered input better, once the continuous inputs have descended?"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations
from ..space.cube import Cube
from .evidence import Verdict
from .neighbourhood import Readings
from .probes import Move
from .site import Site

#: How many levels to move each input by.
Way = tuple[int, ...]

# A descent at another level may begin at any evaluated point within this share of the diagonal.
NEAR = 0.01
# Its steps are no longer than this, so that it keeps to its basin.
LONGEST_STEP = 0.1
# It is given up once it could fall this many times as far as its model says, and still be higher.
SAFETY = 3.0
SAME_POINT = 1e-8
# The share by which the last fall to a minimum may be off.
FALL_ERROR = 0.05
# Two levels are equally good once their falls are down to this share of what counts as a tie.
LEAST_FALL = 0.02
# Evaluations without a gain, for each input, that a level gets to show that it is a hair lower.
MOST_CLOSER = 8

UNTRIED = "a neighbouring value of a discrete input has not been tried"
UNFINISHED = "a neighbouring value of a discrete input may be better"
CLOSE = "a neighbouring value of a discrete input is about as good"
LEVEL = "a discrete input makes no difference here, and may do so farther on"


@dataclass(frozen=True, eq=False)
class Answer:
    """A `lower` row; or, while it is `open`, the `move` that would tell, if any; or no better.

    urgent: that move may well lead lower. descent: the search at that level.
    tied: over how many levels the value stays the same. whole: up to the last that there is.
    """

    lower: int | None = None
    open: bool = False
    move: Move | None = None
    urgent: bool = False
    descent: Site | None = None
    tied: int = 0
    whole: bool = False


def strides(cube: Cube, accuracy: float) -> Array:
    """(dim,): levels to the neighbour. Beside continuous inputs, it is at least `accuracy` away.

    Nearer levels differ by less than the continuous inputs' own error makes the value differ.
    """
    counts = np.array([cube.levels[i].count if cube.ordered[i] else 1 for i in range(cube.dim)])
    if cube.discrete.all():
        return cube.ordered.astype(int)
    return np.maximum(np.rint(accuracy * counts), cube.ordered).astype(int)


def ways_of(cube: Cube, accuracy: float) -> list[Way]:
    """Up and down each ordered input. Where an equality bars that, two inputs move at once."""
    steps = np.diag(strides(cube, accuracy))[cube.ordered]
    ways = [*steps, *-steps]
    if cube.region is not None and (cube.region.equal & ~cube.region.smooth).any():
        ways += [a + b for a, b in itertools.combinations(ways, 2) if not (a * b).any()]
    return [tuple(way.tolist()) for way in ways]


def neighbour(cube: Cube, x: Array, way: Way | Array) -> Array | None:
    """None if there is no such level, or if known constraints rule it out."""
    moved = cube.shifted(x, np.array(way))
    if cube.alike(moved, x):
        return None
    points, possible = cube.project(moved[None])
    return points[0] if possible[0] else None


def rows_near(data: Evaluations, x: Array, radius: float) -> Array:
    """Those at the same levels as `x`, best first."""
    rows = np.flatnonzero(data.cube.alike(data.x, x))
    rows = rows[np.linalg.norm(data.cube.offsets(data.x[rows], x), axis=1) <= radius]
    return rows[np.lexsort((data.y[rows], data.violation[rows]))]


def is_lower(data: Evaluations, row: int, than: int, margin: float) -> bool:
    violation, value = data.standing(than)
    return data.standing(row) < (violation, value - margin)


def _bottom(verdict: Verdict) -> tuple[float, float]:
    """The value at the minimum itself, right on the limits that hold it, and its error."""
    place = verdict.place
    assert place is not None
    slack = [value for wall in place.walls for value in wall(place.step)[0]]
    fall = verdict.fall - float(place.solution.forces @ slack)
    error = 2 * place.gain_error + 4 * place.noise + FALL_ERROR * abs(fall)
    return verdict.finding.value - fall, error


class Question:
    """Asked of the point of a verdict, which holds for that point's own level."""

    def __init__(self, readings: Readings, own: Verdict, accuracy: float) -> None:
        assert own.finding.row is not None
        self.readings, self.data, self.own, self.accuracy = readings, readings.data, own, accuracy
        self.row, self.x, self.value = own.finding.row, own.finding.x, own.finding.value
        self.rounding = float(readings.roundings[0].error(np.array(self.value)))
        # Until it is confirmed, the point's own level has some way left to fall.
        self.margin = max(own.tie, self.rounding) + 2 * abs(own.fall) * (not own.finding.confirmed)

    def answer(self, way: Way, descent: Site | None) -> Answer:
        data, cube = self.data, self.data.cube
        start = neighbour(cube, self.x, way)
        if start is None:
            return Answer(whole=True)
        rows = rows_near(data, start, NEAR * cube.diagonal)
        if not len(rows):
            return Answer(open=True, move=Move(start, "refine", UNTRIED), urgent=True)
        row = int(rows[0])
        if is_lower(data, row, self.row, self.margin):
            return Answer(lower=row)
        if self.readings.barred[row]:
            return Answer()
        twins = np.isin(data.y[rows], data.y[rows_near(data, self.x, NEAR * cube.diagonal)])
        if twins.any() and (along := self._along_ties(way)):
            return along
        if cube.discrete.all():
            return Answer()
        if descent is None or is_lower(data, row, descent.row, 0.0):
            reach = float(np.linalg.norm(cube.offsets(start, self.x)))
            descent = Site(row, max(reach, 5 * self.accuracy))
        return self._descended(descent, start)

    def _descended(self, descent: Site, start: Array) -> Answer:
        data = self.data
        descent = replace(descent, reach=min(descent.reach, LONGEST_STEP))
        if descent.examined < 0 or data.cube.alike(data.x[descent.examined :], start).any():
            descent = descent.looked_at(self.readings, self.accuracy)
        verdict = descent.verdict
        assert verdict is not None
        if is_lower(data, descent.row, self.row, self.margin):
            return Answer(lower=descent.row, descent=descent)
        if self._stays_above(descent, verdict):
            return Answer(descent=descent)
        if descent.confirmed and (closer := self._too_close_to_call(descent, verdict)):
            return closer
        if descent.confirmed or verdict.kind == "level" and verdict.move is None:
            # It ends at about the same value, so the input may make no difference at all.
            alike = verdict.finding.value - 3 * abs(verdict.fall) <= self.value + self.margin
            if alike and not len(rows_near(data, start, SAME_POINT)):
                return Answer(open=True, move=Move(start, "confirm", LEVEL), descent=descent)
            return Answer(descent=descent)
        if descent.given_up(int((~data.cube.discrete).sum())):
            return Answer(open=not data.violation[descent.row], descent=descent)
        assert verdict.move is not None
        urgent = verdict.finding.value - verdict.fall < self.value - self.margin
        move = verdict.move._replace(why=UNFINISHED)
        return Answer(open=True, move=move, urgent=urgent, descent=descent)

    def _too_close_to_call(self, descent: Site, verdict: Verdict) -> Answer | None:
        """Both are placed, but their values may be in the wrong order: against a limit, a point
        within the tolerance is well above its minimum. None if the other's minimum is no lower.
        """
        data, place = self.data, verdict.place
        if place is None or self.own.place is None or verdict.kind != "smooth":
            return None
        (own, own_error), (other, error) = _bottom(self.own), _bottom(verdict)
        if other - error - own_error >= own - self.rounding:
            return None
        better = other + error + own_error < own - self.rounding
        if better and is_lower(data, descent.row, self.row, self.rounding):
            return Answer(lower=descent.row, descent=descent)
        # Otherwise get nearer to the minimum that is in doubt, or that has to show its value.
        looser = verdict if better or error > own_error else self.own
        assert looser.place is not None
        if not better and not (looser.place.push and abs(looser.fall) > LEAST_FALL * looser.tie):
            return None
        x = looser.place.near.point(looser.place.step)
        tried = rows_near(data, x, 0.1 * float(np.linalg.norm(looser.place.step)) + SAME_POINT)
        if not self.own.finding.confirmed or descent.idle > MOST_CLOSER * data.dim or len(tried):
            return Answer(open=True, descent=descent) if better else None
        move = Move(x, "refine", UNFINISHED if looser is verdict else CLOSE)
        return Answer(open=True, move=move, descent=descent)

    def _stays_above(self, descent: Site, verdict: Verdict) -> bool:
        """Whether it is near enough to its end to show that the end is higher, or infeasible."""
        place = verdict.place
        if place is None or verdict.kind not in ("smooth", "noisy"):
            return False
        if self.data.violation[descent.row] and (place.solution.walls[0] > 0).any():
            stuck = np.linalg.norm(place.step) < place.limit
            if stuck and place.fitted.holds > 1 and verdict.support < LONGEST_STEP:
                return True
        unsure = max(verdict.doubt, 0.4 * min(verdict.support, 1.0))
        if max(verdict.away, unsure) > LONGEST_STEP or place.curvatures[0] <= 0:
            return False
        stiffest = max(place.stiffest, self.own.place.stiffest if self.own.place else 0.0)
        fall = max(SAFETY * verdict.fall, verdict.fall / SAFETY)
        hidden = 0.5 * stiffest * unsure**2 + place.push * verdict.doubt + verdict.tie
        return bool(verdict.finding.value - fall - hidden > self.value)

    def _along_ties(self, way: Way) -> Answer | None:
        """Find the first level whose value differs, by doubling and then halving the count.

        None if that is the neighbour itself.
        """
        data, cube = self.data, self.data.cube
        if not self.own.finding.confirmed:
            return Answer(open=True)
        tied, differs, last = 0, 0, self.x
        while differs != tied + 1:
            count = (tied + differs) // 2 if differs else max(2 * tied, 1)
            x = neighbour(cube, self.x, count * np.array(way))
            if x is not None and not differs and cube.alike(x, last):
                return Answer(tied=tied, whole=True)
            if x is not None and not len(rows := rows_near(data, x, SAME_POINT)):
                return Answer(open=True, move=Move(x, "confirm", LEVEL))
            if x is not None and is_lower(data, rows[0], self.row, self.margin):
                return Answer(lower=int(rows[0]))
            if x is not None and data.merit[rows[0]] <= self.value + self.rounding:
                tied, last = count, x
            else:
                differs = count
        return Answer(tied=tied) if tied else None
