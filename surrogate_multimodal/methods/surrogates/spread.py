"""Points that fill the box, and that keep out of regions where the function fails."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from torch import Tensor

from ...batched.devices import to_array, to_tensor
from ...batched.maximin import farthest_point
from ...common.types import Array
from ...record.evaluations import Evaluations
from ...space.neighbours import distance_to

# The say of the nearest four points on whether a point will fail. One failure may be chance.
_VOTES = (0.35, 0.3, 0.2, 0.15)
# It takes three failures of the four to fall below this. Two come by chance too often.
HOPELESS = 0.25


def maximin_design(count: int, dim: int, rng: np.random.Generator, draws: int) -> Array:
    """Of several Latin hypercubes, the one whose closest two points are farthest apart."""
    sampler = qmc.LatinHypercube(dim, rng=rng)
    designs = (sampler.random(count) for _ in range(draws))
    return max(designs, key=lambda design: pdist(design).min(initial=np.inf))


def success_chance(data: Evaluations, points: Tensor) -> Tensor:
    """(m, d) -> (m,)."""
    if data.succeeded.all():
        return torch.ones_like(points[:, 0])
    votes = _VOTES[: len(data)]
    distances = torch.cdist(points, to_tensor(data.x, points.device))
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
    if distance_to(x, data.x[~data.succeeded]) > 0.5 * gap:
        return x
    direction = rng.standard_normal(len(x))
    return (x + gap * direction / np.linalg.norm(direction)).clip(0, 1)


def emptiest_point(
    data: Evaluations,
    rng: np.random.Generator,
    device: torch.device,
    allowed: Callable[[Tensor], Tensor] | None = None,
    seeds: Array | None = None,
) -> Array:
    """The point farthest from all that are taken. `seeds` (k, d) are sure to be `allowed`."""
    pool = rng.random((200 + 50 * data.dim, data.dim))
    if not len(data.taken):
        return pool[0]

    def weight(points: Tensor) -> Tensor:
        chance = 0.05 + success_chance(data, points).square()
        return chance if allowed is None else chance * allowed(points)

    pool = pool if seeds is None else np.vstack([pool, seeds])
    moves = rng.standard_normal((5, 16, data.dim)) / data.dim**0.5
    taken, *tensors = (to_tensor(part, device) for part in (data.taken, pool, moves))
    return to_array(farthest_point(taken, tensors[0], tensors[1], weight))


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
        if x is None or distance_to(x, np.vstack([data.x[known], data.pending])) <= gap:
            continue
        if distance_to(x, data.x) > 0.02 * gap:
            return x
    return None
