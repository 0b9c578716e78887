"""With gradients, a descent can end before it has moved in every direction, and so at a saddle.

The change of the gradient over a short step is the Hessian times that step. So near points that
span the free directions measure the curvature in all of them, with no help from a model.
"""

import numpy as np

from .fitting import LENGTH
from .placement import Placement
from .probes import Move, is_new, onto_walls

# However smooth it looks, the curvature may change by all of itself over this distance.
LONGEST = 0.5
# The curvature must be this many of its errors above zero.
SURE = 1.5
UNMEASURED = "the gradients do not show it to curve up in every direction"


def curved_by_gradients(place: Placement) -> Move | None:
    """A step along the direction whose curvature is most in doubt; None if there is none."""
    near, frame, data = place.near, place.model.frame, place.near.data
    if data.gradients is None or data.jacobians is not None or not place.loose.any():
        return None
    if place.on_edge or place.fitted.creased or place.fitted.power:
        return None
    rows = near.rows[1:]
    changes = (data.gradients[rows] - data.gradients[near.row])[:, near.free]
    known = np.isfinite(changes).all(axis=1) & near.offsets[1:].any(axis=1)
    if not np.isfinite(data.gradients[near.row]).all() or not known.any():
        return None
    # Of the Lagrangian, whose other terms are the bends of the walls.
    offsets = near.offsets[1:][known]
    changes = changes[known] + offsets @ (place.hessian - place.solution.pieces[2][0])

    # In the model's frame, where all directions should curve about alike.
    lengths = np.linalg.norm(offsets @ frame, axis=1, keepdims=True)
    ways, bends = offsets @ frame / lengths, np.linalg.solve(frame, changes.T).T / lengths
    weakest = np.linalg.norm(place.directions[:, 0] @ frame)
    errors = lengths / min(np.exp(place.fitted.settings[LENGTH]), LONGEST * weakest)
    typical = np.average(np.linalg.norm(bends, axis=1), weights=errors[:, 0] ** -2)
    left, firmness, axes = np.linalg.svd(np.vstack([ways / errors, 1e-2 * np.eye(near.dim)]), False)
    hessian = axes.T / firmness @ left[: len(ways)].T @ (bends / errors)
    free = np.linalg.qr(frame.T @ place.directions[:, place.loose])[0]
    hessian = 0.5 * free.T @ (hessian + hessian.T) @ free
    spreads, turn = np.linalg.svd(free.T @ axes.T / firmness, full_matrices=False)[1::-1]
    least, doubtful = np.linalg.eigh(hessian - SURE * typical * turn * spreads @ turn.T)
    if least[0] > 0:
        return None

    way = place.framed(np.linalg.solve(frame.T, free @ doubtful[:, 0])[None], place.witness)[0]
    way *= -1 if way @ data.gradients[near.row, near.free] > 0 else 1
    # Once that way is measured, its sign decides. If it curves down, longer steps will show it.
    down = doubtful[:, 0] @ hessian @ doubtful[:, 0] <= 0
    steps = np.outer([1, -1, 3, -3, 9, -9][: 6 if down else 2], way)
    steps = near.offset(near.point(onto_walls(place, steps)))
    fresh = is_new(place, steps, 0.2)
    room = steps @ frame @ (way @ frame) / np.linalg.norm(way @ frame) ** 2
    fresh, tried = fresh & (np.abs(room) > 0.3), ~fresh & (np.abs(room) > 0.3)
    if not (fresh | tried).any() or (tried.any() and not down):
        return None
    return Move(near.point(steps[fresh.argmax()]), "confirm", UNMEASURED)
