"""The fits and equations on which Atlas's search for residuals was tuned."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from scipy.linalg import expm
from scipy.special import exprel

from surrogate_multimodal.common.types import Array


@dataclass(frozen=True)
class FitProblem:
    """Wanted are the minima whose sum of squares is `within` so much of the least."""

    residuals: Callable[[Array], Array]
    bounds: list[tuple[float, float]]
    within: float


HOURS = np.array([0.25, 0.57, 1.12, 2.02, 3.82, 5.10, 7.03, 9.05, 12.12, 24.37])
MG_PER_L = np.array([2.84, 6.57, 10.50, 9.66, 8.58, 8.36, 7.47, 6.89, 5.94, 3.28])


def theophylline(logs: Array) -> Array:
    ka, ke, volume = 10**logs
    shape = HOURS * np.exp(-min(ka, ke) * HOURS) * exprel(-abs(ka - ke) * HOURS)
    return 4.02 * ka / volume * shape - MG_PER_L


def reactors(heat: Array) -> Array:
    """Kubicek's two stirred tanks, at a recycle ratio of 0.96."""
    first, second = heat
    rates = 0.04 * np.exp(1000 * heat / (100 + heat))
    return rates * [11 / 15 - first, 2.2 - 2 * first - 3 * second] + [-first, first - 3 * second]


def puma(angles: Array) -> Array:
    """Morgan and Shapiro's inverse kinematics of a robot arm."""
    (c1, c2, _, c4), (s1, s2, s3, s4) = np.cos(angles), np.sin(angles)
    coefficients = [
        [0.004731, -0.3578, -0.1238, -0.001637, -0.9338, -0.3571],
        [0.2238, 0.7623, 0.2638, -0.07745, -0.6734, -0.6022],
        [0, 0, 0.3578, 0.004731, 0, 0],
        [0, 0, -0.7623, 0.2238, 0, 0.3461],
    ]
    return np.dot(coefficients, [c1 * c2, s1 * c2, c1, s1, s2, 1]) + [c4, 0, s3 * s4, 0]


def frequencies(stiffnesses: Array) -> Array:
    """Of a shear frame with unit masses."""
    drifts = np.eye(len(stiffnesses)) - np.eye(len(stiffnesses), k=-1)
    return np.linalg.eigvalsh(drifts.T * stiffnesses @ drifts) ** 0.5


def bell(t: Array, centre: float, width: float) -> Array:
    return np.exp(-(((t - centre) / width) ** 2))


def measured(
    model: Callable[..., Array], truth: list[float], noise: float = 0.0
) -> Callable[[Array], Array]:
    """The residuals of a model against its own curve, with seeded noise added."""
    curve = model(*truth)
    data = curve + noise * np.random.default_rng(0).standard_normal(curve.shape)
    return lambda x: model(*x) - data


def ringing(size: float, damping: float, frequency: float, phase: float) -> Array:
    t = np.linspace(0, 6, 60)
    return size * np.exp(-damping * t) * np.cos(frequency * t + phase)


def doublet(a: float, first: float, b: float, second: float, width: float) -> Array:
    t = np.linspace(0, 10, 120)
    return a * bell(t, first, width) + b * bell(t, second, width)


def film(thickness: float, index: float) -> Array:
    """The reflectance of a clear film on silicon."""
    waves = np.linspace(450, 750, 25)
    top, bottom = (1 - index) / (1 + index), (index - 3.9) / (index + 3.9)
    echo = bottom * np.exp(4j * np.pi * index * thickness / waves)
    return np.abs((top + echo) / (1 + top * echo)) ** 2


def arm(angles: Array) -> Array:
    """A planar arm of three links reaches a point, with its elbow at a given height."""
    x, y = (np.cumsum([1.0, 0.8, 0.5] * f(np.cumsum(angles))) for f in (np.cos, np.sin))
    return np.array([x[2] - 0.9, y[2] - 0.8, y[1] - 0.55])


