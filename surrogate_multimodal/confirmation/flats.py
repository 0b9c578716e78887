"""Is it level here? Only where distant evaluated points have the same value, to within noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..common.types import Array
from .neighbourhood import Neighbourhood
from .placement import Placement
from .probes import Move, advance

# How far along a direction the same value must be met.
SPAN = 0.08
# A direction may be level if it has less than this share of the largest curvature.
WEAK = 2e-3
# So near the floor of a valley can a search be expected to come.
FLOOR_ACCURACY = 3e-6
# The rim of level ground is located to this share of the box.
RIM_ACCURACY = 2e-3
# A level line through the box is tried at most this far apart. A wider gap is split at this share.
LONGEST_GAP, OFF_MIDDLE = 0.3, 0.447
# The radius of the tightest bend of a level valley that is told from a minimum.
TIGHTEST_BEND = 0.1
# The test lies at this share of a witness's distance, and asks for this share of a parabola's rise.
NEARER, SAGGING = 0.25, 0.3
SHELF = "the ground is level here, and may fall away elsewhere"

#: From a row and directions (k, d) to keep out of, to the minimum there.
Placer = Callable[[int, Array], Placement]


@dataclass(frozen=True, eq=False)
class Flatness:
    """Either a `move` that would tell more, a `lower` row, or the answer.

    directions: (k, d), those that are level. whole: the level set runs straight through the box.
    closed: it is curved, or ends within half of the box.
    """

    directions: Array
    move: Move | None = None
    lower: int | None = None
    whole: bool = False
    closed: bool = False


def same_value(near: Neighbourhood, noise: float = 0.0, stiffest: float = 0.0) -> float:
    """Values this near are the same."""
    return max(4 * noise, 2 * near.objective.errors[0], stiffest * FLOOR_ACCURACY**2)


def on_plateau(near: Neighbourhood) -> bool:
    """Whether the nearest points all round, some of them distant, have exactly the same value."""
    rows = near.rows[near.distances[near.rows].argsort()]
    tied = near.data.y[rows] == near.data.y[near.row]
    rows = rows[: np.append(tied, False).argmin()]
    if len(rows) < near.dim + 3:
        return False
    spans = np.linalg.svd(np.vstack([near.all_offsets[rows], near.forbidden]), compute_uv=False)
    return bool(spans[-1] > 0.3 * SPAN)


def maybe_level(place: Placement) -> Array:
    """(k, d): the directions in which the model sees neither a slope nor a curvature."""
    tie = same_value(place.near, place.noise, place.stiffest)
    unseen = 0.5 * place.firmness * SPAN**2 < tie
    weak = unseen | (place.firmness < WEAK * place.firmness[place.loose].max(initial=0.0))
    weak &= place.loose | unseen
    if not (weak.any() or _rough_and_narrow(place)):
        return np.zeros((0, place.near.dim))
    steps = place.directions.T * min(SPAN, max(place.holds, place.witness))
    weak &= unseen | (place.curvatures < 2 * place.bend_errors(steps))
    if place.gain > 2 * place.gain_error + tie:
        weak &= (np.abs(place.move) < place.witness) | unseen
    weak[0] |= _rough_and_narrow(place) or may_be_bend(place) and _sags(place)
    return _tidy(place.directions[:, weak].T)


def _rough_and_narrow(place: Placement) -> bool:
    """A rough model cannot tell a slight rise along a valley from that of missing its floor."""
    if not (place.fitted.power and place.loose[0]):
        return False
    stiffest = (np.abs(place.own) * place.loose).max()
    return bool(place.firmness[0] < stiffest * WEAK ** min(place.fitted.power.exponent, 1))


def may_be_bend(place: Placement) -> bool:
    """A straight line rises from a level floor that bends, by the fourth power of its length."""
    stiffest = (np.abs(place.own) * place.loose).max()
    bend = stiffest * (place.witness / (2 * TIGHTEST_BEND)) ** 2
    return bool(place.loose[0] and place.firmness[0] < bend)


def nearer_points(place: Placement) -> tuple[Array, Array]:
    """The distances and rises of the points along the weakest way, well short of the witnesses."""
    near = place.near
    along = near.offsets @ place.directions
    bends, distances = np.abs(place.own) * along**2, np.abs(along[:, 0])
    rows = np.abs(distances / (NEARER * place.witness) - 1) < 0.6
    rows &= bends[:, 0] >= 0.4 * bends.sum(1)
    return distances[rows], near.objective.rises[: len(rows)][rows]


def _sags(place: Placement) -> bool:
    distances, rises = nearer_points(place)
    parabola = 0.5 * place.firmness[0] * distances * (distances - 2 * abs(place.move[0]))
    return bool(((rises < SAGGING * parabola) & (parabola > 0)).any())


def _tidy(directions: Array) -> Array:
    """The same span, with the inputs that lie in it as directions of their own."""
    shares = (directions**2).sum(0)
    whole = shares > 1 - 1e-3
    rest = directions * ~whole * (shares > 1e-8)
    others = np.linalg.svd(rest)[2][: len(directions) - whole.sum()] if len(rest) else rest
    return np.vstack([np.eye(len(shares))[whole], others])


def flatness(place: Placement, directions: Array, placer: Placer) -> Flatness:
    """`place` is the minimum across the directions (k, d), which are in question."""
    near, level, whole, closed = place.near, [], True, True
    tie = same_value(near, place.noise, place.stiffest)
    for direction in directions:
        sides = [_side(place, sign * direction, directions, tie, placer) for sign in (1, -1)]
        if answer := next((side for side in sides if isinstance(side, Flatness)), None):
            return answer
        ways = [side for side in sides if isinstance(side, np.ndarray)]
        if not ways:
            continue
        level.append(direction)
        whole &= not any(side is False for side in sides)
        ends = [_end(place, way, tie) for way in ways]
        if answer := next((end for end in ends if isinstance(end, Flatness)), None):
            return answer
        extents = [end for end in ends if isinstance(end, tuple)]
        whole &= all(through for through, _ in extents)
        closed &= sum(length for _, length in extents) < 0.5
    return Flatness(np.reshape(level, (-1, near.dim)), whole=whole, closed=closed)


def _side(
    place: Placement, way: Array, weak: Array, tie: float, placer: Placer
) -> Flatness | Array | bool | None:
    """The offset of a distant point of that value; False if the floor rises; None if no room."""
    near, none = place.near, weak[:0]
    step = near.offset(near.point(SPAN * way))
    span = step @ way
    if span < 0.4 * SPAN:
        return None
    along = near.all_offsets @ way
    aside = np.linalg.norm(near.all_offsets @ weak.T - np.outer(along, weak @ way), axis=1)
    there = (
        (np.abs(along - span) < 0.3 * span) & (aside < 0.1 * span) & (near.distances < 1.4 * span)
    )
    rises = near.data.merit[: len(there)] - near.objective.base
    probed = there & (np.linalg.norm(near.all_offsets - step, axis=1) < 0.05 * span)
    # The search across starts afresh: about a local search's crowded points no model would reach.
    there &= (np.abs(rises) <= tie) | probed.any() & ((probed.cumsum() > 0) | (rises < 0))
    if not there.any():
        return Flatness(none, Move(near.point(step), "confirm", "it may lie on level ground"))
    row = int(np.flatnonzero(there)[np.where(np.abs(rises) <= tie, -np.inf, rises)[there].argmin()])
    if abs(rises[row]) <= tie:
        return near.all_offsets[row]
    if near.readings.barred[row] or _stalled(rises[there], place):
        return False
    row = row if np.isfinite(rises[row]) else int(np.flatnonzero(there)[-1])
    other, rise = placer(row, weak), near.data.y[row] - near.objective.base
    here = placer(near.row, weak)
    unsure = [abs(p.fall) + p.stiffest * min(p.doubt, SPAN) ** 2 for p in (here, other)]
    if rises[row] < -3 * unsure[0] - tie:
        return Flatness(none, lower=row)
    if rise > 4 * unsure[1] + tie or max(unsure) < 0.3 * tie:
        return False
    lagging = here if rise < 0 else other
    return Flatness(none, advance(lagging, False, "it may lie on the floor of a level valley"))


def _stalled(rises: Array, place: Placement) -> bool:
    """Towards a level floor the rises, in their order, fall fast. If not, nearer points decide."""
    late = 2 * place.near.dim + 1
    if len(rises) <= late or rises.min() < 0 or may_be_bend(place) and _sags(place):
        return False
    return bool(rises[-late:].min() > 0.5 * rises[:-late].min())


def _end(place: Placement, way: Array, tie: float) -> Flatness | tuple[bool, float]:
    """Along a straight line: whether the level goes on to the bound, and how far it goes."""
    near = place.near
    span, unit = float(np.linalg.norm(way)), way / np.linalg.norm(way)
    moving = np.abs(unit) > 1e-6
    room = (np.where(unit > 0, near.high, near.low)[moving] / unit[moving]).min()
    end = near.offset(near.point(room * unit))
    if np.linalg.norm(end - room * unit) > 1e-6 and np.abs(end).max() < 0.5 - 1e-9:
        return False, span  # known constraints bend the line
    along = near.all_offsets @ unit
    aside = np.linalg.norm(near.all_offsets - np.outer(along, unit), axis=1)
    rises = np.where(near.readings.barred, np.inf, near.data.y[: len(along)] - near.objective.base)
    # An error in a slanting direction grows with the distance.
    slack = tie * (1 + (moving.sum() > 1) * 4 * (along / span) ** 2)
    beside = (along >= 0) & (aside < RIM_ACCURACY) & np.isfinite(near.distances)
    # A local search leaves points a hair off the line, and their rise would pass for a rim.
    rows = np.flatnonzero(beside & (aside <= 1e-8 * along))
    # Off the line, a point may be lower only because the centre is not quite on the floor.
    margin = place.stiffest * place.limit**2 * (aside > 1e-8 * along)
    lower = beside & (rises < -slack - margin)
    if (lower := lower & (near.data.violation[: len(along)] == 0)).any():
        return Flatness(way[None][:0], lower=int(np.where(lower, rises, np.inf).argmin()))
    rim = along[rows][np.abs(rises[rows]) > slack[rows]].min(initial=np.inf)
    reached = max(along[rows][along[rows] < rim].max(), span if rim > span else 0.0)
    if rim == np.inf and reached > room - 1e-3:
        marks = np.sort(along[rows])
        if np.diff(marks).max() < LONGEST_GAP:
            return True, float(reached)
        # A well may lie between two points of one value. Symmetry may make the middle a third.
        gap = np.diff(marks).argmax()
        between = marks[gap] + OFF_MIDDLE * (marks[gap + 1] - marks[gap])
        return Flatness(way[None][:0], Move(near.point(between * unit), "confirm", SHELF))
    # A slanting line may only have left a curved floor; along one input the rim is sought.
    if rim < np.inf and (moving.sum() > 1 or rim - reached < RIM_ACCURACY):
        return False, float(reached)
    length = room * (1 - 1e-9) if rim == np.inf else 0.5 * (rim + reached)
    return Flatness(way[None][:0], Move(near.point(length * unit), "confirm", SHELF))
