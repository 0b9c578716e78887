"""Is an evaluated point a least-squares fit? Each test gives the move that it lacks."""

import numpy as np

from ...common.types import Array
from .jacobians import across
from .local_model import LocalModel
from .probes import Move, most_telling, uncovered
from .shape import Shape
from .steps import descend
from .verdict import Demands, Stage, Verdict

# The usual probe's length, and the radius of the near points, in accuracies.
PROBE, NEAR = 1.2, 4.0
# A step is taken while it is this many accuracies long, or the value would lose this share.
SHORTEST_STEP, LEAST_FALL = 0.3, 1e-4
# A descent is at rest if its trust region is down to so many accuracies, or its fall this share.
SHRUNKEN, NEGLIGIBLE = 15.0, 1e-7
# The deviation of a fit's place, in accuracies: for it to be reached, and to be confirmed.
REACHED, DOUBT = 0.5, 0.3
# The errors allowed, as shares: of each singular value, for the standard errors; of a curvature.
SLOPE_ERROR, BEND_ERROR = 0.01, 0.25
# Under noise, a probe is so long that the residuals change by this many times their jitter.
CLEAR_OF_NOISE = 10.0
LONGEST_PROBE = 0.05
# The values themselves must tell a fit from points this share of the diagonal away.
MOST_BLUR = 0.01
# A witness lies on the valley's floor if it rises by at most this many times the floor's rise.
ON_FLOOR = 4.0
# So many probe lengths out, a bowl keeps this share of its curvature. A crease keeps far less.
FAR, KEPT = 8.0, 0.5


def examine(
    model: LocalModel, reach: float, demands: Demands, stalled: bool, flat: Array | None = None
) -> Verdict:
    """`stalled`: the last step gained nothing. `flat` (k, d) are directions shown to be level."""
    shape, accuracy = Shape(model, reach, flat), demands.accuracy
    if len(model.rows) <= len(shape.ways) and model.curves.slopes(model.row) is None:
        ways = uncovered(shape, np.inf)
        if len(ways):
            point = most_telling(shape, 0.3 * reach, ways, ways[:0], ways)
            return _asking(Stage.REACHING, shape, point, "too few points lie near it")
    if model.data.violation[model.row] > 0:
        return _stepping(shape, "it breaks a constraint")
    verdict = None
    if flat is None and not demands.uneven and _at_rest(shape, accuracy, stalled):
        verdict = _on_level(shape, demands)
    if verdict is None and shape.away > SHORTEST_STEP * accuracy:
        verdict = _descending(shape, demands, stalled)
    return verdict or _tested(shape, demands, stalled)


def _at_rest(shape: Shape, accuracy: float, stalled: bool) -> bool:
    """Whether steps have no more to give, though one may be long where the ground is level."""
    return (
        (stalled and shape.reach < SHRUNKEN * accuracy)
        or shape.fall <= NEGLIGIBLE * shape.value + shape.value_noise
        or shape.away < accuracy
        or shape.value < 1e-12 * (shape.slopes**2).sum()
    )


def _asking(
    stage: Stage, shape: Shape, point: Array | None, why: str, reason: str = "confirm"
) -> Verdict:
    if point is None or not np.isfinite(point).all():
        return Verdict(Stage.AWKWARD, None, why, shape)
    return Verdict(stage, Move(point, reason, why), why, shape)


def _is_new(shape: Shape, step: Array, share: float) -> bool:
    model = shape.model
    gaps = np.linalg.norm(model.all_offsets - step, axis=1)
    return bool(gaps.min() > share * np.linalg.norm(step) + 1e-14)


def _stepping(shape: Shape, why: str, stage: Stage = Stage.REACHING) -> Verdict:
    point = shape.cube.place(shape.model.x + shape.step)
    return _asking(stage, shape, point if _is_new(shape, shape.step, 1e-6) else None, why, "refine")


def _descending(shape: Shape, demands: Demands, stalled: bool) -> Verdict | None:
    """A step; or after one that failed, a probe if the slopes are to blame."""
    why, model = "the descent has not ended", shape.model
    if shape.away < demands.accuracy and shape.fall < shape.value_noise:
        return None
    unsure = 2 * shape.pull * float(model.variance(shape.step[None])[0]) ** 0.5 + shape.spread**2
    blind = stalled and unsure > shape.fall
    blind |= shape.away < 3 * demands.accuracy and shape.doubt > 2 * shape.away
    if not blind and _is_new(shape, shape.step, 1e-4):
        return _stepping(shape, why)
    length = max(probe_length(shape, demands), 0.3 * min(shape.away, shape.reach))
    ways = np.vstack([shape.doubt_ways, _slope_ways(shape) * shape.away])
    return _asking(Stage.REACHING, shape, most_telling(shape, length, ways, ways[:0]), why)


