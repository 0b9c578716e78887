"""All the sites of a run: one for each basin, and one point in flight for each."""

from copy import copy
from dataclasses import replace

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations
from ..record.task import Task
from .evidence import LOOSEST_TOLERANCE, Verdict
from .flats import may_be_bend
from .levels import LevelSite, level_apart
from .neighbourhood import Readings
from .probes import Move
from .site import LONGEST_REACH, Site

# Two sites this many accuracies apart stand for one minimum.
TOUCHING = 3.0
# What a site knows still serves this far away.
HANDED_ON = 0.03


class Sites(dict[int, Site]):
    """Keyed by a number that stays theirs. visited: when a site last stood on each row."""

    def __init__(self, task: Task, data: Evaluations) -> None:
        super().__init__()
        self.task, self.data = task, data
        self.accuracy = min(task.tolerance, LOOSEST_TOLERANCE) * task.diagonal
        self.busy: set[int] = set()
        self.visited: dict[int, int] = {}
        self.suspects: Array | None = None
        self._founded = 0
        self._readings: Readings | None = None

    def copy(self) -> "Sites":
        twin = copy(self)
        twin.visited = dict(self.visited)
        return twin

    @property
    def readings(self) -> Readings:
        if self._readings is None or len(self._readings.barred) != len(self.data):
            self._readings = Readings.of(self.data)
        if self._readings.suspects is not self.suspects:
            self._readings = replace(self._readings, suspects=self.suspects)
        return self._readings

    def found(self, row: int, reach: float | None = None) -> int:
        """A new site. By default its trust region reaches most of the way to the neighbours."""
        if reach is None:
            distances = self.data.cube.distances(self.data.x[row][None], self.data.x)[0]
            reach = 0.6 * np.sort(distances)[:3][-1]
        self._founded += 1
        self.visited[row] = len(self.data)
        kind = LevelSite if self.data.cube.levels else Site
        self[self._founded] = kind(row, float(np.clip(reach, self.accuracy, LONGEST_REACH)))
        return self._founded

    def move_to(self, key: int, row: int) -> bool:
        """False if another site stands there, and this one is no more."""
        self.visited[row] = len(self.data)
        if row != self[key].row:
            self[key] = replace(self[key], row=row, examined=-1)
        other = next((other for other, site in self.items() if other != key and site.row == row), 0)
        if other:
            self.merge(key, other)
        return key in self

    def merge(self, key: int, into: int) -> None:
        """What a site has learned of the ground outlives it, if the other knows less."""
        gone, kept = self.pop(key), self[into]
        gap = self.data.cube.distances(self.data.x[[gone.row]], self.data.x[[kept.row]]).item()
        knows_more = gone.verdict is not None and gone.spent > kept.spent and not kept.confirmed
        if knows_more and gap < HANDED_ON and into not in self.busy:
            self[into] = replace(gone, row=kept.row, examined=-1)

    def look_at(self, key: int) -> bool:
        """Examine a site on the data as they are now. False if it is part of another."""
        self[key] = site = self[key].looked_at(self.readings, self.accuracy)
        if not self.move_to(key, site.row):
            return False
        if site.verdict and any(
            _covers(self.data, other.verdict, site.verdict, self.accuracy)
            for other_key, other in self.items()
            if other_key != key and other.confirmed and other.verdict
        ):
            del self[key]
        return key in self

    def outdated(self, key: int) -> bool:
        """Whether a point has come in near enough to change the site's verdict."""
        site, x = self[key], self.data.x
        if site.verdict is None or site.examined < 0:
            return True
        if site.examined == len(x):
            return False
        nearest = self.data.cube.distances(x[site.row][None], x[site.examined :]).min()
        return bool(nearest < site.verdict.support)

    def next_move(self, key: int) -> Move | None:
        """The point that a site needs, which is then in flight. None if it needs none."""
        if self[key].examined < len(self.data) and not self.look_at(key):
            return None
        site = self[key]
        if site.verdict is None or site.settled(self.data.dim):
            return None
        self.busy.add(key)
        return site.verdict.move

    def observe(self, key: int, row: int, reason: str, fall: float | None = None) -> None:
        """Take the result of a site's point. `fall` is what was expected, if not the verdict's."""
        self.busy.discard(key)
        site = self[key]
        if fall is None:
            fall = site.verdict.fall if site.verdict else 0.0
        self[key] = site.after(self.readings, row, reason, self.accuracy, fall)
        self.visited[self[key].row] = len(self.data)

    def verdicts(self) -> list[Verdict]:
        """Of every site, brought up to date."""
        for key in sorted(self, key=lambda key: self.data.standing(self[key].row)):
            if self.outdated(key):
                self.look_at(key)
        return [site.verdict for site in self.values() if site.verdict]

    def gaps(self, key: int, points: Array) -> Array:
        """(m,): how far the points are from a site, not counting directions that are level."""
        site, cube = self[key], self.data.cube
        offsets = cube.offsets(points, self.data.x[site.row])
        if site.verdict and site.verdict.alone and (flat := site.verdict.finding.flat) is not None:
            offsets = offsets - offsets @ flat.T @ flat
        return np.where(
            cube.alike(points, self.data.x[site.row]), np.linalg.norm(offsets, axis=1), 9
        )


def _covers(data: Evaluations, listed: Verdict, other: Verdict, accuracy: float) -> bool:
    """Whether `other` adds nothing. On a level set, some point is always lower by a hair."""
    no_lower = listed.finding.value <= other.finding.value + max(other.tie, listed.tie)
    level = listed.finding.flat is not None and listed.alone
    return (no_lower or level) and same_minimum(data, listed, other, accuracy)


def same_minimum(data: Evaluations, listed: Verdict, other: Verdict, accuracy: float) -> bool:
    """Whether `other` stands for the minimum that is `listed`, or lies on its level set."""
    first, second = listed.finding, other.finding
    offset = data.cube.offsets(second.x, first.x)
    if level_apart(data.cube, first, offset):
        return False
    if first.flat is not None and listed.alone:
        offset = offset - offset @ first.flat.T @ first.flat
    elif first.flat is not None and _may_be_level(other):
        tie = listed.tie + other.tie + 3 * abs(other.fall)
        if abs(second.value - first.value) <= tie:
            return True
    radius = TOUCHING * max(accuracy, listed.accuracy)
    if second.confirmed:
        radius = max(radius, 3 * (listed.doubt + other.doubt))
    return bool(np.linalg.norm(offset) <= radius)


def _may_be_level(verdict: Verdict) -> bool:
    return verdict.kind == "level" or verdict.place is not None and may_be_bend(verdict.place)
