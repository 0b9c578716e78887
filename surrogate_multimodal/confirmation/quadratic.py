"""The quadratic picture of a basin, and how well the neighbours of a point pin its minimum down.

A model's own variance is too hopeful. So each neighbour at an offset s counts as a measurement
of the gradient along s, with the error e that the model makes on it when it is left out:

    M = sum of s s' / e^2        the covariance of the minimum's place = inv(H) inv(M) inv(H)

A direction without a near, well-predicted neighbour thus stays open, whatever the model says.
Active bounds and constraints enter H as stiff springs. Values are the surrogate's, so warped.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ..common.types import Array
from ..kriging.surrogate import Surrogate
from ..record.evaluations import Evaluations

# No neighbour counts as known better than this share of its rise, so that far ones count little.
LEAST_ERROR = 0.1
# The share by which the curvature may be off, in any direction.
CURVATURE_ERROR = 0.3
# A direction is weak, or soft, with less than this share of the largest curvature.
WEAK, SOFT = 1e-3, 0.03


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Of the Lagrangian, with k neighbours. `move` and the rows of `root` are along `directions`.

    gradient, hessian: at the point, without the springs.
    principal: that Hessian's eigenvalues (d,) and eigenvectors (d, d).
    forces: (c,), the constraints' multipliers.
    directions, curvatures: of the Hessian with the springs, weakest first.
    move: (d,), from the point to the minimum. root: (d, d), a root of that place's covariance.
    offsets: (k, d). rises: (k,), as observed. shortfalls: (k,), the picture's rise less that.
    errors: (k,), how far each rise may be off.
    """

    gradient: Array
    hessian: Array
    principal: tuple[Array, Array]
    forces: Array
    directions: Array
    curvatures: Array
    stiffest: float
    move: Array
    root: Array
    offsets: Array
    rises: Array
    shortfalls: Array
    errors: Array

    @classmethod
    def measure(
        cls,
        surrogate: Surrogate,
        data: Evaluations,
        rows: Array,
        target: Array,
        derivatives: tuple[Array, Array, Array],
        accuracy: float,
    ) -> "Quadratic":
        """`rows` are the point, then its neighbours. `derivatives` are those at `target`."""
        x, near = data.x[rows[0]], rows[1:]
        forces, slope, hessian, springs = _balance(target, *derivatives, accuracy)
        offsets, step = data.x[near] - x, target - x
        errors, values = np.abs(surrogate.errors(data, near)[0]), surrogate.warp(data.y[rows])
        if surrogate.limits is not None:
            errors = errors + forces @ np.abs(surrogate.limits.errors(data, near))
            values = values + (data.g[rows] / surrogate.limits.scale) @ forces
        gradient = derivatives[1][0] + forces @ derivatives[1][1:] - hessian @ step
        bends = 0.5 * ((offsets @ hessian) * offsets).sum(axis=1)
        # On a face all the evidence is from one side, where slope and curvature are hard to part.
        inward = offsets[:, (target <= 0) | (target >= 1)].any(axis=1)
        errors = np.maximum(errors, LEAST_ERROR * np.where(inward, 5, 1) * np.abs(bends)) + 1e-12

        curvatures, directions = np.linalg.eigh(hessian + springs)
        principal = np.linalg.eigh(hessian)
        stiffest = max(np.abs(principal[0]).max(), 1e-9 * curvatures[-1], 1e-100)
        move = step @ directions - _compliance(curvatures, stiffest) * (slope @ directions)
        root = _place_root(offsets @ directions / errors[:, None], curvatures, stiffest)
        rises = values[1:] - values[0]
        shortfalls = offsets @ gradient + bends - rises
        return cls(
            gradient,
            hessian,
            principal,
            forces,
            directions,
            curvatures,
            stiffest,
            move,
            root,
            offsets,
            rises,
            shortfalls,
            errors,
        )

    @property
    def weak(self) -> Array:
        return np.abs(self.curvatures) < WEAK * self.stiffest

    def soft(self, slope: Array) -> tuple[Array, Array]:
        """The directions (k, d) that hold the point least, and how firmly (k,), as shares."""
        bends, lines = self.principal
        # A slope against a bound holds an optimum as well as a curvature does.
        holds = (np.abs(bends) + 40 * np.abs(slope @ lines)) / self.stiffest
        return lines[:, holds < SOFT].T, holds[holds < SOFT]

    def distances(self, among: Array) -> tuple[float, float, Array]:
        """In the directions of a mask: the way to go, its largest error, and where that lies."""
        worst, doubts, _ = np.linalg.svd(self.root[among])
        away = float(np.linalg.norm(self.move[among]))
        return away, float(doubts[0]), self.directions[:, among] @ worst[:, 0]

    def blind_side(self) -> tuple[float, Array]:
        """The place's largest error if the curvature is off too, and the open side (d,) there.

        Neighbours on one side share that error, so together they can pass a slope off as a bend.
        One on the far side cancels it.
        """
        offsets, (bends, lines) = self.offsets, self.principal
        # Against a bound the curvature may be negative. Its error goes with its size.
        size = self.hessian - 2 * (lines * np.minimum(bends, 0)) @ lines.T
        shared = (0.5 * CURVATURE_ERROR * offsets @ size @ offsets.T) ** 2
        errors = np.maximum(self.errors, LEAST_ERROR / CURVATURE_ERROR * shared.diagonal() ** 0.5)
        factor = np.linalg.cholesky(np.eye(len(errors)) + shared / np.outer(errors, errors))
        measured = solve_triangular(factor, offsets @ self.directions / errors[:, None], lower=True)
        worst, doubts, _ = np.linalg.svd(_place_root(measured, self.curvatures, self.stiffest))
        side = self.directions @ worst[:, 0]
        lean = (offsets @ side / (np.linalg.norm(offsets, axis=1) + 1e-300)).sum()
        return float(doubts[0]), -np.copysign(1, lean) * side

    def error(self, among: Array) -> Array:
        both = np.column_stack([self.root, self.move])[among]
        return np.minimum(np.linalg.norm(self.directions[:, among] @ both, axis=1), 1.0)


def _compliance(curvatures: Array, stiffest: float) -> Array:
    return 1 / (np.abs(curvatures) + 1e-9 * stiffest)


def _place_root(measured: Array, curvatures: Array, stiffest: float) -> Array:
    """(d, d), from offsets (k, d) along the curvatures' directions, in units of their errors."""
    faint_prior = 1e-3 / stiffest * np.eye(len(curvatures))
    _, sizes, shapes = np.linalg.svd(np.vstack([measured, faint_prior]), False)
    return _compliance(curvatures, stiffest)[:, None] * shapes.T / sizes


def _balance(
    x: Array, values: Array, gradients: Array, hessians: Array, accuracy: float
) -> tuple[Array, Array, Array, Array]:
    """The constraints' multipliers (c,), the Lagrangian's gradient and Hessian, and the springs."""
    count, dim = len(values) - 1, len(x)
    normals = np.vstack([gradients[1:], np.diag(np.where(x > 0.5, 1.0, -1.0))])
    lengths = np.linalg.norm(normals, axis=1) + 1e-300
    active = np.append(values[1:] > -accuracy * lengths[:count], (x <= 0) | (x >= 1))
    forces = np.zeros(count + dim)
    if active.any():
        forces[active] = nnls(normals[active].T, -gradients[0], maxiter=50 * len(forces))[0]
    hessian = hessians[0] + np.tensordot(forces[:count], hessians[1:], 1)
    springs = (normals.T * (0.3 * forces / (lengths * accuracy))) @ normals
    return forces[:count], gradients[0] + forces @ normals, hessian, springs
