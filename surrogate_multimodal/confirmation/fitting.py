"""Fits the local model: which rows it holds, and in which frame."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..common.types import Array
from ..kriging.series import Points, Series
from ..kriging.series_choice import Observed, choose
from . import settings
from .frames import frame_of_a_valley, frame_of_slopes, missed, rounder_frame, standardised
from .local_model import Known, LocalModel
from .neighbourhood import Neighbourhood
from .terms import ModelledTerms, importance_of, modelled_terms, output_rates


class _Fitted(NamedTuple):
    """surprises: by row, minus the log density of its terms when it is left out."""

    model: LocalModel
    surprises: dict[int, float]
    scored: set[int]
    importance: Array


def model_size(dim: int, noisy: bool) -> int:
    quadratic = min((dim + 1) * (dim + 2) // 2 + 2 * dim + 4, settings.POINTS_PER_INPUT * dim)
    return min(
        quadratic * (settings.NOISY_POINTS if noisy else 1), max(settings.MOST_POINTS, 3 * dim)
    )


def fit_local(near: Neighbourhood) -> tuple[LocalModel, LocalModel]:
    """The model in the frame that foretells the near points best, and that in the box's own."""
    plain = _fit_in(near, np.eye(near.cube.dim))
    best = plain
    if plain.model.size > 1 and settings.MOST_PINNED >= near.dim < len(near.rows) - 2:
        other = _fit_in(near, frame_of_slopes(near, plain.model, plain.importance))
        best = other if _gain(best, other) > 0 else best
    # Two objectives share their valley, as the pieces of a worst case need not.
    if plain.model.formula.width == 1 + bool(near.readings.data.first_pieces):
        best = _rounded(near, best)
    if (frame := frame_of_a_valley(near, best.model)) is not None:
        other = _rounded(near, _fit_in(near, frame))
        best = other if _gain(best, other) > 0 else best
    if _may_be_a_cone(near, best.model):
        rise = np.median(np.abs(best.model.changes[: near.dim + 1, 0]))
        for share in settings.CONE_HEIGHTS if rise else ():
            other = _fit_in(near, best.model.frame, share * rise)
            best = other if _gain(best, other) > settings.CONE_HURDLE else best
        best = best if best.model.tip is None else _rounded(near, best)
    return best.model, plain.model


def _gain(old: _Fitted, new: _Fitted) -> float:
    """In log density, over the near rows that both hold."""
    shared = (old.scored | new.scored) & old.surprises.keys() & new.surprises.keys()
    return sum(old.surprises[row] - new.surprises[row] for row in shared)


def _rounded(near: Neighbourhood, best: _Fitted) -> _Fitted:
    for _ in range(
        settings.FRAME_ROUNDS if len(near.rows) - 2 > near.dim <= settings.MOST_PINNED else 0
    ):
        if (rounder := rounder_frame(best.model, near.modelled)) is None:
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
        and model.noise[0] < settings.ABOVE_ROUNDING * model.rounding[0]
    ):
        return False
    return missed(near, model) > settings.CONE_MISS


def with_known(model: LocalModel, near: Neighbourhood) -> LocalModel:
    known = Known(near.cube, near.x)
    return model.with_limits(known, len(known.signs)) if len(known.signs) else model


