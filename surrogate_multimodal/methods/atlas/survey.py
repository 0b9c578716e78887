"""What Atlas knows: the sites, and the leads, which are minima of the model that have none."""

from collections import defaultdict
from copy import copy, deepcopy
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...common.types import Array
from ...confirmation.finding import Finding
from ...confirmation.posterior import bowl_chance
from ...confirmation.site import confirming_cost
from ...confirmation.sites import Sites
from ...kriging.surrogate import Surrogate
from ...kriging.warps import Warp
from ...space.neighbours import distinct, topographic_minima
from ..surrogates.basins import downhill, pit_radius, slide, unused_inputs
from .progress import ROUGH, Guidance, Stage, stage_of
from .shelves import Shelves
from .strays import Strays
from .view import View

MOST_LEADS, MOST_WALKERS = 60, 200
# Minima of the model this near each other, as a share of the diagonal, are one.
SAME = 0.02
# A lead may well be this many of the model's deviations lower than predicted.
HOPE = 2.5
# A site may well get lower still, by these shares of its foreseen fall and of its height.
FURTHER_FALL, HEIGHT_DOUBT = 0.5, 0.2
# A minimum of the model with the first chance is a lead. The second will do if a point is there.
LIKELY, LEAST_CHANCE = 0.68, 0.2
MANY_OPTIMA = 8
# So many of the latest leads tell how far to believe the next.
MEMORY = 10
# The most of the budget that can go to confirming.
CONFIRMING_SHARE = 0.8
# Until the model foretells new points it hides minima, which may be better than those that it
# shows. Then only this share of that goes to confirming, unless the list would be shorter than so.
UNRESOLVED_SHARE, SHORT_LIST = 0.4, 20


@dataclass(frozen=True, eq=False)
class Lead:
    """`hope` is the lowest value that it may well have. `chance` that it is real is per input."""

    x: Array
    value: float
    hope: float
    chance: float


