"""Examines one evaluated point: the next step of its descent, or its certificate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..common.types import Array
from ..record.task import Task
from .balance import Balance
from .certificate import Certificate, Probe
from .creases import objective_errors, with_creases
from .edges import with_edge
from .finding import Finding
from .fitting import fit_local, with_known
from .local_model import LocalModel
from .neighbourhood import Neighbourhood
from .rays import Rays
from .readings import Readings
from .settings import (
    CONFIDENCE,
    FIT_SHARE,
    LEAST_ERROR,
    MARGIN,
    MOST_PINNED,
    NOISY_ACCURACY,
    PATIENCE,
    PLACE_EFFORT,
    PLATEAU_WIDTH,
    ROOT_SHARE,
    SHORT_HORIZON,
    WORTH_A_STEP,
)
from .step import Step, solve

PLATEAU = "the ground about it is level, and may fall away elsewhere"
DESCENDING = "the descent has not ended"


class Stage(IntEnum):
    DESCENDING = 0
    CONFIRMING = 1
    CONFIRMED = 2
    STUCK = 3


class Move(NamedTuple):
    """A point to evaluate, as a step from `row` in a trust region of this `radius`."""

    x: Array
    reason: str
    row: int
    radius: float


class Course(NamedTuple):
    """A region's past. rows: all that it has evaluated, in order. failures: its last steps that
    gained nothing. stumbled: whether the very last of its points was one of those."""

    radius: float
    rows: Sequence[int] = ()
    failures: int = 0
    stumbled: bool = False


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the near evaluations say of `finding.row`.

    moves: the points that it needs, most telling first. better: rows to go on from instead.
    away: the distance to the model's minimum; infinite if that lies beyond the trust region.
    lowest: the least value that its basin may well have. prices: of the limits, in its merit.
    idle: its evaluations since the last gain, as a share of those that it may have.
    bent: its level directions curve. miss: the model's error at the nearest points.
    """

    finding: Finding
    stage: Stage
    moves: Sequence[Move] = ()
    better: Sequence[int] = ()
    away: float = np.inf
    lowest: float = -np.inf
    tolerance: float = 0.0
    prices: Array = field(default_factory=lambda: np.zeros(0))
    reachable: bool = True
    idle: float = 0.0
    bent: bool = False
    miss: float = np.inf
    balance: Balance | None = None

    @property
    def row(self) -> int:
        assert self.finding.row is not None
        return self.finding.row

    def merits(self, readings: Readings, rows: Sequence[int] | Array) -> Array:
        """The merit function by which its descent compares rows."""
        if len(self.prices) != readings.excess.shape[1] or not len(self.prices):
            return (readings.merit if readings.feasible[self.row] else readings.rank)[rows]
        costs, values = readings.excess[rows] * self.prices, readings.value[rows]
        if not np.isfinite(readings.value[self.row]):
            values = np.where(np.isfinite(values), -1.0, np.where(costs.any(1), 0.0, np.inf))
        costs = costs.sum(1) if self.reachable else costs.max(1)
        # Of two rows that are as good, the feasible one is better.
        costs += 0.5 * self.tolerance * ~readings.feasible[rows]
        return np.where(readings.barred[rows], np.inf, values + costs)


def examine(
    near: Neighbourhood, task: Task, course: Course, tolerance: float | None, by_value: bool = False
) -> Verdict:
    """`tolerance` is the value's, if it is not to follow the basin.

    With `by_value` the place is not pinned down.
    """
    if verdict := _without_a_model(near, course):
        return verdict
    try:
        with np.errstate(all="ignore"):
            verdict = _Examination(near, task, course, tolerance).verdict(by_value)
        if all(np.isfinite(move.x).all() for move in verdict.moves):
            return verdict
    except np.linalg.LinAlgError:
        pass
    return Verdict(_finding(near, "no local model fits the values about it"), Stage.STUCK)


def _finding(near: Neighbourhood, why: str | None, **more: object) -> Finding:
    return Finding(near.x, near.value, near.row, why is None, why=why, **more)  # type: ignore[arg-type]


