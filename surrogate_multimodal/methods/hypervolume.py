"""BoTorch's expected hypervolume improvement on this project's kriging, for `ego`.

The closed form is used. BoTorch's Monte Carlo forms compile a C++ extension when first called.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
from botorch.models.model import Model
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from torch import Tensor

from ..batched.devices import to_array, to_tensor
from ..common.types import Array
from ..kriging.fit import Fit
from ..kriging.likelihood import Likelihood
from ..kriging.selection import Selection, select_trends
from ..record.evaluations import Evaluations

GROWTH = 1.1  # of the data, before the second objective's hyperparameters are fitted again
# The reference point lies this share of the front's extent beyond its ends, and as much of the
# values' deviation further, so that a short front can still grow.
BEYOND = 0.1


class _Marginals(NamedTuple):
    mean: Tensor
    variance: Tensor


class _NegatedPair(Model):
    """BoTorch maximises. The closed form reads only each point's means and variances."""

    def __init__(self, fits: list[Fit]) -> None:
        super().__init__()
        self.fits = fits

    @property
    def num_outputs(self) -> int:
        return 2

    def posterior(self, X: Tensor, *_: Any, **__: Any) -> Any:
        means, variances = zip(*(fit.predict(X[:, 0]) for fit in self.fits), strict=True)
        return _Marginals(-torch.cat(means).T[:, None], torch.cat(variances).T[:, None])


class SecondObjective:
    """Keeps a model of the second objective in step with the data."""

    def __init__(self, likelihood: Likelihood, trend: str) -> None:
        self._likelihood, self._trend = likelihood, trend
        self._selection: Selection | None = None
        self._seen = self._fitted_on = 0

    def updated(self, data: Evaluations, device: torch.device) -> Selection:
        rows, last = np.flatnonzero(data.succeeded), self._selection
        x, y = to_tensor(data.x[rows], device), to_tensor(data.second[rows][None], device)
        if last is None or len(rows) > GROWTH * self._fitted_on:
            last = select_trends(self._likelihood, x[None], y, self._trend, last)
            self._fitted_on = len(rows)
        elif len(rows) > self._seen:
            last = last.extend(x[self._seen :], y[:, self._seen :])
        self._selection, self._seen = last, len(rows)
        return last


def log_improvement(
    fits: list[Fit], feasible: Array, pending: Array
) -> tuple[Callable[[Tensor], Tensor], Array]:
    """The acquisition at points (m, 1, d), and those of the `feasible` points that are unbeaten.

    A pending point counts as if it had come out as the models predict.
    """
    device = fits[0].alpha.device
    if len(pending):
        x = to_tensor(pending, device)
        fits = [fit.extend(x, fit.mean(x)) for fit in fits]
    points = np.vstack([feasible, pending])
    gains = -torch.cat([fit.mean(to_tensor(points, device)) for fit in fits]).T
    beaten = ((gains[:, None] <= gains).all(2) & (gains[:, None] < gains).any(2)).any(1)
    front = gains[~beaten]
    reference = front.amin(0) - BEYOND * (1 + front.amax(0) - front.amin(0))
    cells: Any = FastNondominatedPartitioning(reference, front)
    improvement = ExpectedHypervolumeImprovement(_NegatedPair(fits), reference.tolist(), cells)
    return lambda x: improvement(x).clamp_min(1e-300).log(), points[to_array(~beaten).astype(bool)]
