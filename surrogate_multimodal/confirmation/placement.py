"""Where the local model puts the minimum, and how well the evaluated points pin that place down.

With H the Hessian of the Lagrangian, an error e in its gradient moves the minimum by inv(H) e.
Whatever the minimum rests against, be it a bound, a constraint, an edge or a crease, enters H
as a spring that is the stiffer the harder it presses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.types import Array
from .diagnosis import Diagnosis
from .local_model import Derivatives, LocalModel
from .neighbourhood import Neighbourhood
from .subproblem import Expansion, minimise

# The place's error must be within this share of the accuracy. Witnesses lie this many off.
MARGIN, WITNESS = 0.6, 2.0
# However coarse the values, a place must be known to this share of the diagonal.
COARSEST = 0.002
# Each evaluation at an edge gives one bit, so its place is not asked for more closely than this.
EDGE_ACCURACY = 0.0025
# A witness must rise by this many errors of the values.
CLEAR_RISE = 8.0
# A model must hold this many times as far as its witnesses lie.
HOLDS = 3.0
# The most by which a frame stretches one direction against another.
MOST_STRETCH = 1e4
FINEST = 1e-9


@dataclass(frozen=True, eq=False)
class Term:
    """One model's part of the Lagrangian: its pieces by `shares` (J,)."""

    model: LocalModel
    shares: Array
    is_edge: bool = False


