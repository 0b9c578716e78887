"""Hyperparameters by restricted likelihood, for a batch of models at once.

The search is Newton's method on the average information matrix, which costs little beyond the
gradient and needs about a fifth of the factorisations that L-BFGS does. The notation is that of
`fit.py`. `params` is theta, followed by the log nugget where noise is estimated.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import read_together, to_array, to_tensor
from ..common.types import Array
from .covariance import Covariance
from .fit import LEAST_NUGGET, Fit, Sample, kernel_matrix

# A gain in log likelihood this small changes no prediction that matters.
GAIN_TOLERANCE = 0.05
LONGEST_STEP = 1.0
# A step this short, that promises no more than this in all or for each point, is near enough to
# the peak for Newton's method to be right. It is the last, and no factorisation checks it.
SURE_STEP, SURE_GAIN, SURE_GAIN_EACH = 0.5, 2.0, 0.05
# Cold starts run on this many points first, and no search uses more than the second number.
PILOT_POINTS, MOST_POINTS = 250, 1_200
# With this few points the likelihood often has several peaks, so every start is followed.
FEW_POINTS = 40

_TYPICAL_LOG_NOISE, _NOISE_PRECISION = math.log(1e-4), 0.03


class _Point(NamedTuple):
    """Tensors from `evaluate`. The search steers on the host, and holds arrays."""

    params: Any  # (B, p)
    value: Any  # (B,)
    gradient: Any  # (B, p)
    curvature: Any  # (B, p, p)


@dataclass(frozen=True)
class Likelihood:
    covariance: Covariance
    noisy: bool = False
    nugget: float = LEAST_NUGGET

    def split(self, params: Tensor) -> tuple[Tensor, Tensor]:
        """theta and the nugget."""
        if self.noisy:
            return params[:, :-1], params[:, -1].exp()
        return params, params.new_full((len(params),), self.nugget)

    def fit(
        self, sample: Sample, warm: Tensor | None = None, steps: int = 25
    ) -> tuple[Fit, Tensor]:
        """The fitted models, and their `params` (B, p) for the next warm start."""
        params = self._likeliest(sample, warm, steps)
        return Fit.build(self.covariance, *self.split(params), sample), params

    def _likeliest(self, sample: Sample, warm: Tensor | None, steps: int) -> Tensor:
        with self.covariance.fastest_mode():
            params = self._maximise(replace(sample), warm, steps)
        # The copies keep tensors of that mode, which autograd refuses, out of the fitted model.
        return params.clone()

    def _maximise(self, sample: Sample, warm: Tensor | None, steps: int) -> Tensor:
        models, points = sample.y.shape
        if points > MOST_POINTS:
            return self._maximise(spread_rows(sample, MOST_POINTS), warm, steps)
        if warm is None and points > 2 * PILOT_POINTS:
            warm = self._maximise(spread_rows(sample, PILOT_POINTS), None, steps)
        if warm is not None and points > 2 * FEW_POINTS:
            return self.climb(sample, warm, steps)[0]
        starts = self.starts(sample.x).expand(models, -1, -1)
        if warm is not None:
            starts = torch.cat([warm[:, None], starts], 1)
        each = torch.arange(models, device=starts.device)
        tried, params = sample.select(each.repeat_interleave(starts.shape[1])), starts.flatten(0, 1)
        if warm is None and points <= FEW_POINTS:
            params, values = self.climb(tried, params, steps)
            return params.view(starts.shape)[each, values.view(models, -1).argmin(1)]
        best = self._value(tried, params).view(models, -1).argmin(1)
        return self.climb(sample, starts[each, best], steps)[0]

    def starts(self, x: Tensor) -> Tensor:
        starts = self.covariance.starts(x)
        if not self.noisy:
            return starts
        pad = torch.nn.functional.pad
        return torch.cat([pad(starts, (0, 1), value=math.log(level)) for level in (1e-6, 1e-2)])

    def condition(self, sample: Sample, params: Tensor) -> tuple[Fit, Tensor]:
        """The models at `params`, which may not be sound, and K. It takes no host read."""
        theta, nugget = self.split(params)
        matrix = kernel_matrix(self.covariance, theta, nugget, sample)
        return Fit.from_matrix(self.covariance, theta, nugget, sample, matrix), matrix

    def _penalty(self, params: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        if not self.noisy:
            return self.covariance.penalty(params)
        value, gradient, curvature = self.covariance.penalty(params[:, :-1])
        offset = params[:, -1] - _TYPICAL_LOG_NOISE
        return (
            value + 0.5 * _NOISE_PRECISION * offset.square(),
            torch.cat([gradient, _NOISE_PRECISION * offset[:, None]], 1),
            torch.block_diag(curvature, params.new_full((1, 1), _NOISE_PRECISION)),
        )

    def _value(self, sample: Sample, params: Tensor) -> Tensor:
        return self.condition(sample, params)[0].deviance() + self._penalty(params)[0]

    def evaluate(self, sample: Sample, params: Tensor) -> _Point:
        """The negative log posterior, its gradient and the average information."""
        fit, matrix = self.condition(sample, params)
        # The inverse raises on a zero pivot, which a failed factorisation may hold.
        fit.factor.diagonal(dim1=1, dim2=2).clamp_min_(1e-100)
        precision, alpha = fit.precision(), fit.alpha
        if sample.mask is not None:
            precision.diagonal(dim1=1, dim2=2).mul_(sample.mask)
        traces, moved = [], []
        if self.noisy:
            traces.append(
                precision.diagonal(dim1=1, dim2=2).sum(1, keepdim=True) * fit.nugget[:, None]
            )
            moved.append((alpha * fit.nugget[:, None])[..., None])
        if fit.theta.shape[1]:
            own = self.covariance.sensitivities(
                fit.theta, sample.x, matrix, precision.clone(), alpha
            )
            traces.insert(0, own[0])
            moved.insert(0, own[1])
        shifts = moved[0] if len(moved) == 1 else torch.cat(moved, 2)
        trace = traces[0] if len(traces) == 1 else torch.cat(traces, 1)
        scaled = shifts / fit.variance.view(-1, 1, 1)
        pull = torch.bmm(alpha.unsqueeze(1), scaled)
        information = torch.bmm(scaled.mT, torch.bmm(precision, shifts))
        information.addcmul_(pull.mT, pull / sample.freedom.view(-1, 1, 1), value=-1)
        value, gradient, curvature = self._penalty(params)
        return _Point(
            params,
            fit.deviance().add_(value),
            gradient.add(trace - pull.squeeze(1), alpha=0.5),
            curvature.add(information, alpha=0.5),
        )

    def _on_host(self, sample: Sample, params: Array) -> _Point:
        point = self.evaluate(sample, to_tensor(params, sample.y.device))
        value, gradient, curvature = read_together(*point[1:])
        spoilt = ~np.isfinite(value + gradient.sum(1) + curvature.sum((1, 2)))
        if spoilt.any():
            value[spoilt], gradient[spoilt], curvature[spoilt] = np.inf, 0.0, 0.0
        return _Point(params, value, gradient, curvature)

    def climb(self, sample: Sample, params: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        """The best `params` (B, p) within so many steps, and their values (B,)."""
        if not params.shape[1]:
            return params, self._value(sample, params)
        low, high = (np.full(params.shape[1], limit) for limit in self.covariance.limits)
        if self.noisy:
            low[-1], high[-1] = math.log(LEAST_NUGGET), math.log(1e2)
        sure_gain = max(SURE_GAIN, SURE_GAIN_EACH * sample.y.shape[1])
        with np.errstate(all="ignore"):
            here = self._on_host(sample, to_array(params))
            best, values = here.params.copy(), here.value.copy()
            active, reach = np.arange(len(best)), np.full(len(best), LONGEST_STEP)
            for _ in range(steps):
                target, gain = _newton_step(here, reach, low, high)
                short = np.abs(target - here.params).max(1) <= SURE_STEP
                last = short & (gain <= sure_gain) & (reach >= LONGEST_STEP) & (gain > 0)
                best[active[last]], values[active[last]] = target[last], (here.value - gain)[last]
                going = np.flatnonzero((gain > GAIN_TOLERANCE) & ~last)
                if not len(going):
                    break
                if len(going) < len(active):
                    here = _Point(*(part[going] for part in here))
                    sample = sample.select(torch.from_numpy(going).to(params.device))
                    active, target, reach = active[going], target[going], reach[going]
                here, reach = _better(here, self._on_host(sample, target), reach)
                best[active], values[active] = here.params, here.value
        both = to_tensor(np.column_stack([best, values]), params.device)
        return both[:, :-1], both[:, -1]


def _newton_step(here: _Point, reach: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Where to try next (B, p), and the gain that the slope promises there (B,)."""
    params, _, gradient, curvature = here
    free = np.where(gradient > 0, params > low, params < high)
    downhill = -gradient * free
    curvature = curvature * (free[:, None] & free[..., None]) + 0.02 * np.eye(len(low))
    try:
        step = np.linalg.solve(curvature, downhill[..., None])[..., 0]
    except np.linalg.LinAlgError:
        step = downhill
    # Rounding in a nearly singular K can spoil the curvature. The gradient is still good.
    step = np.where((step * downhill).sum(1, keepdims=True) > 0, step, downhill)
    step *= np.minimum(reach / (np.abs(step).max(1) + 1e-12), 1.0)[:, None]
    return np.minimum(np.maximum(params + step, low), high), 0.5 * (step * downhill).sum(1)


