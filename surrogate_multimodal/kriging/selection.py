"""Fits every output in one batch, and of its trends keeps the one with the least PRESS."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import read_together, to_tensor
from .crowding import uncrowded, with_crowded
from .fit import Fit
from .likelihood import FEW_POINTS, MOST_POINTS, Likelihood, spread_rows
from .sample import Sample
from .scoring import left_out_by_trend
from .trends import term_count, terms_of, usable_trends


@dataclass(frozen=True, eq=False)
class Selection:
    """One model for each of O outputs. An output is `offset + scale *` its model.

    press: (O, T), the root mean square leave-one-out error of each of `trends`, standardised.
    chosen: (O,), indices into `trends`. params: for the next warm start.
    """

    fit: Fit
    offset: Tensor
    scale: Tensor
    trends: list[str]
    press: Tensor
    chosen: Tensor
    params: Tensor

    def extend(self, x: Tensor, y: Tensor) -> "Selection":
        """Add points (k, d) with values (O, k), at the same hyperparameters."""
        return replace(
            self, fit=self.fit.extend(x, (y - self.offset[:, None]) / self.scale[:, None])
        )


def standardise(y: Tensor, mask: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
    """(O, n) -> the same with mean 0 and deviation 1, then the offsets and scales (O,)."""
    weights = torch.ones_like(y) if mask is None else mask
    weights = weights / weights.sum(1, keepdim=True)
    # Measured from the first value, a constant is exactly zero and huge values do not overflow.
    shifted = y - y[:, :1]
    size = shifted.abs().amax(1, keepdim=True)
    size = torch.where(size > 0, size, 1.0)
    shifted = shifted / size
    centre = (shifted * weights).sum(1, keepdim=True)
    spread = ((shifted - centre).square() * weights).sum(1, keepdim=True).sqrt()
    spread = torch.where(spread > 0, spread, 1.0)
    return (shifted - centre) / spread, (y[:, :1] + centre * size)[:, 0], (spread * size)[:, 0]


def select_trends(
    likelihood: Likelihood,
    x: Tensor,
    y: Tensor,
    trend: str = "auto",
    previous: Selection | None = None,
    mask: Tensor | None = None,
    scored: Tensor | None = None,
    thin: bool = True,
) -> Selection:
    """Fit x (O or 1, n, d) and y (O, n). PRESS counts the points in `scored` (O, n), or all.

    With `thin`, crowded points that the outputs share have no say in the hyperparameters.
    """
    values, offset, scale = standardise(y, mask)
    whole = sample = Sample(x, values, values[:, :1], mask)
    points, redundant = y.shape[1], 0
    if thin and mask is None and len(x) == 1 and not likelihood.noisy:
        rows = uncrowded(*read_together(x[0], y[0]))
        if rows is not None:
            sample, redundant = whole.rows(torch.from_numpy(rows).to(x.device)), points - len(rows)
    fewest = points - redundant if mask is None else int(mask.sum(1).min())
    sloping = x.shape[2] - len(likelihood.covariance.trendless)
    trends = usable_trends(trend, sloping, min(fewest, MOST_POINTS) if trend == "auto" else fewest)
    warm = previous.params if previous else None
    if mask is None and fewest > 2 * FEW_POINTS:
        part = sample if fewest <= MOST_POINTS else spread_rows(sample, MOST_POINTS)
        fit, press, chosen, params = _tuned_once(likelihood, part, trends, warm)
        if part is not sample:
            sample = replace(sample, terms=fit.sample.terms)
            fit = Fit.build(fit.covariance, fit.theta, fit.nugget, sample)
    else:
        fit, press, chosen, params = _tuned_apart(likelihood, sample, trends, warm, scored)
    if redundant:
        fit = with_crowded(fit, replace(whole, terms=fit.sample.terms))
    return Selection(fit, offset, scale, trends, press, chosen, params)


def _tuned(likelihood: Likelihood, sample: Sample, warm: Tensor | None) -> tuple[Fit, Tensor]:
    if warm is None or len(warm) != len(sample.y):
        return likelihood.fit(sample)
    return likelihood.fit(sample, warm, steps=4)


def _tuned_apart(
    likelihood: Likelihood,
    sample: Sample,
    trends: list[str],
    warm: Tensor | None,
    scored: Tensor | None,
) -> tuple[Fit, Tensor, Tensor, Tensor]:
    """Hyperparameters for each output and trend. Returns the fit, press, chosen and params."""
    outputs, device = len(sample.y), sample.y.device
    each = torch.arange(outputs, device=device)
    output = each[:, None].expand(-1, len(trends)).flatten()
    terms = terms_of(trends, sample.x.shape[2], device).repeat(outputs, 1)
    fit, params = _tuned(likelihood, replace(sample.select(output), terms=terms), warm)
    squares = fit.leave_one_out().square()
    weights = torch.ones_like(squares) if scored is None else scored[output]
    press = ((squares * weights).sum(1) / weights.sum(1)).sqrt().view(outputs, -1)
    chosen = press.nan_to_num(torch.inf).argmin(1)
    return fit.select(each * len(trends) + chosen), press, chosen, params


def _tuned_once(
    likelihood: Likelihood, sample: Sample, trends: list[str], warm: Tensor | None
) -> tuple[Fit, Tensor, Tensor, Tensor]:
    """With many points the richest trend contains the others at little cost, so they share its."""
    dim, device = sample.x.shape[2], sample.y.device
    counts = [term_count(name, dim) for name in trends]
    richest = replace(sample, terms=sample.y.new_ones(len(sample.y), counts[-1]))
    fit, params = _tuned(likelihood, richest, warm)
    errors = left_out_by_trend(fit, sample.y.unsqueeze(1), counts)[0][:, :, 0]
    press = np.sqrt((errors**2).mean(axis=2))
    best = np.nan_to_num(press, nan=np.inf).argmin(axis=1)
    chosen = torch.from_numpy(best).to(device)
    if best.min() < len(trends) - 1:
        terms = terms_of(trends[: best.max() + 1], dim, device)[chosen]
        fit = fit.with_sample(replace(sample, terms=terms))
    return fit, to_tensor(press, device), chosen, params
