"""Find the three minima of the Branin function."""

import numpy as np

from surrogate_multimodal import find_optima


def branin(x: np.ndarray) -> float:
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


result = find_optima(branin, [(-5, 10), (0, 15)], budget=70, seed=0)
print(result)
