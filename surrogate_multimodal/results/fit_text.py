"""The statistics of the fits as a table and as sentences."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..common.types import Array

if TYPE_CHECKING:
    from .fits import Fit
    from .result import Optimum, Result

FIT_TITLE = "With standard errors"
STRONG_CORRELATION = 0.95
# Past so many fits, a sentence for each would bury the rest.
MOST_DESCRIBED = 8


def _fits(result: "Result") -> "dict[int, Fit]":
    """By their numbers in the table."""
    return {rank: o.fit for rank, o in enumerate(result.optima, 1) if o.fit is not None}


def fit_rows(result: "Result") -> list[list[str]]:
    """A header, and each fit's values with their standard errors. Empty if there are none."""
    fits, free = _fits(result), result.space.free
    if not any(np.isfinite(fit.errors[free]).any() for fit in fits.values()):
        return []
    rows = [["#", "reduced chi²", *(result.space.labels[i] for i in free)]]
    for rank, fit in fits.items():
        optimum = result.optima[rank - 1]
        cells = [_with_error(optimum, result.names[i], fit.errors[i]) for i in free]
        chi2 = "" if fit.reduced_chi2 is None else f"{fit.reduced_chi2:.4g}"
        rows.append([str(rank), chi2, *cells])
    return rows


def _with_error(optimum: "Optimum", name: str, error: float) -> str:
    value = optimum.params[name]
    if not isinstance(value, float):
        return str(value)
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    # The value ends where the error's second digit does.
    digits = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2
    pairs = (value, min(max(digits, 2), 15)), (error, 2)
    return " ± ".join(f"{number:#.{count}g}".rstrip(".") for number, count in pairs)


def fit_remarks(result: "Result") -> list[str]:
    """What the table does not show: ties, swapped labels, absent errors and blank measurements."""
    fits, remarks = _fits(result), []
    if result.measurements and result.measurements.blanks:
        remarks.append(f"{result.measurements.blanks} blank measurement(s) were left out.")
    # Equations have no data, so only a curve of roots is worth a word.
    has_data = result.measurements is not None or any(fit.dof > 0 for fit in fits.values())
    if has_data:
        remarks += _ties(fits)
    said: dict[str, list[int]] = {}
    for rank, fit in list(fits.items())[:MOST_DESCRIBED]:
        optimum = result.optima[rank - 1]
        own = [_undetermined(result, optimum, way) for way in fit.undetermined]
        if has_data:
            remarks += _twin(result, rank, fit)
            own += _absent(fit) + (_correlated(result, fit) if fit.swap_of is None else [])
        for sentence in own:
            said.setdefault(sentence, []).append(rank)
    return remarks + [f"{_named(ranks).capitalize()}: {text}." for text, ranks in said.items()]


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _named(ranks: list[int]) -> str:
    if len(ranks) > 3 and ranks[-1] - ranks[0] == len(ranks) - 1:
        return f"fits {ranks[0]} to {ranks[-1]}"
    return f"fit{'s' * (len(ranks) > 1)} {_listed(list(map(str, ranks)))}"


def _ties(fits: "dict[int, Fit]") -> list[str]:
    if len(fits) < 2:
        return []
    first, best = next(iter(fits.items()))
    tied = sorted([first, *(index + 1 for index in best.ties)])
    worse = [rank for rank in fits if rank not in tied]
    remarks = [f"The data cannot tell {_named(tied)} apart."] if len(tied) > 1 else []
    if worse:
        remarks.append(f"At 95% confidence, the data rule out {_named(worse)}.")
    return remarks


def _twin(result: "Result", rank: int, fit: "Fit") -> list[str]:
    if fit.swap_of is not None and fit.swap is not None:
        names, order = result.names, fit.swap
        moves = [
            f"{names[i]} with {names[j]}" if order[j] == i else f"{names[j]} to {names[i]}"
            for i, j in enumerate(order)
            if i < j or order[j] != i
        ]
        return [f"Fit {rank} is fit {fit.swap_of + 1} with labels swapped: {', '.join(moves)}."]
    if fit.same_curve is not None:
        return [f"Fit {rank} gives the same curve as fit {fit.same_curve + 1}."]
    return []


def _undetermined(result: "Result", optimum: "Optimum", way: Array) -> str:
    moving = np.flatnonzero(way)
    if len(moving) == 1:
        change = f"{result.names[moving[0]]} changes"
    else:
        ratio = " : ".join(f"{part:.3g}" for part in way[moving] / way[moving[0]])
        change = f"{_listed([result.names[i] for i in moving])} change together as {ratio}"
    flat = optimum.flat_directions
    if len(flat) and np.linalg.norm(np.linalg.lstsq(flat.T, way)[0] @ flat - way) < 0.05:
        shape = "curve" if len(flat) == 1 else "surface"
        return f"this is one point of a {shape} of equally good fits, along which {change}"
    return f"the data hardly notice if {change}"


def _absent(fit: "Fit") -> list[str]:
    names: dict[str, list[str]] = {}
    for name, why in fit.why.items():
        names.setdefault(why, []).append(name)
    return [f"no standard error for {_listed(group)}, as {why}" for why, group in names.items()]


def _correlated(result: "Result", fit: "Fit") -> list[str]:
    correlations = np.triu(np.nan_to_num(fit.correlations), 1)
    i, j = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
    if abs(correlations[i, j]) < STRONG_CORRELATION:
        return []
    return [
        f"{result.names[i]} and {result.names[j]} have a correlation of {correlations[i, j]:.4f}"
    ]
