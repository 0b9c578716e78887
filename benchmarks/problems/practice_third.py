"""Twenty more functions from practice. Model-written, without sight of the library's code.

The measurements are synthetic: a model's output plus fixed scatter.
"""

from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

from .practice_case import Case, Constrained


def _scatter(seed: int, *shape: int) -> np.ndarray:
    return np.random.RandomState(seed).standard_normal(shape)


def _lines(centres: np.ndarray, width: float) -> np.ndarray:
    return 1 / (1 + ((np.linspace(1300, 1700, 120)[:, None] - centres) / width) ** 2)


_RAMAN = (
    _lines(np.array([1355.0, 1480.0, 1590.0]), 18.0) @ [0.7, 0.35, 1.0]
    + 0.1
    + 0.015 * _scatter(1, 120)
)


def raman_peaks(x: np.ndarray) -> float:
    """Two Lorentzians fitted to a spectrum that holds three; smooth, with mirrored minima."""
    basis = np.column_stack([_lines(x[:2], x[2]), np.ones(120)])
    heights = np.linalg.solve(basis.T @ basis + 0.05 * np.eye(3), basis.T @ _RAMAN)
    return float(np.sum((basis @ heights - _RAMAN) ** 2) + 0.05 * heights @ heights)


def _polarisation(thickness: float, index: float) -> np.ndarray:
    n = np.array([1.0, index, 3.88 - 0.02j])[:, None]
    q = np.sqrt(n**2 - np.sin(np.radians([55.0, 65.0, 75.0])) ** 2)
    delay = np.exp(-4j * np.pi * thickness * q[1] / 632.8)
    s, p = ((y[:-1] - y[1:]) / (y[:-1] + y[1:]) for y in (q, q / n**2))
    rho = (
        (p[0] + p[1] * delay)
        / (1 + p[0] * p[1] * delay)
        * (1 + s[0] * s[1] * delay)
        / (s[0] + s[1] * delay)
    )
    return np.concatenate([1 - abs(rho) ** 2, 2 * rho.real, 2 * rho.imag]) / np.tile(
        1 + abs(rho) ** 2, 3
    )


_FILM = _polarisation(412.0, 1.62) + 0.005 * _scatter(2, 9)


def ellipsometer(x: np.ndarray) -> float:
    """Thickness and index of a film on silicon; a narrow valley for each interference order."""
    return float(np.sum((_polarisation(x[0], x[1]) - _FILM) ** 2))


_S = 2j * np.pi * np.logspace(-1, 5, 31)
_CELL = (12 + 90 / (1 + 90 * 2e-6 * _S) + 240 / (1 + 240 * 4e-4 * _S)) * (
    1 + 0.01 * _scatter(3, 31)
)


def impedance_arc(x: np.ndarray) -> float:
    """One RC arc fitted to a cell that shows two; linear bounds far too wide."""
    return float(np.sum(abs((x[0] + x[1] / (1 + x[1] * x[2] * 1e-6 * _S)) / _CELL - 1) ** 2))


def _rubber_stress(moduli: np.ndarray, powers: np.ndarray) -> np.ndarray:
    stretch = np.linspace(1.1, 4.0, 16)[:, None]
    return (stretch ** (powers - 1) - stretch ** (-powers / 2 - 1)) @ (moduli / powers)


_RUBBER = _rubber_stress(np.array([0.8, 0.02]), np.array([1.4, 4.8])) * (1 + 0.02 * _scatter(4, 16))


def ogden_rubber(x: np.ndarray) -> float:
    """Two Ogden terms fitted to a tension test by absolute error; creased, curved valleys."""
    return float(np.mean(abs(_rubber_stress(x[:2], x[2:]) / _RUBBER - 1)))


def exhaust_silencer(x: np.ndarray) -> Constrained:
    """Worst loss of two chambers and a pipe over four tones; creases and a length limit."""
    k = 2 * np.pi * np.array([120.0, 240.0, 360.0, 600.0]) / 480
    pressure, flow = np.ones(4, complex), np.ones(4, complex)
    for length, area in zip(x, (9.0, 1.0, 6.0), strict=True):
        c, s = np.cos(k * length), 1j * np.sin(k * length)
        pressure, flow = c * pressure + s * flow / area, s * area * pressure + c * flow
    return float(-np.min(20 * np.log10(abs(pressure + flow) / 2))), [float(np.sum(x) - 1.5)]


