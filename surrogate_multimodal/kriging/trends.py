"""Polynomial trends on the unit cube. Each is the leading terms of the next."""

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import constant
from ..common.types import Array

TRENDS = ("constant", "linear", "quadratic")


def term_count(trend: str, dim: int) -> int:
    return (1, 1 + dim, (dim + 1) * (dim + 2) // 2)[TRENDS.index(trend)]


def usable_trends(trend: str, dim: int, points: int) -> list[str]:
    """The trends to try. One that the points cannot support gives way to a simpler one."""
    if not dim:
        return ["constant"]
    if trend == "auto":
        return [t for t in TRENDS if t == "constant" or points >= 1.5 * term_count(t, dim)]
    allowed = TRENDS[: TRENDS.index(trend) + 1]
    return [t for t in allowed if t == "constant" or points >= term_count(t, dim) + 2][-1:]


def terms_of(trends: list[str], dim: int, device: torch.device) -> Tensor:
    """(T, q): for each trend, 1 for the terms that it has among those of the last."""
    return constant(_term_table, device, tuple(term_count(trend, dim) for trend in trends))


def _term_table(counts: tuple[int, ...]) -> Array:
    return 1.0 * (np.arange(counts[-1]) < np.array(counts)[:, None])


def terms_without(columns: tuple[int, ...], dim: int, count: int) -> Array:
    """(count,): 0 for each term that has one of these inputs in it, else 1."""
    kept = np.append(1.0, ~np.isin(np.arange(dim), columns))
    return np.outer(kept, kept)[np.triu_indices(dim + 1)][:count]


def basis(points: Tensor, terms: int) -> Tensor:
    """(..., d) -> (..., terms): 1, then each t = x - 1/2, then each product of two."""
    if terms == 1:
        return points.new_ones(*points.shape[:-1], 1)
    if terms == points.shape[-1] + 1:
        return torch.constant_pad_nd(points - 0.5, (1, 0), 1.0)
    # To pick each term's two factors by a matrix product is several times faster than by index.
    table = constant(_factors, points.device, points.shape[-1])
    first, second = (torch.constant_pad_nd(points, (1, 0), 1.0) @ table).chunk(2, -1)
    return first * second


def _factors(dim: int) -> Array:
    """(1 + d, 2 q): from 1 and x to the first factor of each term, and then the second."""
    centred = np.eye(dim + 1)
    centred[0, 1:] = -0.5
    return centred[:, np.concatenate(np.triu_indices(dim + 1))]


def as_quadratic(beta: Tensor, dim: int) -> tuple[Tensor, Tensor, Tensor]:
    """Coefficients (B, terms) -> value (B, 1), gradient (B, 1, d), Hessian (B, d, d) at 1/2."""
    parts = beta.mm(constant(_unpacking, beta.device, dim, beta.shape[1]))
    value, gradient, hessian = parts.split_with_sizes([1, dim, dim * dim], 1)
    return value, gradient.unsqueeze(1), hessian.view(-1, dim, dim)


def _unpacking(dim: int, terms: int) -> Array:
    """(terms, 1 + d + d^2): each term's value, gradient and Hessian at 1/2."""
    first, second = np.triu_indices(dim)
    table, products = (
        np.eye(1 + dim + len(first), 1 + dim + dim * dim),
        1 + dim + np.arange(len(first)),
    )
    table[1 + dim :] = 0.0
    table[products, 1 + dim + first * dim + second] += 1.0
    table[products, 1 + dim + second * dim + first] += 1.0
    return table[:terms]
