"""Is an evaluated point a minimum? The one rule that every kriging method's list rests on."""

from dataclasses import dataclass

import numpy as np

from ..common.types import Array
from ..kriging.surrogate import Surrogate
from ..record.evaluations import Evaluations
from ..space.neighbours import distance_to
from .finding import Finding
from .local_model import best_surface, chart_rows, round_axes
from .probes import (
    FLAT_SPAN,
    Question,
    missing_witness,
    probe_about,
    untied_direction,
    untried_face,
)
from .quadratic import Quadratic

# To be confirmed, the way to the minimum and its error must be within this share of the accuracy.
MARGIN = 0.6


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
    whole: Surrogate,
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
    surrogate = best_surface(whole, data, rows, axes) if charted else whole
    target = surrogate.descend(x[None], min(accuracy, reach), reach, iterations=6)[0]
    values, gradients, hessians = surrogate.derivatives(np.array([target, x]))
    at_target = (values[:, 0], gradients[:, 0], hessians[:, 0])
    picture = Quadratic.measure(surrogate, data, rows[: 3 * dim + 5], target, at_target, accuracy)
    target = _polished(surrogate, picture, x, target, values[1:, 1], reach, accuracy)

    away, doubt, direction = _distances(picture, x, target, accuracy)
    gain = float(np.diff(surrogate.warp.inverse(values[0]))[0])
    tie = 0.5 * picture.stiffest * 1e-6 * dim / float(surrogate.warp.slope(y))
    length = min(2 * doubt, max(8 * accuracy, 0.5 * min(reach, 4 * away)))
    question = Question(direction, max(length, min(2 * accuracy, reach)))

    weak, limit, strict = picture.weak, MARGIN * accuracy, leniency == 1
    feasible, flat = data.standing(row)[0] == 0, False
    confirmed = feasible and max(away, doubt / leniency) <= limit and picture.curvatures[0] > 0
    if confirmed and (lacking := missing_witness(picture, x, accuracy, strict)):
        confirmed, question = False, lacking
    if confirmed and strict and not picture.forces.any():
        hidden, side = picture.blind_side()
        if hidden > limit:
            confirmed, question = False, Question(side, 2 * accuracy)
    if not confirmed and 0 < weak.sum() < dim and (picture.curvatures[~weak] > 0).all():
        lacking = _flatness_question(data, row, picture, question, (away, doubt), accuracy, tie)
        confirmed = flat = lacking is None and feasible and gain < tie
        question = lacking or question

    probe = (x + question.length * question.direction).clip(0, 1)
    if max(away, doubt) > limit or weak.any() or distance_to(probe, data.taken) <= 0.3 * accuracy:
        centre = x + (target - x) * min(1, question.length / (away + 1e-300))
        probe = probe_about(surrogate, data, picture, centre, question)
    if confirmed and strict and (face := untried_face(picture, x, accuracy)) is not None:
        confirmed, probe = False, face

    finding = Finding(
        x,
        y,
        row,
        bool(confirmed),
        error=picture.error(~weak if flat else np.ones(dim, bool)),
        hessian=surrogate.warp.unwarp_hessian(y, gradients[0, 1], hessians[0, 1]),
        flat=picture.directions[:, weak].T if flat else None,
    )
    support = float(np.linalg.norm(picture.offsets[: dim + 1], axis=1).max())
    axes, soft = round_axes(*picture.principal), picture.soft(gradients[0, 1])
    return Verdict(finding, target, gain, away, doubt, probe, axes, support, tie, *soft)


def _distances(
    picture: Quadratic, x: Array, target: Array, accuracy: float
) -> tuple[float, float, Array]:
    """The way to the minimum, its error, and the direction of that."""
    away, doubt, direction = picture.distances(np.ones(len(x), bool))
    if picture.forces.any() and away < 5 * accuracy:
        # Along a constraint the gain may be less than the cost of keeping clear of it.
        tried = distance_to(target, x + picture.offsets) < MARGIN * accuracy
        away = min(away, MARGIN * accuracy) if tried else away
    return away, doubt, direction


def _flatness_question(
    data: Evaluations,
    row: int,
    picture: Quadratic,
    question: Question,
    distances: tuple[float, float],
    accuracy: float,
    tie: float,
) -> Question | None:
    """None if the point is on the floor of its valley, and the floor is shown to be level."""
    (away, doubt), weak = distances, picture.weak
    across, across_doubt, direction = picture.distances(~weak)
    if across_doubt > accuracy and away < doubt:
        return Question(direction, question.length)
    if max(across, across_doubt) > accuracy:
        return question
    untied = untied_direction(data, row, picture.directions[:, weak], tie)
    length = min(1.3 * FLAT_SPAN, max(question.length, 2 * doubt))
    return None if untied is None else Question(untied, length)


def _polished(
    surrogate: Surrogate,
    picture: Quadratic,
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
            part[1:, 0][active] for part in surrogate.derivatives(polished[None])[:2]
        )
        usual = 0.1 * accuracy * np.linalg.norm(gradients, axis=1)
        clearance = np.where(
            slack[active] > 0, usual, (-0.5 * slack[active]).clip(1e-3 * usual, usual)
        )
        polished = (polished - np.linalg.lstsq(gradients * free, values + clearance)[0]).clip(0, 1)
    return target if surrogate.violation(polished[None]).any() else polished
