"""A curve or surface of equal fits, followed by evaluated points until it ends."""

from collections.abc import Generator
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ...common.types import Array
from .jacobians import free_ways
from .local_model import LocalModel
from .shape import Shape
from .steps import descend, principal

# Yields points to evaluate, is sent their rows, and returns how it ended.
Walk: TypeAlias = Generator[Array, int, str]

FIRST_STRIDE, LONGEST_STRIDE, SHORTEST_STRIDE = 0.06, 0.25, 0.015
# The residuals are the same if they differ by this share of what a stride across would change.
# The first stride each way decides whether the ground is level; the rest only follow it.
STRICTLY, LOOSELY = 1e-8, 1e-3
MOST_STRIDES = 60
# The spacings of a difference table. The next is tried while rounding leaves values equal.
TABLE_SPACINGS = (1e-4, 1e-3, 5e-3)
# A point this near the path that was walked lies on the set.
ON_PATH = 0.025


class LevelSet:
    """paths: the rows walked from `row`. lower: a better row to which the ground led.

    ends: for each way walked, "bound", "closed", "higher", "failed" or "not level".
    """

    def __init__(self, shape: Shape) -> None:
        assert shape.flat is not None
        model = shape.model
        self.curves, self.data = model.curves, model.data
        self.row, self.scales = model.row, model.scales
        self.flat, self.held, self.rank = shape.flat, shape.sides != 0, len(shape.ways)
        self.steepness = float(shape.sizes.min()) if self.rank else 0.0
        self.across = shape.axes[0] if self.rank else shape.flat[0]
        self.noise = 1e-14 * float(np.linalg.norm(shape.slopes) + shape.value**0.5)
        self.paths: list[list[int]] = []
        self.ends: list[str] = []
        self.lower: int | None = None
        self.finished = False

    @property
    def level(self) -> bool:
        return self.finished and self.lower is None and "not level" not in self.ends

    @property
    def whole(self) -> bool:
        """Whether it runs from bound to bound or closes, as no shelf does."""
        return self.level and set(self.ends) <= {"bound", "closed"}

    def miss(self, rows: Array | int) -> Array:
        self.curves.catch_up()
        values = self.curves.values
        return np.linalg.norm(values[rows] - values[self.row], axis=-1)

    def shares_curve(self, row: int) -> bool:
        leeway = 0.02 * self.curves.y[self.row] ** 0.5 + 0.01 * self.steepness + 4 * self.noise
        return bool(self.miss(row) <= leeway)

    def gaps(self, points: Array) -> Array:
        """(m,): the distance to the nearest stride that was walked."""
        x, cube = self.data.x, self.data.cube
        pairs = [(self.row, self.row), *(pair for path in self.paths for pair in pairwise(path))]
        starts, ends = x[np.transpose(pairs)]
        strides, offsets = cube.offsets(ends, starts), cube.offsets(points[:, None], starts)
        along = ((offsets * strides).sum(2) / ((strides**2).sum(1) + 1e-300)).clip(0, 1)
        return np.linalg.norm(offsets - along[..., None] * strides, axis=2).min(1)

    def trace(self) -> Walk:
        """Walk each flat direction both ways."""
        yield from self._measure_noise()
        for way in self.flat:
            begun = len(self.paths)
            for sign in (1, -1):
                self.ends.append((yield from self._follow(sign * way)))
                if self.ends[-1] == "closed" or self.lower is not None:
                    break
            # Bounds on both sides are no evidence.
            if all(len(path) == 1 for path in self.paths[begun:]):
                self.ends.append("not level")
            if self.lower is not None or "not level" in self.ends:
                break
        self.finished = True
        return "traced"

    def _measure_noise(self) -> Generator[Array, int, None]:
        """From a difference table, as Moré and Wild do: a model takes its own misfit for noise."""
        cube, x = self.data.cube, self.data.x[self.row]
        way = self.across * (1 if self.across @ (0.5 - x) > 0 else -1)
        for spacing in TABLE_SPACINGS if self.rank else TABLE_SPACINGS[:1]:
            rows = self._earlier_table(spacing)
            for count in range(len(rows), 4):
                start, step = self.data.x[rows[0]], spacing * way
                if count > 1:
                    step = cube.offsets(self.data.x[rows[1]], start)
                rows.append((yield cube.place(start + count * step)))
            self.curves.catch_up()
            values = self.curves.values[rows]
            if not self.curves.usable[rows].all():
                return
            if np.diff(values, axis=0).any(axis=1).all():
                # A third difference has twenty times the variance of one value. One may be small.
                self.noise += 2 * float(np.linalg.norm(np.diff(values, 3, axis=0))) / 20**0.5
                return

    def _earlier_table(self, spacing: float) -> list[int]:
        """The rows of one that was begun before the run was resumed, or else the centre's."""
        cube, x = self.data.cube, self.data.x
        near = np.flatnonzero(cube.distances(x[self.row][None], x)[0] < ON_PATH)
        pairs = np.abs(cube.distances(x[near], x[near]) / spacing - 1) < 1e-6
        if not pairs.any():
            return [self.row]
        first, second = near[np.argwhere(pairs)[0]]
        onward = x[first] + np.outer([2, 3], cube.offsets(x[second], x[first]))
        gaps = cube.distances(onward, x[near])
        return [first, second, *near[gaps.argmin(1)][gaps.min(1) < 1e-6 * spacing]]

    def _follow(self, way: Array) -> Walk:
        data, cube, stride = self.data, self.data.cube, FIRST_STRIDE
        self.paths.append(path := [self.row])
        for _ in range(MOST_STRIDES):
            here = data.x[path[-1]]
            step = cube.offsets(cube.place(here + stride * way), here)
            if step @ way < 0.7 * SHORTEST_STRIDE:
                return "bound"
            before = len(data)
            row = yield from self._stride(path[-1], step, STRICTLY if len(path) == 1 else LOOSELY)
            if self.lower is not None:
                return "lower"
            if row is None:
                if stride > 2 * SHORTEST_STRIDE:
                    stride *= 0.4
                    continue
                blocked = np.linalg.norm(step - stride * way) > 1e-3 * stride
                beside = (np.minimum(here, 1 - here) < stride) & ~cube.periodic
                if blocked or (beside & (np.abs(way) > 0.1)).any():
                    return "bound"
                if not self.curves.usable[before:].all():
                    return "failed"
                return "higher" if len(path) > 1 else "not level"
            step = cube.offsets(data.x[row], here)
            way = step / np.linalg.norm(step)
            path.append(row)
            back = cube.offsets(data.x[self.row], data.x[row])
            gap = np.linalg.norm(back)
            if len(path) > 4 and gap < 1.3 * stride and abs(back @ way) > 0.7 * gap:
                path.append(self.row)
                return "closed"
            stride = min(stride * (1.6 if len(data) - before <= 3 else 1.0), LONGEST_STRIDE)
        return "closed"

    def link(self, row: int) -> Walk:
        """Walk from a row towards the set: "joined", "apart" at the nearest approach, or "lost"."""
        data, cube, stride, path = self.data, self.data.cube, 2 * FIRST_STRIDE, [row]
        members = [self.row, *(member for own in self.paths for member in own)]
        for _ in range(MOST_STRIDES):
            offsets = cube.offsets(data.x[members], data.x[path[-1]])
            towards = offsets[np.linalg.norm(offsets, axis=1).argmin()]
            gap, stiff = np.linalg.norm(towards), self._stiff(self._model(path[-1]))
            along = towards - stiff @ towards @ stiff
            if gap < ON_PATH or (gap < stride and np.linalg.norm(along) > 0.9 * gap):
                self.paths.append(path)
                return "joined"
            if np.linalg.norm(along) < 0.1 * gap:
                return "apart"
            step = along * min(1.0, stride / np.linalg.norm(along))
            step = cube.offsets(cube.place(data.x[path[-1]] + step), data.x[path[-1]])
            reached = None
            if step.any():
                reached = yield from self._stride(path[-1], step, 10 * LOOSELY)
            if (
                reached is not None
                and cube.distances(data.x[[reached]], data.x[members]).min() < gap
            ):
                path.append(reached)
            elif (stride := 0.4 * stride) < SHORTEST_STRIDE:
                break
        return "lost"

    def _model(self, row: int) -> LocalModel:
        self.curves.catch_up()
        return LocalModel(self.curves, row, self.scales)

    def _stiff(self, model: LocalModel) -> Array:
        ways = free_ways(self.data.cube, model.x, self.held)
        slopes = model.expansion(np.zeros(model.dim))[1][:, : model.width]
        return principal(ways @ slopes)[1][: self.rank] @ ways

    def _stride(self, start: int, step: Array, share: float) -> Generator[Array, int, int | None]:
        """A row about `step` from `start` that has the same residuals; None if none is found."""
        data, cube, length = self.data, self.data.cube, float(np.linalg.norm(step))
        noise, least, idle, offset = self.noise, np.inf, 0, step
        for tries in range(2 * data.dim + 8):
            self.curves.catch_up()
            # A resumed run finds its earlier points here.
            offsets = cube.offsets(data.x, data.x[start])
            there = np.linalg.norm(offsets - step, axis=1) < 0.6 * length
            rows = np.flatnonzero(there & self.curves.usable & (data.violation == 0))
            best = int(rows[self.miss(rows).argmin()]) if len(rows) else None
            if best is None and tries > 1:
                return None
            model = self._model(start if best is None or not tries else best)
            if best is not None:
                miss = float(self.miss(best))
                if miss <= share * self.steepness * length + 4 * noise:
                    return best
                least, idle = min(least, miss), 0 if miss < 0.7 * least else idle + 1
                if idle > 2 or (idle and np.linalg.norm(offset) < 1e-4 * length):
                    break
            first = step * (1 - 0.2 * tries) if model.row == start else None
            aim = self.curves.values[self.row]
            offset = descend(model, 0.5 * length, self._stiff(model), first, aim)
            yield cube.place(model.x + offset)
        falls = self.curves.y[self.row] - self.curves.y[rows]
        if falls.max(initial=0.0) > 8 * noise * self.curves.y[self.row] ** 0.5 + 16 * noise**2:
            self.lower = int(rows[falls.argmax()])
        return None
