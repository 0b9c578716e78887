"""Keeps a surrogate in step with the data: a refit as they grow, and an extension between."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import out_of_memory, read_together, to_array, to_tensor
from ..common.types import Array
from ..space.box import Box
from .crowding import least_crowded
from .fit import Fit
from .gradients import NUGGET, SidePoints, sides_at_refit, sides_between, tuning_set
from .kernels import Kernel, covariance_for
from .likelihood import Likelihood
from .observations import Data
from .sample import Sample
from .selection import Selection, select_trends
from .surrogate import Limits, Surrogate
from .warps import Taming, Warp

GROWTH = 0.1
# A model that has foretold every new value to within this share of the values' deviation has
# little to learn from a refit, and waits this many times as long for it.
FORETOLD, LONGER = 0.003, 5
# Past this many points the global model leaves out the most crowded.
MOST_POINTS = 1_500
# A value this many deviations from the mean makes the old scaling and hyperparameters useless.
OUTLIER = 8.0


class Fitter(Protocol):
    """Fits the objective. It returns the fitter to use next, which holds the warm start.

    `sides` guide the choice of hyperparameters. The fit that comes back holds x and y alone.
    """

    @property
    def noisy(self) -> bool: ...

    def fit(
        self, x: Tensor, y: Array, sides: SidePoints | None = None
    ) -> tuple[Fit, Warp, Any]: ...


@dataclass(frozen=True, eq=False)
class ByPress:
    """The papers' surrogate: the trend with the least PRESS."""

    likelihood: Likelihood
    trend: str
    last: Selection | None = None

    @classmethod
    def of(
        cls,
        kernel: Kernel | None,
        trend: str,
        dim: int,
        noise: bool,
        device: torch.device,
        box: Box | None = None,
    ) -> "ByPress":
        return cls(Likelihood(covariance_for(kernel, dim, device, box), noise), trend)

    @property
    def noisy(self) -> bool:
        return self.likelihood.noisy

    def select(self, x: Tensor, y: Array) -> Selection:
        return select_trends(
            self.likelihood, x[None], to_tensor(y, x.device), self.trend, self.last
        )

    def fit(
        self, x: Tensor, y: Array, sides: SidePoints | None = None
    ) -> tuple[Fit, Warp, "ByPress"]:
        if sides is None:
            chosen = self.select(x, y[None])
            fit = chosen.fit
        else:
            chosen = self._select_with(x, y, sides)
            fit, values = chosen.fit, (to_tensor(y[None], x.device) - chosen.offset) / chosen.scale
            sample = Sample(x[None], values, fit.sample.terms)
            fit = Fit.build(fit.covariance, fit.theta, fit.nugget, sample)
        offset, scale = read_together(chosen.offset, chosen.scale)
        return fit, Warp("plain", offset.item(), scale.item()), replace(self, last=chosen)

    def _select_with(self, x: Tensor, y: Array, sides: SidePoints) -> Selection:
        points, y = tuning_set(to_array(x), y, sides)
        x, values = to_tensor(points[None], x.device), to_tensor(y[None], x.device)
        likelihood = replace(self.likelihood, nugget=NUGGET)
        return select_trends(likelihood, x, values, self.trend, self.last, thin=False)


