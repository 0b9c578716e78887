"""What is asked of a fit, and how far one has come."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ...common.types import Array
from ..finding import Finding
from .probes import Move
from .shape import Shape


class Stage(IntEnum):
    """LEVEL: some directions may be flat. AWKWARD: it is no smooth minimum, or has no model."""

    REACHING = 0
    CONFIRMING = 1
    LEVEL = 2
    AWKWARD = 3
    CONFIRMED = 4


@dataclass(frozen=True)
class Demands:
    """accuracy: as a distance. precision: the most by which a listed value may be too high.

    lenient: the values are too coarse for better, so a rough Jacobian will do.
    uneven: along so many directions the Jacobian is singular, yet a walk has found a rise.
    """

    accuracy: float
    precision: float = np.inf
    lenient: bool = False
    uneven: int = 0


@dataclass(frozen=True, eq=False)
class Verdict:
    """singular: (k, d), the directions in which a confirmed fit's Jacobian is not told from nil."""

    stage: Stage
    move: Move | None
    why: str | None
    shape: Shape
    singular: Array | None = None

    def finding(self) -> Finding:
        shape, model = self.shape, self.shape.model
        finding = Finding(model.x, float(model.data.y[model.row]), model.row, why=self.why)
        if self.stage != Stage.CONFIRMED:
            return finding
        slopes = model.curves.expanded(shape.slopes)
        bends = shape.bends if model.curves.weights is None else 0.0  # only a root has weights
        hessian = 2 * (slopes @ slopes.T + bends)
        if self.singular is not None:
            # What is left there is error, and would pass for a huge standard error.
            slopes = slopes - self.singular.T @ (self.singular @ slopes)
        error = np.abs(shape.step) + 2 * np.sqrt(np.abs(shape.place_covariance.diagonal()))
        return replace(
            finding,
            confirmed=True,
            error=np.maximum(error, shape.blur) if model.noise else error,
            hessian=hessian,
            flat=shape.flat,
            jacobian=slopes.T,
        )
