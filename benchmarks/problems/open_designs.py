"""Design problems on which the search may be tuned. g06 to g08 are from the CEC 2006 suite."""

from functools import partial

import numpy as np

from . import antenna
from .design import Design
from .truss import cantilever


def g06(x: np.ndarray) -> tuple:
    """A thin crescent between two circles."""
    outer, inner = np.sum((x - (6, 5)) ** 2), np.sum((x - (5, 5)) ** 2)
    return np.sum((x - (10, 20)) ** 3), [100 - inner, outer - 9.1**2]


def g07(x: np.ndarray) -> tuple:
    """A convex problem with six active limits."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    bowl = (x[2:] - (10, 5, 3, 1, 0, 11, 10, 7)) ** 2 @ (1, 4, 1, 2, 5, 7, 2, 1)
    return 45 + bowl + x1 * (x1 - 14) + x2 * (x2 - 16) + x1 * x2, [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        (x1 - 8) ** 2 / 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]


def g08(x: np.ndarray) -> tuple:
    """Ripples in a small feasible lens."""
    (x1, x2), (sine1, sine2) = x, np.sin(2 * np.pi * x)
    return -((sine1 / x1) ** 3) * sine2 / x.sum(), [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2]


def keane(x: np.ndarray) -> tuple:
    """Keane's bump."""
    height = np.diff(np.cos(x) ** 2)[0] ** 2 / np.sqrt(x**2 @ (1, 2))
    return -height, [0.75 - x.prod(), x.sum() - 15]


def transformer(x: np.ndarray) -> tuple:
    """Bandler's three sections of line, which match 1 ohm to 10: the reflection over a band."""
    frequencies = 1 + np.array([-0.5, -0.4, -0.3, -0.23, -0.1, 0, 0.1, 0.23, 0.3, 0.4, 0.5])
    voltage, current = 10.0, 1.0
    for quarter_waves, ohms in zip(x[4::-2], x[5::-2], strict=True):
        phase = np.pi / 2 * quarter_waves * frequencies
        voltage, current = (
            np.cos(phase) * voltage + 1j * np.sin(phase) * ohms * current,
            np.cos(phase) * current + 1j * np.sin(phase) / ohms * voltage,
        )
    return np.abs((voltage - current) / (voltage + current)), []


def side_impact(x: np.ndarray) -> tuple[float, np.ndarray]:
    """The response surfaces of Gu and others for a car that is hit from the side.

    They give its weight, and the load on the abdomen, three viscous criteria, three deflections of
    ribs, the pubic force, and the speeds of the pillar and the door.
    """
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11 = x
    # fmt: off
    responses = [
        1.16 - 0.3717 * x2 * x4 - 0.00931 * x2 * x10 - 0.484 * x3 * x9 + 0.01343 * x6 * x10,
        0.261 - 0.0159 * x1 * x2 - 0.188 * x1 * x8 - 0.019 * x2 * x7 + 0.0144 * x3 * x5
        + 8.757e-4 * x5 * x10 + 0.08045 * x6 * x9 + 0.00139 * x8 * x11 + 1.575e-5 * x10 * x11,
        0.214 + 0.00817 * x5 - 0.131 * x1 * x8 - 0.0704 * x1 * x9 + 0.03099 * x2 * x6
        - 0.018 * x2 * x7 + 0.0208 * x3 * x8 + 0.121 * x3 * x9 - 0.00364 * x5 * x6
        + 7.715e-4 * x5 * x10 - 5.354e-4 * x6 * x10 + 0.00121 * x8 * x11,
        0.74 - 0.61 * x2 - 0.163 * x3 * x8 + 0.001232 * x3 * x10 - 0.166 * x7 * x9 + 0.227 * x2**2,
        28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 0.0207 * x5 * x10 + 6.63 * x6 * x9 - 7.7 * x7 * x8
        + 0.32 * x9 * x10,
        33.86 + 2.95 * x3 + 0.1792 * x10 - 5.057 * x1 * x2 - 11 * x2 * x8 - 0.0215 * x5 * x10
        - 9.98 * x7 * x8 + 22 * x8 * x9,
        46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10,
        4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * x10 + 0.009325 * x6 * x10
        + 1.91e-4 * x11**2,
        10.58 - 0.674 * x1 * x2 - 1.95 * x2 * x8 + 0.02054 * x3 * x10 - 0.0198 * x4 * x10
        + 0.028 * x6 * x10,
        16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + 0.0432 * x9 * x10 - 0.0556 * x9 * x11
        - 7.86e-4 * x11**2,
    ]
    # fmt: on
    return 1.98 + x[:7] @ (4.9, 6.67, 6.98, 4.01, 1.78, 0, 2.73), np.array(responses)


def car_side(x: np.ndarray) -> tuple:
    weight, responses = side_impact(x)
    return weight, responses - (1, 0.32, 0.32, 0.32, 32, 32, 32, 4, 9.9, 15.7)


CAR_BOUNDS = [(0.5, 1.5)] * 7 + [(0.192, 0.345)] * 2 + [(-30, 30)] * 2
OPEN = [
    Design("g06", [(13, 100), (0, 100)], g06, close=7),
    Design("g08", [(0.001, 10)] * 2, g08, close=1e-4, within=0.08),
    Design("keane", [(0.001, 10)] * 2, keane, close=4e-4, within=0.16),
    Design("transformer", [(0.3, 1.7), (1, 10)] * 3, transformer, close=2e-4, within=0.1),
    Design(
        "yagi",
        antenna.BOUNDS,
        antenna.yagi,
        printed=partial(antenna.yagi, printed=True),
        step=2e-3,
        tries=2,
        close=0.03,
        within=1,
    ),
    Design("g07", [(-10, 10)] * 10, g07, close=0.024),
    Design("ten_bar", [(0.1, 35)] * 10, cantilever(2, 100, 2), close=5),
    Design("car_side", CAR_BOUNDS, car_side, close=0.023, within=0.3, free=(8,)),
]
