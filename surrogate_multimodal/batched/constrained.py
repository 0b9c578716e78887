"""Descent under c inequality constraints, by an augmented Lagrangian."""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from .descent import Objective, descend

#: (points (m, d), extras (m, k)) -> values (1 + c, m), gradients (1 + c, m, d) and Hessians
#: (1 + c, m, d, d): the objective, then the constraints. All should be of order one.
Problem: TypeAlias = Callable[[Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]

# A weak first penalty would let the objective drag a start off a small feasible island.
FIRST_PENALTY, PENALTY_GROWTH, ROUNDS = 200.0, 5.0, 5


def lagrangian(problem: Problem, count: int, penalty: float) -> Objective:
    """The penalised objective. Its extras end with one shift for each of `count` constraints."""

    def objective(points: Tensor, extras: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        values, gradients, hessians = problem(points, extras[:, :-count])
        excess = (values[1:] + extras[:, -count:].T).clamp_min(0.0)
        force = penalty * excess
        normals = (gradients[1:] * (excess > 0)[..., None]).transpose(0, 1)
        hessian = hessians[0] + (force[..., None, None] * hessians[1:]).sum(0)
        return (
            values[0] + 0.5 * (force * excess).sum(0),
            gradients[0] + (force[..., None] * gradients[1:]).sum(0),
            torch.baddbmm(hessian, normals.mT, normals, alpha=penalty),
        )

    return objective


def descend_constrained(
    problem: Problem,
    starts: Tensor,
    low: Tensor | None = None,
    high: Tensor | None = None,
    extras: Tensor | None = None,
    *,
    clearance: float = 1e-4,
    rounds: int = ROUNDS,
) -> Tensor:
    """The constrained minimum below each start (m, d), about `clearance` inside the limits.

    A start that cannot reach the feasible set ends where the violation is locally least.
    """
    extras = starts[:, :0] if extras is None else extras
    x, penalty = starts, FIRST_PENALTY
    values, gradients, _ = problem(x, extras)
    multipliers = torch.zeros_like(values[1:])
    margins = torch.zeros_like(multipliers)
    for _ in range(rounds):
        shifts = margins + multipliers / penalty
        objective = lagrangian(problem, len(shifts), penalty)
        moved = descend(
            objective,
            x,
            low,
            high,
            torch.cat([extras, shifts.T], 1),
            precision=0.5 * clearance,
            iterations=15,
        )
        # Sliding along a constraint, a descent can end a last short step before a face.
        moved = torch.where((moved.round() - moved).abs() < 2 * clearance, moved.round(), moved)
        values, gradients, _ = problem(moved, extras)
        multipliers = penalty * (values[1:] + shifts).clamp_min(0.0)
        margins = clearance * torch.linalg.vector_norm(gradients[1:], dim=2)
        miss = torch.maximum(values[1:] + margins, -multipliers / penalty).abs()
        stuck = (moved - x).abs().amax(1) < 0.1 * clearance
        x, penalty = moved, penalty * PENALTY_GROWTH
        if ((miss <= 0.5 * margins).all(0) | stuck & (values[1:] > 3 * margins).any(0)).all():
            break
    return x
