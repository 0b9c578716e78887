"""`Kriging`: the engine in the user's units, as a GPyTorch and BoTorch model."""

import math
from typing import Any, Self

import gpytorch
import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from linear_operator.operators import DenseLinearOperator
from torch import Tensor

from ..batched.descent import descend
from ..batched.devices import identity, resolve_device, threads_for, to_array, to_tensor
from ..common import checks
from ..common.limits import check_surrogate_size
from ..common.types import PathLike
from ..space.variables import Bounds, Space
from . import storage
from .kernels import as_kernel, check_kernel, covariance_for
from .likelihood import Likelihood
from .selection import Selection, select_trends
from .trends import TRENDS, basis


class TrendMean(gpytorch.means.Mean):
    """The fitted trend, on the unit cube and in standardised values."""

    beta: Tensor

    def __init__(self, beta: Tensor) -> None:
        super().__init__()
        self.register_buffer("beta", beta)

    def forward(self, x: Tensor) -> Tensor:
        return basis(x, len(self.beta)) @ self.beta


class Kriging(gpytorch.models.GP, Model):
    """Universal kriging, with the trend chosen by leave-one-out error (PRESS).

    Args:
        trend: "auto", "constant", "linear" or "quadratic". One with more terms than the points
            can support gives way to a simpler one.
        kernel: Any GPyTorch kernel; it is copied, and sees the free inputs in the unit cube.
            The default is Gaussian, with a length scale for each input.
        noise: Whether to estimate a noise level, rather than interpolate.
        device: "auto", "cpu", "cuda" or "cuda:1".

    After `fit`, `trend` is the trend in use, and `press_rms` has the error of each one tried.
    `covar_module` and `mean_module` hold the fitted kernel and trend. Methods take points
    (..., d), and answer an array with an array and a tensor with a tensor.

    >>> x = np.linspace(0, 3, 12)[:, None]
    >>> model = Kriging(device="cpu").fit(x, np.cos(2 * x[:, 0]))
    >>> model.descend([[1.0]]).round(3)
    array([[1.571]])
    """

    def __init__(
        self,
        trend: str = "auto",
        kernel: Kernel | None = None,
        noise: bool = False,
        device: str = "auto",
    ) -> None:
        super().__init__()
        checks.one_of("trend", trend, ["auto", *TRENDS])
        check_kernel(kernel)
        self.trend = self._wanted_trend = trend
        self.noise = checks.flag("noise", noise)
        self.device = resolve_device(device)
        self.press_rms: dict[str, float] = {}
        self._kernels = (kernel,)  # in a tuple, so that torch does not adopt the user's module
        self._selection: Selection | None = None

    def fit(self, X: Any, y: Any, bounds: Bounds | None = None) -> Self:
        """Fit points (n, d) and values (n,). Without `bounds`, the data's box is taken."""
        x, values = (to_array(to_tensor(part, self.device)).copy() for part in (X, y))
        x = x[:, None] if x.ndim == 1 else x
        if x.ndim != 2 or not x.size or values.shape not in ((len(x),), (len(x), 1)):
            raise ValueError(
                f"X must have shape (n, d) and y (n,), not {x.shape} and {values.shape}."
            )
        if not (np.isfinite(x).all() and np.isfinite(values).all()):
            raise ValueError("X and y must be finite. Leave out the rows with NaN or infinity.")
        if bounds is None:
            low, high = x.min(axis=0), x.max(axis=0)
            pad = 0.0 if (low < high).any() else np.maximum(np.abs(low), 1.0)
            bounds = np.column_stack([low - pad, high + pad])
        space = Space(bounds)
        if len(space.names) != x.shape[1]:
            raise ValueError(f"bounds has {len(space.names)} variables, but X has {x.shape[1]}.")
        if (x[:, space.free[space.log]] <= 0).any():
            raise ValueError("X must be positive in every log variable.")
        check_surrogate_size("Kriging", space.dim, len(x))
        likelihood = Likelihood(
            covariance_for(self._kernels[0], space.dim, self.device), self.noise
        )
        unit, outputs = to_tensor(space.to_unit(x), self.device), to_tensor(values, self.device)
        with threads_for(len(x)):
            selection = select_trends(
                likelihood, unit[None], outputs.view(1, -1), self._wanted_trend
            )
        return self._adopt(space, x, values.ravel(), selection)

    def _adopt(self, space: Space, x: np.ndarray, y: np.ndarray, selection: Selection) -> Self:
        self._space, self._x, self._y, self._selection = space, x, y, selection
        self._offset, self._scale = float(selection.offset), float(selection.scale)
        self._origin = to_tensor(space.origin, self.device)
        self._width = to_tensor(space.width, self.device)
        self._log = to_tensor(space.log, self.device) > 0
        self.trend = selection.trends[int(selection.chosen)]
        press = (selection.press[0] * self._scale).tolist()
        self.press_rms = dict(zip(selection.trends, press, strict=True))
        self.covar_module = as_kernel(selection.fit.covariance, selection.fit.theta[0])
        self.mean_module = TrendMean(selection.fit.beta[0])
        return self.eval()

    @property
    def _fitted(self) -> Selection:
        if self._selection is None:
            raise RuntimeError("This Kriging has no data yet. Call fit(X, y) first.")
        return self._selection

    @property
    def process_variance(self) -> float:
        """The factor on `covar_module` that gives the covariance of the user's values."""
        return float(self._fitted.fit.variance) * self._scale**2

    @property
    def noise_std(self) -> float:
        """The estimated noise; for exact data, the nugget that keeps the fit stable."""
        return math.sqrt(float(self._fitted.fit.nugget * self._fitted.fit.variance)) * self._scale

    def _points(self, X: Any) -> Tensor:
        """Points as (..., d), and always with at least two axes."""
        _, width = self._fitted, len(self._space.names)
        x = to_tensor(X, self.device)
        if x.ndim < 2:
            x = x.reshape(-1, 1) if width == 1 else x.reshape(1, -1)
        if x.shape[-1] != width:
            raise ValueError(f"The points have {x.shape[-1]} inputs, but the model has {width}.")
        return x

    def _unit(self, x: Tensor) -> Tensor:
        if self._space.dim < x.shape[-1]:
            x = x[..., self._space.free.tolist()]
        if self._space.log.any():
            x = torch.where(self._log, torch.where(self._log, x, 1.0).log(), x)
        return (x - self._origin) / self._width

    @staticmethod
    def _answer(values: Tensor, asked: Any) -> Any:
        return values.to(asked.device) if isinstance(asked, Tensor) else to_array(values)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean (...,), and with `return_std` also its standard deviation, without noise."""
        unit = self._unit(self._points(X))
        fit, flat, shape = self._fitted.fit, unit.flatten(0, -2), unit.shape[:-1]
        mean, variance = fit.predict(flat) if return_std else (fit.mean(flat), None)
        mean = self._answer(self._offset + self._scale * mean.view(shape), X)
        if variance is None:
            return mean
        return mean, self._answer(self._scale * variance.clamp_min(1e-300).sqrt().view(shape), X)

    def _derivatives(self, X: Any) -> tuple[Tensor, Tensor]:
        x = self._points(X).detach()
        flat, free = x.flatten(0, -2), self._space.free.tolist()
        _, gradient, hessian = (part[0] for part in self._fitted.fit.derivatives(self._unit(flat)))
        rate = 1 / (self._width * torch.where(self._log, flat[:, free], 1.0))
        gradient = self._scale * gradient * rate
        hessian = self._scale * hessian * rate[:, None] * rate[..., None]
        hessian = hessian - torch.diag_embed(torch.where(self._log, gradient / flat[:, free], 0.0))
        widen = identity(x.shape[-1], x)[free]
        return (gradient @ widen).view(x.shape), (widen.T @ hessian @ widen).view(*x.shape, -1)

    def gradient(self, X: Any) -> Any:
        """The gradient of the mean: (..., d)."""
        return self._answer(self._derivatives(X)[0], X)

    def hessian(self, X: Any) -> Any:
        """The Hessian of the mean: (..., d, d)."""
        return self._answer(self._derivatives(X)[1], X)

    def leave_one_out(self) -> np.ndarray:
        """(n,): each fitted point as the others predict it."""
        return self._y - self._scale * to_array(self._fitted.fit.leave_one_out()[0])

    def descend(self, starts: Any, maximize: bool = False) -> Any:
        """The local minimum of the mean below each start, inside the bounds: (..., d)."""
        x, fit = self._points(starts).detach(), self._fitted.fit

        def objective(points: Tensor, _: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            value, gradient, hessian = (part[0] for part in fit.derivatives(points))
            return (-value, -gradient, -hessian) if maximize else (value, gradient, hessian)

        with threads_for(len(self._y)), fit.covariance.fastest_mode():
            ends = descend(objective, self._unit(x.flatten(0, -2)), precision=1e-5)
        user = to_tensor(self._space.to_user(to_array(ends)), self.device)
        return self._answer(user.view(x.shape), starts)

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def forward(self, X: Tensor) -> MultivariateNormal:
        """The posterior at points (..., q, d), in the user's units."""
        return self.posterior(X).distribution

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> GPyTorchPosterior:
        """BoTorch's posterior at points (..., q, d), differentiable in them."""
        unit = self._unit(self._points(X))
        noise: Any = observation_noise
        if not isinstance(observation_noise, Tensor):
            noise = self.noise_std**2 if observation_noise else 0.0
        posterior = joint_posterior(self._fitted.fit, unit, self._offset, self._scale, noise)
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def save(self, path: PathLike) -> None:
        """Write the model with its data, as JSON."""
        storage.save(self, path)

    @classmethod
    def load(cls, path: PathLike, kernel: Kernel | None = None, device: str = "auto") -> "Kriging":
        """Read a saved model. A file holds no code, so a custom kernel must be passed again."""
        return storage.load(cls, path, kernel, device)


def joint_posterior(
    fit: Any, unit: Tensor, offset: float = 0.0, scale: float = 1.0, noise: Any = 0.0
) -> GPyTorchPosterior:
    """The posterior of a single model at unit-cube points (..., q, d)."""
    mean, covariance = fit.joint(unit.reshape(-1, *unit.shape[-2:]))
    covariance = covariance.view(*unit.shape[:-1], -1)
    # Rounding can leave the variance at a data point a little below zero.
    lift = (1e-13 * fit.variance - covariance.diagonal(dim1=-2, dim2=-1)).clamp_min(0.0).detach()
    lift = lift + 1e-13 * fit.variance
    covariance = scale**2 * (covariance + torch.diag_embed(lift))
    covariance = covariance + noise * identity(unit.shape[-2], unit)
    mean = offset + scale * mean.view(unit.shape[:-1])
    return GPyTorchPosterior(MultivariateNormal(mean, DenseLinearOperator(covariance)))