def _slope_ways(shape: Shape) -> Array:
    """(f, d): the model's deviation of the slope along each is that singular value's share."""
    directions, errors = shape.resolution
    variances = ((directions @ shape.model.slope_covariance) * directions).sum(1)
    return directions * (np.minimum(errors, 3.0) / np.sqrt(np.abs(variances) + 1e-300))[:, None]


def probe_length(shape: Shape, demands: Demands) -> float:
    clear = CLEAR_OF_NOISE * shape.model.noise / shape.sizes.min(initial=np.inf)
    return max(PROBE * demands.accuracy, min(clear, LONGEST_PROBE))


def _all_round(shape: Shape, demands: Demands, ways: Array, stage: Stage) -> Verdict | None:
    """Near points lie in every direction, and one more checks them, so the model is no guess."""
    model, length = shape.model, probe_length(shape, demands)
    radius = NEAR / PROBE * length
    if len(gaps := uncovered(shape, radius)):
        point = most_telling(shape, length, ways, ways[:0], gaps)
        return _asking(stage, shape, point, "one direction has not been tried")
    needed = 1 if model.curves.slopes(model.row) is not None else model.dim + 1
    if (model.distances[model.rows] <= radius).sum() < needed - shape.cube.equalities.sum():
        point = most_telling(shape, length, ways, ways[:0], np.eye(model.dim))
        return _asking(stage, shape, point, "too few points lie near it")
    return None


def _on_level(shape: Shape, demands: Demands) -> Verdict | None:
    """On the floor of a valley along which no change has been seen. None if it is not there."""
    if not len(shape.weak):
        return None
    held = Shape(shape.model, shape.reach, shape.weak)
    if held.away > 3 * demands.accuracy:
        return None
    if shape.convex and not shape.is_root and _bend_errors(shape).max(initial=0.0) < BEND_ERROR:
        return None  # no root lies here, and it is the residuals' own curvature that makes a bowl
    if verdict := _all_round(shape, demands, _slope_ways(shape), Stage.REACHING):
        return verdict
    if _unpolished(held, demands) and _is_new(held, held.step, 1e-4):
        return _stepping(held, "the descent has not ended")
    stage = Stage.AWKWARD if held.against_wall else Stage.LEVEL
    return Verdict(stage, None, "the fit hardly changes along some direction", held)


def _bend_errors(shape: Shape) -> Array:
    return np.sqrt(shape.model.bend_variances(shape.bend_ways))


def _unpolished(shape: Shape, demands: Demands) -> bool:
    """Whether its value would lose enough to matter. A root's would for ever."""
    if shape.fall <= shape.value_noise or shape.away < 1e-12:
        return False
    if shape.fall > demands.precision:
        return True
    tiny = shape.away < (1e-3 if shape.is_root else 1e-6) * demands.accuracy
    return shape.fall > LEAST_FALL * shape.value and not tiny


