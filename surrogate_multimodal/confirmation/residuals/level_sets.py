"""A curve or surface of equal fits, followed by evaluated points until it ends."""

from collections.abc import Generator
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ...common.types import Array
from .differences import measure_noise, table_rows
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
# Noise matters above this share of what crossing the box would change.
QUIET = 1e-8
MOST_STRIDES = 60
# A point this near the path that was walked lies on the set.
ON_PATH = 0.025
# Between its ends, a curved set may leave a stride by this share of its length.
BULGE = 0.15


class LevelSet:
    """paths: the rows walked from `row`. lower: a better row to which the ground led.

    ends: for each way walked, "bound", "closed", "higher", "failed", "endless" or "not level".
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
        self._model_noise = model.noise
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

    @property
    def rough(self) -> bool:
        """Whether the model took for noise what is shape that it cannot follow, as at a crease."""
        return self._model_noise > 100 * self.noise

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
        bulges = 4 * BULGE * along * (1 - along) * np.linalg.norm(strides, axis=1)
        gaps = np.linalg.norm(offsets - along[..., None] * strides, axis=2) - bulges
        return np.maximum(gaps.min(1), 0.0)

    def trace(self) -> Walk:
        """Walk each flat direction both ways."""
        # The strides of an earlier walk have the residuals of the row where its table began.
        if self.shares_curve(first := table_rows(self.data, self.row)[0]):
            self.row = first
        noise = yield from measure_noise(self.curves, self.row, self.across, bool(self.rank))
        self.noise += noise
        for way in self.flat:
            begun = len(self.paths)
            for sign in (1, -1):
                self.ends.append((yield from self._follow(sign * way)))
                if self.ends[-1] == "closed" or self.lower is not None:
                    break
            # Bounds on both sides are no evidence.
            if all(len(path) == 1 for path in self.paths[begun:]):
                self.ends.append("not level")
            # Noise hides a gentle bowl, so ground that rises further on may be one.
            if "higher" in self.ends and self.rank and noise > QUIET * self.steepness:
                self.ends.append("not level")
            if self.lower is not None or "not level" in self.ends:
                break
        self.finished = True
        return "traced"

    def _follow(self, way: Array) -> Walk:
        data, cube, stride = self.data, self.data.cube, FIRST_STRIDE
        self.paths.append(path := [self.row])
        longest, walked = LONGEST_STRIDE, 0.0
        for _ in range(MOST_STRIDES):
            here = data.x[path[-1]]
            step = cube.offsets(cube.place(here + stride * way), here)
            low, high = cube.room(here)
            leaves = ((ON_PATH * way < low) | (ON_PATH * way > high)) & (np.abs(way) > 0.1)
            if step @ way < 0.7 * SHORTEST_STRIDE or (len(path) > 1 and leaves.any()):
                return "bound"
            before, share = len(data), STRICTLY if len(path) == 1 else LOOSELY
            row = self._ahead(path[-1], way, stride, share)
            if row is None:
                row = yield from self._stride(path[-1], step, share)
            if self.lower is not None:
                return "lower"
            if row is None:
                blocked = np.linalg.norm(step - stride * way) > 1e-3 * stride
                if stride > 2 * SHORTEST_STRIDE:
                    stride = 0.4 * float(np.linalg.norm(step)) + 0.5 * SHORTEST_STRIDE * blocked
                    longest = stride if blocked else longest
                    continue
                beside = (np.minimum(here, 1 - here) < stride) & ~cube.periodic
                if blocked or (beside & (np.abs(way) > 0.1)).any():
                    return "bound"
                if not self.curves.usable[before:].all():
                    return "failed"
                return "higher" if len(path) > 1 else "not level"
            step = cube.offsets(data.x[row], here)
            way = step / np.linalg.norm(step)
            path.append(row)
            walked += float(np.linalg.norm(step))
            back = np.linalg.norm(cube.offsets(data.x[self.row], data.x[row]))
            if len(path) > 4 and back < min(1.3 * stride, 0.2 * walked):
                path.append(self.row)
                return "closed"
            stride = min(stride * (1.6 if len(data) - before <= 3 else 1.0), longest)
        return "endless"

    def _ahead(self, start: int, way: Array, stride: float, share: float) -> int | None:
        """A row about a stride that way with the same residuals. A resumed run walks on these."""
        data = self.data
        offsets = data.cube.offsets(data.x, data.x[start])
        gaps, misses = np.linalg.norm(offsets, axis=1), self.miss(np.arange(len(data)))
        fits = (misses <= share * self.steepness * gaps + 4 * self.noise) & self.curves.usable
        reach = min(2.6 * stride, 1.3 * LONGEST_STRIDE)
        fits &= (offsets @ way > 0.7 * gaps) & (gaps > SHORTEST_STRIDE) & (gaps < reach)
        rows = np.flatnonzero(fits & (data.violation == 0))
        return int(rows[np.abs(gaps[rows] - stride).argmin()]) if len(rows) else None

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
