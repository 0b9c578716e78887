"""Fits one output for `Kriging`: its kernel, its trend and the width of its intervals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import read_together, to_tensor
from ..common.types import Array
from ..space.variables import Space
from .calibration import LeftOut
from .crowding import uncrowded, with_crowded
from .fit import Fit
from .fitted import Fitted
from .kernels import Kernel, covariance_for
from .known_noise import KnownNoise
from .likelihood import Likelihood
from .sample import Sample
from .scoring import left_out_by_trend
from .selection import select_trends, standardise
from .stretched import Stretched
from .trends import term_count, terms_of, usable_trends

# The stretched Matérn kernel is tried on sparse data alone: up to so many points for each input,
# and so many in all. On dense, smooth data it seldom wins, and would double the time.
SPARSE_EACH, SPARSE = 25, 400
# It has two hyperparameters for each input, and is not tried with fewer points than this for each.
FEWEST_EACH = 5
# Leave-one-out errors flatter the Gaussian kernel more, so it has to win by this factor.
GAUSSIAN_HANDICAP = 1.25
# From the Gaussian's length scales, later Newton steps hardly change the predictions.
RIVAL_STEPS = 10
# A Matérn kernel fits best at length scales that are longer than a Gaussian's, by this logarithm.
MATERN_SHIFT = 0.8
# Leave-one-out errors need this many points beyond the trend's terms to say anything.
LEAST_FREEDOM = 3


class Settings(NamedTuple):
    """The arguments of `Kriging` that shape a fit."""

    trend: str
    kernel: Kernel | None
    noise: bool


class _Tuned(NamedTuple):
    """`press` has each trend's root mean square leave-one-out error, standardised."""

    fit: Fit
    trend: str
    press: dict[str, float]


def fit_output(
    space: Space,
    x: Array,
    y: Array,
    noise: Array | None,
    settings: Settings,
    device: torch.device,
) -> Fitted:
    """x (n, all variables), y (n,) and the known standard deviations (n,), in the user's units."""
    covariance = covariance_for(settings.kernel, space.dim, device, space.cube)
    exact = noise is None and not settings.noise
    likelihood = Likelihood(covariance, settings.noise) if noise is None else KnownNoise(covariance)
    points = space.to_unit(x)
    rows = uncrowded(points, y) if exact else None
    kept = slice(None) if rows is None else rows
    unit, values = (to_tensor(part[kept][None], device) for part in (points, y))
    if noise is None:
        best = select_trends(likelihood, unit, values, settings.trend, thin=False)
        offset, scale, press, chosen = read_together(
            best.offset, best.scale, best.press[0], best.chosen.double()
        )
        errors = dict(zip(best.trends, press.tolist(), strict=True))
        tuned = _Tuned(best.fit, best.trends[int(chosen.item())], errors)
        sample, params = best.fit.sample, _params_of(best.fit, settings.noise)
    else:
        values, *sizes = standardise(values)
        offset, scale = read_together(*sizes)
        variances = to_tensor((noise / scale)[None] ** 2, device)
        sample = Sample(unit, values, values[:, :1], slack=variances)
        trends = usable_trends(settings.trend, space.dim - len(covariance.trendless), len(y))
        tuned, params = _tuned(likelihood, sample, trends, None)
    count, dim = unit.shape[1:]
    judged = tuned.fit.theta.shape[1] and count >= term_count(tuned.trend, dim) + LEAST_FREEDOM
    left_out = LeftOut.of(tuned.fit) if judged else None
    sparse = FEWEST_EACH * dim <= count <= min(SPARSE_EACH * dim, SPARSE)
    if left_out and sparse and settings.kernel is None and space.cube.euclidean:
        lengths = params[:, :dim] + MATERN_SHIFT
        warm = torch.cat([lengths, torch.zeros_like(lengths), params[:, dim:]], 1)
        stretched = replace(likelihood, covariance=Stretched(dim, outside=True))
        rival = _tuned(stretched, sample, list(tuned.press), warm)[0]
        theirs = LeftOut.of(rival.fit)
        if theirs.expected_error < GAUSSIAN_HANDICAP * left_out.expected_error:
            tuned, left_out = rival, theirs
    fit = tuned.fit
    if rows is not None:
        unit, values = (to_tensor(part[None], device) for part in (points, (y - offset) / scale))
        fit = with_crowded(fit, Sample(unit, values, fit.sample.terms))
    # Errors that are mostly noise say little about the error of the function under them.
    widening = 1.0 if left_out is None else left_out.widening() if exact else left_out.optimism
    fit = replace(fit, variance=fit.variance * widening**2)
    if noise is not None:
        fit = _with_mean_noise_as_nugget(fit)
    errors = {trend: error * scale.item() for trend, error in tuned.press.items()}
    fitted = Fitted(space, x, y, offset.item(), scale.item(), fit, tuned.trend, errors)
    return fitted if exact else replace(fitted, widening=widening)


def _params_of(fit: Fit, noisy: bool) -> Tensor:
    return torch.cat([fit.theta, fit.nugget.log()[:, None]], 1) if noisy else fit.theta


def _tuned(
    likelihood: Likelihood, sample: Sample, trends: list[str], warm: Tensor | None
) -> tuple[_Tuned, Tensor]:
    """Tune under the simplest of the trends, and then take the one with the least PRESS."""
    dim, device = sample.x.shape[2], sample.y.device
    terms = terms_of(trends, dim, device)
    sample = replace(sample, terms=terms_of(trends[:1], dim, device))
    simplest, params = (
        likelihood.fit(sample) if warm is None else likelihood.fit(sample, warm, RIVAL_STEPS)
    )
    richest = simplest.with_sample(replace(simplest.sample, terms=terms[-1:]))
    counts = [term_count(trend, dim) for trend in trends]
    errors = left_out_by_trend(richest, sample.y.unsqueeze(1), counts)[0][0, :, 0]
    press = np.sqrt((errors**2).mean(axis=1))
    best = int(np.nan_to_num(press, nan=np.inf).argmin())
    fit = simplest
    if best:
        fit = simplest.with_sample(
            replace(simplest.sample, terms=terms[best, None, : counts[best]])
        )
    if isinstance(likelihood, KnownNoise):
        fit = replace(fit, variance=simplest.variance)
    return _Tuned(fit, trends[best], dict(zip(trends, press.tolist(), strict=True))), params


def _with_mean_noise_as_nugget(fit: Fit) -> Fit:
    """The same model. Its nugget is the noise that a new observation is taken to have."""
    assert fit.sample.slack is not None
    mean = fit.sample.slack.mean(1)
    sample = replace(fit.sample, slack=fit.sample.slack - mean[:, None])
    return replace(fit, nugget=fit.nugget + mean, sample=sample)
