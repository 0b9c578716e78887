"""Parts of a model that can trade places, such as two peaks, found by one evaluation each."""

from itertools import pairwise

import numpy as np

from ....common.types import Array
from ....confirmation.residuals.curves import Curves
from ....space.cube import Cube

MOST_GUESSES = 4
MOST_IMAGES = 120
# Residuals that differ by this share of their length are the same, printed or summed otherwise.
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


class Swaps:
    """orders: (g, d), all that leave the residuals as they are, the identity first."""

    def __init__(self, cube: Cube) -> None:
        self.guesses, self.orders = guesses(cube), np.arange(cube.dim)[None]
        self.untested, self._held = list(self.guesses), list[Array]()

    def tested_in(self, design: list[Array], cube: Cube) -> list[Array]:
        """With an image for each guess. If the guess is wrong, that is as good a point as any."""
        size, design = len(design), list(design)
        for index, order in enumerate(self.guesses):
            sources = np.array(design[: max(size - index - 1, 1)])
            image = sources[np.abs(sources[:, order] - sources).max(1).argmax(), order]
            if cube.allows(image) and index < size // 2:
                design[size - index - 1] = image
            elif cube.allows(image):
                design.append(image)
        return design

    def learn(self, curves: Curves, rows: Array) -> None:
        """From pairs among these rows that are each other's images."""
        x, values, untested = curves.data.x[rows], curves.values[rows], []
        for order in self.untested:
            pairs = np.abs(x[:, None, order] - x).max(2) < 1e-9
            first, second = np.nonzero(np.triu(pairs, 1))
            if not len(first):
                untested.append(order)
                continue
            spread = np.linalg.norm(values - values[first[0]], axis=1)
            if spread[second[0]] < SAME * min(np.median(spread), np.linalg.norm(values[first[0]])):
                self._held.append(order)
                self.orders = _closure(self._held)
        self.untested = untested

    def images(self, points: Array) -> Array:
        """(m, d) -> (m, g, d)."""
        return points[:, self.orders]


def _closure(generators: list[Array]) -> Array:
    orders = [tuple(range(len(generators[0])))]
    for order in orders:
        for generator in generators:
            product = tuple(np.array(order)[generator].tolist())
            if product not in orders and len(orders) < MOST_IMAGES:
                orders.append(product)
    return np.array(orders)
