"""Is an evaluated point a minimum? The one rule that every kriging method's list rests on.

A model's own variance is too hopeful. So each neighbour at an offset s counts as a measurement
of the gradient along s, with the error e that the model makes on it when it is left out:

    M = sum of s s' / e^2        the covariance of the minimum's place = inv(H) inv(M) inv(H)

A direction without a near, well-predicted neighbour thus stays open, whatever the model says.
Active bounds and constraints enter H as stiff springs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ...space import Array
from ..base import Evaluations, Finding
from .chart import best_surface, chart_rows, round_axes
from .surface import Surface

# No neighbour counts as known better than this share of its rise, so that far ones count little.
LEAST_ERROR = 0.1
# To be confirmed, the way to the minimum and its error must be within this share of the accuracy.
MARGIN = 0.6
# A direction is weak with less than this share of the largest curvature.
WEAK = 1e-3
# A weak direction is flat once a point at least this far along it has the same value.
FLAT_SPAN = 0.04


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the model and the neighbours say of an evaluated point. Lengths are in the unit cube.

    target: the model's minimum within reach. gain: the fall in y that it predicts there.
    away: the distance to the minimum, even if beyond reach. doubt: the error of that place.
    probe: the point that would cut the doubt most. axes: the basin's, for the next chart.
    support: a new point within this distance may change the verdict.
    """

    finding: Finding
    target: Array
    gain: float
    away: float
    doubt: float
    probe: Array
    axes: Array
    support: float
    tie: float

    @property
    def plausible(self) -> bool:
        """Whether it is worth showing, at least as a candidate."""
        return self.finding.confirmed or self.away < 0.05 * len(self.target) ** 0.5


@dataclass(frozen=True, eq=False)
class _Basin:
    """The quadratic picture. `move` (d,) and the rows of `root` (d, d) are along `directions`.

    move: from the point to the minimum. root: times its transpose, the covariance of that place.
    """

    directions: Array
    curvatures: Array
    stiffest: float
    move: Array
    root: Array

    @classmethod
    def measure(
        cls, step: Array, slope: Array, hessian: Array, springs: Array, weighted: Array
    ) -> "_Basin":
        """`step` leads to where the derivatives hold. `weighted` (k, d) is each s / e."""
        curvatures, directions = np.linalg.eigh(hessian + springs)
        stiffest = max(np.abs(np.linalg.eigvalsh(hessian)).max(), 1e-9 * curvatures[-1], 1e-100)
        compliance = 1 / (np.abs(curvatures) + 1e-9 * stiffest)
        faint_prior = 1e-3 / stiffest * np.eye(len(step))
        _, sizes, shapes = np.linalg.svd(np.vstack([weighted @ directions, faint_prior]), False)
        move = step @ directions - compliance * (slope @ directions)
        return cls(directions, curvatures, stiffest, move, compliance[:, None] * shapes.T / sizes)

    @property
    def weak(self) -> Array:
        return np.abs(self.curvatures) < WEAK * self.stiffest

    def distances(self, among: Array) -> tuple[float, float, Array]:
        """In the directions of a mask: the way to go, its largest error, and where that lies."""
        worst, doubts, _ = np.linalg.svd(self.root[among])
        away = float(np.linalg.norm(self.move[among]))
        return away, float(doubts[0]), self.directions[:, among] @ worst[:, 0]

    def error(self, among: Array) -> Array:
        both = np.column_stack([self.root, self.move])[among]
        return np.minimum(np.linalg.norm(self.directions[:, among] @ both, axis=1), 1.0)


