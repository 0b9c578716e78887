"""Stochastic problems whose means are known exactly, with even and uneven noise and noisy limits.

Each one's `close` is about the standard deviation of one evaluation at its best optimum. Where
the objective is exact, it is what one standard deviation of an active limit is worth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from surrogate_multimodal import problems

from .design import Design, Simulation

# One evaluation: the objective and then the limits, and the standard error that it reports of each.
Sample = tuple[np.ndarray, np.ndarray]
Draw = Callable[[np.ndarray, Generator], Sample]


@dataclass(eq=False)
class Stochastic(Design):
    """`simulate` gives the means, and `draw` one evaluation."""

    draw: Draw

    @property
    def budget(self) -> int:
        return 100 * self.dim

    def deviations(self, u: np.ndarray) -> np.ndarray:
        """The standard deviations of the objective and the limits, from 200 draws."""
        rng = np.random.default_rng(0)
        return np.std([self.draw(self.from_cube(u), rng)[0] for _ in range(200)], axis=0)

    def breach(self, u: np.ndarray) -> float:
        """By how many standard deviations the worst limit's mean is broken."""
        limits = self.exact(u)[1] - self.slack * self.sizes
        if np.all(limits <= 0):
            return 0.0
        return float(np.max(limits / np.maximum(self.deviations(u)[1:], 1e-12)))

    def breaks_a_limit(self, u: np.ndarray) -> bool:
        return self.breach(u) > 1

    def regret(self, u: np.ndarray) -> float:
        """The mean's excess over the best optimum in units of `close`, plus the breach."""
        return max(self.objective(u) - self.optima[0].value, 0) / self.close + self.breach(u)


def with_normal_noise(
    mean: Simulation, deviations: ArrayLike | Callable[[np.ndarray], ArrayLike]
) -> tuple[Simulation, Draw]:
    def draw(x: np.ndarray, rng: Generator) -> Sample:
        sigma = np.atleast_1d(deviations(x) if callable(deviations) else deviations)
        return np.hstack(mean(x)) + sigma * rng.standard_normal(len(sigma)), sigma

    return mean, draw


def _built_in(name: str, deviations: ArrayLike | Callable) -> tuple:
    problem = problems.get(name)
    return problem.bounds, *with_normal_noise(lambda x: (problem(x), []), deviations)


def _mean_and_error(observations: np.ndarray) -> Sample:
    """Of independent rows."""
    return observations.mean(axis=0), observations.std(axis=0, ddof=1) / len(observations) ** 0.5


SERVER_PRICES = np.array([1.0, 2.0])


def queues_mean(rates: np.ndarray) -> tuple:
    """Two M/M/1 queues with one arrival a minute: the time in them, plus the servers' cost."""
    return np.sum(1 / (rates - 1)) + SERVER_PRICES @ rates, []


def queues(rates: np.ndarray, rng: Generator) -> Sample:
    """600 customers each, from the steady state. The error, from ten batches, is low under load."""
    service = rng.exponential(1 / rates, (600, 2))
    first_wait = rng.exponential(1 / (rates - 1)) * (rng.random(2) < 1 / rates)
    # Lindley's recursion is a random walk that is reflected at zero.
    walk = np.cumsum(np.vstack([first_wait, service[:-1] - rng.exponential(1, (599, 2))]), axis=0)
    waits = walk - np.minimum(np.minimum.accumulate(walk), 0)
    batches = (waits + service).sum(axis=1).reshape(10, -1).mean(axis=1, keepdims=True)
    return _mean_and_error(batches + SERVER_PRICES @ rates)


DEMANDS, PRICES, COSTS = np.array([(20, 35, 50), (9, 6, 4), (4, 3, 2.5)])
MOST_LOST = 35


def _ledger(orders: np.ndarray, sold: np.ndarray, lost: np.ndarray) -> np.ndarray:
    return np.stack([COSTS @ orders - sold @ PRICES, lost.sum(axis=-1) - MOST_LOST], axis=-1)


