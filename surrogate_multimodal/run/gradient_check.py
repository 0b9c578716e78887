"""Notices a gradient that contradicts the values, from the evaluations that were made anyway."""

import numpy as np

from ..common.types import Array
from ..record.evaluations import Evaluations

# Over a longer step, as a share of the diagonal, the slope may turn more than once.
NEAR = 0.03
# A smaller change, as a share of the values' spread, may be rounding or jitter.
LEAST_CHANGE = 3e-4
# How far the change may lie outside what the two slopes allow. A factor of 2 or a sign is past it.
SLACK = 0.2
# A narrow well spoils a pair now and then; a wrong gradient spoils many of them.
LEAST_CONTRADICTIONS = 5
LEAST_SHARE = 0.4
# A change this many times what either slope gives, and steeper than is usual, is taken for a step.
STEP = 4.0
# Wrong units show as one ratio of change to slope, to within this share, in most pairs.
SAME_RATIO, MOST = 0.1, 0.6
# A ratio counts if the change is this many times the least. Rounded values repeat theirs by chance.
CLEAR = 5.0
PARTNERS = 3

REMARK = (
    "The gradients contradict the values at nearby points, so they are no longer used. "
    "Check their sign, order and units."
)


class GradientCheck:
    """Between two close points the value changes by about the step times their mean slope."""

    def __init__(self) -> None:
        self.contradicted = False
        self._outside: list[bool] = []
        self._ratios: list[float] = []

    def see(self, data: Evaluations, row: int) -> None:
        """Try this row against the nearest earlier ones that have the same discrete inputs."""
        if self.contradicted or data.gradients is None or np.isnan(data.gradients[row, 0]):
            return
        steps = data.cube.offsets(data.x[:row], data.x[row])
        usable = ~np.isnan(data.gradients[:row, 0]) & ~steps[:, data.cube.discrete].any(axis=1)
        lengths = np.where(usable, np.linalg.norm(steps, axis=1), np.inf)
        nearest = lengths.argsort()[:PARTNERS]
        for other in nearest[lengths[nearest] <= NEAR * data.cube.diagonal]:
            # Of the early values, since later ones crowd about the minima.
            early = data.y[data.succeeded][: 4 * data.dim + 2]
            least = LEAST_CHANGE * (np.median(early) - np.nanmin(data.y))
            slopes = data.gradients[[row, other]] @ steps[other]
            usual = np.nanmedian(np.linalg.norm(data.gradients, axis=1)) * lengths[other]
            self._note(data.y[other] - data.y[row], slopes, least, usual)
            self.contradicted = self._often_outside() or self._out_of_scale()

    def _note(self, change: float, slopes: Array, least: float, usual: float) -> None:
        """`usual`: the change over this distance at the usual steepness."""
        mean, bend = slopes.mean(), np.ptp(slopes)
        size = max(abs(change), abs(mean))
        if not change or not size > max(0.25 * bend, least):  # equal values may be rounded
            return
        if mean and size > CLEAR * least:
            self._ratios.append(change / mean)
        if not 0 < max(STEP * np.abs(slopes).max(), usual) < abs(change):
            self._outside.append(abs(change - mean) > bend / 2 + SLACK * size)

    def _often_outside(self) -> bool:
        return sum(self._outside) >= max(LEAST_CONTRADICTIONS, LEAST_SHARE * len(self._outside))

    def _out_of_scale(self) -> bool:
        if len(self._ratios) < LEAST_CONTRADICTIONS:
            return False
        usual = float(np.median(self._ratios))
        alike = np.isclose(self._ratios, usual, rtol=SAME_RATIO, atol=0).mean()
        return bool(abs(usual - 1) > SLACK + SAME_RATIO and alike >= MOST)