def composite_pulse(x: np.ndarray) -> float:
    """Phases of a five-pulse spin inversion; worst of nine field errors, with equal minima."""
    gain, offset = np.repeat([0.8, 1.0, 1.2], 3), np.tile([-0.2, 0.0, 0.2], 3)
    rate = np.hypot(gain, offset)
    c, s = np.cos(np.pi * rate / 2), np.sin(np.pi * rate / 2) / rate
    up, down = np.ones(9, complex), np.zeros(9, complex)
    for phase in np.radians([0.0, x[0], x[1], x[2], 0.0]):
        a, b = c - 1j * s * offset, -1j * s * gain * np.exp(1j * phase)
        up, down = a * up - b.conj() * down, b * up + a.conj() * down
    return float(np.max(abs(up) ** 2))


def _potential(z: np.ndarray) -> np.ndarray:
    tau = np.array([[0.0, 2.6, 3.1], [1.4, 0.0, 2.2], [1.9, 1.7, 0.0]])
    g = np.exp(-0.25 * tau)
    mean = z @ (tau * g) / (z @ g)
    return np.log(z) + mean + (g * (tau - mean)) @ (z / (z @ g))


def phase_stability(x: np.ndarray) -> float:
    """Tangent-plane distance of an NRTL liquid; minima near edges, and half the box raises."""
    z = np.array([x[0], x[1], 1 - x[0] - x[1]])
    if z[2] <= 0:
        raise ValueError("mole fractions exceed one")
    return float(z @ (_potential(z) - _potential(np.array([0.4, 0.3, 0.3]))))


_POSTS = np.array([0, 2, 4, 6, 2.5j, 2 + 2.5j, 4 + 2.5j, 6.4 + 3j]) - 3 - 1j
_SCAN = (_POSTS[:6] - 0.6 + 0.3j) * np.exp(-0.2j) + 0.04 * (_scatter(5, 6) + 1j * _scatter(6, 6))


def lidar_alignment(x: np.ndarray) -> float:
    """A robot's pose from summed distances to mapped posts; ridges and aliased matches."""
    seen = _SCAN * np.exp(1j * x[2]) + x[0] + 1j * x[1]
    return float(np.sum(np.min(abs(seen[:, None] - _POSTS), axis=1)))


def order_quantities(x: np.ndarray) -> Constrained:
    """Yearly cost of three bulk materials; price breaks make steps, and they share one store."""
    demand = np.array([900.0, 1400.0, 500.0])
    discount = 0.02 * (x >= [120, 200, 80]) + 0.015 * (x >= [300, 450, 220])
    price = np.array([80.0, 45.0, 130.0]) * (1 - discount)
    return float(np.sum(demand * price + 110 * demand / x + 0.14 * price * x)), [
        float(x @ [1.0, 0.8, 1.5] - 750)
    ]


def pipe_network(x: np.ndarray, tolerance: float = 1e-4) -> float:
    """Cost of two parallel mains and a trunk; a jittery flow split and a head-loss penalty."""
    resistance = 0.0016 * np.array([900.0, 1100.0, 600.0]) / x**5
    flow = brentq(
        lambda q: resistance[0] * q**1.85 - resistance[1] * (0.2 - q) ** 1.85,
        0,
        0.2,
        xtol=tolerance,
    )
    loss = resistance[0] * flow**1.85 + resistance[2] * 0.2**1.85
    return float(np.array([900, 800, 600]) @ x**1.3 + 4 * loss + 2 * max(0.0, loss - 18) ** 2)


def laser_cavity(x: np.ndarray) -> float:
    """Arm lengths for a set mode size; worse of two pump powers, and NaN where unstable."""
    errors = []
    for lens in (1 / 450, 1 / 300):
        ray = np.eye(2)
        for power, length in ((lens, x[0]), (1 / 75, x[1])):
            ray = np.array([[1, length], [0, 1]]) @ np.array([[1, 0], [-power, 1]]) @ ray
        a, b, c, d = ray.ravel()
        if not 0 < a * d < 1:
            return float("nan")
        errors.append(abs(np.sqrt(1.064e-3 / np.pi * np.sqrt(-b * d / (a * c))) - 0.25))
    return float(max(errors))


def cable_route(x: np.ndarray) -> float:
    """Four waypoints of a cable over rocky seabed; any route through the anchorage costs 1e10."""
    nodes = np.linspace(0, 50, 6) + 1j * np.r_[0.0, x, 2.0]
    legs = np.diff(nodes)
    nearest = nodes[:-1] + legs * np.clip(((25 + 1j - nodes[:-1]) / legs).real, 0, 1)
    if np.min(abs(nearest - 25 - 1j)) < 3:
        return 1e10
    points = nodes[:-1, None] + legs[:, None] * (np.arange(12) + 0.5) / 12
    rock = np.exp(-(abs(points[..., None] - [11 + 1j, 38 - 2j, 31 + 10j]) ** 2) / 14) @ [
        2.5,
        3.0,
        1.5,
    ]
    return float(abs(legs) @ (1 + rock.mean(axis=1)))


