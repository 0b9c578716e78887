"""The restricted likelihood where each point's noise is known. The notation is that of `fit.py`.

The process variance s^2 can then no longer be profiled out, so log s joins `params` as their last.
With the noise variances v, the covariance of the values is s^2 K, and K = k(X, X) + diag(v) / s^2.
A sample that is passed in holds v as its `slack`.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from .fit import Fit, kernel_matrix
from .likelihood import Likelihood, _Point
from .sample import Sample

_PRECISION = 0.05  # of a weak normal prior on log s, about the deviation of the values


@dataclass(frozen=True)
class KnownNoise(Likelihood):
    def split(self, params: Tensor) -> tuple[Tensor, Tensor]:
        return params[:, :-1], params.new_full((len(params),), self.nugget)

    def starts(self, x: Tensor) -> Tensor:
        return torch.nn.functional.pad(self.covariance.starts(x), (0, 1))

    def fit(
        self, sample: Sample, warm: Tensor | None = None, steps: int = 25
    ) -> tuple[Fit, Tensor]:
        params = self._likeliest(sample, warm, steps)
        scaled, variance = _relative(sample, params)
        fit = Fit.build(self.covariance, *self.split(params), scaled)
        return replace(fit, variance=variance), params

    def condition(self, sample: Sample, params: Tensor) -> tuple[Fit, Tensor]:
        (theta, nugget), scaled = self.split(params), _relative(sample, params)[0]
        matrix = kernel_matrix(self.covariance, theta, nugget, scaled)
        return Fit.from_matrix(self.covariance, theta, nugget, scaled, matrix), matrix

    def _penalty(self, params: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        value, gradient, curvature = self.covariance.penalty(params[:, :-1])
        return (
            value + 0.5 * _PRECISION * params[:, -1].square(),
            torch.cat([gradient, _PRECISION * params[:, -1:]], 1),
            torch.block_diag(curvature, params.new_full((1, 1), _PRECISION)),
        )

    def _value(self, sample: Sample, params: Tensor) -> Tensor:
        return _deviance(self.condition(sample, params)[0], params) + self._penalty(params)[0]

    def evaluate(self, sample: Sample, params: Tensor) -> _Point:
        fit, matrix = self.condition(sample, params)
        fit.factor.diagonal(dim1=1, dim2=2).clamp_min_(1e-100)
        precision, alpha, slack = fit.precision(), fit.alpha, fit.sample.slack
        assert slack is not None
        # The derivative of the covariance by log s is 2 (K - diag(slack)), in units of s^2. The
        # trace of Q K is the degrees of freedom, and Q K alpha is Q y.
        noise_share = (precision.diagonal(dim1=1, dim2=2) * slack).sum(1)
        trace = 2 * (sample.freedom - noise_share)[:, None]
        shifts = 2 * (torch.bmm(matrix, alpha[..., None]) - (slack * alpha)[..., None])
        if fit.theta.shape[1]:
            traces, moved = self.covariance.sensitivities(
                fit.theta, sample.x, matrix, precision.clone(), alpha
            )
            trace, shifts = torch.cat([traces, trace], 1), torch.cat([moved, shifts], 2)
        scaled = shifts * (-2 * params[:, -1]).exp().view(-1, 1, 1)
        pull = torch.bmm(alpha.unsqueeze(1), scaled).squeeze(1)
        value, gradient, curvature = self._penalty(params)
        return _Point(
            params,
            _deviance(fit, params) + value,
            gradient + 0.5 * (trace - pull),
            curvature + 0.5 * torch.bmm(scaled.mT, torch.bmm(precision, shifts)),
        )


def _relative(sample: Sample, params: Tensor) -> tuple[Sample, Tensor]:
    """The sample with its noise in units of the process variance, and that variance (B,)."""
    assert sample.slack is not None
    variance = (2 * params[:, -1]).exp()
    return replace(sample, slack=sample.slack / variance[:, None]), variance


def _deviance(fit: Fit, params: Tensor) -> Tensor:
    """`Fit.deviance` is at the variance that fits best. This is at the one in `params`."""
    ratio = fit.variance * (-2 * params[:, -1]).exp()
    value = fit.deviance() + 0.5 * fit.sample.freedom * (ratio - ratio.log())
    return value.masked_fill(~fit.sound, torch.inf)
