"""Polynomial trends on the unit cube. Each is the leading terms of the next."""

import torch
from torch import Tensor

TRENDS = ("constant", "linear", "quadratic")


def term_count(trend: str, dim: int) -> int:
    return (1, 1 + dim, (dim + 1) * (dim + 2) // 2)[TRENDS.index(trend)]


def usable_trends(trend: str, dim: int, points: int) -> list[str]:
    """The trends to try. One that the points cannot support gives way to a simpler one."""
    if trend == "auto":
        return [t for t in TRENDS if t == "constant" or points >= 1.5 * term_count(t, dim)]
    allowed = TRENDS[: TRENDS.index(trend) + 1]
    return [t for t in allowed if t == "constant" or points >= term_count(t, dim) + 2][-1:]


def basis(points: Tensor, terms: int) -> Tensor:
    """(..., d) -> (..., terms): 1, then each t = x - 1/2, then each product of two."""
    dim = points.shape[-1]
    columns = [torch.ones_like(points[..., :1])]
    if terms > 1:
        columns.append(points - 0.5)
    if terms > 1 + dim:
        first, second = torch.triu_indices(dim, dim, device=points.device).unbind()
        columns.append(columns[1].index_select(-1, first) * columns[1].index_select(-1, second))
    return torch.cat(columns, -1) if terms > 1 else columns[0]


def as_quadratic(beta: Tensor, dim: int) -> tuple[Tensor, Tensor, Tensor]:
    """Coefficients (B, terms) -> value (B, 1), gradient (B, 1, d), Hessian (B, d, d) at 1/2."""
    full = torch.nn.functional.pad(beta, (0, term_count("quadratic", dim) - beta.shape[1]))
    first, second = torch.triu_indices(dim, dim, device=beta.device).unbind()
    upper = beta.new_zeros(len(beta), dim * dim)
    upper = upper.index_copy(1, first * dim + second, full[:, 1 + dim :]).view(-1, dim, dim)
    return full[:, :1], full[:, None, 1 : 1 + dim], upper + upper.mT
