"""The data that a model is fitted to, and the view that turns a model's curve into residuals."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..common import checks
from ..common.types import Array

Curve = Callable[[Array], Array]
# SciPy's losses rho(z) of a squared residual z, with their derivatives, free of cancellation.
LOSSES: dict[str, tuple[Curve, Curve]] = {
    "linear": (lambda z: z, np.ones_like),
    "soft_l1": (lambda z: 2 * z / (1 + np.sqrt(1 + z)), lambda z: (1 + z) ** -0.5),
    "huber": (
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: np.maximum(z, 1) ** -0.5,
    ),
    "cauchy": (np.log1p, lambda z: 1 / (1 + z)),
    "arctan": (np.arctan, lambda z: 1 / (1 + z**2)),
}


class Measurements:
    """m measured values `y`. As the option `residuals`, it says that `fun` returns m predictions.

    A blank (NaN) in `y` is left out of the fit. `sigma` and `absolute_sigma` are `curve_fit`'s,
    `loss` and `f_scale` are `least_squares`'s. The rest is for plots: the abscissa `x` (m,), and
    `series` (m,), the name of the experiment that each value belongs to.
    """

    def __init__(
        self,
        y: Any,
        *,
        x: Any = None,
        sigma: Any = None,
        absolute_sigma: bool = False,
        loss: str = "linear",
        f_scale: float = 1.0,
        series: Sequence[str] | None = None,
        x_label: str = "x",
        y_label: str = "y",
    ) -> None:
        self.y = _numbers("The measured values", y).ravel()
        if np.isinf(self.y).any():
            raise ValueError(
                f"The measured value at index {np.isinf(self.y).argmax()} is infinite. "
                "Make it NaN to leave it out."
            )
        self.used = np.flatnonzero(~np.isnan(self.y))
        if not len(self.used):
            raise ValueError("There are no measured values to fit.")
        checks.one_of("loss", loss, LOSSES)
        self.loss, self.f_scale = loss, checks.number_between("f_scale", f_scale, 0.0, 1e300)
        self.absolute_sigma = checks.flag("absolute_sigma", absolute_sigma)
        self.x = None if x is None else _numbers("x", x).ravel()
        self.series = None if series is None else [str(name) for name in series]
        for name, column in (("x", self.x), ("series", self.series)):
            if column is not None and len(column) != len(self.y):
                raise ValueError(f"{name} has {len(column)} entries for {len(self.y)} values.")
        self.x_label, self.y_label = str(x_label), str(y_label)
        self.sigma = None if sigma is None else self._shaped(_numbers("sigma", sigma), np.shape(y))
        self._whitener = self._checked_whitener()

    def _shaped(self, sigma: Array, shape: tuple[int, ...]) -> Array:
        count = len(self.y)
        if sigma.size == 1:
            return np.full(count, sigma.item())
        if sigma.shape in (shape, (count,)):
            return sigma.ravel()
        if sigma.shape != (count, count):
            raise ValueError(
                f"sigma has shape {sigma.shape}. Give one error for all {count} measured values, "
                "one for each, or their covariance matrix."
            )
        return sigma

    def _checked_whitener(self) -> Array:
        if self.sigma is None:
            return np.ones(len(self.used))
        if self.sigma.ndim == 1:
            errors = self.sigma[self.used]
            if len(bad := self.used[~((errors > 0) & np.isfinite(errors))]):
                raise ValueError(
                    f"sigma is {self.sigma[bad[0]]:g} in the row with index {bad[0]}. "
                    "An error must be a positive number."
                )
            return 1 / errors
        covariance = self.sigma[np.ix_(self.used, self.used)]
        try:
            return np.linalg.inv(np.linalg.cholesky(np.asarray_chkfinite(covariance)))
        except (np.linalg.LinAlgError, ValueError):
            raise ValueError("As a matrix, sigma must be a positive definite covariance.") from None

    @property
    def blanks(self) -> int:
        return len(self.y) - len(self.used)

    def weighted(self, predicted: Array) -> Array:
        """(..., m) -> (..., used): predicted less measured, in units of sigma."""
        misses = np.asarray(predicted, float)[..., self.used] - self.y[self.used]
        return misses * self._whitener if self._whitener.ndim == 1 else misses @ self._whitener.T

    def residuals(self, predicted: Array) -> Array:
        """(..., m) -> (..., used). Their squares sum to the value: twice SciPy's `cost`."""
        weighted = self.weighted(predicted)
        if self.loss == "linear":
            return weighted
        squares = LOSSES[self.loss][0]((weighted / self.f_scale) ** 2)
        return np.sign(weighted) * self.f_scale * np.sqrt(squares)

    def loss_slope(self, predicted: Array) -> Array:
        """(..., m) -> (..., used): the derivative of each residual by its weighted miss."""
        (rho, slope), z = LOSSES[self.loss], (self.weighted(predicted) / self.f_scale) ** 2
        z = np.maximum(z, 1e-100)
        return slope(z) * np.sqrt(z / rho(z))

    def jacobian(self, predicted: Array, jacobian: Array) -> Array:
        """The Jacobian (m, d) of the predictions (m,) -> that of the residuals (used, d)."""
        rows, whitener = np.asarray(jacobian, float)[self.used], self._whitener
        rows = rows * whitener[:, None] if whitener.ndim == 1 else whitener @ rows
        return rows * self.loss_slope(predicted)[:, None]

    def to_record(self) -> dict[str, Any]:
        """Plain data, with None for a blank."""
        arrays = {"y": self.y, "x": self.x, "sigma": self.sigma}
        names = ("absolute_sigma", "loss", "f_scale", "series", "x_label", "y_label")
        return {
            **{
                key: None
                if a is None
                else np.where(np.isfinite(a), a.astype(object), None).tolist()  # type: ignore[call-overload]
                for key, a in arrays.items()
            },
            **{name: getattr(self, name) for name in names},
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Measurements":
        return cls(**record)


def _numbers(name: str, values: Any) -> Array:
    if np.iscomplexobj(values):
        raise TypeError(f"{name} must be real. Stack the real and the imaginary parts.")
    try:
        if np.ma.isMaskedArray(values):
            return np.array(np.ma.filled(values.astype(float), np.nan))
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be numbers: {error}.") from None
