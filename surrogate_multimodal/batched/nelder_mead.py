"""Nelder-Mead in the unit cube, for m simplices in lock step."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor

from .devices import identity
from .lockstep import chunk_size, run_lockstep

#: Points (m, d) -> values (m,).
Values: TypeAlias = Callable[[Tensor], Tensor]


class Simplices(NamedTuple):
    x: Tensor  # (m, d), the best vertex
    vertices: Tensor  # (m, d + 1, d), best first
    values: Tensor  # (m, d + 1)
    going: Tensor


def _sorted(vertices: Tensor, values: Tensor, precision: float) -> Simplices:
    values, order = values.sort(dim=1, stable=True)
    vertices = vertices.gather(1, order[..., None].expand_as(vertices))
    going = (vertices - vertices[:, :1]).abs().amax((1, 2)) > precision
    return Simplices(vertices[:, 0].clamp(0.0, 1.0), vertices, values, going)


def _values(fun: Values, points: Tensor) -> Tensor:
    """Clipping the vertices would flatten a simplex on a face, so leaving is penalised instead."""
    inside = points.clamp(0.0, 1.0)
    return fun(inside.flatten(0, 1)).view(points.shape[:2]) + (points - inside).abs().sum(2)


def begin_simplices(fun: Values, starts: Tensor, size: float) -> Simplices:
    inward = torch.where(starts > 0.5, -size, size)[:, None] * identity(starts.shape[1], starts)
    vertices = torch.cat([starts[:, None], starts[:, None] + inward], 1)
    return _sorted(vertices, _values(fun, vertices), 0.0)


def simplex_step(fun: Values, state: Simplices, precision: float) -> Simplices:
    """One step with no host read: every move is evaluated, and each simplex picks its own."""
    _, vertices, values, _ = state
    centroid = vertices[:, :-1].mean(1, keepdim=True)
    away = centroid - vertices[:, -1:]
    moves = [centroid + factor * away for factor in (1.0, 2.0, 0.5, -0.5)]
    points = torch.cat([*moves, 0.5 * (vertices[:, 1:] + vertices[:, :1])], 1)
    tried = _values(fun, points)
    reflected, expanded, outside, inside = tried[:, :4].unbind(1)
    contract, worst = reflected >= values[:, -2], values[:, -1]
    expand = (reflected < values[:, 0]) & (expanded < reflected)
    move = torch.where(contract, 2 + (reflected >= worst).long(), expand.long())[:, None]
    shrink = contract & torch.where(reflected < worst, outside > reflected, inside >= worst)
    vertex = points.gather(1, move[..., None].expand(-1, 1, points.shape[2]))
    moved = torch.cat([vertices[:, 1:-1], vertex], 1)
    moved_values = torch.cat([values[:, 1:-1], tried.gather(1, move)], 1)
    rest = torch.where(shrink[:, None, None], points[:, 4:], moved)
    rest_values = torch.where(shrink[:, None], tried[:, 4:], moved_values)
    return _sorted(
        torch.cat([vertices[:, :1], rest], 1), torch.cat([values[:, :1], rest_values], 1), precision
    )


def nelder_mead(
    fun: Values, starts: Tensor, size: float, iterations: int, precision: float = 1e-6
) -> Tensor:
    """The best vertex reached from each start (m, d), with first edges of length `size`."""
    ends = [
        run_lockstep(
            lambda state: simplex_step(fun, state, precision),
            begin_simplices(fun, part, size),
            iterations,
        )
        for part in starts.split(chunk_size(starts.shape[1]))
    ]
    return torch.cat(ends)
