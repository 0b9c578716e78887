"""The global model: kriging of the objective's terms and of the limits, over the whole box.

It says where basins are, and is evidence for nothing. Each of the two blocks has one kernel and
one factor. Its *score* rises with the objective, and is of order one. There are m points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from scipy.special import log_ndtr
from torch import Tensor

from ...batched.descent import descend
from ...batched.devices import read_together, to_array, to_tensor
from ...batched.within import Descents
from ...common.types import Array
from ...confirmation.readings import Readings
from ...kriging.contest import Contest
from ...kriging.covariance import Derivatives
from ...kriging.observations import Observations
from ...kriging.several import Several
from ...kriging.surrogate import Surrogate
from ...kriging.tracker import Tracker
from ...record.evaluations import Evaluations
from . import compression, settings
from .compression import Compression

# A vector's compression is worked out again once the rows have grown by this factor.
RECOMPRESS = 1.5
# A way is looked at at these shares of its length, for a hill of this score.
ALONG, LEAST_HILL = np.linspace(0, 1, 7)[:, None, None, None], 0.003


@dataclass(frozen=True, eq=False)
class Block:
    """Some outputs and the tracker of their kernel. It is immutable, as the tracker is.

    rows: those of the data that it holds, out of the first `seen`.
    A vector's kernel is fitted to one fixed mix of its outputs, which has the same kernel.
    """

    tracker: Tracker
    rows: tuple[int, ...] = ()
    seen: int = 0
    squeezed: Compression | None = None
    squeezed_at: int = 0
    values: Array | None = None
    width: int = 0

    def updated(
        self,
        readings: Readings,
        terms: Array,
        rooms: Array,
        compress: Callable[[Array], Compression] | None,
    ) -> "Block":
        """`terms` is (n, p). A row is left out if it lies within its room (n,) of another."""
        data, cube = readings.data, readings.data.cube
        usable, block = np.isfinite(terms).sum(axis=1) > 0, self
        if not usable[list(self.rows)].all() or terms.shape[1] != self.width:
            block = Block(self.tracker.anew(), width=terms.shape[1])
        rows = list(block.rows)
        for row in np.flatnonzero(usable[block.seen :]) + block.seen:
            alike = data.x[rows][cube.alike(data.x[rows], data.x[row])]
            if (
                cube.distances(data.x[[row]], alike).min(initial=np.inf)
                >= rooms[row] * cube.diagonal
            ):
                rows.append(int(row))
        if len(rows) == len(block.rows) or len(rows) < 3:
            return replace(block, rows=tuple(rows), seen=len(terms))
        if compress is None:
            slopes = None if data.gradients is None else data.gradients[rows]
            tracker = block.tracker.updated(
                Observations(data.x[rows], terms[rows, 0], cube, slopes)
            )
            return replace(block, tracker=tracker, rows=tuple(rows), seen=len(terms))
        if block.squeezed is None or len(rows) > RECOMPRESS * block.squeezed_at:
            block = replace(
                block,
                tracker=block.tracker.anew(),
                squeezed=compress(terms[rows]),
                squeezed_at=len(rows),
            )
        assert block.squeezed is not None
        # A limit that is missing at a row, or infinite, counts as well met.
        values = np.nan_to_num(block.squeezed.terms(terms[rows]), nan=-1.0)
        mix = values @ np.random.default_rng(0).choice([-1.0, 1.0], values.shape[1])
        tracker = block.tracker.updated(Observations(data.x[rows], mix, cube))
        return replace(block, tracker=tracker, rows=tuple(rows), seen=len(terms), values=values)

    @cached_property
    def several(self) -> Several | None:
        surrogate = self.tracker.surrogate
        if surrogate is None or self.values is None or not self.values.size:
            return None
        return Several(surrogate.fit, surrogate.tensor(self.values[surrogate.rows]))


@dataclass(frozen=True, eq=False)
class GlobalModel:
    """kind: "value", "residuals" or "pieces", for what the objective's block holds."""

    objective: Block
    limits: Block
    vectors: Tracker
    scalars: Tracker
    kind: str = "value"
    readings: Readings | None = None

    @classmethod
    def of(cls, contest: Contest, device: torch.device) -> "GlobalModel":
        scalars = Tracker(contest, None, device)
        vectors = Tracker(replace(contest, rivals=contest.rivals[:2], warped=False), None, device)
        return cls(Block(scalars), Block(vectors), vectors, scalars)

    def updated(self, readings: Readings, awkward: Array) -> "GlobalModel":
        """`awkward` (n,) marks the rows that trace a crease or an edge."""
        formula, terms = readings.formula, readings.terms
        own, compress = terms[:, : formula.width], None
        own = np.where(np.isnan(own).any(axis=1, keepdims=True), np.nan, own)
        kind = (
            "residuals" if not formula.groups else "pieces" if len(formula.groups) == 1 else "value"
        )
        if (
            formula.plain
            or (formula.squares and formula.groups)
            or kind == "value"
            or np.isnan(own).mean() > 0.9
        ):
            kind, known = "value", np.where(np.isfinite(readings.value), readings.value, np.nan)
            own = own if formula.plain else known[:, None]
        elif kind == "pieces":
            compress = compression.of_pieces
        else:
            compress = partial(compression.of_residuals, dim=readings.data.dim)
        rooms = np.where(
            awkward,
            settings.CROWDED_IF_AWKWARD,
            settings.CROWDED if kind == "value" else settings.CROWDED_VECTORS,
        )
        rooms = rooms * (not readings.noisy)
        block = (
            self.objective
            if kind == self.kind
            else Block(self.vectors if compress else self.scalars)
        )
        block, limits = block.updated(readings, own, rooms, compress), self.limits
        if formula.limits:
            rooms = np.maximum(rooms, settings.CROWDED_VECTORS * (not readings.noisy))
            limits = limits.updated(
                readings, terms[:, formula.width :], rooms, compression.of_limits
            )
        return replace(self, objective=block, limits=limits, kind=kind, readings=readings)

    @property
    def data(self) -> Evaluations:
        assert self.readings is not None
        return self.readings.data

    @property
    def ready(self) -> bool:
        return self.objective.tracker.surrogate is not None

    @property
    def surrogate(self) -> Surrogate:
        """Of the value itself; of a vector, of the mix that its kernel is fitted to."""
        assert self.objective.tracker.surrogate is not None
        return self.objective.tracker.surrogate

    @property
    def rows(self) -> Array:
        """Those of the data that the objective's model holds."""
        return np.array(self.objective.rows)[self.surrogate.rows]

    def score(self, values: Array | float) -> Array:
        squeezed = self.objective.squeezed
        return (
            self.surrogate.warp(values) if squeezed is None else squeezed.value(np.asarray(values))
        )

    def value(self, scores: Array) -> Array:
        squeezed = self.objective.squeezed
        return self.surrogate.warp.inverse(scores) if squeezed is None else squeezed.unvalue(scores)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """(m,) twice: the score and its standard error."""
        if (several := self.objective.several) is None:
            return self.surrogate.predict(points)
        x = self.surrogate.tensor(points)
        means, errors = read_together(several.mean(x), several.deviations(x))
        if self.kind == "residuals":
            return np.linalg.norm(means, axis=1), np.linalg.norm(errors, axis=1)
        return means.max(axis=1), errors[np.arange(len(points)), means.argmax(axis=1)]

    def log_feasibility(self, points: Array, slack: float = 0.0) -> Array:
        """(m,): the log of the chance that every limit holds, or nearly."""
        if (several := self.limits.several) is None:
            return np.zeros(len(points))
        x = to_tensor(points, self.vectors.device)
        means, errors = read_together(several.mean(x), several.deviations(x))
        return log_ndtr((slack - means) / errors).sum(axis=1)

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """For rows of the data: the score's error when each is left out, and its deviation."""
        assert self.readings is not None
        data, held = self.readings.data, np.array(self.objective.rows)
        places = np.where(np.isin(rows, held), np.searchsorted(held, rows), -(10**9))
        values = self.surrogate.warp(self.readings.value[rows])
        errors, variances = self.surrogate.errors(places, data.x[rows], values)
        if self.objective.values is not None:  # for a vector, these are of the mix
            errors = errors * np.isin(rows, held)
        return errors, np.sqrt(variances + 1e-300)

    @cached_property
    def misfit(self) -> float:
        """From 0 to 1: how far the model misses a lonely point, beside the values' deviation."""
        assert self.readings is not None
        rows, data = self.rows, self.readings.data
        if len(rows) < data.dim + 4:
            return 1.0
        room = np.partition(data.cube.distances(data.x[rows], data.x[rows]), 1, axis=1)[:, 1]
        errors = self.left_out(rows[np.argsort(-room)[: settings.LONELIEST]])[0]
        return min(float(np.abs(errors).mean()) / settings.WORST_MISFIT, 1.0)

    def _merit(self, points: Tensor, _: Tensor | None = None) -> Derivatives:
        """(1, m) with derivatives: the score, smoothed, with a penalty for broken limits.

        The Hessians of vectors are those of Gauss and Newton.
        """
        if (several := self.objective.several) is None:
            value, gradient, hessian = (part[0] for part in self.surrogate.fit.derivatives(points))
        elif self.kind == "residuals":
            value, gradient, hessian = _squares(*several.linearised(points), 1.0)
        else:
            means, slopes = several.linearised(points)
            value, shares = (
                settings.SOFTNESS * (means / settings.SOFTNESS).logsumexp(1),
                (means / settings.SOFTNESS).softmax(1),
            )
            gradient = (slopes @ shares[..., None])[..., 0]
            apart = slopes - gradient[..., None]
            hessian = (apart * shares[:, None]) @ apart.mT / settings.SOFTNESS
        if (limits := self.limits.several) is not None:
            means, slopes = limits.linearised(points)
            penalties = _squares(
                means.clamp_min(0.0), slopes * (means > 0)[:, None], settings.PENALTY
            )
            value, gradient, hessian = (
                value + penalties[0],
                gradient + penalties[1],
                hessian + penalties[2],
            )
        return value[None], gradient[None], hessian[None]

    @property
    def exact_curvature(self) -> bool:
        """Whether descents are Newton's, which end at a minimum and not merely near one."""
        return self.kind == "value" and self.limits.several is None

    def parted(self, points: Array, others: Array) -> Array:
        """(m,): whether the way from each point to each of its nearest `others` rises first."""
        cube = self.data.cube
        ends = others[cube.distances(points, others).argsort(axis=1)[:, :3]]
        path = points[:, None] + ALONG * cube.offsets(ends, points[:, None])
        merits = self._merit_alone(cube.snap(path).reshape(-1, cube.dim)).reshape(path.shape[:-1])
        level, least = np.maximum(merits[0], merits[-1]), LEAST_HILL
        if self.kind == "residuals":  # between two roots, a low hill is still a clear one
            least = np.minimum(LEAST_HILL, 10 * level + LEAST_HILL**3)
        hills = merits[1:-1].max(axis=0) > level + least
        return (hills | ~cube.alike(ends, points[:, None])).all(axis=1)

    def _merit_alone(self, points: Array) -> Array:
        merits = self.predict(points)[0]
        if (limits := self.limits.several) is not None:
            broken = to_array(limits.mean(self.surrogate.tensor(points))).clip(0.0)
            merits = merits + settings.PENALTY * (broken**2).sum(axis=1)
        return merits

    def descend(self, starts: Array, accuracy: float, iterations: int, stride: float) -> Array:
        """The minimum below each start (m, d). First steps are `stride` long."""
        assert self.readings is not None
        cube, precision = self.readings.data.cube, 0.2 * accuracy
        if not cube.plain:
            return Descents(
                cube, self._merit, 0, self.vectors.device, precision, stride, iterations
            ).walk(starts)
        x = self.surrogate.tensor(starts)
        return to_array(
            descend(self._merit, x, radius=stride, precision=precision, iterations=iterations)
        )


def _squares(values: Tensor, slopes: Tensor, weight: float) -> Derivatives:
    """Of `weight` times the sum of squares of values (m, k), whose slopes are (m, d, k)."""
    gradient = (slopes @ values[..., None])[..., 0]
    return weight * values.square().sum(1), 2 * weight * gradient, 2 * weight * slopes @ slopes.mT
