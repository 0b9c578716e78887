"""What the global model says of basins. It guides the search, and is evidence for nothing."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.stats import qmc

from ...common.types import Array
from ...confirmation.finding import Finding
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations

_ALONG = np.linspace(0, 1, 7)[1:, None, None]
# A descent that ends within this share of the diagonal of an entry has drained to it.
DRAINED = 0.03
# Points within this share of the diagonal may show a pit.
PIT = 0.04
# An input seems unused if its slopes are below this share of the largest.
UNUSED = 0.003


def slide(surrogate: Surrogate, data: Evaluations, row: int, reach: float) -> int:
    """Move on to better evaluated points within `reach`, while the model has no hill between."""
    violation, cube = data.violation, data.cube
    while True:
        offsets = cube.offsets(data.x, data.x[row])
        distances = np.linalg.norm(offsets, axis=1)
        lower = (violation == violation[row]) & (data.y < data.y[row])
        near = (distances <= reach) & cube.alike(data.x, data.x[row])
        rows = np.flatnonzero(near & (lower | (violation < violation[row])))
        rows = rows[distances[rows].argsort()[:8]]
        if len(rows) and violation[row] == 0:
            path = cube.snap(data.x[row] + _ALONG * offsets[rows]).reshape(-1, data.dim)
            means = surrogate.mean(np.vstack([data.x[row], path]))
            heights = means[1:].reshape(len(_ALONG), -1)
            blocked = surrogate.violation(path).reshape(heights.shape)[:-1].max(axis=0) > 1e-3
            rows = rows[(heights.max(axis=0) <= means[0]) & ~blocked]
        if not len(rows):
            return row
        row = int(min(rows, key=data.standing))


def downhill(data: Evaluations, row: int, reach: float) -> int:
    """The same without a model: on to a near better point, unless a worse one lies between."""
    cube, merit = data.cube, np.where(data.succeeded, data.merit, np.inf)
    while True:
        offsets = cube.offsets(data.x, data.x[row])
        squares = np.where(cube.alike(data.x, data.x[row]), (offsets**2).sum(1), np.inf)
        better = np.flatnonzero((merit < merit[row]) & (squares < reach**2))
        if not len(better):
            return row
        other = int(better[squares[better].argmin()])
        if ((offsets @ offsets[other] > 1.15 * squares) & (merit > merit[row])).any():
            return row
        row = other


def pit_radius(data: Evaluations, row: int) -> float:
    """How far off the higher points lie that closely surround a row. 0 if they do not."""
    cube = data.cube
    offsets = cube.offsets(data.x, data.x[row])[:, ~cube.discrete]
    gaps = np.where(cube.alike(data.x, data.x[row]), np.linalg.norm(offsets, axis=1), np.inf)
    limit = gaps[data.merit < data.merit[row]].min(initial=PIT * cube.diagonal)
    near = np.flatnonzero((gaps > 0) & (gaps < min(limit, PIT * cube.diagonal)) & data.succeeded)
    if not 0 < offsets.shape[1] < len(near):
        return 0.0
    # They surround it if some mix of the directions to them cancels.
    ways = np.vstack([offsets[near].T / gaps[near], np.ones(len(near))])
    left = nnls(ways, np.eye(len(ways))[-1], maxiter=100 * len(near))[1]
    return float(np.median(gaps[near])) if left < 1e-6 else 0.0


def unused_inputs(surrogate: Surrogate, data: Evaluations) -> Array | None:
    """(d,): the inputs in which no output's model has a slope at any point. None if none."""
    points = data.x[surrogate.rows[:: 1 + len(surrogate.rows) // 30]]
    slopes, free = np.abs(surrogate.derivatives(points)[1]).max(axis=1), ~data.cube.discrete
    largest = (slopes * free).max(axis=1, keepdims=True)
    unused = (slopes < UNUSED * largest).all(axis=0) & free
    return unused if unused.any() else None


def with_basins(
    surrogate: Surrogate, data: Evaluations, findings: list[Finding], seed: int
) -> list[Finding]:
    """Add the share of the box that drains to each finding on the model."""
    if not findings:
        return findings
    cube, places = data.cube, np.array([finding.x for finding in findings])
    count = 256 if len(places) < 20 else 1024
    if cube.region is None:
        starts = cube.from_uniform(qmc.Sobol(data.dim, rng=seed).random(count))
    else:
        starts = cube.sample(count, np.random.default_rng(seed))
    ends = surrogate.descend(np.vstack([places, starts]), 1e-2, iterations=20)
    offsets = cube.offsets(ends[len(places) :, None], ends[: len(places)])
    for index, finding in enumerate(findings):
        if finding.flat is not None:
            offsets[:, index] -= offsets[:, index] @ finding.flat.T @ finding.flat
    distances = np.linalg.norm(offsets, axis=2)
    drained = distances.argmin(axis=1)[distances.min(axis=1) < DRAINED * cube.diagonal]
    shares = np.bincount(drained, minlength=len(findings)) / len(starts)
    return [replace(f, basin=float(share)) for f, share in zip(findings, shares, strict=True)]
