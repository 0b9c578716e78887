"""A crease as a learned maximum: one output is the largest of a few smooth pieces.

Each point belongs to one piece. First guesses come from fitting maxima of planes (Magnani and
Boyd's (2009) alternation, from several starts). Kriging then moves each point to the piece that the
other points say is the largest there. The notation is that of `kriging/series.py`.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs

from ..common.types import Array
from ..kriging.series import Points, Prior, Series, factorised
from ..kriging.series_choice import misses
from .local_model import LocalModel
from .neighbourhood import Neighbourhood
from .settings import CREASE_GAIN, CREASE_MISS, CREASE_RADIUS, MOST_CREASED

STARTS, KEPT_STARTS, ALTERNATIONS, REASSIGNMENTS = 16, 2, 7, 3
LENGTHS = (4.0, 30.0)
# A part of a piece's own has this variance, beside 1 for the part that all pieces share.
OWN_SHARE = 0.2
# A richer arrangement has to cut the miss by this factor, and none is tried below this miss.
RICHER_GAIN, GOOD_ENOUGH = 1.5, 0.004
# Planes are fitted with weights that level off within this squared radius.
NEAR_SQUARE = 0.3
# First guesses of a normal are scattered by this much, so that the starts differ.
SCATTER = 0.3


def _signs(count: int) -> Array:
    return np.array(list(itertools.product([1.0, -1.0], repeat=count)))


# A piece is the shared part plus its code times the other parts. The codes give one crease, the
# worst of three cases, two creases that cross, the worst of four cases, and three creases.
ARRANGEMENTS = (_signs(1), np.eye(3), _signs(2), np.eye(4), _signs(3))


class _Sample(NamedTuple):
    """changes: (n,), from `centre`. digits: their rounding error. The first `scored` count."""

    points: Points
    changes: Array
    centre: float
    digits: float
    scored: int


class _Pieces(NamedTuple):
    miss: float
    series: Series
    errors: Array


def objective_errors(model: LocalModel) -> tuple[Array, Array]:
    """(n,) twice: the objective's change at each row, and its error when that row is left out."""
    formula, terms = model.formula, model.at_centre.values + model.changes
    values = formula.value(terms)
    return values - formula.value(model.at_centre.values), values - formula.value(
        terms - model.errors
    )


def _missed(near: Neighbourhood, model: LocalModel, rows: Array) -> Array:
    """(1 + limits,): how badly these rows are foretold, beyond what their digits explain."""
    width, held = model.formula.width, np.flatnonzero(np.isin(model.rows, rows))
    held = held[near.distances[model.rows[held]].argsort()]
    changes, errors = objective_errors(model)
    if model.tip:
        growth = np.sqrt(1 + 2 * np.maximum(changes, 0.0) / model.tip)
        changes, errors = 2 * changes / (1 + growth), errors / growth
    changes = np.column_stack([changes, model.changes[:, width:]])[held]
    errors = np.column_stack([errors, model.errors[:, width:]])[held]
    digits = np.abs(model.formula.weights(model.at_centre.values)) @ model.rounding
    errors = np.maximum(np.abs(errors) - 2 * np.append(digits, model.rounding[width:]), 0.0)
    binding = model.at_centre.values[width:] + np.abs(changes[:, 1:]).max(0, initial=0.0) > 0
    squares = near.distances[model.rows[held]] ** 2
    missed = misses(errors, changes, squares, len(held))
    if width > 1:
        # A crease lies in the terms themselves. Their formula's value may hardly change at all.
        centre, own = model.at_centre.values[:width], model.changes[held, :width]
        tops = model.formula.largest(model.at_centre.values)[model.formula.group_of]
        lowest = np.append(np.full(model.formula.squares, -np.inf), tops)
        counted = centre + np.abs(own).max(axis=0, initial=0.0) >= lowest
        off = np.maximum(np.abs(model.errors[held, :width]) - 2 * model.rounding[:width], 0.0)
        off, own = (np.linalg.norm(part[:, counted], axis=1, keepdims=True) for part in (off, own))
        missed[0] = min(missed[0], misses(off, own, squares, len(held))[0])
    return missed * np.append(True, binding)


