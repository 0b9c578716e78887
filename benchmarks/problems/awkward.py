"""Rotated basins in the unit cube, made awkward in the ways that real functions are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

KINDS = (
    "crease", "absolute", "worst", "wide", "rounded", "jitter", "step", "failure", "penalty",
    "corner", "equal", "stiff",
    "crease+rounded", "failure+jitter", "wide+rounded", "corner+jitter", "penalty+equal",
)  # fmt: skip
NEAR = 0.01  # of the diagonal


@dataclass(frozen=True, eq=False)
class Awkward:
    """`clean` has no rounding or jitter. It is infinite where a run fails or is infeasible."""

    fun: Callable[[np.ndarray], Any]
    clean: Callable[[np.ndarray], float]
    starts: np.ndarray
    n_constraints: int

    def minima(self) -> np.ndarray:
        """Those of the basins that were planted. There may be others."""
        found: list[np.ndarray] = []
        for start in self.starts:
            if np.isfinite(self.clean(start)):
                end = settle(self.clean, start, 0.01)
                if all(np.linalg.norm(end - other) > 2 * NEAR * len(end) ** 0.5 for other in found):
                    found.append(end)
        return np.array(found)


def settle(
    clean: Callable[[np.ndarray], float], x: np.ndarray, size: float, leash: float = np.inf
) -> np.ndarray:
    """Where a fine search from x ends: Nelder-Mead, restarted on turned simplices until it stays.

    It stops early once it is farther than `leash` from x.
    """
    rng, dim, start, lowest, stays = np.random.default_rng(0), len(x), x, clean(x), 0

    def inside(point: np.ndarray) -> float:
        clipped = point.clip(0, 1)
        return min(clean(clipped), 1e300) + (1 + abs(lowest)) * np.abs(point - clipped).sum()

    for _ in range(40):
        turn = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
        simplex = np.vstack([x, x + size * turn])
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": np.inf, "adaptive": dim > 2}
        end = minimize(inside, x, method="Nelder-Mead", options=options | {"maxfev": 400 * dim})
        moved = 0.0
        if end.fun < lowest - 1e-13 * abs(lowest):
            moved, x = np.linalg.norm(end.x.clip(0, 1) - x), end.x.clip(0, 1)
            lowest = clean(x)
        stays, size = (stays + 1) * (moved < 1e-4), min(size, 1e-3)
        if stays == 2 or np.linalg.norm(x - start) > leash:
            break
    return x


def awkward(kind: str, dim: int, seed: int, basins: int = 3) -> Awkward:
    parts, rng = kind.split("+"), np.random.default_rng([KINDS.index(kind), dim, seed])
    basins = basins + 2 * ("equal" in parts)
    draws = rng.uniform(0.12, 0.88, (30, basins, dim))
    normal = _unit(rng.standard_normal(dim))
    if "stiff" in parts:
        draws = (draws - ((draws - 0.5) @ normal)[..., None] * normal).clip(0.05, 0.95)
    centres = max(draws, key=lambda draw: pdist(draw).min(initial=9))
    if "corner" in parts:
        centres[0, 0] = -0.05 if centres[0, 0] < 0.5 else 1.05
    widths = 0.08 * dim**0.5 * np.exp(rng.uniform(-0.4, 0.4, (basins, dim, 1)))
    shapes = np.linalg.qr(rng.standard_normal((basins, dim, dim)))[0] / widths
    levels = rng.uniform(0, 0.5, basins) * ("equal" not in parts)
    planes = rng.standard_normal((basins, 3, dim))
    planes *= rng.uniform(0.7, 4, (basins, 3, 1)) / np.linalg.norm(planes, axis=2, keepdims=True)
    shifts, bend = rng.uniform(-0.3, 0.3, (basins, 3)), rng.uniform(-0.3, 0.3)
    squeeze = rng.uniform(15, 40)

    # One side of a gently curved edge holds the first centre, and no other.
    outward = _unit(centres[0] - (centres[1:].mean(0) if basins > 1 else 0.5))
    if "corner" in parts:
        outward = _unit(np.append(0.2, outward[1:] + 0.3 * normal[1:]))
    rim = centres[0].clip(0, 1) - rng.uniform(0.04, 0.08) * outward
    curl, jump = rng.uniform(-0.5, 1.5), rng.uniform(0.3, 2)

    def beyond(x: np.ndarray) -> float:
        return float(outward @ (x - rim) - curl * ((x - rim) ** 2).sum())

    def height(x: np.ndarray) -> float:
        u = np.append(1 - np.exp(-squeeze * x[0]), x[1:]) if "wide" in parts else x
        z = (shapes @ (u - centres)[..., None])[..., 0]
        heights = levels + np.sqrt(1 + (z * z).sum(1))
        if {"crease", "absolute", "worst"} & set(parts):
            lines = (planes @ z[..., None])[..., 0] + shifts + bend * np.tanh(z[:, :1]) ** 2
            if "worst" in parts:
                lines = np.maximum(lines[:, :2].max(1), -lines[:, :2].sum(1))[:, None]
            heights = heights + 0.5 * np.abs(lines[:, : 1 if "crease" in parts else 2]).sum(1)
        value = heights.min() - np.log(np.exp(6 * (heights.min() - heights)).sum()) / 6
        if "stiff" in parts:
            value += 2e7 * (normal @ (x - 0.5)) ** 2
        return float(value + jump * ("step" in parts and beyond(x) > 0))

    def clean(x: np.ndarray) -> float:
        walled = {"failure", "penalty", "corner"} & set(parts)
        return np.inf if walled and beyond(x) > 0 else height(x)

    digits, rough, waves = rng.integers(4, 7), 10 ** rng.uniform(-5, -3), rng.normal(0, 1e6, dim)

    def fun(x: np.ndarray) -> Any:
        value = height(x) + rough * np.sin(waves @ x) * ("jitter" in parts)
        value = float(f"{value:.{digits}g}") if "rounded" in parts else value
        if "corner" in parts:
            return value, [beyond(x)]
        if {"failure", "penalty"} & set(parts) and beyond(x) > 0:
            return np.nan if "failure" in parts else 1e10
        return value

    starts = centres.clip(0, 1)
    if "wide" in parts:
        starts[:, 0] = -np.log(1 - starts[:, 0]) / squeeze
    if {"step", "failure", "penalty", "corner"} & set(parts):
        starts = np.vstack([starts, (rim - 0.01 * outward).clip(0, 1)])
    return Awkward(fun, clean, starts, int("corner" in parts))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def judge(
    clean: Callable[[np.ndarray], float], minima: np.ndarray, listed: np.ndarray
) -> tuple[int, int]:
    """How many of the minima (k, d) are listed, and how many entries are false or repeated.

    An entry near none of them is true if a fine search from it stays within 1% of the diagonal.
    """
    known, matched, wrong = list(minima), set(), 0
    for x in listed:
        near = NEAR * len(x) ** 0.5
        distances = np.linalg.norm(np.reshape(known, (-1, len(x))) - x, axis=1)
        if distances.min(initial=9) > near:
            end = settle(clean, x, 3e-4, near)
            if np.linalg.norm(end - x) > near:
                wrong += 1
                continue
            distances = np.linalg.norm(np.reshape(known, (-1, len(x))) - end, axis=1)
            if distances.min(initial=9) > 0.2 * near:
                known.append(end)
                distances = np.append(distances, -1.0)
        wrong += int(distances.argmin()) in matched
        matched.add(int(distances.argmin()))
    return sum(index < len(minima) for index in matched), wrong
