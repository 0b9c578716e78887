"""Kriging of the outputs around one design, from the evaluations near it.

A global model will not do: the changes within a tolerance are often a millionth of the range of
the values. Steps are offsets from the design in the unit cube, (m, dim), and may leave the cube.
Quantities are the value and then the k constraints, (m, 1 + k).
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch

from ..batched.devices import threads_for, to_array
from ..common.limits import MAX_SURROGATE_INPUTS
from ..common.types import Array
from ..kriging.calibration import LeftOut
from ..kriging.fit import Fit
from ..kriging.kernels import covariance_for
from ..kriging.likelihood import Likelihood
from ..kriging.selection import select_trends
from ..record.history import History
from ..space.variables import Space
from .checks import with_checks
from .quantities import Outputs, Quantity, quantities_of
from .tolerances import USUAL_SHARE, displaced

if TYPE_CHECKING:
    from .result import Optimum, Result

# A point is passed over if it is nearer to one already taken than this share of its own distance
# from the design. Else the last steps of a descent would fill the model.
SPACING = 0.15
MOST_POINTS = 300
# A gradient enters as points this share of the tolerance away: near enough for a straight line,
# and far enough for the model to tell them apart.
SIDE_STEP = 0.03
MOST_ELEMENTS = 16  # of one vector; a longer one is modelled by that many principal components
MOST_LOGGED = 8  # outputs whose logarithm is tried too, which doubles their cost
DRAWS = 12  # of the outputs' errors, to carry them through the formulas
SURE = 3.0  # a limit is surely met, or surely broken, by this many standard deviations
# Whether runs work is in doubt unless one kind of evaluation is this many times nearer.
NEARER = 2.0
DIFFERENCE_STEP = 1e-5
BLOCK_ENTRIES = 2**21
_MODELS: "WeakKeyDictionary[Result, dict[object, Nearby | None]]" = WeakKeyDictionary()


class _Part(NamedTuple):
    """One output: `origin` (width,) plus its modelled `columns` times `axes` (columns, width).

    lost: (width,), the root mean square of what the axes leave out.
    """

    name: str | int
    columns: slice
    origin: Array
    axes: Array
    lost: Array


@dataclass(frozen=True, eq=False)
class _Columns:
    """A model for each column: `offset + scale *` its mean, or if `logged` the exponential of that.

    doubt: what multiplies its standard deviation, which is more where it foretold its data badly.
    """

    fit: Fit
    offset: Array
    scale: Array
    doubt: Array
    logged: Array

    def means(self, points: Array) -> Array:
        return self._plain(to_array(self.fit.mean(torch.from_numpy(points))).T)

    def predict(self, points: Array) -> tuple[Array, Array]:
        means, variances = (to_array(p).T for p in self.fit.predict(torch.from_numpy(points)))
        means = self._plain(means)
        return means, np.sqrt(variances) * self.doubt * np.where(self.logged, means, 1.0)

    def _plain(self, means: Array) -> Array:
        means = self.offset + self.scale * means
        return np.exp(means.clip(max=300), out=means, where=self.logged)


@dataclass(frozen=True, eq=False)
class Nearby:
    """x: the design. moving: (dim,), the continuous inputs. history: with the checks.

    steps, known: the evaluations that the model rests on, nearest first, and their quantities.
    failed: (n,), the runs that failed, or that broke a limit which only says yes or no.
    shift: what makes the columns' models pass exactly through the design, unless there is noise.
    """

    space: Space
    history: History
    x: Array
    moving: Array
    steps: Array
    known: Array
    failed: Array
    zoom: float
    columns: _Columns
    shift: Array
    parts: list[_Part]
    quantities: list[Quantity]

    def _points(self, steps: Array) -> Array:
        return 0.5 + self.zoom * steps[:, self.moving]

    def _outputs(self, columns: Array) -> Outputs:
        return {p.name: p.origin + columns[:, p.columns] @ p.axes for p in self.parts}

    def _computed(self, outputs: Outputs, x: Array) -> Array:
        named: Outputs = {**outputs, **self.space.by_name(x)}  # type: ignore[dict-item]
        return np.column_stack([np.broadcast_to(own(named), len(x)) for own in self.quantities])

    def means(self, steps: Array) -> Array:
        columns = self.columns.means(self._points(steps)) + self.shift
        return self._computed(self._outputs(columns), displaced(self.space, self.x, steps))

    def predict(self, steps: Array) -> tuple[Array, Array]:
        """The quantities, and their standard deviations."""
        size = max(BLOCK_ENTRIES // sum(len(part.origin) for part in self.parts), 1)
        blocks = [self._predict(steps[at : at + size]) for at in range(0, len(steps), size)]
        return np.vstack([block[0] for block in blocks]), np.vstack([block[1] for block in blocks])

    def _predict(self, steps: Array) -> tuple[Array, Array]:
        columns, spreads = self.columns.predict(self._points(steps))
        columns, x = columns + self.shift, displaced(self.space, self.x, steps)
        means, rng = self._computed(self._outputs(columns), x), np.random.default_rng(0)
        usual = np.median(np.linalg.norm(self.steps, axis=1)) or 1.0
        away = (np.linalg.norm(steps, axis=1, keepdims=True) / usual).clip(max=1)
        norms = np.zeros_like(means)
        for signs in rng.choice([-1.0, 1.0], (DRAWS // 2, columns.shape[1])):
            for side in (-1, 1):
                outputs = self._outputs(columns + side * signs * spreads)
                for part in self.parts:
                    if part.lost.any():
                        outputs[part.name] += side * away * part.lost
                with np.errstate(invalid="ignore"):
                    norms = np.hypot(norms, self._computed(outputs, x) - means)
        return means, np.where(np.isinf(means), 0.0, norms / DRAWS**0.5)

    def slopes(self) -> Array:
        """(1 + k, dim): the gradients of the quantities at the design."""
        size = DIFFERENCE_STEP / self.zoom
        steps = size * np.diag(self.moving * 1.0)
        ahead, behind = np.split(self.means(np.vstack([steps, -steps])), 2)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num((ahead - behind).T / (2 * size), posinf=0.0, neginf=0.0)

    def working(self, steps: Array) -> Array:
        """(m,): from 1 where runs surely work to -1 where they surely fail, by the nearest runs."""
        failed, cube = self.failed, self.space.cube
        if not failed.any():
            return np.ones(len(steps))
        unit, centre = self.space.to_unit(self.history.x), self.space.to_unit(self.x)
        order, gaps = cube.distances(centre[None], unit)[0].argsort(), []
        for kind in (failed, ~failed):
            known = unit[order[kind[order]][:MOST_POINTS]]
            blocks = np.array_split(centre + steps, 1 + len(steps) * len(known) // BLOCK_ENTRIES)
            gaps.append(np.concatenate([cube.distances(b, known).min(axis=1) for b in blocks]))
        return (np.log((gaps[0] + 1e-300) / (gaps[1] + 1e-300)) / np.log(NEARER)).clip(-1, 1)


def fit_nearby(result: "Result", design: "Optimum", reach: float = USUAL_SHARE) -> Nearby | None:
    """`reach` is the length of the steps that it is wanted for. None if the points are too few."""
    history, models = with_checks(result), _MODELS.setdefault(result, {})
    # Only a much shorter reach needs other points, so one model mostly serves every figure.
    reach = USUAL_SHARE if reach > USUAL_SHARE / 4 else reach
    key = design.row, reach, len(history)
    if key not in models:
        models[key] = None if design.row is None else _fitted(result, history, design.row, reach)
    return models[key]


def _fitted(result: "Result", history: History, row: int, reach: float) -> Nearby | None:
    space, cube = result.space, result.space.cube
    moving, noisy = ~cube.discrete, bool(result.model_options.get("noise"))
    dim, whole = int(moving.sum()), whole_rows(result, history)
    if not (0 < dim <= MAX_SURROGATE_INPUTS and whole[row]):
        return None
    whole &= np.isfinite(history.constraints[:, np.isfinite(history.constraints[row])]).all(axis=1)
    unit = space.to_unit(history.x)
    steps, usable = cube.offsets(unit, unit[row]), whole & cube.alike(unit, unit[row])
    count = ((dim + 1) * (dim + 2) + 8) * (3 if noisy else 1) + len(history) - len(result.history)
    count = min(count, MOST_POINTS)
    rows = _spaced(steps, row, np.flatnonzero(usable), count, 0.0 if noisy else reach)
    # A limit that is exactly 0 wherever it is met has no slope to model, only an edge.
    others = history.constraints[rows][(steps[rows][:, moving] != 0).all(axis=1)]
    yes_or_no = (history.constraints[row] == 0) & (others >= 0).all(0) & ((others == 0).sum(0) > 1)
    failed = np.isnan(history.fun) | (history.constraints[:, yes_or_no] > 0).any(axis=1)
    outputs, quantities = quantities_of(result, history, rows, yes_or_no)
    points = steps[rows][:, moving]
    # The constraints have no gradients, and all the outputs share their points.
    if result.goal.jac and not result.goal.labels and not noisy:
        points, outputs[0] = _with_gradients(result, history, rows, points, outputs[0], reach)
    if len(points) < dim + 2 - cube.equalities.sum():
        return None
    parts, values = _compressed(outputs, dim)
    zoom = 0.5 / np.abs(points).max(initial=1e-12)
    try:
        with torch.no_grad(), threads_for(len(points)):
            columns = _modelled(0.5 + zoom * points, values, noisy)
    except ArithmeticError:
        return None
    shift = (values[0] - columns.means(np.full((1, dim), 0.5))[0]) * (not noisy)
    known = np.column_stack([history.fun[rows], history.constraints[rows]])
    design = space, history, history.x[row], moving, steps[rows], known, failed
    return Nearby(*design, zoom, columns, shift, parts, quantities)


def whole_rows(result: "Result", history: History) -> Array:
    """(n,): it succeeded, and for a fit has its residuals. Earlier data may give only their sum."""
    whole, target = np.isfinite(history.fun), result.goal.target
    if result.goal.residuals:
        whole &= np.array([target in outcome.outputs for outcome in history.outcomes], bool)
    return whole


def _spaced(steps: Array, first: int, usable: Array, count: int, reach: float) -> list[int]:
    """Up to `count` rows, the nearest first. Without a `reach`, none is passed over."""
    distances, rows = np.linalg.norm(steps, axis=1), [first]
    for row in usable[distances[usable].argsort(kind="stable")].tolist():
        gap = SPACING * max(distances[row], SPACING * reach) if reach else -1.0
        if row != first and np.linalg.norm(steps[rows] - steps[row], axis=1).min() > gap:
            rows.append(row)
        if len(rows) == count:
            break
    return rows


def _with_gradients(
    result: "Result", history: History, rows: list[int], points: Array, own: Array, reach: float
) -> tuple[Array, Array]:
    """The points and their values or residuals, with more for the gradients of the nearest."""
    space, dim, step = result.space, points.shape[1], SIDE_STEP * reach
    all_points, outputs = [points], [own]
    for i, row in enumerate(rows[: min(dim + 2, MOST_POINTS // dim)]):
        slopes = result.goal.derivative(history.outcomes[row])
        if slopes is not None and np.isfinite(slopes).all():
            slopes = np.atleast_2d(slopes)[:, space.free] * space.stretch(history.x[row])
            all_points.append(points[i] + step * np.eye(dim))
            outputs.append(own[i] + step * slopes[:, ~space.cube.discrete].T)
    return np.vstack(all_points), np.vstack(outputs)


def _compressed(outputs: Outputs, dim: int) -> tuple[list[_Part], Array]:
    """The columns (n, c) to model: each element, or the directions in which a long vector moves."""
    parts, columns, start, most = [], [], 0, max(MOST_ELEMENTS, dim + 2)
    for name, values in outputs.items():
        width = values.shape[1]
        if width <= most:
            origin, axes = np.zeros(width), np.eye(width)
        else:
            origin, changes = values[0], values[1:] - values[0]
            # The small changes beside the design count as much as the large ones far from it.
            changes = changes / (np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300)
            axes = np.linalg.svd(changes, full_matrices=False)[2][:most]
        columns.append((values - origin) @ axes.T)
        lost = (values - origin - columns[-1] @ axes).std(axis=0)
        parts.append(_Part(name, slice(start, start := start + len(axes)), origin, axes, lost))
    return parts, np.hstack(columns)


def _modelled(points: Array, values: Array, noisy: bool) -> _Columns:
    """Of a positive column and its logarithm, the one that foretells the nearest points better."""
    (count, dim), width = points.shape, values.shape[1]
    positive = np.flatnonzero((values > 0).all(axis=0) & (np.ptp(values, axis=0) > 0))
    positive = positive[: MOST_LOGGED * (not noisy)]
    both = np.hstack([values, np.log(values[:, positive])])
    likelihood = Likelihood(covariance_for(None, dim, torch.device("cpu")), noisy)
    x, y = torch.from_numpy(points), torch.from_numpy(both.T.copy())
    selection = select_trends(likelihood, x[None], y, thin=False)
    fit, offset, scale = selection.fit, to_array(selection.offset), to_array(selection.scale)
    near = slice(max(2 * dim + 2, count // 2))
    misses = to_array(fit.leave_one_out())[:, near]
    errors = np.abs(misses) * scale[:, None]
    errors[width:] *= values[near, positive].T
    # A geometric mean, since the errors grow by powers of ten with the distance.
    typical, kept = np.log(errors + 1e-300).mean(axis=1), np.arange(width)
    better = np.flatnonzero(typical[width:] < typical[positive])
    kept[positive[better]] = width + better
    fit = fit.select(torch.from_numpy(kept))
    each = torch.arange(width)[:, None]
    widening = [1.0 if noisy else LeftOut.of(fit.select(own)).widening() for own in each]
    doubt = scale[kept] * np.fmax(widening, 1.0)
    return _Columns(fit, offset[kept], scale[kept], doubt, kept >= width)
