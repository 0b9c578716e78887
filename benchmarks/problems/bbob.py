"""The ill-conditioned functions of BBOB, from the definitions of Hansen, Finck, Ros and Auger.

A name is a function and its inputs, such as "f10 8". Each seed draws its own minimum, offset and
rotation, so these are not COCO's numbered instances. Each function has one minimum.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import special_ortho_group

BOUND = 5.0


def oscillate(z: np.ndarray) -> np.ndarray:
    """T_osz, which adds smooth irregularities at every scale."""
    log = np.log(np.abs(np.where(z == 0, 1, z)))
    first, second = np.where(z > 0, 10, 5.5), np.where(z > 0, 7.9, 3.1)
    return z * np.exp(0.049 * (np.sin(first * log) + np.sin(second * log)))


def skew(z: np.ndarray, beta: float) -> np.ndarray:
    """T_asy, which stretches the positive side."""
    positive = np.maximum(z, 0)
    return np.where(z > 0, positive ** (1 + beta * np.linspace(0, 1, len(z)) * positive**0.5), z)


def _ellipsoid(z: np.ndarray) -> float:
    return np.logspace(0, 6, len(z)) @ oscillate(z) ** 2


def _discus(z: np.ndarray) -> float:
    return np.r_[1e6, np.ones(len(z) - 1)] @ oscillate(z) ** 2


def _cigar(z: np.ndarray) -> float:
    return np.r_[1, np.full(len(z) - 1, 1e6)] @ z**2


def _different_powers(z: np.ndarray) -> float:
    return np.sqrt(np.sum(np.abs(z) ** np.linspace(2, 6, len(z))))


# Each takes the step from the minimum, and the rotation.
FUNCTIONS: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {
    "f2": lambda step, _: _ellipsoid(step),
    "f10": lambda step, turn: _ellipsoid(turn @ step),
    "f11": lambda step, turn: _discus(turn @ step),
    "f12": lambda step, turn: _cigar(turn @ skew(turn @ step, 0.5)),
    "f14": lambda step, turn: _different_powers(turn @ step),
}


class Instance:
    def __init__(self, name: str, seed: int) -> None:
        function, inputs = name.split()
        self.dim, self._function = int(inputs), FUNCTIONS[function]
        self.bounds = [(-BOUND, BOUND)] * self.dim
        self.diagonal = 2 * BOUND * self.dim**0.5
        rng = np.random.default_rng([int(function[1:]), self.dim, seed])
        self.minimum = rng.uniform(-4, 4, self.dim)
        self.least = float(np.clip(100 * rng.standard_cauchy(), -1000, 1000).round(2))
        self._turn = special_ortho_group.rvs(self.dim, random_state=rng)

    def __call__(self, x: np.ndarray) -> float:
        return self.least + float(self._function(x - self.minimum, self._turn))
