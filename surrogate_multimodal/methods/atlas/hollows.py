"""Where minima that the model does not show tend to lie: in gentle hollows, beside low values.

The weights are log odds. They come from a logistic fit, on the tuning problems, of the places of
minima that a run had not seen yet against random places. The emptiest spots do no better than
random ones.
"""

import numpy as np
from scipy.special import ndtr

from ...common.types import Array
from .global_model import GlobalModel

# For a slope, for curving up, for a neighbour that is higher than foretold, for being crowded.
SLOPE, BOWL, SURPRISE, CROWDING = -0.75, 0.5, -0.32, 2.0
# A spot is crowded if it has less than this many times the usual room.
ROOMY = 1.3
# A face counts within this distance.
FACE = 0.1
# For being on a face, near one, and near one towards which the ground falls.
INSIDE, AT_FACES = (-2.5, -2.0, 1.8), (0.7, 0.2, 0.75)
# Curving up counts no further than this, since a sharp bowl is one that the model has seen.
DEEPEST_BOWL = 2.5
# To put points on the faces, the pool is stretched this far beyond each.
OVERHANG = 0.12
# So many of the best spots get as many further points, within this share of the usual room.
REFINED, REFINED_REACH = 10, 0.6


def hollowness(
    model: GlobalModel,
    points: Array,
    surprises: Array,
    usual_room: float,
    at_faces: bool,
) -> Array:
    """(m,): the log odds of an unseen minimum near each. `surprises` are for the model's rows."""
    data = model.data
    cube, free = data.cube, ~data.cube.discrete
    distances = cube.distances(points, data.taken)
    room, nearest = distances.min(axis=1) + 1e-9, distances[:, model.rows].argmin(axis=1)
    _, spread, gradients, hessians = model.surrogate.shape_at(points)
    # Over the empty ball about each point, in units of what the model does not know there.
    scale = room / spread
    slopes = (gradients * scale[:, None])[:, free]
    bowls = hessians.diagonal(axis1=1, axis2=2)[:, free].mean(axis=1) * room * scale

    sides = np.where(cube.periodic, 9.0, np.minimum(points, 1 - points))[:, free]
    inwards = np.where(points[:, free] < 0.5, slopes, -slopes)
    on, near = sides == 0, np.exp(-sides / FACE)
    steepness = np.where(on & (inwards > 0), 0.0, slopes**2).sum(axis=1)
    faces = np.array([on, near * ~on, near * ndtr(0.5 * inwards)]).sum(axis=2)
    return (
        SLOPE * free.sum() ** 0.5 * 0.5 * np.log1p(steepness)
        + BOWL * np.arcsinh(bowls).clip(None, DEEPEST_BOWL)
        + SURPRISE * np.arcsinh(surprises[nearest])
        + CROWDING * data.dim**0.5 * np.log(np.minimum(room / usual_room, ROOMY))
        + (AT_FACES if at_faces else INSIDE) @ faces
    )


def likeliest_spots(
    model: GlobalModel,
    pool: Array,
    surprises: Array,
    at_faces: bool,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The pool (m, d) with more points about its best, and the log odds of each."""
    data, cube = model.data, model.data.cube
    if at_faces:
        stretched = (1 + 2 * OVERHANG) * pool - OVERHANG
        pool = cube.snap(np.where(cube.periodic | cube.discrete, pool, stretched))
    usual = float(np.median(cube.distances(pool, data.taken).min(axis=1))) + 1e-9
    odds = hollowness(model, pool, surprises, usual, at_faces)
    best = pool[np.argsort(-odds)[:REFINED]].repeat(REFINED, axis=0)
    moves = rng.standard_normal(best.shape) * REFINED_REACH * usual / cube.diagonal
    more = cube.near(best, moves, rng)
    further = hollowness(model, more, surprises, usual, at_faces)
    return np.vstack([pool, more]), np.append(odds, further)
