"""The twelve problems of the suite, and the others whose minima are all known."""

import itertools
import math
from functools import partial

import numpy as np
from scipy.special import exprel

from ..common.types import Array
from .problem import Problem


def branin(x: Array) -> float:
    valley = x[1] - 5.1 / (4 * math.pi**2) * x[0] ** 2 + 5 / math.pi * x[0] - 6
    return float(valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x[0]) + 10)


def constrained_branin(x: Array) -> tuple[float, list[float]]:
    return float(-((x[0] - 10) ** 2) - (x[1] - 15) ** 2), [branin(x) - 2]


def michalewicz(x: Array) -> float:
    return float(-np.sin(x) @ np.sin(np.arange(1, len(x) + 1) * x**2 / math.pi) ** 4)


def rastrigin(x: Array) -> float:
    return float((x**2 + 10 - 10 * np.cos(2 * math.pi * x)).sum())


# The LOOM paper gives Udder's four minima but not its constants. These reproduce the four.
_UDDER_CENTRES = np.array([[0.353553, 0.353553], [-0.5, 0], [0.707107, 0.707107]])
_UDDER_DEPTHS = np.array([-0.7, -0.5, -0.4])
_UDDER_CURVATURES = np.array([[24.648, 49.296], [26.983, 26.983], [11.148, 21.652]])


def udder(x: Array) -> float:
    dips = _UDDER_DEPTHS + 0.5 * (_UDDER_CURVATURES * (x - _UDDER_CENTRES) ** 2).sum(axis=1)
    return float(0.5 * x @ x - (np.minimum(dips, 0) ** 2).sum())


def sasena(x: Array) -> float:
    a, b = x
    ripple = 7 * math.sin(0.5 * a) * math.sin(0.7 * a * b)
    return float(2 + 0.01 * (b - a**2) ** 2 + (1 - a) ** 2 + 2 * (2 - b) ** 2 + ripple)


def camel(x: Array) -> float:
    a, b = x
    return float((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2)


_MULLER_BROWN = np.array(
    [
        [-200, -100, -170, 15],
        [-1, -1, -6.5, 0.7],
        [0, 0, 11, 0.6],
        [-10, -10, -6.5, 0.7],
        [1, 0, -0.5, -1],
        [0, 0.5, 1.5, 1],
    ]
)


def muller_brown(x: Array) -> float:
    height, a, b, c, centre_x, centre_y = _MULLER_BROWN
    u, v = x[0] - centre_x, x[1] - centre_y
    return float(height @ np.exp(a * u**2 + b * u * v + c * v**2))


_HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN = {
    3: (
        np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
        1e-4
        * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]),
    ),
    6: (
        np.array(
            [
                [10, 3, 17, 3.5, 1.7, 8],
                [0.05, 10, 17, 0.1, 8, 14],
                [3, 3.5, 1.7, 10, 17, 8],
                [17, 8, 0.05, 10, 0.1, 14],
            ]
        ),
        1e-4
        * np.array(
            [
                [1312, 1696, 5569, 124, 8283, 5886],
                [2329, 4135, 8307, 3736, 1004, 9991],
                [2348, 1451, 3522, 2883, 3047, 6650],
                [4047, 8828, 8732, 5743, 1091, 381],
            ]
        ),
    ),
}


def hartmann(x: Array) -> float:
    rates, centres = _HARTMANN[len(x)]
    return float(-_HARTMANN_DEPTHS @ np.exp(-(rates * (x - centres) ** 2).sum(axis=1)))


def styblinski_tang(x: Array) -> float:
    return float(0.5 * (x**4 - 16 * x**2 + 5 * x).sum())


SHEKEL_CENTRES = np.array(
    [
        [4, 4, 4, 4],
        [1, 1, 1, 1],
        [8, 8, 8, 8],
        [6, 6, 6, 6],
        [3, 7, 3, 7],
        [2, 9, 2, 9],
        [5, 5, 3, 3],
        [8, 1, 8, 1],
        [6, 2, 6, 2],
        [7, 3.6, 7, 3.6],
    ]
)
SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def shekel(x: Array, wells: int) -> float:
    squares = ((x - SHEKEL_CENTRES[:wells]) ** 2).sum(axis=1)
    return float(-(1 / (squares + SHEKEL_WIDTHS[:wells])).sum())


def _shekel_problem(wells: int) -> Problem:
    # At a minimum, x is a weighted mean of the centres. Iterating that converges at once.
    centres = minima = SHEKEL_CENTRES[:wells]
    for _ in range(30):
        weights = (((minima[:, None] - centres) ** 2).sum(axis=2) + SHEKEL_WIDTHS[:wells]) ** -2
        minima = weights @ centres / weights.sum(axis=1, keepdims=True)
    return Problem(f"shekel{wells}", partial(shekel, wells=wells), [(0, 10)] * 4, minima)


