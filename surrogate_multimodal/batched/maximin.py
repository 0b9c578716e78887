"""The point of the unit cube that is farthest from all given points."""

from collections.abc import Callable

import torch
from torch import Tensor

from .lockstep import STATE_ENTRIES

CLIMBERS = 6


def nearest_distance(points: Tensor, taken: Tensor) -> Tensor:
    """(m, d) and (n, d) -> (m,)."""
    rows = max(16, STATE_ENTRIES // len(taken))
    return torch.cat([torch.cdist(part, taken).amin(1) for part in points.split(rows)])


def farthest_point(
    taken: Tensor, pool: Tensor, moves: Tensor, weight: Callable[[Tensor], Tensor] | None = None
) -> Tensor:
    """The best of a pool (m, d), improved by rounds of ever smaller moves (rounds, k, d).

    The caller draws the random numbers, so this makes no host read. `weight` maps points (m, d)
    to factors (m,) on their distance, with zero for points that are not allowed.
    """

    def score(points: Tensor) -> Tensor:
        distance = nearest_distance(points, taken)
        return distance if weight is None else distance * weight(points)

    room, rows = score(pool).topk(min(CLIMBERS, len(pool)))
    best = pool[rows]
    for number, move in enumerate(moves):
        tried = best[:, None] + move * (room * 0.5 * 0.55**number)[:, None, None]
        tried = torch.cat([best[:, None], tried.clamp(0.0, 1.0)], 1)
        room, column = score(tried.flatten(0, 1)).view(tried.shape[:2]).max(1)
        best = tried.gather(1, column[:, None, None].expand(-1, 1, pool.shape[1]))[:, 0]
    return best.index_select(0, room.argmax(0, keepdim=True))[0]
