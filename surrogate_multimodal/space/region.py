"""The known constraints in the unit cube: their values and slopes, and steps onto them."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from ..common.types import Array
from .box import Box

PROBES = 24  # points at which each constraint's scale is taken
DIFFERENCE_STEP = 1e-5  # the cube root of the rounding error, as suits second-order differences
# Points are kept this far inside, so that `fun` finds them feasible in whatever order it sums.
MARGIN = 2e-13
EQUALITY_SLACK = 100  # margins; for equalities whose own rounding is coarse
NEWTON_STEPS = 30


class Region:
    """k constraints, each scaled so that its value is about a distance in the cube.

    excess: (m, dim) -> (m, k), at most 0 where feasible; 0 for the rows in `equal`.
    linear: (k,), the rows whose form is linear in the user's units.
    coarseness: how many times coarser than the cube's the user's numbers are.
    """

    def __init__(
        self,
        box: Box,
        excess: Callable[[Array], Array],
        equal: Array,
        linear: Array,
        coarseness: float = 1.0,
    ) -> None:
        self.box, self._excess, self.equal = box, excess, equal
        self.margin = MARGIN * coarseness * box.diagonal
        self._scale = np.ones(len(equal))
        probes = box.from_uniform(np.random.default_rng(0).random((PROBES, box.dim)))
        with np.errstate(invalid="ignore"):
            values = self.values(probes)
            corners = self.values(np.vstack([np.zeros(box.dim), np.eye(box.dim)]))
            offset, matrix = corners[0], (corners[1:] - corners[0]).T
            misfit = np.abs(probes @ matrix.T + offset - values).max(axis=0)
            sizes = np.linalg.norm(matrix, axis=1)
            #: (k,): the rows that are `matrix @ x + offset`. A log or periodic input undoes that.
            self.linear = linear & (misfit <= 1e3 * self.margin * sizes) & np.isfinite(sizes)
        self.matrix = np.where(self.linear[:, None], matrix, 0.0)
        self.offset = np.where(self.linear, offset, 0.0)
        slopes = np.linalg.norm(self.linearise(probes)[1], axis=2)
        #: (k,): the rows that depend on a continuous input.
        self.smooth = slopes.any(axis=0) | (~np.isfinite(values).all(axis=0) & ~box.discrete.all())
        for row, smooth in enumerate(self.smooth):
            seen = slopes[:, row] if smooth else np.abs(values[:, row])
            seen = seen[np.isfinite(seen) & (seen > 0)]
            self._scale[row] = np.median(seen) if len(seen) else 1.0
        self.matrix, self.offset = self.matrix / self._scale[:, None], self.offset / self._scale

    def values(self, points: Array) -> Array:
        """(m, dim) -> (m, k); infinite where a constraint is undefined."""
        values = self._excess(points) / self._scale
        return np.where(np.isnan(values), np.inf, values)

    def linearise(self, points: Array) -> tuple[Array, Array]:
        """Values (m, k) and slopes (m, k, dim). No constraint is called outside the box."""
        values, free = self.values(points), np.flatnonzero(~self.box.discrete)
        slopes = np.tile(self.matrix * ~self.box.discrete, (len(points), 1, 1))
        if self.linear.all() or not len(free):
            return values, slopes
        # The parabola through x and two more points, both on one side if x is near a face.
        x, step = points[:, free], DIFFERENCE_STEP
        first = np.where(x < 1 - 2 * step, step, -step)
        second = np.where((x < 1 - 2 * step) & (x > step), -step, 2 * first)
        steps = np.stack([first, second])[..., None]
        moved = points[:, None] + steps * np.eye(self.box.dim)[free]
        there = self.values(moved.reshape(-1, self.box.dim)).reshape(
            *moved.shape[:3], len(self.equal)
        )
        with np.errstate(invalid="ignore"):
            chords = (there - values[:, None]) / steps
            found = (chords[0] * steps[1] - chords[1] * steps[0]) / (steps[1] - steps[0])
        for fallback in (*chords, 0.0):
            found = np.where(np.isfinite(found), found, fallback)
        curved = np.flatnonzero(~self.linear)
        slopes[:, curved[:, None], free] = found.transpose(0, 2, 1)[:, curved]
        return values, slopes

    def allows(self, points: Array, slack: float = 0.0) -> Array:
        """(m,). Inequalities hold exactly and equalities to rounding, or both within `slack`."""
        values = self.values(points)
        rounding = max(slack, EQUALITY_SLACK * self.margin)
        return np.asarray(
            np.where(self.equal, abs(values) <= rounding, values <= slack).all(axis=1)
        )

    def settled(self, points: Array) -> Array:
        """(m,): feasible with the margin to spare."""
        values, inside = self.values(points), -0.25 * self.margin * self.smooth
        holds = np.where(self.equal, np.abs(values) <= 0.25 * self.margin, values <= inside)
        return np.asarray(holds.all(axis=1))

    def reachable(self, points: Array) -> Array:
        """(m,): the constraints on discrete inputs alone hold, and there are others to meet."""
        if self.smooth.all() or not self.smooth.any():
            return np.full(len(points), self.smooth.all())
        values = self.values(points)
        misses = np.where(self.equal, np.abs(values) - EQUALITY_SLACK * self.margin, values)
        return np.asarray((misses[:, ~self.smooth] <= 0).all(axis=1))

    def project(self, points: Array, quick: bool = False) -> tuple[Array, Array]:
        """Newton's least steps into the region, with discrete inputs held; and which arrived.

        If `quick`, a point that needs more than the simplest step is given up.
        """
        start, points = points, points.copy()
        rows = np.flatnonzero(~self.settled(points))
        moved, top = rows, np.where(self.box.periodic, 1 - self.margin, 1.0)
        rows = rows[self.reachable(points[rows])]
        for _ in range(NEWTON_STEPS):
            if not len(rows):
                break
            steps = self._steps(points[rows], top, quick)
            going = np.isfinite(steps).all(axis=1)
            rows, ends = rows[going], (points[rows] + steps)[going]
            on_face = (np.abs(ends - np.rint(ends)) < 1e-3 * self.margin) & ~self.box.discrete
            points[rows] = np.clip(np.where(on_face, np.rint(ends), ends), 0.0, top)
            rows = rows[~self.settled(points[rows])]
        arrived = np.ones(len(points), bool)
        arrived[moved] = self.allows(points[moved])
        # Where the region has no thickness, a point may be feasible with no margin to be had.
        points[~arrived] = start[~arrived]
        arrived[~arrived] = self.allows(start[~arrived])
        return points, arrived

    def _steps(self, points: Array, top: Array, quick: bool) -> Array:
        """(m, dim): the least steps that meet the linearised constraints; NaN if there is none."""
        values, slopes = self.linearise(points)
        values, slopes = values[:, self.smooth], slopes[:, self.smooth]
        equal, free = self.equal[self.smooth], ~self.box.discrete
        defined = (values < np.inf).all(axis=1)
        values = np.clip(values, -1e30, 1e30) + self.margin * ~equal
        # Mostly it is enough to land on the equalities and on the one worst inequality.
        worst = np.where(equal, -np.inf, values).max(axis=1, keepdims=True)
        active = equal | ((values == worst) & (values > 0))
        inverse = np.linalg.pinv(slopes * active[..., None], rcond=1e-10)
        steps = -np.einsum("mdk,mk->md", inverse, values * active) * free
        after, ends = values + np.einsum("mkd,md->mk", slopes, steps), points + steps
        enough = (after <= 0.5 * self.margin).all(axis=1) & ((ends >= 0) & (ends <= top)).all(
            axis=1
        )
        if quick:
            defined &= enough
        for i in np.flatnonzero(defined & ~enough):
            room = -points[i, free], (top - points[i])[free]
            steps[i, free] = least_step(values[i], slopes[i][:, free], equal, *room)
        steps[~defined] = np.nan
        return steps


def least_step(values: Array, slopes: Array, equal: Array, low: Array, high: Array) -> Array:
    """The shortest s in [low, high] with values + slopes @ s <= 0 (== 0 where `equal`), or NaN.

    Least-distance programming by non-negative least squares, after Lawson and Hanson.
    """
    dim, failed = len(low), np.full(len(low), np.nan)
    base, basis = np.zeros(dim), np.eye(dim)
    if equal.any():
        base = -np.linalg.lstsq(slopes[equal], values[equal], rcond=1e-10)[0]
        basis = null_space(slopes[equal], rcond=1e-10)
    rows = np.vstack([slopes[~equal], np.eye(dim), -np.eye(dim)])
    excess = np.concatenate([values[~equal], -high, low]) + rows @ base
    size = excess.max()
    if size <= 0:
        return base
    system = np.vstack([-(rows @ basis).T, np.maximum(excess / size, -1e8)])
    target = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, target, maxiter=30 * len(rows))[0] - target
    except RuntimeError:
        return failed
    return base - size * basis @ residual[:-1] / residual[-1] if residual[-1] < -1e-13 else failed
