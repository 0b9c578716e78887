"""The noise in the residuals from a table of differences, as Moré and Wild measure it.

A model takes its own misfit for noise. Four points on a very short line leave no room for that.
"""

from collections.abc import Generator

import numpy as np

from ...common.types import Array
from ...record.evaluations import Evaluations
from .curves import Curves

# The next spacing is tried while rounding leaves values equal.
SPACINGS = (1e-4, 1e-3, 5e-3)
LENGTH = 4
# An earlier table serves a point this near it.
BESIDE = 0.006


def measure_noise(
    curves: Curves, row: int, way: Array, changes: bool
) -> Generator[Array, int, float]:
    """Yields points along `way`, and is sent their rows. `changes`: the residuals should there."""
    data, cube = curves.data, curves.data.cube
    way = way * (1 if way @ (0.5 - data.x[row]) > 0 else -1)
    for spacing in SPACINGS if changes else SPACINGS[:1]:
        rows = table_rows(data, row, spacing)
        for count in range(len(rows), LENGTH):
            start = data.x[rows[0]]
            step = spacing * way if count == 1 else cube.offsets(data.x[rows[1]], start)
            rows.append((yield cube.place(start + count * step)))
        curves.catch_up()
        values = curves.values[rows]
        if not curves.usable[rows].all():
            break
        if np.diff(values, axis=0).any(axis=1).all():
            # A third difference has twenty times the variance of one value. One may be small.
            return 2 * float(np.linalg.norm(np.diff(values, 3, axis=0))) / 20**0.5
    return 0.0


def table_rows(data: Evaluations, row: int, spacing: float = SPACINGS[0]) -> list[int]:
    """The rows of a table that was begun beside `row`, as before a run was resumed; or `row`."""
    cube, x = data.cube, data.x
    near = np.flatnonzero(cube.distances(x[row][None], x)[0] < BESIDE + LENGTH * spacing)
    pairs = np.abs(cube.distances(x[near], x[near]) / spacing - 1) < 1e-6
    if not pairs.any():
        return [row]
    first, second = near[np.argwhere(pairs)[0]].tolist()
    onward = x[first] + np.outer(range(2, LENGTH), cube.offsets(x[second], x[first]))
    gaps = cube.distances(onward, x[near])
    return [first, second, *near[gaps.argmin(1)][gaps.min(1) < 1e-6 * spacing].tolist()]