def examine(
    whole: Surface,
    data: Evaluations,
    row: int,
    accuracy: float,
    reach: float,
    axes: Array | None = None,
) -> Verdict:
    """`axes` are those of the last verdict on this basin, if there was one."""
    x, y, dim = data.x[row], float(data.y[row]), data.dim
    axes = np.eye(dim) if axes is None else axes
    rows = chart_rows(data, row, axes)
    surface, near = best_surface(whole, data, rows, axes), rows[1 : 3 * dim + 3]
    target = surface.descend(x[None], min(accuracy, reach), reach, iterations=6)[0]
    values, gradients, hessians = surface.derivatives(np.array([target, x]))
    forces, slope, hessian, springs = _balance(
        target, values[:, 0], gradients[:, 0], hessians[:, 0], accuracy
    )
    offsets, on_face = data.x[near] - x, (target <= 0) | (target >= 1)
    errors = np.abs(surface.errors(data, near)[0])
    if surface.limits is not None:
        errors = errors + forces @ np.abs(surface.limits.errors(data, near))
    # On a face all the evidence is from one side, where slope and curvature are hard to part.
    least = LEAST_ERROR * np.where(offsets[:, on_face].any(axis=1), 5, 1)
    errors = np.maximum(errors, least * 0.5 * np.abs(((offsets @ hessian) * offsets).sum(axis=1)))
    basin = _Basin.measure(target - x, slope, hessian, springs, offsets / (errors[:, None] + 1e-12))
    newton = basin.directions @ basin.move
    if not forces.any() and basin.curvatures[0] > 0 and np.abs(newton).max() < reach:
        # One more Newton step: so near a minimum, rounding hampers the descent.
        polished = np.where(on_face, target, x + newton).clip(0, 1)
        target = target if surface.violation(polished[None]).any() else polished

    every, weak, limit = np.ones(dim, bool), basin.weak, MARGIN * accuracy
    away, doubt, direction = basin.distances(every)
    gain = float(np.diff(surface.warp.inverse(values[0]))[0])
    tie = 0.5 * basin.stiffest * 1e-6 * dim / float(surface.warp.slope(y))
    # An optimum on a face is reported on it, and not merely near it.
    held = on_face & ((basin.directions[:, ~weak] ** 2).sum(axis=1) > 0.5)
    settled = data.standing(row)[0] == 0 and (x == target)[held].all()
    confirmed, flat = settled and max(away, doubt) <= limit and basin.curvatures[0] > 0, None
    length = min(2 * doubt, max(8 * accuracy, 0.5 * min(reach, 4 * away)))
    length = max(length, min(2 * accuracy, reach))
    if not confirmed and 0 < weak.sum() < dim and (basin.curvatures[~weak] > 0).all():
        across, across_doubt, across_direction = basin.distances(~weak)
        if max(across, across_doubt) > accuracy:
            direction = across_direction if across_doubt > accuracy and away < doubt else direction
        elif (untied := _untied(data, row, basin.directions[:, weak], tie)) is not None:
            direction, length = untied, min(2 * FLAT_SPAN, max(length, 2 * doubt))
        elif settled and gain < tie:
            confirmed, flat = True, basin.directions[:, weak].T
    probe = _probe(data, x + (target - x) * min(1, length / (away + 1e-300)), direction, length)
    if length > FLAT_SPAN and weak.any():
        probe = _onto_floor(surface, probe, basin)
    curvature = surface.warp.unwarp_hessian(y, gradients[0, 1], hessians[0, 1])
    error = basin.error(every if flat is None else ~weak)
    finding = Finding(x, y, row, bool(confirmed), None, error, curvature, flat)
    support = float(np.linalg.norm(offsets[: dim + 1], axis=1).max())
    return Verdict(finding, target, gain, away, doubt, probe, round_axes(hessian), support, tie)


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


def _untied(data: Evaluations, row: int, weak: Array, tie: float) -> Array | None:
    """A direction in the span of `weak` (d, k) along which no distant point has the same value."""
    offsets = data.x[np.abs(data.merit - data.y[row]) <= tie] - data.x[row]
    along = offsets @ weak
    along = along[np.linalg.norm(along, axis=1) >= 0.9 * np.linalg.norm(offsets, axis=1)]
    spans, directions = np.linalg.eigh(along.T @ along)
    return None if spans[0] >= FLAT_SPAN**2 else weak @ directions[:, 0]


def _probe(data: Evaluations, centre: Array, direction: Array, length: float) -> Array:
    """The emptier side, since a point opposite another also measures the curvature."""
    sides = (centre + np.outer([length, -length, 0.5 * length, -0.5 * length], direction)).clip(
        0, 1
    )
    taken = data.taken
    taken = taken[np.abs(taken - centre).max(axis=1) < 4 * length]
    room = np.linalg.norm(sides[:, None] - taken, axis=2).min(axis=1, initial=4 * length)
    return sides[room.argmax()]


def _onto_floor(surface: Surface, x: Array, basin: _Basin) -> Array:
    """A long step along a curved valley leaves its floor."""
    stiff, compliance = basin.directions[:, ~basin.weak], 1 / np.abs(basin.curvatures[~basin.weak])
    for _ in range(3):
        step = stiff @ (compliance * (surface.derivatives(x[None])[1][0, 0] @ stiff))
        x = (x - step * min(1, FLAT_SPAN / (np.linalg.norm(step) + 1e-300))).clip(0, 1)
    return x
