"""The minimum of a local model within a trust region, among walls, by sequential QPs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ..common.types import Array
from .local_model import Derivatives

ITERATIONS = 10
#: From an offset (d,) to values (k,), gradients (k, d) and Hessians (k, d, d).
Expansion = Callable[[Array], Derivatives]


@dataclass(frozen=True, eq=False)
class Solution:
    """At the offset `step` (d,): the objective's J pieces, and all k walls, which are kept <= 0.

    shares: (J,), the weight of each piece there. forces: (k,), the walls' multipliers.
    presses: (d,), the force on the box in each input, positive against its upper side.
    """

    step: Array
    pieces: Derivatives
    walls: Derivatives
    shares: Array
    forces: Array
    presses: Array

    @property
    def hessian(self) -> Array:
        """Of the Lagrangian."""
        return _lagrangian(self.pieces, self.walls, self.shares, self.forces)


def _lagrangian(pieces: Derivatives, walls: Derivatives, shares: Array, forces: Array) -> Array:
    hessian = (pieces[2].T @ shares).T
    return hessian + (walls[2].T @ forces).T if len(forces) else hessian


def joined(walls: Sequence[Expansion], s: Array) -> Derivatives:
    if not walls:
        return np.zeros(0), np.zeros((0, len(s))), np.zeros((0, len(s), len(s)))
    values, gradients, hessians = zip(*(wall(s) for wall in walls), strict=True)
    return np.concatenate(values), np.concatenate(gradients), np.concatenate(hessians)


def minimise(
    objective: Expansion, walls: Sequence[Expansion], low: Array, high: Array, precision: float
) -> Solution:
    """From no offset, between `low` and `high` (d,). If the walls cannot be met, it nears them."""
    s, span = np.zeros(len(low)), float((high - low).max())
    pieces, limits = objective(s), joined(walls, s)
    shares, forces = np.eye(len(pieces[0]))[pieces[0].argmax()], np.zeros(len(limits[0]))
    best = Solution(s, pieces, limits, shares, forces, 0 * s)
    radius, setbacks = span, 0
    for iteration in range(ITERATIONS):
        box = np.maximum(low - s, -radius), np.minimum(high - s, radius)
        solved = _step(pieces, limits, _lagrangian(pieces, limits, shares, forces), *box, span)
        if solved is None:
            break
        move, shares, forces, presses = solved
        s = np.minimum(np.maximum(s + move, low), high)
        s = np.where(s - low < 1e-9 * span, low, np.where(high - s < 1e-9 * span, high, s))
        pieces, limits = objective(s), joined(walls, s)
        here = Solution(s, pieces, limits, shares, forces, presses)
        length = np.abs(move).max()
        if length < precision and iteration and radius > 2 * precision:
            return here
        if _merit(here, forces) <= _merit(best, forces):
            best, setbacks = here, 0
        elif setbacks or not (forces.any() or shares.max() < 1):
            s, pieces, limits, radius, setbacks = best.step, best.pieces, best.walls, length / 4, 0
        else:
            setbacks = 1  # a step along a curved wall leaves it, and the next one returns
    return best


def _merit(at: Solution, forces: Array) -> float:
    values, gradients, _ = at.walls
    if not len(values):
        return float(at.pieces[0].max())
    floor = np.linalg.norm(at.pieces[1], axis=1).max() / (
        np.linalg.norm(gradients, axis=1) + 1e-300
    )
    return float(at.pieces[0].max() + np.maximum(2 * forces, floor) @ np.maximum(values, 0))


def _step(
    pieces: Derivatives, walls: Derivatives, hessian: Array, low: Array, high: Array, span: float
) -> tuple[Array, Array, Array, Array] | None:
    """One QP: the move, the pieces' shares, the walls' forces and the presses on the box."""
    (values, gradients, _), dim, count = pieces, len(low), len(pieces[0])
    slope = float(np.abs(gradients).max()) + 1e-150
    bends, axes = np.linalg.eigh(hessian)
    bends = np.maximum(np.abs(bends), max(1e-11 * np.abs(bends).max(), 1e-5 * slope / span))
    root = axes / bends**0.5
    normals = np.vstack([np.eye(dim), -np.eye(dim), walls[1]])
    gradient, spare = gradients[0], np.zeros(0)
    if count > 1:
        # One more variable bounds every piece from above, and is what is minimised.
        root = np.pad(root, (0, 1))
        root[-1, -1] = (300 * slope * span) ** 0.5
        normals = np.vstack(
            [np.pad(normals, ((0, 0), (0, 1))), np.column_stack([gradients, -np.ones(count)])]
        )
        gradient, spare = np.eye(dim + 1)[-1], values.max() - values
    free = -root @ (gradient @ root)
    for share in (1.0, 0.5, 0.2, 0.05, 0.0):
        room = np.concatenate([high, -low, -np.where(walls[0] > 0, share, 1.0) * walls[0], spare])
        solved = _least_distance(normals @ root, room - normals @ free)
        if solved is not None:
            forces = solved[1]
            shares = forces[-count:] / (forces[-count:].sum() or 1.0) if count > 1 else np.ones(1)
            presses = forces[:dim] - forces[dim : 2 * dim]
            return (
                (free + root @ solved[0])[:dim],
                shares,
                forces[2 * dim :][: len(walls[0])],
                presses,
            )
    return None


def _least_distance(normals: Array, room: Array) -> tuple[Array, Array] | None:
    """The shortest z with normals @ z <= room, and its multipliers; None if there is none."""
    if (room >= 0).all():
        return np.zeros(normals.shape[1]), np.zeros(len(room))
    lengths = np.sqrt((normals * normals).sum(1)) + 1e-150
    depth = (-room / lengths).max()
    system = -np.vstack([normals.T, room / depth]) / lengths
    goal = np.eye(len(system))[-1]
    try:
        pulls, gap = nnls(system, goal, maxiter=30 * len(room))
    except (RuntimeError, ValueError):
        return None
    if gap < 1e-7:
        return None
    pulls = pulls * depth / gap**2
    return system[:-1] @ pulls, pulls / lengths
