"""Twenty functions from engineering and scientific practice: the first set.

They are model-written, without sight of the library's code. The models are standard ones; the
data are made up.
"""

import math
import zlib
from functools import partial

import numpy as np
from scipy.signal import lfilter

from benchmarks.problems.practice_case import Case, Constrained


def _jitter(x: np.ndarray) -> float:
    """Return a repeatable number in [-1, 1) that changes with every bit of x."""
    return zlib.crc32(np.asarray(x, dtype="<f8").tobytes()) / 2**31 - 1


def _scatter(seed: int, *shape: int) -> np.ndarray:
    """Return fixed measurement errors, from a generator whose stream numpy keeps stable."""
    return np.random.RandomState(seed).standard_normal(shape)


def welded_bracket(x: np.ndarray) -> Constrained:
    """Cost of a welded cantilever.

    Four constraints in raw, very unequal units meet at the optimum.
    """
    weld, length, depth, width = x
    load, span = 6000.0, 14.0
    radius = math.hypot(length, weld + depth) / 2
    polar = 2 * math.sqrt(2) * weld * length * (length**2 / 12 + (weld + depth) ** 2 / 4)
    direct = load / (math.sqrt(2) * weld * length)
    twist = load * (span + length / 2) * radius / polar
    shear = math.sqrt(direct**2 + direct * twist * length / radius + twist**2)
    bending = 6 * load * span / (width * depth**2)
    sag = 4 * load * span**3 / (30e6 * width * depth**3)
    buckling = (
        4.013
        * 30e6
        * depth
        * width**3
        / (6 * span**2)
        * (1 - depth / (2 * span) * math.sqrt(30 / 48))
    )
    cost = 1.10471 * weld**2 * length + 0.04811 * depth * width * (span + length)
    return cost, [shear - 13600, bending - 30000, weld - width, sag - 0.25, load - buckling]


def air_receiver(x: np.ndarray) -> Constrained:
    """Cost of a pressure vessel made of stock plate.

    Thickness steps cut the volume constraint into pieces.
    """
    radius, length = x
    shell = math.ceil(0.0193 * radius * 8) / 8
    head = math.ceil(0.00954 * radius * 8) / 8
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + shell**2 * (3.1661 * length + 19.84 * radius)
    )
    return cost, [1 - math.pi * radius**2 * (length + 4 * radius / 3) / 1296000]


def floor_dampers(x: np.ndarray) -> float:
    """Peak response of a floor with two unequal tuned mass dampers.

    A worst case with creases that meet.
    """
    s = 1j * np.linspace(0.6, 1.4, 321)
    stiffness = s**2 + 0.02 * s + 1
    for mass, tuning, damping in ((0.03, x[0], x[1]), (0.015, x[2], x[3])):
        link = 2 * damping * tuning * s + tuning**2
        stiffness = stiffness + mass * s**2 * link / (s**2 + link)
    return float(np.max(1 / np.abs(stiffness)))


def lens_coating(x: np.ndarray) -> float:
    """Mean visible reflectance (%) of a three-layer coating.

    Many interference minima, some on the bounds.
    """
    wavelength = np.linspace(430, 670, 25)
    admittance = np.full(25, 1.52 + 0j)
    for index, thickness in zip((1.63, 2.1, 1.38), x, strict=True):
        phase = 2 * np.pi * index * thickness / wavelength
        cos, sin = np.cos(phase), np.sin(phase)
        admittance = (admittance * cos + 1j * index * sin) / (cos + 1j * admittance * sin / index)
    return float(100 * np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2))


_HOURS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 24])
_PLASMA = 11.5 * (np.exp(-0.16 * _HOURS) - np.exp(-1.3 * _HOURS)) * (1 + 0.05 * _scatter(1, 11))


