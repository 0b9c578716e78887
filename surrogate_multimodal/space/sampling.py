"""Uniform points in a region, however small a share of the box it is.

Rejection serves a roomy region. A thin one is reached by subset simulation: walkers start all
over the box, and the allowed violation is lowered in stages, which keeps them uniform and gives
separate parts their shares. A walker steps along the difference of two others, so its steps take
the region's own shape. They are made once, from a fixed seed: a sample depends on `rng` alone.
"""

import numpy as np

from ..common.types import Array
from .region import Region

WALKERS = 1024
ROOMY = 0.05  # the share of the box from which rejection is the cheaper way
KEPT = 0.3  # the share of walkers that survive a stage
MOST_STAGES = 400
STALLED_STAGES = 12
MOVES_PER_STAGE = 8
MOVES_PER_SAMPLE = 4
# Walkers keep within this distance of a curved equality, and samples are projected onto it.
SHELL = 0.02


class Sampler:
    """It raises ValueError if it finds no feasible point. `listed` are all of them, if known."""

    def __init__(self, region: Region, listed: Array | None) -> None:
        self._region, self._box, self._listed = region, region.box, listed
        self._flat = region.equal & region.linear & region.smooth
        self._inverse = np.linalg.pinv(region.matrix[self._flat] * ~self._box.discrete, rcond=1e-10)
        self._inverse[self._box.discrete] = 0.0
        curved = region.equal & region.smooth & ~region.linear
        self._slack = np.where(curved, SHELL, region.margin * region.equal)
        rng = np.random.default_rng(0)
        self._walkers: Array | None = None
        self._anchors = self._find_anchors(rng) if listed is None else listed
        if not len(self._anchors):
            raise ValueError(
                "No point within the bounds was found that meets all the known constraints. "
                "Check their signs and units. If two of them pin a value, write one equality."
            )

    def _find_anchors(self, rng: np.random.Generator) -> Array:
        """Feasible points all over the region."""
        points = self._uniform(WALKERS, rng)
        inside = self._region.settled(points)
        self._share = float(inside.mean())
        if self._share >= ROOMY:
            return points[inside]
        walkers = self._descend(points, rng)
        if self._violation(walkers).max() > 0:
            # The stages ran out or stalled; Newton's steps may still get there.
            walkers, arrived = self._region.project(self._box.snap(walkers))
            if not arrived.any():
                return walkers[:0]
            walkers = rng.choice(walkers[arrived], WALKERS)
        for _ in range(min(40 + 20 * self._box.dim, 600)):
            walkers = self._move(walkers, walkers, 0.0, rng)
        self._walkers = walkers
        points, arrived = self._region.project(walkers)
        return points[arrived]

    def _uniform(self, count: int, rng: np.random.Generator) -> Array:
        return self._box.from_uniform(rng.random((count, self._box.dim)))

    def _flatten(self, points: Array) -> Array:
        """Onto the linear equalities, though that be outside the box."""
        if not self._flat.any():
            return points
        misses = points @ self._region.matrix[self._flat].T + self._region.offset[self._flat]
        return points - misses @ self._inverse.T

    def _violation(self, points: Array) -> Array:
        inside = np.clip(points, 0.0, 1.0)
        values = self._region.values(inside)
        excess = np.where(self._region.equal, np.abs(values), values) - self._slack
        return np.maximum(excess, 0.0).sum(axis=1) + np.abs(points - inside).sum(axis=1)

    def _descend(self, points: Array, rng: np.random.Generator) -> Array:
        walkers, last, stalled = self._flatten(points), np.inf, 0
        for _ in range(MOST_STAGES):
            violation = self._violation(walkers)
            level = np.sort(violation)[int(KEPT * WALKERS)]
            if level >= last:  # ties, as discrete inputs and undefined values give
                level = violation[violation < last].max(initial=violation.min())
            stalled = stalled + 1 if level >= (1 - 1e-3) * last else 0
            walkers, last = rng.choice(walkers[violation <= level], WALKERS), level
            if level == 0 or stalled == STALLED_STAGES:
                break
            for _ in range(MOVES_PER_STAGE):
                walkers = self._move(walkers, walkers, level, rng)
        return walkers

    def _move(self, points: Array, others: Array, level: float, rng: np.random.Generator) -> Array:
        """One Metropolis step each. Every kind of step is as likely as its reverse."""
        count, dim = points.shape
        pairs, kind = rng.integers(len(others), size=(2, count)), rng.random((count, 1))
        lengths = 2 * 10 ** rng.uniform(-1.3, 0, (count, 1)) / dim**0.5
        steps = others[pairs[0]] - others[pairs[1]]
        # A whole difference jumps between separate parts, and keeps sums of whole numbers.
        steps *= np.where(kind < 0.15, 1.0, lengths)
        # A step in one input brings back any variety that the resampling has lost.
        single = np.eye(dim)[rng.integers(dim, size=count)]
        reach = rng.normal(size=(count, 1)) * 10 ** rng.uniform(-2.5, 0, (count, 1))
        trial = points + np.where(kind > 0.7, single * reach, steps)
        possible = np.ones(count, bool)
        for column, levels in self._box.levels.items():
            shift = levels.index(others[pairs, column])
            jump = np.where(kind[:, 0] < 0.15, 1.0, lengths[:, 0]) * (shift[0] - shift[1])
            jump = np.where(kind[:, 0] > 0.7, single[:, column] * reach[:, 0] * levels.count, jump)
            jump = np.floor(jump + rng.random(count)).astype(int)
            index = levels.index(points[:, column]) + jump
            possible &= (index >= 0) & (index < levels.count)
            trial[:, column] = levels.at(index)
        trial = self._flatten(trial)
        if level == 0 or not self._flat.any():
            possible &= ((trial >= 0) & (trial <= 1)).all(axis=1)
        possible[possible] = self._violation(trial[possible]) <= level
        return np.where(possible[:, None], trial, points)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        if self._listed is not None:
            return rng.choice(self._listed, count)
        if self._walkers is None:
            points = np.empty((0, self._box.dim))
            while len(points) < count:
                more = self._uniform(int(1.2 * (count - len(points)) / self._share) + 4, rng)
                points = np.vstack([points, more[self._region.settled(more)]])
            return points[:count]
        points = start = rng.choice(self._walkers, count, replace=count > WALKERS)
        for _ in range(MOVES_PER_SAMPLE):
            points = self._move(points, self._walkers, 0.0, rng)
        for _ in range(2 * MOVES_PER_SAMPLE):  # one that has not moved may have been drawn before
            if (stuck := (points == start).all(axis=1)).any():
                points[stuck] = self._move(points[stuck], self._walkers, 0.0, rng)
        return self.place(self._box.snap(points))

    def project(self, points: Array) -> tuple[Array, Array]:
        """As the region's; where Newton fails, again from nearer to a feasible point."""
        ends, arrived = self._region.project(points)
        box = self._box
        for row in np.flatnonzero(~arrived)[self._region.reachable(points[~arrived])]:
            anchor = self._nearest_anchor(points[row])
            shares = np.array([0.2, 0.5, 0.8, 0.95, 1.0])[:, None] * ~box.discrete
            tries, good = self._region.project(points[row] + shares * (anchor - points[row]))
            if good.any():
                ends[row], arrived[row] = tries[good.argmax()], True
        return ends, arrived

    def _nearest_anchor(self, x: Array) -> Array:
        """Of those with the same discrete inputs, if there are any."""
        distances = self._box.distances(x[None], self._anchors)[0]
        return self._anchors[np.lexsort((distances, ~self._box.alike(self._anchors, x)))[0]]

    def place(self, points: Array) -> Array:
        ends, arrived = self.project(points)
        for row in np.flatnonzero(~arrived):
            anchor = self._nearest_anchor(points[row])
            mixed = np.where(self._box.discrete, anchor, points[row])
            tries, good = self._region.project(np.vstack([self._box.adjacent(points[row]), mixed]))
            options = np.vstack([tries[good], anchor])
            ends[row] = options[self._box.distances(points[[row]], options).argmin()]
        return ends