def _fit_in(near: Neighbourhood, frame: Array, tip: float | None = None) -> _Fitted:
    """With `tip`, the value is modelled by the square of its height above a tip so far below."""
    readings, dim = near.readings, int(near.modelled.sum())
    radii = np.linalg.norm(near.steps[near.rows] @ frame, axis=1)
    order = _held(near, frame, radii, model_size(max(dim, 1), readings.noisy))
    each, few = settings.NOISY_SCORED if readings.noisy else settings.SCORED
    rows, count = (
        near.rows[order],
        min(len(order), max(each * dim + few, len(near.own) * readings.noisy)),
    )
    radius = radii[order][2 * count // 3] if count else 0.0
    frame = frame / (radius or 0.1 * np.abs(frame).max())
    terms = modelled_terms(near, np.append(near.row, rows))
    changes, growth = terms.values[1:] - terms.values[0], np.ones(len(rows))
    if tip is not None:
        growth = 1 + np.maximum(np.nan_to_num(changes[:, 0]) / tip, 0.0)
        changes[:, 0] *= 0.5 * (1 + growth)
        terms.values[1:, 0] = terms.values[0, 0] + changes[:, 0]
        terms.spreads[0] = 0.0
    errors, surprises = np.zeros((2, *changes.shape))
    parts, noise = list[tuple[Array, Series]](), terms.rounding.copy()
    importance = importance_of(terms, changes[:count])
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
        shares = importance[own] / importance[own].sum()
        chosen = choose(observed, maps, shares, width, readings.noisy, near.algebra)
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
    if len(importance) > 1:
        # A term that is all but exact in every frame, such as a mass, must not choose the frame.
        sizes = np.abs(model.changes[:count]).mean(axis=0) if count else 0.0
        surprises = np.maximum(surprises, np.log(settings.EXACT_ENOUGH * sizes + 1e-300))
    by_row = dict(zip(rows.tolist(), (surprises @ importance).tolist(), strict=True))
    return _Fitted(model, by_row, set(rows[:count].tolist()), importance)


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
        order[: max(3 * size, min(8 * size, settings.MOST_POINTS))],
        np.isin(near.rows, near.own[-min(size // 3, 2 * near.dim + 2) :]),
    )
    places = near.steps[near.rows[first]] @ frame
    crowded = np.tril(cdist(places, places) < settings.CROWDED * radii[first, None], -1).any(axis=1)
    priority = np.full(len(order), 3)
    priority[first], priority[latest] = 1 + crowded, 0
    return order[np.sort(priority[order].argsort(kind="stable")[:size])]


def _observed(
    near: Neighbourhood,
    terms: ModelledTerms,
    rows: Array,
    held: Array,
    own: Array,
    frame: Array,
    count: int,
) -> tuple[Observed, list[Points]]:
    """The terms `own` at the rows `held`, of which those before `count` are scored."""
    steps, centre = near.steps[rows[held]], terms.values[0, own]
    changes = heights = terms.values[1 + held][:, own] - centre
    scored = np.where(held < count, 1.0, settings.FAR_SCORE)
    if near.readings.noisy:
        scored = 1 / (1 + ((steps @ frame) ** 2).sum(1) ** 2)
    maps = [Points(steps, frame)]
    unevenness: Array | float = 1.0
    if terms.slopes is not None and not np.isnan(slopes := terms.slopes[:, own]).all():
        at, inputs = np.nonzero(~np.isnan(slopes[:, 0]) & ~near.cube.discrete)
        at, inputs = (part[: max(settings.MOST_POINTS, 3 * near.dim)] for part in (at, inputs))
        places = np.vstack([0 * near.x, near.steps[rows]])[at]
        maps = [Points(steps, frame, slopes=(places, inputs))]
        changes = np.vstack([changes, slopes[at, :, inputs]])
        heights = np.vstack([heights, np.nan_to_num(terms.values[at][:, own] - centre)])
        scored = np.append(scored * (held < 3), np.where(at < 4, 1.0, settings.FAR_SCORE))
    elif len(held) > near.dim and (rates := _input_rates(near)).any():
        maps.append(Points(steps, frame, np.maximum(rates, 1e-9)))
        if near.dim > settings.MOST_PINNED:
            maps[1] = Points(steps, standardised(maps[1].z[:count]), maps[1].rates)
    if not len(changes):  # one far observation of no change makes a constant model
        maps, scored = [Points(np.ones((1, len(frame))), frame)], np.ones(1)
        changes = heights = np.zeros((1, len(own)))
    elif (given := terms.given[:, own] ** 2).any():
        # A standard error is itself an estimate, so it is drawn towards the usual one.
        unevenness = 0.5 + 0.5 * (given[1 + held] / (np.median(given, axis=0) + 1e-300)).mean(1)
    if near.readings.noisy and len(held) > near.dim + 3:
        unevenness = unevenness * _doubts(near, rows[held], frame, count)
    rates = output_rates(terms.formula, own, centre, heights)
    floors = terms.floors[own]
    if near.readings.noisy:
        most = _most_noise(steps @ frame, heights)
    else:
        most = _most_jitter(terms.spreads[own], heights)
    return Observed(
        changes, centre, scored / scored.sum(), floors, rates, heights, unevenness, most
    ), maps


def _most_jitter(spreads: Array, heights: Array) -> Array:
    """(k,): jitter does not shrink with the distance, so the nearest points show all of it."""
    nearest = np.abs(heights[: settings.JITTER_POINTS]).max(axis=0)
    return np.minimum(settings.MOST_JITTER * spreads, settings.JITTER_SEEN * nearest)


def _most_noise(places: Array, heights: Array) -> Array:
    """(k,): the closest pairs show the noise, so that a model's misfit cannot pass for more."""
    if len(places) < 2 * settings.NOISE_PAIRS:
        return np.full(heights.shape[1], np.inf)
    gaps = cdist(places, places)
    gaps[np.triu_indices(len(gaps))] = np.inf
    rows = gaps.min(axis=1).argsort()[: max(settings.NOISE_PAIRS, len(gaps) // 4)]
    differences = heights[rows] - heights[gaps[rows].argmin(axis=1)]
    return settings.NOISE_SEEN * np.sqrt(0.5 * (differences**2).mean(axis=0))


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
    return 1 + (heights / (settings.NOISY_HEIGHT * scatter + 1e-300)).clip(max=1e3) ** 2


def _input_rates(near: Neighbourhood) -> Array:
    """(d,): for a positive input, 1 over its size. One that may be 0 counts only when small."""
    zeros, x = near.cube.zeros, near.x
    sizes = np.where(
        zeros < 0,
        x - zeros,
        np.where((x > 0) & (x < settings.NEAR_ZERO), (1 + settings.NEAR_ZERO) * x, np.inf),
    )
    return 1 / sizes