def oral_dose(x: np.ndarray) -> float:
    """Fit of a one-compartment drug model.

    Bounds far too wide hide two equal flip-flop minima in a level box.
    """
    absorption, elimination, volume = x
    if absorption == elimination:
        shape = _HOURS * np.exp(-absorption * _HOURS)
    else:
        shape = (np.exp(-elimination * _HOURS) - np.exp(-absorption * _HOURS)) / (
            absorption - elimination
        )
    return float(np.sum((320 * absorption / volume * shape - _PLASMA) ** 2))


_KELVIN = np.linspace(330, 390, 9)
_RATES = 4e7 * np.exp(-62000 / (8.314 * _KELVIN)) * (1 + 0.03 * _scatter(2, 9))


def arrhenius_fit(x: np.ndarray) -> float:
    """Relative errors of an Arrhenius law in raw parameters.

    A thin curved valley and a huge range of values.
    """
    return float(np.sum((x[0] * np.exp(-x[1] / (8.314 * _KELVIN)) / _RATES - 1) ** 2))


def pid_with_delay(x: np.ndarray) -> float:
    """Time-weighted absolute error of a PID loop with dead time.

    Unstable tunings return a penalty of 1e10.
    """
    gain, reset, rate = x
    dt = 0.25
    slow, fast = math.exp(-dt / 5), math.exp(-dt / 1.5)
    controller = gain * np.array([1 + dt / reset + rate / dt, -1 - 2 * rate / dt, rate / dt])
    forward = np.concatenate([np.zeros(8), (1 - slow) * (1 - fast) * controller])
    lag = np.pad(np.convolve([1, -1], [1, -slow - fast, slow * fast]), (0, 7))
    if np.max(np.abs(np.roots(lag + forward))) >= 1:
        return 1e10
    error = lfilter(lag, lag + forward, np.ones(320))
    return float(np.arange(320) @ np.abs(error) * dt**2)


def mars_window(x: np.ndarray) -> float:
    """Speed change (km/s) to Mars by launch day and flight time.

    Repeated windows, and the solver fails on a ridge.
    """
    launch, flight = x * 2 * math.pi / 365.25
    far, tilt = 1.524, math.radians(1.85)
    earth, mars = launch + 0.6, (launch + flight) / far**1.5 + 2.4
    start = np.array([math.cos(earth), math.sin(earth), 0])
    end = far * np.array(
        [math.cos(mars), math.sin(mars) * math.cos(tilt), math.sin(mars) * math.sin(tilt)]
    )
    cosine = float(start @ end) / far
    if abs(cosine) > 0.9995:
        raise RuntimeError("Lambert solver: the transfer plane is undefined")
    chord = math.copysign(math.sqrt(far * (1 + cosine)), start[0] * end[1] - start[1] * end[0])
    low, high = -60.0, 4 * math.pi**2
    for _ in range(60):
        z = (low + high) / 2
        root = math.sqrt(abs(z))
        if abs(z) < 1e-3:
            c, s = 1 / 2 - z / 24 + z * z / 720, 1 / 6 - z / 120 + z * z / 5040
        elif z > 0:
            c, s = (1 - math.cos(root)) / z, (root - math.sin(root)) / root**3
        else:
            c, s = (1 - math.cosh(root)) / z, (math.sinh(root) - root) / root**3
        y = 1 + far + chord * (z * s - 1) / math.sqrt(c)
        if y < 0 or (y / c) ** 1.5 * s + chord * math.sqrt(y) < flight:
            low = z
        else:
            high = z
    g = chord * math.sqrt(y)
    v_earth = np.array([-math.sin(earth), math.cos(earth), 0])
    v_mars = (
        np.array(
            [-math.sin(mars), math.cos(mars) * math.cos(tilt), math.cos(mars) * math.sin(tilt)]
        )
        / far**0.5
    )
    leave = (end - (1 - y) * start) / g - v_earth
    arrive = ((1 - y / far) * end - start) / g - v_mars
    return float(29.78 * (np.linalg.norm(leave) + np.linalg.norm(arrive)))


