"""Examines one evaluated point: the next step of its descent, or its certificate."""

from dataclasses import replace

import numpy as np

from ..common.types import Array
from ..record.task import Task
from . import settings
from .balance import Balance
from .certificate import Certificate, Probe
from .creases import objective_errors, with_creases
from .edges import with_edge
from .finding import Finding
from .fitting import fit_local, with_known
from .local_model import LocalModel
from .moves import inside_limits, inwards, least_covered, stride, trust_box
from .neighbourhood import Neighbourhood
from .rays import Rays
from .step import solve
from .tolerances import effort, tolerances
from .verdict import DESCENDING, PLATEAU, Course, Move, Stage, Verdict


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
    # In many inputs, the slopes of far points would lead a new descent back to where they lie.
    reach = (
        settings.OWN_SLOPES
        if near.dim > settings.MOST_PINNED and len(course.rows) <= free
        else np.inf
    )
    if (near.distances[near.rows] <= reach).sum() < free and not near.has_slopes:
        ways = least_covered(near, np.eye(len(near.x)), reach)
        length = min(settings.FIRST_SPREAD, course.radius)
        moves = [
            Move(inwards(near, length * way), "spread", near.row, course.radius) for way in ways
        ]
        return Verdict(_finding(near, "too few points lie near it"), Stage.DESCENDING, moves)
    terms = readings.terms[:, : readings.formula.width]
    same = np.append((terms[near.rows] == terms[near.row]).all(axis=1), False)
    extents = np.linalg.svd(near.steps[near.rows[: same.argmin()]], compute_uv=False)
    if (
        near.feasible
        and same.argmin() > near.dim
        and (extents > settings.PLATEAU_WIDTH).sum() >= free
    ):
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
        self.tolerance, self._level_tolerance = tolerances(balance, task, tolerance)
        self._effort = effort(near.dim)
        self.follows_basin = tolerance is None
        size = (
            len(course.rows)
            if near.readings.noisy
            else near.dim * (near.dim > settings.MOST_PINNED)
        )
        self._batch = max(task.workers, int(settings.PROBES_A_FIT * size))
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
        if (x := stride(balance, verdict)) is not None:
            return replace(verdict, moves=[Move(x, "spread", near.row, self.course.radius)])
        # A slight gain that the model is not sure of is for the certificate to judge.
        believed = self.gain > min(self.error, self._level_tolerance)
        # A step that the trust region cuts short shows only a part of what is left to gain.
        worth = settings.WORTH_A_STEP * (
            1.0 if np.isfinite(verdict.away) or self.follows_basin else settings.WORTH_A_SHORT_STEP
        )
        # In many inputs a step also mends the model, and costs far less than the evidence does.
        worth = (
            worth if near.dim <= settings.MOST_PINNED else min(worth, settings.WORTH_A_SHORT_STEP)
        )
        gains = self.gain > worth * self.tolerance + 0.5 * balance.level_error
        if not near.feasible or (gains and believed):
            return self._descending(verdict)
        idle = verdict.idle * self._patience()
        pinning = (
            idle <= self._effort * (1 + near.readings.noisy) and near.dim <= settings.MOST_PINNED
        )
        pinning &= not (by_value or balance.on_edge)
        surely_lower = self.gain > max(2 * self.error, 3 * balance.noise, 1e-7 * self.tolerance)
        if pinning and surely_lower and self._misplaced():
            return self._descending(verdict)
        certificate = Certificate(Rays(balance, self.tolerance), self._batch)
        probes = certificate.probes()
        if probes and certificate.rays.open.any() and not near.readings.noisy:
            # A model grows outwards, so a valley is first followed for a short way.
            tolerance = max(self.tolerance, self._level_tolerance)
            certificate = Certificate(Rays(balance, tolerance), self._batch)
            short = Certificate(Rays(balance, tolerance, settings.SHORT_HORIZON), self._batch)
            probes = certificate.probes()
            if probes and (
                ((first := short.probes()) and short.rays.open.any())
                or (
                    not first
                    and idle > settings.VALLEY_EFFORT * self._effort
                    and short.rays.level.any()
                )
            ):
                certificate, probes = short, first
        # No model of so many inputs sees a saddle, but a descent that creeps off one does.
        quiet = (
            self._since_within(verdict, settings.QUIET_GAIN * self.tolerance)
            >= settings.QUIET * near.dim
        )
        if not probes and near.dim > settings.MOST_PINNED and not quiet:
            return self._descending(verdict)
        return self._certified(verdict, certificate, probes, pinning)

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
            return length > settings.ROOT_SHARE
        return length > 0.5 or bool(
            residuals and self.gain > settings.FIT_SHARE**2 * near.value / residuals
        )

    def _patience(self) -> float:
        few, each = settings.PATIENCE
        hidden = self.model.creased or self.balance.on_edge or self.near.readings.noisy
        return (few + each * self.near.dim) * (settings.HIDDEN_PATIENCE if hidden else 1.0)

    def _outline(self) -> Verdict:
        """All that does not depend on the stage."""
        near, model, step, readings = self.near, self.model, self.step, self.near.readings
        held = np.abs(step.presses - self.balance.presses) @ (self.box[1] - self.box[0])
        inside = held < settings.TIE * max(self.gain, self.tolerance) and step.reachable
        prices, width = np.zeros(readings.formula.limits), readings.formula.width
        own = model.columns >= width
        np.add.at(prices, model.columns[own] - width, step.prices[own])
        value = model.base + float(model.formula.value(step.terms))
        doubt = 2 * self.error + abs(self.gain) + self.tolerance + 2 * self.balance.level_error
        if near.dim > settings.MOST_PINNED and len(self.course.rows) < 2 * near.dim:
            doubt = np.inf  # a model of little more than slopes cannot know its own errors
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
        idle = self._since_within(verdict, self.tolerance) / self._patience()
        return replace(verdict, idle=idle, better=self._better(verdict))

    def _since_within(self, verdict: Verdict, margin: float) -> int:
        """How many points the descent has taken since it came this near the centre's merit."""
        merits = verdict.merits(self.near.readings, [self.near.row, *self.course.rows])
        reached = np.append(merits[1:] <= merits[0] + margin, True).argmax()
        return len(self.course.rows) - int(reached)

    def _better(self, verdict: Verdict) -> list[int]:
        """Near rows with a lower merit, unless the model shows a hill on the way there."""
        near, model, step = self.near, self.model, self.step
        rows = np.flatnonzero(
            np.isfinite(near.distances) & ~near.steps[:, ~near.moving].any(axis=1)
        )
        own = np.isin(rows, self.course.rows)
        close = near.distances[rows] < 2 * near.accuracy
        within = near.distances[rows] <= 2 * self.course.radius * (not self.course.independent)
        kept = (own | close | within) & ~near.readings.spurious[rows]
        # The descent has left the earlier infeasible rows, whatever its prices now make of them.
        kept &= near.readings.feasible[rows] | (rows > near.row) | (not near.feasible)
        rows, own, close = rows[kept], own[kept], close[kept]
        gains = verdict.merits(near.readings, [near.row]) - verdict.merits(near.readings, rows)
        least = np.where(close, 0.0, settings.TIE * self.tolerance)
        centre = step.merit(model, self.balance.terms)
        if (
            near.readings.noisy
            or self.balance.noise
            > settings.ABOVE_ROUNDING * self.balance.rounding + settings.TIE * self.tolerance
        ):
            costs = self.tolerance * ~near.readings.feasible[np.append(rows, near.row)]
            smooth = (
                centre - step.merit(model, model.values(near.steps[rows])) + costs[-1] - costs[:-1]
            )
            slack = settings.OVERRULED * self.balance.noise
            smooth = np.clip(smooth, gains - slack, gains + slack)
            gains = np.where(np.isin(rows, model.rows), smooth, gains - slack)
            least = least + settings.NOISY_TIE * self.tolerance
        order = [i for i in np.argsort(-gains)[:12] if gains[i] > least[i]]
        if not order:
            return []
        # Residuals are modelled well enough to tell two close roots apart, from the step's end.
        start = step.move * bool(model.formula.squares and np.isfinite(verdict.away))
        shares = np.array(settings.HILL_SHARES)[:, None, None]
        path = start + shares * (near.steps[rows[order]] - start)
        heights = step.merit(model, model.values(path.reshape(-1, len(near.x)))).reshape(
            len(shares), -1
        )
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
        slack = 0.5 * self.gain + (not near.feasible) * (
            settings.FEASIBLE_COST * self.tolerance + 0.5 * self.gain
        )
        ending = not near.feasible and self.gain < self.tolerance
        if ending:
            step = self._restoring(slack)
        else:
            step = inside_limits(near, self.model, self.step, self.box, slack)
        moves = [Move(near.point(step), "refine", near.row, course.radius)]
        if course.stumbled and course.failures > 1 and not near.has_slopes:
            # Steps that keep failing may rest on slopes that only far points give.
            reach = settings.SLOPE_REACH * course.radius * np.sqrt(near.dim)
            ways = least_covered(near, self.model.frame, reach)[: self.task.workers]
            spread = [inwards(near, 0.5 * course.radius * way) for way in ways]
            moves = [Move(x, "spread", near.row, course.radius) for x in spread] + moves
        moves = [move for move in moves if near.is_new(move.x)]
        if not self.step.reachable and np.linalg.norm(step) < near.accuracy * near.readings.noisy:
            moves = []  # no repeat would bring it nearer to the limits
        if not moves and near.feasible:
            certificate = Certificate(Rays(self.balance, self.tolerance), self._batch)
            return self._certified(verdict, certificate, certificate.probes())
        stuck = not moves or (
            not self.step.reachable and verdict.idle > settings.INFEASIBLE_PATIENCE
        )
        return replace(verdict, moves=moves, stage=Stage.STUCK if stuck else Stage.DESCENDING)

    def _restoring(self, slack: float) -> Array:
        """A short step that meets all the limits at once, for when little else is left to gain."""
        reach = settings.RESTORING * np.abs(self.step.move).max()
        box = np.maximum(self.box[0], -reach), np.minimum(self.box[1], reach)
        step = solve(self.model, *box, start=self.step, iterations=3)
        # The largest of a limits' errors is about this many standard errors.
        caution = settings.MARGIN + np.sqrt(2 * np.log(max(len(self.balance.active), 1)))
        if not step.reachable:
            step, box = self.step, self.box
        return inside_limits(self.near, self.model, step, box, slack, caution=caution)

    def _certified(
        self, verdict: Verdict, certificate: Certificate, probes: list[Probe], pinning: bool = False
    ) -> Verdict:
        """Without `probes` the centre is an entry, though further points may still improve it."""
        near, rays, balance = self.near, certificate.rays, self.balance
        level = rays.both_ways(rays.level)
        unheld = rays.open[rays.released].any()
        low = (rays.rises[:, -1] < 0.5 * rays.rise) & (rays.rooms > rays.horizon)
        shelf = level | (rays.both_ways(low) & (self.follows_basin and not near.readings.noisy))
        if (shelf.any() or unheld) and not probes and not self._worth_listing():
            # Level ground above the best is an optimum only if it stays level to the walls.
            whole = Certificate(Rays(balance, self.tolerance, 1.0), self._batch)
            probes = whole.probes()
            ends = (whole.rays.level | (whole.rays.rooms < 0.5))[: 2 * rays.count]
            falls = not ends[np.tile(shelf, 2)].all() or self._lower_along(balance.axes[shelf])
            if unheld or shelf.all() or falls:
                return replace(
                    verdict, finding=_finding(near, PLATEAU), stage=Stage.STUCK, away=0.0
                )
        why = probes[0].why if probes else None
        probes = probes or (certificate.pinning() if pinning else [])
        # More points may put an entry in doubt again, so there has to be time to settle that.
        if (
            max(verdict.idle, len(near.readings.value) / max(self.task.budget, 1))
            < settings.SHARPENED_UNTIL
        ):
            probes = probes or certificate.sharpening()
        moves = [
            Move(near.point(probe.step), "confirm", near.row, self.course.radius)
            for probe in probes
        ]
        moves = [move for move in moves if near.is_new(move.x)]
        stage = Stage.CONFIRMED if not why else Stage.CONFIRMING if moves else Stage.STUCK
        # In a valley, and at a degenerate minimum, the model cannot tell where a slight fall ends.
        in_a_valley = self._level_tolerance >= rays.tolerance > balance.own_tolerance
        reaches = rays.both_ways(rays.reaches)
        loose = in_a_valley | (rays.both_ways(rays.degenerate) & (not near.readings.noisy))
        reaches = np.maximum(reaches, rays.both_ways(rays.unrisen) * loose)
        placed = (
            settings.NOISY_SOFT * settings.NOISY_ACCURACY * near.cube.diagonal
            if near.readings.noisy
            else near.accuracy
        )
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
            settings.CONFIDENCE
            * self.model.level_errors[balance.active]
            @ np.abs(balance.restoring[: len(balance.active)])
        )
        value, own = self._value, self._own_weights
        finding = _finding(
            near,
            why,
            error=np.minimum(spread, 1.0),
            value_error=max(certificate.bound, settings.LEAST_ERROR * rays.tolerance),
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
        bent = bool(level.any()) and np.abs(bends[rays.level]).max() > settings.BENT * rays.horizon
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
        return bool(
            (np.linalg.norm(steps - steps @ ways.T @ ways, axis=1) < settings.PLATEAU_WIDTH).any()
        )

    def _worth_listing(self) -> bool:
        slack = self.tolerance if self.task.within is None else self.task.within + self.tolerance
        return self.near.readings.noisy or self.near.value <= self.near.readings.merit.min() + slack


def _tidy(ways: Array) -> Array:
    """Unit vectors without the slight parts that only a model's errors put there."""
    ways = np.where(np.abs(ways) > settings.SLIGHT_PART, ways, 0.0)
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


def _jacobian(model: LocalModel) -> Array | None:
    slopes = model.at_centre.slopes[: model.formula.squares]
    return None if not len(slopes) else slopes if model.basis is None else model.basis @ slopes
