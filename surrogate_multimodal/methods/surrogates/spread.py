"""Points that fill the box, and that keep out of regions where the function fails."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from torch import Tensor

from ...batched.devices import to_array, to_tensor
from ...batched.maximin import farthest_point
from ...common.types import Array
from ...record.evaluations import Evaluations
from ...space.cube import Cube

# The say of the nearest four points on whether a point will fail. One failure may be chance.
_VOTES = (0.35, 0.3, 0.2, 0.15)
# It takes three failures of the four to fall below this. Two come by chance too often.
HOPELESS = 0.25
CHOICES = 8  # samples for each point of a design in a region


def maximin_design(count: int, dim: int, rng: np.random.Generator, draws: int) -> Array:
    """Of several Latin hypercubes, the one whose closest two points are farthest apart."""
    sampler = qmc.LatinHypercube(dim, rng=rng)
    designs = (sampler.random(count) for _ in range(draws))
    return max(designs, key=lambda design: pdist(design).min(initial=np.inf))


def even_design(count: int, cube: Cube, rng: np.random.Generator, draws: int) -> Array:
    """Up to `count` distinct points that fill the cube evenly, within its known constraints."""
    if cube.plain:
        return maximin_design(count, cube.dim, rng, draws)
    if cube.region is None and cube.count > 4 * count:
        sampler = qmc.LatinHypercube(cube.dim, rng=rng)
        designs = (cube.from_uniform(sampler.random(count)) for _ in range(draws))
        design = max(designs, key=lambda x: pdist(cube.embed(x)).min(initial=np.inf))
        return design[np.sort(np.unique(design, axis=0, return_index=True)[1])]
    # Of a few samples each time, the emptiest. Of many, it would always be one in a corner.
    groups = cube.sample(count * CHOICES, rng).reshape(count, CHOICES, cube.dim)
    design = groups[0, :1]
    for group in groups[1:]:
        room = cube.distances(group, design).min(axis=1)
        design = np.vstack([design, group[[room.argmax()]]]) if room.max() else design
    return design


def gap_to(cube: Cube, x: Array, others: Array) -> float:
    """The distance to the nearest of `others` with the same discrete inputs, if there is one."""
    offsets = cube.offsets(others[cube.alike(others, x)] if cube.levels else others, x)
    return float(np.sqrt((offsets**2).sum(axis=1).min(initial=np.inf)))


def success_chance(data: Evaluations, points: Tensor) -> Tensor:
    """(m, d) -> (m,)."""
    if data.succeeded.all():
        return torch.ones_like(points[:, 0])
    votes = _VOTES[: len(data)]
    if not data.cube.euclidean:
        points = to_tensor(data.cube.embed(to_array(points)), points.device)
    distances = torch.cdist(points, to_tensor(data.cube.embed(data.x), points.device))
    nearest = distances.topk(len(votes), largest=False).indices
    return to_tensor(data.succeeded, points.device)[nearest] @ points.new_tensor(votes) / sum(votes)


def clear_of_failures(
    data: Evaluations, x: Array, gap: float, rng: np.random.Generator
) -> Array | None:
    """`x`, moved by `gap` if it has failed before; None if it lies among failures."""
    if data.succeeded.all():
        return x
    if float(success_chance(data, torch.from_numpy(x[None]))) < HOPELESS:
        return None
    if gap_to(data.cube, x, data.x[~data.succeeded]) > 0.5 * gap:
        return x
    direction = rng.standard_normal(len(x)) * ~data.cube.discrete
    if not direction.any():
        return None
    return data.cube.place(x + gap * direction / np.linalg.norm(direction))


def emptiest_point(
    data: Evaluations,
    rng: np.random.Generator,
    device: torch.device,
    allowed: Callable[[Tensor], Tensor] | None = None,
    seeds: Array | None = None,
) -> Array:
    """The point farthest from all that are taken. `seeds` (k, d) are sure to be `allowed`."""
    cube = data.cube
    pool = cube.sample(200 + 50 * data.dim, rng)
    if not len(data.taken):
        return pool[0]

    def weight(points: Tensor) -> Tensor:
        chance = 0.05 + success_chance(data, points).square()
        return chance if allowed is None else chance * allowed(points)

    pool = pool if seeds is None else np.vstack([pool, seeds])
    if not cube.plain:
        pool = with_untried(data, pool, rng)
        room = cube.distances(pool, data.taken).min(axis=1)
        return pool[(room * to_array(weight(to_tensor(pool, device)))).argmax()]
    moves = rng.standard_normal((5, 16, data.dim)) / data.dim**0.5
    taken, *tensors = (to_tensor(part, device) for part in (data.taken, pool, moves))
    return to_array(farthest_point(taken, tensors[0], tensors[1], weight))


def with_untried(data: Evaluations, pool: Array, rng: np.random.Generator) -> Array:
    """The pool, and where few possible points are left, some that are sure to be new."""
    listed = data.cube.all_points
    if listed is None or len(listed) > 2 * len(data.taken):
        return pool
    untried = listed[KDTree(data.taken).query(listed)[0] > 0]
    return np.vstack([pool, rng.permutation(untried)[: len(pool)]])


def first_new(
    data: Evaluations,
    ends: Array,
    values: Array,
    violations: Array,
    gap: float,
    rng: np.random.Generator,
) -> Array | None:
    """The best of the end points (m, d), feasible first, that is `gap` from all that are known."""
    for index in np.lexsort((values, violations)):
        x = clear_of_failures(data, ends[index], gap, rng)
        # A point just outside a constraint must not keep out one that is just inside.
        known = data.succeeded if violations[index] > 0 else data.violation == 0
        if x is None or gap_to(data.cube, x, np.vstack([data.x[known], data.pending])) <= gap:
            continue
        if gap_to(data.cube, x, data.x) > 0.02 * gap:
            return x
    return None
