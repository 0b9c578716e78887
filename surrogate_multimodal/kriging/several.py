"""Many outputs at the points of one fitted model: one factor, and a right-hand side for each.

n points, k outputs, m query points. The notation is that of `fit.py`.
"""

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from ..batched.devices import identity
from .fit import Fit
from .trends import basis

# Slopes are differences over this step, which serves any kernel.
STEP = 1e-5


class Several:
    """`values` (n, k) take the kernel and the trend of `fit`, and each a variance of its own."""

    def __init__(self, fit: Fit, values: Tensor) -> None:
        self.fit, factor, whitened = fit, fit.factor[0], fit.whitened[0]
        solved = solve_triangular(factor, values, upper=False)
        self._beta = torch.cholesky_solve(whitened.T @ solved, fit.trend_factor[0])
        residuals = solved - whitened @ self._beta
        self.alpha = solve_triangular(factor.T, residuals, upper=True)
        self._variances = residuals.square().sum(0) / fit.sample.freedom
        self._against = fit.covariance.against(fit.theta, fit.sample.x)

    def mean(self, points: Tensor) -> Tensor:
        """(m, d) -> (m, k)."""
        trend = basis(points, len(self._beta)) * self.fit.sample.terms
        return torch.addmm(trend @ self._beta, self._against(points[None])[0], self.alpha)

    def deviations(self, points: Tensor) -> Tensor:
        """(m, d) -> (m, k)."""
        shares = self.fit.predict(points)[1][0] / self.fit.variance
        return (shares[:, None] * self._variances).sqrt() + 1e-12

    def linearised(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """(m, d) -> the means (m, k) and their slopes (m, d, k). No step leaves the unit cube."""
        count, dim = points.shape
        steps = (0.5 - points).sign().add_(0.5).sign_().mul_(STEP)
        moved = points[:, None] + steps[..., None] * identity(dim, points)
        means = self.mean(torch.cat([points[:, None], moved], 1).flatten(0, 1)).view(
            count, dim + 1, -1
        )
        return means[:, 0], (means[:, 1:] - means[:, :1]) / steps[..., None]
