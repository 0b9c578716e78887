"""One score for models that differ in kernel, trend, warp and data: lower is better.

It is minus the log density of each point given all the others, in the units of y, with the
variance scaled to fit. The first `focus` points are scored once more on their own, so that a
model is judged most where it is to be used.
"""

import numpy as np
from torch import Tensor

from ..batched.algebra import inverse_from, product
from ..batched.devices import read_together
from ..common.types import Array
from .fit import Fit


def surprise(errors: Array, variances: Array, slopes: Array, focus: int) -> Array:
    """(..., n) -> (...,), per point. `slopes` are those of the warp."""
    squares, widths = errors**2 / variances, 0.5 * np.log(variances) - np.log(slopes)
    own, whole = (
        0.5 * np.log(squares[..., :count].mean(axis=-1) + 1e-30) + widths[..., :count].mean(axis=-1)
        for count in (focus, None)
    )
    return own + whole


def left_out_by_trend(fit: Fit, values: Tensor, counts: list[int]) -> tuple[Array, Array]:
    """Leave-one-out errors (B, T, W, n) of values (B or 1, W, n), and their variances (B, T, 1, n).

    The T trends have the first `counts` of the fit's terms, so one factor serves them all.
    An unsound fit raises `ArithmeticError`.
    """
    # The inverse would raise an error of its own on a zero pivot.
    fit.factor.diagonal(dim1=1, dim2=2).clamp_min_(1e-100)
    inverse = inverse_from(fit.factor)
    parts = inverse.diagonal(dim1=1, dim2=2), product(values, inverse), fit.trend_root, values
    diagonal, weighed, root, y, sound = read_together(*parts, fit.sound.double())
    if not sound.all():
        raise ArithmeticError("The kernel matrix is not positive definite.")
    roots = root[:, None] * (np.arange(root.shape[2]) < np.array(counts)[:, None, None])
    precisions = diagonal[:, None] - np.einsum("btnq,btnq->btn", roots, roots)
    variances = 1 / np.maximum(precisions, 1e-14 * diagonal[:, None])[:, :, None]
    return (weighed[:, None] - (y @ root)[:, None] @ roots.mT) * variances, variances
