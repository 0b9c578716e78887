"""What the global model sees in place of the residuals: fewer numbers, and tamer ones."""

from dataclasses import dataclass

import numpy as np

from ....common.types import Array

MOST_COMPONENTS = 25
# Past this many times the median, a length counts only by its logarithm.
KNEE = 3.0
# Equations whose sizes are within this factor are taken to have the same units.
ALIKE = 10.0


@dataclass(frozen=True)
class Outputs:
    """values: (n, k + c), for k components of the residuals and c constraints. width: k.

    The length of the first k grows with that of the residuals, so the minima are the same.
    unit: the length of the residuals at the knee.
    """

    values: Array
    width: int
    unit: float

    @classmethod
    def of(cls, curves: Array, constraints: Array, dim: int) -> "Outputs":
        """From the residuals (n, r) and the constraints (n, c)."""
        unit, equations = 1.0, curves.shape[1] <= dim
        if equations:
            # They come in any units, and their roots do not depend on them.
            units = np.median(np.abs(curves), axis=0) + 1e-100
            units = np.maximum(units / ALIKE, max(units.min(), 1e-12 * units.max()))
            curves, unit = curves / units, float(np.exp(np.log(units).mean()))
        lengths = np.linalg.norm(curves, axis=1, keepdims=True) + 1e-100
        knee, directions = KNEE * float(np.median(lengths)), curves / lengths
        if not equations:
            directions = directions @ _main_axes(directions)
        values = directions * np.arcsinh(lengths / knee)
        limits = np.arcsinh(constraints / (KNEE * np.median(np.abs(constraints), axis=0) + 1e-100))
        return cls(np.hstack([values, limits]), values.shape[1], unit * knee)

    def length(self, value: float) -> float:
        """The length of the modelled vector where the sum of squares has this value."""
        return float(np.arcsinh(value**0.5 / self.unit))


def _main_axes(vectors: Array) -> Array:
    """(n, r) -> (r, k): the principal axes, from the smaller of the two Gram matrices."""
    if len(vectors) >= vectors.shape[1]:
        return np.linalg.eigh(vectors.T @ vectors)[1][:, -MOST_COMPONENTS:]
    sizes, axes = np.linalg.eigh(vectors @ vectors.T)
    return vectors.T @ axes[:, -MOST_COMPONENTS:] / np.sqrt(sizes[-MOST_COMPONENTS:].clip(1e-12))
