"""All the sites of a search for fits: one for each basin, and one point in flight for each."""

from copy import copy
from dataclasses import replace

import numpy as np

from ...common.types import Array
from ...record.task import Task
from ..sites import Sites
from .curves import Curves
from .differences import table_rows
from .level_sets import LevelSet
from .probes import Move
from .site import CROWD, LONGEST_REACH, SHORT_STEP, TOUCHING, FitSite, accuracy_of
from .verdict import Stage

FIRST_REACH = 0.1
# A point this near the end of a step, as a share of its length, tells how it would go.
AS_GOOD_AS_THERE = 0.15
# Of earlier data, at most so many basins are examined, and the descents of so many last rows.
MOST_ADOPTED, LAST_ROWS = 120, 3


class FitSites(list[FitSite]):
    """A site that no smooth model of the residuals explains moves to `awkward`, as a plain value.

    scales: (d,), the length scales for local models. visited: rows on which a site has stood.
    """

    def __init__(self, task: Task, curves: Curves) -> None:
        super().__init__()
        self.task, self.curves, self.data = task, curves, curves.data
        self.accuracy = accuracy_of(task)
        self.awkward = Sites(task, curves.data)
        self.scales = np.full(task.dim, 0.3 * task.diagonal)
        self.visited: set[int] = set()

    def copy(self) -> "FitSites":
        """For a look that changes nothing here. Its walks stand still."""
        twin = copy(self)
        twin[:] = [replace(site, walk=None) for site in self]
        twin.awkward, twin.visited = self.awkward.copy(), set(self.visited)
        return twin

    def found(self, row: int, reach: float | None = None) -> FitSite:
        """A new site. By default its trust region holds enough points for a linear model."""
        if reach is None:
            distances = self.data.cube.distances(self.data.x[row][None], self.data.x)[0]
            reach = max(np.sort(distances)[: self.task.dim + 1][-1], FIRST_REACH)
        reach = float(np.clip(reach, self.accuracy, LONGEST_REACH))
        self.append(FitSite(self.task, self.curves, row, reach))
        self.visited.add(row)
        return self[-1]

    def found_best(self) -> None:
        """The best point always has a site."""
        best = self.data.best()
        if best not in self.visited and self.curves.usable[best]:
            x = self.data.x[best][None]
            if all(site.gaps(x)[0] >= TOUCHING * self.accuracy for site in self):
                self.found(best)

    def adopt(self) -> None:
        """Find the sites of an earlier run again: the lowest point of each crowd."""
        data, usable, dim = self.data, self.curves.usable, self.task.dim
        rows = np.array(sorted(np.flatnonzero(usable).tolist(), key=data.standing), int)
        tight, crowds = TOUCHING * self.accuracy, dict[int, int]()
        for rank, row in enumerate(rows.tolist()):
            gaps = data.cube.distances(data.x[row][None], data.x[rows])[0]
            room, last = gaps[:rank].min(initial=np.inf), row >= len(data) - LAST_ROWS
            crowd = int((gaps < 1.5 * tight).sum())
            descended = room > SHORT_STEP and (last or (gaps < SHORT_STEP).sum() > 1)
            if descended or (room > tight and crowd > dim):
                crowds[row] = crowd
        # A level set is walked from where it was before, which is where its table lies.
        for row in sorted(list(crowds)[:MOST_ADOPTED], key=lambda r: -len(table_rows(data, r))):
            gaps = data.cube.distances(data.x[row][None], data.x)[0]
            site = self.found(row, 2 * np.sort(gaps)[: dim + 1][-1])
            site.stalled = crowds[row] > dim
            site.idle = int((gaps[row + 1 :] < CROWD).sum())
            site.failures = float((~usable & (gaps < CROWD)).sum())
            self.visited.update(np.flatnonzero(gaps < tight).tolist())
            # This takes it as far as the points at hand allow, and asks for nothing.
            self.next_move(site)
            site.busy = False

    def drop(self, site: FitSite) -> None:
        if site in self:
            self.remove(site)

    def look_at(self, site: FitSite) -> bool:
        """Examine a site on the data as they are now. False if it is no more."""
        site.curves.catch_up()
        usable = self.curves.usable[site.row]  # its value may since have proved to be a penalty
        if usable and site.level is None:
            site.row = site.lowest_beside()
        self.visited.add(site.row)
        if not usable or self._absorbed(site):
            self.drop(site)
            return False
        try:
            verdict = site.examine(self.scales)
        except np.linalg.LinAlgError:
            return self._hand_over(site)
        ended = verdict.stage != Stage.REACHING or site.impatient
        if site.curves.weights is not None and ended and not verdict.shape.is_root:
            site.drop_weights(self.curves)
            return self.look_at(site)
        if verdict.stage == Stage.AWKWARD or (site.impatient and verdict.move):
            return self._hand_over(site)
        return True

    def _hand_over(self, site: FitSite) -> bool:
        self.drop(site)
        self.awkward.found(site.row, max(site.reach, 5 * self.accuracy))
        return False

    def _absorbed(self, site: FitSite) -> bool:
        """Whether another site stands for the same minimum."""
        if site.level is None and any(self._covers(other, site) for other in self):
            return True
        awkward = self.data.x[[other.row for other in self.awkward.values()]]
        gaps = self.data.cube.distances(site.x[None], awkward)
        return site.open and bool(gaps.min(initial=1) < TOUCHING * self.accuracy)

    def _covers(self, other: FitSite, site: FitSite) -> bool:
        if other is site:
            return False
        gap = float(other.gaps(site.x[None])[0])
        if other.level is not None:
            return not gap and other.level.shares_curve(site.row)
        if other.open:
            return site.open and gap <= TOUCHING * self.accuracy and other.standing <= site.standing
        doubt = other.verdict.shape.doubt if other.verdict else 0.0
        return gap <= TOUCHING * max(self.accuracy, 2 * doubt)

    def next_move(self, site: FitSite) -> Move | None:
        """The point that a site needs, which is then in flight. None if it needs none now."""
        # A walk may end on the points at hand, and leave the site to be examined again.
        for _ in range(3):
            if site.walk is None:
                if site.examined < len(self.data) and not self.look_at(site):
                    return None
                if site.stage == Stage.LEVEL and site.open and not self._set_out(site):
                    return None
            if site not in self or not site.open:
                return None
            if site.verdict and site.waiting is not None:
                site.busy = True
                return Move(site.waiting, "confirm", str(site.verdict.why))
            if site.verdict and site.verdict.move and site.examined == len(self.data):
                move = site.verdict.move
                if move.reason == "refine" and (row := self._failure_at(move.x, site)) is not None:
                    self.observe(site, row, move.reason)
                    continue
                site.busy = True
                return move
        return None

    def _failure_at(self, x: Array, site: FitSite) -> int | None:
        """A failed row about where a step would go, which need not be paid for again."""
        failed = np.flatnonzero(~self.data.succeeded)
        gaps = self.data.cube.distances(x[None], self.data.x[failed])[0]
        near = gaps < AS_GOOD_AS_THERE * site.gaps(x[None])[0]
        return int(failed[gaps.argmin()]) if near.any() else None

    def observe(self, site: FitSite, row: int, reason: str) -> None:
        """Take the result of a site's point."""
        site.busy, site.examined = False, -1
        site.curves.catch_up()
        if site.walk is not None:
            self._walk_on(site, row)
        else:
            site.take(row, reason)
            self.visited.add(site.row)

    def _set_out(self, site: FitSite) -> bool:
        """Begin to walk on level ground. False while another walk may yet come this way."""
        assert site.verdict is not None
        sets = [other.level for other in self if other is not site and other.level]
        twins = [level for level in sets if level.shares_curve(site.row)]
        twin = min(twins, key=lambda level: level.gaps(site.x[None])[0], default=None)
        if twin is not None and not twin.finished:
            return False
        # A curve has been walked whole. Of a surface only a cross has, and this may be more of it.
        if twin is not None and len(twin.flat) > 1 and not site.apart:
            site.walk = twin.link(site.row)
        else:
            site.level = LevelSet(site.verdict.shape)
            site.walk = site.level.trace()
        self._walk_on(site, None)
        return True

    def _walk_on(self, site: FitSite, row: int | None) -> None:
        assert site.walk is not None
        try:
            with np.errstate(all="ignore"):
                site.waiting = next(site.walk) if row is None else site.walk.send(row)
            return
        except StopIteration as stop:
            end = stop.value
        except np.linalg.LinAlgError:
            end = "lost"
        site.walk, site.waiting, site.examined, site.idle, level = None, None, -1, 0, site.level
        if end != "traced" or level is None:
            site.apart = end == "apart"
            if not site.apart:
                self.drop(site)
        elif not level.level and level.rough:
            site.row = site.row if level.lower is None else level.lower
            self._hand_over(site)
        elif level.lower is not None:
            site.row, site.level, site.verdict, site.stalled = level.lower, None, None, False
            site.reach, site.arrived = max(site.reach, FIRST_REACH), False
        elif not level.level:
            site.level, site.uneven = None, len(level.flat)
        else:
            site.shelved = not level.rank and not level.held.any()