_TOWNS = np.array(
    [[8, 12], [15, 30], [24, 9], [47, 78], [58, 90], [39, 66], [82, 22], [91, 37], [73, 11]]
)
_TONNES = np.array([5, 3, 4, 6, 2, 3, 4, 9, 2])


def two_depots(x: np.ndarray) -> float:
    """Tonne-kilometres from the nearer of two depots.

    Mirror pairs, cone tips, and an idle depot does nothing.
    """
    distance = np.linalg.norm(_TOWNS[:, None] - x.reshape(2, 2), axis=2)
    return float(_TONNES @ distance.min(axis=1))


_SALES = (
    100 + np.cumsum(1 + 2.5 * _scatter(3, 40)) + np.tile([12, -5, -16, 9], 10) + 4 * _scatter(4, 40)
).tolist()


def sales_smoothing(x: np.ndarray) -> float:
    """Mean absolute error of a Holt-Winters forecast.

    Creases, optima on bounds, and inputs that die on a bound.
    """
    alpha, beta, gamma = x.tolist()
    level, trend, total = sum(_SALES[:4]) / 4, 0.0, 0.0
    season = [value - level for value in _SALES[:4]]
    for i, value in enumerate(_SALES[4:]):
        error = value - level - trend - season[i % 4]
        total += abs(error)
        level += trend + alpha * error
        trend += alpha * beta * error
        season[i % 4] += gamma * (1 - alpha) * error
    return total / 36


def exchanger_network(x: np.ndarray) -> float:
    """Yearly cost of three heat exchangers by duty.

    Concave costs favour the bounds, and crossed streams give NaN.
    """
    hot, cost = 200.0, 0.0
    for duty, inlet, flow, transfer in zip(
        x, (110, 70, 30), (14, 9, 11), (0.5, 0.35, 0.6), strict=True
    ):
        warm_end, cold_end = hot - inlet - duty / flow, hot - duty / 10 - inlet
        if min(warm_end, cold_end) <= 0:
            return math.nan
        mean = (warm_end * cold_end * (warm_end + cold_end) / 2) ** (1 / 3)
        cost += 4200 * (duty / (transfer * mean)) ** 0.6
        hot -= duty / 10
    return float(cost + 60 * (2400 - x.sum()) + 8 * 10 * (hot - 30))


def stub_match(x: np.ndarray, printed: bool = True) -> float:
    """Worst return loss (dB) of a stub matching network.

    Periodic minima, creases, and two printed decimals.
    """
    frequency = np.linspace(0.96, 1.04, 9)
    load = 50 / (22 + 31j * frequency)
    line, stub = np.tan(2 * np.pi * np.outer(x, frequency))
    admittance = (load + 1j * line) / (1 + 1j * load * line) + 1j * stub
    loss = 20 * math.log10(np.max(np.abs((1 - admittance) / (1 + admittance))))
    return round(loss, 2) if printed else loss


def wind_farm(x: np.ndarray) -> Constrained:
    """Wake loss and cable cost of two added turbines.

    Top-hat wakes make steps, and spacing limits bind.
    """
    sites = np.array([0, x[0] + 1j * x[1], x[2] + 1j * x[3]])
    gaps = sites[:, None] - sites
    turned = gaps * np.exp(-1j * np.radians([10, 55, 190, 280]))[:, None, None]
    wake = 40 + 0.075 * np.abs(turned.real)
    deficit = np.where(
        (turned.real > 0) & (np.abs(turned.imag) < wake + 20), 0.55 * (40 / wake) ** 2, 0
    )
    power = np.mean((1 - np.linalg.norm(deficit, axis=2)) ** 3, axis=1) @ [0.4, 0.25, 0.2, 0.15]
    cable = np.abs(sites[1:] - (300 + 120j)).sum()
    return float(100 * (1 - power) + 0.004 * cable), (
        240 - np.abs(gaps[np.triu_indices(3, 1)])
    ).tolist()


