"""Problems with two objectives: six from engineering, and four with known families of designs.

The two-bar truss, the welded beam, the disc brake and the speed reducer are among those that Tanabe
and Ishibuchi collected. Here every input is continuous, and the limits stay limits.
"""

from functools import partial
from itertools import product

import numpy as np

from . import unseen_designs
from .trade_off import TradeOff
from .truss import analyse, bays


def two_bars(x: np.ndarray) -> tuple:
    """Volume against the long bar's stress. The inputs are both areas and the depth."""
    areas, lengths = x[:2], np.hypot((4, 1), x[2])
    volume, stresses = areas @ lengths, (20, 80) * lengths / (x[2] * areas)
    return (volume, stresses[0]), np.r_[volume / 0.1, stresses / 1e5] - 1


def welded_beam(x: np.ndarray) -> tuple:
    """Cost against the sag of the tip, whose limit is dropped."""
    cost, (shear, bending, spare_sag, buckling, weld) = unseen_designs.welded_beam(x)
    return (cost, spare_sag + 0.25), [shear, bending, buckling, weld]


def disc_brake(x: np.ndarray) -> tuple:
    """Mass against stopping time. The inputs are two radii, the force and the friction surfaces."""
    inner, outer, force, surfaces = x
    # The radii can cross in the box. These forms stay finite where they do.
    area = outer**2 - inner**2
    lever = (outer**2 + outer * inner + inner**2) / (outer + inner)
    mass, seconds = 4.9e-5 * area * (surfaces - 1), 9.82e6 / (force * surfaces * lever)
    return (mass, seconds), [
        20 - (outer - inner),
        force - 0.4 * 3.14 * area,
        2.22e-3 * force * lever - area,
        900 - 2.66e-2 * force * surfaces * lever,
    ]


def i_beam(x: np.ndarray) -> tuple:
    """Area against sag, under bending both ways. Height, width, web and flange in centimetres."""
    height, width, web, flange = x
    clear = height - 2 * flange
    strong = web * clear**3 + 2 * width * flange * (4 * flange**2 + 3 * height * clear)
    weak = clear * web**3 + 2 * flange * width**3
    stress = 180000 * height / strong + 15000 * width / weak
    return (2 * width * flange + web * clear, 60000 / strong), [stress / 16 - 1]


def speed_reducer(x: np.ndarray) -> tuple:
    """Weight against the first shaft's stress, which may rise to 1,300."""
    weight, limits = unseen_designs.speed_reducer(x)
    stress = 1100 * (limits[4] + 1)
    return (weight, stress), np.r_[limits[:4], stress / 1300 - 1, limits[5:]]


def ten_bars(areas: np.ndarray) -> tuple:
    """The ten-bar truss: weight against the sag of the tip, with a limit on each bar's stress."""
    nodes, bars = bays(2)
    loads = np.array([(0, -100), (0, 0)] * 3)
    lengths, stresses, movements = analyse(360 * nodes, bars, areas, 1e4, loads)
    return (0.1 * lengths @ areas, -movements[-2, 1]), np.abs(stresses) / 25 - 1


def omni(x: np.ndarray) -> tuple:
    """Deb and Tiwari's Omni-test: one front, from three places in each input."""
    return (np.sin(np.pi * x).sum(), np.cos(np.pi * x).sum()), []


def omni_sets(dim: int, shares: np.ndarray) -> np.ndarray:
    return np.array(list(product((1, 3, 5), repeat=dim)))[:, None] + shares[:, None] / 2


_TURN = np.array([(1, -1), (1, 1)]) / 2**0.5


def sym_part(x: np.ndarray) -> tuple:
    """Rudolph, Naujoks and Preuss: nine tiles with one front, turned by 45 degrees."""
    turned = _TURN @ x
    along, across = turned - 10 * np.round(turned / 10).clip(-1, 1)
    return ((along + 1) ** 2 + across**2, (along - 1) ** 2 + across**2), []


def sym_part_sets(shares: np.ndarray) -> np.ndarray:
    centres = np.array(list(product((-10, 0, 10), repeat=2)))
    return (centres[:, None] + np.outer(2 * shares - 1, (1, 0))) @ _TURN


def _valley_centre(t: np.ndarray) -> np.ndarray:
    return np.stack([0.44 + 0.12 * np.sin(np.pi * t), 0.38 + 0.24 * t**2], axis=-1)


def concave(x: np.ndarray) -> tuple:
    """Four bent valleys along the first input, each with a concave front.

    The two best fronts cross, and the other two lie 0.2 above them.
    """
    t, z = x[0], (x[1:] - _valley_centre(x[0])) / 0.25
    walls = np.sum((z**2 - 1) ** 2)
    # A step from 0 to 1 that is level at both floors, so it lifts one without moving it.
    upper = (2 + 3 * z - z**3) / 4
    lift = upper @ (0.2 * (t - 0.4), 0.2)
    return (t + 0.1 * walls, 1 - (t + t**2) / 2 + lift + 0.5 * walls), []


def concave_sets(shares: np.ndarray) -> np.ndarray:
    floors = product((-0.25, 0.25), repeat=2)
    return np.array([np.c_[shares, _valley_centre(shares) + floor] for floor in floors])


ENGINEERING = [
    TradeOff("two_bars", [(1e-4, 0.01)] * 2 + [(1, 3)], two_bars),
    TradeOff("welded_beam", [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)], welded_beam),
    TradeOff("disc_brake", [(55, 80), (75, 110), (1000, 3000), (2, 20)], disc_brake),
    TradeOff("i_beam", [(10, 80), (10, 50), (0.9, 5), (0.9, 5)], i_beam),
    TradeOff("speed_reducer", unseen_designs.REDUCER_BOUNDS, speed_reducer),
    TradeOff("ten_bars", [(0.1, 35)] * 10, ten_bars),
]
_family = partial(TradeOff, within=(0.3, 0.3))
FAMILIES = [
    _family("omni2", [(0, 6)] * 2, omni, sets=partial(omni_sets, 2), budget=200),
    _family("sym_part", [(-20, 20)] * 2, sym_part, sets=sym_part_sets, budget=200),
    _family("concave", [(0, 1)] * 3, concave, sets=concave_sets, budget=300),
    _family("omni3", [(0, 6)] * 3, omni, sets=partial(omni_sets, 3), budget=900),
]
TRADE_OFFS = {problem.name: problem for problem in ENGINEERING + FAMILIES}
