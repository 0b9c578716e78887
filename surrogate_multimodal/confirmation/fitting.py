"""Fits the local model: which rows and terms it holds, and in which frame."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..common.types import Array
from ..kriging.series import Points, Series
from ..kriging.series_choice import Observed, choose, misses
from ..record.formula import Formula
from .local_model import Known, LocalModel
from .neighbourhood import Neighbourhood
from .settings import (
    CONE_HEIGHTS,
    CONE_HURDLE,
    CONE_MISS,
    CROWDED,
    ELEMENTS,
    FRAME_ROUNDS,
    MOST_JITTER,
    MOST_POINTS,
    MOST_STRETCH,
    NOISY_HEIGHT,
    NOISY_POINTS,
    POINTS_PER_INPUT,
    REFRAME,
)


class _Terms(NamedTuple):
    """The k modelled terms. values: (rows, k), the centre's first. slopes: (rows, k, d)."""

    formula: Formula
    columns: Array
    values: Array
    rounding: Array
    floors: Array
    given: Array
    base: float
    basis: Array | None
    slopes: Array | None
    spreads: Array


class _Fitted(NamedTuple):
    """surprises: by row, minus the log density of its terms when it is left out."""

    model: LocalModel
    surprises: dict[int, float]
    scored: set[int]


def model_size(dim: int, noisy: bool) -> int:
    quadratic = min((dim + 1) * (dim + 2) // 2 + 2 * dim + 4, POINTS_PER_INPUT * dim)
    return min(quadratic * (NOISY_POINTS if noisy else 1), max(MOST_POINTS, 3 * dim))


def fit_local(near: Neighbourhood) -> tuple[LocalModel, LocalModel]:
    """The model in the frame that foretells the near points best, and that in the box's own."""
    plain = _fit_in(near, np.eye(near.cube.dim))
    best = _rounded(near, plain)
    if _may_be_a_cone(near, best.model):
        rise = np.median(np.abs(best.model.changes[: near.dim + 1, 0]))
        for share in CONE_HEIGHTS if rise else ():
            other = _fit_in(near, best.model.frame, share * rise)
            best = other if _gain(best, other) > CONE_HURDLE else best
        best = best if best.model.tip is None else _rounded(near, best)
    return best.model, plain.model


def _gain(old: _Fitted, new: _Fitted) -> float:
    """In log density, over the near rows that both hold."""
    shared = (old.scored | new.scored) & old.surprises.keys() & new.surprises.keys()
    return sum(old.surprises[row] - new.surprises[row] for row in shared)


def _rounded(near: Neighbourhood, best: _Fitted) -> _Fitted:
    for _ in range(FRAME_ROUNDS if len(near.rows) > near.dim + 2 else 0):
        if (rounder := _rounder_frame(best.model, near.modelled)) is None:
            break
        if _gain(best, other := _fit_in(near, rounder, best.model.tip)) < 0:
            break
        best = other
    return best


def _may_be_a_cone(near: Neighbourhood, model: LocalModel) -> bool:
    count, readings = 2 * near.dim + 2, near.readings
    if readings.noisy or near.has_slopes or not readings.formula.plain or len(model.rows) < count:
        return False
    if (
        model.changes[:count, 0].min() < 0
        or model.noise[0] > 0.1 * model.changes[:count, 0].mean()
        and model.noise[0] < 3 * model.rounding[0]
    ):
        return False
    squares = ((near.steps[model.rows] @ model.frame) ** 2).sum(1)
    return misses(model.errors, model.changes, squares, count)[0] > CONE_MISS


def with_known(model: LocalModel, near: Neighbourhood) -> LocalModel:
    known = Known(near.cube, near.x)
    return model.with_limits(known, len(known.signs)) if len(known.signs) else model


def _rounder_frame(model: LocalModel, used: Array) -> Array | None:
    """From the objective's curvature, as far as that is known. None if it would change little."""
    weights = model.formula.weights(model.at_centre.values)
    back = np.linalg.inv(model.frame)[used]
    bends, axes = np.linalg.eigh(back @ model.at_centre.hessian(weights) @ back.T)
    sizes = np.sqrt(np.hypot(bends, model.deviations(axes.T @ back, weights)))
    if model.formula.squares:
        sizes = np.sqrt(sizes)  # residuals bend less unevenly than their sum of squares does
    if not len(sizes) or not sizes.max() > REFRAME * sizes.min():
        return None
    stretch = np.eye(len(used))
    stretch[np.ix_(used, used)] = axes * np.maximum(sizes / sizes.max(), 1 / MOST_STRETCH) @ axes.T
    return model.frame @ stretch


def _fit_in(near: Neighbourhood, frame: Array, tip: float | None = None) -> _Fitted:
    """With `tip`, the value is modelled by the square of its height above a tip so far below."""
    readings, dim = near.readings, int(near.modelled.sum())
    radii = np.linalg.norm(near.steps[near.rows] @ frame, axis=1)
    order = _held(near, frame, radii, model_size(max(dim, 1), readings.noisy))
    rows, count = (
        near.rows[order],
        min(len(order), max(8 * dim + 8, len(near.own)) if readings.noisy else 3 * dim + 4),
    )
    radius = radii[order][2 * count // 3] if count else 0.0
    frame = frame / (radius or 0.1 * np.abs(frame).max())
    terms = _terms(near, np.append(near.row, rows))
    changes, growth = terms.values[1:] - terms.values[0], np.ones(len(rows))
    if tip is not None:
        growth = 1 + np.maximum(np.nan_to_num(changes[:, 0]) / tip, 0.0)
        changes[:, 0] *= 0.5 * (1 + growth)
        terms.values[1:, 0] = terms.values[0, 0] + changes[:, 0]
        terms.spreads[0] = 0.0
    errors, surprises = np.zeros((2, *changes.shape))
    parts, noise = list[tuple[Array, Series]](), terms.rounding.copy()
    importance = _importance(terms, changes[:count])
    present = ~np.isnan(changes)
    sloped = (
        np.zeros(len(noise), bool)
        if terms.slopes is None
        else ~np.isnan(terms.slopes[..., 0]).all(0)
    )
    kinds = np.vstack([present, sloped, terms.given.any(axis=0)])
    groups = np.zeros(len(noise), int)
    if (kinds != kinds[:, :1]).any():
        groups = np.unique(kinds, axis=1, return_inverse=True)[1].ravel()
    for group in range(groups.max() + 1):
        own = np.flatnonzero(groups == group)
        held = np.flatnonzero(present[:, own[0]])
        observed, maps = _observed(near, terms, rows, held, own, frame, count)
        width = 1 / np.sqrt(maps[0].metric.diagonal().min())
        chosen = choose(
            observed, maps, importance[own] / importance[own].sum(), width, readings.noisy
        )
        errors[np.ix_(held, own)] = chosen.errors[: len(held)]
        surprises[np.ix_(held, own)] = chosen.surprises[: len(held)]
        for columns, series in chosen.parts:
            parts.append((own[columns], series))
            noise[own[columns]] = np.sqrt(series.prior.nugget * series.amplitudes)
    noise = np.maximum(noise, terms.floors)
    fitted = np.nan_to_num(changes), errors, terms.rounding, noise, terms.basis
    model = LocalModel(
        terms.formula, parts, terms.base, terms.columns, frame, rows, *fitted, tip=tip
    )
    surprises[:, 0] -= np.log(growth)
    by_row = dict(zip(rows.tolist(), (surprises @ importance).tolist(), strict=True))
    return _Fitted(model, by_row, set(rows[:count].tolist()))


def _held(near: Neighbourhood, frame: Array, radii: Array, size: int) -> Array:
    """Which of the near rows the model holds, nearest first.

    A crowd about the centre must not keep out the points that were taken to learn more. So the
    region's latest points are always held, and one that all but repeats a nearer one is not.
    """
    order = radii.argsort(kind="stable")
    if len(order) <= size:
        return order
    if near.readings.noisy:
        earlier = ~np.isin(near.rows[order], near.own[-2 * size // 3 :])
        return order[np.sort(earlier.argsort(kind="stable")[:size])]
    first, latest = (
        order[: max(3 * size, min(8 * size, MOST_POINTS))],
        np.isin(near.rows, near.own[-min(size // 3, 2 * near.dim + 2) :]),
    )
    places = near.steps[near.rows[first]] @ frame
    crowded = np.tril(cdist(places, places) < CROWDED * radii[first, None], -1).any(axis=1)
    priority = np.full(len(order), 3)
    priority[first], priority[latest] = 1 + crowded, 0
    return order[np.sort(priority[order].argsort(kind="stable")[:size])]


def _importance(terms: _Terms, changes: Array) -> Array:
    """(k,): the objective's terms count by their effect on it, the limits by their nearness."""
    formula, centre = terms.formula, terms.values[0]
    sizes = np.sqrt(np.nansum(changes**2, axis=0) / max(len(changes), 1))
    gaps = -np.minimum(centre, 0.0)
    pieces = slice(formula.squares, formula.width)
    gaps[pieces] = formula.largest(centre)[formula.group_of] - centre[pieces]
    importance = (sizes / (sizes + 3 * gaps + 1e-300)) ** 2 + 1e-9
    importance[: formula.squares] = sizes[: formula.squares] + 1e-300
    for block in (slice(0, formula.squares), pieces):
        importance[block] /= importance[block].sum() or 1.0
    importance[formula.width :] /= max(importance[formula.width :].sum(), 1.0)
    return importance


def _observed(
    near: Neighbourhood,
    terms: _Terms,
    rows: Array,
    held: Array,
    own: Array,
    frame: Array,
    count: int,
) -> tuple[Observed, list[Points]]:
    """The terms `own` at the rows `held`, of which those before `count` are scored."""
    steps, centre = near.steps[rows[held]], terms.values[0, own]
    changes = heights = terms.values[1 + held][:, own] - centre
    scored = np.where(held < count, 1.0, 0.1)
    if near.readings.noisy:
        scored = 1 / (1 + ((steps @ frame) ** 2).sum(1) ** 2)
    maps = [Points(steps, frame)]
    unevenness: Array | float = 1.0
    if terms.slopes is not None and not np.isnan(slopes := terms.slopes[:, own]).all():
        at, inputs = np.nonzero(~np.isnan(slopes[:, 0]) & ~near.cube.discrete)
        at, inputs = (part[: max(MOST_POINTS, 3 * near.dim)] for part in (at, inputs))
        places = np.vstack([0 * near.x, near.steps[rows]])[at]
        maps = [Points(steps, frame, slopes=(places, inputs))]
        changes = np.vstack([changes, slopes[at, :, inputs]])
        heights = np.vstack([heights, np.nan_to_num(terms.values[at][:, own] - centre)])
        scored = np.append(scored * (held < 3), np.where(at < 4, 1.0, 0.1))
    elif len(held) > near.dim and (rates := _input_rates(near)).any():
        maps.append(Points(steps, frame, np.maximum(rates, 1e-9)))
    if not len(changes):  # one far observation of no change makes a constant model
        maps, scored = [Points(np.ones((1, len(frame))), frame)], np.ones(1)
        changes = heights = np.zeros((1, len(own)))
    elif (given := terms.given[:, own] ** 2).any():
        # A standard error is itself an estimate, so it is drawn towards the usual one.
        unevenness = 0.5 + 0.5 * (given[1 + held] / (np.median(given, axis=0) + 1e-300)).mean(1)
    if near.readings.noisy and len(held) > near.dim + 3:
        unevenness = unevenness * _doubts(near, rows[held], frame, count)
    rates = _output_rates(terms.formula, own, centre, heights)
    floors = terms.floors[own]
    most = np.inf if near.readings.noisy else MOST_JITTER * terms.spreads[own]
    return Observed(
        changes, centre, scored / scored.sum(), floors, rates, heights, unevenness, most
    ), maps


def _doubts(near: Neighbourhood, rows: Array, frame: Array, count: int) -> Array:
    """(n,): factors on the noise's variance, which grow with the ground's height above the centre.

    High values are often noisier, and the model's errors among them must not pass for noise here.
    A row's height is taken from its neighbours, so that its own luck does not set its weight.
    """
    values = np.minimum(near.readings.value[rows], near.readings.rank[rows])
    values = np.where(np.isfinite(values), values, near.readings.rank[near.row])
    places = near.steps[rows] @ frame
    others = cdist(places, places).argsort(axis=1)[:, 1:4]
    heights = np.maximum(values[others].mean(axis=1) - np.median(values[: near.dim + 2]), 0.0)
    scatter = np.median(np.abs(values - values[others[:, 0]])[: max(count // 2, 3)])
    return 1 + (heights / (NOISY_HEIGHT * scatter + 1e-300)).clip(max=1e3) ** 2


def _input_rates(near: Neighbourhood) -> Array:
    """(d,): for a positive input, 1 over its size. One that may be 0 counts only when small."""
    zeros, x = near.cube.zeros, near.x
    sizes = np.where(zeros < 0, x - zeros, np.where((x > 0) & (x < 0.1), 1.1 * x, np.inf))
    return 1 / sizes


def _output_rates(formula: Formula, own: Array, centre: Array, changes: Array) -> Array:
    """(k,): 1 over the quantity beneath each term, where that keeps its sign; else 0."""
    zeros, lowest = formula.zeros[own], centre + np.minimum(changes.min(axis=0), 0.0)
    # A limit at 0 is often a ratio less 1, or 1 less a ratio.
    zeros = np.where((own >= formula.width) & (zeros == 0), np.where(lowest > -1, -1.0, 1.0), zeros)
    rates = np.divide(
        1.0, centre - zeros, out=np.zeros(len(own)), where=np.abs(centre - zeros) > 1e-150
    )
    shares = changes * rates
    worth = (shares.min(axis=0) > -1 + 1e-9) & (np.abs(shares).max(axis=0) > 1e-3)
    return rates * (worth & (own >= formula.squares))


def _terms(near: Neighbourhood, rows: Array) -> _Terms:
    """Of long vectors only the elements that may matter; of residuals, their main components."""
    readings, data, formula = near.readings, near.readings.data, near.readings.formula
    values, squares, width = readings.terms[rows], formula.squares, formula.width
    if np.isnan(values[0, :width]).any():  # only the limits, or the sum itself, are known here
        sums = readings.value[rows] if np.isfinite(near.value) else np.zeros(len(rows))
        columns = width + _worth_modelling(values[:, width:], 0.0, near.dim)
        own = np.column_stack([np.where(np.isfinite(sums), sums, np.nan), values[:, columns]])
        kept, nothing = Formula(0, (1,), np.append(0.0, formula.zeros[columns])), 0 * own[0]
        return _Terms(
            kept,
            np.append(-1, columns),
            own,
            nothing,
            nothing,
            np.zeros_like(own),
            0.0,
            None,
            None,
            nothing,
        )
    values[np.isnan(values[:, :squares]).any(axis=1), :squares] = np.nan
    blocks, start = [], squares
    for size in (*formula.groups, formula.limits):
        block = values[:, start : start + size]
        level = block[0].max() if start < width else 0.0
        blocks.append(start + _worth_modelling(block, level, near.dim))
        start += size
    columns = np.concatenate([np.arange(squares), *blocks])
    rounding, arithmetic = readings.errors(near.row, columns)
    values, given, base, basis = (
        values[:, columns],
        data.tables[0].errors[rows][:, columns],
        0.0,
        None,
    )
    floors = np.maximum(rounding + arithmetic, np.median(given[: 4 * near.dim + 4], axis=0))
    spreads = readings.spreads[columns]
    zeros, slopes = formula.zeros[columns], _slopes(near, rows, len(columns))
    if squares > max(near.dim, 1):
        basis = _components(values[:, :squares], 2 * near.cube.dim + 8)

        def turned(array: Array, by: Array = basis) -> Array:
            return np.concatenate([array[..., :squares] @ by, array[..., squares:]], axis=-1)

        base = float((values[0, :squares] ** 2).sum() - ((values[0, :squares] @ basis) ** 2).sum())
        values, zeros = turned(values), turned(zeros)
        slopes = None if slopes is None else turned(slopes.swapaxes(1, 2)).swapaxes(1, 2)
        errors = rounding, floors, given, spreads
        rounding, floors, given, spreads = (np.sqrt(turned(e**2, basis**2)) for e in errors)
        columns, squares = np.append(np.full(basis.shape[1], -1), columns[squares:]), basis.shape[1]
    kept = replace(formula, squares=squares, groups=tuple(map(len, blocks[:-1])), zeros=zeros)
    return _Terms(kept, columns, values, rounding, floors, given, base, basis, slopes, spreads)


def _worth_modelling(values: Array, level: float, dim: int) -> Array:
    """The columns nearest to `level`, for how much they change. Row 0 is the centre."""
    known = np.flatnonzero(~np.isnan(values[0]))
    most = min(each * dim + few for each, few in ELEMENTS)
    if len(known) <= most:
        return known
    changes = np.nan_to_num(np.abs(values[: 2 * dim + 2, known] - values[0, known])).max(axis=0)
    return np.sort(known[np.argsort((level - values[0, known]) / (changes + 1e-300))[:most]])


def _components(residuals: Array, most: int) -> Array:
    """(r, k), orthonormal: the directions in which they change, and that of the centre's own."""
    changes = np.nan_to_num(residuals[1:] - residuals[0])
    lengths = np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
    sizes, axes = (
        np.linalg.svd(changes / lengths, full_matrices=False)[1:]
        if len(changes)
        else (np.zeros(0), changes)
    )
    axes = axes[: min(most, int((sizes > 1e-10 * np.max(sizes, initial=0.0)).sum()))]
    rest = residuals[0] - residuals[0] @ axes.T @ axes
    if np.linalg.norm(rest) <= 1e-8 * np.linalg.norm(residuals[0]) and len(axes):
        return axes.T
    return np.vstack([axes, rest / (np.linalg.norm(rest) + 1e-300)]).T


def _slopes(near: Neighbourhood, rows: Array, count: int) -> Array | None:
    """(rows, count, d): the derivatives that the function gave; NaN for the other terms."""
    data, formula = near.readings.data, near.readings.formula
    given = data.jacobians if formula.squares else data.gradients if formula.plain else None
    if given is None or near.readings.noisy or given[0].size != formula.width * data.dim:
        return None
    slopes = np.full((len(rows), count, data.dim), np.nan)
    slopes[:, : formula.width] = given[rows].reshape(len(rows), -1, data.dim)
    slopes[~np.isfinite(near.readings.value[rows])] = np.nan
    return slopes
