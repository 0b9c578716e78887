"""What holds a point in its place, and along which directions it is free to move.

The *walls* are the bounds, limits and pieces that have a multiplier. L is the Lagrangian. The
*axes* are the eigenvectors of L's Hessian along the walls. A *release* leaves one wall alone.
a walls, k axes, d inputs, m steps from the centre.
"""

from functools import cached_property

import numpy as np

from ..common.types import Array
from . import settings
from .local_model import LocalModel
from .neighbourhood import Neighbourhood
from .step import Step

# An input near its zero is wanted to this share of its size, if that is finer than the accuracy.
RELATIVE_ACCURACY = 0.03


class Balance:
    """axes: (k, d), softest first, with their `curvatures` (k,). normals: (a, d), of the walls.

    releases: (r, d), unit steps, along which the objective gains `rates` (r,) on L.
    weights: (p,), L's derivative by each term. presses: (d,), the multipliers of the bounds.
    """

    def __init__(self, near: Neighbourhood, model: LocalModel, step: Step) -> None:
        self.near, self.model, self.step = near, model, step
        formula, self.terms, self.slopes = model.formula, *model.at_centre[:2]
        self.weights = step.weights.copy()
        self.weights[: formula.squares] = 2 * self.terms[: formula.squares]
        on_bound = np.where(step.presses > 0, step.move >= near.high, step.move <= near.low)
        self.presses = step.presses * (on_bound & ~near.cube.periodic)
        self.hessian = model.at_centre.hessian(self.weights)
        self._resolve(*self._walls())

    def _walls(self) -> tuple[Array, Array]:
        """Their gradients (a, d + groups), with a variable for each maximum, and their forces."""
        formula, weights, dim = self.model.formula, self.weights, len(self.presses)
        pieces = np.flatnonzero(weights[formula.squares : formula.width] > 0)
        groups = formula.group_of[pieces]
        pieces = pieces[np.bincount(groups, minlength=1)[groups] > 1]
        _, owners = np.unique(formula.group_of[pieces], return_inverse=True)
        equal = self.model.exact[1]
        limits = formula.width + np.flatnonzero(((weights > 0) | equal)[formula.width :])
        self.active, held = np.append(formula.squares + pieces, limits), self.presses != 0
        self.pieces = len(pieces)
        bounds = np.diag(np.sign(self.presses))[held]
        self.normals = np.vstack([self.slopes[self.active], bounds]) * self.near.moving
        rows = np.pad(self.normals, ((0, 0), (0, owners.max(initial=-1) + 1)))
        size = np.abs(self.normals[: len(pieces)]).max(initial=1e-300)
        rows[np.arange(len(pieces)), dim + owners] = -size
        forces = np.append(np.where(equal, 0.0, weights)[self.active], np.abs(self.presses[held]))
        return rows, forces

    def _resolve(self, rows: Array, forces: Array) -> None:
        dim, moving = len(self.presses), self.near.moving
        along, self.forces = np.eye(dim)[moving], forces
        self.releases, self.rates, self.restoring = (
            np.zeros((0, dim)),
            np.zeros(0),
            np.zeros((0, dim)),
        )
        if len(rows):
            lengths = np.linalg.norm(rows, axis=1) + 1e-300
            used = np.append(moving, np.ones(rows.shape[1] - dim, bool))
            left, sizes, right = np.linalg.svd(rows[:, used] / lengths[:, None])
            rank = int((sizes > 1e-6).sum())
            inverse = (left[:, :rank] / sizes[:rank]) @ right[:rank, : len(along)] @ along
            self.restoring = inverse / lengths[:, None]
            along = np.linalg.qr(right[rank:, : len(along)].T)[0].T @ along
            ways = -(self.restoring - self.restoring @ along.T @ along)
            lengths = np.linalg.norm(ways, axis=1)
            leaving = (forces > 0) & (lengths > 0)
            self.releases = ways[leaving] / lengths[leaving, None]
            self.rates = forces[leaving] / lengths[leaving]
        self.curvatures, axes = np.linalg.eigh(along @ self.hessian @ along.T)
        self.axes = axes.T @ along

    @property
    def on_edge(self) -> bool:
        return self.model.edge is not None and self.weights[self.model.edge] > 0

    def lagrangian(self, steps: Array, terms: Array) -> Array:
        """(m,): L's change from the centre, where the model's terms are `terms` (m, p)."""
        changes, squares = terms - self.terms, self.model.formula.squares
        return changes @ self.weights + (changes[:, :squares] ** 2).sum(1) + steps @ self.presses

    def gradients(self, steps: Array, terms: Array) -> Array:
        """(m, d): of L."""
        weights, squares = np.tile(self.weights, (len(steps), 1)), self.model.formula.squares
        weights[:, :squares] = 2 * terms[:, :squares]
        return self.model.gradients(steps, weights) + self.presses

    def deviations(self, steps: Array, terms: Array) -> Array:
        """(m,): the standard error of L's change."""
        weights, squares = self.weights.copy(), self.model.formula.squares
        weights[:squares] = 0.0
        variances = self.model.deviations(steps, weights) ** 2
        if squares:
            own = self.model.each_deviation(steps)[:, :squares] ** 2
            variances += (own * (4 * terms[:, :squares] ** 2 + 2 * own)).sum(1)
        return np.sqrt(variances)

    @cached_property
    def slack(self) -> float:
        """What would be gained by moving onto the walls."""
        formula, near, linear = self.model.formula, self.near, self.weights.copy()
        linear[: formula.squares] = 0.0
        room = np.where(self.presses > 0, near.high, near.low)
        gap = formula.largest(self.terms).sum() - linear @ self.terms + self.presses @ room
        return max(float(gap), 0.0)

    def _error(self, errors: Array) -> float:
        squares = errors[: self.model.formula.squares] ** 2
        return float(np.linalg.norm(self.weights * errors) + squares.sum())

    @cached_property
    def level_error(self) -> float:
        """What the errors of the walls' places, at the centre, may cost."""
        return float(np.linalg.norm((self.weights * self.model.level_errors)[self.active]))

    @cached_property
    def noise(self) -> float:
        """The error of one value of L."""
        return self._error(self.model.noise)

    @cached_property
    def rounding(self) -> float:
        return self._error(self.model.rounding)

    @cached_property
    def own_tolerance(self) -> float:
        """What the value changes by over one accuracy, for a basin of this shape and scale."""
        near, sizes = self.near, np.abs(self.curvatures)
        scales = np.minimum(RELATIVE_ACCURACY * (near.x - near.cube.zeros) / near.accuracy, 1.0)
        scales = np.where((near.x > 0) & (self.presses == 0), scales, 1.0)
        if scales.min() < 1:
            sizes = np.abs(
                np.linalg.eigvalsh(self.axes * scales @ self.hessian @ (self.axes * scales).T)
            )
        bend = 0.0
        if len(sizes):
            bend = np.sqrt(sizes.max() * max(sizes.min(), settings.LEAST_CURVATURE * sizes.max()))
        pushes = self.forces[:, None] * self.normals * scales
        along = self.axes.T @ self.axes
        push = np.linalg.norm(pushes - pushes @ along)
        share = settings.LIMIT_SHARE if near.dim <= settings.MOST_PINNED else settings.MANY_SHARE
        usual = self._in_proportion(max(0.5 * bend * near.accuracy, share * push) * near.accuracy)
        # Any finer tolerance would ask for the place more closely than the user did.
        softest = 0.5 * sizes.min() * near.accuracy**2 if len(sizes) else 0.0
        softest = min(softest, settings.WIDEST_SHARE * near.readings.good_spread)
        return float(max(usual, softest, settings.EDGE_SHARE * push * near.accuracy * self.on_edge))

    def _in_proportion(self, tolerance: float) -> float:
        """Steep walls are no scale for what is left to gain, but the values' sizes are."""
        of_value = settings.RELATIVE_TOLERANCE * abs(self.near.value)
        return min(tolerance, max(of_value, settings.GOOD_SHARE * self.near.readings.good_spread))

    @property
    def widest_tolerance(self) -> float:
        """What is slight beside both the value and the differences among good values."""
        spread = self.near.readings.good_spread
        return self._in_proportion(settings.WIDEST_SHARE * spread) if spread < np.inf else 0.0

    @property
    def level_tolerance(self) -> float:
        """The same for a level valley, whose only scale is that of its walls."""
        stiffest = np.abs(self.curvatures).max(initial=0.0)
        return self._in_proportion(settings.LIMIT_SHARE * stiffest * self.near.accuracy**2)

    @cached_property
    def least_tolerance(self) -> float:
        """No difference counts that the values' digits or their noise would hide."""
        if self.near.readings.noisy:
            # The bound adds up each axis's doubt, so it overstates more where there are many.
            doubts = max(len(self.axes) / 2 + len(self.active), 1)
            return min(settings.NOISE_SHARE * doubts**0.5, 1.0) * self.noise + 1e-300
        formula = self.model.formula
        # One printed digit of an output that is the objective itself is the finest difference.
        digit = settings.DIGIT * self.model.rounding[formula.squares : formula.width].max(
            initial=0.0
        )
        return max(2 * self.noise, digit, 1e-300)
