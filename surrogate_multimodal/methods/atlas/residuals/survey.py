"""The global model's view: its minima, where each site drains, and where a fit may yet hide."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from ....batched.devices import to_array, to_tensor
from ....batched.placement import moved
from ....common.types import Array
from ....confirmation.residuals.curves import Curves
from ...surrogates.spread import success_chance
from .gauss_newton import descend
from .kernel import Kernel
from .model import ResidualModel
from .outputs import Outputs
from .swaps import Swaps

# Points nearer each other than this are one to the global model. Local models use them all.
SPACING = 0.01
MOST_POINTS = 300
POOL = 300
# The hyperparameters are fitted again once the data have grown by this factor.
REFIT = 1.1
ITERATIONS = 10


@dataclass(frozen=True)
class Ends:
    """Where descents on the model ended. length, spread: of the modelled residuals there.

    x: (m, d). feasible: the chance that each is feasible, and does not fail.
    """

    x: Array
    length: Array
    spread: Array
    feasible: Array

    def __getitem__(self, index: Array) -> "Ends":
        return Ends(self.x[index], self.length[index], self.spread[index], self.feasible[index])


class Survey:
    """rows: those that the model holds. swaps: the symmetries, whose images it holds as well."""

    def __init__(self, curves: Curves, kernel: Kernel) -> None:
        self.curves, self.data, self.kernel = curves, curves.data, kernel
        self.swaps = Swaps(self.data.cube)
        self.rows: list[int] = []
        self.model: ResidualModel | None = None
        #: The mean share of an output's variance that the model leaves open.
        self.ignorance = 0.0
        self._seen, self._tuned, self._spacing = 0, 0, SPACING

    def move(self, device: torch.device) -> None:
        kernel, model = moved(self.kernel, device), self.model
        if model is not None:
            model = ResidualModel(kernel, model.x.to(device), model.outputs)
        self.kernel, self.model = kernel, model

    def _tensor(self, values: Array) -> Tensor:
        return to_tensor(values, self.kernel.device)

    def _take_in(self, row: int) -> bool:
        data = self.data
        images = self.swaps.images(data.x[row][None])[0]
        gaps = data.cube.distances(images, data.x[self.rows]).min(0)
        if gaps.min(initial=1.0) > self._spacing:
            self.rows.append(row)
        elif data.y[row] < data.y[self.rows[gaps.argmin()]] and (gaps <= self._spacing).sum() == 1:
            self.rows[gaps.argmin()] = row
        else:
            return False
        return True

    def update(self) -> None:
        data, usable, before = self.data, self.curves.usable, len(self.swaps.orders)
        if self.swaps.untested and self._seen < 8 * data.dim + 20:
            self.swaps.learn(self.curves, np.flatnonzero(usable)[: 8 * data.dim + 20])
        changed = len(self.swaps.orders) != before or not usable[self.rows].all()
        if changed:
            self.rows, self._seen = [], 0
        for row in range(self._seen, len(data)):
            changed |= bool(usable[row]) and self._take_in(row)
        self._seen = len(data)
        while len(self.rows) > max(MOST_POINTS, len(data) // 4):
            rows, self.rows, self._spacing = self.rows, [], 1.5 * self._spacing
            for row in sorted(rows, key=data.y.__getitem__):
                self._take_in(row)
        if changed and len(self.rows) > 1:
            self._refit()

    def _refit(self) -> None:
        data, rows = self.data, np.array(self.rows)
        outputs = Outputs.of(self.curves.values[rows], data.g[rows], data.dim)
        # Each point stands where its image is nearest to the best, since exact twins mislead a fit.
        images = self.swaps.images(data.x[rows])[:, : 1 if data.g.shape[1] else None]
        order = np.linalg.norm(images - data.x[data.best()], axis=2).argsort(1)
        copies = max(1, min(images.shape[1], MOST_POINTS // len(rows)))
        x = self._tensor(np.take_along_axis(images, order[:, :copies, None], 1))
        if self.model is None or len(data) > REFIT * self._tuned:
            self.kernel, self._tuned = self.kernel.fitted(x[:, 0], outputs), len(data)
        outputs = replace(outputs, values=outputs.values.repeat(copies, 0))
        self.model = ResidualModel(self.kernel, x.flatten(0, 1), outputs)

    def length_scales(self) -> Array:
        """(d,): for local models. They are drawn together, as a basin is not the whole box."""
        assert self.model is not None
        scales = self.model.length_scales()
        mean = np.exp(np.log(scales).mean())
        return mean * (scales / mean).clip(0.1, 10) ** 0.8

    def ends(self, starts: Array) -> Ends:
        assert self.model is not None
        cube, x = self.data.cube, starts
        periodic = self._tensor(cube.periodic)
        for _ in range(1 if cube.region is None else 2):
            walls = None
            if len(cube.equalities):
                values, slopes = (self._tensor(np.nan_to_num(part)) for part in cube.known(x))
                walls = values, slopes, self._tensor(cube.equalities) > 0
            ends = descend(self.model, self._tensor(x), periodic, walls, ITERATIONS)
            x, arrived = cube.project(to_array(ends))
            x = np.where(arrived[:, None], x, starts)
        return Ends(x, *self.outlook(x))

    def outlook(self, points: Array) -> tuple[Array, Array, Array]:
        """(m,) each: the residuals' modelled length, its deviation, and the chance of a result."""
        model = self.model
        assert model is not None
        x = self._tensor(points)
        means = to_array(model.mean(x))
        spreads = to_array(model.spread(x)[:, None] * model.amplitudes)
        chance = ndtr(1 - means[:, model.width :] / (spreads[:, model.width :] + 1e-2)).prod(1)
        length, spread = (
            np.linalg.norm(part[:, : model.width], axis=1) for part in (means, spreads)
        )
        return length, spread + 1e-12, chance * to_array(success_chance(self.data, x)) ** 2

    def room(self, points: Array) -> Array:
        """(m,): the radius of the empty ball about each, less what lies outside the box."""
        data, cube = self.data, self.data.cube
        taken = self.swaps.images(data.taken)[:, :24].reshape(-1, data.dim)
        room = cube.distances(points, taken).min(axis=1)
        inside = 0.5 + np.minimum(points, 1 - points) * data.dim**0.5 / (room[:, None] + 1e-12)
        inside = np.where(cube.periodic, 1, np.minimum(inside, 1)).prod(axis=1)
        return room * inside ** (1 / data.dim)

    def exploration(self, ceiling: float, guided: bool, rng: np.random.Generator) -> Array:
        """An empty spot; if `guided`, one where the model leaves room for a wanted fit."""
        assert self.model is not None
        pool = self.data.cube.sample(POOL, rng)
        length, spread, feasible = self.outlook(pool)
        whole = float(self.model.amplitudes[: self.model.width].norm()) + 1e-12
        self.ignorance = float(np.minimum(spread / whole, 1).mean() ** 2)
        score = self.room(pool) * (0.02 + feasible)
        if guided and ceiling < np.inf:
            shortfall = np.maximum(length - self.model.outputs.length(ceiling), 0)
            score *= spread / np.hypot(spread, shortfall)
        return pool[score.argmax()]