def _tested(shape: Shape, demands: Demands, stalled: bool) -> Verdict:
    """The descent has ended. Each further claim needs its evidence."""
    accuracy, length = demands.accuracy, probe_length(shape, demands)
    stage = Stage.REACHING if shape.doubt > REACHED * accuracy else Stage.CONFIRMING
    off_face = (shape.step * shape.sides > 0).any()
    unpolished = _unpolished(shape, demands)
    if (off_face or (unpolished and not stalled)) and _is_new(shape, shape.step, 1e-4):
        return _stepping(shape, "the descent has not ended", stage)
    slope_error = 10 * SLOPE_ERROR if demands.lenient else SLOPE_ERROR
    doubts, slopes = shape.doubt_ways / (DOUBT * accuracy), _slope_ways(shape) / slope_error
    ways = doubts if stage == Stage.REACHING and not shape.is_root else np.vstack([doubts, slopes])
    if verdict := _all_round(shape, demands, ways, stage) or _witnessed(shape, length, stage):
        return verdict
    (directions, errors), bends, none = shape.resolution, _bend_errors(shape), ways[:0]
    # Where the Jacobian is singular, the curvature or a walk has to carry the evidence.
    regular = np.arange(len(errors)) < len(errors) - max(len(shape.weak), demands.uneven)
    inward = np.diag(shape.sides)[shape.sides != 0]
    lacks = {
        "its place is not pinned down": (shape.doubt > DOUBT * accuracy, doubts, none),
        "the bound beside it is not shown to hold it back": (_loose(shape, inward), inward, none),
        "it is not shown to curve up in every direction": (
            not shape.convex or bends.max(initial=0.0) > BEND_ERROR,
            none,
            shape.bend_ways[bends >= 0.5 * bends.max(initial=0.0)][:20],
        ),
        "its Jacobian is not known well enough": (
            (errors[regular] > slope_error).any(),
            slopes[regular],
            none,
        ),
    }
    for why, (lacking, first, second) in lacks.items():
        if lacking:
            return _asking(stage, shape, most_telling(shape, length, first, second), why)
    if unpolished and shape.fall > 100 * LEAST_FALL * shape.value:
        return _stepping(shape, "the descent has not ended", stage)
    if shape.model.noise and np.linalg.norm(shape.blur) > MOST_BLUR * shape.cube.diagonal:
        return Verdict(stage, None, "the residuals jitter too much to place it", shape)
    confirmed = Verdict(Stage.CONFIRMED, None, None, shape, directions[errors > slope_error])
    return _rounded(shape, length, stage) or confirmed


def _loose(shape: Shape, inward: Array) -> bool:
    """Whether the slope along one of these ways (m, d) is within three deviations of nil."""
    variances = ((inward @ shape.model.slope_covariance) * inward).sum(1)
    pushes = -inward @ shape.gradient
    return bool((pushes**2 < 9 * shape.pull**2 * variances).any() and (pushes > 0).any())


def _rounded(shape: Shape, length: float, stage: Stage) -> Verdict | None:
    """Where the residuals' own curvature makes the bowl, it holds further out as well.

    A smooth model bends sharply about a crease, and would take any point on its floor for a fit.
    """
    model, length = shape.model, min(FAR * length, 3 * LONGEST_PROBE)
    offsets = model.all_offsets - shape.step
    gaps = np.linalg.norm(offsets, axis=1)
    about = model.curves.usable & (gaps > 0.6 * length) & (gaps < 1.5 * length)
    for way in shape.bent_ways:
        rows = np.flatnonzero(about & (np.abs(offsets @ way) > 0.95 * gaps))
        if not len(rows):
            ends = shape.cube.place(model.x + shape.step + np.outer([length, -length], way))
            steps = shape.cube.offsets(ends, model.x)
            side = int(np.abs(steps @ way).argmax())
            point = ends[side] if _is_new(shape, steps[side], 0.1) else None
            return _asking(stage, shape, point, "its curvature is not shown to hold further out")
        s = offsets[rows]
        bent = (model.curves.values[rows] - shape.left - s @ shape.slopes) @ shape.left
        if (bent < KEPT * 0.5 * ((s @ shape.own_bends) * s).sum(1)).any():
            return _asking(stage, shape, None, "it may lie on a crease")
    return None


def _witnessed(shape: Shape, length: float, stage: Stage) -> Verdict | None:
    """On the valley's floor to either side, an evaluated value is higher. A root needs none."""
    if shape.is_root or not len(shape.axes):
        return None
    model, way, curvature = shape.model, shape.axes[-1], shape.sizes[-1] ** 2
    noise = shape.value_noise
    length = min(max(length, 2 * (noise / curvature) ** 0.5, 3 * shape.away), 2 * LONGEST_PROBE)
    along, rises = model.offsets @ way, shape.rises
    risen = (rises > 0.5 * noise) & (rises < ON_FLOOR * curvature * along**2 + noise)
    others = shape.axes[:-1]
    if shape.forces.any():  # the floor follows the walls, which may curve
        others = across(way[None] if shape.flat is None else np.vstack([way, shape.flat]))
    for sign in (1, -1):
        if (risen & (sign * along > 0.5 * length) & (sign * along < 5 * length)).any():
            continue
        start = shape.cube.offsets(shape.cube.place(model.x + sign * length * way), model.x)
        if sign * start @ way < 0.7 * length:
            continue  # a bound is in the way
        for multiple in (1.0, 2.0, 3.5):
            step = descend(model, length, others, multiple * start)
            if _is_new(shape, step, 1e-6):
                break
        point = shape.cube.place(model.x + step) if _is_new(shape, step, 1e-6) else None
        return _asking(stage, shape, point, "no point on one side has shown a rise")
    return None
