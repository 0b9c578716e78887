"""From evaluated points to a list: one entry a basin, with plateaus and flats seen to."""

from dataclasses import replace

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from ..batched.descent import descend
from ..batched.devices import identity, to_array
from ..common.types import Array
from ..kriging.covariance import Derivatives
from ..kriging.surrogate import Surrogate
from ..record.evaluations import Evaluations
from ..space.neighbours import distinct
from .evidence import Verdict
from .finding import Finding

_ALONG = np.linspace(0, 1, 7)[:, None, None]


def slide(surrogate: Surrogate, data: Evaluations, row: int, reach: float, touching: float) -> int:
    """Move on to better evaluated points within `reach`, while the model has no hill between."""
    violation = data.violation
    while True:
        distances = np.linalg.norm(data.x - data.x[row], axis=1)
        better = (violation < violation[row]) | (violation == violation[row]) & (
            data.y < data.y[row]
        )
        rows = np.flatnonzero(better & (distances <= max(reach, touching)))
        if not len(rows):
            return row
        rows = rows[distances[rows].argsort()[:8]]
        if distances[rows[0]] <= touching:
            rows = rows[distances[rows] <= touching]
        elif violation[row] == 0:
            path = (data.x[row] + _ALONG * (data.x[rows] - data.x[row])).reshape(-1, data.dim)
            heights = surrogate.mean(path).reshape(len(_ALONG), -1)
            blocked = surrogate.violation(path).reshape(heights.shape)[1:-1].max(axis=0) > 1e-3
            rows = rows[(heights[1:].max(axis=0) <= heights[0]) & ~blocked]
        if not len(rows):
            return row
        row = int(min(rows, key=data.standing))


def on_plateau(data: Evaluations, row: int) -> bool:
    """Whether the nearest points all round have exactly the same value."""
    good = np.flatnonzero(data.succeeded)
    if (data.y[good] == data.y[row]).sum() < data.dim + 3:
        return False
    nearest = good[np.linalg.norm(data.x[good] - data.x[row], axis=1).argsort()[: data.dim + 3]]
    spanning = np.linalg.matrix_rank(data.x[nearest] - data.x[row]) == data.dim
    return bool(spanning and (data.y[nearest] == data.y[row]).all())


def lowest_plateau(data: Evaluations) -> Finding | None:
    """The one entry for a plateau at the best value. A higher plateau is no optimum."""
    for row in np.flatnonzero(data.merit == data.merit.min())[:50]:
        if data.violation[row] == 0 and on_plateau(data, row):
            return Finding(data.x[row], data.y[row], int(row), True, flat=np.eye(data.dim))
    return None


def leads_lower(surrogate: Surrogate, verdict: Verdict) -> bool:
    """Whether nearly flat ground is only a shelf: along it, the model falls before it rises."""
    finding = verdict.finding
    if not len(verdict.soft) or not finding.confirmed:
        return False
    steps = np.vstack([verdict.soft, -verdict.soft])[:, None] * np.linspace(0.02, 1, 50)[:, None]
    lines = (finding.x + steps).clip(0, 1).reshape(-1, len(finding.x))
    level, margin = surrogate.warp(finding.value + np.array([0, 10 * verdict.tie]))
    mean, spread = (part.reshape(steps.shape[:2]) for part in surrogate.predict(lines))
    mean = mean - level
    blocked = surrogate.violation(lines).reshape(mean.shape) > 0
    climb = np.maximum.accumulate(np.where(blocked, np.inf, mean - spread), axis=1)
    fall = -(mean + 2 * spread) - (margin - level)
    # Where the neighbours show next to no curvature, a small climb is a ripple in the model.
    level_ground = np.tile(verdict.softness < 5e-3, 2)[:, None] & (fall > 0.05)
    allowed = np.where(level_ground, 0.5 * fall, margin - level + 0.003)
    return bool(((fall > 0.01) & (climb < allowed)).any())


def _joined(surrogate: Surrogate, finding: Finding, other: Array) -> bool:
    """Whether a valley floor runs from a flat finding to another point, without a climb."""
    line = surrogate.tensor(np.linspace(finding.x, other, 25))
    tether = 0.02 * np.abs(surrogate.derivatives(finding.x[None])[2][0, 0]).max()

    def tethered(points: Tensor, anchors: Tensor) -> Derivatives:
        value, gradient, hessian = surrogate.objective(points)
        pull = tether * (points - anchors)
        value = value + 0.5 * (pull * (points - anchors)).sum(1)
        return value, gradient + pull, hessian + tether * identity(len(other), points)

    floor = descend(tethered, line, extras=line, precision=1e-4)
    gap = float(torch.linalg.vector_norm(floor.diff(dim=0), dim=1).max())
    heights = surrogate.mean(to_array(floor))
    return (
        gap < 0.02 + 0.2 * np.linalg.norm(other - finding.x) and heights.max() < heights[0] + 0.02
    )


def one_per_minimum(verdicts: list[Verdict], touching: float) -> list[Verdict]:
    """Along a constraint, points well apart can be confirmed for one minimum. The best stays."""
    confirmed = sorted((v for v in verdicts if v.finding.confirmed), key=lambda v: v.finding.value)
    if len(confirmed) < 2:
        return verdicts
    kept = [confirmed[i] for i in distinct(np.array([v.target for v in confirmed]), touching)]
    return [v for v in verdicts if v in kept or not v.finding.confirmed]


def one_per_flat(surrogate: Surrogate, verdicts: list[Verdict]) -> list[Finding]:
    """The findings, best first, less those that lie on the flat set of another."""
    open_ones = sorted(verdicts, key=lambda v: (v.finding.flat is None, v.finding.value))
    kept = []
    while open_ones:
        members = [open_ones.pop(0)]
        kept.append(members[0].finding)
        for member in members if members[0].finding.flat is not None else ():
            for other in list(open_ones):
                slack = (3 if other.finding.confirmed else 300) * members[0].tie
                tied = abs(other.finding.value - member.finding.value) <= slack
                if tied and _joined(surrogate, member.finding, other.finding.x):
                    members.append(other)
                    open_ones.remove(other)
    return sorted(kept, key=lambda finding: finding.value)


def with_basins(surrogate: Surrogate, findings: list[Finding], seed: int) -> list[Finding]:
    """Add the share of the box that drains to each finding on the model."""
    if not findings:
        return findings
    places = np.array([finding.x for finding in findings])
    starts = qmc.Sobol(places.shape[1], rng=seed).random(256 if len(places) < 20 else 1024)
    ends = surrogate.descend(np.vstack([places, starts]), 1e-2)
    offsets = ends[len(places) :, None] - ends[: len(places)]
    for index, finding in enumerate(findings):
        if finding.flat is not None:
            offsets[:, index] -= offsets[:, index] @ finding.flat.T @ finding.flat
    distances = np.linalg.norm(offsets, axis=2)
    drained = distances.argmin(axis=1)[distances.min(axis=1) < 0.03 * places.shape[1] ** 0.5]
    shares = np.bincount(drained, minlength=len(findings)) / len(starts)
    return [replace(f, basin=float(share)) for f, share in zip(findings, shares, strict=True)]


def final_list(
    surrogate: Surrogate,
    data: Evaluations,
    verdicts: list[Verdict],
    untried: list[Finding],
    seed: int,
) -> list[Finding]:
    entries = with_basins(surrogate, one_per_flat(surrogate, verdicts) + untried, seed)
    plateau = lowest_plateau(data)
    if plateau is None:
        return entries
    return [plateau, *(f for f in entries if f.row is not None and f.value > plateau.value)]