def diode(leak: float, ideality: float, shunt: float) -> Array:
    volts = np.linspace(0.05, 0.7, 20)
    return 10**leak * np.expm1(volts / (0.02585 * ideality)) + volts / 10**shunt


def chain(first: float, second: float, third: float) -> Array:
    """The third species of A -> B -> C -> D."""
    t = np.geomspace(0.1, 20, 16)
    k = 10.0 ** np.array([first, second, third])
    return expm((np.diag(k[:2], -1) - np.diag(k)) * t[:, None, None])[:, 2, 0]


def enzyme(speed: float, half: float, start: float) -> Array:
    """A substrate's decay by Michaelis and Menten's law."""
    t = np.linspace(0, 10, 14)
    return odeint(lambda s, _: -speed * s / (half + s), start, t, rtol=1e-10, atol=1e-12)[:, 0]


def neuron(a: float, b: float, c: float) -> Array:
    """FitzHugh and Nagumo's voltage."""

    def rates(state: Array, _: float) -> tuple[float, float]:
        v, w = state
        return c * (v - v**3 / 3 + w), (a - v - b * w) / c

    return odeint(rates, [-1, 1], np.linspace(0, 12, 25), rtol=1e-9, atol=1e-11)[:, 0]


def dose(top: float, middle: float, slope: float) -> Array:
    return top / (1 + np.exp(slope * (middle - np.linspace(-3, 3, 12))))


def slider(crank: float, rod: float, offset: float, phase: float) -> Array:
    angles = np.linspace(0, 2.5, 9) + phase
    return crank * np.cos(angles) + np.sqrt(rod**2 - (crank * np.sin(angles) - offset) ** 2)


def masses(*bodies: float) -> Array:
    """The pull of two buried bodies, each with a place, a depth and a mass, on a grid above."""
    x, y, depth, mass = np.reshape(bodies, (2, 4)).T
    east, north = np.mgrid[0:10:7j, 0:10:7j].reshape(2, -1, 1)
    return (mass * depth / ((east - x) ** 2 + (north - y) ** 2 + depth**2) ** 1.5).sum(1)


def tides(size: float, frequency: float, phase: float) -> Array:
    """Sampled so sparsely that several frequencies fit."""
    t = np.array([0.0, 0.52, 0.99, 1.5, 2.03, 2.49, 3.0, 3.51])
    return size * np.sin(frequency * t + phase)


