"""Linear statics of plane pin-jointed trusses, and the cantilever of square bays."""

from typing import NamedTuple

import numpy as np

from .design import Simulation


class Response(NamedTuple):
    """Each bar's length and stress (tension is positive), and each node's movement (n, 2)."""

    lengths: np.ndarray
    stresses: np.ndarray
    movements: np.ndarray


def analyse(
    nodes: np.ndarray, bars: np.ndarray, areas: np.ndarray, modulus: float, loads: np.ndarray
) -> Response:
    """`bars` holds pairs of indices into `nodes` (n, 2). The first two nodes are pinned."""
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths, rows = np.hypot(*spans.T), np.arange(len(bars))
    stretch = np.zeros((len(bars), *nodes.shape))
    stretch[rows, bars[:, 1]] = spans / lengths[:, None]
    stretch[rows, bars[:, 0]] = -spans / lengths[:, None]
    stretch = stretch[:, 2:].reshape(len(bars), -1)
    stiffness = (stretch.T * (modulus * areas / lengths)) @ stretch
    moved = np.linalg.solve(stiffness, loads[2:].ravel())
    stresses = modulus * (stretch @ moved) / lengths
    return Response(lengths, stresses, np.r_[np.zeros(4), moved].reshape(-1, 2))


def bays(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and bars of unit squares in a row. Even nodes form the lower chord.

    A bay's bars are its lower and upper chords, its outer post, and its two diagonals.
    """
    nodes = np.column_stack(np.divmod(np.arange(2 * count + 2), 2)).astype(float)
    pattern = np.array([(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)])
    return nodes, np.vstack([pattern + 2 * bay for bay in range(count)])


def cantilever(count: int, load: float, most_sag: float) -> Simulation:
    """Weight in pounds, with limits on stress and sag. Two bays give the ten-bar truss.

    Bays are 360 inches wide, and each lower node carries `load` kips.
    """
    nodes, bars = bays(count)
    loads = np.zeros_like(nodes)
    loads[::2, 1] = -load

    def simulate(areas: np.ndarray) -> tuple[float, np.ndarray]:
        lengths, stresses, movements = analyse(360 * nodes, bars, areas, 1e4, loads)
        usage = np.r_[stresses / 25, -stresses / 25, -movements[2:, 1] / most_sag]
        return 0.1 * lengths @ areas, usage - 1

    return simulate
