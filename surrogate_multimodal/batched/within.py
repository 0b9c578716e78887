"""Batched descents in a cube with angles, discrete inputs and known constraints."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..common.types import Array
from ..space.cube import Cube
from ..space.levels import MANY_LEVELS
from .constrained import Problem, descend_constrained
from .descent import descend
from .devices import to_array, to_tensor

CURVATURE_STEP = 1e-3
# Curved constraints are modelled anew after each of these numbers of rounds.
CURVED_ROUNDS = (1, 1, 1, 2)


@dataclass(frozen=True)
class Descents:
    """`outputs`: points (m, d) -> the objective and c modelled constraints, as a `Problem` gives.

    The other settings are those of `descend` and `descend_constrained`.
    """

    cube: Cube
    outputs: Callable[[Tensor], tuple[Tensor, Tensor, Tensor]]
    constraints: int
    device: torch.device
    precision: float
    radius: float = 0.05
    iterations: int = 60

    def hold(self, starts: Array, reach: float = np.inf, relaxed: Array | None = None) -> Array:
        """The minimum below each start (m, d), with the discrete inputs held unless `relaxed`."""
        cube = self.cube
        moves = ~cube.discrete if relaxed is None else ~cube.discrete | relaxed
        if not len(starts) or not moves.any():
            return starts
        # An angle goes where it likes, and is wrapped afterwards.
        least = np.maximum(starts - reach, np.where(cube.periodic, starts - 1, 0.0))
        most = np.minimum(starts + reach, np.where(cube.periodic, starts + 1, 1.0))
        x, low, high = to_tensor(np.where(moves, [starts, least, most], starts), self.device)
        if not self.constraints and not len(cube.equalities):
            settings: dict[str, Any] = {"radius": self.radius, "precision": self.precision}
            x = descend(self._modelled, x, low, high, iterations=self.iterations, **settings)
        elif cube.region is None:
            x = descend_constrained(self._modelled, x, low, high, clearance=0.5 * self.precision)
        else:
            curved = (cube.region.smooth & ~cube.region.linear).any()
            for rounds in CURVED_ROUNDS if curved else (sum(CURVED_ROUNDS),):
                problem, extras = self._with_known(to_array(x))
                x = descend_constrained(
                    problem, x, low, high, extras, clearance=0.5 * self.precision, rounds=rounds
                )
        ends = np.where(moves, to_array(x), starts)
        if relaxed is not None:
            return cube.place(ends)
        ends, arrived = cube.project(ends)
        return np.where(arrived[:, None], ends, starts)

    def _modelled(self, points: Tensor, _: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self.outputs(points)

    def _with_known(self, x: Array) -> tuple[Problem, Tensor]:
        """The problem with a quadratic model of each known constraint about each of the points.

        So the user's constraints, which run on the host, are not called at every step.
        """
        cube, (count, dim) = self.cube, x.shape
        assert cube.region is not None
        placed = cube.snap(x)
        values, slopes = cube.known(placed)
        linear = cube.region.linear[cube.region.smooth]
        slopes[:, linear] = cube.region.matrix[cube.region.smooth & cube.region.linear]
        bends = np.zeros((count, 0, dim, dim))
        if not linear.all():
            steps = np.where(placed < 0.5, CURVATURE_STEP, -CURVATURE_STEP)
            moved = placed[:, None] + steps[..., None] * np.diag(~cube.discrete)
            bends = (cube.known(moved)[1] - slopes[:, None])[:, :, ~linear] / steps[..., None, None]
            bends = 0.5 * (bends.transpose(0, 2, 1, 3) + bends.transpose(0, 2, 3, 1))
        centres = np.where(cube.periodic, x, placed)
        parts = [centres, np.where(np.isfinite(values), values, -1.0), slopes, bends]
        sizes = [part[0].size for part in parts]
        # An equality is two inequalities.
        rows = np.concatenate([np.arange(len(linear)), np.flatnonzero(cube.equalities)])
        signed = (
            np.eye(len(linear))[rows] * np.where(np.arange(len(rows)) < len(linear), 1, -1)[:, None]
        )
        pick, pick_curved = (to_tensor(part, self.device) for part in (signed, signed[:, ~linear]))

        def problem(points: Tensor, extras: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            centre, value, slope, bend = extras.split(sizes, 1)
            step = (points - centre).unsqueeze(2)
            slope = pick @ slope.unflatten(1, (len(linear), dim))
            bend = pick_curved @ bend.unflatten(1, (pick_curved.shape[1], dim * dim))
            bend = bend.unflatten(2, (dim, dim))
            there = slope + (bend @ step.unsqueeze(1)).squeeze(3)
            # The search keeps a clearance. This takes it back twice over: an end on a known
            # constraint then lies a hair outside, and is projected exactly onto it.
            value = value @ pick.T + 0.5 * ((slope + there) @ step).squeeze(2)
            value = value - self.precision * torch.linalg.vector_norm(there, dim=2)
            pairs = zip(self.outputs(points), (value, there, bend), strict=True)
            value, there, bend = (torch.cat([own, known.transpose(0, 1)]) for own, known in pairs)
            return value, there, bend

        extras = np.hstack(
            [part.reshape(count, size) for part, size in zip(parts, sizes, strict=True)]
        )
        return problem, to_tensor(extras, self.device)

    def walk(self, starts: Array) -> Array:
        """As `hold`, then along ordered inputs while a neighbouring level's minimum is lower."""
        cube = self.cube
        ends = self.hold(self.hold(starts, relaxed=cube.wide) if cube.wide.any() else starts)
        if not len(ends) or not cube.ordered.any():
            return ends
        # Ends that have all but met walk as one.
        coarse = np.where(cube.discrete, ends, np.round(ends / (0.1 * self.radius)))
        _, first, group = np.unique(coarse, axis=0, return_index=True, return_inverse=True)
        walkers, going = ends[first], np.arange(len(first))
        merits = self._merit(walkers)
        for _ in range(MANY_LEVELS):
            tried, owners = cube.level_steps(walkers[going])
            tried, possible = cube.project(tried)
            tried, owners = self.hold(tried[possible]), going[owners[possible]]
            found = self._merit(tried) if len(tried) else np.empty(0)
            order = found.argsort()
            best = order[np.unique(owners[order], return_index=True)[1]]
            better = best[found[best] < merits[owners[best]]]
            going = owners[better]
            walkers[going], merits[going] = tried[better], found[better]
            if not len(going):
                break
        walked = (walkers != ends[first]).any(axis=1)[group]
        return np.where(walked[:, None], walkers[group], ends)

    def _merit(self, points: Array) -> Array:
        """(m,): the objective, far outweighed by any violation."""
        values = to_array(self.outputs(to_tensor(points, self.device))[0])
        return values[0] + 1e6 * values[1:].max(axis=0, initial=0.0)
