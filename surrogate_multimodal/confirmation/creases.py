"""Models with creases: a sum of absolute values, or the worst of several smooth pieces.

Once each point's piece is known the fit is linear. The pieces are found by alternating between
a stiff fit and new labels, from many starts, and are then mended one point at a time.
"""

import itertools
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..common.types import Array
from .fitting import BEND, CREASE_BEND, LENGTH, NO_NOISE, NOISE, Fitted, Fitter

STARTS, ALTERNATIONS = 16, 6
MOST_CREASES = 4
# The log density by which each crease must pay for itself.
HURDLE = 4.0


class Shape(NamedTuple):
    """So many creases: each an absolute value, or where `worst`, between pieces of one maximum."""

    creases: int = 0
    worst: bool = False

    def successors(self, dim: int) -> list["Shape"]:
        count = self.creases + 1
        if count > min(dim, MOST_CREASES):
            return []
        if count == 2:
            return [Shape(2), Shape(2, True)]
        return [Shape(count, self.worst)]


@cache
def pieces_of(shape: Shape) -> Array:
    """(J, 1 + creases): how each piece mixes the parts."""
    if shape.worst:
        signs = np.vstack([np.zeros(shape.creases), 2 * np.eye(shape.creases)]) - 1
    else:
        signs = np.array(list(itertools.product([-1.0, 1.0], repeat=shape.creases)))
    return np.column_stack([np.ones(len(signs)), signs])


def shape_of(fitted: Fitted) -> Shape:
    count, parts = fitted.model.pieces.shape
    return Shape(parts - 1, parts > 2 and count == parts)


def fit_creases(fitter: Fitter, shape: Shape, earlier: Array | None, search: bool) -> Fitted:
    """`earlier` (n, k) are the creases' parts at the fitter's points, from an earlier fit."""
    pieces, slope = pieces_of(shape), fitter.slope
    # A crease that bends with the radius of the box, and a curvature of the same order.
    usual = np.log([3 * slope * fitter.unit, 0.5 / fitter.unit, 1.0, slope * fitter.unit])
    usual[NOISE] = NO_NOISE
    options = _searched(fitter, pieces, usual, earlier) if search or earlier is None else []
    if earlier is not None and earlier.shape[1] == shape.creases:
        options.append((earlier @ pieces[:, 1:].T).argmax(1))
    options = [_mended(fitter, pieces, usual, labels)[0] for labels in options]
    labels = max(options, key=lambda labels: fitter.scores(usual[None], pieces[labels])[0][0])

    grid = usual + np.array([[a, b, 0, c] for a, b in ((-2, 0), (0, 0), (2, -1)) for c in (-4, 1)])
    noisy = np.tile(usual, (3, 1))
    noisy[:, NOISE] = np.array(fitter.noise_levels()) - 1
    first = fitter.tuned(np.vstack([grid, noisy]), [], pieces, labels)
    labels, misfits = _mended(fitter, pieces, first.settings, labels)
    free = [BEND, LENGTH, CREASE_BEND, *[NOISE] * first.noisy]
    fitted = fitter.tuned(first.settings[None], free, pieces, labels)
    penalty = misfits[: len(fitted.rows)].sum() + HURDLE * shape.creases
    return replace(fitted, score=fitted.score - penalty)


def _whitening(matrix: Array) -> Array:
    """The inverse of its Cholesky factor."""
    return dtrtri(np.linalg.cholesky(matrix).T, overwrite_c=1)[0].T


def _searched(fitter: Fitter, pieces: Array, settings: Array, earlier: Array | None) -> list[Array]:
    """The labels (n,) of the best few fits with straight creases."""
    count, creases = len(fitter.y), pieces.shape[1] - 1
    rng, plane = np.random.default_rng(count), np.column_stack([np.ones(count), fitter.u])
    smooth = fitter.matrices(settings[None], np.ones((count, 1)))[0]
    # Slack that grows with the radius stands for the creases' bends, and lets labels change.
    slack = fitter.slope * (0.02 * (0.3 + fitter.radii) + fitter.unit * fitter.radii**2)
    whiten = _whitening(smooth + np.diag(slack**2))
    y = whiten @ fitter.y
    normals = rng.standard_normal((STARTS, fitter.dim + 1, creases))
    normals[:, 0] *= 0.1
    parts = plane @ normals
    if earlier is not None:
        kept = min(earlier.shape[1], creases)
        size = np.abs(earlier).mean() / np.abs(parts).mean()
        parts *= size
        parts[: STARTS * 3 // 4, :, : min(kept, creases - 1)] = earlier[:, : min(kept, creases - 1)]
    ridge = np.eye(plane.shape[1] * creases) / (2 * fitter.slope) ** 2
    for _ in range(ALTERNATIONS):
        labels = (parts @ pieces[:, 1:].T).argmax(2)
        design = whiten @ (pieces[labels, 1:, None] * plane[:, None]).reshape(STARTS, count, -1)
        normals = np.linalg.solve(design.mT @ design + ridge, (y @ design)[..., None])
        parts = plane @ normals.reshape(STARTS, creases, -1).mT
    heights = parts @ pieces[:, 1:].T
    misfits = np.log1p((y - heights.max(2) @ whiten.T) ** 2).sum(1)
    return list(heights.argmax(2)[np.unique(misfits.round(6), return_index=True)[1][:2]])


def _mended(fitter: Fitter, pieces: Array, settings: Array, labels: Array) -> tuple[Array, Array]:
    """Give each point the piece that explains it best, as the other points predict the pieces.

    Also (n,): by how much each point's piece fails to be the greatest there, as a log density.
    """
    count, each = len(labels), np.arange(len(labels))
    common, own = (fitter.weights(settings[None], 2)[0] @ fitter.terms).reshape(2, count, count)
    errors = fitter.variances(settings[None], 2)[0]
    priors = common.diagonal() + own.diagonal() * (pieces.shape[1] - 1)
    for _ in range(4):
        matrix = fitter.matrices(settings[None], pieces[labels])[0]
        sizes = matrix.diagonal() ** -0.5
        root = _whitening(matrix * sizes * sizes[:, None]) * sizes
        cross = common + own * (pieces[:, 1:] @ pieces[labels, 1:].T)[:, None]
        known, firmness, alpha = cross @ root.T, (root**2).sum(0), root.T @ (root @ fitter.y)
        self_share = (known * root.T).sum(2) / firmness
        means = cross @ alpha - self_share * alpha
        variances = priors - (known**2).sum(2) + self_share**2 * firmness
        variances = np.maximum(variances, 1e-12 * priors) + errors
        top = means.argmax(0)
        misfits = (means[top, each] - means) ** 2 / (variances + variances[top, each])
        costs = 3 * np.log1p(((fitter.y - means) ** 2 / variances + misfits) / 3) + np.log(
            variances
        )
        gains = costs[labels, each] - costs.min(0)
        if gains.max() < 0.5:
            break
        # One wrong label makes its neighbours look wrong too.
        labels = np.where(gains >= 0.5 * gains.max(), costs.argmin(0), labels)
    return labels, np.minimum(0.5 * misfits[labels, each], 20.0)
