"""A step over many levels at once, by a local model that takes them for continuous."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.types import Array
from .diagnosis import Memory, diagnose
from .neighbourhood import Neighbourhood, Readings
from .placement import Placement
from .subproblem import Expansion, minimise


class Leap(NamedTuple):
    """x: where to, if anywhere. fall: what the model expects to gain. frame: for its next fit."""

    x: Array | None = None
    fall: float = 0.0
    frame: Array | None = None


@dataclass(frozen=True)
class _Shifted:
    expansion: Expansion
    origin: Array

    def __call__(self, s: Array) -> tuple[Array, Array, Array]:
        return self.expansion(self.origin + s)


def leap(readings: Readings, row: int, reach: float, accuracy: float, frame: Array | None) -> Leap:
    """To the model's minimum, if that is at other levels and clearly lower. It proves nothing."""
    data, cube = readings.data, readings.data.cube
    relaxed = Readings(data.values_in(cube.relaxed), readings.barred, readings.roundings)
    near = Neighbourhood(relaxed, row, frame)
    if len(near.rows) < near.dim + 2:
        return Leap()
    place = Placement(near, diagnose(near, Memory(), False), reach, accuracy, near.forbidden)
    x = cube.place(near.point(place.step))
    if cube.alike(x, near.x):
        return Leap(frame=place.frame)
    # The continuous inputs make up for the rounding.
    step, moves = near.offset(x), ~cube.discrete[near.free]
    if moves.any():
        room = (np.where(moves, side - step, 0.0) for side in (near.low, near.high))
        low, high = (side.clip(-0.2 * reach, 0.2 * reach) for side in room)
        model, *walls = (_Shifted(part, step) for part in (place.model.at, *place.walls))
        mended = minimise(model, walls, low - 1e-12, high + 1e-12, 0.02 * accuracy).step
        x = cube.place(x + near.widened(mended * moves))
    ends = np.array([0 * step, near.offset(x)])
    fall = -float(np.diff(place.model.mean(ends).max(1))[0])
    feasible = all(limit.mean(ends[1:]).max() <= 0 for limit in place.limits)
    clear = fall > place.gain_error or data.violation[row] > 0
    return Leap(x if feasible and clear else None, fall, place.frame)
