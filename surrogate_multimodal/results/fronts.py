"""The trade-off curves of two objectives: one for each family of designs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..common import checks
from ..common.types import Array
from ..space.variables import Space
from .along import Interval
from .pareto import hypervolume, non_dominated, reference_point, signs_of

if TYPE_CHECKING:
    from .result import Result

# Curves are level unless they differ by this share of the objectives' extent.
LEVEL = 2e-3
SLACK = 0.25  # of that, by which a curve may be worse in one objective while it wins in the other
# An input's error is at least this share of the largest, since its own bend may vanish by chance.
SHARED_ERROR = 0.2
# A point is placed for its value, so after a long step it may lie off the curve by this share of
# the step, up to this share of the diagonal.
LOOSE, LOOSEST = 0.1, 0.01
# The stated errors are bounds. The usual error, which decides what beats what, is this share.
USUAL_ERROR = 0.25
KNOTS, DENSE = np.linspace(0, 1, 5), np.linspace(0, 1, 64, endpoint=False)


@dataclass(frozen=True, eq=False)
class FrontPoint:
    """A design on a curve, predicted from the evaluated points beside it.

    x, params: its inputs. fun: (2,), its objectives.
    x_error: (d,), how far each input may be from the curve's true design at that place.
    fun_error: (2,), how far the objectives may be from `fun` when `x` is evaluated.
    """

    x: Array
    fun: Array
    params: dict[str, Any] = field(repr=False)
    x_error: Array
    fun_error: Array


class _Run(NamedTuple):
    """What all the curves of a run share. unit, values: of every evaluation that succeeded."""

    space: Space
    objectives: tuple[str, ...]
    signs: Array
    accuracy: float
    unit: Array
    values: Array


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """One family of designs, along which one objective improves only at the cost of the other.

    x: (n, d) and fun: (n, 2), its evaluated points, in rising order of the first objective.
    rows: their places in the history. dominated: other curves beat it everywhere.
    """

    x: Array
    fun: Array
    rows: list[int]
    dominated: bool
    _run: _Run

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        spans = [
            f"{name} from {first:.5g} to {last:.5g}"
            for name, first, last in zip(self._run.objectives, *self.fun[[0, -1]], strict=True)
        ]
        return f"Front({len(self)} points, {', '.join(spans)}, dominated={self.dominated})"

    def at(self, where: Mapping[str, float] | None = None, /, **named: float) -> FrontPoint:
        """The design at which one objective has this value: `at(mass=1.2)`, `at({"min(g)": 9})`.

        Nothing is evaluated. Where integers or choices change, no design lies between two points,
        and the answer is the nearest one that is at least as good in that objective.
        """
        which, wanted = self._read(where, named)
        values = self.fun[:, which]
        if len(self) == 1:
            return self._point(0, np.zeros(self._run.space.dim), self.fun[0], 0.0, np.zeros(2))
        first = int(np.flatnonzero((values[:-1] - wanted) * (values[1:] - wanted) <= 0)[0])
        interval = self._interval(first)
        if interval is None:
            better = first + int((self._run.signs[which] * values[first : first + 2]).argmin())
            row = first + 1 if wanted == values[first + 1] else better
            row = first if wanted == values[first] else row
            return self._point(row, np.zeros(self._run.space.dim), self.fun[row], 0.0, np.zeros(2))
        return self._between(first, interval, which, wanted)

    def _read(self, where: Any, named: dict[str, float]) -> tuple[int, float]:
        names = self._run.objectives
        given = {**(where or {}), **named} if isinstance(where, Mapping | None) else {}
        if len(given) != 1:
            raise TypeError(f"Give the value of one objective, as in at({{{names[0]!r}: ...}}).")
        ((name, wanted),) = given.items()
        spelt = {"".join(own.split()): own for own in names}
        name = spelt.get("".join(str(name).split()), name)
        checks.one_of("objective", name, names)
        which = names.index(name)
        low, high = self.fun[:, which].min(), self.fun[:, which].max()
        if not isinstance(wanted, Real) or math.isnan(wanted):
            raise ValueError(f"The value of {name} must be a number, not {wanted!r}.")
        if not low <= float(wanted) <= high:
            raise ValueError(
                f"{name} = {float(wanted):.10g} is not on this curve, along which it runs from "
                f"{low:.10g} to {high:.10g}."
            )
        return which, float(wanted)

    @cached_property
    def _path(self) -> tuple[Array, Array, Array]:
        """The length so far (n,); the inputs, unwrapped, beside the objectives; the piece (n,)."""
        space = self._run.space
        unit = space.to_unit(self.x)
        steps = space.cube.offsets(unit[1:], unit[:-1])
        lengths = np.linalg.norm(steps, axis=1)
        path = np.vstack([unit[:1], steps]).cumsum(axis=0)
        breaks = steps[:, space.cube.discrete].any(axis=1) | (lengths == 0)
        places, pieces = np.append(0.0, lengths).cumsum(), np.append(0, breaks).cumsum()
        return places, np.hstack([path, self.fun]), pieces

    def _interval(self, first: int) -> Interval | None:
        """None where the curve breaks between this point and the next."""
        places, values, pieces = self._path
        if pieces[first] != pieces[first + 1]:
            return None
        rows = np.flatnonzero(pieces == pieces[first])
        rates = np.ptp(self.fun[rows], axis=0) / np.ptp(places[rows])
        scales = np.append(np.ones(self._run.space.dim), rates)
        return Interval(places[rows], values[rows], first - int(rows[0]), scales)

    def _between(self, first: int, interval: Interval, which: int, wanted: float) -> FrontPoint:
        dim, (start, end) = self._run.space.dim, self._path[1][first : first + 2]

        def share_at(value: float) -> float:
            def miss(share: float) -> float:
                return float(interval.estimate(share)[dim + which] - value)

            if miss(0.0) * miss(1.0) >= 0:
                return float(abs(miss(1.0)) < abs(miss(0.0)))
            return float(brentq(miss, 0.0, 1.0))

        share = share_at(wanted)
        estimate, error = interval.estimate(share), interval.error(share)
        # If the objective is a little off there, the design that has it lies further along.
        others = [share_at(wanted + side * error[dim + which]) for side in (-1, 1)]
        slide = np.max([np.abs(interval.estimate(other) - estimate) for other in others], axis=0)
        fun = estimate[dim:].clip(*np.sort([start[dim:], end[dim:]], axis=0))
        fun[which] = wanted
        across = np.maximum(error[:dim], SHARED_ERROR * error[:dim].max())
        row = first + round(share)
        steps = (estimate - self._path[1][row])[:dim] * (0 < share < 1)
        loose = min(LOOSE * interval.length, LOOSEST * self._run.space.cube.diagonal)
        return self._point(row, steps, fun, across, error[dim:], slide[:dim] + loose)

    def _point(
        self, row: int, steps: Array, fun: Array, across: Any, fun_error: Array, slide: Any = 0.0
    ) -> FrontPoint:
        """The design `steps` from a point. `across` and `slide` are errors in the unit cube."""
        space, cube = self._run.space, self._run.space.cube
        unit, x = space.to_unit(self.x[row]), self.x[row].copy()
        # The evaluated points are themselves only within the run's tolerance of the true curve.
        across = (across + self._run.accuracy) * ~cube.discrete
        if (moved := (np.abs(steps) > 1e-12) & ~cube.discrete).any():
            placed = cube.project((unit + steps * moved)[None])[0][0]
            x = np.where(
                np.isin(range(len(x)), space.free[placed != unit]), space.to_user(placed), x
            )
        x_error = np.zeros(len(x))
        x_error[space.free] = (across + slide * ~cube.discrete) * space.stretch(x)
        fun_error = fun_error + self._steepness(unit, self.fun[row]) * np.linalg.norm(across)
        return FrontPoint(x, fun.copy(), space.params(x), x_error, fun_error)

    def _steepness(self, unit: Array, fun: Array) -> Array:
        """(2,): the fastest that each objective changes towards the evaluations near a point."""
        run, cube = self._run, self._run.space.cube
        gaps = cube.distances(unit[None], run.unit)[0]
        rows = np.flatnonzero(cube.alike(run.unit, unit) & (gaps > 0.1 * run.accuracy))
        rows = rows[gaps[rows].argsort()[: 2 * cube.dim + 4]]
        return np.asarray((np.abs(run.values[rows] - fun) / gaps[rows, None]).max(0, initial=0.0))

    @cached_property
    def _traced(self) -> tuple[Array, Array]:
        """The objectives (m, 2) at the points and densely between them, and their errors."""
        pieces = []
        for first in range(len(self) - 1):
            if (interval := self._interval(first)) is None:
                pieces.append(np.append(self.fun[first], [0, 0])[None])
                continue
            knots = np.array([[*interval.estimate(s)[-2:], *interval.error(s)[-2:]] for s in KNOTS])
            knots[:, :2] = knots[:, :2].clip(*np.sort(self.fun[first : first + 2], axis=0))
            pieces.append(np.column_stack([np.interp(DENSE, KNOTS, own) for own in knots.T]))
        traced = np.vstack([*pieces, np.append(self.fun[-1], [0, 0])])
        return traced[:, :2], traced[:, 2:]


def fronts_of(result: "Result", curves: Sequence[Sequence[int]]) -> list[Front]:
    """From the rows of each curve. Those that nothing beats come first, the largest area first."""
    if not len(curves):
        return []
    history, space, values = result.history, result.space, result.objective_values
    signs, good = signs_of(result.goal.senses), np.isfinite(values).all(axis=1)
    costs = np.where(history.feasible[:, None], values * signs, np.nan)
    accuracy = result.circumstances.tolerance * space.cube.diagonal
    known = space.to_unit(history.x[good]), values[good]
    run, fronts = _Run(space, result.goal.objectives, signs, accuracy, *known), []
    for curve in curves:
        rows = np.array(curve, int)
        # A point that its own curve beats is one that the search has since improved on.
        rows = rows[non_dominated(costs[rows])][:: int(signs[0])]
        if len(rows):
            fronts.append(Front(history.x[rows], values[rows], rows.tolist(), False, run))
    if len(fronts) < 2:
        return fronts
    listed = costs[np.concatenate([front.rows for front in fronts])]
    beaten, reference = _beaten(fronts, signs, np.ptp(listed, axis=0)), reference_point(listed)
    fronts = [replace(front, dominated=own) for front, own in zip(fronts, beaten, strict=True)]
    return sorted(fronts, key=lambda f: (f.dominated, -hypervolume(costs[f.rows], reference)))


def outline(front: Front) -> Array:
    """(m, 2): the objectives along a curve, to draw it by. Its chords would make it look worse."""
    points = np.vstack([front._traced[0][:: len(DENSE) // (len(KNOTS) - 1)], front.fun])
    return np.unique(points, axis=0)


def _beaten(fronts: list[Front], signs: Array, extent: Array) -> list[bool]:
    """For each curve, whether the others beat it all along.

    Between its points each curve is taken at its worst. So an evaluated point is never beaten by
    an error of interpolation.
    """
    traced = [front._traced for front in fronts]
    at_worst = [values * signs + USUAL_ERROR * errors for values, errors in traced]
    beaten, level = [], LEVEL * extent
    for index, costs in enumerate(at_worst):
        others = np.vstack(at_worst[:index] + at_worst[index + 1 :])
        others = others[non_dominated(others)]
        # The least second cost of the others, up to each first cost.
        least, beats = np.append(np.inf, others[:, 1]), np.zeros(len(costs), bool)
        for gain in ([1, -SLACK], [-SLACK, 1]):
            wanted = costs - level * gain
            beats |= least[others[:, 0].searchsorted(wanted[:, 0], "right")] < wanted[:, 1]
        beaten.append(bool(beats.all()))
    return beaten
