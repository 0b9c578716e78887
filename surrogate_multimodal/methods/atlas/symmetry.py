"""Parts of a model that can trade places, such as two peaks, found by one evaluation each."""

from itertools import pairwise

import numpy as np

from ...common.types import Array
from ...space.cube import Cube
from ..surrogates.spread import gap_to
from .board import Board

MOST_GUESSES = 4
MOST_IMAGES = 120
# An image this near a known fit, as a share of the diagonal, is that fit.
APART = 0.03
# Values that differ by this share are the same, printed or summed otherwise.
SAME = 1e-4


def guesses(cube: Cube) -> list[Array]:
    """Orders (d,) of the inputs that swap two like parts: inputs with the same ranges."""
    classes = [np.flatnonzero(cube.kinds == kind) for kind in np.unique(cube.kinds)]
    classes = [members for members in classes if len(members) > 1]
    orders: list[tuple[int, int, Array]] = []
    for parts in range(2, max(map(len, classes), default=0) + 1):
        # An input's range may serve several roles, so a class can hold a multiple of the parts.
        fitting = [members.reshape(parts, -1) for members in classes if len(members) % parts == 0]
        if not any(table.shape[1] == 1 for table in fitting) and (parts > 3 or not fitting):
            continue
        table = np.hstack(fitting)
        for first, second in pairwise(table):
            order = np.arange(cube.dim)
            order[first], order[second] = second, first
            orders.append((-table.size, len(orders), order))
    return [order for *_, order in sorted(orders)[:MOST_GUESSES]]


def next_image(board: Board) -> Array | None:
    """A wanted fit with its labels swapped, if that has not been tried.

    Each guess is tried on the best fit. Those that leave the value as it is are applied to all.
    """
    data, cube, value = board.data, board.cube, board.readings.value
    fits = [v for v in board.verdicts if board.arrived(v) and v.finding.value <= board.ceiling]
    if not data.formula.squares or not fits or not (orders := guesses(cube)):
        return None
    starts = np.flatnonzero(np.array(data.reasons) == "candidate")
    held, untested = [], []
    for order in orders:
        gaps = cube.distances(data.x[starts][:, order], data.x)
        tried, sources = np.nonzero((gaps < 1e-9) & (np.arange(len(data)) < starts[:, None]))
        if not len(tried):
            untested.append(order)
        elif np.isclose(value[starts[tried[0]]], value[sources[0]], rtol=SAME, atol=0.0):
            held.append(order)
    images = [fits[0].finding.x[order] for order in untested]
    images += [fit.finding.x[order] for fit in fits for order in _closure(held, cube.dim)[1:]]
    known = np.vstack(
        [data.pending, data.x[starts], *(v.finding.x for v in board.verdicts if board.arrived(v))]
    )
    gaps = cube.distances(np.reshape(images, (-1, cube.dim)), known).min(axis=1)
    pairs = zip(images, gaps, strict=True)
    apart = (x for x, gap in pairs if gap > APART * cube.diagonal and cube.allows(x))
    return next((x for x in apart if gap_to(cube, x, data.x) > 1e-9), None)


def _closure(generators: list[Array], dim: int) -> Array:
    orders = [tuple(range(dim))]
    for order in orders:
        for generator in generators:
            product = tuple(np.array(order)[generator].tolist())
            if product not in orders and len(orders) < MOST_IMAGES:
                orders.append(product)
    return np.array(orders)