def newsvendor_mean(orders: np.ndarray) -> tuple:
    """Daily orders of three perishables with exponential demand: the loss, and the lost sales."""
    lost = DEMANDS * np.exp(-orders / DEMANDS)
    loss, limit = _ledger(orders, DEMANDS - lost, lost)
    return loss, [limit]


def newsvendor(orders: np.ndarray, rng: Generator) -> Sample:
    demand = rng.exponential(DEMANDS, (1000, 3))
    sold = np.minimum(demand, orders)
    return _mean_and_error(_ledger(orders, sold, demand - sold))


_EDGES = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 0), (1, 4), (3, 5)]
_SIDES = np.array(list(product((0, 1), repeat=6)))
_CUTS = sum(_SIDES[:, a] != _SIDES[:, b] for a, b in _EDGES)
_FLIPS = (_SIDES[:, None] != _SIDES).sum(axis=-1)


def _cut_probabilities(angles: np.ndarray) -> np.ndarray:
    state = np.full(64, 1 / 8, complex)
    for phase, mixing in angles.reshape(2, 2):
        mixer = np.cos(mixing) ** (6 - _FLIPS) * (-1j * np.sin(mixing)) ** _FLIPS
        state = mixer @ (np.exp(-1j * phase * _CUTS) * state)
    return np.abs(state) ** 2


def qaoa_mean(angles: np.ndarray) -> tuple:
    """Minus the cut that two layers of QAOA find in a prism of six nodes."""
    return -_cut_probabilities(angles) @ _CUTS, []


def qaoa(angles: np.ndarray, rng: Generator) -> Sample:
    return _mean_and_error(-rng.choice(_CUTS, (100, 1), p=_cut_probabilities(angles)))


def disc(x: np.ndarray) -> tuple:
    """A convex problem: a bowl whose centre lies outside a disc."""
    return (x - (1.2, 0.9)) ** 2 @ (1, 2), [x @ x - 1]


def wavy_limit(x: np.ndarray) -> tuple:
    """Gramacy and others' toy problem: a plane with three optima, which its limits make."""
    ripple = 0.5 * np.sin(2 * np.pi * (x[0] ** 2 - 2 * x[1]))
    return x.sum(), [1.5 - x[0] - 2 * x[1] - ripple, x @ x - 1.5]


def bracket(heights: np.ndarray) -> tuple:
    """A cantilever of three steps: its volume, with limits on a measured sag and stress."""
    sag, stress = np.sum(np.array([19, 7, 1]) / heights**3), 7 / heights[0] ** 2
    return heights.sum(), [sag - 1, stress - 1]


def _five_percent_of_the_readings(heights: np.ndarray) -> np.ndarray:
    return np.r_[0, 0.05 * (np.array(bracket(heights)[1]) + 1)]


def _tenfold_across_the_box(x: np.ndarray) -> float:
    return 0.08 * 10 ** (x[1] / 2)


STOCHASTIC = [
    Stochastic("noisy_branin", *_built_in("branin", 1.0), close=1),
    Stochastic("uneven_camel", *_built_in("camel", _tenfold_across_the_box), close=0.1, within=0.5),
    Stochastic("noisy_hartmann3", *_built_in("hartmann3", 0.1), close=0.1, within=1),
    Stochastic("noisy_hartmann6", *_built_in("hartmann6", 0.1), close=0.1, within=0.5),
    Stochastic("queues", [(1.05, 4)] * 2, queues_mean, queues, close=0.25),
    Stochastic("qaoa", [(0, 1.6), (0, 1.5)] * 2, qaoa_mean, qaoa, close=0.08, within=0.4),
    Stochastic("newsvendor", [(5, 100)] * 3, newsvendor_mean, newsvendor, close=4),
    Stochastic("disc", [(-1.5, 1.5)] * 2, *with_normal_noise(disc, [0.1, 0.1]), close=0.1),
    Stochastic(
        "wavy_limit",
        [(0, 1)] * 2,
        *with_normal_noise(wavy_limit, [0, 0.05, 0.05]),
        close=0.015,
        within=0.2,
    ),
    Stochastic(
        "bracket",
        [(1.5, 6)] * 3,
        *with_normal_noise(bracket, _five_percent_of_the_readings),
        close=0.15,
    ),
]
