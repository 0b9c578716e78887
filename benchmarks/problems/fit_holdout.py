"""Further fits and equations, written before the search was and never used to tune it."""

import numpy as np
from scipy.integrate import odeint

from surrogate_multimodal.common.types import Array

from .fit_problems import FitProblem, measured

TIGHT = {"rtol": 1e-10, "atol": 1e-12, "mxstep": 5000}


def predators(birth: float, predation: float, death: float, gain: float) -> Array:
    """Lotka and Volterra's two populations, both observed."""

    def rates(n: Array, _: float) -> tuple[float, float]:
        return n[0] * (birth - predation * n[1]), n[1] * (gain * n[0] - death)

    return odeint(rates, [2.0, 1.0], np.linspace(0, 8, 17), **TIGHT)[1:].ravel()


def epidemic(contact: float, recovery: float, seeded: float) -> Array:
    """The infected share in a SIR model. `seeded` is the logarithm of the first day's."""

    def rates(n: Array, _: float) -> tuple[float, float]:
        return -contact * n[0] * n[1], (contact * n[0] - recovery) * n[1]

    return odeint(rates, [1 - 10**seeded, 10**seeded], np.arange(15.0), **TIGHT)[1:, 1]


def beats(a: float, first: float, b: float, second: float) -> Array:
    t = np.linspace(0, 3, 50)
    return a * np.sin(first * t) + b * np.sin(second * t)


def aliases(frequency: float, sine: float, cosine: float) -> Array:
    """A star seen at nearly the same hour each night, so that several periods fit."""
    angles = 2 * np.pi * frequency * (np.arange(6) + 0.02 * np.sin(2.4 * np.arange(6)))
    return sine * np.sin(angles) + cosine * np.cos(angles)


def triplet(*lines: float) -> Array:
    """Three Lorentzian lines, each with a height and a centre."""
    heights, centres = np.reshape(lines, (3, 2)).T
    return (heights / (1 + ((np.linspace(0, 10, 150)[:, None] - centres) / 0.9) ** 2)).sum(1)


def platform(pose: Array) -> Array:
    """The poses of a planar platform on three legs of given lengths."""
    corners = np.array([0, 17.04, 20.84 * np.exp(0.8826j)]) * np.exp(1j * pose[2])
    legs = pose[0] + 1j * pose[1] + corners - [0, 15.91, 10j]
    return np.abs(legs) ** 2 - np.array([14.98, 15.38, 12.0]) ** 2


def fourbar(crank: float, coupler: float, rocker: float, offset: float) -> Array:
    """Freudenstein's equation, for a linkage that is to join seven pairs of angles."""
    driven = np.linspace(0.6, 2.4, 7)
    follower = offset + 0.55 * driven + 0.08 * driven**2
    return np.abs(1 + rocker * np.exp(1j * follower) - crank * np.exp(1j * driven)) - coupler


def speciation(logs: Array) -> Array:
    """Mass balances of a metal, a trace metal and a ligand, whose totals span six decades."""
    metal, trace, ligand = 10**logs
    first, second, bound = 30 * metal * ligand, 200 * metal * ligand**2, 500 * trace * ligand
    return np.array(
        [
            metal + first + second - 0.4,
            trace + bound - 1e-6,
            ligand + first + 2 * second + bound - 1,
        ]
    )


def impedance(*logs: float) -> Array:
    """A resistor and two RC arcs, over six decades of frequency."""
    series, r1, tau1, r2, tau2 = 10 ** np.array(logs)
    s = 1j * np.geomspace(1e-1, 1e5, 30)
    z = series + r1 / (1 + s * tau1) + r2 / (1 + s * tau2)
    return np.concatenate([z.real, z.imag])


def sensors(*places: float) -> Array:
    """Ranges among five sensors and three beacons. The last sensor has two, and so can flip."""
    nodes = np.append(np.array(places[::2]) + 1j * np.array(places[1::2]), [0, 10, 5 + 10j])
    pairs = [(0, 5), (0, 6), (0, 7), (1, 5), (1, 7), (1, 0), (2, 6), (2, 7), (2, 0), (2, 1)]
    first, second = np.transpose([*pairs, (3, 5), (3, 6), (3, 1), (3, 2), (4, 0), (4, 2)])
    return np.abs(nodes[first] - nodes[second])


def crossings(point: Array) -> Array:
    """The stationary points of Himmelblau's function."""
    x, y = point
    first, second = x**2 + y - 11, x + y**2 - 7
    return np.array([4 * x * first + 2 * second, 2 * first + 4 * y * second])


FURTHER = {
    "predators": FitProblem(measured(predators, [1.1, 0.7, 0.9, 0.4], 0.08), [(0.2, 2)] * 4, 0.2),
    "epidemic": FitProblem(
        measured(epidemic, [1.7, 0.45, -2.9], 0.01), [(0.5, 4), (0.1, 1), (-5, -1.5)], 1e-3
    ),
    "beats": FitProblem(measured(beats, [1.0, 3.1, 0.6, 6.3], 0.05), [(0.1, 2), (1, 10)] * 2, 0.1),
    "aliases": FitProblem(
        measured(aliases, [0.31, 0.9, 0.5], 0.05), [(0.05, 2), (-2, 2), (-2, 2)], 0.2
    ),
    "triplet": FitProblem(
        measured(triplet, [1.0, 2.6, 0.55, 4.9, 0.8, 7.7], 0.02), [(0.1, 1.5), (1, 9)] * 3, 0.05
    ),
    "platform": FitProblem(platform, [(-16, 16), (-16, 16), (-np.pi, np.pi)], 1e-2),
    "fourbar": FitProblem(lambda x: fourbar(*x), [(0.1, 2), (0.2, 3), (0.2, 3), (-1, 2)], 1e-5),
    "speciation": FitProblem(speciation, [(-4, 0), (-10, -5), (-3, 0)], 1e-14),
    "impedance": FitProblem(
        measured(impedance, [1.0, 1.7, -3.2, 2.2, -1.1], 0.5),
        [(0, 2), *[(0.5, 3), (-4.5, 0.5)] * 2],
        10.0,
    ),
    "sensors": FitProblem(
        measured(sensors, [4, 3, 2, 6.5, 7.5, 6, 6, 1.5, 4.5, 6.5], 0.02), [(0, 10)] * 10, 0.01
    ),
    "crossings": FitProblem(crossings, [(-5, 5)] * 2, 1e-2),
}
