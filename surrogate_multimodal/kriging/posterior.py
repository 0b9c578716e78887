"""Posteriors as BoTorch takes them, and models that have seen imagined observations.

Leading axes (...) are BoTorch's batches, and broadcast. q query points, k observations, d inputs.
"""

from abc import abstractmethod
from inspect import signature
from typing import Any

import torch
from botorch.models.model import FantasizeMixin, Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.constraints import GreaterThan
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import GaussianLikelihood
from linear_operator.operators import DenseLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor
from torch.linalg import solve_triangular

from ..batched.devices import identity
from .fit import LEAST_NUGGET, Fit

# Rounding leaves the covariance of data points a little short of positive definite. This share
# of the process variance makes up for it.
_FLOOR = 1e-13


def joint_moments(fit: Fit, unit: Tensor) -> tuple[Tensor, Tensor]:
    """A single model at unit-cube points (..., q, d): means (..., q), covariances (..., q, q)."""
    mean, covariance = fit.joint(unit.reshape(-1, *unit.shape[-2:]))
    covariance = _lifted(covariance, _FLOOR * fit.variance)
    return mean.view(unit.shape[:-1]), covariance.view(*unit.shape[:-1], -1)


def _lifted(covariance: Tensor, floor: Tensor | float) -> Tensor:
    lift = (floor - covariance.diagonal(dim1=-2, dim2=-1)).clamp_min(0.0).detach()
    return covariance + torch.diag_embed(lift + floor)


def as_posterior(mean: Tensor, covariance: Tensor) -> GPyTorchPosterior:
    covariance = covariance.expand(*mean.shape, -1)
    return GPyTorchPosterior(MultivariateNormal(mean, DenseLinearOperator(covariance)))


class GaussianModel(Model, FantasizeMixin):
    """All that BoTorch asks of a model with one output, given its joint moments."""

    @abstractmethod
    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Points (..., q, d) -> means (..., q) and covariances (..., q, q), without noise."""

    @property
    @abstractmethod
    def process_variance(self) -> float: ...

    @property
    @abstractmethod
    def noise_std(self) -> float: ...

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    @property
    def likelihood(self) -> GaussianLikelihood:
        """The fitted noise. A copy: to change it does not change the model."""
        likelihood = GaussianLikelihood(noise_constraint=GreaterThan(0.0, transform=None)).double()
        likelihood.requires_grad_(False).raw_noise.fill_(self.noise_std**2)
        return likelihood

    def subset_output(self, idcs: list[int]) -> "GaussianModel":
        if list(idcs) not in ([0], [-1]):
            raise ValueError(f"The model has one output, so there is no subset {idcs}.")
        return self

    def forward(self, X: Tensor) -> MultivariateNormal:
        """The posterior at points (..., q, d), in the user's units."""
        return self.posterior(X).distribution

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> GPyTorchPosterior:
        """BoTorch's posterior at points (..., q, d): on their device, and differentiable."""
        mean, covariance = self.moments(X)
        if isinstance(observation_noise, Tensor):
            covariance = covariance + observation_noise.to(mean) * identity(mean.shape[-1], mean)
        elif observation_noise:
            covariance = covariance + self.noise_std**2 * identity(mean.shape[-1], mean)
        posterior = as_posterior(mean, covariance)
        if posterior_transform is None:
            return posterior
        return posterior_transform(posterior, **_transform_keywords(posterior_transform, X))

    def condition_on_observations(  # type: ignore[override]
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None
    ) -> Any:
        """This model with observations Y (..., k, 1) at X (..., k, d), at its hyperparameters.

        `noise` (..., k, 1) holds their variances, by default the fitted one.
        """
        if Y.shape[-2:] != (X.shape[-2], 1):
            raise ValueError(
                f"X must have shape (..., k, d) and Y (..., k, 1), not {tuple(X.shape)} and "
                f"{tuple(Y.shape)}."
            )
        return Conditioned(self, X, Y, noise) if X.shape[-2] else self

    def get_fantasy_model(self, X: Tensor, Y: Tensor, noise: Tensor | None = None) -> Any:
        """GPyTorch's form of the above, which `ModelListGP` calls: Y and noise are (..., k)."""
        noise = None if noise is None else noise.unsqueeze(-1)
        return self.condition_on_observations(X, Y.unsqueeze(-1), noise)


def _transform_keywords(transform: Any, X: Tensor) -> dict[str, Tensor]:
    """Only BoTorch's newer transforms take the points."""
    return {"X": X} if "X" in signature(getattr(transform, "forward", transform)).parameters else {}


class Conditioned(GaussianModel):
    """A batch of models that differ from `prior` by a few observations, differentiable in them."""

    def __init__(self, prior: GaussianModel, X: Tensor, Y: Tensor, noise: Tensor | None) -> None:
        super().__init__()
        self.prior, self._x, self._y, self._noise = prior, X, Y, noise

    @property
    def process_variance(self) -> float:
        return self.prior.process_variance

    @property
    def noise_std(self) -> float:
        return self.prior.noise_std

    @property
    def batch_shape(self) -> torch.Size:
        return torch.broadcast_shapes(
            self.prior.batch_shape, self._x.shape[:-2], self._y.shape[:-2]
        )

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        X, count = X.double(), self._x.shape[-2]
        batch = torch.broadcast_shapes(X.shape[:-2], self._x.shape[:-2])
        both = torch.cat([part.expand(*batch, -1, -1) for part in (self._x.to(X), X)], -2)
        mean, covariance = self.prior.moments(both)
        # Exact observations get the model's nugget, so that they may repeat a point.
        scale, noise = self.process_variance, self.noise_std**2
        if self._noise is not None:
            noise = self._noise.to(X).clamp_min(LEAST_NUGGET * scale)  # type: ignore[assignment]
        observed = covariance[..., :count, :count] + noise * identity(count, X)
        factor = psd_safe_cholesky(observed, jitter=LEAST_NUGGET * scale)
        known = solve_triangular(factor, covariance[..., :count, count:], upper=False)
        news = solve_triangular(factor, self._y.to(X) - mean[..., :count, None], upper=False)
        left = covariance[..., count:, count:] - known.mT @ known
        return mean[..., count:] + (known * news).sum(-2), _lifted(left, _FLOOR * scale)
