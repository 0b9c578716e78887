"""One kriging model of all the residuals: one kernel, one factor, a right-hand side for each.

n points, d inputs, k components of the residuals, c constraints, m query points.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ....batched.devices import identity, to_array, to_tensor
from ....common.types import Array
from ....confirmation.residuals.knobs import K
from ....kriging.covariance import Covariance
from ....kriging.trends import basis, term_count, terms_without

MOST_COMPONENTS = 25
# With more inputs, a quadratic trend has more terms than a run has points to spare.
MOST_QUADRATIC = 12
NUGGET = 1e-8
# Derivatives by the inputs are differences over this step, which serves any kernel.
STEP = 1e-4


@dataclass(frozen=True)
class Outputs:
    """What is modelled in place of the residuals: fewer numbers, and tamer ones.

    values: (n, k + c). Their length grows with that of the residuals, so the minima are the same.
    """

    values: Array
    width: int
    knee: float
    units: Array | None

    @classmethod
    def of(cls, curves: Array, constraints: Array, dim: int) -> "Outputs":
        units = None
        if curves.shape[1] <= dim and K("equil", 1):
            # Equations come in any units, and their roots do not depend on them.
            units = np.quantile(np.abs(curves), K("eq", 0.5), axis=0) + 1e-300
            units = np.maximum(units / K("alike", 10), max(units.min(), 1e-12 * units.max()))
            curves = curves / units
            if K("each", 0):
                curves = np.arcsinh(curves / K("each", 0))
        lengths = np.linalg.norm(curves, axis=1, keepdims=True) + 1e-300
        knee = K("knee", 3.0) * float(np.quantile(lengths, K("kq", 0.5)))
        if units is None:
            directions = curves / lengths
            if len(directions) < curves.shape[1]:
                sizes, axes = np.linalg.eigh(directions @ directions.T)
                axes = (
                    directions.T
                    @ axes[:, -MOST_COMPONENTS:]
                    / np.sqrt(sizes[-MOST_COMPONENTS:].clip(1e-12))
                )
            else:
                axes = np.linalg.eigh(directions.T @ directions)[1][:, -MOST_COMPONENTS:]
            curves = curves @ axes
        values = curves * (knee * np.arcsinh(lengths / knee) / lengths) / knee
        limits = np.arcsinh(constraints / (np.median(np.abs(constraints), axis=0) * 3 + 1e-300))
        return cls(np.hstack([values, limits]), values.shape[1], knee, units)

    def length(self, value: float) -> float:
        """The length of the modelled vector where the sum of squares has this value."""
        unit = 1.0 if self.units is None else float(np.exp(np.log(self.units).mean()))
        return float(np.arcsinh(value**0.5 / unit / self.knee))


@dataclass(frozen=True, eq=False)
class Kernel:
    """A covariance with a polynomial trend. spreads: (terms,), the coefficients' wide prior."""

    covariance: Covariance
    spreads: Tensor
    dim: int

    @classmethod
    def of(cls, covariance: Covariance, trend: str, dim: int, device: torch.device) -> "Kernel":
        usual = "quadratic" if dim <= MOST_QUADRATIC else "linear"
        terms = term_count(usual if trend == "auto" else trend, dim)
        spreads = terms_without(covariance.trendless, dim, terms) * K("lin", 1.0)
        return cls(covariance, to_tensor(spreads, device), dim)

    @property
    def device(self) -> torch.device:
        return self.spreads.device

    def features(self, x: Tensor) -> Tensor:
        return basis(x, len(self.spreads)) * self.spreads

    def factor(self, matrix: Tensor, x: Tensor) -> Tensor:
        """(B, n, n), with the least nugget that lets it be factored."""
        features = self.features(x)
        size = matrix.diagonal(dim1=1, dim2=2).mean(1)[:, None, None]
        for nugget in (K("nug", NUGGET), 1e-5, 1e-2):
            whole = matrix + size * (features @ features.T + nugget * identity(len(x), x))
            factor, failed = torch.linalg.cholesky_ex(whole)
            if not failed.any():
                break
        return factor

    def fitted(self, theta: Tensor | None, x: Tensor, outputs: Outputs, rounds: int) -> Tensor:
        """(1, p): likelier hyperparameters. Each component has a variance of its own.

        A step's length goes by the gradient's sign alone (Rprop), which suits any kernel.
        """
        covariance, values = self.covariance, to_tensor(outputs.values, self.device)
        values = values - values.mean(0)
        spreads = values[:, : outputs.width].std(0).nan_to_num() ** K("wp", 0.5) + 1e-30
        shares = torch.cat(
            [spreads / spreads.sum(), values.new_full((values.shape[1] - outputs.width,), 0.3)]
        )
        shares = shares * min(float(1 / shares[: outputs.width].square().sum()), K("keff", 4))
        stride = 0.1
        if theta is None:
            theta, rounds, stride = covariance.starts(x[None])[-1:].clone(), max(rounds, 6), 0.3
        strides, before = torch.full_like(theta, stride), torch.zeros_like(theta)
        for _ in range(rounds if theta.shape[1] else 0):
            matrix = covariance.matrix(theta, x[None], x[None])
            inverse = torch.cholesky_inverse(self.factor(matrix, x)[0])
            alpha = inverse @ values
            pulls = alpha * (shares * (len(x) - 1) / ((alpha * values).sum(0) + 1e-30))
            weights = (shares.sum() * inverse - pulls @ alpha.T)[None]
            traces = covariance.sensitivities(theta, x[None], matrix, weights, alpha.T[:1])[0]
            signs = (
                (0.5 * traces + K("pen", 1.0) * covariance.penalty(theta)[1]).nan_to_num().sign()
            )
            strides = strides * torch.where(signs * before < 0, 0.5, 1.2)
            theta, before = (theta - strides * signs).clamp(*covariance.limits), signs
        return theta


class ResidualModel:
    """The posterior, given hyperparameters `theta` (1, p)."""

    def __init__(self, kernel: Kernel, theta: Tensor, x: Tensor, outputs: Outputs) -> None:
        self.kernel, self.theta, self.x, self.outputs = kernel, theta, x, outputs
        self.width, covariance = outputs.width, kernel.covariance
        matrix = covariance.matrix(theta, x[None], x[None])
        self._size, self._against = matrix[0].diagonal().mean(), covariance.against(theta, x[None])
        self._factor, self._features = kernel.factor(matrix, x)[0], kernel.features(x) * self._size
        values = to_tensor(outputs.values, x.device)
        self._level = values.mean(0)
        self._alpha = torch.cholesky_solve(values - self._level, self._factor)
        self._beta = self._features.T @ self._alpha
        #: (k + c,): what turns `spread` into each output's deviation.
        self.amplitudes = (
            ((self._alpha * (values - self._level)).sum(0) / max(len(x) - 1, 1)).clamp_min(0).sqrt()
        )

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
        return (
            (own + self._size * features.square().sum(1) - known.square().sum(0))
            .clamp_min(NUGGET)
            .sqrt()
        )

    def length_scales(self) -> Array:
        """(d,): of the Gaussian kernel that falls off as this one does, near the centre."""
        dim, step = self.kernel.dim, 0.02
        points = 0.4 + step * torch.cat([self.x.new_zeros(1, dim), identity(dim, self.x)])
        matrix = to_array(self.kernel.covariance.matrix(self.theta, points[None], points[None])[0])
        falls = (matrix[0, 0] + matrix.diagonal()[1:] - 2 * matrix[0, 1:]) / matrix[0, 0]
        return np.clip(step / np.sqrt(np.nan_to_num(falls).clip(1e-12)), 0.02, 10.0)
