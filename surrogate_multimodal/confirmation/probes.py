"""The next point to evaluate about a place: a step to the minimum, or the most telling probe."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..common.types import Array
from .placement import Placement
from .subproblem import joined

# A probe's possible lengths, as multiples of a witness's. The longer must tell more to be taken.
LENGTHS, LENGTH_COST = np.array([0.3, 1.0, 3.0, 8.0, 20.0]), 0.12
# An evaluation at an edge tells only the side, which is this share of what a height would tell.
ONE_BIT = 0.5


class Move(NamedTuple):
    """A point of the unit cube; "refine" or "confirm"; and in plain words, what it is to settle."""

    x: Array
    reason: str
    why: str


def is_new(place: Placement, steps: Array, share: float) -> Array:
    """(m,): whether no point is taken within that share of each step's length."""
    near, frame = place.near, place.model.frame
    taken = near.all_offsets[near.nearest(20 + 10 * near.dim)]
    if near.data.in_flight:
        taken = np.vstack([taken, near.offset(near.data.pending)])
    room = cdist(steps @ frame, taken @ frame).min(1)
    distinct = np.abs(steps).max(1) > 1e-13
    return (room > share * np.linalg.norm(steps @ frame, axis=1)) & distinct


def onto_walls(place: Placement, steps: Array) -> Array:
    """Steps (m, d) moved back to the creases and walls that the minimum rests on."""
    solution, near = place.solution, place.near
    active, tied = solution.forces > 0, np.flatnonzero(solution.shares > 0)
    if not active.any() and len(tied) < 2:
        return steps
    gradients = solution.pieces[1][tied]
    normals = np.vstack([solution.walls[1][active], gradients[1:] - gradients[0]]) * ~place.on_face
    back = np.linalg.pinv(normals, 1e-8).T
    for _ in range(2):
        pieces, walls = place.model.mean(steps)[:, tied], [m.mean(steps) for m in place.limits]
        others = place.walls[len(place.limits) :]
        walls += [np.array([joined(others, s)[0] for s in steps])] if others else []
        excess = np.hstack([np.zeros((len(steps), 0)), *walls])[:, active]
        steps = steps - np.hstack([excess, pieces[:, 1:] - pieces[:, :1]]) @ back
    return steps.clip(near.low, near.high)


def most_telling(
    place: Placement, points: Array, weights: Array, direction: Array, length: float
) -> Array:
    """The offset whose value would tell most of `weights` (k,) times the Lagrangian at `points`."""
    near = place.near
    rng = np.random.default_rng(len(near.distances))
    others = rng.standard_normal((3, near.dim)) @ np.linalg.inv(place.model.frame)
    ways = np.vstack([direction, direction @ np.linalg.inv(near.frame @ near.frame.T), others])
    ways = place.framed(np.vstack([ways, -ways]), length)
    ways[2:5] += ways[0] * np.array([[1], [-1], [0]])
    lengths = LENGTHS[LENGTHS * length <= max(length, 3 * place.reach, 0.06 * place.on_edge)]
    centre = place.step * min(1.0, length / (np.linalg.norm(place.step) + 1e-300))
    steps = centre + (lengths[:, None, None] * ways).reshape(-1, near.dim)
    costs = np.exp(-LENGTH_COST * np.abs(np.log(lengths))).repeat(len(ways))
    if len(place.normals):
        steps, costs = np.vstack([steps, onto_walls(place, steps)]), np.tile(costs, 2)
    steps = near.offset(near.point(steps))
    scores, inside = np.zeros(len(steps)), np.ones(len(steps))
    edge = place.diagnosis.edge
    if edge is not None:
        spread = edge.covariance(steps, np.ones(1)).diagonal().clip(1e-30) ** 0.5
        heights = (edge.mean(steps)[:, 0] / spread).clip(-20, 20)
        inside = 1 / (1 + np.exp(1.7 * heights))
    for term in place.terms:
        model, count = term.model, len(points)
        own = np.eye(len(model.pieces))[model.mean(steps).argmax(1)]
        shares = np.vstack([np.tile(term.shares, (count, 1)), own])
        covariance = model.covariance(np.vstack([points, steps]), shares, wary=True)
        variances = covariance.diagonal()[count:].clip(0) + model.new_errors(steps) * (
            not term.is_edge
        )
        told = (weights @ covariance[:count, count:]) ** 2 / (variances + 1e-300)
        scores += told * (4 * ONE_BIT * inside * (1 - inside) if term.is_edge else inside)
    fresh = is_new(place, steps, 1e-3 if place.on_edge or place.fitted.creased else 0.05)
    return steps[np.where(fresh, scores * costs, -1.0).argmax()]


def sharpen(place: Placement, why: str) -> Move:
    """The probe that cuts the place's error most."""
    points, weights = place.differences[0], place.worst[1]
    length = max(place.witness, 0.3 * min(float(np.linalg.norm(place.step)), place.reach))
    step = most_telling(place, points, weights, weights @ (points - place.step), length)
    return Move(place.near.point(step), "confirm", why)


def advance(place: Placement, missed: bool, why: str) -> Move:
    """A step to the model's minimum, unless the gain there is lost in its own error."""
    near, step = place.near, place.step
    infeasible = near.data.violation[near.row] > 0
    if place.diagnosis.edge is None and place.diagnosis.gap < 2 * np.linalg.norm(step):
        barred = near.all_offsets[near.readings.barred]
        if len(barred) and np.linalg.norm(barred - step, axis=1).min() < 0.3 * np.linalg.norm(step):
            step = 0.6 * step  # a chance failure must not bar the way for good
    clear = place.gain > (0.7 if missed else 0.25) * place.gain_error
    clear |= place.away > 2 * place.doubt or place.doubt <= place.limit
    if infeasible or clear and place.away > place.limit:
        for share in (1.0, 0.5):
            tight = len(place.normals) > 0
            if is_new(place, share * step[None], 1e-4 if tight else 0.1)[0]:
                return Move(near.point(share * step), "refine", why)
    return sharpen(place, why)
