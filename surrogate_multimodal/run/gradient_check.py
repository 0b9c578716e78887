"""Notices a gradient that contradicts the values, from the evaluations that were made anyway."""

import numpy as np

from ..record.evaluations import Evaluations

# Over a longer step, as a share of the diagonal, the slope may turn more than once.
NEAR = 0.03
# A smaller change, as a share of the values' spread, may be rounding or jitter.
LEAST_CHANGE = 1e-4
# How far the change may lie outside what the two slopes allow. A factor of 2 or a sign is past it.
SLACK = 0.2
# A step or a narrow well spoils a pair now and then; a wrong gradient spoils most of them.
LEAST_CONTRADICTIONS = 5
LEAST_SHARE = 0.6

REMARK = (
    "The gradients contradict the values at nearby points, so they are no longer used. "
    "Check their sign, order and units."
)


class GradientCheck:
    """Between two close points the value changes by about the step times their mean slope."""

    def __init__(self) -> None:
        self._pairs = self._contradictions = 0

    @property
    def contradicted(self) -> bool:
        return self._contradictions >= max(LEAST_CONTRADICTIONS, LEAST_SHARE * self._pairs)

    def see(self, data: Evaluations, row: int) -> None:
        """Try this row against the nearest earlier one that has the same discrete inputs."""
        if self.contradicted or data.gradients is None or np.isnan(data.gradients[row, 0]):
            return
        steps = data.cube.offsets(data.x[:row], data.x[row])
        usable = ~np.isnan(data.gradients[:row, 0]) & ~steps[:, data.cube.discrete].any(axis=1)
        lengths = np.where(usable, np.linalg.norm(steps, axis=1), np.inf)
        if lengths.min(initial=np.inf) > NEAR * data.cube.diagonal:
            return
        other = int(lengths.argmin())
        change, slopes = data.y[other] - data.y[row], data.gradients[[row, other]] @ steps[other]
        size, bend = max(abs(change), abs(slopes.mean())), np.ptp(slopes)
        spread = np.nanmedian(data.y) - np.nanmin(data.y)
        if size > max(bend, LEAST_CHANGE * spread):
            self._pairs += 1
            self._contradictions += abs(change - slopes.mean()) > bend / 2 + SLACK * size
