"""Points that would settle whether a point is a minimum, and what those already taken show."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ..common.types import Array
from ..kriging.surrogate import Surrogate
from ..record.evaluations import Evaluations
from ..space.neighbours import distance_to
from .quadratic import Quadratic

# A weak direction is flat once a point at least this far along it has the same value.
FLAT_SPAN = 0.1


class Question(NamedTuple):
    """Where the evidence is lacking: so far along a direction (d,)."""

    direction: Array
    length: float


def missing_witness(picture: Quadratic, x: Array, accuracy: float, strict: bool) -> Question | None:
    """A side that fails to rise as it should, or if `strict`, one that no point has tried."""
    for side in reversed(_sides_to_witness(picture, x, accuracy)):
        rises = _rises_along(picture, x, side, accuracy)
        if rises is False or (rises is None and strict):
            return Question(side, (4 if rises is None else 2) * accuracy)
    return None


def probe_about(
    surrogate: Surrogate, data: Evaluations, picture: Quadratic, centre: Array, question: Question
) -> Array:
    probe = _emptier_side(data, centre, *question)
    if question.length > 0.3 * FLAT_SPAN and picture.weak.any():
        return _onto_floor(surrogate, probe, picture)
    return probe


def _sides_to_witness(picture: Quadratic, x: Array, accuracy: float) -> list[Array]:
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


def _rises_along(picture: Quadratic, x: Array, side: Array, accuracy: float) -> bool | None:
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


def untried_face(picture: Quadratic, x: Array, accuracy: float) -> Array | None:
    """So near a face, only a point on it can tell whether the optimum lies there."""
    gaps = np.round(x) - x
    held = (picture.directions[:, ~picture.weak] ** 2).sum(axis=1) > 0.5
    face = np.where(held & (np.abs(gaps) < 1.5 * accuracy), np.round(x), x)
    untried = (face != x).any() and distance_to(face - x, picture.offsets) > 1e-12
    return face if untried else None


def untied_direction(data: Evaluations, row: int, weak: Array, tie: float) -> Array | None:
    """A direction in the span of `weak` (d, k) along which no distant point has the same value."""
    offsets = data.x[np.abs(data.y - data.y[row]) <= tie] - data.x[row]
    along = offsets @ weak
    along = along[np.linalg.norm(along, axis=1) >= 0.9 * np.linalg.norm(offsets, axis=1)]
    # Pivoting takes the farthest first, so that many near points do not add up to a far one.
    directions, spans, _ = qr(along.T, pivoting=True)
    tied = int((np.abs(spans.diagonal()) >= FLAT_SPAN).sum())
    return None if tied == weak.shape[1] else weak @ directions[:, tied]


def _emptier_side(data: Evaluations, centre: Array, direction: Array, length: float) -> Array:
    """The emptier side, since a point opposite another also measures the curvature."""
    sides = (centre + np.outer([length, -length, 0.5 * length, -0.5 * length], direction)).clip(
        0, 1
    )
    taken = data.taken
    taken = taken[np.abs(taken - centre).max(axis=1) < 4 * length]
    room = np.linalg.norm(sides[:, None] - taken, axis=2).min(axis=1, initial=4 * length)
    return sides[room.argmax()]


def _onto_floor(surrogate: Surrogate, x: Array, picture: Quadratic) -> Array:
    """A long step along a curved valley leaves its floor."""
    stiff, compliance = (
        picture.directions[:, ~picture.weak],
        1 / np.abs(picture.curvatures[~picture.weak]),
    )
    for _ in range(3):
        step = stiff @ (compliance * (surrogate.derivatives(x[None])[1][0, 0] @ stiff))
        x = (x - step * min(1, 0.5 * FLAT_SPAN / (np.linalg.norm(step) + 1e-300))).clip(0, 1)
    return x