def _without_a_model(near: Neighbourhood, course: Course) -> Verdict | None:
    readings = near.readings
    if not near.dim:
        why = None if near.feasible else "it breaks a constraint"
        stage = Stage.CONFIRMED if near.feasible else Stage.STUCK
        return Verdict(_finding(near, why, value_error=0.0), stage, away=0.0, lowest=near.value)
    free = near.dim - int(near.cube.equalities.sum())
    if len(near.rows) < free and not near.has_slopes:
        ways = _least_covered(near, np.eye(len(near.x)), np.inf)
        length = min(0.1, course.radius)
        moves = [
            Move(_inwards(near, length * way), "spread", near.row, course.radius) for way in ways
        ]
        return Verdict(_finding(near, "too few points lie near it"), Stage.DESCENDING, moves)
    terms = readings.terms[:, : readings.formula.width]
    same = np.append((terms[near.rows] == terms[near.row]).all(axis=1), False)
    extents = np.linalg.svd(near.steps[near.rows[: same.argmin()]], compute_uv=False)
    if near.feasible and same.argmin() > near.dim and (extents > PLATEAU_WIDTH).sum() >= free:
        first = readings.value[: max(len(readings.value) // 4, 4 * near.dim + 2)]
        # Only the lowest plateau is a minimum, and only if it is a small part of the box.
        sound = near.value <= readings.merit.min() and (first == near.value).mean() < 0.5
        flat = np.eye(len(near.x))[near.moving]
        finding = _finding(
            near, None if sound else PLATEAU, flat=flat, level=len(flat), value_error=0.0
        )
        stage = Stage.CONFIRMED if sound else Stage.STUCK
        return Verdict(finding, stage, away=0.0, lowest=near.value, bent=True)
    return None


def _least_covered(near: Neighbourhood, frame: Array, reach: float) -> Array:
    """(u, d): unit steps along the inputs, or the frame, that points within `reach` leave out."""
    ways = near.steps[near.rows[near.distances[near.rows] <= reach]] @ frame
    barred = np.vstack(
        [np.eye(len(frame))[~near.moving], near.cube.known(near.x)[1][near.cube.equalities]]
    )
    ways = np.vstack([ways, np.linalg.solve(frame, barred.T).T])
    ways /= np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300
    sizes, axes = np.linalg.eigh(ways.T @ ways)
    open_axes = axes[:, sizes < 0.02]
    # Steps along single inputs suit outputs in which the inputs act apart.
    picks = np.argsort(-(open_axes**2).sum(1).round(6), kind="stable")[: open_axes.shape[1]]
    ways = np.linalg.solve(frame.T, open_axes @ open_axes[picks].T).T
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


def _inwards(near: Neighbourhood, step: Array) -> Array:
    """The point at the step or its opposite, whichever has more room and lies nearer the middle."""
    points = near.point(np.array([step, -step]))
    lengths = near.cube.offsets(points, near.x) @ step * [1, -1] / (step @ step)
    return points[np.argmax(lengths - 0.01 * np.linalg.norm(points - 0.5, axis=1))]


def trust_box(near: Neighbourhood, model: LocalModel, radius: float) -> tuple[Array, Array]:
    """The least and the greatest step. An input to which the outputs are sensitive moves less."""
    widths = np.linalg.norm(np.linalg.inv(model.frame), axis=0)
    widths = radius * np.sqrt(widths / widths[near.moving].max())
    return np.maximum(near.low, -widths), np.minimum(near.high, widths)


def inside_limits(
    near: Neighbourhood,
    model: LocalModel,
    step: Step,
    box: tuple[Array, Array],
    slack: float,
    offsets: Array | float = 0.0,
) -> Array:
    """The step again, inside each limit by as much as its model may be off, for `slack` at most."""
    width = model.formula.width
    if model.size == width or not step.reachable:
        return step.move
    errors = np.hypot(model.each_deviation(step.move[None])[0], model.level_errors)
    slopes = np.linalg.norm(model.at_centre.slopes, axis=1)
    margins = np.minimum(
        MARGIN * errors, 0.3 * slopes * np.linalg.norm(step.move) + 0.5 * model.level_errors
    )
    margins += np.maximum(
        model.noise * (0.3 if near.readings.noisy else 1.0), 1e-5 * near.accuracy * slopes
    )
    margins[:width], margins[model.exact[0]] = 0.0, 0.0
    if model.edge is not None:
        margins[model.edge] *= 0.3
    if not (step.terms + margins)[width:].max() > 0 or not margins.any():
        return step.move
    margins *= min(1.0, max(slack, 0.0) / (margins @ step.weights + 1e-300))
    inner = solve(model, *box, margins + offsets, step, iterations=2)
    return inner.move if inner.reachable else step.move


class _Examination:
    def __init__(
        self, near: Neighbourhood, task: Task, course: Course, tolerance: float | None
    ) -> None:
        self.near, self.task, self.course = near, task, course
        self.smooth, plain = fit_local(near)
        model = with_creases(near, self.smooth, plain)
        self.model = with_known(with_edge(near, model, course.radius), near)
        self.box = trust_box(near, self.model, course.radius)
        self.step = step = solve(self.model, *self.box)
        self.balance = balance = Balance(near, self.model, step)
        usual = min(balance.own_tolerance, 0.5 * (task.within or np.inf))
        self.tolerance = max(tolerance or usual, balance.least_tolerance)
        self.follows_basin = tolerance is None
        self._value = self.model.base + float(self.model.formula.value(balance.terms))
        self._own_weights = balance.weights * (
            np.arange(self.model.size) < self.model.formula.width
        )
        self.gain = float(
            step.merit(self.model, balance.terms) - step.merit(self.model, step.terms)
        )
        self.error = float(balance.deviations(step.move[None], step.terms[None])[0])

    def verdict(self, by_value: bool) -> Verdict:
        near, balance = self.near, self.balance
        verdict = self._outline()
        if (row := near.contradicted(self.model.frame)) is not None:
            move = Move(near.readings.data.x[row], "repeat", near.row, self.course.radius)
            return replace(
                verdict,
                finding=_finding(near, "a value beside it may be spurious"),
                moves=[move],
                better=(),
            )
        merit = near.readings.merit
        if (
            verdict.better
            and not near.readings.noisy
            and merit[verdict.better[0]] < merit[near.row] < np.inf
        ):
            return replace(verdict, finding=_finding(near, "a better point lies beside it"))
        # A slight gain that the model is not sure of is for the certificate to judge.
        believed = self.gain > min(
            self.error, balance.level_tolerance if self.follows_basin else 0.0
        )
        # A step that the trust region cuts short shows only a part of what is left to gain.
        worth = WORTH_A_STEP * (1.0 if np.isfinite(verdict.away) or self.follows_basin else 0.1)
        gains = self.gain > worth * self.tolerance + 0.5 * balance.level_error
        if not near.feasible or (gains and believed):
            return self._descending(verdict)
        idle, (few, each) = verdict.idle * self._patience(), PLACE_EFFORT
        pinning = (
            idle <= (few + each * near.dim) * (1 + near.readings.noisy) and near.dim <= MOST_PINNED
        )
        pinning &= not (by_value or balance.on_edge)
        surely_lower = self.gain > max(2 * self.error, 3 * balance.noise, 1e-7 * self.tolerance)
        if pinning and surely_lower and self._misplaced():
            return self._descending(verdict)
        certificate = Certificate(Rays(balance, self.tolerance), self.task.workers)
        probes = certificate.probes()
        if probes and certificate.rays.open.any() and not near.readings.noisy:
            # A model grows outwards, so a valley is first followed for a short way.
            tolerance = max(self.tolerance, balance.level_tolerance * self.follows_basin)
            certificate = Certificate(Rays(balance, tolerance), self.task.workers)
            short = Certificate(Rays(balance, tolerance, SHORT_HORIZON), self.task.workers)
            probes = certificate.probes()
            if probes and (
                ((first := short.probes()) and short.rays.open.any())
                or (not first and idle > 1.5 * (few + each * near.dim) and short.rays.level.any())
            ):
                certificate, probes = short, first
        probes = probes or (certificate.pinning() if pinning else [])
        return self._certified(verdict, certificate, probes)

    def _predicted(self) -> dict[str, float]:
        """Under noise, the model's value at the centre and its standard error."""
        if not self.near.readings.noisy or not np.isfinite(self.near.value):
            return {}
        error = np.linalg.norm(self._own_weights * self.model.level_errors)
        return {"predicted": self._value, "predicted_std": float(error)}

    def _misplaced(self) -> bool:
        """Whether the place is still off. A fit's is judged by its standard errors too."""
        near, residuals = self.near, self.near.readings.formula.squares
        length = float(np.linalg.norm(self.step.move)) / near.accuracy
        if residuals and self.gain > 0.5 * near.value:
            return length > ROOT_SHARE
        return length > 0.5 or bool(residuals and self.gain > FIT_SHARE**2 * near.value / residuals)

    def _patience(self) -> float:
        few, each = PATIENCE
        hidden = self.model.creased or self.balance.on_edge or self.near.readings.noisy
        return (few + each * self.near.dim) * (2.5 if hidden else 1.0)

    def _outline(self) -> Verdict:
        """All that does not depend on the stage."""
        near, model, step, readings = self.near, self.model, self.step, self.near.readings
        held = np.abs(step.presses - self.balance.presses) @ (self.box[1] - self.box[0])
        inside = held < 0.05 * max(self.gain, self.tolerance) and step.reachable
        prices, width = np.zeros(readings.formula.limits), readings.formula.width
        own = model.columns >= width
        np.add.at(prices, model.columns[own] - width, step.prices[own])
        value = model.base + float(model.formula.value(step.terms))
        doubt = 2 * self.error + abs(self.gain) + self.tolerance + 2 * self.balance.level_error
        changes, errors = (part[:3] for part in objective_errors(model))
        errors = errors / np.sqrt(1 + 2 * np.maximum(changes, 0.0) / (model.tip or np.inf))
        verdict = Verdict(
            _finding(
                near, DESCENDING if near.feasible else "it breaks a constraint", **self._predicted()
            ),
            Stage.DESCENDING,
            away=float(np.linalg.norm(step.move)) if inside else np.inf,
            lowest=value - doubt if inside and np.isfinite(near.value) else -np.inf,
            tolerance=self.tolerance,
            prices=prices,
            reachable=step.reachable,
            miss=float(np.abs(errors).mean()) if len(model.rows) > near.dim + 1 else np.inf,
            balance=self.balance,
        )
        merits = verdict.merits(readings, [near.row, *self.course.rows])
        reached = np.append(merits[1:] <= merits[0] + self.tolerance, True).argmax()
        idle = (len(self.course.rows) - reached) / self._patience()
        return replace(verdict, idle=float(idle), better=self._better(verdict))

    def _better(self, verdict: Verdict) -> list[int]:
        """Near rows with a lower merit, unless the model shows a hill on the way there."""
        near, model, step = self.near, self.model, self.step
        rows = np.flatnonzero(
            np.isfinite(near.distances) & ~near.steps[:, ~near.moving].any(axis=1)
        )
        own = np.isin(rows, self.course.rows)
        close = near.distances[rows] < 2 * near.accuracy
        within = near.distances[rows] <= 2 * self.course.radius
        kept = (own | close | within) & ~near.readings.spurious[rows]
        # The descent has left the earlier infeasible rows, whatever its prices now make of them.
        kept &= near.readings.feasible[rows] | (rows > near.row) | (not near.feasible)
        rows, own, close = rows[kept], own[kept], close[kept]
        gains = verdict.merits(near.readings, [near.row]) - verdict.merits(near.readings, rows)
        least = np.where(close, 0.0, 0.05 * self.tolerance)
        centre = step.merit(model, self.balance.terms)
        if (
            near.readings.noisy
            or self.balance.noise > 3 * self.balance.rounding + 0.05 * self.tolerance
        ):
            costs = self.tolerance * ~near.readings.feasible[np.append(rows, near.row)]
            smooth = (
                centre - step.merit(model, model.values(near.steps[rows])) + costs[-1] - costs[:-1]
            )
            slack = 5 * self.balance.noise
            smooth = np.clip(smooth, gains - slack, gains + slack)
            gains = np.where(np.isin(rows, model.rows), smooth, gains - slack)
            least = least + 0.15 * self.tolerance
        order = [i for i in np.argsort(-gains)[:12] if gains[i] > least[i]]
        if not order:
            return []
        # Residuals are modelled well enough to tell two close roots apart, from the step's end.
        start = step.move * bool(model.formula.squares and np.isfinite(verdict.away))
        shares = np.array([0.0, 0.15, 0.4, 0.7])[:, None, None]
        path = start + shares * (near.steps[rows[order]] - start)
        heights = step.merit(model, model.values(path.reshape(-1, len(near.x)))).reshape(4, -1)
        clear = heights.max(0) <= heights[0] + self.tolerance
        children = np.array(
            [
                (o := near.readings.data.origins[row]) is not None and o.row == near.row
                for row in rows[order]
            ]
        )
        return rows[order][clear | close[order] | children].tolist()

    def _descending(self, verdict: Verdict) -> Verdict:
        near, course = self.near, self.course
        # The margins may not eat the gain; while the centre is infeasible, they may cost a little.
        slack = 0.5 * self.gain + (not near.feasible) * (0.2 * self.tolerance + 0.5 * self.gain)
        step = inside_limits(near, self.model, self.step, self.box, slack)
        moves = [Move(near.point(step), "refine", near.row, course.radius)]
        if course.stumbled and course.failures > 1 and not near.has_slopes:
            # Steps that keep failing may rest on slopes that only far points give.
            reach = 3 * course.radius * np.sqrt(near.dim)
            ways = _least_covered(near, self.model.frame, reach)[: self.task.workers]
            spread = [_inwards(near, 0.5 * course.radius * way) for way in ways]
            moves = [Move(x, "spread", near.row, course.radius) for x in spread] + moves
        moves = [move for move in moves if near.is_new(move.x)]
        if not moves and near.feasible:
            certificate = Certificate(Rays(self.balance, self.tolerance), self.task.workers)
            return self._certified(verdict, certificate, certificate.probes())
        stuck = not moves or (not self.step.reachable and verdict.idle > 0.3)
        return replace(verdict, moves=moves, stage=Stage.STUCK if stuck else Stage.DESCENDING)

    def _certified(
        self, verdict: Verdict, certificate: Certificate, probes: list[Probe]
    ) -> Verdict:
        near, rays, balance = self.near, certificate.rays, self.balance
        level = rays.both_ways(rays.level)
        unheld = (rays.open & (rays.rises[:, -1] < rays.tolerance))[rays.released].any()
        low = (rays.rises[:, -1] < 0.5 * rays.rise) & (rays.rooms > rays.horizon)
        shelf = level | (rays.both_ways(low) & (self.follows_basin and not near.readings.noisy))
        if (shelf.any() or unheld) and not probes and not self._worth_listing():
            # Level ground above the best is an optimum only if it stays level to the walls.
            whole = Certificate(Rays(balance, self.tolerance, 1.0), self.task.workers)
            probes = whole.probes()
            ends = (whole.rays.level | (whole.rays.rooms < 0.5))[: 2 * rays.count]
            falls = not ends[np.tile(shelf, 2)].all() or self._lower_along(balance.axes[shelf])
            if unheld or shelf.all() or falls:
                return replace(
                    verdict, finding=_finding(near, PLATEAU), stage=Stage.STUCK, away=0.0
                )
        why = probes[0].why if probes else None
        moves = [
            Move(near.point(probe.step), "confirm", near.row, self.course.radius)
            for probe in probes
        ]
        moves = [move for move in moves if near.is_new(move.x)]
        stage = Stage.CONFIRMING if moves else Stage.STUCK if why else Stage.CONFIRMED
        reaches = rays.both_ways(rays.reaches)
        placed = 5 * NOISY_ACCURACY * near.cube.diagonal if near.readings.noisy else near.accuracy
        soft = np.flatnonzero(level | (reaches > placed))
        soft = soft[np.argsort(~level[soft], kind="stable")]
        offset = self.step.move - self.step.move @ balance.axes.T @ balance.axes
        spread = np.linalg.norm(balance.axes * reaches[:, None], axis=0) + np.abs(offset)
        spread += np.linalg.norm(
            balance.releases
            * rays.reaches[rays.released, None]
            * (rays.gains[rays.released, None] > 0),
            axis=0,
        )
        spread += (
            CONFIDENCE
            * self.model.level_errors[balance.active]
            @ np.abs(balance.restoring[: len(balance.active)])
        )
        value, own = self._value, self._own_weights
        finding = _finding(
            near,
            why,
            error=np.minimum(spread, 1.0),
            value_error=max(certificate.bound, LEAST_ERROR * rays.tolerance),
            hessian=None
            if self.model.creased or self.model.tip
            else self.model.at_centre.hessian(own),
            flat=_tidy(balance.axes[soft]) if len(soft) else None,
            level=int(level.sum()),
            edge=near.edge if balance.on_edge else None,
            **self._predicted(),
            jacobian=_jacobian(self.smooth),
        )
        bends = rays.steps[:, -1] - rays.distances[:, -1:] * rays.ways
        bent = bool(level.any()) and np.abs(bends[rays.level]).max() > 0.01 * rays.horizon
        away = min(verdict.away, float(np.linalg.norm(self.step.move))) if not level.any() else 0.0
        lowest = value - certificate.bound
        return replace(
            verdict,
            finding=finding,
            stage=stage,
            moves=moves,
            tolerance=rays.tolerance,
            bent=bent or len(balance.active) > 0,
            away=away,
            lowest=lowest,
        )

    def _lower_along(self, ways: Array) -> bool:
        """Whether a lower point lies about on the plane that these axes (k, d) span."""
        near = self.near
        lower = near.readings.merit[: len(near.steps)] < near.value - self.tolerance
        steps = near.steps[lower & np.isfinite(near.distances)]
        return bool((np.linalg.norm(steps - steps @ ways.T @ ways, axis=1) < PLATEAU_WIDTH).any())

    def _worth_listing(self) -> bool:
        slack = self.tolerance if self.task.within is None else self.task.within + self.tolerance
        return self.near.readings.noisy or self.near.value <= self.near.readings.merit.min() + slack


def _tidy(ways: Array) -> Array:
    """Unit vectors without the slight parts that only a model's errors put there."""
    ways = np.where(np.abs(ways) > 0.004, ways, 0.0)
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


def _jacobian(model: LocalModel) -> Array | None:
    slopes = model.at_centre.slopes[: model.formula.squares]
    return None if not len(slopes) else slopes if model.basis is None else model.basis @ slopes
