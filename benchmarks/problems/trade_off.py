"""A problem with two objectives: its true front, the hypervolume, and the truth of a curve.

Scaled objectives are 0 at the true front's best end and 1 at its worst. The hypervolume's reference
point is 1.1 in both. `python -m benchmarks true_fronts` finds the fronts of the engineering
problems, and stores their designs in `fronts.json`.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .design import Design, Simulation

FRONTS = Path(__file__).with_name("fronts.json")
REFERENCE = 1.1
# A point is on no local front if a descent gains this much in both scaled objectives.
FALSE_GAIN = 0.01


@dataclass(eq=False)
class TradeOff:
    """`simulate(x)` gives (two objectives, limits).

    sets: if known, the wanted local Pareto sets as points (sets, n, d), for n shares of their way.
    within: the option that asks for those sets and no others.
    """

    name: str
    bounds: Sequence[tuple[float, float]]
    simulate: Simulation
    _: KW_ONLY
    sets: Callable[[np.ndarray], np.ndarray] | None = None
    within: tuple[float, float] | None = None
    budget: int = 100

    def __post_init__(self) -> None:
        self.dim = len(self.bounds)
        # It serves for the box and the limits. Its cases are the two objectives.
        self.design = Design(self.name, self.bounds, self.simulate, close=1e-3)

    def objectives(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.simulate(x)[0], float)

    def is_feasible(self, x: np.ndarray) -> bool:
        return self.design.value(self.design.to_cube(x)) < np.inf

    @cached_property
    def front_designs(self) -> np.ndarray:
        if self.sets:
            return np.vstack(self.sets(np.linspace(0, 1, 101)))
        return self.design.from_cube(np.array(json.loads(FRONTS.read_text())[self.name]))

    @cached_property
    def front(self) -> np.ndarray:
        return non_dominated(np.array([self.objectives(x) for x in self.front_designs]))

    def scaled(self, values: ArrayLike) -> np.ndarray:
        return (np.reshape(values, (-1, 2)) - self.front.min(axis=0)) / np.ptp(self.front, axis=0)

    @cached_property
    def true_hypervolume(self) -> float:
        """The front is a curve, so its stored points are joined by straight lines."""
        first, second = self.scaled(self.front).T
        return REFERENCE**2 - float(np.trapezoid(second, first))

    def share(self, values: ArrayLike) -> float:
        """The share of the true hypervolume that these feasible values dominate."""
        return hypervolume(self.scaled(values)) / self.true_hypervolume

    def scalarised(self, combine: Callable[[np.ndarray], ArrayLike]) -> Design:
        """The design problem whose cases are `combine(objectives)`, which should be about 1."""

        def simulate(x: np.ndarray) -> tuple:
            objectives, limits = self.simulate(x)
            return combine(np.asarray(objectives)), limits

        design = Design(self.name, self.bounds, simulate, close=1e-3, tries=3)
        design.sizes = self.design.sizes
        return design

    def gain(self, x: np.ndarray) -> float:
        """What a descent from `x` gains in both scaled objectives at once."""
        here, spans = self.objectives(x), np.ptp(self.front, axis=0)
        design = self.scalarised(lambda objectives: (objectives - here) / spans)
        return -design.objective(design.descend(design.to_cube(x)))


def non_dominated(values: np.ndarray) -> np.ndarray:
    """Those of the values (n, 2) that no other beats, by rising first objective."""
    ordered = values[np.lexsort(values.T[::-1])]
    best_before = np.minimum.accumulate(np.r_[np.inf, ordered[:, 1]])[:-1]
    return ordered[ordered[:, 1] < best_before]


def hypervolume(scaled: np.ndarray) -> float:
    first, second = non_dominated(scaled[np.all(scaled < REFERENCE, axis=1)]).T
    return float(np.diff(first, append=REFERENCE) @ (REFERENCE - second))


def distances_to_curve(points: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """From each point (n, d) to the straight lines that join the curve's points (m, d)."""
    steps = np.diff(curve, axis=0, append=curve[-1:])
    offsets = points[:, None] - curve
    shares = np.sum(offsets * steps, axis=-1) / np.maximum(np.sum(steps**2, axis=-1), 1e-300)
    return np.linalg.norm(offsets - shares.clip(0, 1)[..., None] * steps, axis=-1).min(axis=1)
