"""Twenty functions from engineering and scientific practice: the second set.

They are model-written, without sight of the library's code. The models are standard ones; the
data are made up.
"""

import math
import zlib
from functools import partial

import numpy as np
from scipy.integrate import odeint
from scipy.linalg import solve_triangular

from benchmarks.problems.practice_case import Case, Constrained


def _jitter(x: np.ndarray) -> float:
    """Return a repeatable number in [-1, 1) that changes with every bit of x."""
    return zlib.crc32(np.asarray(x, dtype="<f8").tobytes()) / 2**31 - 1


def _scatter(seed: int, *shape: int) -> np.ndarray:
    """Return fixed measurement errors, from a generator whose stream numpy keeps stable."""
    return np.random.RandomState(seed).standard_normal(shape)


def coil_spring(x: np.ndarray) -> Constrained:
    """Weight of a coil spring.

    The feasible set is a thin curved sliver, and the weight barely changes along it.
    """
    wire, coil, turns = x
    index = coil / wire
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        wahl * coil / (3141.5 * wire**3) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def four_bar(x: np.ndarray) -> float:
    """Angle error (degrees) of a four-bar function generator.

    It returns NaN where the links cannot be joined.
    """
    crank, coupler, rocker, start = x
    travel = np.linspace(0, 1, 15)
    reach = crank * np.exp(1j * (start + 1.5 * travel)) - 1
    cosine = (rocker**2 + np.abs(reach) ** 2 - coupler**2) / (
        2 * rocker * np.maximum(np.abs(reach), 1e-12)
    )
    if np.max(np.abs(cosine)) > 1:
        return math.nan
    output = np.unwrap(np.angle(reach)) - np.arccos(cosine)
    return float(np.degrees(np.std(output - np.log2(1 + travel))))


def laminate_buckling(x: np.ndarray) -> float:
    """Buckling load of a plate by ply angle, negated.

    The weakest mode rules, signs tie, and inner plies do little.
    """
    share = np.array([19, 7, 1]) / 27
    second, fourth = share @ np.cos(np.radians(2 * x)), share @ np.cos(np.radians(4 * x))
    d11, d22 = 76.4 + 85.7 * second + 19.7 * fourth, 76.4 - 85.7 * second + 19.7 * fourth
    mixed = 22.6 + 2 * 26.9 - 3 * 19.7 * fourth
    along, across = (np.arange(1, 6)[:, None] / 1.8) ** 2, np.arange(1, 3) ** 2
    return float(
        -np.min(
            (d11 * along**2 + 2 * mixed * along * across + d22 * across**2) / (along + 0.4 * across)
        )
    )


def cemented_doublet(x: np.ndarray) -> float:
    """Spot size (microns) of a doublet by its curvatures.

    A razor-thin focus valley, and lost rays raise.
    """
    glass = np.array([[1.5224, 1.6321], [1.5168, 1.62], [1.5143, 1.615]])
    height = np.tile([3.0, 6.5, 9.0, 11.0], (3, 1))
    depth, angle, before = np.zeros((3, 4)), np.zeros((3, 4)), 1.0
    for curvature, after, gap in zip(
        x, (glass[:, :1], glass[:, 1:], 1.0), (5, 2.5, 96), strict=True
    ):
        incidence = curvature * (height * np.cos(angle) - depth * np.sin(angle)) + np.sin(angle)
        refraction = incidence * before / after
        if max(np.abs(incidence).max(), np.abs(refraction).max()) >= 1:
            raise ValueError("ray trace failed")
        normal = np.arcsin(incidence) - angle
        offset = height * np.cos(angle) - depth * np.sin(angle)
        height = offset * (1 + np.cos(normal)) / (np.cos(angle) + np.cos(normal + angle))
        depth = height * np.tan(normal / 2) - gap
        angle, before = np.arcsin(refraction) - normal, after
    return float(1000 * np.sqrt(np.mean((height - depth * np.tan(angle)) ** 2)))


_AMPS = np.geomspace(1e-5, 0.5, 14)
_VOLTS = 1.7 * 0.02585 * np.log1p(_AMPS / 3e-9) + 0.6 * _AMPS + 0.001 * _scatter(11, 14)


def diode_fit(x: np.ndarray) -> float:
    """Current errors of a diode model.

    The saturation current is in raw amps, and values span thirty decades.
    """
    saturation, ideality, resistance = x
    current = saturation * np.expm1((_VOLTS - resistance * _AMPS) / (ideality * 0.02585))
    return float(np.sum((current / _AMPS - 1) ** 2))


