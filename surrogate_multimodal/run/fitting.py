"""`find_optima` for a model and its measurements, in the manner of SciPy's `curve_fit`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.types import Array, PathLike
from ..methods.base import Method
from ..record.measurements import Measurements
from ..results.result import Result
from ..space.variables import Bounds
from .loop import find_optima


def find_fits(
    model: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    bounds: Bounds,
    *,
    budget: int,
    sigma: Any = None,
    absolute_sigma: bool = False,
    loss: str = "linear",
    f_scale: float = 1.0,
    jac: bool | Callable[..., Any] = False,
    method: str | Method = "atlas",
    seed: int | None = None,
    objective: str | None = None,
    constraints: Sequence[Any] = (),
    n_constraints: int = 0,
    tolerance: float = 1e-3,
    value_tolerance: float | Sequence[float | None] | None = None,
    within: float | Sequence[float | None] | None = None,
    max_optima: int | None = None,
    noise: bool | float | Mapping[str, float | str] = False,
    x0: Any = None,
    data: Any = None,
    workers: int | None = None,
    executor: Any = None,
    journal: PathLike | None = None,
    previously: Mapping[str, Any] | None = None,
    accept_changes: bool = False,
    retry_failed: bool = False,
    device: str = "auto",
    max_time: float | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find every set of parameters with which `model` fits `ydata`, in at most `budget` calls.

    Args:
        model: Gets `xdata` and then the parameters, as keywords if `bounds` is a dict. Returns a
            prediction for each measured value; or a dict, in which `objective` names those.
        xdata: Where the values were measured. Any object; numbers arrive as an array of floats.
        ydata: The measured values. A NaN is left out.
        bounds: A `(low, high)` pair for each parameter, or a dict, as in `find_optima`.
        sigma: The error of all values, of each one, or their covariance matrix.
        absolute_sigma: Take `sigma` as it is. By default only its ratios count, and the scatter
            about the fit sets the standard errors.
        loss: "linear"; or "soft_l1", "huber", "cauchy" or "arctan", to discount outliers.
        f_scale: The miss, in units of `sigma`, from which such a loss discounts.
        jac: A function like `model` that returns its Jacobian, or True if `model` returns both.

    The other arguments are those of `find_optima`. The value, and so `within`, is χ².

    Returns:
        The result, with the statistics of each optimum in its `fit`.
    """
    options = dict(locals())
    for name in ("model", "xdata", "ydata", "sigma", "absolute_sigma", "loss", "f_scale"):
        del options[name]
    if not callable(model):
        raise TypeError(f"model must be a function, not {model!r}.")
    _check_form(bounds)
    places = _as_numbers(xdata)
    along_one_axis = isinstance(places, np.ndarray) and places.dtype == float
    measurements = Measurements(
        ydata,
        x=places if along_one_axis and places.shape == (np.size(ydata),) else None,
        sigma=sigma,
        absolute_sigma=absolute_sigma,
        loss=loss,
        f_scale=f_scale,
        x_label=_label(xdata, "x"),
        y_label=_label(ydata, "y"),
    )
    if along_one_axis:
        _check_places(places, measurements)
    options["jac"] = callable(jac) or (False if jac is None else jac)
    predict = _Prediction(model, places, jac if callable(jac) else None, bool(n_constraints))
    return find_optima(predict, residuals=measurements, **options)


@dataclass(frozen=True, eq=False)
class _Prediction:
    model: Callable[..., Any]
    xdata: Any
    jac: Callable[..., Any] | None
    constrained: bool

    @property
    def fingerprint(self) -> Any:
        return getattr(self.model, "fingerprint", None)

    def __call__(self, x: Any = (), /, **named: Any) -> Any:
        def call(function: Callable[..., Any]) -> Any:
            own = self.xdata.copy() if isinstance(self.xdata, np.ndarray) else self.xdata
            return function(own, *x, **named)

        returned = call(self.model)
        if self.jac is None or returned is None:
            return returned
        if self.constrained and isinstance(returned, tuple):
            return returned[0], call(self.jac), *returned[1:]
        if self.constrained and isinstance(returned, Mapping):
            return {**returned, "jacobian": call(self.jac)}
        return returned, call(self.jac)


def _as_numbers(xdata: Any) -> Any:
    """Lists, arrays and a table's column become floats. Anything else is the model's affair."""
    if isinstance(xdata, list | tuple | range | np.ndarray) or getattr(xdata, "ndim", 0) == 1:
        try:
            numbers = np.asarray(xdata)
        except (TypeError, ValueError, RuntimeError):
            return xdata
        if numbers.dtype.kind in "iuf":
            return numbers.astype(float)
    return xdata


def _check_places(places: Array, measurements: Measurements) -> None:
    """In `xdata` of another shape a NaN may be meant, or lie where the model never looks."""
    blank = np.isnan(places)
    if measurements.x is None and blank.any():
        warnings.warn(
            f"xdata has NaN at index {tuple(np.argwhere(blank)[0].tolist())}. Unless the model "
            "allows for that, every evaluation will fail.",
            stacklevel=3,
        )
    elif blank.any() and len(rows := measurements.used[blank[measurements.used]]):
        raise ValueError(
            f"xdata is NaN at index {rows[0]}, where ydata has a value. Mend it, or make that "
            "value NaN too, which leaves it out."
        )


def _label(column: Any, usual: str) -> str:
    name = getattr(column, "name", None)
    return name if isinstance(name, str) else usual


def _check_form(bounds: Bounds) -> None:
    """Those who come from `curve_fit` write `(lower, upper)`."""
    if not (isinstance(bounds, tuple) and len(bounds) == 2):
        return
    shapes = {
        np.shape(side) if isinstance(side, list | tuple | np.ndarray) else () for side in bounds
    }
    remedy = "Give a (low, high) pair for each parameter: list(zip(lower, upper))."
    if shapes == {(2,)} and not any(isinstance(side, tuple) for side in bounds):
        warnings.warn(
            f"bounds is read as two (low, high) pairs, not as curve_fit's (lower, upper). {remedy}",
            stacklevel=3,
        )
    elif shapes - {(), (2,)} or all(isinstance(side, int | float) for side in bounds):
        raise ValueError(f"bounds looks like curve_fit's (lower, upper). {remedy}")