@dataclass(frozen=True, eq=False)
class Tracker:
    """Immutable, so that looking at a run cannot change it. No `surrogate` until a fit works.

    A refit is due at `refit_at` results if one has `surprised` the model since the last, and else
    at `refit_by`. `calm` counts the latest results that it foretold, and is 0 while surprised.
    """

    objective: Fitter
    constraints: ByPress | None
    device: torch.device
    surrogate: Surrogate | None = None
    seen: int = 0
    refit_at: int = 2
    warned: bool = False
    refit_by: int = 2
    surprised: bool = False
    calm: int = 0

    @property
    def noisy(self) -> bool:
        return self.objective.noisy

    def anew(self) -> "Tracker":
        """For other data of the same kind. Only the warm start is kept."""
        return Tracker(self.objective, self.constraints, self.device, warned=self.warned)

    def updated(self, data: Data) -> "Tracker":
        good = np.flatnonzero(data.succeeded & np.isfinite(data.g).all(axis=1))
        new = good[good >= self.seen]
        if not len(new) or len(good) < 2:
            return self
        try:
            now = self._with_new(data, new, len(good))
            return now._refitted(data, good) if now._due(len(good)) else now
        except (ArithmeticError, RuntimeError, ValueError) as error:
            if out_of_memory(error):
                raise
            if not self.warned:
                message = (
                    f"A surrogate fit failed ({error}). The run goes on with the last good one."
                )
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            return replace(self, seen=len(data), warned=True)

    def _due(self, count: int) -> bool:
        return count >= (self.refit_at if self.surprised else self.refit_by)

    def _with_new(self, data: Data, new: Array, count: int) -> "Tracker":
        """With the `new` rows in the model, unless it is plain that a refit is due anyway."""
        old = self.surrogate
        if old is None or _outlying(old, data, new):
            return replace(self, refit_at=0, surprised=True, calm=0)
        if self._due(count):
            return self
        surrogate, miss = _extended(old, data, new)
        # The constraints' models may have much to learn, whatever the objective's has.
        surprised = self.surprised or old.limits is not None or miss > FORETOLD
        calm = 0 if surprised else self.calm + len(new)
        return replace(self, surrogate=surrogate, seen=len(data), surprised=surprised, calm=calm)

    def _refitted(self, data: Data, good: Array) -> "Tracker":
        rows = good[least_crowded(data.x[good], data.y[good], MOST_POINTS)]
        x, limits, constraints = to_tensor(data.x[rows], self.device), None, self.constraints
        # Under noise a side point would pass for a second measurement.
        sides = None if self.noisy else sides_at_refit(data, rows)
        if sides is None:
            fit, warp, objective = self.objective.fit(x, data.y[rows])
        else:
            fit, warp, objective = self.objective.fit(x, data.y[rows], sides)
        if constraints and data.g.shape[1]:
            taming = Taming.of(data.g[good], data.dim)
            chosen = constraints.select(x, taming(data.g[rows]).T)
            level = chosen.offset / chosen.scale
            limits = Limits(chosen.fit, rows, level, to_array(chosen.scale), taming)
            constraints = replace(constraints, last=chosen)
        wait = max(3, int(GROWTH * len(rows)))
        surrogate = Surrogate(fit, rows, warp, limits, cube=data.cube)
        if sides is not None:
            fit = fit.extend(surrogate.tensor(sides.x), surrogate.tensor(warp(sides.y)[None]))
            surrogate = replace(surrogate, fit=fit, sources=np.append(rows, ~rows[sides.beside]))
        return replace(
            self,
            objective=objective,
            constraints=constraints,
            surrogate=surrogate,
            seen=len(data),
            refit_at=len(good) + wait,
            refit_by=len(good) + LONGER * wait,
            surprised=False,
        )


def _outlying(surrogate: Surrogate, data: Data, new: Array) -> bool:
    size = np.abs(surrogate.warp(data.y[new])).max()
    return size > OUTLIER and size > 2 * np.abs(surrogate.warp(data.y[surrogate.rows])).max()


def _with_points(fit: Fit, x: Tensor, y: Tensor) -> tuple[Fit, float]:
    """Also the most by which a new value differs from what those before it foretold."""
    fit, count = fit.bordered(x, y), len(x)
    corner, alpha, sound = read_together(
        fit.factor[0, -count:, -count:], fit.alpha[0, -count:], fit.sound.double()
    )
    if not sound.all():
        return fit.rebuilt(), np.inf
    return fit, float(np.abs(alpha @ corner * corner.diagonal()).max())


def _extended(surrogate: Surrogate, data: Data, new: Array) -> tuple[Surrogate, float]:
    points, y, sources = data.x[new], data.y[new], surrogate.sources
    if sources is not None:
        sides = sides_between(data, new, ~sources[sources < 0])
        points, y = np.vstack([points, sides.x]), np.append(y, sides.y)
        sources = np.concatenate([sources, new, ~new[sides.beside]])
    x, rows, limits = surrogate.tensor(points), np.append(surrogate.rows, new), surrogate.limits
    if limits is not None:
        values = surrogate.tensor((limits.taming(data.g[new]) / limits.scale).T)
        values = values - limits.level[:, None]
        limits = replace(limits, fit=limits.fit.extend(x[: len(new)], values), rows=rows)
    fit, miss = _with_points(surrogate.fit, x, surrogate.tensor(surrogate.warp(y)[None]))
    return replace(surrogate, fit=fit, rows=rows, limits=limits, sources=sources), miss
