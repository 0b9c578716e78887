"""Every minimum of a cheap function on the unit cube, those on faces included.

A `Surface` takes points (n, d) and gives their values (n,), so all descents move together.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.spatial import KDTree
from scipy.stats import qmc

from surrogate_multimodal.problems.families import polished

Surface = Callable[[np.ndarray], np.ndarray]
# A tenth of each coordinate's starts lie on a face, where basins are often small.
OVERHANG = 0.055
DIFFERENCE, LAST_MOVE, MOST_STEPS = 1e-6, 1e-9, 2_000
SAME_MINIMUM = 1e-4


def spread_starts(dim: int, power: int = 10, seed: int = 0) -> np.ndarray:
    sample = qmc.Sobol(dim, rng=seed).random_base2(power)
    return ((1 + 2 * OVERHANG) * sample - OVERHANG).clip(0, 1)


def grid_starts(surface: Surface, dim: int, levels: int) -> np.ndarray:
    """The points of a grid that no neighbour along an axis is lower than."""
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, levels)] * dim, indexing="ij"), axis=-1)
    values = np.array([surface(layer.reshape(-1, dim)) for layer in grid]).reshape(grid.shape[:-1])
    cross = np.abs(np.indices([3] * dim) - 1).sum(axis=0) <= 1
    return grid[values <= minimum_filter(values, footprint=cross, mode="nearest")]


def _slopes(surface: Surface, x: np.ndarray) -> np.ndarray:
    """(n, d), without the parts that push against a face."""
    shifts = DIFFERENCE * np.eye(x.shape[1])
    slopes = np.transpose([surface(x + h) - surface(x - h) for h in shifts]) / (2 * DIFFERENCE)
    return np.where((x == 0) & (slopes > 0) | (x == 1) & (slopes < 0), 0, slopes)


def minima_below(surface: Surface, starts: np.ndarray, longest: float = 0.05) -> np.ndarray:
    """(k, d): the distinct ends of projected gradient descents with Barzilai-Borwein steps.

    No step exceeds `longest`, so that a descent seldom leaps out of a small basin.
    """
    x, ends = starts, []
    ceiling, slopes, length = surface(x), _slopes(surface, x), np.full(len(x), longest)
    for _ in range(MOST_STEPS):
        steepness = np.linalg.norm(slopes, axis=1)
        ended = (length < LAST_MOVE) | (steepness == 0)
        ends.append(x[ended])
        # Descents that have met go on as one.
        going = np.flatnonzero(~ended)
        going = going[np.unique(np.round(x[going] * 20 / longest), axis=0, return_index=True)[1]]
        x, ceiling, slopes, length = x[going], ceiling[going], slopes[going], length[going]
        if not len(x):
            break
        trial = (x - slopes * (length / steepness[going])[:, None]).clip(0, 1)
        values = surface(trial)
        taken = values < ceiling
        length[~taken] /= 4
        move, new = (trial - x)[taken], _slopes(surface, trial[taken])
        bend = (move * (new - slopes[taken])).sum(axis=1)
        reach = (move**2).sum(axis=1) * np.linalg.norm(new, axis=1)
        length[taken] = np.where(bend * longest > reach, reach / np.fmax(bend, 1e-300), longest)
        # These steps are quick only if the value may rise now and then.
        ceiling[taken] += 0.3 * (values - ceiling)[taken]
        x[taken], slopes[taken] = trial[taken], new
    ends.append(polished(lambda point: surface(point[None])[0], x))
    return _distinct(np.vstack(ends))


def _distinct(points: np.ndarray) -> np.ndarray:
    repeats = KDTree(points).query_pairs(SAME_MINIMUM, output_type="ndarray")[:, 1]
    return np.delete(points, repeats, axis=0)
