"""What must be shown before a point enters `optima`. Each test gives the move that it lacks."""

import itertools

import numpy as np
from scipy.optimize import nnls

from ..common.types import Array
from .flats import NEARER, WEAK, may_be_bend, nearer_points
from .jitter import triples
from .placement import MARGIN, Placement
from .probes import Move, advance, is_new, most_telling, onto_walls, sharpen
from .slopes import curved_by_gradients
from .walls import hemmed_in, off_faces, pressed

# The error of a curvature, as a share of it: in the weakest direction, and in any other.
WEAKEST_BEND_ERROR, BEND_ERROR = 0.35, 0.7
# A witness lies between these multiples of the distance asked for.
NEAREST_WITNESS, FARTHEST_WITNESS = 0.6, 6.0
# Below this ratio of curvatures, a far point may have risen only because it misses the floor.
NARROW, FARTHEST_IN_A_VALLEY = 0.02, 1.8
# A rise counts as a step if it is this many times what the slope would give.
STEP_RATIO = 10.0
# At an edge, bisect on while the value may yet fall by this share of itself.
EDGE_FALL = 0.02
# Points that test for jitter lie this share of the way to where the rise equals it.
JITTER_STEP = 0.06
# Their places on the line, in those steps. The first two mostly settle it.
LINE = (1, 2, 3, -1, 4, -2, 5)
# A smooth model with this score has foretold enough values. Any other is tested along a ray, out
# to so many witnesses' distances, where the rise must grow with at least this power.
PROVEN, RAY, BOWL_POWER = 10.0, 15.0, 1.5
# The least score: of a rough model; and of another, less so much times the inputs squared.
ROUGH_PROVEN, LEAST_SCORE, FIRST_POINTS = 2.0, 7.0, 0.75
# Below this score a model needs closer witnesses, and points all round.
BEYOND_DOUBT = 30.0
# Points lie to one side if some way leads towards all of them, by a cosine of this much.
ONE_SIDED = 0.1


def unmet(place: Placement, missed: bool) -> Move | None:
    """The move that the first failed test asks for; None if the point is a minimum."""
    if place.near.data.violation[place.near.row] > 0:
        return advance(place, missed, "it breaks a constraint")
    if place.away > place.limit:
        return advance(place, missed, "the descent has not ended")
    tests = (
        pressed,
        _pinned_down,
        curved_by_gradients,
        _no_thin_cone,
        _witnessed,
        _not_only_bent,
        _tried_all_round,
        _surrounded,
        _curved_up,
        _rises_like_a_bowl,
        _has_foretold,
        _at_its_edge,
        _on_its_face,
        off_faces,
        _near_enough,
    )
    return next((move for test in tests if (move := test(place))), None)


def jitter_measured(place: Placement) -> bool:
    lines = triples(place.near.objective)
    close = lines.spacing < 3 * JITTER_STEP * min(place.noise_radius, 0.05)
    return close and (place.fitted.noise <= lines.shown or lines.jitter == lines.shown)


def jitter_shown(place: Placement) -> Move | None:
    """Jitter that would loosen every other test has been seen on close points in a line."""
    near, radius = place.near, min(place.noise_radius, 0.05)
    if not place.fitted.noisy or radius < 0.5 * place.asked or place.diagnosis.memory.jitter:
        return None
    if jitter_measured(place):
        return None
    step = np.where(near.high > -near.low, 1.0, -1.0) / near.dim**0.5 * JITTER_STEP * radius
    distances = near.distances[near.rows]
    if (close := (distances > 0) & (distances < 3 * JITTER_STEP * radius)).any():
        step = near.offsets[np.where(close, distances, np.inf).argmin()]
    steps = near.offset(near.point(np.outer(LINE, step)))
    if not (fresh := is_new(place, steps, 1e-3)).any():
        return None
    return Move(near.point(steps[fresh.argmax()]), "confirm", "its values may jitter")


def _pinned_down(place: Placement) -> Move | None:
    if place.doubt <= place.limit:
        return None
    coarse = place.noise_radius > place.accuracy
    return sharpen(
        place, "the values are too coarse to place it" if coarse else "its place is not pinned down"
    )


