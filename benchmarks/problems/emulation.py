"""Four physical models that are the usual tests of a surrogate. Each takes points of the unit cube.

They are the flow through a borehole, a piston's cycle time, the weight of a light aircraft's wing,
and the midpoint voltage of an output-transformerless (OTL) push-pull circuit.
"""

from collections.abc import Callable

import numpy as np


def _scaled(unit: np.ndarray, low: list[float], high: list[float]) -> np.ndarray:
    return (low + unit * np.subtract(high, low)).T


def borehole(unit: np.ndarray) -> np.ndarray:
    bore, reach, upper, upper_head, lower, lower_head, length, conductivity = _scaled(
        unit,
        [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855],
        [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045],
    )
    ratio = np.log(reach / bore)
    resistance = 1 + 2 * length * upper / (ratio * bore**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (upper_head - lower_head) / (ratio * resistance)


def piston(unit: np.ndarray) -> np.ndarray:
    mass, area, volume, spring, pressure, ambient, filling = _scaled(
        unit, [30, 0.005, 0.002, 1000, 9e4, 290, 340], [60, 0.02, 0.01, 5000, 11e4, 296, 360]
    )
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * ambient / filling
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / swept**2))


def wing(unit: np.ndarray) -> np.ndarray:
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = _scaled(
        unit,
        [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
        [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
    )
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def otl(unit: np.ndarray) -> np.ndarray:
    base1, base2, feedback, collector1, collector2, gain = _scaled(
        unit, [50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300]
    )
    load = gain * (collector2 + 9)
    bias = 12 * base2 / (base1 + base2) + 0.74
    return (bias * load + 11.35 * feedback + 0.74 * feedback * load / collector1) / (
        load + feedback
    )


# By name, each function and its count of inputs.
FUNCTIONS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], int]] = {
    "borehole": (borehole, 8),
    "piston": (piston, 7),
    "wing": (wing, 10),
    "otl": (otl, 6),
}
