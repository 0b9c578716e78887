"""How often `Front.at` lies within its stated error, on curves that are known exactly.

The points of each curve are given, unevenly spaced and a little off, so no search takes part.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..harness import print_table, report_seeds
from ..problems.made_up import made_up_curves
from ..store import Runs

SCATTER = 3e-4  # of each input's range


class Curve(NamedTuple):
    """`design` maps a share from 0 to 1 to the Pareto set, which lies in the unit square."""

    fun: Callable[[np.ndarray], dict[str, float]]
    design: Callable[[float], np.ndarray]


def _along(height: Callable[[float], float], second: Callable[[float], float]) -> Curve:
    """The objectives trade along x0, and both are least where x1 has this height."""

    def fun(x: np.ndarray) -> dict[str, float]:
        off = np.hypot(x[1] - height(x[0]), 0.01) - 0.01
        return {"a": x[0] + off, "b": second(x[0]) + off}

    return Curve(fun, lambda share: np.array([0.1 + 0.8 * share, height(0.1 + 0.8 * share)]))


def _bowls(x: np.ndarray) -> dict[str, float]:
    return {"a": [1, 6] @ (x - 0.2) ** 2, "b": [6, 1] @ (x - 0.8) ** 2}


def _between_bowls(share: float) -> np.ndarray:
    pulls = np.array([[1, 6], [6, 1]]) * [[1 - share], [share]]
    return [0.2, 0.8] @ pulls / pulls.sum(axis=0)


CURVES = {
    "between two bowls": Curve(_bowls, _between_bowls),
    "concave and winding": _along(lambda x: 0.5 + 0.3 * np.sin(7 * x), lambda x: 1 - x**2),
    "steep": _along(lambda x: 0.9 * np.sqrt(x), lambda x: x**-3.0),
    "two corners": _along(
        lambda x: np.clip(2 * x - 0.5, 0.2, 0.8), lambda x: max(2 - 3 * x, 1 - x)
    ),
}


def trials(name: str, points: int, seed: int) -> list[list[Any]]:
    """For each, whether x and fun are within their errors; and the stated and true errors of x."""
    curve, rng = CURVES[name], np.random.default_rng(seed)
    shares = np.linspace(0, 1, points)
    shares[1:-1] += rng.uniform(-0.35, 0.35, points - 2) / (points - 1)
    given = np.array(list(map(curve.design, shares))) + rng.normal(0, SCATTER, (points, 2))
    (front,) = made_up_curves(curve.fun, [(0, 1)] * 2, [given], 10, objective=["a", "b"]).fronts
    rows = []
    for share in rng.uniform(0.02, 0.98, 20):
        key = "ab"[len(rows) % 2]
        wanted = curve.fun(curve.design(share))[key]
        if not min(front.fun[:, len(rows) % 2]) <= wanted <= max(front.fun[:, len(rows) % 2]):
            continue
        point = front.at({key: wanted})
        miss, values = np.abs(point.x - curve.design(share)), list(curve.fun(point.x).values())
        within = (miss <= point.x_error).all(), (abs(values - point.fun) <= point.fun_error).all()
        rows.append([*map(bool, within), float(point.x_error.max()), float(miss.max())])
    return rows


def main(runs: Runs, seeds: int = 5) -> None:
    cases = [(name, points) for name in CURVES for points in (4, 8, 16)]
    results = runs.ours(trials, [(*case, seed) for case in cases for seed in report_seeds(seeds)])
    table = []
    for case in cases:
        rows = np.array([row for key, own in results.items() if key[:2] == case for row in own])
        shares = [f"{share:.0%}" for share in rows[:, :2].mean(axis=0)]
        table.append([*case, *shares, *(f"{size:.2%}" for size in np.median(rows[:, 2:], axis=0))])
    header = ["curve", "points", "x within", "fun within", "stated x error", "true x error"]
    print_table(header, table)
