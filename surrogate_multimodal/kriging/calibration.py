"""How wide a model's intervals have to be, judged by its leave-one-out errors.

The likelihood's variance is right only for a function that was drawn from the kernel. Real ones
have errors with heavier tails, and hyperparameters that are tuned on few points flatter them.
"""

from typing import NamedTuple

import numpy as np
import torch

from ..batched.devices import read_together
from ..common.types import Array
from .fit import Fit

LEVEL, NORMAL_QUANTILE = 0.95, 1.96
MOST_CHECKED = 500  # so many points place that level to within about 1%
# With d length scales tuned on n points, errors at new points exceed those left out by about this
# many times d / n. Akaike's final prediction error has 1, for a model that is linear in them.
OPTIMISM = 3.0
# Errors may all be small by chance. It takes so many points to halve the likelihood's interval.
POINTS_TO_HALVE = 200


class LeftOut(NamedTuple):
    """Each checked point as the others predict it, in standardised units.

    variances: those that the model gives the errors. floors: their part that is noise or nugget.
    weights: the share of the box that a point stands for. optimism: see `OPTIMISM`.
    """

    errors: Array
    variances: Array
    floors: Array
    weights: Array
    optimism: float

    @classmethod
    def of(cls, fit: Fit) -> "LeftOut":
        x, count = fit.sample.x[0], fit.alpha.shape[1]
        rows = torch.arange(count, device=x.device)
        if count > MOST_CHECKED:
            # Steps of the golden ratio cannot fall in time with the period of a grid.
            rows = (rows.double() * 0.6180339887498949).frac().argsort()[:MOST_CHECKED]
        precisions = fit.precision_diagonal(rows if count > MOST_CHECKED else None)[0]
        slack = torch.zeros_like(fit.alpha) if fit.sample.slack is None else fit.sample.slack
        # A search crowds its points about the optima, and those must not speak for the whole box.
        gaps = torch.cdist(x[rows], x).topk(min(2, count), largest=False).values[:, -1]
        errors, variances, floors, weights = read_together(
            fit.alpha[0, rows] / precisions,
            fit.variance / precisions,
            fit.variance * (fit.nugget + slack[0, rows]),
            gaps + 1e-12,
        )
        optimism = 1 + OPTIMISM * min(min(fit.theta.shape[1], x.shape[1]) / count, 0.5)
        return cls(errors, variances, floors, weights / weights.sum(), optimism)

    @property
    def expected_error(self) -> float:
        """The mean absolute error that is to be expected at new points."""
        return self.optimism * float(self.weights @ np.abs(self.errors))

    def widening(self) -> float:
        """For exact values: the factor on the deviation that makes the interval hold its level."""
        count = len(self.errors)
        deviations = np.sqrt(np.maximum(self.variances - self.floors, 1e-4 * self.variances))
        scores = np.abs(self.errors) / deviations
        order = scores.argsort()
        # A new error is one of count + 1, as in conformal prediction.
        level = LEVEL * (count + 1) / count
        quantile = float(np.interp(level, self.weights[order].cumsum(), scores[order]))
        least = POINTS_TO_HALVE / (POINTS_TO_HALVE + count)
        return max(least, self.optimism * quantile / NORMAL_QUANTILE)
