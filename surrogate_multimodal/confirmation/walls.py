"""A minimum that rests on bounds or constraints: does the value rise as it leaves them?

The points lie a very short way off, since a farther one could be beyond a thin layer that falls.
In a corner, a crease may lead down between edges that both rise. Then the rise along the diagonal
is less than the sum of theirs.
"""

import numpy as np

from ..common.types import Array
from .placement import CLEAR_RISE, Placement
from .probes import Move, is_new, sharpen

# A point off a wall lies at this share of a witness's distance.
PRESS = 0.05
# The share by which the diagonal's rise may fall short of the edges'.
SHORTFALL = 0.15
# In witnesses' distances: where a rise is sought, until one shows.
OFF_A_FACE = np.array([1.0, 8.0, 40.0])
# A wall bars a step that would end beyond it by this share of its length.
SQUARELY = 0.2
NOT_SHOWN = "no point just off its bound has shown a rise"


def pressed(place: Placement) -> Move | None:
    near, frame = place.near, place.frame
    on_crease = (place.solution.shares > 0).sum() > 1
    if place.on_edge or on_crease or not len(normals := _normals(place)):
        return None
    # For each wall, the way off it alone that rises least: a valley may meet it at a slant.
    framed = np.linalg.solve(frame, np.vstack([normals, place.pinned]).T).T
    edges = -np.linalg.solve(frame.T, np.linalg.pinv(framed, 1e-6)[:, : len(normals)]).T
    edges /= np.linalg.norm(edges, axis=1, keepdims=True) + 1e-300
    corner = 1 < len(edges) == np.linalg.matrix_rank(normals, 1e-3)
    diagonal = edges.sum(0) / (np.linalg.norm(edges.sum(0)) + 1e-300)
    sloped = not near.objective.real.all()
    ways = np.vstack([edges, diagonal]) if corner and not sloped else diagonal[None]

    offsets, rises = near.offsets[1:], near.objective.rises[1 : len(near.offsets)]
    radii, seen = np.linalg.norm(offsets @ frame, axis=1), []
    for way in ways:
        clear = CLEAR_RISE * place.noise / max(place.slope @ way, 1e-300)
        length, size = min(max(PRESS * place.witness, clear), place.witness), way @ frame
        along = offsets @ frame @ size / (size @ size)
        aligned = along * np.linalg.norm(size) > (0.97 if len(ways) > 1 else 0.5) * radii
        if len(ways) > 1:
            # In a stretched frame one point could pass for both an edge and the diagonal.
            heights, own = offsets @ normals.T, normals @ way
            aligned &= heights @ own > 0.97 * np.linalg.norm(heights, axis=1) * np.linalg.norm(own)
        if len(rows := np.flatnonzero(aligned & (along < 3 * length))):
            seen.append(rows[0])
            continue
        steps = near.offset(near.point(np.outer([1.0, 0.5], length * way)))
        fresh = is_new(place, steps, 0.02) & (steps @ way > 0.3 * length)
        if fresh.any():  # else there is no room, or those points have failed
            return Move(near.point(steps[fresh.argmax()]), "confirm", NOT_SHOWN)
    if len(ways) == 1 or len(seen) < len(ways):
        return None
    shares = np.linalg.lstsq(offsets[seen[:-1]].T, offsets[seen[-1]])[0]
    slack = 4 * place.noise * (1 + np.linalg.norm(shares))
    slack += 0.5 * place.stiffest * (offsets[seen] ** 2).sum() * PRESS
    if rises[seen[-1]] + slack >= (1 - SHORTFALL) * shares @ rises[seen[:-1]]:
        return None
    inside = (offsets @ normals.T < 0).all(1) & (radii < 4 * radii[seen].max())
    if place.fitted.creased and inside.sum() > 2 * near.dim:
        return None  # the model has enough points on each side of the crease
    return _between(place, offsets[seen])


def off_faces(place: Placement) -> Move | None:
    """A rough model cannot tell a slope from a shelf, so a point straight off each bound rises."""
    near = place.near
    if not place.fitted.power or place.on_edge or near.known:
        return None
    rises = near.data.merit[: len(near.distances)] - near.objective.base
    for axis in np.flatnonzero(place.on_face):
        way = -np.sign(place.solution.presses[axis]) * np.eye(near.dim)[axis]
        along = near.all_offsets @ way
        for length in np.minimum(place.witness * OFF_A_FACE, 0.5):
            rows = (along > (1 - 1e-9) * near.distances) & (np.abs(along / length - 1) < 0.5)
            if not rows.any():
                return Move(near.point(length * way), "confirm", NOT_SHOWN)
            if not (rises[rows] <= 4 * near.objective.errors[0]).any():
                break
        else:
            return sharpen(place, NOT_SHOWN)
    return None


def hemmed_in(place: Placement, way: Array) -> bool:
    """Whether walls bar both senses of `way` (d,), as where more of them meet than press."""
    near, (values, gradients, _) = place.near, place.solution.walls
    steps = np.outer([1.0, -1.0], way) * place.limit / np.linalg.norm(way)
    ends, changes = place.step + steps, steps @ gradients.T
    outside = np.maximum(near.low - ends, ends - near.high) > SQUARELY * place.limit
    broken = values + changes > SQUARELY * place.limit * np.linalg.norm(gradients, axis=1)
    return bool((outside.any(axis=1) | broken.any(axis=1)).all())


def _normals(place: Placement) -> Array:
    """(k, d): of the walls that press on the minimum, equalities and level ways apart."""
    solution, pinned = place.solution, place.pinned
    normals = np.vstack(
        [solution.walls[1][solution.forces > 0], np.diag(solution.presses)[place.on_face]]
    )
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    if len(pinned):
        normals -= normals @ np.linalg.pinv(pinned) @ pinned
    sizes = np.linalg.norm(normals, axis=1)
    return normals[sizes > 1e-3] / sizes[sizes > 1e-3, None]


def _between(place: Placement, offsets: Array) -> Move:
    """A point among these, to give a model of the crease something to fit."""
    why, rng = "a crease may lead out of its corner", np.random.default_rng(len(place.near.data))
    step = rng.uniform(1, 3) * rng.dirichlet(np.ones(len(offsets))) @ offsets
    if is_new(place, step[None], 0.02)[0]:
        return Move(place.near.point(step), "confirm", why)
    return sharpen(place, why)