def slip_circle(x: np.ndarray, tolerance: float = 1e-3) -> float:
    """Bishop safety factor of a benched slope.

    Circles that miss the ground raise, and a loose iteration jitters.
    """
    left, right, bulge = x
    profile = ([0, 20, 30, 42, 52, 80], [0, 0, 7, 7, 15, 15])
    a, b = (complex(end, np.interp(end, *profile)) for end in (left, right))
    if right - left < 3 or b.imag - a.imag < 0.5:
        raise ValueError("the circle cuts no slope")
    centre = (a + b) / 2 + 0.5j * (b - a) / math.tan(bulge)
    if centre.imag < b.imag:
        raise ValueError("the slip surface overhangs")
    radius, width = abs(a - centre), (right - left) / 60
    middle = left + width * (np.arange(60) + 0.5)
    sin = (middle - centre.real) / radius
    cos = np.sqrt(1 - sin**2)
    weight = 19 * width * np.maximum(np.interp(middle, *profile) - centre.imag + radius * cos, 0)
    driving, factor = weight @ sin, 1.0
    if driving <= 0:
        raise ValueError("no driving moment")
    for _ in range(100):
        support = cos + 0.45 * sin / factor
        if support.min() < 0.1:
            break
        previous, factor = factor, float(np.sum((12 * width + 0.45 * weight) / support) / driving)
        if abs(factor - previous) < tolerance * factor:
            return factor
    raise RuntimeError("Bishop iteration failed")


def pump_station(x: np.ndarray) -> Constrained:
    """Power of three pumps that share a demand.

    Efficiency comes from a table, so optima sit on its knots.
    """
    flows = np.array([x[0], x[1], 430 - x[0] - x[1]])
    efficiency = np.interp(
        flows / [260, 180, 120],
        [0, 0.2, 0.4, 0.6, 0.8, 1, 1.2],
        [0.08, 0.36, 0.58, 0.73, 0.81, 0.79, 0.66],
    )
    return float(np.sum(9.81 * 42 / 3600 * flows / efficiency)), [-flows[2], flows[2] - 144]


_TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
_YIELDS = np.array([4.92, 4.81, 4.47, 4.05, 3.88, 3.81, 3.9, 4.02, 4.25, 4.36, 4.21])


def yield_curve(x: np.ndarray) -> float:
    """Svensson curve error (basis points) by its decay times.

    Long shallow valleys, singular on the diagonal.
    """
    scaled = _TENORS[:, None] / x
    slope = -np.expm1(-scaled) / scaled
    basis = np.column_stack([np.ones(11), slope[:, 0], slope - np.exp(-scaled)])
    residual = basis @ np.linalg.lstsq(basis, _YIELDS, rcond=1e-10)[0] - _YIELDS
    return float(100 * np.sqrt(np.mean(residual**2)))


def conformer_energy(x: np.ndarray, printed: bool = True) -> float:
    """Energy (hartree) of a chain by three torsions.

    Equal minima on a large offset, with jitter and six decimals.
    """
    angle = np.radians(x)
    torsion = np.sum(
        0.7 * (1 + np.cos(angle)) - 0.14 * (1 - np.cos(2 * angle)) + 1.57 * (1 + np.cos(3 * angle))
    )
    plus, minus = np.exp(4 * (np.cos(angle - 1.1) - 1)), np.exp(4 * (np.cos(angle + 1.1) - 1))
    energy = float(
        -237.0712 + (torsion + 2.2 * (plus[:-1] @ minus[1:] + minus[:-1] @ plus[1:])) / 627.5
    )
    return round(energy + 2e-6 * _jitter(x), 6) if printed else energy


_STATIONS = np.array(
    [[-30, 2, 0], [-17, -3, 0], [-4, 4, 0], [7, -2, 0], [19, 3, 0], [33, -1, 0], [41, 5, 0]]
)
_PICKS = (
    np.linalg.norm(_STATIONS - [9, 21, 8], axis=1) / 5.8
    + 0.05 * _scatter(5, 7)
    + [0, 0, 0.7, 0, 0, 0, 0]
)