class Placement:
    """directions (d, d), curvatures (d,): of H with its springs, weakest first. step: (d,)."""

    def __init__(
        self,
        near: Neighbourhood,
        diagnosis: Diagnosis,
        reach: float,
        accuracy: float,
        pinned: Array,
    ) -> None:
        self.near, self.diagnosis, self.reach, self.accuracy = near, diagnosis, reach, accuracy
        self.asked = accuracy
        self.fitted, self.model = diagnosis.objective, diagnosis.objective.model
        self.pinned = np.vstack([near.forbidden, pinned])
        self.limits = [fitted.model for fitted in diagnosis.constraints]
        self.limits += [diagnosis.edge] if diagnosis.edge else []
        self._solve(pinned)
        self._balance()

    def _solve(self, pinned: Array) -> None:
        near, fitted = self.near, self.fitted
        low, high = np.maximum(near.low, -self.reach), np.minimum(near.high, self.reach)
        fixed = [near.known] if near.known else []
        if len(pinned):
            both, bends = (
                np.vstack([pinned, -pinned]),
                np.zeros((2 * len(pinned), near.dim, near.dim)),
            )
            fixed.append(lambda s: (both @ s - 1e-12, both, bends))
        finest = min(self.accuracy, self.reach, fitted.holds / np.abs(self.model.frame).max())
        self.walls: list[Expansion] = [model.at for model in self.limits] + fixed
        self.solution = minimise(self.model.at, self.walls, low, high, 0.02 * finest)
        if self.diagnosis.constraints and self.solution.forces.any():
            # Aim inside each constraint by as much as its model may be off there.
            inside = [self._inside(model, self.solution.step) for model in self.limits]
            self.solution = minimise(self.model.at, inside + fixed, low, high, 0.02 * finest)
        self.step = self.solution.step

    def _inside(self, model: LocalModel, s: Array) -> Expansion:
        values, gradients, _ = model.at(s)
        piece, slope = np.eye(len(values))[values.argmax()], np.linalg.norm(gradients, axis=1)
        spread = max(float(model.covariance(s[None], piece)[0, 0]), 0.0) ** 0.5
        clearance = (
            np.minimum(spread, 0.2 * slope * np.linalg.norm(s)) + 1e-4 * self.accuracy * slope
        )

        def wall(s: Array) -> Derivatives:
            values, gradients, hessians = model.at(s)
            return values + clearance * (model is not self.diagnosis.edge), gradients, hessians

        return wall

    def _balance(self) -> None:
        near, solution = self.near, self.solution
        forces, shares, gradients = solution.forces, solution.shares, solution.pieces[1]
        self.terms, first = [Term(self.model, shares)], 0
        for model in self.limits:
            own, first = forces[first : first + len(model.pieces)], first + len(model.pieces)
            if own.any():
                self.terms.append(Term(model, own, model is self.diagnosis.edge))
        self.on_edge = self.terms[-1].is_edge
        if self.on_edge:
            self.accuracy = max(self.accuracy, EDGE_ACCURACY * near.dim**0.5)
        self.on_face = np.where(solution.presses > 0, self.step >= near.high, self.step <= near.low)
        self.on_face &= solution.presses != 0
        self.pull = solution.presses * ~self.on_face  # what only the trust region holds back
        self.slope = shares @ gradients
        pushes = np.vstack(
            [
                forces[:, None] * solution.walls[1],
                np.diag(solution.presses)[self.on_face],
                shares[:, None] * (gradients - self.slope),
            ]
        )
        sizes = np.linalg.norm(pushes, axis=1)
        self.normals, self.push = pushes[sizes > 0] / sizes[sizes > 0, None], float(sizes.sum())
        self.hessian = solution.hessian
        self.stiffest = float(np.abs(np.linalg.eigvalsh(self.hessian)).max()) + 1e-150
        springs = (self.normals.T * sizes[sizes > 0]) @ self.normals * 0.3 / self.accuracy
        if len(self.pinned):
            units = self.pinned / (np.linalg.norm(self.pinned, axis=1, keepdims=True) + 1e-300)
            springs = springs + 1e3 * (self.stiffest + np.abs(springs).max()) * units.T @ units
        self.curvatures, self.directions = np.linalg.eigh(self.hessian + springs)
        self.own = ((self.hessian @ self.directions) * self.directions).sum(0)
        #: (d,): the directions that no spring holds.
        self.loose = self.curvatures - self.own < 2 * np.abs(self.own) + 1e-9 * self.stiffest
        self.firmness = np.abs(self.curvatures) + 1e-14 * self.stiffest

    @cached_property
    def noise(self) -> float:
        """The error of one value of the Lagrangian."""
        own = [self.fitted, *self.diagnosis.constraints]
        weights = {id(term.model): term.shares.sum() for term in self.terms}
        noise = sum(weights.get(id(fitted.model), 0.0) * fitted.noise for fitted in own)
        return 0.0 if self.fitted.power else float(noise)

    @cached_property
    def noise_radius(self) -> float:
        """How far along the weakest direction the rise equals the noise."""
        return float(np.sqrt(2 * self.noise / self.firmness[0]))

    @cached_property
    def holds(self) -> float:
        """How far the model holds along the weakest direction."""
        return self.fitted.holds / float(np.linalg.norm(self.directions[:, 0] @ self.model.frame))

    @cached_property
    def witness(self) -> float:
        """How far along the weakest direction a witness should lie."""
        exact = min(WITNESS * self.accuracy, max(self.holds / HOLDS, FINEST))
        return min(max(exact, CLEAR_RISE**0.5 * self.noise_radius), 0.25)

    @cached_property
    def limit(self) -> float:
        """The largest error of the place that will do."""
        exact = MARGIN * min(self.accuracy, self.witness / WITNESS)
        return max(exact, min(0.5 * self.noise_radius, COARSEST * self.near.dim**0.5))

    @cached_property
    def stretch(self) -> Array:
        """(d,): off the floor of a narrow valley its slope is misread, so stiff ways count more."""
        ratios = np.abs(self.own) * self.loose / self.firmness[0]
        return (0.3 * ratios**0.5 * self.limit / (0.3 * self.witness)).clip(1.0, 300.0)

    @cached_property
    def move(self) -> Array:
        """(d,): along `directions`, the way to the minimum even if it is beyond reach."""
        return self.step @ self.directions + self.pull @ self.directions / self.firmness

    @cached_property
    def away(self) -> float:
        return float(np.linalg.norm(self.move * self.stretch))

    @cached_property
    def gain(self) -> float:
        """The fall from the centre to the step's end, in the model's values."""
        ends = self.model.mean(np.array([0 * self.step, self.step])).max(1)
        return float(ends[0] - ends[1])

    @cached_property
    def fall(self) -> float:
        """The same, in the user's."""
        power, scale = self.fitted.power, self.model.scale
        return self.gain if power is None else scale * power.fall(self.gain / scale)

    def rise_at(self, x: Array) -> float:
        """What the model expects at a point of the cube, over the value at the centre."""
        ends = self.model.mean(np.array([0 * self.step, self.near.offset(x)])).max(1)
        rise, power, scale = float(ends[1] - ends[0]), self.fitted.power, self.model.scale
        return rise if power is None else -scale * power.fall(-rise / scale)

    @cached_property
    def gain_error(self) -> float:
        points = np.array([0 * self.step, self.step])
        tops = np.eye(len(self.model.pieces))[self.model.mean(points).argmax(1)]
        return max(float([1, -1] @ self.model.covariance(points, tops) @ [1, -1]), 0.0) ** 0.5

    def covariance(self, points: Array, wary: bool = False) -> Array:
        """(m, m): of the Lagrangian at offsets (m, d)."""
        return np.sum([t.model.covariance(points, t.shares, wary) for t in self.terms], axis=0)

    @cached_property
    def differences(self) -> tuple[Array, Array]:
        """Offsets (2d, d) about the step's end, and weights (d, 2d) that give the gradient."""
        frame = self.model.frame
        steps = np.linalg.inv(frame) * max(0.2, 0.1 * float(np.linalg.norm(self.step @ frame)))
        inverse = 0.5 * np.linalg.inv(steps)
        return self.step + np.vstack([steps, -steps]), np.hstack([inverse, -inverse])

    @cached_property
    def spread(self) -> Array:
        """(d, d): the covariance of the minimum's place, along `directions`."""
        points, weights = self.differences
        weights = self.directions.T @ weights / self.firmness[:, None]
        return weights @ self.covariance(points, wary=True) @ weights.T

    @cached_property
    def worst(self) -> tuple[float, Array]:
        """The place's largest error, and the weights (2d,) on `differences` that measure it."""
        variances, axes = np.linalg.eigh(self.spread * self.stretch * self.stretch[:, None])
        lever = self.directions @ (axes[:, -1] * self.stretch / self.firmness)
        return max(float(variances[-1]), 0.0) ** 0.5, lever @ self.differences[1]

    @property
    def doubt(self) -> float:
        return self.worst[0]

    @cached_property
    def error(self) -> Array:
        """(d,): how far off each input may be."""
        variances = (self.directions @ self.spread * self.directions).sum(1).clip(0)
        return np.minimum(np.sqrt(variances + (self.directions @ self.move) ** 2), 1.0)

    def bend_errors(self, steps: Array) -> Array:
        """(k,): the error of the curvature along each of the steps (k, d)."""
        count = len(steps)
        covariance = self.covariance(np.vstack([steps, -steps, 0 * steps[:1]]))
        weights = np.hstack([np.eye(count), np.eye(count), np.full((count, 1), -2.0)])
        return (weights @ covariance * weights).sum(1).clip(0) ** 0.5 / (steps**2).sum(1)

    def framed(self, directions: Array, length: float) -> Array:
        """Steps (k, d) that are as long in the model's frame as `length` along the weakest way."""
        frame = self.model.frame
        size = length * np.linalg.norm(self.directions[:, 0] @ frame)
        steps = (
            directions * size / (np.linalg.norm(directions @ frame, axis=1, keepdims=True) + 1e-300)
        )
        return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / length, 1.0)

    @cached_property
    def frame(self) -> Array:
        """(d, d): for the next model. Offsets times this see the same curvature all round."""
        bends, axes = np.linalg.eigh(self.hessian)
        steps = axes.T / np.linalg.norm(axes.T @ self.model.frame, axis=1, keepdims=True)
        # Where the curvature is unknown or small beside the push on a wall, it shapes nothing.
        bends = np.hypot(bends, self.bend_errors(steps)) + 0.3 * self.push + 1e-150
        return axes * np.sqrt(bends / bends.max()).clip(1 / MOST_STRETCH)
