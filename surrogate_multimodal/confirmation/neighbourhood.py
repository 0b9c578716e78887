"""The evaluations about one centre, and what their values show without a model."""

from collections.abc import Sequence

import numpy as np

from ..common.types import Array
from ..kriging.series_algebra import ON_HOST, Algebra
from . import settings
from .readings import Readings


class Neighbourhood:
    """The first `count` rows, seen from `row`. Other categories are out of sight.

    steps: (count, d), from the centre, and 0 in the inputs that are `ignored`.
    distances: (count,), infinite for a row that is out of sight.
    moving: (d,), the inputs that a step may change. low, high: (d,), how far it may.
    rows: those that a model may use, nearest first. barred: those beyond an edge, nearest first.
    """

    def __init__(
        self,
        readings: Readings,
        row: int,
        count: int,
        accuracy: float,
        own: Sequence[int] = (),
        algebra: Algebra = ON_HOST,
    ) -> None:
        data, cube = readings.data, readings.data.cube
        self.readings, self.row, self.cube, self.accuracy = readings, row, cube, accuracy
        self.algebra = algebra
        self.x, self.value = data.x[row], float(readings.value[row])
        self.own, self.expected = np.array(own, int), dict[bytes, tuple[Array, float]]()
        slopes = None if readings.noisy else data.gradients
        self.has_slopes = slopes is not None and bool(np.isfinite(slopes[row]).all())
        self.feasible = bool(readings.feasible[row])
        self.steps = cube.offsets(data.x[:count], self.x)
        self.moving = moving_inputs(readings, accuracy)
        self.tested, self.ignored = readings.screens(row, count)
        self.ignored &= (self.moving & ~self.ignored).any()  # else the ground is a plateau
        self.steps[:, self.ignored], self.moving[self.ignored] = 0.0, False
        self.modelled = ~cube.category & ~self.ignored
        self.distances = np.linalg.norm(self.steps, axis=1)
        self.distances[self.steps[:, cube.category].any(axis=1)] = np.inf
        self.dim = int(self.moving.sum())
        self.low = np.where(cube.periodic, -0.5, -self.x) * self.moving
        self.high = np.where(cube.periodic, 0.5, 1 - self.x) * self.moving
        order = self.distances.argsort(kind="stable")
        order = order[np.isfinite(self.distances[order]) & (order != row)]
        if not readings.noisy:
            # Another search's last points crowd so closely that they would spoil the model.
            # It has to hold as far out as this descent's own latest points lie.
            crowd, latest = settings.CROWD_OF_OTHERS * accuracy, self.own[-2 * self.dim - 2 :]
            if len(own) > 2 * self.dim + 2:
                crowd = max(crowd, 0.5 * np.sort(self.distances[latest])[len(latest) // 3])
            least = np.where(np.isin(order, own), 1e-13, crowd)
            order = order[self.distances[order] > least]
        self.rows = order[~np.isnan(readings.terms[order]).all(axis=1)]
        self.barred, self.edge = order[readings.barred[order]], "failure"
        if not readings.noisy and np.isfinite(self.value):
            self._part_at_a_jump()

    def point(self, steps: Array) -> Array:
        """(..., d): the points that may be evaluated nearest to these steps."""
        return self.cube.place(self.x + steps)

    def is_new(self, x: Array) -> bool:
        """Whether an evaluation there would tell anything. Under noise a repeat does."""
        gaps = np.abs(self.steps - self.cube.offsets(x, self.x)).max(axis=1)
        return self.readings.noisy or bool(gaps.min() > 1e-13)

    def _nearest_rises(self) -> tuple[Array, Array]:
        rows = self.rows[np.isfinite(self.readings.value[self.rows])]
        rows = rows[~self.steps[rows][:, ~self.moving].any(axis=1)]
        return rows, self.readings.value[rows] - self.value

    def _part_at_a_jump(self) -> None:
        """Near values that fall into two clear groups lie on the two sides of a step."""
        rows, rises = self._nearest_rises()
        count = 2 * self.dim + 4
        if len(rows) < count or not (beyond := _far_side(rises[:count])).any():
            return
        distances, jump = self.distances[rows[:count]], np.median(rises[:count][beyond])
        # A steep wall also gives high values, but these grow with the distance.
        mingled = distances[beyond].min() < distances[~beyond].max()
        varied = distances[beyond].max() > settings.JUMP_VARIED * distances[beyond].min()
        if not (
            mingled and varied and np.ptp(rises[:count][beyond]) < settings.JUMP_LEVEL * abs(jump)
        ):
            return
        clear = np.minimum(np.abs(rises / jump), np.abs(rises / jump - 1)) < settings.JUMP_SIDE
        rows, rises = (part[: np.append(clear, False).argmin()] for part in (rows, rises))
        self.rows = rows[rises / jump < 0.5]
        if jump > 0:
            self.barred, self.edge = np.append(rows[rises / jump > 0.5], self.barred), "step"

    def contradicted(self, frame: Array) -> int | None:
        """A row whose value stands alone among those about it, and that has not been repeated."""
        readings, (rows, rises) = self.readings, self._nearest_rises()
        if readings.noisy or len(rows) < self.dim + 2 or not self.dim:
            return None
        least, radii = (
            settings.LEAST_GLITCH * readings.spread,
            np.linalg.norm(self.steps[rows] @ frame, axis=1),
        )
        order = radii.argsort()
        # About a true minimum the rise shrinks with the distance. About a spurious one it stays.
        own, wide = np.abs(rises[order]), radii[order] > settings.GLITCH_RING * radii.min()
        last = max(int(wide.argmax()), min(self.dim, 3)) + 1
        alike = own[:last].min() > max(settings.GLITCH_ALIKE * own[:last].max(), least)
        if (
            wide.any()
            and alike
            and own[0] > settings.GLITCH_SLOPE * readings.spread * self.distances[rows[order[0]]]
            and np.ptp(np.sign(rises[order][:last])) == 0
        ):
            return None if readings.repeated[self.row] else self.row
        rows, own = rows[order][: 2 * self.dim + 3], own[: 2 * self.dim + 3]
        lone = own[:-1].argmax()
        gaps = np.linalg.norm(self.steps[rows] - self.steps[rows[lone]], axis=1)
        gap = min(np.delete(gaps, lone).min(), self.distances[rows[lone]])
        steep = own[lone] > settings.GLITCH_SLOPE * readings.spread * gap
        if steep and own[lone] > max(settings.CLEAR_GAP**2 * np.delete(own, lone).max(), least):
            return None if readings.repeated[rows].any() else int(rows[lone])
        return None


def _far_side(rises: Array) -> Array:
    """(n,): at least two values that lie clear of the others, which hold the centre's."""
    sizes = np.sort(np.abs(rises))
    gaps = sizes[2:-1] / (sizes[1:-2] + 1e-100 * sizes[2:-1] + 1e-300)
    if not len(gaps) or gaps.max() < settings.CLEAR_GAP:
        return np.zeros(len(rises), bool)
    return np.abs(rises) >= sizes[2:-1][np.flatnonzero(gaps >= settings.CLEAR_GAP)[-1]]


def moving_inputs(readings: Readings, accuracy: float) -> Array:
    """(d,): the continuous inputs, and beside those any with levels finer than the accuracy."""
    cube = readings.data.cube
    moving = ~cube.discrete
    for column, levels in cube.levels.items() if moving.any() else ():
        moving[column] = levels.ordered and levels.count * accuracy > settings.FINE_LEVELS
    return moving
