"""What the global model sees of a vector of terms: fewer numbers, and tamer ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.types import Array
from .settings import KNEE, MOST_OUTPUTS

# Equations whose sizes are within this factor are taken to have the same units.
ALIKE = 10.0


class Compression(NamedTuple):
    """terms: (n, p) -> (n, k). value: from the objective to what the k outputs make of it.

    unvalue: the reverse of `value`.
    """

    terms: Callable[[Array], Array]
    value: Callable[[Array], Array] = np.asarray
    unvalue: Callable[[Array], Array] = np.asarray


def of_residuals(residuals: Array, dim: int) -> Compression:
    """Their main components, whose length grows with the residuals' own."""
    units = np.ones(residuals.shape[1])
    if len(units) <= dim:  # equations come in any units, and their roots do not depend on those
        units = np.median(np.abs(residuals), axis=0) + 1e-100
        units = np.maximum(units / ALIKE, max(units.min(), 1e-12 * units.max()))
    lengths = np.linalg.norm(residuals / units, axis=1, keepdims=True) + 1e-100
    knee = KNEE * float(np.median(lengths))
    axes = None
    if len(units) > MOST_OUTPUTS:
        axes = np.linalg.svd(residuals / units / lengths, full_matrices=False)[2][:MOST_OUTPUTS].T

    def terms(values: Array) -> Array:
        lengths = np.linalg.norm(values / units, axis=1, keepdims=True) + 1e-100
        tamed = values / units * np.arcsinh(lengths / knee) / lengths
        return tamed if axes is None else tamed @ axes

    unit = knee * float(np.exp(np.log(units).mean()))
    return Compression(
        terms,
        lambda value: np.arcsinh(np.sqrt(np.maximum(value, 0.0)) / unit),
        lambda length: (unit * np.sinh(np.clip(length, 0.0, 200.0))) ** 2,
    )


def of_pieces(pieces: Array) -> Compression:
    """Those that come nearest to being the largest, all drawn in by one increasing map."""
    largest = pieces.max(axis=1)
    centre, knee = largest.min(), KNEE * (np.median(largest) - largest.min()) + 1e-100
    wins = np.bincount(pieces.argmax(axis=1), minlength=pieces.shape[1])
    kept = np.lexsort(((largest[:, None] - pieces).min(axis=0), -wins))[:MOST_OUTPUTS]
    return Compression(
        lambda values: np.arcsinh((values[:, kept] - centre) / knee),
        lambda value: np.arcsinh((value - centre) / knee),
        lambda tamed: centre + knee * np.sinh(np.clip(tamed, -200.0, 200.0)),
    )


def of_limits(limits: Array) -> Compression:
    """Those that are most often the worst, each in units of its usual size."""
    known = np.isfinite(limits)
    sizes = np.array(
        [
            np.median(np.abs(column[rows])) if rows.any() else 1.0
            for column, rows in zip(limits.T, known.T, strict=True)
        ]
    )
    sizes = KNEE * np.maximum(sizes, 1e-3 * np.abs(np.nan_to_num(limits)).max(axis=0)) + 1e-100
    scaled = np.where(known, limits / sizes, -np.inf)
    wins = np.bincount(scaled.argmax(axis=1), minlength=len(sizes))
    kept = np.lexsort((-scaled.max(axis=0), -wins))[: min(MOST_OUTPUTS, known.any(axis=0).sum())]
    return Compression(lambda values: KNEE * np.arcsinh(values[:, kept] / sizes[kept]))
