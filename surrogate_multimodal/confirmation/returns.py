"""In many inputs no local model is affordable, and the evidence is that descents come back.

On a saddle, on level ground or on the sloping floor of a crease, descents from different starts
stop at different places. If several stop at one place, it draws them in from every side.
"""

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations
from ..record.task import Task
from .finding import Finding

# Beyond this, a quadratic has more terms than a local model has points.
MOST_MODELLED = 14
DESCENTS = 3
# In each input, a further descent starts about SPREAD away; the ends must lie within AGREEMENT.
# Along a direction that does not draw them back, two do so by chance once in 600 times.
SPREAD, AGREEMENT = 0.02, 0.001
TOO_FEW = f"fewer than {DESCENTS} descents have ended at it"


class Returns:
    """ends: the row at which each converged descent stopped. Their starts must be unrelated."""

    def __init__(self, task: Task, data: Evaluations) -> None:
        self.data, self.accuracy = data, min(task.accuracy, AGREEMENT)
        self.ends: list[int] = []

    def agreeing(self, row: int) -> Array:
        """(k, d): the offsets of the ends at that row."""
        offsets = self.data.x[self.ends] - self.data.x[row]
        return offsets[np.linalg.norm(offsets, axis=1) <= self.accuracy]

    def start_beside(self, row: int, rng: np.random.Generator) -> Array:
        """Reflected at the faces, so that a minimum on one is approached from inside."""
        x = self.data.x[row] + SPREAD * rng.standard_normal(self.data.dim)
        return 1 - np.abs(1 - np.abs(x))

    def _lowest_beside(self, row: int) -> int:
        beside = np.linalg.norm(self.data.x - self.data.x[row], axis=1) <= self.accuracy
        return int(np.where(beside, self.data.merit, np.inf).argmin())

    def findings(self, rows: list[int]) -> list[Finding]:
        """One for each place among the rows, best first."""
        data, found = self.data, list[Finding]()
        lowest = {self._lowest_beside(row) for row in rows}
        for row in sorted(lowest, key=data.standing):
            x, value, offsets = data.x[row], float(data.y[row]), self.agreeing(row)
            if any(np.linalg.norm(x - other.x) <= SPREAD for other in found):
                continue
            if len(offsets) >= DESCENTS:
                found.append(Finding(x, value, row, True, error=np.abs(offsets).max(axis=0)))
            else:
                found.append(Finding(x, value, row, why=TOO_FEW))
        return found
