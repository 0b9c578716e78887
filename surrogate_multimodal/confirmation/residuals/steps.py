"""The minimum of a local model within a trust region, the bounds and the constraints."""

import numpy as np
from scipy.optimize import nnls

from ...common.types import Array
from .local_model import LocalModel

# A descent on the model ends after so many steps, or with one that is this share of its way.
ITERATIONS, SETTLED = 12, 0.02
# One that has come to the rim of its trust region ends with a step of this share.
SETTLED_AT_RIM = 0.15
# Damping that keeps a singular system solvable, as a share of the largest singular value.
LEAST_DAMPING = 1e-11
# A step keeps this far inside a modelled constraint, as a share of its own length.
CLEARANCE = 0.02


def principal(slopes: Array, bends: Array | None = None) -> tuple[Array, Array, bool]:
    """The roots (f,) of the eigenvalues of J'J + bends, largest first, and their axes (f, f).

    Where that is not positive definite they are those of J'J, and the flag is False. J'J is never
    formed, since it would lose a direction that is a million times gentler than the stiffest.
    """
    count, width = slopes.shape
    wide = slopes if width >= count else np.hstack([slopes, np.zeros((count, count - width))])
    axes, sizes, _ = np.linalg.svd(wide, full_matrices=False)
    if bends is not None:
        try:
            factor = np.linalg.cholesky(np.diag(sizes**2) + axes.T @ bends @ axes)
            turn, sizes, _ = np.linalg.svd(factor)
            return sizes, (axes @ turn).T, True
        except np.linalg.LinAlgError:
            pass
    return sizes, axes.T, False


def walls(model: LocalModel, s: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
    """The constraints about `s`, as excesses (c,) and unit normals (c, d). Equalities are two."""
    cube, excess, normals = model.data.cube, values[model.width :], slopes[:, model.width :].T
    lengths = np.linalg.norm(normals, axis=1) + 1e-300
    excess, normals = excess / lengths + CLEARANCE * np.linalg.norm(s), normals / lengths[:, None]
    if cube.region is None:
        return excess, normals
    known, ways = map(np.nan_to_num, cube.known(model.x + s))
    equal = cube.equalities
    return np.hstack([excess, known - 1e-12, -known[equal] - 1e-12]), np.vstack(
        [normals, ways, -ways[equal]]
    )


def descend(
    model: LocalModel,
    reach: float,
    ways: Array | None = None,
    start: Array | None = None,
    aim: Array | None = None,
) -> Array:
    """The offset (d,) at which the residuals come nearest to `aim`, by default to zero.

    It moves from `start` along the orthonormal `ways` (f, d), and by at most `reach`.
    """
    ways = np.eye(model.dim) if ways is None else ways
    start = np.zeros(model.dim) if start is None else start
    if not len(ways):
        return start
    low, high = model.data.cube.room(model.x)
    target = np.zeros(model.width) if aim is None else aim
    constrained = model.data.cube.region is not None or len(model.base) > model.width
    s, faces = start, np.vstack([np.eye(model.dim), -np.eye(model.dim)])
    for _ in range(ITERATIONS):
        values, slopes, bends = model.expansion(s, target)
        misses, own = values[: model.width] - target, slopes[:, : model.width]
        excess, normals, broken = np.concatenate([s - high, low - s]), faces, False
        if constrained:
            more, sides = walls(model, s, values, slopes)
            broken = bool((more > 1e-9).any())
            excess, normals = np.append(excess, more), np.vstack([normals, sides])
        sizes, axes, _ = principal(ways @ own, ways @ bends @ ways.T)
        axes = axes @ ways
        gradient, here = axes @ (own @ misses), axes @ (s - start)
        step = _newton(sizes, gradient, here, reach, excess, normals @ axes.T) @ axes
        if not broken:
            tried = np.outer([1.0, 0.5, 0.2, 0.05], step)
            left = model.values(s + tried)[:, : model.width] - target
            falls = misses @ misses - (left**2).sum(1)
            if not (falls > 0).any():
                break
            step = tried[(falls > 0).argmax()]
        s = np.clip(s + step, low, high)
        way = np.linalg.norm(s - start)
        if np.linalg.norm(step) <= way * (SETTLED_AT_RIM if way > 0.9 * reach else SETTLED):
            break
    # An end beside a bound is on it.
    return np.where(s - low < 1e-10, low, np.where(high - s < 1e-10, high, s))


def _newton(
    sizes: Array, gradient: Array, here: Array, reach: float, excess: Array, normals: Array
) -> Array:
    """Along principal axes, Levenberg's step from `here` with excess + normals @ step <= 0."""
    curvatures = sizes**2 + (LEAST_DAMPING * sizes[0]) ** 2 + 1e-200
    pull, damping = curvatures * here - gradient, 0.0
    for _ in range(8):
        roots = np.sqrt(curvatures + damping)
        step = free = pull / roots**2 - here
        broken = excess + normals @ free
        if broken.max() > 0:
            step = free + _least_distance(broken, normals / roots) / roots
        length = np.linalg.norm(here + step)
        if length <= 1.1 * reach:
            return step
        # Moré's update: the reciprocal of the length is nearly linear in the damping.
        damping += (length / reach - 1) / ((((here + step) / length / roots) ** 2).sum())
    return (here + step) * reach / length - here


def _least_distance(excess: Array, normals: Array) -> Array:
    """The shortest u with excess + normals @ u <= 0, by Lawson and Hanson; 0 if there is none."""
    lengths = np.linalg.norm(normals, axis=1)
    rows = lengths > 1e-14 * lengths.max()
    gaps, normals = excess[rows] / lengths[rows], normals[rows] / lengths[rows, None]
    unit = gaps.max(initial=0.0)
    if not 0 < unit < np.inf:
        return np.zeros(normals.shape[1])
    matrix, last = np.vstack([-normals.T, gaps / unit]), np.eye(normals.shape[1] + 1)[-1]
    try:
        left = matrix @ nnls(matrix, last)[0] - last
    except (RuntimeError, ValueError):
        return np.zeros(normals.shape[1])
    return -unit * left[:-1] / left[-1] if left[-1] < -1e-14 else np.zeros(normals.shape[1])
