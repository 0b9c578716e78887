"""Does this liquid mixture split into several phases? Michelsen's tangent-plane test.

It does if the tangent-plane distance is negative anywhere, and each minimum is a first guess at a
phase. The mole fractions sum to 1, and the function is undefined elsewhere. The activity model is
Margules', with made-up parameters for three liquids that mix poorly.
"""

import numpy as np
from scipy.special import xlogy

from surrogate_multimodal import find_optima

REPULSION = np.array([[0.0, 3.0, 3.2], [3.0, 0.0, 2.9], [3.2, 2.9, 0.0]])
FEED = np.array([0.4, 0.35, 0.25])
POTENTIALS = np.log(FEED) + REPULSION @ FEED - 0.5 * FEED @ REPULSION @ FEED


def tangent_plane_distance(oil: float, water: float, solvent: float) -> float:
    """The Gibbs energy of mixing over RT, less its tangent plane at the feed."""
    x = np.array([oil, water, solvent])
    return xlogy(x, x).sum() + 0.5 * x @ REPULSION @ x - x @ POTENTIALS


bounds = {"oil": (0, 1), "water": (0, 1), "solvent": (0, 1)}
whole = "oil + water + solvent == 1"
result = find_optima(tangent_plane_distance, bounds, constraints=[whole], budget=120, seed=0)
print(result)
print("The feed splits." if result.fun < 0 else "The feed is stable.")