def _nrtl_pressure(forward: float, back: float, alpha: float) -> np.ndarray:
    """Return bubble pressures (kPa) of a binary mixture at twelve compositions."""
    a = np.linspace(0.05, 0.95, 12)
    b = 1 - a
    g12, g21 = math.exp(-alpha * forward), math.exp(-alpha * back)
    first = b**2 * (back * (g21 / (a + b * g21)) ** 2 + forward * g12 / (b + a * g12) ** 2)
    second = a**2 * (forward * (g12 / (b + a * g12)) ** 2 + back * g21 / (a + b * g21) ** 2)
    return 72 * a * np.exp(first) + 31 * b * np.exp(second)


_PRESSURES = _nrtl_pressure(0.3, 1.2, 0.35) * (1 + 0.004 * _scatter(12, 12))


def vapour_equilibrium(x: np.ndarray) -> float:
    """Mean absolute deviation (%) of an NRTL fit.

    Curved creases, with unphysical minima far from the real one.
    """
    return float(100 * np.mean(np.abs(_nrtl_pressure(x[0], x[1], 0.35) / _PRESSURES - 1)))


_NIGHTS = np.array([0, 1.1, 2.9, 4, 7.1, 8, 11.9, 13.1, 17, 18.1, 22.9, 25, 28.1, 30])
_WOBBLE = 34 * np.sin(2 * np.pi * _NIGHTS / 9.3 + 2.1) + 5 * _scatter(13, 14)


def radial_velocity(x: np.ndarray) -> float:
    """Chi-square of a planet's circular orbit.

    Aliases crowd short periods, and at zero amplitude nothing matters.
    """
    period, amplitude, phase = x
    residual = _WOBBLE - amplitude * np.sin(2 * np.pi * _NIGHTS / period + phase)
    return float(np.sum((residual - residual.mean()) ** 2) / 25)


_RAIN = np.maximum(14 * _scatter(14, 90) - 3, 0).tolist()
_AIR = (11 + 3 * _scatter(15, 90)).tolist()


def _runoff(capacity: float, split: float, quick: float, slow: float, melt: float) -> np.ndarray:
    """Return the daily flow (mm) of a bucket model with a snow store."""
    soil, snow, surface, ground, flow = 30.0, 0.0, 0.0, 10.0, []
    for rain, air in zip(_RAIN, _AIR, strict=True):
        if air < 0:
            snow, rain = snow + rain, 0.0
        thaw = min(snow, melt * max(air, 0))
        snow -= thaw
        soil += rain + thaw - 3 * min(soil / capacity, 1)
        spill = max(soil - capacity, 0)
        soil -= spill
        surface, ground = surface + split * spill, ground + (1 - split) * spill
        flow.append(quick * surface + slow * ground)
        surface, ground = surface * (1 - quick), ground * (1 - slow)
    return np.array(flow)


_GAUGE = _runoff(85, 0.6, 0.45, 0.05, 3) * (1 + 0.1 * _scatter(16, 90))


def catchment(x: np.ndarray) -> float:
    """One minus the efficiency of a runoff model.

    The melt rate does nothing, and deep soil gives a plateau.
    """
    return float(np.mean((_runoff(*x.tolist()) - _GAUGE) ** 2) / np.var(_GAUGE))


def valve_point_dispatch(x: np.ndarray) -> Constrained:
    """Fuel cost of three generators.

    Valve openings put a grid of cusps on it, cut by the third unit's limits.
    """
    power = np.array([x[0], 850 - x.sum(), x[1]])
    smooth = (
        np.array([0.001562, 0.00194, 0.00482]) @ power**2
        + np.array([7.92, 7.85, 7.97]) @ power
        + 949
    )
    ripple = np.abs(np.sin(np.array([0.0315, 0.042, 0.063]) * (power - [100, 100, 50]))) @ [
        300,
        200,
        150,
    ]
    return float(smooth + ripple), [100 - power[1], power[1] - 400]


def inverter_angles(x: np.ndarray) -> float:
    """Harmonic error of a seven-level inverter.

    A quartic penalty holds the fundamental, and permutations tie.
    """
    order = np.array([1, 5, 7])
    volts = np.cos(np.outer(order, np.radians(x))).sum(axis=1) / order
    return float(
        (100 * (volts[0] / 1.7 - 1)) ** 4 + np.sum((50 * volts[1:] / 1.7) ** 2 / order[1:])
    )


def antenna_spacing(x: np.ndarray) -> float:
    """Highest sidelobe (dB) of a symmetric ten-element array by its five gaps.

    A worst case of many lobes.
    """
    position = np.cumsum(x) - x[0] / 2
    pattern = np.cos(2 * np.pi * np.outer(np.linspace(0.2, 1, 161), position)).mean(axis=1)
    return 20 * math.log10(np.max(np.abs(pattern)))


