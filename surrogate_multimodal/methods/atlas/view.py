"""The evaluations as the global model sees them."""

import math
from collections.abc import Container
from copy import deepcopy

import numpy as np

from ...common.types import Array
from ...record.evaluations import Evaluations

# A point this near another, as a share of the diagonal, tells nothing of other basins. With
# rounded or jittering values it would make the model wave.
CROWDED = 0.002
# The same for the points that trace a crease or an edge, which a smooth model cannot follow.
CROWDED_IF_AWKWARD = 0.025


class View:
    """`data` lacks the crowded points, and has penalties as failures. rows: where each is from."""

    def __init__(self, source: Evaluations) -> None:
        self.source, self.rows, self.barred = source, list[int](), np.zeros(0, bool)
        self.data = Evaluations(source.dim, source.g.shape[1], source.cube)
        self.data.in_flight = source.in_flight

    def copy(self) -> "View":
        shared = self.source, self.source.cube, self.source.in_flight
        return deepcopy(self, {id(part): part for part in shared})

    def holds(self, barred: Array) -> bool:
        """Whether what was taken for a penalty still is."""
        return bool((barred[: len(self.barred)] == self.barred).all())

    def catch_up(self, barred: Array, awkward: Container[int]) -> None:
        source, data, cube = self.source, self.data, self.source.cube
        for row in range(len(self.barred), len(barred)):
            x = source.x[row]
            like = data.x[(data.succeeded != barred[row]) & cube.alike(data.x, x)]
            room = CROWDED_IF_AWKWARD if row in awkward else CROWDED
            if cube.distances(x[None], like).min(initial=np.inf) > room * cube.diagonal:
                slopes = None if source.gradients is None else source.gradients[row]
                value = math.nan if barred[row] else source.y[row]
                data.add(x, value, source.g[row], gradients=slopes)
                self.rows.append(row)
        self.barred = barred