def hypocentre(x: np.ndarray) -> float:
    """Absolute arrival errors of an earthquake.

    Stations near one line leave a curved crease and a mirror image.
    """
    residual = _PICKS - np.linalg.norm(_STATIONS - x, axis=1) / 5.8
    return float(np.sum(np.abs(residual - np.median(residual))))


def active_filter(x: np.ndarray) -> float:
    """Worst error (dB) of two Sallen-Key stages in ohms.

    Wide bounds, creases, and swapped resistors tie.
    """
    s = 2j * np.pi * np.geomspace(100, 4000, 40)
    first = 1 + s * 10e-9 * (x[0] + x[1]) + s**2 * x[0] * x[1] * 10e-9 * 22e-9
    second = 1 + s * 3.3e-9 * (x[2] + x[3]) + s**2 * x[2] * x[3] * 3.3e-9 * 47e-9
    wanted = 10 * np.log10(1 + (s.imag / (2000 * np.pi)) ** 8)
    return float(np.max(np.abs(20 * np.log10(np.abs(first * second)) - wanted)))


_RETURNS = (_scatter(6, 60, 3) + 0.5 * _scatter(7, 60, 1)) * [4.5, 3, 2.2] + [1.1, 0.7, 0.4]


def value_at_risk(x: np.ndarray) -> Constrained:
    """Historical value at risk of three funds.

    A ranked loss gives many small creased minima inside two limits.
    """
    weights = np.array([x[0], x[1], 1 - x.sum()])
    return float(-np.sort(_RETURNS @ weights)[3]), [
        -weights[2],
        0.6 - float(weights @ [1.1, 0.7, 0.4]),
    ]


CASES: list[Case] = [
    Case("welded_bracket", welded_bracket, [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 5),
    Case("air_receiver", air_receiver, [(25, 70), (20, 240)], 1),
    Case("floor_dampers", floor_dampers, [(0.6, 1.4), (0.01, 0.4)] * 2),
    Case("lens_coating", lens_coating, [(0, 250)] * 3),
    Case("oral_dose", oral_dose, [(0.001, 100), (0.001, 100), (1, 1000)]),
    Case("arrhenius_fit", arrhenius_fit, [(1e5, 1e9), (2e4, 1.2e5)]),
    Case("pid_with_delay", pid_with_delay, [(0.05, 8), (0.5, 30), (0, 5)]),
    Case("mars_window", mars_window, [(0, 1200), (100, 450)]),
    Case("two_depots", two_depots, [(0, 100)] * 4),
    Case("sales_smoothing", sales_smoothing, [(0, 1)] * 3),
    Case("exchanger_network", exchanger_network, [(0, 800)] * 3),
    Case(
        "stub_match", stub_match, [(0, 0.75), (0, 0.75)], clean=partial(stub_match, printed=False)
    ),
    Case("wind_farm", wind_farm, [(0, 600), (0, 400)] * 2, 3),
    Case(
        "slip_circle",
        slip_circle,
        [(5, 48), (26, 70), (0.15, 1.2)],
        clean=partial(slip_circle, tolerance=1e-13),
    ),
    Case("pump_station", pump_station, [(0, 312), (0, 216)], 2),
    Case("yield_curve", yield_curve, [(0.1, 30)] * 2),
    Case(
        "conformer_energy",
        conformer_energy,
        [(0, 360)] * 3,
        clean=partial(conformer_energy, printed=False),
    ),
    Case("hypocentre", hypocentre, [(-100, 100), (-100, 100), (0, 40)]),
    Case("active_filter", active_filter, [(100, 200e3)] * 4),
    Case("value_at_risk", value_at_risk, [(0, 1)] * 2, 2),
]