_SITES = np.sort(np.random.RandomState(17).uniform(0, 10, 18))
_GRADES = np.sin(0.5 * _SITES) + 0.35 * np.sin(4 * _SITES) + 0.12 * _scatter(18, 18)


def kriging_likelihood(x: np.ndarray) -> float:
    """Negative log likelihood of a kriging model in log parameters.

    Plateaus, rival fits, and Cholesky can raise.
    """
    length, signal, nugget = 10.0**x
    covariance = signal**2 * np.exp(
        -0.5 * ((_SITES[:, None] - _SITES) / length) ** 2
    ) + nugget**2 * np.eye(18)
    factor = np.linalg.cholesky(covariance)
    white = solve_triangular(factor, _GRADES, lower=True)
    return float(white @ white / 2 + np.log(np.diag(factor)).sum())


def robot_reach(x: np.ndarray) -> float:
    """Miss distance and effort of a three-link arm.

    A creased ring of solutions, with a flat charge for collisions.
    """
    joints = np.cumsum(np.array([0.5, 0.4, 0.25]) * np.exp(1j * np.cumsum(x)))
    starts = np.concatenate([[0], joints[:-1]])
    links = joints - starts
    post = 0.25 + 0.45j
    along = np.clip(((post - starts) / links).real, 0, 1)
    collides = np.min(np.abs(starts + along * links - post)) < 0.1
    return float(100 * abs(joints[-1] - (0.62 + 0.4j)) + x @ x + (1000 if collides else 0))


_SUN = (
    np.outer([0.8, 0.25, 0.6], np.maximum(np.sin(np.pi * (np.arange(24) - 6) / 12), 0))
    .ravel()
    .tolist()
)
_LOAD = np.tile(np.interp(np.arange(24), [0, 6, 8, 13, 19, 23], [6, 7, 16, 12, 24, 8]), 3).tolist()


def solar_sizing(x: np.ndarray) -> float:
    """Yearly cost of panels and a battery.

    Price tiers and connection bands make steps with optima against them.
    """
    panels, battery = x.tolist()
    charge = bought = peak = 0.0
    for sun, load in zip(_SUN, _LOAD, strict=True):
        surplus = panels * sun - load
        draw = max(-surplus - charge, 0)
        charge = min(max(charge + (0.9 * surplus if surplus > 0 else surplus), 0), battery)
        bought, peak = bought + draw, max(peak, draw)
    capital = panels * (135 if panels < 50 else 118) + battery * (52 if battery < 100 else 44)
    connection = 2200 if panels > 100 else 600 if panels > 30 else 0
    return capital + connection + 0.24 * bought * 365 / 3 + 40 * peak


def batch_reactor(x: np.ndarray, tolerance: float = 1e-4) -> float:
    """Loss per batch by temperature and time.

    A curved ridge of yield, with jitter from a real adaptive solver.
    """
    kelvin, hours = x
    make, spoil = 4000 * math.exp(-2500 / kelvin), 6.2e5 * math.exp(-5000 / kelvin)

    def rates(state: np.ndarray, _time: float) -> tuple[float, float]:
        formed = make * state[0] ** 2
        return -formed, formed - spoil * state[1]

    product = odeint(rates, [1, 0], [0, hours], rtol=tolerance, atol=tolerance, mxstep=5000)[-1, 1]
    return float(-100 * product + 2.5 * hours + 0.02 * (kelvin - 298))


_INFLUENCE = _scatter(19, 5, 2) + 1j * _scatter(20, 5, 2)
_VIBRATION = -_INFLUENCE @ [18 * np.exp(0.15j), 11 * np.exp(3.9j)] + 3 * _scatter(21, 5)


def rotor_balance(x: np.ndarray, printed: bool = True) -> float:
    """Worst vibration after adding two trim weights.

    The angles wrap at the bounds, and three digits are shown.
    """
    worst = float(
        np.max(np.abs(_VIBRATION + _INFLUENCE @ (x[::2] * np.exp(1j * np.radians(x[1::2])))))
    )
    return float(f"{worst:.3g}") if printed else worst


_MONEYNESS = np.linspace(-0.4, 0.3, 11)
_SMILE = np.array([0.322, 0.301, 0.279, 0.259, 0.238, 0.219, 0.204, 0.195, 0.194, 0.199, 0.208])


def volatility_smile(x: np.ndarray) -> Constrained:
    """Error of a five-parameter SVI smile.

    Curvatures far apart, an arbitrage limit, and negative variance is NaN.
    """
    level, slope, skew, shift, width = x
    variance = level + slope * (skew * (_MONEYNESS - shift) + np.hypot(_MONEYNESS - shift, width))
    value = float(np.sum((np.sqrt(variance) - _SMILE) ** 2)) if variance.min() > 0 else math.nan
    return value, [-level - slope * width * math.sqrt(1 - skew**2), slope * (1 + abs(skew)) - 2]


