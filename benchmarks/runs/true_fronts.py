"""Find the true fronts of the engineering problems with two objectives, and store them.

SLSQP on the true function finds each end, and then the points where evenly spaced diagonals meet
the front between them, as Pascoletti and Serafini scalarise it. Each solve starts from the last
point and from --starts Sobol points, and the best end is kept. After a change to a problem, delete
its peers' stored runs.
"""

import json
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.stats import qmc

from ..harness import print_table
from ..problems.trade_off import FRONTS, TradeOff
from ..problems.trade_offs import ENGINEERING
from ..store import Runs

POINTS = 61
# The other objective's weight at an end. It settles the inputs that the first leaves open.
TIE_BREAK = 1e-4


def trace(problem: TradeOff, starts: int) -> np.ndarray:
    """Designs along the front, in the unit cube."""
    sobol = list(qmc.Sobol(problem.dim, rng=0).random(starts))

    def least(combine: Callable, *known: np.ndarray) -> np.ndarray:
        design = problem.scalarised(combine)
        return min([*known, *map(design.solve, [*known, *sobol])], key=design.value)

    def values(points: list[np.ndarray]) -> np.ndarray:
        return np.array([problem.design.exact(u)[0] for u in points])

    weights, ends = np.eye(2) + TIE_BREAK * np.eye(2)[::-1], []
    spans = np.median(np.abs(values(sobol)), axis=0)
    # The second pass weighs the objectives by the front's own extent.
    for _ in range(2):
        ends = [least(partial(np.dot, weight / spans), *ends) for weight in weights]
        best, spans = values(ends).min(axis=0), np.ptp(values(ends), axis=0)
    points = ends[:1]
    for share in np.linspace(0, 1, POINTS)[1:-1]:
        corner = best + spans * (share, 1 - share)
        points.append(least(lambda f, corner=corner: (f - corner) / spans, points[-1]))
    return np.array([*points, ends[1]])


def main(runs: Runs, starts: int = 8) -> None:
    with warnings.catch_warnings(action="ignore"):
        fronts = {problem.name: trace(problem, starts).round(9).tolist() for problem in ENGINEERING}
    blocks = [
        f'"{name}": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]"
        for name, rows in fronts.items()
    ]
    FRONTS.write_text("{\n" + ",\n".join(blocks) + "\n}\n")
    rows = [
        [p.name, len(p.front), *p.front[0], *p.front[-1], p.true_hypervolume] for p in ENGINEERING
    ]
    header = ["problem", "points", "least first", "its second", "its first", "least second"]
    print_table([*header, "hypervolume"], rows)
