"""Which terms a local model holds, how much each counts, and which may take a logarithm."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.types import Array
from ..record.formula import Formula
from . import settings
from .neighbourhood import Neighbourhood


class ModelledTerms(NamedTuple):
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


def importance_of(terms: ModelledTerms, changes: Array) -> Array:
    """(k,): the objective's terms count by their effect on it, the limits by their nearness."""
    formula, centre = terms.formula, terms.values[0]
    sizes = np.sqrt(np.nansum(changes**2, axis=0) / max(len(changes), 1))
    gaps = -np.minimum(centre, 0.0)
    pieces = slice(formula.squares, formula.width)
    gaps[pieces] = formula.largest(centre)[formula.group_of] - centre[pieces]
    importance = (sizes / (sizes + settings.LIMIT_REACH * gaps + 1e-300)) ** 2 + 1e-9
    # Each of a few equations has to be met, whatever its units.
    importance[: formula.squares] = (
        1.0 if terms.basis is None else sizes[: formula.squares] + 1e-300
    )
    for block in (slice(0, formula.squares), pieces):
        importance[block] /= importance[block].sum() or 1.0
    importance[formula.width :] /= max(importance[formula.width :].sum(), 1.0)
    return importance


def output_rates(formula: Formula, own: Array, centre: Array, changes: Array) -> Array:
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


def modelled_terms(near: Neighbourhood, rows: Array) -> ModelledTerms:
    """Of long vectors only the elements that may matter; of residuals, their main components."""
    readings, data, formula = near.readings, near.readings.data, near.readings.formula
    values, squares, width = readings.terms[rows], formula.squares, formula.width
    if np.isnan(values[0, :width]).any():  # only the limits, or the sum itself, are known here
        sums = readings.value[rows] if np.isfinite(near.value) else np.zeros(len(rows))
        columns = width + _worth_modelling(values[:, width:], 0.0, near.dim)
        own = np.column_stack([np.where(np.isfinite(sums), sums, np.nan), values[:, columns]])
        kept, nothing = Formula(0, (1,), np.append(0.0, formula.zeros[columns])), 0 * own[0]
        return ModelledTerms(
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
    return ModelledTerms(
        kept, columns, values, rounding, floors, given, base, basis, slopes, spreads
    )


def _worth_modelling(values: Array, level: float, dim: int) -> Array:
    """The columns nearest to `level`, for how much they change. Row 0 is the centre."""
    known = np.flatnonzero(~np.isnan(values[0]))
    most = min(each * dim + few for each, few in settings.ELEMENTS)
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
