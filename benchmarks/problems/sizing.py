"""Problems of 48 to 200 inputs, each with a feasible design to start from.

Limits are ratios less one, and count as met to 0.1%. Each problem's `close` is 1% of its best
value, but for the pipeline's, which is 0.5%. The wing and the heat spreader were written without
sight of the search; do not tune on them.
"""

from functools import partial

import numpy as np
from scipy.linalg import solveh_banded

from .design import Design
from .truss import analyse, bays, cantilever


def stepped_beam(x: np.ndarray) -> tuple:
    """Vanderplaats' cantilever of 5 m: the widths of its steps in centimetres, then the heights."""
    widths, heights = np.split(x, 2)
    arms, load = np.linspace(500, 0, len(widths) + 1), 5e4
    stresses = 6 * load * arms[:-1] / (widths * heights**2)
    sag = 4 * load / 2e7 * np.sum(-np.diff(arms**3) / (widths * heights**3))
    usage = np.r_[stresses / 14000, heights / (20 * widths), sag / 2.5]
    return arms[-2] * widths @ heights, usage - 1


def jib(x: np.ndarray) -> tuple:
    """A steel jib of eight bays: 40 areas in square centimetres, then the heights of 8 top nodes.

    The limits are on stress, on Euler buckling and on the sag of the tip. The forces change sign
    as the nodes move, so the outputs are no power laws.
    """
    areas, (nodes, bars) = 1e-4 * x[:40], bays(8)
    nodes *= 2
    nodes[3::2, 1] = x[40:]
    loads = np.zeros_like(nodes)
    loads[::2, 1], loads[-2, 1] = -5e3, -3e4
    lengths, stresses, movements = analyse(nodes, bars, areas, 2.1e11, loads)
    buckling = 4 * 2.1e11 * areas / lengths**2
    usage = np.r_[
        stresses / 1.6e8, -stresses / 1.6e8, -stresses / buckling, -movements[-2, 1] / 0.1
    ]
    return 7850 * lengths @ areas, usage - 1


def chain(x: np.ndarray) -> tuple:
    """The energy of 60 weights on springs between two posts, above a hump. No power laws hold.

    The inputs are the weights' places along the span, and then their heights. The springs pull
    with a force that is linear in their length, and stiffen as they stretch.
    """
    along, height = np.split(x, 2)
    squares = np.diff(np.r_[0, along, 6]) ** 2 + np.diff(np.r_[2, height, 2.5]) ** 2
    energy = np.sum(2 * squares + 40 * squares**2) + 0.1 * height.sum()
    floor = 0.3 + 0.7 * np.exp(-((along - 3.5) ** 2))
    return energy, floor - height


_ANGLES = np.pi / 2 * (np.arange(40) + 1) / 40  # from the tip to the root
_HARMONICS = np.arange(1, 80, 2)
_SINES = np.sin(np.outer(_ANGLES, _HARMONICS))
_STATIONS = 8 * np.cos(_ANGLES)
_WIDTHS = -np.diff(np.r_[8, (_STATIONS[1:] + _STATIONS[:-1]) / 2, 0])
_LEVERS = np.maximum(_STATIONS - _STATIONS[:, None], 0)


def wing(x: np.ndarray) -> tuple:
    """A light aircraft's drag in newtons, from the chord and the spar's skin at 40 stations.

    Prandtl's lifting line gives the lift of the untwisted wing, which is trimmed to carry the
    aircraft and its own weight. The limits are on stall, on the spar's stress at 5 g, and on the
    tip's deflection. The inputs are in metres and in millimetres.
    """
    chords, skins = x[:40], 1e-3 * x[40:]
    pressure, span = 1500.0, 16.0
    own_weight = 9.81 * chords * (2700 * 0.8 * skins + 6)
    weight = 9000 + 2 * _WIDTHS @ own_weight
    downwash = _HARMONICS / np.sin(_ANGLES)[:, None]
    series = np.linalg.solve(
        _SINES * (2 * span / (np.pi * chords[:, None]) + downwash), np.ones(40)
    )
    series *= weight / (pressure * np.pi * span**2 * series[0])
    lift = 4 * span * pressure * _SINES @ series
    coefficients = lift / (pressure * chords)
    induced = pressure * np.pi * span**2 * _HARMONICS @ series**2
    profile = 2 * pressure * _WIDTHS @ (chords**0.8 * (0.006 + 0.004 * coefficients**2))
    moments = 5 * _LEVERS @ (_WIDTHS * (lift - own_weight))
    depths = 0.13 * chords
    inertias = 0.2 * chords * skins * depths**2
    tip = _WIDTHS @ (moments / (7e10 * inertias) * (8 - _STATIONS))
    usage = np.r_[coefficients / 0.75, moments * depths / (2 * inertias * 2.5e8), tip / 1.8]
    return induced + profile, usage - 1