_LIVES = np.r_[
    np.random.RandomState(7).weibull(1.2, 14) * 150, np.random.RandomState(8).weibull(4.5, 26) * 900
]


def bearing_lives(x: np.ndarray) -> float:
    """Likelihood of a Weibull mixture; swapped labels, spurious fits and underflow to NaN."""
    shape, scale = x[1:3], x[3:]
    t = _LIVES[:, None] / scale
    density = (shape / scale * t ** (shape - 1) * np.exp(-(t**shape))) @ [x[0], 1 - x[0]]
    return float(-np.sum(np.log(density))) if np.all(density > 0) else float("nan")


def milling_lobes(x: np.ndarray) -> Constrained:
    """Metal removal rate by speed and depth; optima lie on chatter lobes and a power limit."""
    ratio = np.linspace(1.001, 1.6, 400)
    response = 1 / (2e4 * (1 - ratio**2 + 0.08j * ratio))
    depth = -1 / (2 * 900 * response.real)
    phase = 1 - np.arctan(response.real / response.imag) / np.pi
    limit = min(
        np.interp(x[0], 60 * 700 * ratio / (3 * (j + phase)), depth, 50, 50) for j in range(5)
    )
    rate = x[0] * x[1] * 3 * 0.08 * 10 / 1000
    return float(-rate), [float(x[1] - limit), float(0.04 * rate + 1e-4 * x[0] - 4.5)]


_REFLECTIONS = np.array([(h, k) for h in range(4) for k in range(-2, 3) if h > 0 or k > 0])


def _amplitudes(site: np.ndarray) -> np.ndarray:
    return abs(np.cos(2 * np.pi * _REFLECTIONS @ np.array([site, [0.11, 0.37]]).T) @ [26.0, 14.0])


_OBSERVED = _amplitudes(np.array([0.31, 0.18])) * (1 + 0.05 * _scatter(9, len(_REFLECTIONS)))


def crystal_site(x: np.ndarray, printed: bool = True) -> float:
    """R-factor for a heavy atom's site and a scale; absolute errors, printed to four decimals."""
    value = float(np.sum(abs(_OBSERVED - x[2] * _amplitudes(x[:2]))) / np.sum(_OBSERVED))
    return round(value, 4) if printed else value


def magnet_coils(x: np.ndarray, rough: bool = True) -> float:
    """Field spread of two coil pairs; a narrow valley under jitter that stands for remeshing."""
    angle = np.linspace(0.05, np.pi / 2, 9)[:, None]
    r, z = 0.1 * np.sin(angle), 0.1 * np.cos(angle) - np.r_[x[:2], -x[:2]]
    far = (0.3 + r) ** 2 + z**2
    m = 1.2 * r / far
    loops = (ellipk(m) + (0.09 - r**2 - z**2) / ((0.3 - r) ** 2 + z**2) * ellipe(m)) / np.sqrt(far)
    field = loops @ [1, x[2], 1, x[2]]
    jitter = 2e-3 * np.sin(1e5 * (x @ [3.1, 7.7, 1.3])) if rough else 0.0
    return float(1e6 * np.std(field) / np.mean(field) * (1 + jitter))


def crude_pooling(x: np.ndarray) -> Constrained:
    """Two fuels blended through one pool; bilinear, with optima where limits and bounds meet."""
    share, pooled, direct = x[0], x[1:3], x[3:]
    sulphur, cost = 0.8 + 2.4 * share, 17 - 11 * share
    margin = (np.array([10.0, 15.5]) - cost) @ pooled + np.array([-0.5, 5.0]) @ direct
    excess = sulphur * pooled + 2.0 * direct - np.array([2.5, 1.5]) * (pooled + direct)
    return float(-margin), np.r_[excess, pooled + direct - [120, 180]].tolist()


def gradient_elution(x: np.ndarray, printed: bool = True) -> Constrained:
    """Worst resolution of six HPLC peaks in a set time; peaks swap, and two decimals print."""
    slope = np.array([7.0, 10.5, 8.2, 12.0, 9.1, 11.0])
    warmth = np.array([0.010, 0.030, 0.014, 0.036, 0.012, 0.024]) * (x[2] - 30)
    k = np.exp(np.array([3.9, 5.2, 4.7, 6.3, 5.4, 6.2]) - slope * x[0] - warmth)
    steepness = slope * (0.9 - x[0]) / x[1]
    times = 1 + np.log1p(steepness * k) / steepness
    widths = 0.04 * (1 + k / (1 + steepness * k))
    order = np.argsort(times)
    value = -float(np.min(2 * np.diff(times[order]) / (widths[order][1:] + widths[order][:-1])))
    return round(value, 2) if printed else value, [float(np.max(times) - 18)]


