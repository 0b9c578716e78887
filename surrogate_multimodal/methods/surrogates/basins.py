"""What the global model says of basins. It guides the search, and is evidence for nothing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from ...common.types import Array
from ...confirmation.finding import Finding
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations

_ALONG = np.linspace(0, 1, 7)[1:, None, None]
# A descent that ends within this share of the diagonal of an entry has drained to it.
DRAINED = 0.03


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


def with_basins(
    descend: Callable[[Array], Array], data: Evaluations, findings: list[Finding], seed: int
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
    ends = descend(np.vstack([places, starts]))
    offsets = cube.offsets(ends[len(places) :, None], ends[: len(places)])
    for index, finding in enumerate(findings):
        if finding.flat is not None:
            offsets[:, index] -= offsets[:, index] @ finding.flat.T @ finding.flat
    distances = np.linalg.norm(offsets, axis=2)
    drained = distances.argmin(axis=1)[distances.min(axis=1) < DRAINED * cube.diagonal]
    shares = np.bincount(drained, minlength=len(findings)) / len(starts)
    return [replace(f, basin=float(share)) for f, share in zip(findings, shares, strict=True)]
