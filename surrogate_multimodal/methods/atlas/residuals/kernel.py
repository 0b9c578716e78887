"""The kernel that all the residuals share, and the fit of its hyperparameters."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ....batched.devices import identity, to_tensor
from ....kriging.covariance import Covariance
from ....kriging.trends import basis, term_count, terms_without
from .outputs import Outputs

# With more inputs, a quadratic trend has more terms than a run has points to spare.
MOST_QUADRATIC = 12
# The likelihood chooses among these. Without the larger, jitter would shorten the length scales.
NUGGETS = (1e-8, 1e-6, 1e-4)
# The steps of the first fit and of each later one, and the length of the first of them.
FIRST_FIT, LATER_FIT = (6, 0.3), (4, 0.1)
# Components are far from independent, so together they count as at most so many samples.
MOST_SAMPLES = 4.0
CONSTRAINT_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Kernel:
    """A covariance with a polynomial trend. spreads: (terms,), the coefficients' wide prior.

    theta: (1, p), the covariance's hyperparameters, once they have been fitted.
    """

    covariance: Covariance
    spreads: Tensor
    dim: int
    theta: Tensor | None = None
    nugget: float = NUGGETS[0]

    @classmethod
    def of(cls, covariance: Covariance, trend: str, dim: int, device: torch.device) -> "Kernel":
        usual = "quadratic" if dim <= MOST_QUADRATIC else "linear"
        terms = term_count(usual if trend == "auto" else trend, dim)
        spreads = terms_without(covariance.trendless, dim, terms)
        return cls(covariance, to_tensor(spreads, device), dim)

    @property
    def device(self) -> torch.device:
        return self.spreads.device

    def features(self, x: Tensor) -> Tensor:
        return basis(x, len(self.spreads)) * self.spreads

    def factor(self, matrix: Tensor, x: Tensor) -> Tensor:
        """(1, n, n), of the covariance with the trend. The nugget grows until there is one."""
        features, size = self.features(x), matrix[0].diagonal().mean()
        for nugget in (self.nugget, 1e3 * self.nugget, 1.0):
            whole = matrix + size * (features @ features.T + nugget * identity(len(x), x))
            factor, failed = torch.linalg.cholesky_ex(whole)
            if not failed.any():
                break
        return factor

    def fitted(self, x: Tensor, outputs: Outputs) -> "Kernel":
        """With likelier hyperparameters. Each component has a variance of its own.

        A step's length goes by the gradient's sign alone (Rprop), which suits any kernel.
        """
        covariance, values = self.covariance, to_tensor(outputs.values, self.device)
        values = values - values.mean(0)
        shares = _shares(values, outputs.width)
        rounds, stride = FIRST_FIT if self.theta is None else LATER_FIT
        theta = covariance.starts(x[None])[-1:].clone() if self.theta is None else self.theta
        # A search that begins with many points, as a resumed one does, has further to go.
        rounds += min(len(x) // 4, 12) if self.theta is None and len(x) > 4 * self.dim else 0
        strides, before = torch.full_like(theta, stride), torch.zeros_like(theta)
        matrix = covariance.matrix(theta, x[None], x[None])
        kernels = [replace(self, nugget=nugget) for nugget in NUGGETS]
        kernel = min(kernels, key=lambda kernel: kernel._misfit(matrix, x, values, shares))
        for _ in range(rounds if theta.shape[1] else 0):
            inverse = torch.cholesky_inverse(kernel.factor(matrix, x)[0])
            alpha = inverse @ values
            pulls = alpha * (shares * (len(x) - 1) / ((alpha * values).sum(0) + 1e-30))
            weights = (shares.sum() * inverse - pulls @ alpha.T)[None]
            traces = covariance.sensitivities(theta, x[None], matrix, weights, alpha.T[:1])[0]
            signs = (0.5 * traces + covariance.penalty(theta)[1]).nan_to_num().sign()
            strides = strides * torch.where(signs * before < 0, 0.5, 1.2)
            theta, before = (theta - strides * signs).clamp(*covariance.limits), signs
            matrix = covariance.matrix(theta, x[None], x[None])
        return replace(kernel, theta=theta)

    def _misfit(self, matrix: Tensor, x: Tensor, values: Tensor, shares: Tensor) -> float:
        """The negative log likelihood, but for a constant."""
        factor = self.factor(matrix, x)[0]
        squares = torch.linalg.solve_triangular(factor, values, upper=False).square().sum(0)
        each = 0.5 * (len(x) - 1) * (squares + 1e-30).log() + factor.diagonal().log().sum()
        return float(shares @ each)


def _shares(values: Tensor, width: int) -> Tensor:
    """(k + c,): each output's say in the likelihood. The small components have less."""
    sizes = values[:, :width].std(0).nan_to_num().sqrt() + 1e-30
    sizes = sizes / sizes.sum()
    shares = torch.cat([sizes, values.new_full((values.shape[1] - width,), CONSTRAINT_SHARE)])
    return shares * (1 / sizes.square().sum()).clamp_max(MOST_SAMPLES)