class Survey:
    """walkers: where the last descents ended. They go on from there, so a few steps are enough."""

    def __init__(self, sites: Sites) -> None:
        self.sites, self.task, self.data = sites, sites.task, sites.data
        self.view = View(self.data)
        self.guidance: dict[int, Guidance] = defaultdict(Guidance)
        self.leads: list[Lead] = []
        self.walkers: list[Array] = []
        self.minima = np.zeros((0, self.task.dim)), np.zeros(0)
        self.affordable, self.resolved = np.inf, False
        self._warp: Warp | None = None
        self.paid: set[int] = set()
        self.shelves, self.strays = Shelves(sites, self.guidance), Strays(sites)

    @property
    def spacing(self) -> float:
        return max(len(self.view.data), 1) ** (-1 / self.task.dim)

    def copy(self) -> "Survey":
        twin = copy(self)
        twin.sites, twin.guidance = self.sites.copy(), deepcopy(self.guidance)
        twin.shelves, twin.strays = Shelves(twin.sites, twin.guidance), Strays(twin.sites)
        twin.shelves.places = dict(self.shelves.places)
        return twin

    def stage(self, key: int) -> Stage:
        return stage_of(self.sites[key], self.guidance[key], self.sites.accuracy, self.task.dim)

    def above(self, key: int, ceiling: float) -> bool:
        """Whether a site's minimum is too high to be wanted."""
        guidance = self.guidance[key]
        return self.sites[key].above(ceiling) or (
            guidance.arrival is not None and guidance.floor > ceiling
        )

    def parked(self, key: int, ceiling: float) -> bool:
        """Whether the global model expects that of a site that is still on its way."""
        lowest = min(self.guidance[key].hope, self.data.y[self.sites[key].row])
        return lowest > ceiling and self.stage(key) == Stage.REACHING and not self.on_trial(key)

    def reprieve(self, ceiling: float) -> None:
        """The model may be wrong, so let the most hopeful parked site take another step."""
        keys = [k for k in self.sites if self.parked(k, ceiling) and not self.above(k, ceiling)]
        if keys:
            min((self.guidance[key] for key in keys), key=lambda own: own.hope).hope = -np.inf

    def cost(self, key: int) -> float:
        """About how many more evaluations a site needs."""
        cost = self.sites[key].cost(self.task)
        if self.guidance[key].arrival is None:
            return cost
        return min(cost, confirming_cost(self.task, ROUGH / 2))

    def credit(self) -> float:
        """The share of the latest leads that were followed and still stand."""
        keys = [key for key in sorted(self.paid) if not self.guidance[key].scout][-MEMORY:]
        judged = [key in self.sites for key in keys if key not in self.sites or not self.young(key)]
        return (sum(judged) + 1) / (len(judged) + 1.5)

    def young(self, key: int) -> bool:
        """Whether a site has yet to show that it has a basin of its own."""
        site = self.sites[key]
        if site.row == self.data.best() or self.stage(key) > Stage.REACHING:
            return False
        return site.spent < 2 + 0.15 * self.task.dim

    def arrived(self) -> list[int]:
        return [key for key in self.sites if self.stage(key) > Stage.REACHING]

    def astray(self, key: int, row: int) -> bool:
        """Whether a scout at `row` stands where no known basin explains the value."""
        return self.guidance[key].scout and self.strays.astray(row, set(self.arrived()) - {key})

    def on_trial(self, key: int) -> bool:
        """A scout gets a few evaluations before the global model may judge it."""
        return self.guidance[key].scout and self.sites[key].spent < 1 + 0.15 * self.task.dim

    def ceiling(self) -> float:
        found = [
            self.data.y[site.row]
            for key, site in self.sites.items()
            if self.stage(key) > Stage.REACHING and not site.given_up(self.task.dim)
        ]
        return min(self.task.ceiling(self.data.merit.min(), found), self.affordable)

    def _affordable(self, values: Array) -> float:
        """The value up to which the budget can confirm the model's minima, which have `values`.

        The more of them there are, the more of the budget goes to finding out which are best.
        """
        findings = [site.verdict.finding for site in self.sites.values() if site.verdict]
        if any(finding.confirmed and finding.edge == "step" for finding in findings):
            return np.inf  # the model rings at a step, so its minima are no count of the true ones
        most = CONFIRMING_SHARE * self.task.budget / confirming_cost(self.task, ROUGH / 2)
        count = most if len(values) <= most else max(0.5 * most, most**2 / len(values), 3)
        if not self.resolved:
            count = min(count, max(UNRESOLVED_SHARE * most, SHORT_LIST))
        return float(values[int(count)]) if len(values) > count else np.inf

    def passed_over(self, entries: list[Finding]) -> float:
        """About how many true ones there are among the model's wanted minima that no entry has."""
        cube, confirmed = self.data.cube, [entry.value for entry in entries if entry.confirmed]
        places, values = self.minima
        places = places[values <= self.task.ceiling(self.data.merit.min(), confirmed)]
        # With few optima, each has had its turn, and what is left are ripples of the model.
        if not len(places) or len(confirmed) < MANY_OPTIMA:
            return 0.0
        gaps = cube.distances(places, np.array([entry.x for entry in entries])).min(axis=1)
        return float((gaps > SAME * cube.diagonal).sum() * max(self.credit(), 0.4))

    def adopt(self) -> None:
        """Put a site on each low point that an earlier run has crowded around."""
        data = self.data
        x = data.cube.embed(data.x)
        rows = topographic_minima(x, data.merit, 2 * data.dim + 1)[:MOST_WALKERS]
        crowding = KDTree(x).query(x[rows], [min(data.dim, 2) + 1])[0][:, 0]
        for row in rows[crowding < 0.2 * len(data) ** (-1 / data.dim)]:
            if not self.sites.readings.barred[row]:
                self.sites.found(int(row))

    def slide(self, surrogate: Surrogate, key: int) -> bool:
        """Carry a site down to better points nearby. False if it proves part of another."""
        site = self.sites[key]
        # A site that has arrived is not to be carried off by a global model that smooths it over.
        arrived = site.verdict is not None and site.verdict.away < site.reach
        if arrived and self.stage(key) > Stage.REACHING:
            return True
        reach = min(site.reach, site.verdict.support) if site.verdict and arrived else site.reach
        row = slide(surrogate, self.data, site.row, 2.5 * reach)
        if self.credit() < 0.5 and self.young(key):
            row = downhill(self.data, row, 0.8 * self.spacing)
        if row != site.row and self.guidance[key].scout:
            if self.astray(key, site.row) and not self.astray(key, row):
                row = site.row
            self.strays.tried.add(row)
        places = self.data.x[[row]], self.data.x[[site.row]]
        if self.data.cube.distances(*places).item() > SAME * self.task.diagonal and self._holds(
            key
        ):
            return True
        return self.sites.move_to(key, row)

    def _holds(self, key: int) -> bool:
        """Whether its neighbours show a minimum beside a site. The model may smooth over one."""
        site = self.sites[key]
        if not (radius := pit_radius(self.data, site.row)):
            return False
        self.sites[key] = replace(site, reach=min(site.reach, 0.5 * radius))
        self.guidance[key].trust = min(self.guidance[key].trust, -1.0)
        return True

    def _claim_pits(self, rows: Array) -> None:
        data, sites = self.data, self.sites
        places = data.x[[site.row for site in sites.values()]]
        gaps = data.cube.distances(data.x[rows], places).min(axis=1, initial=np.inf)
        for row in rows[gaps > SAME * self.task.diagonal].tolist():
            if len(data) > 1.15 * sites.visited.get(row, 0) and pit_radius(data, row):
                self._holds(sites.found(row))

    def review(self) -> None:
        """Let new data move, merge or withdraw the sites that seem settled or unwanted."""
        sites, ceiling = self.sites, self.ceiling()
        for key, site in list(sites.items()):
            if key in sites.busy or site.verdict is None:
                continue
            if self.stage(key) == Stage.REACHING and not site.above(ceiling):
                continue
            if sites.outdated(key):
                sites.look_at(key)
            elif site.given_up(self.task.dim) and len(self.data) > 1.2 * site.examined:
                sites[key] = replace(site, idle=site.idle // 2)

    def look_around(self, surrogate: Surrogate, rng: np.random.Generator) -> None:
        """Descend on the global model from many starts, for new leads and for sites that drain."""
        data, sites, cube, spacing = self.data, self.sites, self.data.cube, self.spacing
        if self._warp is not surrogate.warp:  # only a refit changes the length scales
            sites.suspects, self._warp = unused_inputs(surrogate, self.view.data), surrogate.warp
        if data.best() not in sites.visited:
            sites.found(data.best())
        keys = list(sites)
        places = data.x[[sites[key].row for key in keys]]
        x, merit = self.view.data.x[surrogate.rows], self.view.data.merit[surrogate.rows]
        lows = topographic_minima(cube.embed(x), merit, min(data.dim + 1, 4))[: 100 + len(keys)]
        starts = np.vstack([places, x[lows], cube.sample(20 + 2 * len(keys), rng), *self.walkers])
        steps = 6 if self.walkers else 15
        ends = surrogate.descend(
            starts, 0.05 * spacing, iterations=steps, stride=min(0.1, 0.5 * spacing)
        )
        surrogate = surrogate.knowing(np.vstack([ends, places]))
        self._recall(keys, ends[: len(keys)])
        self._foresee(surrogate, keys, ends[: len(keys)])
        self._drop_drained(keys, ends[: len(keys)])
        ends = ends[~self.shelves.shelve(surrogate, keys, ends)]

        same = min(SAME * self.task.diagonal, 0.3 * spacing)
        ends = ends[surrogate.violation(ends) <= 0]
        if len(ends):
            means = surrogate.mean(ends)
            order = means.argsort()
            # Along an unused input, one minimum would count as many and lower the ceiling.
            seen = ends if sites.suspects is None else ends * ~sites.suspects
            order = order[distinct(cube.embed(seen[order]), same)]
            ends = ends[order]
            self.minima = ends, surrogate.warp.inverse(means[order])
            self.affordable = self._affordable(self.minima[1])
        self.walkers, self.leads = list(ends[:MOST_WALKERS]), []
        ceiling = self.ceiling()
        self._claim_pits(np.array(self.view.rows)[surrogate.rows[lows[merit[lows] <= ceiling]]])
        for key, site in sites.items():
            moving = self.stage(key) == Stage.REACHING and not self.above(key, ceiling)
            moving &= not self.parked(key, ceiling)
            ends = ends[sites.gaps(key, ends) > max(same, 1.5 * site.reach * moving)]
        if len(ends):
            self._weigh(surrogate, ends[:MOST_LEADS], same)
        else:
            self.shelves.share_floors(surrogate, ends, np.zeros(0))

    def _weigh(self, surrogate: Surrogate, ends: Array, same: float) -> None:
        """Each unclaimed minimum becomes a lead, or a site if a point is there already."""
        data, sites, ceiling = self.data, self.sites, self.ceiling()
        mean, spread = surrogate.predict(ends)
        values, hopes = surrogate.warp.inverse(mean), surrogate.warp.inverse(mean - HOPE * spread)
        distances = data.cube.distances(ends, data.x)
        radii = np.maximum(0.5 * np.sort(distances, axis=1)[:, : data.dim + 1][:, -1], same)
        chances = bowl_chance(surrogate, data.cube, ends, radii)[0].prod(axis=1) ** (1 / data.dim)
        floors = self.shelves.share_floors(surrogate, ends, values)
        chances[floors] *= 0.5
        for index in np.flatnonzero((hopes <= ceiling) & (chances > LEAST_CHANCE)):
            near = np.flatnonzero((distances[index] < 0.5 * same) & ~sites.readings.barred)
            if not len(near):
                lead = Lead(ends[index], values[index], hopes[index], chances[index])
                if lead.chance >= LIKELY:
                    self.leads.append(lead)
                continue
            # A site that was dropped on the word of an earlier model gets another chance.
            row = min(near.tolist(), key=data.standing)
            if len(data) > 1.15 * sites.visited.get(row, 0) and not floors[index]:
                sites.found(row)

    def _foresee(self, surrogate: Surrogate, keys: list[int], ends: Array) -> None:
        """How low each site may well get, by where the model leads it."""
        mean, spread = surrogate.predict(ends)
        values, hopes = (surrogate.warp.inverse(mean - k * spread) for k in (0.0, HOPE))
        for key, value, hope in zip(keys, values, hopes, strict=True):
            fall = max(self.data.y[self.sites[key].row] - value, 0.0)
            height = hope - self.data.merit.min()
            self.guidance[key].hope = hope - FURTHER_FALL * fall - HEIGHT_DOUBT * height

    def _recall(self, keys: list[int], ends: Array) -> None:
        """A site has not arrived after all if it, or the model's minimum, has moved away."""
        cube = self.data.cube
        for key, end in zip(keys, ends, strict=True):
            site, guidance = self.sites[key], self.guidance[key]
            if guidance.arrival is not None:
                places = np.array([self.data.x[site.row], end][: 1 + (guidance.trust >= 0)])
                gap = float(cube.distances(guidance.arrival[None], places).max())
                if gap > ROUGH * cube.diagonal:
                    guidance.arrival, guidance.polished = None, False
                    self.sites[key] = replace(site, reach=max(site.reach, min(gap, 0.1)))

    def _drop_drained(self, keys: list[int], ends: Array) -> None:
        """A site that the model leads down to another would only find that one again."""
        sites, standing = self.sites, self.data.standing
        together = self.data.cube.distances(ends, ends) < 0.1 * self.spacing
        for key, shared in zip(keys, together, strict=True):
            if key in sites.busy or self.stage(key) != Stage.REACHING or self.on_trial(key):
                continue
            row = sites[key].row
            rivals = (keys[other] for other in np.flatnonzero(shared) if keys[other] in sites)
            better = next((k for k in rivals if standing(sites[k].row) < standing(row)), None)
            if better is not None and not self.astray(key, row) and not self._holds(key):
                sites.merge(key, better)
