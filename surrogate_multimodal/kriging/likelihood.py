"""Hyperparameters by restricted likelihood, for a batch of models at once.

The search is Newton's method on the average information matrix, which costs little beyond the
gradient and needs about a fifth of the factorisations that L-BFGS does. The notation is that of
`fit.py`. `params` is theta, followed by the log nugget where noise is estimated.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..batched.devices import identity
from .covariance import Covariance
from .fit import LEAST_NUGGET, Fit, Sample, kernel_matrix

# A gain in log likelihood this small changes no prediction that matters.
GAIN_TOLERANCE = 0.05
LONGEST_STEP = 1.0
# Cold starts run on this many points first, and no search uses more than the second number.
PILOT_POINTS, MOST_POINTS = 250, 1_200
# With this few points the likelihood often has several peaks, so every start is followed.
FEW_POINTS = 40

_TYPICAL_LOG_NOISE, _NOISE_PRECISION = math.log(1e-4), 0.03


class _Point(NamedTuple):
    params: Tensor  # (B, p)
    value: Tensor  # (B,)
    gradient: Tensor  # (B, p)
    curvature: Tensor  # (B, p, p)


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
        with self.covariance.fastest_mode():
            params = self._maximise(replace(sample), warm, steps)
        # The copies keep tensors of that mode, which autograd refuses, out of the fitted model.
        params = params.clone()
        return Fit.build(self.covariance, *self.split(params), sample), params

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

    def _condition(self, sample: Sample, params: Tensor) -> tuple[Fit, Tensor]:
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
        return self._condition(sample, params)[0].deviance() + self._penalty(params)[0]

    def evaluate(self, sample: Sample, params: Tensor) -> _Point:
        """The negative log posterior, its gradient and the average information."""
        fit, matrix = self._condition(sample, params)
        # The inverse raises on a zero pivot, which a failed factorisation may hold.
        fit.factor.diagonal(dim1=1, dim2=2).masked_fill_(~fit.sound[:, None], 1.0)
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
        shifts = torch.cat(moved, 2)
        variance = fit.variance[:, None, None]
        pull = alpha[:, None] @ shifts / variance
        information = shifts.mT @ (precision @ shifts) / variance
        information = information - pull.mT @ pull / sample.freedom[:, None, None]
        value, gradient, curvature = self._penalty(params)
        return _Point(
            params,
            fit.deviance() + value,
            (gradient + 0.5 * (torch.cat(traces, 1) - pull[:, 0])).nan_to_num(0.0, 0.0, 0.0),
            curvature + 0.5 * information.nan_to_num(0.0, 0.0, 0.0),
        )

    def climb(self, sample: Sample, params: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        if not params.shape[1]:
            return params, self._value(sample, params)
        low, high = (torch.full_like(params[0], limit) for limit in self.covariance.limits)
        if self.noisy:
            low[-1], high[-1] = math.log(LEAST_NUGGET), math.log(1e2)
        here = self.evaluate(sample, params)
        params, values = params.clone(), here.value.clone()
        active = torch.arange(len(params), device=params.device)
        reach = torch.full_like(values, LONGEST_STEP)
        for _ in range(steps):
            target, gain = _newton_step(here, reach, low, high)
            going = (gain > GAIN_TOLERANCE).nonzero()[:, 0]
            if not len(going):
                break
            if len(going) < len(active):
                here, sample = _Point(*(part[going] for part in here)), sample.select(going)
                active, target, reach = active[going], target[going], reach[going]
            here, reach = _better(here, self.evaluate(sample, target), reach)
            params[active], values[active] = here.params, here.value
        return params, values


def _newton_step(here: _Point, reach: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """Where to try next (B, p), and the gain that the slope promises there (B,)."""
    params, _, gradient, curvature = here
    free = torch.where(gradient > 0, params > low, params < high).to(params.dtype)
    curvature = curvature * (free[:, None] * free[..., None]) + 0.02 * identity(len(low), low)
    step = torch.linalg.solve_ex(curvature, -gradient * free)[0]
    # Rounding in a nearly singular K can spoil the curvature. The gradient is still good.
    step = torch.where((step * gradient).sum(1, keepdim=True) < 0, step, -gradient * free)
    step = step * (reach / step.abs().amax(1).clamp_min(1e-12)).clamp_max(1.0)[:, None]
    return (params + step).clamp(low, high), -0.5 * (step * gradient).sum(1)


def _better(here: _Point, there: _Point, reach: Tensor) -> tuple[_Point, Tensor]:
    """The lower of two points, its curvature corrected along the step by a BFGS update."""
    lower = there.value < here.value
    step, change = there.params - here.params, there.gradient - here.gradient
    params, value, gradient, curvature = (
        torch.where(lower.view(-1, *[1] * (new.ndim - 1)), new, old)
        for new, old in zip(there, here, strict=True)
    )
    step, change = step[..., None], change[..., None]
    bent = curvature @ step
    modelled, observed = step.mT @ bent, step.mT @ change
    update = change @ change.mT / observed - bent @ bent.mT / modelled
    usable = (observed > 0.1 * modelled) & (modelled > 0) & there.value.isfinite()[:, None, None]
    curvature = torch.where(usable, curvature + update, curvature)
    reach = torch.where(
        lower, (2 * reach).clamp_max(2 * LONGEST_STEP), 0.4 * step.abs().amax((1, 2))
    )
    return _Point(params, value, gradient, curvature), reach


def spread_rows(sample: Sample, count: int) -> Sample:
    """A subset of the rows. Golden-ratio steps cannot fall in time with a grid's period."""
    order = torch.arange(sample.y.shape[1], dtype=torch.float64, device=sample.y.device)
    return sample.rows((order * 0.6180339887498949).frac().argsort()[:count])