def _better(here: _Point, there: _Point, reach: Array) -> tuple[_Point, Array]:
    """The lower of two points, its curvature corrected along the step by a BFGS update."""
    lower = there.value < here.value
    step = (there.params - here.params)[..., None]
    change = (there.gradient - here.gradient)[..., None]
    params, value, gradient, curvature = (
        np.where(lower.reshape(-1, *[1] * (new.ndim - 1)), new, old)
        for new, old in zip(there, here, strict=True)
    )
    bent = curvature @ step
    modelled, observed = step.mT @ bent, step.mT @ change
    update = change * change.mT / observed - bent * bent.mT / modelled
    usable = (observed > 0.1 * modelled) & (modelled > 0) & (there.value < np.inf)[:, None, None]
    curvature = np.where(usable, curvature + update, curvature)
    reach = np.where(lower, np.minimum(2 * reach, 2 * LONGEST_STEP), 0.4 * np.abs(step).max((1, 2)))
    return _Point(params, value, gradient, curvature), reach


def spread_rows(sample: Sample, count: int) -> Sample:
    """A subset of the rows. Golden-ratio steps cannot fall in time with a grid's period."""
    order = torch.arange(sample.y.shape[1], dtype=torch.float64, device=sample.y.device)
    return sample.rows((order * 0.6180339887498949).frac().argsort()[:count])