def road_profile(x: np.ndarray) -> Constrained:
    """Earthwork for six road levels; creases, costs capped by structures, and a grade limit."""
    chainage = np.linspace(0, 2800, 57)
    ground = 100 + 22 * np.sin(chainage / 260) + 11 * np.sin(chainage / 115)
    levels = np.r_[100.0, x, 82.0]
    height = np.interp(chainage, np.linspace(0, 2800, 8), levels) - ground
    cost = np.where(
        height > 0,
        np.minimum(9 * height + height**2, 260),
        np.minimum(height**2 - 14 * height, 480),
    )
    return float(np.sum(cost) / 20), [float(np.max(abs(np.diff(levels))) / 4 - 5)]


def supersonic_intake(x: np.ndarray, tolerance: float = 1e-4) -> float:
    """Pressure recovery of three ramps; shock angles jitter, and a detached shock raises."""

    def turn(angle: float, mach: float, ramp: float) -> float:
        top, bottom = (mach * np.sin(angle)) ** 2 - 1, mach**2 * (1.4 + np.cos(2 * angle)) + 2
        return np.arctan(2 * top / (bottom * np.tan(angle))) - ramp

    def recovery(square: float) -> float:
        return (6 * square / (square + 5)) ** 3.5 * (6 / (7 * square - 1)) ** 2.5

    mach, total = 2.6, 1.0
    for ramp in np.radians(x):
        if mach <= 1 or turn(1.13, mach, ramp) <= 0:
            raise RuntimeError("the shock has detached")
        angle = brentq(turn, np.arcsin(1 / mach), 1.13, args=(mach, ramp), xtol=tolerance)
        square = (mach * np.sin(angle)) ** 2
        total *= recovery(square)
        mach = np.sqrt((square + 5) / (7 * square - 1)) / np.sin(angle - ramp)
    return float(-total * recovery(max(mach, 1.0) ** 2))


CASES: list[Case] = [
    Case("raman_peaks", raman_peaks, [(1300, 1700), (1300, 1700), (5, 80)]),
    Case("ellipsometer", ellipsometer, [(10, 1000), (1.3, 2.1)]),
    Case("impedance_arc", impedance_arc, [(0, 1e3), (1, 1e4), (0.1, 1e4)]),
    Case("ogden_rubber", ogden_rubber, [(0, 2), (0, 0.5), (0.5, 6), (0.5, 8)]),
    Case("exhaust_silencer", exhaust_silencer, [(0.1, 0.9), (0.05, 0.7), (0.1, 0.9)], 1),
    Case("composite_pulse", composite_pulse, [(0, 360)] * 3),
    Case("phase_stability", phase_stability, [(1e-6, 1)] * 2),
    Case("lidar_alignment", lidar_alignment, [(-3, 3), (-2, 2), (-0.8, 0.8)]),
    Case("order_quantities", order_quantities, [(20, 500), (20, 600), (10, 300)], 1),
    Case(
        "pipe_network",
        pipe_network,
        [(0.08, 0.6)] * 3,
        clean=partial(pipe_network, tolerance=1e-14),
    ),
    Case("laser_cavity", laser_cavity, [(30, 500), (30, 300)]),
    Case("cable_route", cable_route, [(-15, 15)] * 4),
    Case(
        "bearing_lives", bearing_lives, [(0.05, 0.95), (0.5, 10), (0.5, 10), (20, 2000), (20, 2000)]
    ),
    Case("milling_lobes", milling_lobes, [(4000, 18000), (0.2, 8)], 2),
    Case(
        "crystal_site",
        crystal_site,
        [(0, 0.5), (0, 1), (0.5, 1.5)],
        clean=partial(crystal_site, printed=False),
    ),
    Case(
        "magnet_coils",
        magnet_coils,
        [(0.02, 0.45), (0.02, 0.45), (0.2, 4)],
        clean=partial(magnet_coils, rough=False),
    ),
    Case("crude_pooling", crude_pooling, [(0, 1), (0, 120), (0, 180), (0, 120), (0, 180)], 4),
    Case(
        "gradient_elution",
        gradient_elution,
        [(0.05, 0.5), (5, 60), (25, 60)],
        1,
        partial(gradient_elution, printed=False),
    ),
    Case("road_profile", road_profile, [(75, 125)] * 6, 1),
    Case(
        "supersonic_intake",
        supersonic_intake,
        [(2, 22)] * 3,
        clean=partial(supersonic_intake, tolerance=1e-14),
    ),
]
