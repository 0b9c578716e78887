"""What a tracker is shown: all the evaluations, or one output at some of their points."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations
from ..space.cube import Cube


@dataclass(frozen=True, eq=False)
class Observations:
    """x: (n, d). y: (n,), all finite. gradients: (n, d) or None. There are no constraints."""

    x: Array
    y: Array
    cube: Cube
    gradients: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    @property
    def dim(self) -> int:
        return self.cube.dim

    @property
    def g(self) -> Array:
        return self.x[:, :0]

    @property
    def succeeded(self) -> Array:
        return np.ones(len(self.y), bool)


Data: TypeAlias = Evaluations | Observations