_ROWS, _COLUMNS = np.indices((20, 10))
_WATTS = 0.02 + sum(
    watts * np.exp(-((_ROWS - row) ** 2 + (_COLUMNS - column) ** 2) / 2)
    for watts, row, column in ((1.2, 6, 2), (0.8, 12, 7), (0.5, 17, 3))
)


def spreader(x: np.ndarray) -> tuple:
    """The mass in grams of a copper plate of 20 by 10 cells, from each cell's millimetres.

    Three chips heat it. One short edge is cooled, and air cools the rest a little. The limits are
    on each cell's temperature, and on the step in temperature to each neighbour, either way.
    """
    sheet = 0.39 * x.reshape(20, 10)  # watts a kelvin across a square
    down = 2 / (1 / sheet[1:] + 1 / sheet[:-1])
    across = 2 / (1 / sheet[:, 1:] + 1 / sheet[:, :-1])
    to_next_row, to_next_cell = np.pad(down, ((0, 1), (0, 0))), np.pad(across, ((0, 0), (0, 1)))
    diagonal = 5e-4 + to_next_row + to_next_cell
    diagonal[1:] += down
    diagonal[:, 1:] += across
    diagonal[0] += 2 * sheet[0]
    bands = np.zeros((11, 200))
    bands[0], bands[1], bands[10] = diagonal.ravel(), -to_next_cell.ravel(), -to_next_row.ravel()
    rise = solveh_banded(bands, _WATTS.ravel(), lower=True).reshape(20, 10)
    steps = np.r_[np.diff(rise, axis=0).ravel(), np.diff(rise, axis=1).ravel()]
    return 0.896 * x.sum(), np.r_[rise.ravel() / 45, steps / 4, -steps / 4] - 1


# By stage, route and section: how dear the ground is to dig, and its height in metres.
_SECTIONS = np.arange(60).reshape(3, 2, 10)
_DIGGING = 1 + 0.3 * np.sin(2.4 * _SECTIONS)
_DIGGING *= np.array([(1, 1.012), (1.018, 1), (1, 1.009)])[..., None] / _DIGGING.mean(-1)[..., None]
_GROUND = 15 * np.sin(np.pi * (_SECTIONS % 10 + 1) / 10) * (1 + 0.3 * np.cos(_SECTIONS // 10))


def pipeline(x: np.ndarray) -> tuple:
    """The cost of a water main in three stages, each with two parallel routes of ten sections.

    One wide pipe is cheaper than two narrow ones, so each stage puts its flow on one route, and
    keeps the other at the least diameter. That makes eight optima. The limits keep 20 m of pressure
    everywhere, and the speed below 2.5 m/s.
    """
    diameters = x.reshape(3, 2, 10)
    resistances = 10.67 * 500 / (130**1.852 * diameters**4.87)  # by Hazen and Williams
    ease = resistances.sum(axis=-1, keepdims=True) ** (-1 / 1.852)
    flows = 0.2 * ease / ease.sum(axis=1, keepdims=True)
    lost = np.cumsum(resistances * flows**1.852, axis=-1)
    lost += (np.cumsum(lost[:, 0, -1]) - lost[:, 0, -1])[:, None, None]
    usage = np.r_[
        ((lost + _GROUND) / 80).ravel(), (flows / (np.pi / 4 * diameters**2)).ravel() / 2.5
    ]
    return 210 * np.sum(_DIGGING * diameters**1.5), usage - 1


_sized = partial(Design, slack=1e-3, radius=0.05, tries=2, within=0)
_TAUT = np.linspace((0, 2), (6, 2.5), 62)[1:-1].T.ravel()
SIZING = [
    _sized("truss60", [(0.1, 35)] * 60, cantilever(12, 3, 40), start=np.full(60, 20.0), close=126),
    _sized(
        "beam100",
        [(1, 6)] * 50 + [(5, 80)] * 50,
        stepped_beam,
        start=np.repeat([5.0, 60.0], 50),
        close=637,
    ),
    _sized(
        "jib48",
        [(1, 60)] * 40 + [(0.4, 3)] * 8,
        jib,
        start=np.repeat([40.0, 2.0], [40, 8]),
        close=4,
    ),
    _sized("chain120", [(0, 6)] * 60 + [(0, 3)] * 60, chain, start=_TAUT, close=0.084),
    _sized(
        "wing80",
        [(0.25, 2)] * 40 + [(0.5, 15)] * 40,
        wing,
        start=np.repeat([1.4, 8.0], 40),
        close=2.24,
        unseen=True,
    ),
    _sized(
        "spreader200", [(0.2, 5)] * 200, spreader, start=np.full(200, 3.0), close=1.44, unseen=True
    ),
]
PIPELINE = _sized(
    "pipeline60", [(0.08, 0.6)] * 60, pipeline, start=np.full(60, 0.45), close=8.8, within=35
)
