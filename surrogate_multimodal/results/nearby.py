"""Kriging of the value and the constraints around one optimum, from the evaluations near it.

A global model will not do: the changes within a tolerance are often a millionth of the range of
the values. Steps are offsets from the optimum in the unit cube, (m, dim).
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch

from ..batched.devices import threads_for, to_array
from ..common.limits import MAX_SURROGATE_INPUTS
from ..common.types import Array
from ..kriging.kernels import covariance_for
from ..kriging.likelihood import Likelihood
from ..kriging.selection import Selection, select_trends

if TYPE_CHECKING:
    from .result import Optimum, Result

# A point is passed over if it is nearer to one already taken than this share of its own distance
# from the optimum. Else the last steps of a descent would fill the model.
SPACING = 0.15
MOST_POINTS = 300
# A gradient enters as points this share of the tolerance away: near enough for a straight line,
# and far enough for the model to tell them apart.
SIDE_STEP = 0.03
MOST_COMPONENTS = 12  # of the residuals, unless there are more inputs


@dataclass(frozen=True, eq=False)
class Nearby:
    """The model's outputs are the value, or the components of the residuals, then the constraints.

    moving: (dim,), the continuous inputs. frame: from their steps to the model's inputs.
    centre: each output as evaluated at the optimum; None under noise, where the model knows better.
    """

    selection: Selection
    moving: Array
    frame: Array
    components: int
    centre: Array | None

    def _points(self, steps: Array) -> torch.Tensor:
        return torch.from_numpy(0.5 + steps[:, self.moving] @ self.frame)

    def _outputs(self, steps: Array) -> Array:
        """(1 + m, outputs), the optimum first."""
        fit, steps = self.selection.fit, np.vstack([np.zeros(len(self.moving)), steps])
        means = to_array(fit.mean(self._points(steps)).T * self.selection.scale)
        if self.centre is None:
            return means + to_array(self.selection.offset)
        return means - means[0] + self.centre

    def predict(self, steps: Array) -> tuple[Array, Array]:
        """The change of the value (m,), and the constraints (m, k)."""
        outputs, count = self._outputs(steps), max(self.components, 1)
        values = (outputs[:, :count] ** 2).sum(1) if self.components else outputs[:, 0]
        return values[1:] - values[0], outputs[1:, count:]

    def doubts(self, steps: Array) -> Array:
        """(m, 1 + k): the standard deviations of what `predict` gives."""
        variances = to_array(self.selection.fit.predict(self._points(steps))[1]).T
        doubts = np.sqrt(variances) * to_array(self.selection.scale)
        if not self.components:
            return doubts
        own, residuals = doubts[:, : self.components], self._outputs(steps)[1:, : self.components]
        of_sum = np.hypot.reduce(own * np.hypot(2 * residuals, 3**0.5 * own), axis=1)
        return np.column_stack([of_sum, doubts[:, self.components :]])

    def slopes(self) -> Array:
        """(1 + k, dim): the gradients of the value and of the constraints at the optimum."""
        nothing = np.zeros((1, len(self.moving)))
        found = to_array(self.selection.fit.derivatives(self._points(nothing))[1])[:, 0]
        slopes = np.zeros((len(found), len(self.moving)))
        slopes[:, self.moving] = found @ self.frame.T * to_array(self.selection.scale)[:, None]
        if not self.components:
            return slopes
        of_sum = 2 * self._outputs(nothing)[0, : self.components] @ slopes[: self.components]
        return np.vstack([of_sum, slopes[self.components :]])


def fit_nearby(result: "Result", optimum: "Optimum", reach: float) -> Nearby | None:
    """`reach` is the length of the steps that it is wanted for. None if the points are too few."""
    space, history, cube = result.space, result.history, result.space.cube
    moving, noisy = ~cube.discrete, bool(result.model_options.get("noise"))
    dim = int(moving.sum())
    if optimum.row is None or not 0 < dim <= MAX_SURROGATE_INPUTS:
        return None
    unit = space.to_unit(history.x)
    steps = cube.offsets(unit, unit[optimum.row])[:, moving]
    whole = whole_rows(result)
    if not whole[optimum.row]:
        return None
    usable = np.flatnonzero(whole & cube.alike(unit, unit[optimum.row]))
    count = min(MOST_POINTS, ((dim + 1) * (dim + 2) + 8) * (3 if noisy else 1))
    rows = _spaced(steps, optimum.row, usable, count, 0.0 if noisy else reach)
    points, outputs = _with_gradients(result, rows, steps[rows], SIDE_STEP * reach)
    if len(points) < dim + 2 - cube.equalities.sum():
        return None
    components = 0
    if result.goal.residuals:
        outputs, components = _by_components(outputs, len(result.goal.labels), dim)
    frame = np.eye(dim) * 0.5 / np.abs(points).max(initial=1e-12)
    likelihood = Likelihood(covariance_for(None, dim, torch.device("cpu")), noisy)
    x, y = torch.from_numpy(0.5 + points @ frame), torch.from_numpy(outputs.T.copy())
    try:
        with torch.no_grad(), threads_for(len(x)):
            selection = select_trends(likelihood, x[None], y, thin=False)
    except ArithmeticError:
        return None
    return Nearby(selection, moving, frame, components, None if noisy else outputs[0])


def whole_rows(result: "Result") -> Array:
    """(n,): it succeeded, and for a fit has its residuals. Earlier data may give only their sum."""
    whole, target = np.isfinite(result.history.fun), result.goal.target
    if result.goal.residuals:
        whole &= np.array([target in outcome.outputs for outcome in result.history.outcomes], bool)
    return whole


def _spaced(steps: Array, first: int, usable: Array, count: int, reach: float) -> list[int]:
    """Up to `count` rows, the nearest first. Without a `reach`, none is passed over."""
    distances, rows = np.linalg.norm(steps, axis=1), [first]
    for row in usable[distances[usable].argsort(kind="stable")].tolist():
        gap = SPACING * max(distances[row], SPACING * reach) if reach else -1.0
        if row != first and np.linalg.norm(steps[rows] - steps[row], axis=1).min() > gap:
            rows.append(row)
        if len(rows) == count:
            break
    return rows


def _with_gradients(
    result: "Result", rows: list[int], points: Array, step: float
) -> tuple[Array, Array]:
    """The points and their outputs, with more points for the gradients of the nearest."""
    history, goal, space = result.history, result.goal, result.space
    outcomes = [history.outcomes[row] for row in rows] if goal.residuals or goal.jac else []
    own = history.fun[rows, None]
    if goal.residuals:
        own = np.array([goal.vector(outcome.outputs) for outcome in outcomes])
    all_points, outputs = [points], [np.hstack([own, history.constraints[rows]])]
    dim, moving = points.shape[1], ~space.cube.discrete
    # The constraints have no gradients, and all the outputs share their points.
    if goal.jac and not goal.labels and not result.model_options.get("noise"):
        for i, outcome in enumerate(outcomes[: min(dim + 2, MOST_POINTS // dim)]):
            slopes = goal.derivative(outcome)
            if slopes is not None and np.isfinite(slopes).all():
                slopes = np.atleast_2d(slopes)[:, space.free] * space.stretch(history.x[rows[i]])
                all_points.append(points[i] + step * np.eye(dim))
                outputs.append(own[i] + step * slopes[:, moving].T)
    return np.vstack(all_points), np.vstack(outputs)


def _by_components(outputs: Array, constraints: int, dim: int) -> tuple[Array, int]:
    """The residuals along the few directions in which they change near the optimum."""
    residuals, others = np.split(outputs, [outputs.shape[1] - constraints], axis=1)
    changes = residuals[1:] - residuals[0]
    changes = changes / (np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300)
    axes = np.linalg.svd(changes, full_matrices=False)[2][: max(MOST_COMPONENTS, dim + 2)]
    return np.hstack([residuals @ axes.T, others]), len(axes)
