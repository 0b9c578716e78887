"""The agents' surrogates, and all their searches as one batch, each held inside its cell."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ...batched.constrained import descend_constrained
from ...batched.devices import to_array, to_tensor
from ...common.types import Array
from ...kriging.covariance import Derivatives
from ...kriging.crowding import least_crowded
from ...kriging.likelihood import Likelihood
from ...kriging.selection import Selection, select_trends
from ...kriging.surrogate import Surrogate
from ...kriging.trends import term_count
from ...record.evaluations import Evaluations
from .partition import cells

MOST_POINTS = 300


class Models(Protocol):
    def outputs(self, points: Tensor, owners: Tensor) -> Derivatives:
        """The objective and constraints (1 + c, m), each point by its owner's (m,) models."""


@dataclass(frozen=True)
class Shared:
    surrogate: Surrogate

    def outputs(self, points: Tensor, owners: Tensor) -> Derivatives:
        return self.surrogate.outputs(points)


@dataclass(frozen=True)
class Local:
    """A model for each agent and output, in that order."""

    selection: Selection
    agents: int

    @classmethod
    def fit(
        cls,
        data: Evaluations,
        centres: list[int],
        likelihood: Likelihood,
        trend: str,
        device: torch.device,
        last: "Local | None" = None,
    ) -> "Local":
        """A cell with too few points borrows the nearest, but PRESS counts only its own."""
        owner, good = cells(data, centres), np.flatnonzero(data.succeeded)
        fewest = math.ceil(1.5 * term_count("quadratic", data.dim))
        members = []
        for index, centre in enumerate(centres):
            own = np.union1d(np.flatnonzero(owner == index), [centre])
            own = own[least_crowded(data.x[own], data.y[own], MOST_POINTS)]
            others = np.setdiff1d(good, own)
            others = others[np.linalg.norm(data.x[others] - data.x[centre], axis=1).argsort()]
            members.append((np.append(own, others[: max(fewest - len(own), 0)]), len(own)))
        places = np.arange(max(len(rows) for rows, _ in members))
        rows = np.array([np.resize(rows, len(places)) for rows, _ in members])
        mask = np.array([places < len(rows) for rows, _ in members])
        scored = np.array([places < own for _, own in members])
        values = np.column_stack([data.y, data.g])[rows].swapaxes(1, 2)
        x, mask_, scored_ = (
            to_tensor(part.repeat(values.shape[1], axis=0), device)
            for part in (data.x[rows], mask, scored)
        )
        y = to_tensor(values.reshape(-1, len(places)), device)
        previous = last.selection if last else None
        return cls(select_trends(likelihood, x, y, trend, previous, mask_, scored_), len(centres))

    @property
    def press_rms(self) -> float:
        errors = self.selection.press.amin(1) * self.selection.scale
        return float(errors.view(self.agents, -1)[:, 0].square().mean().sqrt())

    def outputs(self, points: Tensor, owners: Tensor) -> Derivatives:
        chosen = self.selection
        value, gradient, hessian = chosen.fit.derivatives(points)
        level = (chosen.offset / chosen.scale).view(self.agents, -1).clone()
        level[:, 0] = 0.0
        each = torch.arange(len(points), device=points.device)
        value, gradient, hessian = (
            part.unflatten(0, (self.agents, -1))[owners, :, each].transpose(0, 1)
            for part in (value + level.view(-1, 1), gradient, hessian)
        )
        return value, gradient, hessian


def search_cells(
    models: Models,
    centres: Tensor,
    starts: Tensor,
    owners: Tensor,
    accuracy: float,
    constrained: bool,
) -> tuple[Array, Array, Array]:
    """End points (m, d), with their predicted values and violations (m,)."""
    normals = centres[None] - centres[:, None]
    normals = normals / torch.linalg.vector_norm(normals, dim=2, keepdim=True).clamp_min(1e-12)
    # An agent's wall against itself has no normal, and is put where it never binds.
    walls = (normals * (centres[None] + centres[:, None]) / 2).sum(2) + (normals == 0).all(2)

    def problem(points: Tensor, extras: Tensor) -> Derivatives:
        mine = extras[:, 0].long()
        value, gradient, hessian = models.outputs(points, mine)
        outside = (normals[mine] @ points[..., None])[..., 0] - walls[mine]
        return (
            torch.cat([value, outside.T]),
            torch.cat([gradient, normals[mine].transpose(0, 1)]),
            torch.cat([hessian, hessian.new_zeros(len(centres), *hessian.shape[1:])]),
        )

    # A wall need not be met exactly: what is left outside is drawn in towards the centre.
    settings = (
        {"clearance": 0.1 * accuracy} if constrained else {"clearance": accuracy, "rounds": 1}
    )
    ends = descend_constrained(problem, starts, None, None, owners[:, None].to(starts), **settings)  # type: ignore[arg-type]
    home, sides = centres[owners], normals[owners]
    room = walls[owners] - (sides @ home[..., None])[..., 0]
    beyond = ((sides @ (ends - home)[..., None])[..., 0] / room).amax(1, keepdim=True)
    ends = torch.where(beyond > 1, home + (ends - home) * (1 - 1e-9) / beyond, ends)
    values = to_array(models.outputs(ends, owners)[0])
    return to_array(ends), values[0], values[1:].max(axis=0, initial=0.0)