OWN = {
    "theophylline": FitProblem(theophylline, [(-2, 1), (-2, 1), (-2.5, 0.5)], 1.0),
    "reactors": FitProblem(reactors, [(0, 1)] * 2, 1e-4),
    "puma": FitProblem(puma, [(-np.pi, np.pi)] * 4, 1e-4),
    "frame3": FitProblem(
        lambda k: frequencies(k) - frequencies([1.6, 0.8, 1.1]), [(0.3, 3)] * 3, 1e-5
    ),
}
# These keep the tuning from leaning on those eight.
MORE = {
    "ringing": FitProblem(
        measured(ringing, [1.2, 0.3, 5.2, 0.7], 0.03), [(0.2, 3), (0, 1.5), (1, 10), (-3, 3)], 0.2
    ),
    "doublet": FitProblem(
        measured(doublet, [1.0, 3.1, 0.7, 6.4, 0.8], 0.02),
        [(0.1, 2), (1, 9), (0.2, 1.5), (0.5, 9.5), (0.3, 2)],
        0.05,
    ),
    "film": FitProblem(measured(film, [620, 1.6], 0.005), [(100, 1200), (1.3, 2.2)], 0.01),
    "arm": FitProblem(arm, [(-3.1, 3.1), (-3, 3), (-3.05, 3.05)], 1e-6),
    "lopsided": FitProblem(
        lambda x: arm(x) * [1e3, 1, 1e-3], [(-3.1, 3.1), (-3, 3), (-3.05, 3.05)], 1e-12
    ),
    "diode": FitProblem(measured(diode, [-9, 1.6, 3], 1e-5), [(-12, -6), (1, 2.5), (2, 5)], 1e-8),
    "enzyme": FitProblem(
        measured(enzyme, [1.3, 2.2, 8], 0.05), [(0.3, 4), (0.2, 8), (4, 12)], 0.05
    ),
    "neuron": FitProblem(measured(neuron, [0.2, 0.2, 3], 0.1), [(-0.8, 0.8), (0, 1), (1, 6)], 0.2),
    "dose": FitProblem(measured(dose, [2.2, 0.9, 1.4], 0.04), [(0.5, 3), (-2, 2), (0.3, 4)], 0.02),
    "slider": FitProblem(
        measured(slider, [0.8, 3.6, 0.5, 0.4], 0.002),
        [(0.2, 1.5), (2.6, 5), (-1, 1), (-1, 2)],
        1e-4,
    ),
    "masses": FitProblem(
        measured(masses, [2.5, 3, 2, 6, 7, 7.5, 3, 14], 0.01),
        [(0, 10), (0, 9), (1, 5), (1, 20)] * 2,
        0.01,
    ),
    "tides": FitProblem(
        measured(tides, [1, 2.1, 0.6], 0.05), [(0.2, 2), (0.5, 17), (-3.1, 3.1)], 0.3
    ),
    "frame5": FitProblem(
        lambda k: frequencies(k) - frequencies([1.6, 0.8, 1.1, 2.1, 0.9]), [(0.3, 3)] * 5, 1e-7
    ),
    "chain": FitProblem(
        measured(chain, [0.3, -0.4, -0.9], 0.003), [(-2, 1), (-1.5, 1.2), (-2.2, 0.8)], 1e-4
    ),
}

# NIST's Statistical Reference Datasets: the file, the model, the bounds and `within`.
NIST = {
    "eckerle4": (
        "Eckerle4",
        lambda t, area, width, centre: area / width * bell(t, centre, 2**0.5 * width),
        [(0.5, 5), (1, 15), (400, 500)],
        0.01,
    ),
    "rat43": (
        "Rat43",
        lambda t, top, lag, rate, shape: top * (1 + np.exp(lag - rate * t)) ** (-1 / shape),
        [(100, 1000), (1, 10), (0.1, 2), (0.3, 5)],
        100.0,
    ),
    "mgh17": (
        "MGH17",
        lambda t, level, a, b, p, q: level + a * np.exp(-p * t) + b * np.exp(-q * t),
        [(0, 1), (-3, 3), (-3, 3), (0.002, 0.05), (0.002, 0.05)],
        5e-6,
    ),
    "gauss3": (
        "Gauss3",
        lambda t, a, rate, *p: (
            a * np.exp(-rate * t) + p[0] * bell(t, *p[1:3]) + p[3] * bell(t, *p[4:])
        ),
        [(50, 150), (0.005, 0.02), *[(30, 150), (80, 180), (10, 40)] * 2],
        100.0,
    ),
}


def read_nist(name: str, folder: str) -> tuple[Array, Array, Array]:
    """The abscissa, the measurements, and (d, 2) certified values with their standard errors."""
    lines = (Path(folder) / f"{NIST[name][0]}.dat").read_text().splitlines()
    y, t = np.loadtxt(lines[60:]).T
    certified = [line.split()[-2:] for line in lines[40 : 40 + len(NIST[name][2])]]
    return t, y, np.array(certified, float)


def tuning_problem(name: str, folder: str) -> FitProblem:
    if name not in NIST:
        return (OWN | MORE)[name]
    (_, model, bounds, within), (t, y, _) = NIST[name], read_nist(name, folder)
    return FitProblem(lambda x: model(t, *x) - y, bounds, within)