# Subject 1 of the Theoph data distributed with R, from a study by Dr Robert Upton.
THEOPHYLLINE_HOURS = np.array([0.25, 0.57, 1.12, 2.02, 3.82, 5.10, 7.03, 9.05, 12.12, 24.37])
THEOPHYLLINE_MG_PER_L = np.array([2.84, 6.57, 10.50, 9.66, 8.58, 8.36, 7.47, 6.89, 5.94, 3.28])
THEOPHYLLINE_DOSE = 4.02


def concentration(hours: Array, ka: float, ke: float, V: float) -> Array:
    """In mg/L, by a one-compartment model: rates in 1/h, volume in L/kg."""
    # exprel keeps the difference of exponentials exact as ka approaches ke.
    shape = hours * np.exp(-min(ka, ke) * hours) * exprel(-abs(ka - ke) * hours)
    return THEOPHYLLINE_DOSE * ka / V * shape


def theophylline(x: Array) -> float:
    return float(((concentration(THEOPHYLLINE_HOURS, *10.0**x) - THEOPHYLLINE_MG_PER_L) ** 2).sum())


def _grid(levels: list[float], dim: int) -> Array:
    return np.array(list(itertools.product(levels, repeat=dim)))


_BRANIN_BOX = [(-5.0, 10.0), (0.0, 15.0)]
_CAMEL_HALF = np.array([[0.08984, -0.71266], [1.70361, -0.79608], [1.60710, 0.56865]])
_RASTRIGIN_LEVELS = [0.994959, 1.989912, 2.984856, 3.979784, 4.974691]

_SUITE = [
    Problem(
        "branin",
        branin,
        _BRANIN_BOX,
        np.array([[-math.pi, 12.275], [math.pi, 2.275], [3 * math.pi, 2.475]]),
    ),
    Problem(
        "michalewicz",
        michalewicz,
        [(0, math.pi)] * 2,
        np.array([[2.137558, 1.570796], [2.137558, 2.678305]]),
    ),
    Problem("rastrigin", rastrigin, [(-1, 1)] * 2, _grid([0, -0.994959, 0.994959], 2)),
    Problem(
        "udder",
        udder,
        [(-1, 1)] * 2,
        np.array([[0.34357, 0.34849], [-0.48198, 0], [0, 0], [0.62478, 0.66218]]),
    ),
    Problem(
        "sasena",
        sasena,
        [(0, 5)] * 2,
        np.array([[2.504425, 2.577838], [0.175882, 1.971927], [3.782941, 3.980828], [4.709602, 5]]),
    ),
    Problem("camel", camel, [(-1.9, 1.9), (-1.1, 1.1)], np.vstack([_CAMEL_HALF, -_CAMEL_HALF])),
    Problem(
        "muller-brown",
        muller_brown,
        [(-1.5, 1.2), (-0.5, 2)],
        np.array([[-0.55822, 1.44173], [0.62350, 0.02804], [-0.05001, 0.46669]]),
    ),
    Problem(
        "hartmann3",
        hartmann,
        [(0, 1)] * 3,
        np.array(
            [[0.11459, 0.55565, 0.85255], [0.10934, 0.86052, 0.56412], [0.36872, 0.11756, 0.26757]]
        ),
    ),
    Problem(
        "theophylline",
        theophylline,
        [(-2, 1), (-2, 1), (-2.5, 0.5)],
        np.array([[0.24979, -1.26797, -0.43266], [-1.26797, 0.24979, -1.95042]]),
    ),
    Problem("styblinski-tang", styblinski_tang, [(-5, 5)] * 4, _grid([-2.90353, 2.74680], 4)),
    _shekel_problem(5),
    Problem(
        "hartmann6",
        hartmann,
        [(0, 1)] * 6,
        np.array(
            [
                [0.20169, 0.15001, 0.47687, 0.27533, 0.31165, 0.65730],
                [0.40465, 0.88244, 0.84610, 0.57399, 0.13893, 0.03850],
            ]
        ),
    ),
]
_OTHERS = [
    Problem(
        "constrained-branin",
        constrained_branin,
        _BRANIN_BOX,
        np.array([[3.21428, 0.96331], [9.21534, 1.12405], [-3.66784, 13.02509]]),
        n_constraints=1,
    ),
    Problem(
        "rastrigin-wide",
        rastrigin,
        [(-5.12, 5.12)] * 2,
        _grid([0, *_RASTRIGIN_LEVELS, *(-level for level in _RASTRIGIN_LEVELS)], 2),
    ),
    _shekel_problem(7),
    _shekel_problem(10),
]

SUITE = tuple(problem.name for problem in _SUITE)
NAMED = {problem.name: problem for problem in _SUITE + _OTHERS}