def with_creases(near: Neighbourhood, smooth: LocalModel, plain: LocalModel) -> LocalModel:
    """`smooth`, unless pieces foretell the objective or a limit far better.

    `plain` is the same model in the box's own frame, in which the pieces are smooth.
    """
    if near.readings.noisy or len(near.rows) < 2 * near.dim + 3 or not np.isfinite(near.value):
        return smooth
    # A smooth model of few or far points misses too, and mends as the descent goes on.
    young = len(near.own) < near.dim + 4
    if young or near.distances[near.rows[2 * near.dim + 1]] > CREASE_RADIUS * near.cube.diagonal:
        return smooth
    count = 4 * near.dim + 4
    rows = plain.rows[:count]
    # Far points are missed by any model, so they are no sign of a crease.
    missed = _missed(
        near, smooth, rows[near.distances[rows] < 1.5 * CREASE_RADIUS * near.cube.diagonal]
    )
    missed[0] *= not near.readings.data.first_pieces  # two objectives must stay apart
    worst = int(missed.argmax())
    if missed[worst] < CREASE_MISS or smooth.size != plain.size or near.dim > MOST_CREASED:
        return smooth
    width, readings = plain.formula.width, near.readings
    old = np.arange(width) if worst == 0 else np.array([width + worst - 1])
    values = readings.value if worst == 0 else readings.terms[:, plain.columns[old[0]]]
    rows = np.append(plain.rows, near.rows[~np.isin(near.rows, plain.rows)])
    rows = rows[np.isfinite(values[rows])][: 10 * near.dim + 10]
    weights = (
        np.abs(plain.formula.weights(plain.at_centre.values)) if worst == 0 else np.ones(plain.size)
    )
    digits = float(weights[old] @ plain.rounding[old])
    sample = _Sample(
        Points(near.steps[rows], plain.frame),
        values[rows] - values[near.row],
        values[near.row],
        digits,
        count,
    )
    # Pieces must also beat one piece on the same points, or they only make up for a poor frame.
    whole = np.zeros((1, 1)), np.zeros(1 + len(rows), int)
    miss = min(missed[worst], *(_reassigned(sample, Prior(n), *whole).miss for n in LENGTHS))
    found = _best_pieces(sample, near.dim, CREASE_GAIN * miss) if miss >= CREASE_MISS else None
    if found is None:
        return smooth
    errors = np.zeros(len(values))
    errors[rows] = found.errors
    return _replaced(plain, old, found.series, near.steps[plain.rows], errors[plain.rows], digits)


def _best_pieces(sample: _Sample, dim: int, most_miss: float) -> _Pieces | None:
    """The simplest arrangement that does well. A richer one has to do clearly better."""
    best, rng = None, np.random.default_rng(0)
    for codes in ARRANGEMENTS:
        if (
            len(sample.changes) <= np.linalg.matrix_rank(codes - codes[0]) * (dim + 1) + dim + 1
            or most_miss < GOOD_ENOUGH
        ):
            continue
        tried = [
            found
            for labels in _partitions(sample, codes, rng)
            for length in LENGTHS
            if (found := _reassigned(sample, Prior(length), codes, labels)).miss < most_miss
        ]
        if tried:
            best = min(tried, key=lambda found: found.miss)
            most_miss = best.miss / RICHER_GAIN
    return best


def _partitions(sample: _Sample, codes: Array, rng: np.random.Generator) -> Array:
    """(k, 1 + n): labels under which planes with these codes fit best; the centre's first."""
    u = sample.points.z @ sample.points.frame
    u, changes, (count, dim) = np.vstack([0 * u[0], u]), np.append(0.0, sample.changes), u.shape
    squares, codes = (u * u).sum(1), np.column_stack([np.ones(len(codes)), codes])
    planes = np.einsum("jc,nf->jncf", codes, np.column_stack([np.ones(len(u)), u])).reshape(
        len(codes), len(u), -1
    )
    features = np.concatenate(
        [planes, np.broadcast_to(squares[:, None], (len(codes), len(u), 1))], 2
    )
    weights, ridge = (squares + NEAR_SQUARE) ** -2, 1e-4 * np.eye(features.shape[2])
    # Steep points lie across a crease, so the first guesses of its normal point to them.
    steepness = np.abs(changes[1:]) / np.sqrt(squares[1:] + 1e-300) * weights[1:] ** 0.25 + 1e-300
    ways = u[1 + rng.choice(count, (STARTS, codes.shape[1]), p=steepness / steepness.sum())]
    ways = (
        ways / np.linalg.norm(ways, axis=2, keepdims=True)
        + SCATTER * rng.standard_normal(ways.shape) / dim**0.5
    )
    heights = codes @ ways @ u.T
    for _ in range(ALTERNATIONS):
        own = features[heights.argmax(1), np.arange(len(u))]
        fitted = np.linalg.solve(
            own.mT * weights @ own + ridge, own.mT * weights @ changes[:, None]
        )
        heights = (features @ fitted[..., 0].T).transpose(2, 0, 1)
    misfits = np.round(np.log((heights.max(1) - changes) ** 2 @ weights + 1e-300), 2)
    return heights.argmax(1)[np.unique(misfits, return_index=True)[1][:KEPT_STARTS]]


