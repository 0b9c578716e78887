"""`Kriging`: the engine in the user's units, as a GPyTorch and BoTorch model."""

import copy
from collections.abc import Callable
from typing import Any, Self

import gpytorch
import numpy as np
import torch
from botorch.posteriors import GPyTorchPosterior
from gpytorch.kernels import Kernel
from torch import Tensor

from ..batched.devices import CPU, read_together, resolve_device, threads_for, to_array, to_tensor
from ..batched.placement import Placement, moved
from ..common import checks
from ..common.limits import check_surrogate_size
from ..common.types import Array, PathLike
from ..space.variables import Bounds, Space
from . import storage
from .any_kernel import as_kernel
from .fit import Fit
from .fitted import Fitted
from .kernels import check_kernel, covariance_for
from .likelihood import Likelihood
from .posterior import GaussianModel, as_posterior, joint_moments
from .selection import select_trends
from .trends import TRENDS, basis


class TrendMean(gpytorch.means.Mean):
    """The fitted trend, on the unit cube and in standardised values."""

    beta: Tensor

    def __init__(self, beta: Tensor) -> None:
        super().__init__()
        self.register_buffer("beta", beta)

    def forward(self, x: Tensor) -> Tensor:
        return basis(x, len(self.beta)) @ self.beta


class Kriging(gpytorch.models.GP, GaussianModel):
    """Universal kriging, with the trend chosen by leave-one-out error (PRESS).

    Args:
        trend: "auto", "constant", "linear" or "quadratic". One with more terms than the points
            can support gives way to a simpler one.
        kernel: Any GPyTorch kernel; it is copied, and sees the free inputs in the unit cube.
            The default is Gaussian, with a length scale for each input.
        noise: Whether to estimate a noise level, rather than interpolate.
        device: "auto", "cpu", "cuda" or "cuda:1". "auto" takes a GPU only for large work.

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
        self.press_rms: dict[str, float] = {}
        self._placement = Placement(device)
        self._kernels = (kernel,)  # in a tuple, so that torch does not adopt the user's module
        self._state: Fitted | None = None

    def fit(self, X: Any, y: Any, bounds: Bounds | None = None) -> Self:
        """Fit points (n, d) and values (n,). Without `bounds`, the data's box is taken."""
        space, x, values = _checked(X, y, bounds)

        def work() -> Fitted:
            covariance = covariance_for(self._kernels[0], space.dim, self.device, space.cube)
            unit, outputs = (to_tensor(p[None], self.device) for p in (space.to_unit(x), values))
            with threads_for(len(x)):
                best = select_trends(
                    Likelihood(covariance, self.noise), unit, outputs, self._wanted_trend
                )
            offset, scale, press = read_together(best.offset, best.scale, best.press)
            errors = dict(zip(best.trends, (press[0] * scale).tolist(), strict=True))
            trend = best.trends[int(best.chosen)]
            return Fitted(space, x, values, offset.item(), scale.item(), best.fit, trend, errors)

        return self._adopt(self._placement.run(work, self._move, len(x) ** 2))

    def _adopt(self, fitted: Fitted) -> Self:
        self._state, self.trend, self.press_rms = fitted, fitted.trend, fitted.press_rms
        self.covar_module = as_kernel(fitted.fit.covariance, fitted.fit.theta[0])
        self.mean_module = TrendMean(fitted.fit.beta[0])
        return self.eval()

    @property
    def _fitted(self) -> Fitted:
        if self._state is None:
            raise RuntimeError("This Kriging has no data yet. Call fit(X, y) first.")
        return self._state

    @property
    def device(self) -> torch.device:
        return self._placement.device

    def _move(self, device: torch.device) -> None:
        if self._state is not None:
            self._adopt(moved(self._state, device))

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Torch's way in for `to`, `cpu` and `cuda`. The arithmetic stays in float64."""
        here = torch.empty(0, dtype=torch.float64, device=self.device)
        if (there := fn(here).device) != here.device:
            self._move(resolve_device(there))
            self._placement.fix(resolve_device(there))
        return self

    def cpu(self) -> Self:
        """Move to the CPU, and stay there however large the work."""
        self._move(CPU)
        self._placement.fix(CPU)
        return self

    @property
    def process_variance(self) -> float:
        """The factor on `covar_module` that gives the covariance of the user's values."""
        return self._fitted.process_variance

    @property
    def noise_std(self) -> float:
        """The estimated noise; for exact data, the nugget that keeps the fit stable."""
        return self._fitted.noise_std

    @property
    def train_inputs(self) -> tuple[Tensor]:
        return (self._for_botorch(self._fitted.x),)

    @property
    def train_targets(self) -> Tensor:
        return self._for_botorch(self._fitted.y)

    def _for_botorch(self, values: Array) -> Tensor:
        """BoTorch joins these to the user's tensors, which "auto" does not move."""
        return to_tensor(values, CPU if self._placement.wanted == "auto" else self.device)

    def _points(self, X: Any) -> Tensor:
        """Points as (..., d), and always with at least two axes."""
        width = len(self._fitted.space.names)
        x = X.double() if isinstance(X, Tensor) else to_tensor(X, CPU)
        if x.ndim < 2:
            x = x.reshape(-1, 1) if width == 1 else x.reshape(1, -1)
        if x.shape[-1] != width:
            raise ValueError(f"The points have {x.shape[-1]} inputs, but the model has {width}.")
        return x

    def _computed(self, method: Callable[..., Any], x: Tensor, *args: Any) -> list[Tensor]:
        """A method of `Fitted` at points x. The answers are on the points' device."""

        def work() -> list[Tensor]:
            return [part.to(x.device) for part in method(self._fitted, x.to(self.device), *args)]

        count = len(self._fitted.y)
        return self._placement.run(work, self._move, count * max(count, x.shape[:-1].numel()))

    def _answers(self, method: Callable[..., Any], X: Any, *args: Any) -> list[Any]:
        x = self._points(X)
        parts = self._computed(method, x.flatten(0, -2), *args)
        parts = [part.view(x.shape[:-1] + part.shape[1:]) for part in parts]
        return parts if isinstance(X, Tensor) else [to_array(part) for part in parts]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean (...,), and with `return_std` also its standard deviation, without noise."""
        if return_std:
            return tuple(self._answers(Fitted.mean_and_std, X))
        return self._answers(Fitted.mean, X)[0]

    def gradient(self, X: Any) -> Any:
        """The gradient of the mean: (..., d)."""
        return self._answers(Fitted.derivatives, X)[0]

    def hessian(self, X: Any) -> Any:
        """The Hessian of the mean: (..., d, d)."""
        return self._answers(Fitted.derivatives, X)[1]

    def descend(self, starts: Any, maximize: bool = False) -> Any:
        """The local minimum of the mean below each start, inside the bounds: (..., d)."""
        return self._answers(Fitted.descend, starts, maximize)[0]

    def leave_one_out(self) -> np.ndarray:
        """(n,): each fitted point as the others predict it."""
        entries = len(self._fitted.y) ** 2
        return self._placement.run(lambda: self._fitted.leave_one_out(), self._move, entries)

    forward = GaussianModel.forward  # GPyTorch's base class comes first, and only raises

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, covariance = self._computed(Fitted.moments, self._points(X))
        return mean, covariance

    def condition_on_observations(  # type: ignore[override]
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None
    ) -> Any:
        """A new model with Y (..., k, 1) at X (..., k, d), at this one's hyperparameters.

        It is a `Kriging`, unless the observations are batched or need gradients, as fantasies do.
        """
        X, Y = self._points(X), torch.as_tensor(Y, dtype=torch.float64)
        batched = super().condition_on_observations(X, Y, noise)
        parts = (X, Y) if noise is None else (X, Y, noise)
        if batched is self or any(part.ndim > 2 or part.requires_grad for part in parts):
            return batched
        if not all(part.isfinite().all() for part in parts):
            raise ValueError("X, Y and noise must be finite.")
        x, y, *rest = (to_tensor(part, self.device) for part in parts)
        fitted = self._fitted.extended(x, y[:, 0], rest[0].expand_as(y)[:, 0] if rest else None)
        other = type(self)(self._wanted_trend, self._kernels[0], self.noise, "cpu")
        other._placement = copy.copy(self._placement)
        return other._adopt(fitted)

    def get_extra_state(self) -> dict[str, Any] | None:
        """What `state_dict` holds besides the kernel: the same plain data as a saved file."""
        return None if self._state is None else storage.to_record(self._saved())

    def set_extra_state(self, state: dict[str, Any] | None) -> None:
        if state is not None:
            self._adopt(moved(storage.from_record(state, self._kernels[0])[0].fitted, self.device))

    def _saved(self) -> storage.Saved:
        return storage.Saved(self._fitted, self._wanted_trend, self.noise)

    def save(self, path: PathLike) -> None:
        """Write the model with its data, as JSON."""
        storage.save(self._saved(), path)

    @classmethod
    def load(cls, path: PathLike, kernel: Kernel | None = None, device: str = "auto") -> "Kriging":
        """Read a saved model. A file holds no code, so a custom kernel must be passed again."""
        check_kernel(kernel)
        saved, kernel = storage.load(path, kernel)
        model = cls(saved.wanted_trend, kernel, saved.noise, device)
        return model._adopt(moved(saved.fitted, model.device))


def _checked(X: Any, y: Any, bounds: Bounds | None) -> tuple[Space, Array, Array]:
    x, values = (to_array(to_tensor(part, CPU)).copy() for part in (X, y))
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or not x.size or values.shape not in ((len(x),), (len(x), 1)):
        raise ValueError(f"X must have shape (n, d) and y (n,), not {x.shape} and {values.shape}.")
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
    return space, x, values.ravel()


def joint_posterior(fit: Fit, unit: Tensor, scale: float = 1.0) -> GPyTorchPosterior:
    """The posterior of `scale` times a single model, at unit-cube points (..., q, d)."""
    mean, covariance = joint_moments(fit, unit)
    return as_posterior(scale * mean, scale**2 * covariance)
