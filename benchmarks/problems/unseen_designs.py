"""Design problems from engineering practice, written without sight of the search.

Do not tune on them. The reactors, spring, welded beam, pooling problem and speed reducer are
published ones. The others are textbook models with numbers of our own.
"""

from functools import partial

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .design import Design, rounded


def two_tanks(x: np.ndarray) -> tuple:
    """Manousiouthakis and Sourlas: the yield of B from A -> B -> C in two stirred tanks in series.

    Each input is a tank's capital cost, the root of its volume. Either tank alone is an optimum.
    """
    forming, decaying = 0.09755988 * np.array([1, 0.99]), 0.0391908 * np.array([1, 0.9])
    a, b = 1.0, 0.0
    for formed, decayed in zip(forming * x**2, decaying * x**2, strict=True):
        a = a / (1 + formed)
        b = (b + formed * a) / (1 + decayed)
    return -b, [x.sum() - 4]


def spring(x: np.ndarray) -> tuple:
    """Arora's coil spring: its weight, with limits on deflection, shear, surge and diameter."""
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def welded_beam(x: np.ndarray) -> tuple:
    """The cost of a bar welded to a wall, with limits on shear, bending, sag and buckling."""
    weld, seam, height, width = x
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    arm = np.hypot(seam, weld + height) / 2
    polar = 8**0.5 * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
    direct, twisting = load / (2**0.5 * weld * seam), load * (span + seam / 2) * arm / polar
    shear = np.sqrt(direct**2 + direct * twisting * seam / arm + twisting**2)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * rigidity))
    return 1.10471 * weld**2 * seam + 0.04811 * height * width * (span + seam), [
        shear - 13600,
        6 * load * span / (width * height**2) - 30000,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling,
        weld - width,
    ]


def absorbers(x: np.ndarray) -> tuple:
    """Two tuned masses, of 3% and 2%, on a floor: its amplitude over a band, and their strokes.

    The inputs are each mass's frequency and damping ratio. Either mass may take the lower note.
    """
    tuning, damping = x.reshape(2, 2).T[..., None]
    frequency = np.linspace(0.75, 1.25, 41)
    stroke = frequency**2 / (tuning**2 - frequency**2 + 2j * damping * tuning * frequency)
    carried = frequency**2 * ((0.03, 0.02) @ (1 + stroke))
    amplitude = 1 / np.abs(1 - frequency**2 + 0.02j * frequency - carried)
    return amplitude, (np.abs(stroke) * amplitude).ravel() - 26


def pooling(x: np.ndarray) -> tuple:
    """Haverly's refinery: minus the profit from blending three crudes, two through one pool.

    The inputs are the pool's share of sour crude, then the flows from the pool and from the third
    crude to each product. The limits are on the products' demand and sulphur.
    """
    sour, pooled, direct = x[0], x[1:3], x[3:]
    made = pooled + direct
    cost = (6 * sour + 16 * (1 - sour)) * pooled.sum() + 10 * direct.sum()
    sulphur = (1 + 2 * sour) * pooled + 2 * direct
    return cost - made @ (9, 15), np.r_[made - (100, 200), sulphur - made * (2.5, 1.5)]


def coating(x: np.ndarray) -> tuple:
    """Four layers on glass: the reflectance in percent from 430 to 670 nm, under a total thickness.

    The inputs are thicknesses in nanometres of titania and magnesium fluoride, from the glass out.
    """
    wavelengths, admittance = np.linspace(430, 670, 13), 1.52
    for thickness, index in zip(x, (2.3, 1.38) * 2, strict=True):
        phase = 2 * np.pi * index * thickness / wavelengths
        cosine, sine = np.cos(phase), 1j * np.sin(phase)
        admittance = (admittance * cosine + index * sine) / (cosine + admittance * sine / index)
    return 100 * np.abs((1 - admittance) / (1 + admittance)) ** 2, [x.sum() - 330]


def speed_reducer(x: np.ndarray) -> tuple:
    """Golinski's gearbox: its weight, with limits on the teeth, the shafts and the proportions."""
    (face, module, teeth), lengths, shafts = x[:3], x[3:5], x[5:]
    gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight = gears + np.sum(shafts**2 * (7.4777 * shafts + 0.7854 * lengths - 1.508 * face))
    moments = np.sqrt((745 * lengths / (module * teeth)) ** 2 + (16.9e6, 157.5e6))
    usage = np.r_[
        27 / (face * module**2 * teeth),
        397.5 / (face * (module * teeth) ** 2),
        1.93 * lengths**3 / (module * teeth * shafts**4),
        moments / (shafts**3 * (110, 85)),
        module * teeth / 40,
        5 * module / face,
        face / (12 * module),
        (shafts * (1.5, 1.1) + 1.9) / lengths,
    ]
    return weight, usage - 1


