"""A Sallen-Key low-pass filter from the parts in the drawer, as near Butterworth as they allow.

The capacitors come in E6 values and one resistor in E12 values; the other resistor is a trimmer.
Each entry is a design that no step to the next stock value improves, once it is trimmed anew.
"""

import numpy as np

from surrogate_multimodal import Choice, Variable, find_optima

CUTOFF_HZ = 1000.0
HERTZ = np.geomspace(100, 5000, 30)
WANTED_DB = -10 * np.log10(1 + (HERTZ / CUTOFF_HZ) ** 4)


def error(trimmer: float, R: float, C1: float, C2: float) -> float:
    """The mean square of the gain's error, in dB²."""
    s = 2j * np.pi * HERTZ * 1e-6  # kΩ times nF is µs
    gain = 1 / (1 + s * C2 * (trimmer + R) + s**2 * trimmer * R * C1 * C2)
    return np.mean((20 * np.log10(np.abs(gain)) - WANTED_DB) ** 2)


bounds = {
    "trimmer": Variable(2, 50, log=True, unit="kΩ"),
    "R": Choice([4.7, 5.6, 6.8, 8.2, 10], unit="kΩ"),
    "C1": Choice([15, 22, 33, 47], unit="nF"),
    "C2": Choice([6.8, 10, 15], unit="nF"),
}
result = find_optima(error, bounds, max_optima=2, budget=150, seed=0)
print(result)
