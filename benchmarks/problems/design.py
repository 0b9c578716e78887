"""A design problem: the worst of some cases is to be least, under limits on other outputs."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from .landscape import ROUGH_SLACK, Landscape

Simulation = Callable[[np.ndarray], tuple[ArrayLike, ArrayLike]]
Outputs = tuple[np.ndarray, np.ndarray]
MOST_STEPS = 400
# A descent ends when a step gains less than this share of `close`.
STALLED = 1e-3


@dataclass(eq=False)
class Design(Landscape):
    """`simulate(x)` gives (cases, limits). The value is the largest case, and limits are met at 0.

    printed: the same simulation as an optimiser sees it, if its outputs are rounded.
    step: a finite difference that `simulate` has the digits for, in the unit cube.
    start: a design that the user already has.
    slack: the share of its size by which a limit may be broken.
    radius: how far a descent moves each input in one step, in the unit cube.
    tries: a descent ends after so many steps in a row without a gain. SLSQP can fail in a corner.
    """

    simulate: Simulation
    _: KW_ONLY
    printed: Simulation | None = None
    step: float = 1e-7
    start: np.ndarray | None = None
    slack: float = 1e-6
    radius: float = 0.01
    tries: int = 6

    @property
    def budget(self) -> int:
        return max(100, 40 * self.dim) if self.start is None else 10 * self.dim

    @property
    def scale(self) -> float:
        """The objective's size, since `close` is about a thousandth of it."""
        return 1000 * self.close

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each limit's usual size. Those of a problem with a start are ratios already."""
        if self.start is not None:
            return np.ones(len(self.exact(self.to_cube(self.start))[1]))
        sample = np.random.default_rng(0).random((30, self.dim))
        return np.median([np.abs(self.exact(u)[1]) for u in sample], axis=0) + 1e-12

    def exact(self, u: np.ndarray) -> Outputs:
        return _arrays(*self.simulate(self.from_cube(u)))

    def observe(self, u: np.ndarray) -> Outputs:
        return _arrays(*(self.printed or self.simulate)(self.from_cube(u)))

    def value_of(self, cases: np.ndarray, limits: np.ndarray, slack: float = 0.0) -> float:
        return cases.max() if np.all(limits <= max(slack, self.slack) * self.sizes) else np.inf

    def value(self, u: np.ndarray, slack: float = 0.0) -> float:
        return self.value_of(*self.exact(u), slack)

    def breaks_a_limit(self, u: np.ndarray) -> bool:
        return self.value_of(*self.observe(u)) == np.inf

    def descend(self, u: np.ndarray) -> np.ndarray:
        rng, stalls = np.random.default_rng(0), 0
        smooth = self.step < 1e-5
        slack = 0 if smooth else ROUGH_SLACK
        value = self.value(u, slack)
        for _ in range(MOST_STEPS):
            # From beyond a limit, the box grows until it holds a feasible point.
            radius = self.radius * (2**stalls if value == np.inf else 1)
            box = np.clip([u - radius, u + radius], 0, 1)
            # A step that gains nothing is tried again from aside, which leaves a saddle.
            start = np.clip(u + bool(stalls) * rng.normal(0, self.radius / 3, self.dim), *box)
            end = self.solve(start, box, iterations=60 if smooth else 6)
            reached = self.value(end, slack)
            stalls = 0 if reached < value - STALLED * self.close else stalls + 1
            if not stalls:
                u, value = end, reached
            if stalls == self.tries:
                break
        return u

    def solve(
        self, u: np.ndarray, box: np.ndarray | None = None, iterations: int = 200
    ) -> np.ndarray:
        """SLSQP on the true function. The value is one more variable, above every case."""
        low, high = (np.zeros(self.dim), np.ones(self.dim)) if box is None else box
        count = len(self.exact(u)[0])
        is_case = np.r_[np.ones(count), np.zeros(len(self.sizes))]

        def outputs(point: np.ndarray) -> np.ndarray:
            cases, limits = self.exact(point)
            return np.r_[cases / self.scale, limits / self.sizes]

        def slopes(w: np.ndarray) -> np.ndarray:
            point = w[:-1].clip(0, 1)
            steps, here = np.where(point + self.step > 1, -self.step, self.step), outputs(point)
            moved = np.array([outputs(other) for other in point + np.diag(steps)])
            return np.c_[(here - moved).T / steps, is_case]

        end = minimize(
            lambda w: w[-1],
            np.r_[u, outputs(u)[:count].max()],
            jac=lambda w: np.r_[np.zeros(self.dim), 1.0],
            method="SLSQP",
            bounds=[*zip(low, high, strict=True), (None, None)],
            constraints={
                "type": "ineq",
                "fun": lambda w: w[-1] * is_case - outputs(w[:-1]),
                "jac": slopes,
            },
            options={"ftol": 1e-10, "maxiter": iterations},
        )
        return np.clip(end.x[:-1], low, high)


def rounded(simulate: Simulation, cases: int, limits: int) -> Simulation:
    """The simulation with so many decimals in its cases and in its limits."""

    def printed(x: np.ndarray) -> Outputs:
        exact = simulate(x)
        return np.round(exact[0], cases), np.round(exact[1], limits)

    return printed


def _arrays(cases: ArrayLike, limits: ArrayLike) -> Outputs:
    return np.atleast_1d(np.asarray(cases, float)), np.asarray(limits, float)