def lowpass(x: np.ndarray) -> tuple:
    """An LC ladder with two traps and coils of Q 60: its loss in dB up to 10 MHz, and 40 from 14.

    The inputs are three shunt capacitors (pF), two coils (nH) and the capacitors across those.
    """
    megahertz = np.r_[2:8:2, 7:10.1:0.5, 14:17:0.5, 17, 18, 20, 23, 27, 32, 40, 50]
    s = 2e6j * np.pi * megahertz
    shunts, coils, traps = 1e-12 * x[:3], 1e-9 * x[3:5], 1e-12 * x[5:]
    voltage, current = 1.0, 1 / 50 + s * shunts[2]
    for section in (1, 0):
        coil = coils[section] * (s + 2e7 * np.pi / 60)
        voltage = voltage + current / (1 / coil + s * traps[section])
        current = current + voltage * s * shunts[section]
    loss = 20 * np.log10(np.abs(voltage + 50 * current) / 2)
    return loss[megahertz <= 10], 40 - loss[megahertz > 10]


# Each pipe's two junctions; 0 is the reservoir. The first six pipes form a tree.
PIPES = np.array([(0, 1), (1, 2), (1, 3), (3, 4), (3, 5), (5, 6), (2, 4), (4, 6)])
_INFLOW = np.eye(7)[PIPES[:, 1], 1:].T - np.eye(7)[PIPES[:, 0], 1:].T
_LOOPS = np.vstack([-np.linalg.solve(_INFLOW[:, :6], _INFLOW[:, 6:]), np.eye(2)])
_DEMANDS = np.array([100, 100, 120, 270, 330, 200]) / 3600


def water_mains(x: np.ndarray) -> tuple:
    """Two loops of 1 km pipes, laid out as by Alperovits and Shamir: cost, and 30 m of pressure.

    The inputs are diameters in metres. Each optimum leaves one pipe of each loop at its least.
    """
    resistance = 10.67 * 1000 / (130**1.852 * x**4.87)  # by Hazen and Williams
    flow = np.r_[np.linalg.solve(_INFLOW[:, :6], _DEMANDS), 0, 0]
    for _ in range(100):
        friction = resistance * (flow**2 + 1e-12) ** 0.426
        slopes = 1.852 * (_LOOPS.T * friction) @ _LOOPS
        change = _LOOPS @ np.linalg.solve(slopes, _LOOPS.T @ (friction * flow))
        flow -= change
        if np.abs(change).max() < 1e-13:
            break
    lost = np.linalg.solve(_INFLOW[:, :6].T, (friction * flow)[:6])
    pressure = 210 - lost - (150, 160, 155, 150, 165, 160)
    return 420 * np.sum(x**1.5), 30 - pressure


def tower(x: np.ndarray) -> tuple:
    """The columns' width in each storey of a concrete frame: their volume, under an earthquake.

    Drifts and shears are the root sum of squares over the modes, from a design spectrum. The
    limits are on each storey's drift and stress, and on the first period.
    """
    columns, storey, floor_mass = 16, 3.5, 4e5
    # The beams' flexibility acts in series with the columns'.
    stiffness = 1 / (storey**3 / (columns * 2.5e10 * x**4) + 1 / 1.2e9)
    mass = floor_mass + 2500 * columns * storey * x**2
    root = np.sqrt(mass)
    diagonal = (stiffness + np.r_[stiffness[1:], 0]) / mass
    squares, shapes = eigh_tridiagonal(diagonal, -stiffness[1:] / (root[:-1] * root[1:]))
    periods = 2 * np.pi / np.sqrt(squares)
    acceleration = 5 / np.sqrt(1 + (periods / 0.6) ** 2)
    sway = shapes / root[:, None] * (root @ shapes) * acceleration / squares
    drift = np.linalg.norm(np.diff(sway, axis=0, prepend=0), axis=1)
    weight = 9.81 * np.cumsum(mass[::-1])[::-1]
    stress = (weight / x**2 + 3 * stiffness * drift * storey / x**3) / columns
    limits = np.r_[drift / (0.005 * storey), stress / 3.5e7, periods[0] / 1.9] - 1
    return columns * storey * x @ x, limits


REDUCER_BOUNDS = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
_design = partial(Design, unseen=True)
UNSEEN = [
    _design("two_tanks", [(0, 4)] * 2, two_tanks, close=1e-4, within=0.02),
    _design("spring", [(0.05, 0.2), (0.25, 1.3), (2, 15)], spring, close=1.3e-5),
    _design("welded_beam", [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], welded_beam, close=1.7e-3),
    _design("absorbers", [(0.7, 1.3), (0.02, 0.3)] * 2, absorbers, close=0.005, within=1),
    _design("coating", [(5, 150)] * 4, coating, close=0.003, within=1),
    _design("pooling", [(0, 1), *[(0, 100), (0, 200)] * 2], pooling, close=0.4, within=320),
    _design("speed_reducer", REDUCER_BOUNDS, speed_reducer, close=3),
    _design(
        "lowpass",
        [(100, 700)] * 3 + [(300, 1300)] * 2 + [(10, 300)] * 2,
        lowpass,
        printed=rounded(lowpass, cases=3, limits=3),
        close=0.003,
        within=0.2,
    ),
    _design(
        "water_mains",
        [(0.3, 0.6)] + [(0.05, 0.5)] * 7,
        water_mains,
        printed=rounded(water_mains, cases=2, limits=2),
        close=0.5,
        within=25,
    ),
    _design("tower", [(0.3, 1.1)] * 15, tower, close=0.22),
]
