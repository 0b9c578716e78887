"""Two model-written families from engineering practice. HELD OUT: tune no method on them.

They show whether what was tuned on the other problems carries over. Once a run on them has led
to a change in a method, move them to `smooth_families.py` and write new ones.

Each adds a price on straying from the nominal design. Without it most minima sit in tiny basins
at the corners, every peer misses some, and costs cannot be compared.
"""

import numpy as np
from numpy.random import Generator

from .brute_force import Surface


def _straying(x: np.ndarray) -> np.ndarray:
    return ((x - 0.5) ** 2).sum(axis=1)


def reflectance(phases: np.ndarray, indices: np.ndarray, substrate: float) -> np.ndarray:
    """Of lossless films in air, at normal incidence. phases: (..., films), from the substrate."""
    admittance = substrate + 0j
    for film, index in enumerate(indices):
        cos, sin = np.cos(phases[..., film]), 1j * np.sin(phases[..., film])
        admittance = (admittance * cos + index * sin) / (cos + admittance / index * sin)
    return np.abs((1 - admittance) / (1 + admittance)) ** 2


def coating(dim: int, rng: Generator) -> Surface:
    """An antireflection coating's mean reflectance over a band, by its films' thicknesses."""
    high = np.arange(dim)[::-1] % 2 == 1
    indices = np.where(high, rng.uniform(1.9, 2.35, dim), rng.uniform(1.35, 1.5, dim))
    substrate, band = rng.uniform(1.5, 1.8), 1 + rng.uniform(0.2, 0.3) * np.linspace(-1, 1, 7)

    def surface(x: np.ndarray) -> np.ndarray:
        thickness = 0.05 + 0.45 * x  # optical, in central wavelengths
        phases = 2 * np.pi * thickness[:, None] * band[:, None]
        return reflectance(phases, indices, substrate).mean(axis=1) + 0.3 * _straying(x)

    return surface


def sidelobe_power(places: np.ndarray, weights: np.ndarray, low: float, high: float) -> np.ndarray:
    """The mean of |array factor|² for sines of the angle from `low` to `high`, in closed form.

    places: (n, elements), along a line and in wavelengths.
    """
    i, j = np.triu_indices(len(weights), 1)
    apart = places[:, j] - places[:, i]
    pairs = np.cos(np.pi * apart * (high + low)) * np.sinc(apart * (high - low))
    return weights @ weights + 2 * pairs @ (weights[i] * weights[j])


def antenna(dim: int, rng: Generator) -> Surface:
    """A sparse line array's sidelobe level in decibels, by the gaps between its elements."""
    weights = rng.uniform(0.6, 1.0, dim + 1)
    low, high = rng.uniform(0.1, 0.15), rng.uniform(1.2, 1.4)  # above 1, as the beam is steered

    def surface(x: np.ndarray) -> np.ndarray:
        places = np.pad(np.cumsum(0.4 + x, axis=1), ((0, 0), (1, 0)))
        power = sidelobe_power(places, weights / weights.sum(), low, high)
        return 10 * np.log10(power) + 4 * _straying(x)

    return surface


FAMILIES = {"coating": coating, "antenna": antenna}
CASES = ["antenna 4", "coating 5"]
