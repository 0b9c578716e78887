"""Fits every trend to every output in one batch, and keeps the one with the least PRESS."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from .fit import Fit, Sample
from .likelihood import MOST_POINTS, Likelihood, spread_rows
from .trends import term_count, usable_trends


@dataclass(frozen=True, eq=False)
class Selection:
    """One model for each of O outputs. An output is `offset + scale *` its model.

    press: (O, T), the root mean square leave-one-out error of each of `trends`, standardised.
    chosen: (O,), indices into `trends`. params: (O * T, p), for the next warm start.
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
) -> Selection:
    """Fit x (O or 1, n, d) and y (O, n). PRESS counts the points in `scored` (O, n), or all."""
    outputs, points = y.shape
    dim = x.shape[2]
    fewest = points if mask is None else int(mask.sum(1).min())
    trends = usable_trends(trend, dim, min(fewest, MOST_POINTS) if trend == "auto" else fewest)
    counts = y.new_tensor([term_count(name, dim) for name in trends])
    terms = (torch.arange(term_count(trends[-1], dim), device=y.device) < counts[:, None]).to(y)
    values, offset, scale = standardise(y, mask)
    each = torch.arange(outputs, device=y.device)
    output = each.repeat_interleave(len(trends))
    whole = replace(Sample(x, values, values, mask).select(output), terms=terms.repeat(outputs, 1))

    # Three factors of a large matrix would not fit in memory, so a subset chooses the trend.
    sample = (
        whole if points <= MOST_POINTS or scored is not None else spread_rows(whole, MOST_POINTS)
    )
    warm = previous.params if previous and len(previous.params) == len(output) else None
    fit, params = likelihood.fit(sample, warm, steps=25 if warm is None else 4)
    squares = fit.leave_one_out().square()
    weights = torch.ones_like(squares) if scored is None else scored[output]
    press = ((squares * weights).sum(1) / weights.sum(1)).sqrt().view(outputs, -1)
    chosen = press.nan_to_num(torch.inf).argmin(1)
    kept = each * len(trends) + chosen
    if sample is not whole:
        fit = Fit.build(fit.covariance, fit.theta[kept], fit.nugget[kept], whole.select(kept))
    elif len(trends) > 1:
        fit = fit.select(kept)
    return Selection(fit, offset, scale, trends, press, chosen, params)
