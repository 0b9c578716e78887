"""Is an evaluated point a minimum? The one rule that every kriging method's list rests on."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ...neighbours import distance_to
from ...space import Array
from ..base import Evaluations, Finding
from .chart import best_surface, chart_rows, round_axes
from .picture import Picture
from .surface import Surface

# To be confirmed, the way to the minimum and its error must be within this share of the accuracy.
MARGIN = 0.6
# A weak direction is flat once a point at least this far along it has the same value.
FLAT_SPAN = 0.1


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the model and the neighbours say of an evaluated point. Lengths are in the unit cube.

    target: the model's minimum within reach. gain: the fall in y that it predicts there.
    away: the distance to the minimum, even if beyond reach. doubt: the error of that place.
    probe: the point that would cut the doubt most. axes: the basin's, for the next chart.
    support: a new point within this distance may change the verdict.
    tie: values this near are the same. soft: (k, d), directions with little curvature.
    softness: (k,), their share of the largest curvature.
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
    soft: Array
    softness: Array

    def floor(self, reach: float) -> float:
        """The lowest value that the basin may well have. Unknown while its minimum is far off."""
        if self.away > 2 * reach:
            return -np.inf
        # A tie is the rise at a thousandth of the diagonal.
        unsure = self.tie * max(self.doubt, 0.4 * self.support) ** 2 / (1e-6 * len(self.target))
        return self.finding.value - 3 * self.gain - unsure

    @property
    def plausible(self) -> bool:
        """Whether it is worth showing, at least as a candidate."""
        return self.finding.confirmed or self.away < 0.05 * len(self.target) ** 0.5


def examine(
    whole: Surface,
    data: Evaluations,
    row: int,
    accuracy: float,
    reach: float,
    axes: Array | None = None,
    leniency: float = 1.0,
    charted: bool = True,
) -> Verdict:
    """`axes` are those of the last verdict on this basin, if there was one.

    A `leniency` above 1 allows that much more doubt, and asks for no further points as witnesses.
    """
    x, y, dim = data.x[row], float(data.y[row]), data.dim
    axes = np.eye(dim) if axes is None else axes
    rows = chart_rows(data, row, axes)
    surface = best_surface(whole, data, rows, axes) if charted else whole
    target = surface.descend(x[None], min(accuracy, reach), reach, iterations=6)[0]
    values, gradients, hessians = surface.derivatives(np.array([target, x]))
    at_target = (values[:, 0], gradients[:, 0], hessians[:, 0])
    picture = Picture.measure(surface, data, rows[: 3 * dim + 5], target, at_target, accuracy)
    target = _polished(surface, picture, x, target, values[1:, 1], reach, accuracy)

    every, weak, limit = np.ones(dim, bool), picture.weak, MARGIN * accuracy
    away, doubt, direction = picture.distances(every)
    if picture.forces.any() and away < 5 * accuracy:
        # Along a constraint the gain may be less than the cost of keeping clear of it.
        tried = np.linalg.norm(x + picture.offsets - target, axis=1).min() < limit
        away = min(away, limit) if tried else away
    gain = float(np.diff(surface.warp.inverse(values[0]))[0])
    tie = 0.5 * picture.stiffest * 1e-6 * dim / float(surface.warp.slope(y))
    feasible, flat = data.standing(row)[0] == 0, None
    confirmed = feasible and max(away, doubt / leniency) <= limit and picture.curvatures[0] > 0
    length = min(2 * doubt, max(8 * accuracy, 0.5 * min(reach, 4 * away)))
    length = max(length, min(2 * accuracy, reach))
    if confirmed:
        for side in _sides_to_witness(picture, x, accuracy):
            rises = _rises_along(picture, x, side, accuracy)
            if rises is False or (rises is None and leniency == 1):
                confirmed, direction, length = False, side, (4 if rises is None else 2) * accuracy
    if not confirmed and 0 < weak.sum() < dim and (picture.curvatures[~weak] > 0).all():
        across, across_doubt, across_direction = picture.distances(~weak)
        if max(across, across_doubt) > accuracy:
            direction = across_direction if across_doubt > accuracy and away < doubt else direction
        elif (untied := _untied(data, row, picture.directions[:, weak], tie)) is not None:
            direction, length = untied, min(1.3 * FLAT_SPAN, max(length, 2 * doubt))
        elif feasible and gain < tie:
            confirmed, flat = True, picture.directions[:, weak].T
    witness = max(away, doubt) <= limit and not weak.any()
    probe = _probe(data, x + (target - x) * min(1, length / (away + 1e-300)), direction, length)
    if (
        witness
        and distance_to(ahead := (x + length * direction).clip(0, 1), data.taken) > 0.3 * accuracy
    ):
        probe = ahead
    elif length > 0.3 * FLAT_SPAN and weak.any():
        probe = _onto_floor(surface, probe, picture)
    if confirmed and leniency == 1 and (face := _untried_face(picture, x, accuracy)) is not None:
        confirmed, probe = False, face

    curvature = surface.warp.unwarp_hessian(y, gradients[0, 1], hessians[0, 1])
    error = picture.error(every if flat is None else ~weak)
    finding = Finding(x, y, row, bool(confirmed), None, error, curvature, flat)
    support = float(np.linalg.norm(picture.offsets[: dim + 1], axis=1).max())
    bends, lines = np.linalg.eigh(picture.hessian)
    # A slope against a bound holds an optimum as well as a curvature does.
    holds = (np.abs(bends) + 40 * np.abs(gradients[0, 1] @ lines)) / picture.stiffest
    axes, soft = round_axes(picture.hessian), holds < 0.03
    return Verdict(
        finding, target, gain, away, doubt, probe, axes, support, tie, lines[:, soft].T, holds[soft]
    )


def _polished(
    surface: Surface,
    picture: Picture,
    x: Array,
    target: Array,
    slack: Array,
    reach: float,
    accuracy: float,
) -> Array:
    """One more Newton step: so near a minimum, rounding and penalties hamper the descent.

    `slack` (c,) is the constraints at x. The result lies nearer the active ones than x does.
    """
    newton, free = picture.directions @ picture.move, (target > 0) & (target < 1)
    if picture.curvatures[0] <= 0 or np.abs(newton).max() > reach:
        return target
    polished, active = np.where(free, x + newton, target).clip(0, 1), picture.forces > 0
    for _ in range(2 * active.any()):
        values, gradients = (
            part[1:, 0][active] for part in surface.derivatives(polished[None])[:2]
        )
        usual = 0.1 * accuracy * np.linalg.norm(gradients, axis=1)
        clearance = np.where(
            slack[active] > 0, usual, (-0.5 * slack[active]).clip(1e-3 * usual, usual)
        )
        polished = (polished - np.linalg.lstsq(gradients * free, values + clearance)[0]).clip(0, 1)
    return target if surface.violation(polished[None]).any() else polished


def _sides_to_witness(picture: Picture, x: Array, accuracy: float) -> list[Array]:
    """Inwards from each face that x lies on, and both ways along the weakest direction."""
    sides, weakest = list(np.diag(1 - 2 * x)[(x == 0) | (x == 1)]), picture.directions[:, 0]
    if picture.curvatures[0] > 2 * abs(weakest @ picture.hessian @ weakest):
        return sides  # even that direction is held by a bound
    if picture.forces.any():
        return sides  # along a constraint, so small a rise is lost in the error of its model
    ahead = {sign: x + 2 * accuracy * sign * weakest for sign in (1, -1)}
    return sides + [
        s * weakest for s in ahead if np.abs(ahead[s] - 0.5).max() <= 0.5 + 0.5 * accuracy
    ]


def _rises_along(picture: Picture, x: Array, side: Array, accuracy: float) -> bool | None:
    """Whether the nearest point to one side shows the rise that it should. None if there is none.

    A model can put a minimum on a shelf or a valley's floor. Only observed values can refute it.
    """
    offsets, along = picture.offsets, picture.offsets @ side
    # Elsewhere the slope is only the error of the place, and may have either sign.
    slope = picture.gradient * ((x == 0) | (x == 1))
    own = 0.5 * (side @ picture.hessian @ side) * along**2 + max(slope @ side, 0.0) * along
    whole = np.abs(0.5 * ((offsets @ picture.hessian) * offsets).sum(axis=1) + offsets @ slope)
    fitting = (along > 1.4 * accuracy) & (along < 12 * accuracy) & (own > 0.4 * whole)
    if not fitting.any():
        return None
    nearest = np.where(fitting, along, np.inf).argmin()
    return bool(picture.rises[nearest] > 0 and picture.shortfalls[nearest] < 0.5 * own[nearest])


def _untried_face(picture: Picture, x: Array, accuracy: float) -> Array | None:
    """So near a face, only a point on it can tell whether the optimum lies there."""
    gaps = np.round(x) - x
    held = (picture.directions[:, ~picture.weak] ** 2).sum(axis=1) > 0.5
    face = np.where(held & (np.abs(gaps) < 1.5 * accuracy), np.round(x), x)
    untried = (face != x).any() and distance_to(face - x, picture.offsets) > 1e-12
    return face if untried else None


def _untied(data: Evaluations, row: int, weak: Array, tie: float) -> Array | None:
    """A direction in the span of `weak` (d, k) along which no distant point has the same value."""
    offsets = data.x[np.abs(data.y - data.y[row]) <= tie] - data.x[row]
    along = offsets @ weak
    along = along[np.linalg.norm(along, axis=1) >= 0.9 * np.linalg.norm(offsets, axis=1)]
    # Pivoting takes the farthest first, so that many near points do not add up to a far one.
    directions, spans, _ = qr(along.T, pivoting=True)
    tied = int((np.abs(spans.diagonal()) >= FLAT_SPAN).sum())
    return None if tied == weak.shape[1] else weak @ directions[:, tied]


def _probe(data: Evaluations, centre: Array, direction: Array, length: float) -> Array:
    """The emptier side, since a point opposite another also measures the curvature."""
    sides = (centre + np.outer([length, -length, 0.5 * length, -0.5 * length], direction)).clip(
        0, 1
    )
    taken = data.taken
    taken = taken[np.abs(taken - centre).max(axis=1) < 4 * length]
    room = np.linalg.norm(sides[:, None] - taken, axis=2).min(axis=1, initial=4 * length)
    return sides[room.argmax()]


def _onto_floor(surface: Surface, x: Array, picture: Picture) -> Array:
    """A long step along a curved valley leaves its floor."""
    stiff, compliance = (
        picture.directions[:, ~picture.weak],
        1 / np.abs(picture.curvatures[~picture.weak]),
    )
    for _ in range(3):
        step = stiff @ (compliance * (surface.derivatives(x[None])[1][0, 0] @ stiff))
        x = (x - step * min(1, 0.5 * FLAT_SPAN / (np.linalg.norm(step) + 1e-300))).clip(0, 1)
    return x
