"""The statistics of each fit, in the user's units, and how the fits relate to each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..common.types import Array
from ..confirmation.finding import Finding
from ..record.encoding import Record
from ..record.history import History
from ..record.measurements import LOSSES, Measurements
from ..record.run_record import RunRecord
from ..record.task import Task
from .fit_relations import Placed, relations

# A parameter with more than this share in a direction of equal fits is not determined.
INVOLVED = 0.005
# A singular value below this share of the largest is lost in the errors of a modelled Jacobian.
SINGULAR = 1e-7
# A fit is exact if one more Gauss-Newton step would take away this share of what is left.
EXACT = 0.5
# A point this near a bound or a constraint, in the unit cube, lies on it.
TOUCHING = 1e-6

ON_BOUND = "it lies on a bound"
DISCRETE = "it is not continuous"
UNDETERMINED = "the data do not determine it"
ON_LIMIT = "the fit lies against a constraint or an edge"
NO_JACOBIAN = "too few evaluations lie near the fit to give its Jacobian"
NO_FREEDOM = "no residuals are left over to estimate the scatter (give sigma and absolute_sigma)"
NO_SCATTER = "the fit is exact, so it shows no scatter (give sigma and absolute_sigma)"


@dataclass(frozen=True, eq=False)
class Fit:
    """The statistics of one optimum of a sum of squares, from the Jacobian there.

    covariance: (d, d), `curve_fit`'s; NaN for a parameter that `why` names, with the reason.
    dof: residuals less determined parameters. reduced_chi2: None if that is not positive.
    undetermined: (k, d), unit vectors along which one standard error is wider than the bounds.
    The rest are indices into `Result.optima`. ties: those that the data cannot tell from this one.
    same_curve: the first earlier one with the same residuals.
    swap_of: the first earlier one that is this with labels swapped; its x[swap] is this x.
    """

    covariance: Array = field(repr=False)
    dof: int
    reduced_chi2: float | None
    undetermined: Array = field(repr=False)
    why: dict[str, str]
    ties: tuple[int, ...] = ()
    same_curve: int | None = None
    swap_of: int | None = None
    swap: tuple[int, ...] | None = field(default=None, repr=False)

    @property
    def errors(self) -> Array:
        """(d,): the standard errors; 0 for a fixed parameter."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def correlations(self) -> Array:
        """(d, d): NaN where an error is absent or 0."""
        with np.errstate(all="ignore"):
            return np.clip(self.covariance / self.errors / self.errors[:, None], -1, 1)

    def to_record(self) -> Record:
        """Plain data, with None for NaN."""
        cells = self.covariance.tolist()
        return {
            **vars(self),
            "covariance": [[cell if np.isfinite(cell) else None for cell in row] for row in cells],
            "undetermined": self.undetermined.tolist(),
            "ties": list(self.ties),
            "swap": None if self.swap is None else list(self.swap),
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        covariance = np.array(record["covariance"], float)
        converted = {
            "covariance": covariance,
            "undetermined": np.reshape(record["undetermined"], (-1, len(covariance))),
            "ties": tuple(record["ties"]),
            "swap": None if record["swap"] is None else tuple(record["swap"]),
        }
        return cls(**{**record, **converted})


def fit_records(
    optima: Sequence[Finding], run_record: RunRecord, history: History, task: Task
) -> list[Record | None]:
    """One for each optimum; None for a row of earlier data that has only its sum of squares."""
    described = {
        index: _statistics(finding, run_record, history, task)
        for index, finding in enumerate(optima)
        if finding.row is not None and history.outcomes[finding.row].outputs
    }
    measurements = run_record.goal.measurements
    related = relations(
        {index: placed for index, (_, placed) in described.items()},
        absolute=bool(measurements and measurements.absolute_sigma),
    )
    return [
        Fit(**described[index][0], **related[index]).to_record() if index in described else None
        for index in range(len(optima))
    ]


def _statistics(
    finding: Finding, run_record: RunRecord, history: History, task: Task
) -> tuple[Record, Placed]:
    assert finding.row is not None
    space, goal, cube = run_record.space, run_record.goal, run_record.space.cube
    x, outputs = history.x[finding.row], history.outcomes[finding.row].outputs
    residuals, stretch = goal.vector(outputs), space.stretch(x)
    flat = np.zeros((0, space.dim)) if finding.flat is None else finding.flat[: finding.level]
    on_bound = ~cube.periodic & (np.minimum(finding.x, 1 - finding.x) <= TOUCHING)
    on_bound &= ~(np.abs(flat) > INVOLVED).any(axis=0)
    held = np.vstack(
        [np.eye(space.dim)[on_bound | cube.discrete], cube.known(finding.x)[1][cube.equalities]]
    )
    ways = across(np.vstack([held, flat]))
    covariance, fall, reason = np.zeros((space.dim, space.dim)), 0.0, None
    weak, spreads = np.zeros((0, space.dim)), np.zeros(0)
    if finding.jacobian is None:
        reason = NO_JACOBIAN
    elif len(ways):
        jacobian = finding.jacobian @ ways.T
        fall = float(np.sum((jacobian @ np.linalg.lstsq(jacobian, residuals)[0]) ** 2))
        if goal.measurements:
            jacobian *= _robust_weights(goal.measurements, np.ravel(outputs[str(goal.target)]))
        _, sizes, axes = np.linalg.svd(jacobian, full_matrices=len(jacobian) < len(ways))
        rank = int((sizes > SINGULAR * sizes[0]).sum())
        flat, weak, spreads = (
            np.vstack([flat, axes[rank:] @ ways]),
            axes[:rank] @ ways,
            1 / sizes[:rank],
        )
        covariance = (weak.T * spreads**2) @ weak
    # As in curve_fit, a parameter on a bound has used up a degree of freedom too.
    used = space.dim - len(flat) - int(cube.equalities.sum())
    value, dof = float(history.fun[finding.row]), len(residuals) - min(used, len(residuals))
    variance = 1.0
    if not (goal.measurements and goal.measurements.absolute_sigma):
        exact = fall >= EXACT * value
        reason = reason or (NO_FREEDOM if dof <= 0 else NO_SCATTER if exact else None)
        variance = 0.0 if exact or dof <= 0 else value / dof
    if _against_limit(finding, run_record, history, task):
        reason = ON_LIMIT
    reasons = np.full(space.dim, reason, object)
    reasons[(np.abs(flat) > INVOLVED).any(axis=0)] = UNDETERMINED
    reasons[on_bound] = ON_BOUND
    reasons[cube.discrete] = DISCRETE
    known = np.where(reasons.astype(bool), np.nan, stretch)
    wide = np.zeros((len(x), len(x)))
    wide[np.ix_(space.free, space.free)] = variance * covariance * np.outer(known, known)
    loose = np.vstack([flat, weak[spreads * variance**0.5 > 1]])
    undetermined = np.zeros((len(loose), len(x)))
    undetermined[:, space.free] = _simplest(loose) * stretch
    slack = np.zeros(len(x))
    slack[space.free] = (
        3 * stretch * np.maximum(task.accuracy, 0.0 if finding.error is None else finding.error)
    )
    fields = {
        "covariance": wide,
        "dof": dof,
        "reduced_chi2": value / dof if dof > 0 else None,
        "undetermined": undetermined / np.linalg.norm(undetermined, axis=1, keepdims=True),
        "why": {space.names[i]: why for i, why in zip(space.free, reasons, strict=True) if why},
    }
    return fields, Placed(x, slack, residuals, finding.jacobian, fall, used, dof)


def across(normals: Array) -> Array:
    """(m, d) -> (f, d): an orthonormal basis of what is perpendicular to them all."""
    if not len(normals):
        return np.eye(normals.shape[1])
    _, sizes, axes = np.linalg.svd(normals / (np.linalg.norm(normals, axis=1)[:, None] + 1e-300))
    return axes[(sizes > 1e-3).sum() :]


def _robust_weights(measurements: Measurements, predicted: Array) -> Array:
    """(r, 1): from the Jacobian of the softened residuals to the one that SciPy's errors use.

    That has each row of the model's Jacobian times the root of the loss's curvature there.
    """
    slope, step = LOSSES[measurements.loss][1], 1e-5
    misses = measurements.weighted(predicted) / measurements.f_scale
    after, before = (f * slope(f**2) for f in (misses + step, misses - step))
    curvatures = np.maximum((after - before) / (2 * step), 0.0)
    return (np.sqrt(curvatures) / np.maximum(measurements.loss_slope(predicted), 1e-100))[:, None]


def _against_limit(finding: Finding, run_record: RunRecord, history: History, task: Task) -> bool:
    cube = run_record.space.cube
    if finding.edge or (cube.known(finding.x)[0][~cube.equalities] > -TOUCHING).any():
        return True
    if not task.n_constraints:
        return False
    # A modelled constraint has no scale of its own, so its slope among the near points gives one.
    gaps = cube.distances(finding.x[None], run_record.space.to_unit(history.x))[0]
    rows = np.flatnonzero(np.isfinite(history.fun) & (gaps > 0))
    rows = rows[gaps[rows].argsort()[: 2 * cube.dim]]
    own = history.constraints[finding.row]
    slopes = (np.abs(history.constraints[rows] - own) / gaps[rows, None]).max(axis=0, initial=0.0)
    return bool((-own < 2 * task.accuracy * slopes).any())


def _simplest(ways: Array) -> Array:
    """The same span (k, d), by elimination in directions that each involve few parameters."""
    ways = ways.copy()
    for index, way in enumerate(ways):
        way /= way[np.abs(way).argmax()]
        others = np.arange(len(ways)) != index
        ways[others] -= np.outer(ways[others, np.abs(way).argmax()], way)
    return np.where(np.abs(ways) > INVOLVED, ways, 0.0)