def _reassigned(sample: _Sample, prior: Prior, codes: Array, labels: Array) -> _Pieces:
    points, changes, digits, count = sample.points, sample.changes, sample.digits, sample.scored
    usual = (changes[:count] ** 2).sum() / (prior.weights[0] * points.own[:count].sum()) + 1e-300
    prior, kernel = prior._replace(nugget=digits**2 / usual), points.kernel(prior)
    apart, labels, tried = codes - codes[labels[0]], labels[1:], []
    shared = 1 + OWN_SHARE * codes @ codes.T
    offsets = prior.nugget + OWN_SHARE * prior.weights[0] * apart @ apart.T
    for _ in range(REASSIGNMENTS):
        mixes, levels = shared[labels], offsets[labels]
        factor, inverse = factorised(
            kernel * mixes[:, labels] + levels[:, labels], points.noise(prior)
        )
        alpha = dpotrs(factor, changes, lower=1)[0]
        without = alpha - (alpha / inverse.diagonal())[:, None] * inverse
        foretold = (kernel * without) @ mixes + without @ levels
        errors = changes - foretold.max(1)
        beyond = np.maximum(np.abs(errors) - 2 * digits, 0.0)[:, None]
        miss, each = (
            float(misses(beyond, changes[:, None], points.own, count)[0]),
            np.ones(len(codes)),
        )
        amplitude = max(np.mean((errors**2 * inverse.diagonal())[:count]), usual * (digits > 0))
        fitted = np.outer(alpha, each), amplitude * each, sample.centre * each, levels, 0 * each
        tried.append(
            _Pieces(miss, Series(points, prior, factor, *fitted, mixes, (shared, offsets)), errors)
        )
        if np.array_equal(labels, labels := foretold.argmax(1)):
            break
    return min(tried, key=lambda found: found.miss)


def _replaced(
    model: LocalModel, old: Array, pieces: Series, steps: Array, errors: Array, digits: float
) -> LocalModel:
    """With the pieces in place of the terms `old`, which are the objective's or one limit."""
    count, first, after = len(pieces.centre), old[0], old[-1] + 1

    def spliced(values: Array, new: Array | float) -> Array:
        new = np.broadcast_to(new, (*values.shape[:-1], count))
        return np.concatenate([values[..., :first], new, values[..., after:]], axis=-1)

    # A term that is replaced goes to the spare place at -1.
    places = np.arange(model.size) + (np.arange(model.size) >= after) * (count - len(old))
    places[old] = -1
    parts = [(places[own], part) for own, part in model.parts if (places[own] >= 0).any()]
    formula, base = replace(model.formula, zeros=spliced(model.formula.zeros, 0.0)), model.base
    if first == 0:
        formula, base = replace(formula, squares=0, groups=(count,)), 0.0
    return replace(
        model,
        formula=formula,
        base=base,
        parts=[*parts, (first + np.arange(count), pieces)],
        columns=spliced(model.columns, model.columns[first]),
        changes=spliced(model.changes, pieces.values(steps) - pieces.values(0 * steps[:1])),
        errors=spliced(model.errors, errors[:, None]),
        rounding=spliced(model.rounding, digits),
        noise=spliced(model.noise, digits),
        basis=model.basis if first else None,
        creased=True,
    )