def ring_lattice(x: np.ndarray) -> float:
    """Largest beam envelope in a cell with two quadrupole families.

    Islands of stability in a sea of 1e6.
    """
    worst = 0.0
    for sign in (1, -1):
        cell = [
            np.array([[1 - gap * sign * kick, gap], [-sign * kick, 1]])
            for kick, gap in ((x[0], 0.8), (x[1], 1.7), (x[1], 0.8), (x[0], 2.4))
        ]
        for _ in range(4):
            turn = cell[3] @ cell[2] @ cell[1] @ cell[0]
            cosine = (turn[0, 0] + turn[1, 1]) / 2
            if abs(cosine) >= 1:
                return 1e6
            worst = max(worst, abs(turn[0, 1]) / math.sqrt(1 - cosine**2))
            cell = cell[1:] + cell[:1]
    return float(worst)


def accelerometer_sites(x: np.ndarray) -> float:
    """Negative log information of three sensors on a beam.

    Many equal minima between steep singular walls.
    """
    modes = np.sin(np.pi * np.outer(x / 12, [1, 2, 4]))
    return float(-np.linalg.slogdet(modes.T @ modes + 1e-9 * np.eye(3))[1])


def engine_map(x: np.ndarray, rough: bool = True) -> Constrained:
    """Fuel use from an engine simulation.

    Two basins, knock and heat limits, jitter, and an unconnected input.
    """
    spark, recirculation, cam, _purge = x
    lag = spark - 20 - 0.55 * recirculation
    breathing = np.interp(cam, [-30, -18, -6, 6, 18, 30, 40], [9, 2.5, 5, 6.5, 3.5, 1, 4])
    fuel = float(238 + 0.045 * lag**2 - 0.6 * recirculation + 0.0009 * recirculation**3 + breathing)
    knock = spark - 16 - 0.4 * recirculation - 0.003 * cam**2
    exhaust = 850 - 5 * lag - 2.5 * recirculation + 0.9 * cam
    if rough:
        fuel, exhaust = round(fuel + 0.02 * _jitter(x[:3]), 2), round(exhaust, 1)
    return fuel, [knock, exhaust - 855]


CASES: list[Case] = [
    Case("coil_spring", coil_spring, [(0.05, 0.2), (0.25, 1.3), (2, 15)], 4),
    Case("four_bar", four_bar, [(0.2, 3), (0.2, 3), (0.2, 3), (0, 2 * math.pi)]),
    Case("laminate_buckling", laminate_buckling, [(-90, 90)] * 3),
    Case("cemented_doublet", cemented_doublet, [(-0.07, 0.07)] * 3),
    Case("diode_fit", diode_fit, [(1e-12, 1e-6), (1, 2.5), (0, 2)]),
    Case("vapour_equilibrium", vapour_equilibrium, [(-4, 20)] * 2),
    Case("radial_velocity", radial_velocity, [(4, 40), (0, 100), (0, 2 * math.pi)]),
    Case("catchment", catchment, [(10, 500), (0, 1), (0.01, 0.9), (0.01, 0.9), (1, 8)]),
    Case("valve_point_dispatch", valve_point_dispatch, [(100, 600), (50, 200)], 2),
    Case("inverter_angles", inverter_angles, [(0, 90)] * 3),
    Case("antenna_spacing", antenna_spacing, [(0.3, 1.0)] * 5),
    Case("kriging_likelihood", kriging_likelihood, [(-3, 3), (-2, 2), (-8, 1)]),
    Case("robot_reach", robot_reach, [(-2.9, 2.9)] * 3),
    Case("solar_sizing", solar_sizing, [(0, 150), (0, 300)]),
    Case(
        "batch_reactor",
        batch_reactor,
        [(298, 398), (0.05, 10)],
        clean=partial(batch_reactor, tolerance=1e-11),
    ),
    Case(
        "rotor_balance",
        rotor_balance,
        [(0, 50), (0, 360)] * 2,
        clean=partial(rotor_balance, printed=False),
    ),
    Case(
        "volatility_smile",
        volatility_smile,
        [(-0.2, 0.2), (0.001, 1.5), (-0.99, 0.99), (-1, 1), (0.005, 1)],
        2,
    ),
    Case("ring_lattice", ring_lattice, [(-2, 2)] * 2),
    Case("accelerometer_sites", accelerometer_sites, [(0, 12)] * 3),
    Case(
        "engine_map",
        engine_map,
        [(5, 40), (0, 25), (-30, 40), (0, 1)],
        2,
        partial(engine_map, rough=False),
    ),
]
