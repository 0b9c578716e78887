"""What Atlas knows: the sites, and the leads, which are minima of the model that have none."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...common.types import Array
from ...confirmation.evidence import examine
from ...confirmation.listing import leads_lower, on_plateau, slide
from ...confirmation.posterior import bowl_chance
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations
from ...record.task import Task
from ...space.neighbours import distance_to, distinct, nearest_better, topographic_minima
from ..surrogates.search import LOOSEST_TOLERANCE
from .sites import LONGEST_REACH, SOUNDING_STEP, Site, Stage

MOST_LEADS, MOST_WALKERS = 60, 200
# With more inputs than this, the global model does not know the slope at a lone point, and would
# send every scout to a known basin. So a scout first measures it.
MANY_INPUTS = 6


@dataclass(frozen=True, eq=False)
class Lead:
    """`hope` is the lowest value that it may well have. `chance` that it is real is per input."""

    x: Array
    value: float
    hope: float
    chance: float


@dataclass
class Survey:
    """Sites are keyed by a number that stays theirs. `busy` ones await a result.

    visited: when a site last stood on each row. walkers: where the last descents ended. They go on
    from there, so a few steps a survey are enough. lonely: rows for scouts, ranked once a survey.
    """

    task: Task
    data: Evaluations
    sites: dict[int, Site] = field(default_factory=dict)
    leads: list[Lead] = field(default_factory=list)
    busy: set[int] = field(default_factory=set)
    visited: dict[int, int] = field(default_factory=dict)
    walkers: list[Array] = field(default_factory=list)
    lonely: list[int] | None = None
    founded: int = 0

    @property
    def accuracy(self) -> float:
        return min(self.task.tolerance, LOOSEST_TOLERANCE) * self.task.diagonal

    @property
    def _spacing(self) -> float:
        return len(self.data) ** (-1 / self.task.dim)

    def copy(self) -> "Survey":
        return replace(self, sites=dict(self.sites), visited=dict(self.visited))

    def stage(self, key: int) -> Stage:
        return self.sites[key].stage(self.accuracy, self.task.dim)

    def ceiling(self) -> float:
        found = [
            self.data.y[site.row]
            for key, site in self.sites.items()
            if self.stage(key) > Stage.REACHING and not site.given_up(self.task.dim)
        ]
        return self.task.ceiling(self.data.merit.min(), found)

    def found(self, row: int, scout: bool = False) -> None:
        distances = np.sort(np.linalg.norm(self.data.x - self.data.x[row], axis=1))
        reach = float(np.clip(0.6 * distances[:3][-1], self.accuracy, LONGEST_REACH))
        site = Site(row, reach, scout)
        if scout and self.task.dim > MANY_INPUTS:
            site = replace(site, reach=2 * SOUNDING_STEP, soundings=self.task.dim)
        self.founded += 1
        self.visited[row] = len(self.data)
        self.sites[self.founded] = site

    def adopt(self) -> None:
        """Put a site on each low point that an earlier run has crowded around."""
        data = self.data
        rows = topographic_minima(data.x, data.merit, 2 * data.dim + 1)[:MOST_WALKERS]
        crowding = KDTree(data.x).query(data.x[rows], [min(data.dim, 2) + 1])[0][:, 0]
        for row in rows[crowding < 0.2 * self._spacing]:
            self.found(int(row))

    def refresh(self, surrogate: Surrogate, key: int) -> None:
        """Examine a site on the data as it is now. It may turn out to be part of another."""
        site, data = self.sites.pop(key), self.data
        # A site that has arrived is not to be carried off by a global model that smooths it over.
        arrived = site.verdict is not None and site.verdict.away < site.reach
        reach = min(site.reach, site.verdict.support) if site.verdict and arrived else site.reach
        row = slide(surrogate, data, site.row, 2.5 * reach, 2 * self.accuracy)
        self.visited[row] = len(data)
        if any(other.row == row for other in self.sites.values()) or on_plateau(data, row):
            return
        axes = site.verdict.axes if site.verdict else None
        verdict = examine(surrogate, data, row, self.accuracy, site.reach, axes)
        if axes is None and verdict.away < 10 * self.accuracy:
            verdict = examine(surrogate, data, row, self.accuracy, site.reach, verdict.axes)
        if not leads_lower(surrogate, verdict):
            self.sites[key] = replace(site, row=row, verdict=verdict, examined=len(data))

    def outdated(self, key: int) -> bool:
        """Whether a point has come in near enough to change the site's verdict."""
        site, x = self.sites[key], self.data.x
        if site.verdict is None or site.examined < 0:
            return True
        return distance_to(x[site.row], x[site.examined :]) < site.verdict.support

    def review(self, surrogate: Surrogate) -> None:
        """Let new data move, merge or withdraw the sites that seem settled or unwanted."""
        ceiling = self.ceiling()
        for key, site in list(self.sites.items()):
            if key in self.busy or (self.stage(key) == Stage.REACHING and not site.above(ceiling)):
                continue
            if self.outdated(key):
                self.refresh(surrogate, key)
            elif site.given_up(self.task.dim) and len(self.data) > 1.5 * site.examined:
                self.sites[key] = replace(site, idle=0, failures=min(site.failures, 2.0))

    def look_around(self, surrogate: Surrogate, rng: np.random.Generator) -> None:
        """Descend on the global model from many starts, for new leads and for sites that drain."""
        data, spacing = self.data, self._spacing
        self.lonely = None
        if data.best() not in self.visited:
            self.found(data.best())
        keys = list(self.sites)
        places = data.x[[self.sites[key].row for key in keys]]
        x, merit = data.x[surrogate.rows], data.merit[surrogate.rows]
        lows = x[topographic_minima(x, merit, min(data.dim + 1, 4))[: 100 + len(keys)]]
        starts = np.vstack(
            [places, lows, rng.random((20 + 2 * len(keys), data.dim)), *self.walkers]
        )
        steps = 6 if self.walkers else 15
        ends = surrogate.descend(
            starts, 0.05 * spacing, iterations=steps, stride=min(0.1, 0.5 * spacing)
        )
        self._drop_drained(keys, ends[: len(keys)])

        same = min(0.02 * self.task.diagonal, 0.3 * spacing)
        ends = ends[surrogate.violation(ends) <= 0]
        ends = ends[surrogate.mean(ends).argsort()] if len(ends) else ends
        ends = ends[distinct(ends, same)]
        self.walkers, self.leads = list(ends[:MOST_WALKERS]), []
        ceiling = self.ceiling()
        for key, site in self.sites.items():
            moving = self.stage(key) == Stage.REACHING and not site.above(ceiling)
            claim = max(same, 1.5 * site.reach * moving)
            ends = ends[np.linalg.norm(ends - data.x[site.row], axis=1) > claim]
        if len(ends):
            self._weigh(surrogate, ends[:MOST_LEADS], same)

    def _weigh(self, surrogate: Surrogate, ends: Array, same: float) -> None:
        """Each unclaimed minimum becomes a lead, or a site if a point is there already."""
        data, ceiling = self.data, self.ceiling()
        mean, spread = surrogate.predict(ends)
        values, hopes = surrogate.warp.inverse(mean), surrogate.warp.inverse(mean - 2.5 * spread)
        distances = cdist(ends, data.x)
        radii = np.maximum(0.5 * np.sort(distances, axis=1)[:, : data.dim + 1][:, -1], same)
        chances = bowl_chance(surrogate, ends, radii)[0].prod(axis=1) ** (1 / data.dim)
        for index in np.flatnonzero((hopes <= ceiling) & (chances > 0.2)):
            near = np.flatnonzero((distances[index] < 0.5 * same) & data.succeeded)
            if not len(near):
                self.leads.append(Lead(ends[index], values[index], hopes[index], chances[index]))
                continue
            # A site that was dropped on the word of an earlier model gets another chance.
            row = min(near.tolist(), key=data.standing)
            if len(data) > 1.15 * self.visited.get(row, 0):
                self.found(row)

    def _drop_drained(self, keys: list[int], ends: Array) -> None:
        """A site that the model leads down to another would only find that one again."""
        together, standing = cdist(ends, ends) < 0.1 * self._spacing, self.data.standing
        for key, shared in zip(keys, together, strict=True):
            site = self.sites[key]
            if (
                key in self.busy
                or self.stage(key) != Stage.REACHING
                or site.on_trial(self.task.dim)
            ):
                continue
            rivals = (self.sites.get(keys[other]) for other in np.flatnonzero(shared))
            if any(rival and standing(rival.row) < standing(site.row) for rival in rivals):
                del self.sites[key]

    def loneliest(self, surrogate: Surrogate) -> int | None:
        """The untried point that the known basins explain least: low, and far from a better one."""
        if self.lonely is None:
            data = self.data
            rows = surrogate.rows[np.isfinite(data.merit[surrogate.rows])]
            rank = data.y[rows].argsort().argsort() / max(len(rows), 1)
            room = nearest_better(data.x[rows], data.y[rows])
            order = (room * (0.7 * rank - 1)).argsort()
            self.lonely = rows[order[room[order] >= 0.2 * self._spacing]].tolist()
        return next((row for row in self.lonely if row not in self.visited), None)
