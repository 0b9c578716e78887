"""Which fits the data cannot tell apart, and which are each other with labels swapped."""

from typing import NamedTuple

import numpy as np

from ..common.types import Array
from ..record.encoding import Record

CONFIDENCE = 0.95
# Two curves are the same if they differ by this share of the residuals, beyond what moving helps.
SAME_CURVE = 0.02


class Placed(NamedTuple):
    """x and slack: (d,), a fit in the user's units and how far off it may be.

    fall: what its sum of squares would still lose. used: how many parameters it determines.
    """

    x: Array
    slack: Array
    residuals: Array
    jacobian: Array | None
    fall: float
    used: int
    dof: int

    @property
    def value(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def floor(self) -> float:
        return max(self.value - self.fall, 0.0)


def relations(fits: dict[int, Placed], absolute: bool) -> dict[int, Record]:
    """For fits that come best first, the fields of `Fit` that name other fits."""
    found: dict[int, Record] = {index: {"ties": ()} for index in fits}
    margins = {index: _margin(fit, absolute) for index, fit in fits.items()}
    settled = {index: _settled(fit) for index, fit in fits.items()}
    for index, fit in fits.items():
        for earlier, better in fits.items():
            if earlier == index:
                break
            if fit.floor - better.floor > margins[earlier] + fit.fall + better.fall:
                continue
            found[earlier]["ties"] += (index,)
            found[index]["ties"] += (earlier,)
            leeway = SAME_CURVE * fit.value**0.5 + 0.5 * (fit.fall**0.5 + better.fall**0.5)
            if np.linalg.norm(settled[index] - settled[earlier]) > leeway:
                continue
            # All roots have the same residuals, which is then no news.
            if fit.dof > 0:
                found[index].setdefault("same_curve", earlier)
            if "swap" not in found[index] and (swap := _swap(better, fit)):
                found[index] |= {"swap_of": earlier, "swap": swap}
    return found


def _margin(fit: Placed, absolute: bool) -> float:
    """How far the sum of squares rises within the joint confidence region about a fit."""
    from scipy.special import chdtri, fdtri

    count = max(fit.used, 1)
    if absolute:
        return float(chdtri(count, 1 - CONFIDENCE))
    if fit.dof <= 0:
        return 1e-6 * fit.value
    return float(count * fdtri(count, fit.dof, CONFIDENCE) * fit.floor / fit.dof)


def _settled(fit: Placed) -> Array:
    """The residuals at the minimum itself. A step that would take nearly all is not trusted."""
    if fit.jacobian is None or not fit.fall:
        return fit.residuals
    change = fit.jacobian @ np.linalg.lstsq(fit.jacobian, fit.residuals, rcond=1e-6)[0]
    return fit.residuals - change if change @ change <= 2 * fit.fall else fit.residuals


def _swap(first: Placed, second: Placed) -> tuple[int, ...] | None:
    """The order in which the first fit's values give the second's, if there is one."""
    from scipy.optimize import linear_sum_assignment

    slack = np.minimum(second.slack[:, None], first.slack) + 1e-300
    with np.errstate(over="ignore"):
        gaps = np.minimum(np.abs(second.x[:, None] - first.x) / slack, 1e6)
    # Where two values are alike, each keeps its own label.
    order = linear_sum_assignment(gaps + 1 - np.eye(len(gaps)))[1]
    own = np.arange(len(order))
    return tuple(order.tolist()) if gaps[own, order].max() <= 1 and (order != own).any() else None
