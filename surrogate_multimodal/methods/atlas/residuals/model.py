"""One kriging model of all the residuals: one kernel, one factor, a right-hand side for each.

n points, d inputs, k components of the residuals, c constraints, m query points.
"""

import numpy as np
import torch
from torch import Tensor

from ....batched.devices import identity, to_array, to_tensor
from ....common.types import Array
from .kernel import NUGGETS, Kernel
from .outputs import Outputs

# Derivatives by the inputs are differences over this step, which serves any kernel.
STEP = 1e-4


class ResidualModel:
    """The posterior at a fitted kernel."""

    def __init__(self, kernel: Kernel, x: Tensor, outputs: Outputs) -> None:
        assert kernel.theta is not None
        self.kernel, self.theta, self.x, self.outputs = kernel, kernel.theta, x, outputs
        self.width, covariance, theta = outputs.width, kernel.covariance, kernel.theta
        matrix = covariance.matrix(theta, x[None], x[None])
        self._size, self._against = matrix[0].diagonal().mean(), covariance.against(theta, x[None])
        self._factor, self._features = kernel.factor(matrix, x)[0], kernel.features(x) * self._size
        values = to_tensor(outputs.values, x.device)
        self._level = values.mean(0)
        self._alpha = torch.cholesky_solve(values - self._level, self._factor)
        self._beta = self._features.T @ self._alpha
        squares = (self._alpha * (values - self._level)).sum(0)
        #: (k + c,): what turns `spread` into each output's deviation.
        self.amplitudes = (squares / max(len(x) - 1, 1)).clamp_min(0).sqrt()

    def mean(self, points: Tensor) -> Tensor:
        """(m, d) -> (m, k + c)."""
        trend = torch.addmm(self._level, self.kernel.features(points), self._beta)
        return torch.addmm(trend, self._against(points[None])[0], self._alpha)

    def linearised(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """(m, d) -> the means (m, k + c) and their slopes (m, d, k + c)."""
        count, dim = points.shape
        moved = torch.cat([points[:, None], points[:, None] + STEP * identity(dim, points)], 1)
        means = self.mean(moved.flatten(0, 1)).view(count, dim + 1, -1)
        return means[:, 0], (means[:, 1:] - means[:, :1]) / STEP

    def spread(self, points: Tensor) -> Tensor:
        """(m, d) -> (m,)."""
        features = self.kernel.features(points)
        shared = self._against(points[None])[0] + features @ self._features.T
        known = torch.linalg.solve_triangular(self._factor, shared.T, upper=False)
        own = self.kernel.covariance.diagonal(self.theta, points[None])[0]
        variance = own + self._size * features.square().sum(1) - known.square().sum(0)
        return variance.clamp_min(NUGGETS[0]).sqrt()

    def length_scales(self) -> Array:
        """(d,): of the Gaussian kernel that falls off as this one does, near the centre."""
        dim, step = self.kernel.dim, 0.02
        points = 0.4 + step * torch.cat([self.x.new_zeros(1, dim), identity(dim, self.x)])
        matrix = to_array(self.kernel.covariance.matrix(self.theta, points[None], points[None])[0])
        falls = (matrix[0, 0] + matrix.diagonal()[1:] - 2 * matrix[0, 1:]) / matrix[0, 0]
        return np.clip(step / np.sqrt(np.nan_to_num(falls).clip(1e-12)), 0.02, 10.0)