def _has_foretold(place: Placement) -> Move | None:
    """Any few points fit a bowl. The first ones cost score, the more so the more inputs."""
    fitted, near = place.fitted, place.near
    if len(place.normals) and not fitted.power or not near.objective.real.all():
        return None
    least = ROUGH_PROVEN if fitted.power else LEAST_SCORE - FIRST_POINTS * near.dim**2
    return None if fitted.score > least else sharpen(place, "too few points bear out its model")


def _no_thin_cone(place: Placement) -> Move | None:
    """That is how the sloping floor of a bent crease looks to a rough model."""
    power, stiffest = place.fitted.power, (np.abs(place.own) * place.loose).max()
    if power and power.exponent > 1 and place.loose[0] and place.firmness[0] < WEAK * stiffest:
        return sharpen(place, "it may lie on a crease")
    return None


def _held(place: Placement) -> tuple[Array, Array]:
    """The offsets and rises of the evaluated points that the model holds for."""
    values, rows = place.near.objective, place.fitted.rows[1:]
    rows = rows[values.real[rows]]
    return values.offsets[rows], values.rises[rows]


def _probe(place: Placement, step: Array, why: str) -> Move:
    """At that offset, or if that is taken, a little nearer or farther."""
    steps = np.outer([1.0, 1.7, 0.7, 2.5, 1.3], step)
    steps = place.near.offset(place.near.point(onto_walls(place, steps)))
    fresh = is_new(place, steps, 0.1)
    if not fresh.any():
        return sharpen(place, why)
    return Move(place.near.point(steps[fresh.argmax()]), "confirm", why)


def _in_doubt(place: Placement) -> bool:
    """Whether a free minimum rests on few exact values, which a wrong model can fit as well."""
    exact = place.noise_radius < 0.1 * place.asked and place.near.objective.real.all()
    return bool(exact and not len(place.normals) and place.fitted.score < BEYOND_DOUBT)


def _witnessed(place: Placement) -> Move | None:
    """Points on both sides of the weakest direction rise; for a rough bowl, of every direction."""
    near, (offsets, rises) = place.near, _held(place)
    along = offsets @ place.directions
    bends = np.abs(place.own) * along**2
    # A model may have the floor in the wrong place, and then missing the floor gives a rise too.
    strict, aside = _in_doubt(place) and not place.fitted.power, np.abs(along[:, 1:])
    missing = aside * (0.5 * aside + place.limit) @ np.abs(place.own[1:]) if strict else 0.0
    # Against a wall the model tells the rise, since the wall's own slope is far larger.
    risen = (rises > 2 * place.noise + missing) | (len(place.normals) > 0)
    narrow = place.firmness[0] < NARROW * (np.abs(place.own) * place.loose).max()
    farthest = FARTHEST_IN_A_VALLEY if narrow or strict else FARTHEST_WITNESS
    for index in range(near.dim if place.fitted.power else 1):
        if not place.loose[index] or place.on_edge:
            continue
        length = place.witness * (place.firmness[0] / place.firmness[index]) ** 0.5
        mainly = risen & (bends[:, index] >= 0.4 * bends.sum(1))
        for sign in (1, -1):
            step, reached = (
                sign * length * place.directions[:, index],
                sign * along[:, index] / length,
            )
            seen = mainly & (reached > NEAREST_WITNESS) & (reached < farthest)
            possible = near.offset(near.point(step)) @ step > 0.75 * length**2
            if possible and not seen.any():
                return _probe(place, step, "no point on one side has shown a rise")
    return None


def _not_only_bent(place: Placement) -> Move | None:
    """Where a bend could give the witnesses' rise, a nearer point has tested that."""
    length = NEARER * place.witness
    if not may_be_bend(place) or length < 3 * place.noise_radius or len(nearer_points(place)[0]):
        return None
    way = np.sign(-place.move[0] or 1.0) * place.directions[:, 0]
    return _probe(place, length * way, "its valley may be bent and level")


