"""How the value rises along each direction from a centre, by the local model and its errors.

There is a ray each way along every axis, one along every release, and a few between the axes.
Each has rungs at growing lengths, and is bent to follow the floor of a valley. The notation is
that of `balance.py`; there are r rays of g rungs.
"""

from itertools import combinations

import numpy as np

from ..common.types import Array
from . import settings
from .balance import Balance

# The rungs, in lengths at which a probe should lie, and the index of that length itself.
RUNGS, IDEAL = 2.5 ** np.arange(-5, 3), 5
# Rays lie between the softest few axes, where a trough could hide from the axes themselves.
PAIRED_AXES = 4
# An axis is a valley's wall, for a ray that is this many times longer.
STIFFER = 3.0
# In tolerances: a sure rise of the first ends a ray. One that stays below the second is level.
BRACKET, LEVEL = 0.1, 1e-3
# A ray is degenerate if it rises this many times more than its parabola.
DEGENERATE = 3.0
# Beyond this many inputs, bending the rays takes more time than it is worth.
MOST_BENT = 40


class Rays:
    """ways: (r, d), unit vectors; first the axes, then their opposites, then the releases.

    oblique: the rays in random directions among the axes, which come last.
    rooms: (r,), the distance to the first wall. lengths: (r,), at which a probe should lie.
    distances, rises, errors: (r, g), at each rung. steps: (r, g, d).
    gains: (r,), the most that the value may fall along each. reaches: (r,), how far it may.
    unrisen: (r,), how far along each no sure rise shows.
    degenerate: (r,), those that rise far more than their curvature says, as a higher power does.
    """

    def __init__(self, balance: Balance, tolerance: float, horizon: float | None = None) -> None:
        self.balance, self.tolerance, near = balance, tolerance, balance.near
        self.horizon = horizon or (
            settings.NOISY_HORIZON if near.readings.noisy else settings.HORIZON
        )
        self.rise = max(settings.RISE * tolerance, settings.NOISY_RISE * balance.noise)
        self.count = len(balance.axes)
        self._lay_out()
        self.rooms = self._rooms()
        ends = np.minimum(self.rooms, self.horizon)
        first = np.minimum(self._ideal(self.ways), ends)
        self.distances = np.minimum(np.outer(first, RUNGS), ends[:, None])
        self.steps = self.distances[..., None] * self.ways[:, None]
        self._measure()
        self._judge()

    def _ideal(self, ways: Array) -> Array:
        bends = np.abs((ways @ self.balance.hessian * ways).sum(1))
        return np.minimum(np.sqrt(2 * self.rise / (bends + 1e-300)), self.horizon)

    def _lay_out(self) -> None:
        balance = self.balance
        self.scales = self._ideal(balance.axes)
        scaled = balance.axes * self.scales[:, None]
        others = [a + s * b for a, b in combinations(scaled[:PAIRED_AXES], 2) for s in (1, -1)]
        others += [-way for way in others]
        if self.count > 2:
            others.append(balance.step.move @ balance.axes.T @ balance.axes)
        count = 2 * self.count * (1 < self.count <= settings.MOST_PINNED)
        others += list(np.random.default_rng(0).standard_normal((count, self.count)) @ scaled)
        others = [way / length for way in others if (length := np.linalg.norm(way)) > 0]
        self.ways = np.vstack([balance.axes, -balance.axes, balance.releases, *others])
        self.oblique = np.arange(len(self.ways) - count, len(self.ways))
        self.rates = np.zeros(len(self.ways))
        self.released = slice(2 * self.count, 2 * self.count + len(balance.rates))
        self.rates[self.released] = balance.rates

    def _rooms(self) -> Array:
        balance, formula, near = self.balance, self.balance.model.formula, self.balance.near
        gaps, slopes = -balance.terms.copy(), self.ways @ balance.slopes.T
        pieces, shares = slice(formula.squares, formula.width), balance.weights
        gaps[pieces] += formula.largest(balance.terms)[formula.group_of]
        members = formula.group_of[:, None] == np.arange(len(formula.groups))
        slopes[:, pieces] -= ((slopes * shares)[:, pieces] @ members)[:, formula.group_of]
        passive = (shares == 0) & ~balance.model.exact[1]
        passive[: formula.squares] = False
        gaps = np.concatenate([np.maximum(gaps[passive], 0.0), near.high, -near.low])
        slopes = np.hstack([slopes[:, passive], self.ways, -self.ways])
        sizes = np.append(np.linalg.norm(balance.slopes[passive], axis=1), np.ones(2 * len(near.x)))
        return np.where(slopes > 1e-6 * sizes, gaps / (np.abs(slopes) + 1e-300), 1.0).min(1)

    def _measure(self) -> None:
        balance, model, shape = self.balance, self.balance.model, self.distances.shape
        steps = self.steps.reshape(-1, self.ways.shape[1])
        terms = model.values(steps)
        rises = balance.lagrangian(steps, terms)
        walls = (STIFFER * self.scales < self.distances[:, -3, None]) & (balance.curvatures > 0)
        walls = np.repeat(walls & (np.abs(self.ways @ balance.axes.T) < 1e-3), shape[1], axis=0)
        for _ in range(3 * (walls.any() and balance.near.dim <= MOST_BENT)):
            slopes = balance.gradients(steps, terms) @ balance.axes.T
            moves = -(walls * slopes / (np.abs(balance.curvatures) + 1e-300)) @ balance.axes
            sizes = np.linalg.norm(moves, axis=1) / (self.distances.ravel() + 1e-300)
            tried = np.clip(
                steps + moves / np.maximum(sizes, 1.0)[:, None], balance.near.low, balance.near.high
            )
            there = model.values(tried)
            lower = (new := balance.lagrangian(tried, there)) < rises
            steps[lower], terms[lower], rises[lower] = tried[lower], there[lower], new[lower]
        self.rises = rises.reshape(shape) + self.rates[:, None] * self.distances
        self.errors = balance.deviations(steps, terms).reshape(shape)

    def _judge(self) -> None:
        sure, each = self.rises - settings.CONFIDENCE * self.errors, np.arange(len(self.ways))
        risen = sure > BRACKET * self.tolerance
        self.open = ~risen.any(1) & (self.distances[:, -1] < self.rooms)
        before = ~np.logical_or.accumulate(risen, axis=1)
        self.unrisen = (self.distances * before).max(1)
        self.falls = np.where(before, -sure, 0.0)
        # A slope that has not turned by the last rung may go on to the wall.
        beyond = -(self.rises + self.errors)[:, -1] * self.rooms / (self.distances[:, -1] + 1e-300)
        self.falls[:, -1] = np.maximum(self.falls[:, -1], np.where(self.open, beyond, 0.0))
        self.gains = np.maximum(self.falls.max(1), 0.0)
        unsure = ~np.logical_or.accumulate(sure > 0, axis=1)
        self.reaches = np.maximum((self.distances * unsure).max(1), 0.3 * self.distances[:, 0])
        self.level = ~risen.any(1) & (
            sure[:, -1]
            < max(LEVEL * min(self.tolerance, self.balance.own_tolerance), self.balance.noise)
        )
        bends = np.abs((self.ways @ self.balance.hessian * self.ways).sum(1))
        parabola = 0.5 * bends * self.distances[:, IDEAL] ** 2
        self.degenerate = self.rises[:, IDEAL] > DEGENERATE * parabola + BRACKET * self.tolerance
        unbent = bends < settings.LEAST_CURVATURE * np.abs(self.balance.curvatures).max(initial=0.0)
        slight = min(self.balance.level_tolerance, settings.RISE * self.tolerance)
        self.level |= unbent & (np.abs(self.rises[:, -1]) < slight)
        self.level[: 2 * self.count] |= np.tile(np.arange(self.count) < self._freedom(), 2)
        self.level &= self.distances[:, -1] >= 0.5 * self.horizon
        self.reaches = np.where(self.level | unsure[:, -1], self.rooms, self.reaches)
        high = (self.rises >= 0.5 * self.rise) | (self.distances >= self.distances[:, -1:])
        self.lengths = self.distances[each, high.argmax(1)]

    def _freedom(self) -> int:
        """A root of fewer residuals than inputs lies in a level set of this many dimensions."""
        near, formula = self.balance.near, self.balance.near.readings.formula
        is_root = formula.squares and not formula.groups and near.value < self.tolerance
        return self.count - formula.squares if is_root else 0

    def both_ways(self, values: Array) -> Array:
        """(r,) -> (k,): the larger of each axis's two rays."""
        return np.maximum(values[: self.count], values[self.count : 2 * self.count])

    @property
    def bound(self) -> float:
        """The most by which the basin's minimum may lie below the centre."""
        balance, apart = self.balance, self.both_ways(self.gains).sum()
        total = max(apart + self.gains[self.released].sum(), self.gains.max(initial=0.0))
        return float(
            balance.slack
            + total
            + balance.level_error * (1 if balance.near.readings.noisy else settings.CONFIDENCE)
        )

    def known_to(self, ray: int) -> float:
        """The distance beyond which the model is so unsure that it would learn little there."""
        errors = np.log(np.maximum.accumulate(self.errors[ray]) + 1e-300)
        distances = np.log(self.distances[ray] + 1e-300)
        most = np.log(settings.OUTGROWN * self.rise)
        return float(np.exp(np.interp(most, errors, distances, right=np.inf)))

    def step_at(self, ray: int, distance: float) -> Array:
        """(d,): the place on a ray, bent onto the floor and onto the walls that it keeps to."""
        balance, distance = self.balance, min(distance, self.rooms[ray])
        rung = np.abs(np.log(self.distances[ray] / distance + 1e-300)).argmin() if distance else 0
        share, straight = distance / (self.distances[ray, rung] + 1e-300), self.ways[ray]
        step = distance * straight + share**2 * (
            self.steps[ray, rung] - self.distances[ray, rung] * straight
        )
        if len(balance.active):
            there = balance.model.values(step[None])[0]
            bent = there - balance.terms - balance.slopes @ step
            # At an edge only a point on it tells where it lies.
            if balance.on_edge:
                bent[balance.model.edge] += balance.terms[balance.model.edge]
            back = bent[balance.active] @ balance.restoring[: len(balance.active)]
            step = step - back * min(1.0, distance / (np.linalg.norm(back) + 1e-300))
        return step
