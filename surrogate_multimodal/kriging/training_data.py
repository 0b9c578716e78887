"""Checks the data that `Kriging.fit` is given, and notices replicates that disagree."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..batched.devices import CPU, to_array, to_tensor
from ..common.limits import check_surrogate_size
from ..common.types import Array
from ..space.variables import Bounds, Space

# Replicates of an exact function may differ by this share of the values' range, from rounding.
ROUNDING = 1e-6
# Replicates contradict a stated noise if it would spread them as widely less often than this.
UNLIKELY = 1e-4


class TrainingData(NamedTuple):
    """x: (n, d). y: (n, outputs). noise: the known standard deviations (n, outputs), or None."""

    space: Space
    x: Array
    y: Array
    noise: Array | None


def by_label(X: Any, space: Space) -> Any:
    """A data frame that has the variables' names is read by them, and anything else in order."""
    if not hasattr(X, "columns"):
        return X
    named = space.named and set(space.names) <= set(X.columns)
    return np.array(X[list(space.names)] if named else X, float)


def checked(X: Any, y: Any, bounds: Bounds | None, noise: Any) -> TrainingData:
    labels = list(getattr(X, "columns", ()))
    space = None if bounds is None else Space(bounds)
    x, values = _array(X if space is None else by_label(X, space)), _array(y)
    x = x[:, None] if x.ndim == 1 else x
    if (
        x.ndim != 2
        or not (x.size and values.size)
        or values.ndim > 2
        or values.shape[:1] != (len(x),)
    ):
        raise ValueError(
            f"X must have shape (n, d) and y (n,) or (n, outputs), "
            f"not {x.shape} and {values.shape}."
        )
    if not (np.isfinite(x).all() and np.isfinite(values).all()):
        raise ValueError("X and y must be finite. Leave out the rows with NaN or infinity.")
    space = space or _box_around(x, labels)
    if len(space.names) != x.shape[1]:
        raise ValueError(f"bounds has {len(space.names)} variables, but X has {x.shape[1]}.")
    if (x[:, space.free[space.log]] <= 0).any():
        raise ValueError("X must be positive in every log variable.")
    check_surrogate_size("Kriging", space.dim, len(x))
    values = values.reshape(len(x), -1)
    return TrainingData(space, x, values, None if noise is None else _noise(noise, values.shape))


def _array(values: Any) -> Array:
    values = np.array(values, float) if hasattr(values, "to_numpy") else values
    return to_array(to_tensor(values, CPU)).copy()


def _box_around(x: Array, labels: list[Any]) -> Space:
    low, high = x.min(axis=0), x.max(axis=0)
    pad = 0.0 if (low < high).any() else np.maximum(np.abs(low), 1.0)
    pairs = np.column_stack([low - pad, high + pad])
    names = {label for label in labels if isinstance(label, str) and label}
    return Space(dict(zip(labels, pairs, strict=True)) if len(names) == len(pairs) else pairs)


def _noise(noise: Any, shape: tuple[int, ...]) -> Array:
    if isinstance(noise, bool):
        raise TypeError(
            "fit takes noise as standard deviations. To estimate it: Kriging(noise=True)."
        )
    deviations = _array(noise)
    deviations = deviations[:, None] if deviations.shape == shape[:1] else deviations
    if deviations.shape not in ((), (shape[0], 1), (1, shape[1]), shape[1:], shape):
        raise ValueError(
            f"noise must be one standard deviation, or one for each point, output or value. Its "
            f"shape is {deviations.shape}, for {shape[0]} points and {shape[1]} output(s)."
        )
    if not (np.isfinite(deviations) & (deviations >= 0)).all():
        raise ValueError("noise must hold standard deviations that are finite and not negative.")
    return np.broadcast_to(deviations, shape)


def replicates_disagree(x: Array, y: Array, noise: Array | None) -> bool:
    """Whether values (n,) at the same point differ by more than their noise. If so, it warns."""
    if len({point.tobytes() for point in x + 0.0}) == len(x):
        return False
    groups = np.unique(x + 0.0, axis=0, return_inverse=True)[1].ravel()
    scaled = (y - y.min()) / (np.ptp(y) or 1.0)
    stated = np.zeros(len(y)) if noise is None else noise / (np.ptp(y) or 1.0)
    weights = 1 / (stated**2 + ROUNDING**2)
    means = np.bincount(groups, weights * scaled) / np.bincount(groups, weights)
    misfits = weights * (scaled - means[groups]) ** 2
    if chdtrc(len(y) - len(means), misfits.sum()) >= UNLIKELY:
        return False
    rows = np.flatnonzero(groups == groups[misfits.argmax()])
    low, high = rows[y[rows].argmin()], rows[y[rows].argmax()]
    remedy = (
        "A noise level is estimated. Say so with Kriging(noise=True), or pass it as fit(noise=...)."
        if noise is None
        else "That is more than the stated noise explains, so the intervals will be too narrow."
    )
    warnings.warn(
        f"Replicates disagree: rows {low} and {high} have the same inputs, and the values "
        f"{y[low]:.8g} and {y[high]:.8g}. {remedy}",
        stacklevel=3,
    )
    return True
