"""`Kriging`: the engine in the user's units, as a model for GPyTorch, BoTorch and scikit-learn."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import gpytorch
import numpy as np
import torch
from botorch.models import ModelListGP
from botorch.posteriors import GPyTorchPosterior
from gpytorch.kernels import Kernel
from torch import Tensor

from ..batched.devices import CPU, resolve_device, threads_for, to_array, to_tensor
from ..batched.placement import Placement, moved
from ..common import checks
from ..common.types import Array, PathLike
from ..space.variables import Bounds
from . import storage
from .any_kernel import as_kernel
from .estimator import Regressor
from .fit import Fit
from .fitted import Fitted
from .kernels import check_kernel
from .posterior import GaussianModel, as_posterior, joint_moments
from .training_data import by_label, checked, replicates_disagree
from .trends import TRENDS, basis
from .tuning import Settings, fit_output


class TrendMean(gpytorch.means.Mean):
    """The fitted trend, on the unit cube and in standardised values."""

    beta: Tensor

    def __init__(self, beta: Tensor) -> None:
        super().__init__()
        self.register_buffer("beta", beta)

    def forward(self, x: Tensor) -> Tensor:
        return basis(x, len(self.beta)) @ self.beta


class Kriging(gpytorch.models.GP, GaussianModel, Regressor):
    """Universal kriging, with intervals that are calibrated on its leave-one-out errors.

    Args:
        trend: "auto", "constant", "linear" or "quadratic". "auto" takes the one with the least
            leave-one-out error (PRESS). A trend with more terms than the points can support gives
            way to a simpler one.
        kernel: Any GPyTorch kernel. It is copied, and sees the free inputs in the unit cube. The
            default is Gaussian, with a length scale for each input. On sparse data a Matérn kernel
            of stretched inputs takes its place, where that predicts better.
        noise: Whether to estimate a noise level, rather than interpolate the values.
        device: "auto", "cpu", "cuda" or "cuda:1". "auto" takes a GPU only for large work.

    After `fit`, `trend` is the trend in use, and `press_rms` has the error of each one tried.
    `covar_module` and `mean_module` hold the fitted kernel and trend. Methods take points of shape
    (..., d). They answer an array with an array, and a tensor with a tensor.

    Several outputs are modelled independently. Answers then have an axis for the outputs after
    those of the points, attributes are lists, and `subset_output([i])` is the model of one output.

    >>> x = np.linspace(0, 3, 12)[:, None]
    >>> model = Kriging(device="cpu").fit(x, np.cos(2 * x[:, 0]))
    >>> model.descend([[1.0]]).round(3)
    array([[1.571]])
    """

    trend: Any
    press_rms: Any

    def __init__(
        self,
        trend: str = "auto",
        kernel: Kernel | None = None,
        noise: bool = False,
        device: str = "auto",
    ) -> None:
        super().__init__()
        self._outputs: tuple[Fitted, ...] = ()
        self.press_rms = {}
        self._configure(trend, kernel, noise, device)

    def _configure(self, trend: str, kernel: Kernel | None, noise: bool, device: str) -> None:
        checks.one_of("trend", trend, ["auto", *TRENDS])
        check_kernel(kernel)
        self.noise = checks.flag("noise", noise)
        # Inside a tuple, the user's kernel is not adopted by torch as a part of this module.
        self._settings = Settings(trend, kernel, self.noise)
        self.trend = trend
        self._placement = Placement(device)
        self._move(self.device)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments of the constructor, as scikit-learn asks for them."""
        return {**self._settings._asdict(), "device": self._placement.wanted}

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self._outputs)

    def fit(self, X: Any, y: Any, bounds: Bounds | None = None, noise: Any = None) -> Self:
        """Fit points (n, d) and their values, (n,) or (n, outputs).

        Without `bounds`, the smallest box around the points is taken. `noise` is the known standard
        deviation of the values: one number, or one for each point, output or value. It is used in
        place of an estimate.
        """
        space, x, values, deviations = checked(X, y, bounds, noise)
        jobs = []
        for i, column in enumerate(values.T.copy()):
            known = deviations[:, i] if deviations is not None and deviations[:, i].any() else None
            noisy = self.noise and deviations is None
            noisy = noisy or replicates_disagree(x, column, known)
            jobs.append((column, known, self._settings._replace(noise=noisy and known is None)))

        def work() -> list[Fitted]:
            with threads_for(len(x)):
                return [fit_output(space, x, *job, self.device) for job in jobs]

        return self._adopt(self._placement.run(work, self._move, len(x) ** 2))

    def _adopt(self, outputs: Sequence[Fitted]) -> Self:
        self._outputs = tuple(outputs)
        self.trend, self.press_rms = self._each("trend"), self._each("press_rms")
        kernels = [as_kernel(each.fit.covariance, each.fit.theta[0]) for each in outputs]
        means = [TrendMean(each.fit.beta[0]) for each in outputs]
        self.covar_module, self.mean_module = (
            parts[0] if len(parts) == 1 else torch.nn.ModuleList(parts)
            for parts in (kernels, means)
        )
        return self.eval()

    def _with_outputs(self, outputs: Sequence[Fitted]) -> Self:
        other = type(self)(*self._settings, "cpu")
        other._placement = copy.copy(self._placement)
        return other._adopt(outputs)

    @property
    def _fitted(self) -> Fitted:
        """The first output. All have the same points."""
        if not self._outputs:
            raise RuntimeError("This Kriging has no data yet. Call fit(X, y) first.")
        return self._outputs[0]

    def _each(self, name: str) -> Any:
        if self.num_outputs == 1:
            return getattr(self._fitted, name)
        return [getattr(output, name) for output in self._outputs]

    @property
    def num_outputs(self) -> int:
        return len(self._outputs) or 1

    def subset_output(self, idcs: list[int]) -> Self:
        """The model of the outputs with these indices."""
        count = self.num_outputs
        if not len(idcs) or not all(-count <= i < count for i in idcs):
            raise ValueError(f"The model has {count} output(s), so there is no subset {idcs}.")
        return self if count == 1 else self._with_outputs([self._outputs[i] for i in idcs])

    @property
    def device(self) -> torch.device:
        return self._placement.device

    def _move(self, device: torch.device) -> None:
        if self._outputs:
            self._adopt(moved(self._outputs, device))

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Torch calls this for `to`, `cpu` and `cuda`. The arithmetic stays in float64."""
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
    def process_variance(self) -> Any:
        """The factor on `covar_module` that gives the covariance of the user's values."""
        return self._each("process_variance")

    @property
    def noise_std(self) -> Any:
        """The noise's standard deviation: estimated, or the root mean square of those given.

        For exact data it is the nugget that keeps the fit stable.
        """
        return self._each("noise_std")

    @property
    def train_inputs(self) -> tuple[Tensor]:
        return (self._for_botorch(self._fitted.x),)

    @property
    def train_targets(self) -> Tensor:
        return self._for_botorch(np.transpose(self._each("y")))

    def _for_botorch(self, values: Array) -> Tensor:
        """BoTorch joins these to the user's tensors, which "auto" does not move."""
        return to_tensor(values, CPU if self._placement.wanted == "auto" else self.device)

    def _points(self, X: Any) -> Tensor:
        """The points as (..., d), always with at least two axes."""
        space = self._fitted.space
        width = len(space.names)
        x = X.double() if isinstance(X, Tensor) else to_tensor(by_label(X, space), CPU)
        if x.ndim < 2:
            x = x.reshape(-1, 1) if width == 1 else x.reshape(1, -1)
        if x.shape[-1] != width:
            raise ValueError(f"The points have {x.shape[-1]} inputs, but the model has {width}.")
        return x

    def _computed(
        self, method: Callable[..., Any], x: Tensor, *args: Any, axis: int = 1
    ) -> list[Tensor]:
        """A method of `Fitted`, with answers on x's device. Several outputs lie along `axis`."""

        def work() -> list[Tensor]:
            each = [method(output, x.to(self.device), *args) for output in self._outputs]
            parts = (
                each[0]
                if len(each) == 1
                else [torch.stack(p, axis) for p in zip(*each, strict=True)]
            )
            return [part.to(x.device) for part in parts]

        count = len(self._fitted.y)
        return self._placement.run(work, self._move, count * max(count, x.shape[:-1].numel()))

    def _answers(self, method: Callable[..., Any], X: Any, *args: Any) -> list[Any]:
        x = self._points(X)
        parts = self._computed(method, x.flatten(0, -2), *args)
        parts = [part.view(x.shape[:-1] + part.shape[1:]) for part in parts]
        return parts if isinstance(X, Tensor) else [to_array(part) for part in parts]

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """The mean at each point, and if asked for, its standard deviation or its covariance.

        Both describe the function, and leave out the noise. For points (m, d) the covariance has
        shape (m, m), or (m, m, outputs) as in scikit-learn.
        """
        if return_std and return_cov:
            raise ValueError("Ask for return_std or for return_cov, not for both.")
        if return_cov:
            parts = self._computed(Fitted.moments, self._points(X), axis=-1)
            return tuple(parts if isinstance(X, Tensor) else map(to_array, parts))
        if return_std:
            return tuple(self._answers(Fitted.mean_and_std, X))
        return self._answers(Fitted.mean, X)[0]

    def gradient(self, X: Any) -> Any:
        """The gradient of the mean at each point: (..., d)."""
        return self._answers(Fitted.derivatives, X)[0]

    def hessian(self, X: Any) -> Any:
        """The Hessian of the mean at each point: (..., d, d)."""
        return self._answers(Fitted.derivatives, X)[1]

    def descend(self, starts: Any, maximize: bool = False) -> Any:
        """For each start, the local minimum of the mean that lies below it, inside the bounds."""
        return self._answers(Fitted.descend, starts, maximize)[0]

    def leave_one_out(self) -> np.ndarray:
        """The value at each fitted point, as the other points predict it."""

        def work() -> np.ndarray:
            each = [output.leave_one_out() for output in self._outputs]
            return each[0] if len(each) == 1 else np.column_stack(each)

        return self._placement.run(work, self._move, len(self._fitted.y) ** 2)

    forward = GaussianModel.forward  # GPyTorch's base class comes first, and only raises

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, covariance = self._computed(Fitted.moments, self._points(X), axis=-1)
        return mean, covariance

    def _as_list(self) -> ModelListGP:
        return ModelListGP(*(self.subset_output([i]) for i in range(self.num_outputs)))

    def posterior(self, X: Tensor, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        """BoTorch's posterior at points (..., q, d). It is differentiable, and on their device."""
        if self.num_outputs > 1:
            return self._as_list().posterior(X, *args, **options)
        return super().posterior(X, *args, **options)

    def fantasize(self, X: Tensor, sampler: Any, *args: Any, **options: Any) -> Any:
        """BoTorch's batch of models that have seen imagined observations at X."""
        if self.num_outputs > 1:
            return self._as_list().fantasize(X, sampler, *args, **options)
        return super().fantasize(X, sampler, *args, **options)

    def condition_on_observations(  # type: ignore[override]
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None
    ) -> Any:
        """A new model that has also seen Y (..., k, outputs) at X (..., k, d).

        It keeps this model's hyperparameters. `noise` holds the variances of Y, as in BoTorch. The
        result is a `Kriging`, unless the observations are batched or need gradients.
        """
        X, Y = self._points(X), torch.as_tensor(Y, dtype=torch.float64)
        if Y.shape[-2:] != (X.shape[-2], self.num_outputs):
            raise ValueError(
                f"X must have shape (..., k, d) and Y (..., k, {self.num_outputs}), not "
                f"{tuple(X.shape)} and {tuple(Y.shape)}."
            )
        if not X.shape[-2]:
            return self
        parts = (X, Y) if noise is None else (X, Y, noise)
        if any(part.ndim > 2 or part.requires_grad for part in parts):
            if self.num_outputs == 1:
                return super().condition_on_observations(X, Y, noise)
            known = {} if noise is None else {"noise": noise}
            return self._as_list().condition_on_observations([X] * self.num_outputs, Y, **known)
        if not all(part.isfinite().all() for part in parts):
            raise ValueError("X, Y and noise must be finite.")
        x, y, *rest = (to_tensor(part, self.device) for part in parts)
        return self._with_outputs(
            [
                output.extended(x, y[:, i], rest[0].expand_as(y)[:, i] if rest else None)
                for i, output in enumerate(self._outputs)
            ]
        )

    def get_extra_state(self) -> dict[str, Any] | None:
        """What `state_dict` holds besides the kernel: the same plain data as a saved file."""
        return storage.to_record(self._saved()) if self._outputs else None

    def set_extra_state(self, state: dict[str, Any] | None) -> None:
        if state is not None:
            saved = storage.from_record(state, self._settings.kernel)
            self._adopt(moved(saved.outputs, self.device))

    def _saved(self) -> storage.Saved:
        return storage.Saved((self._fitted, *self._outputs[1:]), self._settings)

    def save(self, path: PathLike) -> None:
        """Write the model with its data, as JSON."""
        storage.save(self._saved(), path)

    @classmethod
    def load(cls, path: PathLike, kernel: Kernel | None = None, device: str = "auto") -> "Kriging":
        """Read a saved model. A file holds no code, so a custom kernel must be passed again."""
        check_kernel(kernel)
        saved = storage.load(path, kernel)
        model = cls(*saved.settings, device)
        return model._adopt(moved(saved.outputs, model.device))


def joint_posterior(fit: Fit, unit: Tensor, scale: float = 1.0) -> GPyTorchPosterior:
    """The posterior of `scale` times a single model, at unit-cube points (..., q, d)."""
    mean, covariance = joint_moments(fit, unit)
    return as_posterior(scale * mean, scale**2 * covariance)