def _tried_all_round(place: Placement) -> Move | None:
    """Near points span every direction, so that none rests on the model's word alone."""
    near, frame = place.near, place.model.frame
    offsets = near.objective.offsets[place.fitted.rows[1:]]
    reach = FARTHEST_WITNESS * max(place.witness, 2 * place.accuracy)
    offsets = offsets[np.linalg.norm(offsets, axis=1) < reach] @ frame
    ruled_out = np.linalg.solve(frame, place.pinned.T).T
    ways = np.vstack([offsets, ruled_out])
    ways /= np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300
    spans, axes = np.linalg.eigh(ways.T @ ways)
    if spans[0] > 0.01:
        return None
    way = place.framed(np.linalg.solve(frame.T, axes[:, 0])[None], place.witness)[0]
    steps = near.offset(near.point(np.outer([1, -1, 2, -2], way)))
    worth = np.abs(steps @ frame @ axes[:, 0]) / [1, 1, 2.1, 2.1] * is_new(place, steps, 0.1)
    if not worth.max() > 0.02 * np.linalg.norm(way @ frame):
        return None  # known constraints leave no room that way
    worth *= np.where(steps @ place.slope >= 0, 1.0, 0.5)
    return Move(near.point(steps[worth.argmax()]), "confirm", "one direction has not been tried")


def _surrounded(place: Placement) -> Move | None:
    """With all the points to one side of a valley, a slope across it can pass for a curvature."""
    near, sizes = place.near, (place.firmness / place.firmness[0]) ** 0.5
    if len(place.pinned) or near.dim == 1 or not _in_doubt(place):
        return None
    ways = (_held(place)[0] - place.step) @ place.directions * sizes
    across = ways[:, 1:] / (np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300)
    across = across[np.linalg.norm(across, axis=1) > 0.5]
    side = np.eye(near.dim - 1)[0]
    if len(across):
        # The nearest point of their convex hull.
        shares = nnls(np.vstack([across.T, np.ones(len(across))]), np.eye(near.dim)[-1])[0]
        side = shares @ across / shares.sum()
    if np.linalg.norm(side) < ONE_SIDED:
        return None
    step = place.directions[:, 1:] @ (-place.witness * side / np.linalg.norm(side) / sizes[1:])
    if np.linalg.norm(near.offset(near.point(step)) - step) > 0.25 * np.linalg.norm(step):
        return None
    return _probe(place, place.step + step, "no point on one side has shown a rise")


def _curved_up(place: Placement) -> Move | None:
    """The curvature is positive beyond doubt. A weak model could hide a trough between its axes."""
    steps = (place.directions * place.witness * (place.firmness[0] / place.firmness) ** 0.5).T
    steps = steps[place.loose | (place.curvatures <= 0)]
    if not len(steps) or len(steps) == 1 and hemmed_in(place, steps[0]):
        return None
    allowed = np.append(WEAKEST_BEND_ERROR, np.full(len(steps) - 1, BEND_ERROR))
    if place.fitted.power or place.fitted.score < PROVEN:
        pairs = [
            (a + sign * b) * 0.5**0.5
            for a, b in itertools.combinations(steps[:8], 2)
            for sign in (1, -1)
        ]
        steps = np.vstack([steps, *pairs])
        allowed = np.append(allowed, np.full(len(pairs), BEND_ERROR))
        allowed = allowed.clip(max=WEAKEST_BEND_ERROR) if place.fitted.power else allowed
    bends = (steps @ place.directions) ** 2 @ place.curvatures / (steps**2).sum(1)
    excess = place.bend_errors(steps) / (allowed * bends.clip(1e-150))
    if excess.max() <= 1:
        return None
    step = steps[excess.argmax()]
    points, weights = np.array([step, -step, 0 * step]), np.array([1.0, 1.0, -2.0])
    probe = most_telling(place, points, weights, step, place.witness)
    return Move(
        place.near.point(probe), "confirm", "it is not shown to curve up in every direction"
    )


