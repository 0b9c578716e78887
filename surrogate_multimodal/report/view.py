"""The models behind the figures. Each is fitted once for a result."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
import torch

from ..batched.devices import resolve_device, to_array
from ..common.limits import MAX_SURROGATE_INPUTS
from ..common.types import Array
from ..kriging.contest import contest_for
from ..kriging.surrogate import Surrogate
from ..kriging.tracker import ByPress, Tracker
from ..methods.surrogates.spread import HOPELESS, success_chance
from ..record.evaluations import Evaluations
from ..results.checks import checks_of
from ..results.nearby import whole_rows
from ..results.result import Result
from ..results.robustness import estimate
from ..results.tolerances import Tolerances, check_tolerances
from .squares import Squares
from .style import MOST_NUMBERED

if TYPE_CHECKING:
    from ..results.robustness import Robustness

MOST_ROWS = 1_200
MOST_COORDINATES = 12_000  # rows times inputs, to which the cost of each prediction is tied
BLOCK = 4_096  # points at a time, where each is compared with every evaluation
_VIEWS: WeakKeyDictionary[Result, "View | None"] = WeakKeyDictionary()
_ESTIMATES: WeakKeyDictionary[Result, tuple[object, list["Robustness | None"]]]
_ESTIMATES = WeakKeyDictionary()


@dataclass(frozen=True)
class View:
    """Atlas's global model of a history, whichever method made it. It copes with huge values."""

    data: Evaluations
    surrogate: Surrogate
    sign: float
    squares: Squares | None = None
    squares_rows: Array | None = None

    def values(self, unit: Array) -> Array:
        if self.squares:
            return self.squares.values(unit)
        return self.sign * self.surrogate.warp.inverse(self.surrogate.mean(unit))

    def left_out(self) -> tuple[Array, Array]:
        """The model's rows of `data`, and the value of each as the others predict it."""
        if self.squares and self.squares_rows is not None:
            return self.squares_rows, self.squares.left_out()
        warp, rows = self.surrogate.warp, self.surrogate.rows
        errors = to_array(self.surrogate.fit.leave_one_out())[0]
        return rows, self.sign * warp.inverse(warp(self.data.y[rows]) - errors)

    def excess(self, unit: Array) -> Array:
        """(m,): positive where a limit is broken, and smooth across its edge."""
        worst, limits = np.full(len(unit), -1.0), self.surrogate.limits
        if limits is not None:
            means = limits.fit.mean(self.surrogate.tensor(unit)) + limits.level[:, None]
            worst = np.maximum(worst, to_array(means).max(axis=0))
        if region := self.data.cube.region:
            known = region.values(unit)[:, ~region.equal]
            worst = np.maximum(worst, known.max(axis=1, initial=-1.0))
        return worst.clip(-1, 1)

    def failing(self, unit: Array) -> Array:
        """(m,): the evaluations nearby have failed."""
        blocks = torch.from_numpy(unit).split(BLOCK)
        return np.concatenate([to_array(success_chance(self.data, b)) < HOPELESS for b in blocks])

    def regions(self, unit: Array) -> list[tuple[Array, str, str]]:
        """Where the points are ruled out: values that are positive there, a hatching and a name."""
        parts = [
            (self.excess(unit), "///", "probably infeasible"),
            (self.failing(unit) - 0.5, "xx", "probably fails"),
        ]
        return [part for part in parts if (part[0] > 0).any()]


def sampled_rows(result: Result) -> Array:
    """Rows from all through the run, and those of the optima."""
    count = len(result.history)
    most = min(MOST_ROWS, MOST_COORDINATES // max(result.space.dim, 1))
    rows = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    own = [optimum.row for optimum in result.optima[:MOST_NUMBERED] if optimum.row is not None]
    return np.union1d(rows, np.array(own, int))


def view_of(result: Result) -> View | None:
    if result not in _VIEWS:
        _VIEWS[result] = _fitted(result) if result.space.dim <= MAX_SURROGATE_INPUTS else None
    return _VIEWS[result]


def _fitted(result: Result) -> View | None:
    history, space, options = result.history, result.space, result.model_options
    data = Evaluations(space.dim, history.constraints.shape[1], space.cube)
    sign, rows = -1.0 if result.maximize else 1.0, sampled_rows(result)
    for row, unit in zip(rows, space.to_unit(history.x[rows]), strict=True):
        data.add(unit, sign * history.fun[row], history.constraints[row])
    device, kernel = resolve_device(options.get("device", "auto")), options.get("kernel")
    usual = ByPress.of(kernel, "auto", space.dim, options["noise"], device, space.cube)
    tracker = Tracker(contest_for(kernel, usual, space.dim), usual, device)
    with torch.no_grad():
        surrogate = tracker.updated(data).surrogate
    if surrogate is None:
        return None
    # The figure of one input has a band of doubt, which only the surrogate gives.
    whole = surrogate.rows[whole_rows(result, history)[rows[surrogate.rows]]]
    if result.goal.residuals and space.dim > 1 and 2 * len(whole) > len(surrogate.rows):
        outcomes = [history.outcomes[row] for row in rows[whole]]
        residuals = np.array([result.goal.vector(outcome.outputs) for outcome in outcomes])
        with torch.no_grad(), suppress(ArithmeticError):
            squares = Squares.fitted(usual, surrogate.tensor(data.x[whole]), residuals)
            return View(data, surrogate, sign, squares, whole)
    return View(data, surrogate, sign)


def estimates_of(result: Result, tolerances: Tolerances) -> list["Robustness | None"]:
    """The robustness of the optima that the figures number."""
    checked = check_tolerances(result.space, tolerances)
    key = checked, sum(map(len, checks_of(result)))
    if result not in _ESTIMATES or _ESTIMATES[result][0] != key:
        found = [estimate(result, optimum, checked) for optimum in result.optima[:MOST_NUMBERED]]
        _ESTIMATES[result] = key, found
    return _ESTIMATES[result][1]
