"""What a local model says of the minimum beside its centre, and how sure that is."""

from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from ...common.types import Array
from .jacobians import across, free_ways, slope_errors
from .local_model import LocalModel
from .steps import descend, principal, walls

# A direction is unresolved while the error of its singular value is this share of it.
UNRESOLVED = 0.3
# Below this share of the largest, a singular value is rounding.
SINGULAR = 1e-10
# A constraint's curvature is the turn of its normal over this distance.
TURN_STEP = 1e-5


class Shape:
    """step: (d,), to the model's minimum within reach. ways: (f, d), along the faces there.

    sizes (f,) and axes (f, d): the roots of the curvatures of half the value, stiffest first.
    forces: (w,), the multipliers of the `walls`. gradient: (d,), of half the Lagrangian.
    With `flat` (k, d), those directions are held.
    """

    def __init__(self, model: LocalModel, reach: float, flat: Array | None = None) -> None:
        self.model, self.reach, self.flat, self.cube = model, reach, flat, model.data.cube
        self.step = descend(model, reach, None if flat is None else across(flat))
        self.away = float(np.linalg.norm(self.step))
        self.value = float(model.residuals @ model.residuals)
        self._there = model.expansion(self.step)
        self.left = self._there[0][: model.width]
        self.floor = float(self.left @ self.left)
        self.fall = self.value - self.floor
        self.slopes = self._there[1][:, : model.width]
        #: (d, d): the curvature beyond the Jacobian's; `bends` will include that of the walls.
        self.bends = self.own_bends = self._there[2]
        low, high = self.cube.room(model.x)
        #: (d,): -1 or 1 where the minimum lies on the lower or the upper bound.
        self.sides = (1.0 * (self.step >= high) - (self.step <= low)) * ~self.cube.periodic
        self.gradient, self.forces = self.slopes @ self.left, np.zeros(0)
        held = [np.zeros((0, model.dim)) if flat is None else flat]
        if self.cube.region is not None or len(model.base) > model.width:
            held.append(self._lean_on_walls())
        self.sides *= ~self._idle_inputs() & (self.sides * self.gradient < 0)
        self.ways = free_ways(self.cube, model.x, self.sides != 0, np.vstack(held))

    def _lean_on_walls(self) -> Array:
        """Add the constraints' forces and curvatures. Gives the normals of those that push."""
        model, size = self.model, np.linalg.norm(self.slopes)
        excess, normals = walls(model, self.step, *self._there[:2])
        touching = np.flatnonzero(excess > -1e-6 - 0.01 * self.away)
        self.forces = np.zeros(len(excess))
        if len(touching) and np.isfinite(self.gradient).all() and not self.is_root:
            pushers = np.vstack([normals[touching], np.diag(self.sides)])
            forces = nnls(pushers.T, -self.gradient, maxiter=1000)[0][: len(touching)]
            self.forces[touching] = forces * (forces > 1e-9 * size * (size + self.floor**0.5))
        if self.forces.any():
            near = self.step + TURN_STEP * np.diag(np.where(model.x + self.step > 0.5, -1.0, 1.0))
            turned = np.array([walls(model, s, *model.expansion(s)[:2])[1] for s in near])
            turns = self.forces @ (turned - normals) / (near - self.step).sum(1, keepdims=True)
            self.bends = self.bends + 0.5 * (turns + turns.T)
            self.gradient = self.gradient + self.forces @ normals
        return normals[self.forces > 0]

    @cached_property
    def _prices(self) -> Array:
        """(c,): the multipliers of the modelled constraints, in their own units."""
        lengths = np.linalg.norm(self._there[1][:, self.model.width :], axis=0)
        return self.forces[: len(lengths)] / (lengths + 1e-300)

    @cached_property
    def rises(self) -> Array:
        """(n,): of the neighbours' values over the centre's, had they all lain on the walls."""
        model = self.model
        rises = model.curves.y[model.rows] - self.value
        rises += 2 * model.rises[:, model.width :] @ self._prices
        if (forces := self.forces[len(self._prices) :]).any():
            known = np.nan_to_num(self.cube.known(model.data.x[[model.row, *model.rows]])[0])
            known = np.hstack([known, -known[:, self.cube.equalities]])
            rises += 2 * (known[1:] - known[0]) @ forces
        return rises

    def _idle_inputs(self) -> Array:
        """(d,): where the slope is nil, as at a root, so that a bound holds nothing back."""
        lengths = np.linalg.norm(self.slopes, axis=1)
        idle = np.abs(self.gradient) <= 1e-9 * lengths * (lengths + self.floor**0.5)
        return idle if self.flat is None else idle | (np.abs(self.flat).max(0) > 0.01)

    @cached_property
    def _principal(self) -> tuple[Array, Array, bool]:
        if not len(self.ways):
            return np.zeros(0), self.ways, True
        sizes, axes, convex = principal(
            self.ways @ self.slopes, self.ways @ self.bends @ self.ways.T
        )
        return np.maximum(sizes, SINGULAR * sizes[0] + 1e-100), axes @ self.ways, convex

    @property
    def sizes(self) -> Array:
        return self._principal[0]

    @property
    def axes(self) -> Array:
        return self._principal[1]

    @property
    def convex(self) -> bool:
        return self._principal[2]

    @cached_property
    def pull(self) -> float:
        """What turns the model's deviations into those of half the value."""
        misses = self.model.misses @ self.left
        if self._prices.any():
            misses += self.model.limit_misses @ self._prices
        return float(np.linalg.norm(misses))

    @cached_property
    def value_noise(self) -> float:
        """By how much jitter and rounding may make two values differ."""
        model, length = self.model, self.value**0.5
        rounding = 1e-14 * float(np.linalg.norm(self.slopes) + length)
        return (
            4 * self.pull * model.noise_ratio**0.5 + model.noise**2 + rounding * (length + rounding)
        )

    @property
    def blur(self) -> Array:
        """(d,): how far each input can move before the value rises by more than that."""
        return np.linalg.norm(self.axes / self.sizes[:, None], axis=0) * self.value_noise**0.5

    @cached_property
    def spread(self) -> float:
        """The deviation of the length of the residuals at the step."""
        return self.model.amplitude * float(self.model.variance(self.step[None])[0]) ** 0.5

    @cached_property
    def doubt_ways(self) -> Array:
        """(f, d): the slope's error along each is the error of the place along that axis."""
        return self.axes * (self.pull / self.sizes**2)[:, None]

    @cached_property
    def place_covariance(self) -> Array:
        """(d, d). The slopes' errors misplace a fit, and the values' errors a root too."""
        model, ways = self.model, self.doubt_ways
        outputs = (self.axes @ self.slopes) / self.sizes[:, None] ** 2
        shifts = model.misses @ outputs.T
        variance = float(model.variance(self.step[None])[0]) + model.noise_ratio
        own = ways @ model.slope_covariance @ ways.T + variance * shifts.T @ shifts
        return self.axes.T @ own @ self.axes

    @cached_property
    def doubt(self) -> float:
        return float(np.sqrt(np.abs(np.trace(self.place_covariance))))

    @cached_property
    def resolution(self) -> tuple[Array, Array]:
        """The Jacobian's singular directions (f, d), and the share by which each may be off."""
        directions, errors = slope_errors(self.model, self.slopes, self.ways)
        sizes = np.linalg.norm(directions @ self.slopes, axis=1)
        errors[sizes <= SINGULAR * sizes.max(initial=0.0)] = np.inf
        missing = across(np.vstack([directions, across(self.ways)]))
        return np.vstack([directions, missing]), np.append(errors, np.full(len(missing), np.inf))

    @cached_property
    def weak(self) -> Array:
        """(k, d): the directions along which the residuals are not shown to change."""
        directions, errors = self.resolution
        return directions[np.logical_and.accumulate((errors > UNRESOLVED)[::-1])[::-1]]

    @cached_property
    def bend_ways(self) -> Array:
        """(m, d): the second derivative's error along each is that curvature's, as a share."""
        ways = self.axes / self.sizes[:, None]
        first, second = np.triu_indices(len(ways), 1)
        weakest = second >= len(ways) - 4
        one, other = ways[first[weakest]], ways[second[weakest]]
        return np.vstack([ways, (one + other) / 2**0.5, (one - other) / 2**0.5]) * self.pull**0.5

    @property
    def bent_ways(self) -> Array:
        """(m, d): the directions in which most of the curvature is the residuals' own."""
        if self.is_root:
            return self.axes[:0]
        ways = self.axes / self.sizes[:, None]
        shares, turns = np.linalg.eigh(ways @ self.own_bends @ ways.T)
        ways = turns.T[shares > 0.5] @ ways
        return ways / np.linalg.norm(ways, axis=1, keepdims=True)

    @property
    def is_root(self) -> bool:
        """Whether the residuals vanish at the step, as far as the values can show."""
        unseen = (3 * self.model.noise) ** 2 + (1e-13 * np.linalg.norm(self.slopes)) ** 2
        return bool(self.floor <= 1e-4 * self.value + unseen)

    @property
    def against_wall(self) -> bool:
        """Whether an inequality holds the step back."""
        unequal = np.append(np.ones(len(self._prices), bool), ~self.cube.equalities)
        return bool(self.forces[: len(unequal)][unequal].any())