def _rises_like_a_bowl(place: Placement) -> Move | None:
    """A few points fit a bowl on the floor of a crease too. Two on one ray tell them apart."""
    fitted, near = place.fitted, place.near
    if fitted.score > PROVEN or fitted.power or len(place.normals) or not near.objective.real.all():
        return None
    offsets, heights = near.offsets - place.step, near.objective.rises + place.gain
    framed = offsets @ place.frame
    radii = np.linalg.norm(framed, axis=1) + 1e-300
    witness = place.witness * float(np.linalg.norm(place.directions[:, 0] @ place.frame))
    clear = (heights > 4 * place.noise) & (radii > 0.3 * witness)
    ratios, cosines = radii / radii[:, None], framed @ framed.T / radii / radii[:, None]
    # The floor itself is smooth, so the ray has to lead across it.
    across = np.abs(offsets @ place.directions[:, 1:] * place.firmness[1:] ** 0.5).sum(1)
    clear &= across >= np.abs(offsets @ place.directions[:, 0]) * place.firmness[0] ** 0.5
    paired = (clear & clear[:, None]) & (ratios > 1.8) & (ratios < 8) & (cosines > 0.9)
    inner, outer = np.nonzero(paired & (radii < RAY * witness))
    powers = np.log(heights[outer] / heights[inner]) / np.log(ratios[inner, outer])
    why = "it may lie on a crease"
    if near.dim == 1 or len(powers) and powers[radii[outer].argmin()] > BOWL_POWER:
        return None
    if len(rows := np.flatnonzero(clear & (radii < RAY * witness))):
        row = rows[radii[rows].argmin()]
        inward = heights[row] > 30 * place.noise and radii[row] > witness
        return _probe(place, place.step + offsets[row] * (0.4 if inward else 2.5), why)
    return _probe(place, place.framed(place.directions[:, -1:].T, place.witness)[0], why)


def _at_its_edge(place: Placement) -> Move | None:
    """A point just beyond it has failed, or has jumped by far more than any slope would give."""
    if not place.on_edge:
        return None
    near, gap, slope = place.near, place.diagnosis.gap, np.linalg.norm(place.slope)
    wanted = min(place.asked, place.diagnosis.jump / (STEP_RATIO * slope))
    wanted = min(wanted, max(EDGE_FALL * abs(near.objective.base) / slope, 1e-3 * place.asked))
    rows = near.nearest(6 * near.dim + 8)
    beyond = near.all_offsets[rows[np.abs(near.distances[rows] - gap).argmin()]]
    # The centre need not be the nearest to the edge of the points that are as good as it is.
    lower = near.data.merit[rows] <= near.objective.base
    inside = near.all_offsets[rows[lower & (near.distances[rows] <= gap)]]
    gaps = np.linalg.norm(inside - beyond, axis=1)
    if gaps.min() <= wanted:
        return None
    halfway = near.point(0.5 * (inside[gaps.argmin()] + beyond))
    return Move(halfway, "refine", "the edge beside it is not located")


def _on_its_face(place: Placement) -> Move | None:
    """A minimum on a face is listed at a point on it. If that is higher, it lies just short."""
    near = place.near
    if not (place.on_face & (place.step != 0)).any():
        return None
    if is_new(place, place.step[None], 0.1)[0]:
        return Move(near.point(place.step), "refine", "the bound beside it has not been tried")
    step = 0.7 * place.step
    worthwhile = place.fall > EDGE_FALL * abs(near.objective.base) + 4 * place.noise
    if worthwhile and place.away > 1e-3 * place.asked and is_new(place, step[None], 0.1)[0]:
        return Move(near.point(step), "refine", "the value still falls towards a bound")
    return None


def _near_enough(place: Placement) -> Move | None:
    """The way that is left and its error may each be small enough, and their sum too large."""
    if place.away + 2 * place.doubt <= place.limit / MARGIN or place.away < 0.4 * place.limit:
        return None
    if place.gain <= 4 * place.noise or place.on_edge or place.fitted.power:
        return None
    if not is_new(place, place.step[None], 0.5)[0]:
        return None
    return Move(place.near.point(place.step), "refine", "its place is not pinned down")
