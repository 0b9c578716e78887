"""A model of the objective and the constraints on the unit cube, as methods use it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..batched.constrained import descend_constrained
from ..batched.descent import descend
from ..batched.devices import read_together, to_array, to_tensor
from ..batched.within import Descents
from ..common.types import Array
from ..space.cube import Cube
from .covariance import Derivatives
from .fit import Fit
from .warps import Taming, Warp


@dataclass(frozen=True, eq=False)
class Limits:
    """Models of c constraints on `rows` of the data. taming(g) / scale is `fit` + `level` (c,)."""

    fit: Fit
    rows: Array
    level: Tensor
    scale: Array
    taming: Taming


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`fit` models `warp(y)` on `rows` of the data. Points are (m, d).

    With gradients, `sources` has the data's row for each of the fit's, and ~row for a side point.
    """

    fit: Fit
    rows: Array
    warp: Warp
    limits: Limits | None = None
    sources: Array | None = None
    cube: Cube | None = None

    def tensor(self, values: Any) -> Tensor:
        return to_tensor(values, self.fit.alpha.device)

    def mean(self, points: Array) -> Array:
        return to_array(self.fit.mean(self.tensor(points)))[0]

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        mean, variance = read_together(*self.fit.predict(self.tensor(points)))
        return mean[0], np.sqrt(variance[0]) + 1e-12

    def joint(self, groups: Array) -> tuple[Array, Array]:
        """(g, k, d) -> means (g, k) and covariances (g, k, k)."""
        mean, covariance = read_together(*self.fit.joint(self.tensor(groups)))
        return mean, covariance

    def violation(self, points: Array) -> Array:
        """The largest predicted constraint, in units of its spread; 0 if feasible."""
        if self.limits is None:
            return np.zeros(len(points))
        values = self.limits.fit.mean(self.tensor(points)) + self.limits.level[:, None]
        return to_array(values).max(axis=0, initial=0.0)

    def log_feasibility(self, points: Tensor) -> Tensor:
        """The log of the probability that every constraint holds."""
        if self.limits is None:
            return torch.zeros_like(points[:, 0])
        mean, variance = self.limits.fit.predict(points)
        margin = -(mean + self.limits.level[:, None]) / (variance + 1e-24).sqrt()
        return torch.special.log_ndtr(margin).sum(0)

    def outputs(self, points: Tensor, _: Tensor | None = None) -> Derivatives:
        """The objective, then the constraints: (1 + c, m), with derivatives."""
        own = self.fit.derivatives(points)
        if self.limits is None:
            return own
        value, *slopes = self.limits.fit.derivatives(points)
        others = [value + self.limits.level[:, None], *slopes]
        value, gradient, hessian = (torch.cat(pair) for pair in zip(own, others, strict=True))
        return value, gradient, hessian

    def derivatives(self, points: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = read_together(*self.outputs(self.tensor(points)))
        return value, gradient, hessian

    def shape_at(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """The objective's mean and deviation (m,), gradient (m, d) and Hessian (m, d, d)."""
        x = self.tensor(points)
        mean, variance, gradient, hessian = (
            part[0] for part in read_together(*self.fit.predict(x), *self.fit.derivatives(x)[1:])
        )
        return mean, np.sqrt(variance) + 1e-12, gradient, hessian

    def descents(self, precision: float, radius: float, iterations: int) -> Descents:
        assert self.cube is not None
        count, device = len(self.limits.scale) if self.limits else 0, self.fit.alpha.device
        return Descents(self.cube, self.outputs, count, device, precision, radius, iterations)

    def descend(
        self,
        starts: Array,
        accuracy: float,
        reach: float | None = None,
        iterations: int = 30,
        stride: float = 0.05,
    ) -> Array:
        """The minimum below each start, to well within `accuracy`; no input moves past `reach`.

        Without a reach, first steps are `stride` long, and ordered inputs move too.
        """
        precision, radius = max(0.2 * accuracy, 0.03 * (reach or 0.0)), reach or stride
        if self.cube is not None and not self.cube.plain:
            descents = self.descents(precision, radius, iterations)
            return descents.walk(starts) if reach is None else descents.hold(starts, reach)
        reach = reach or 1.0
        box = [starts, np.maximum(starts - reach, 0.0), np.minimum(starts + reach, 1.0)]
        x, low, high = self.tensor(box)
        if self.limits is not None:
            return to_array(
                descend_constrained(self.outputs, x, low, high, clearance=0.1 * accuracy)
            )
        return to_array(
            descend(
                self.outputs,
                x,
                low,
                high,
                radius=radius,
                precision=precision,
                iterations=iterations,
            )
        )

    def errors(self, rows: Array, points: Array, values: Array) -> tuple[Array, Array]:
        """(k,) twice: how far off the warped values at these rows are when each is left out, and
        the variance of that. Side points stay in, so with gradients it is the slope's error.
        """
        held = self.rows if self.sources is None else self.sources
        errors, variances = _left_out(self.fit, held, rows, points, values[None])
        return errors[0], variances[0]


def _left_out(
    fit: Fit, held: Array, rows: Array, points: Any, values: Array
) -> tuple[Array, Array]:
    """Errors and variances (B, k). A row that the model does not hold is simply predicted."""
    device, match = fit.alpha.device, rows[:, None] == held
    places, inside = match.argmax(axis=1), match.any(axis=1)
    diagonal, alpha, variance = read_together(
        fit.precision_diagonal(torch.from_numpy(places).to(device)), fit.alpha, fit.variance
    )
    errors, variances = alpha[:, places] / diagonal, variance[:, None] / diagonal
    if not inside.all():
        mean, spread = fit.predict(to_tensor(points, device))
        errors = np.where(inside, errors, values - to_array(mean))
        spread = spread + (fit.nugget * fit.variance)[:, None]
        variances = np.where(inside, variances, to_array(spread))
    return errors, variances
