"""A sum of squares, by way of a model of its residuals.

A model of the sum itself is several times further off, and its valleys sink below zero.
"""

from dataclasses import dataclass

import numpy as np
import torch

from ..batched.devices import to_array, to_tensor
from ..common.types import Array
from ..kriging.selection import Selection
from ..kriging.tracker import ByPress

MOST_COMPONENTS = 12
KNEE = 3.0  # times the median length of the residuals; longer ones count by their logarithm


@dataclass(frozen=True, eq=False)
class Squares:
    """`components` (n, k) are what was modelled. Their length is asinh(|residuals| / knee)."""

    selection: Selection
    components: Array
    knee: float

    @classmethod
    def fitted(cls, fitter: ByPress, x: torch.Tensor, residuals: Array) -> "Squares":
        """From points (n, d) in the unit cube, and their residuals (n, r)."""
        lengths = _lengths(residuals)
        knee, directions = KNEE * float(np.median(lengths)), residuals / lengths
        axes, sizes, _ = np.linalg.svd(directions, full_matrices=False)
        main = (axes * sizes)[:, :MOST_COMPONENTS]
        components = main / _lengths(main) * np.arcsinh(lengths / knee)
        return cls(fitter.select(x, components.T), components, knee)

    def values(self, unit: Array) -> Array:
        chosen = self.selection
        means = chosen.fit.mean(to_tensor(unit, chosen.scale.device))
        return self._sums(to_array(means.T * chosen.scale + chosen.offset))

    def left_out(self) -> Array:
        """(n,): each sum as the other points predict it."""
        fit = self.selection.fit
        places = torch.arange(len(self.components), device=fit.alpha.device)
        errors = (fit.alpha / fit.precision_diagonal(places)).T * self.selection.scale
        return self._sums(self.components - to_array(errors))

    def _sums(self, components: Array) -> Array:
        return (self.knee * np.sinh(_lengths(components)[:, 0].clip(0, 100))) ** 2


def _lengths(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-150
