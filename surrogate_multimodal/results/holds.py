"""The bounds and limits that hold an optimum, and what relaxing each would buy."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linprog, nnls

from ..common.types import Array
from .limits import bounds_met, known_excess, limits_of, margins_of

if TYPE_CHECKING:
    from .result import Optimum, Result

# A limit is active if it lies within this many of the run's tolerances, as distances.
ACTIVE = 2.0
# A step is as much relaxation as moves the optimum by about this share of the unit cube's side.
STEP = 0.01
DIFFERENCE_STEP = 1e-7


@dataclass(frozen=True)
class Hold:
    """A bound or a limit that an optimum lies against.

    rate: how much the value improves for each unit by which it is relaxed, to first order.
    step: a round amount of relaxation that is small enough for that. unit: a bound's unit.
    """

    title: str
    rate: float
    step: float
    unit: str = ""


def holds_of(result: "Result", optimum: "Optimum", slopes: Array) -> list[Hold]:
    """`slopes` (1 + k, dim) are those of the value and of the modelled constraints."""
    space, limits = result.space, limits_of(result)
    normals = np.vstack([slopes[1:], known_slopes(result, optimum)])
    reach = ACTIVE * result.circumstances.tolerance * space.cube.diagonal
    sizes = np.linalg.norm(normals, axis=1)
    equal = np.array([limit.equality for limit in limits], bool)
    active = ~equal & (margins_of(result, optimum) < reach * sizes) & (sizes > 0)
    rows = [(limits[i].title, "", normals[i]) for i in np.flatnonzero(active)]
    for index, side in bounds_met(result, optimum).items():
        along = (space.free == index) & ~space.cube.discrete
        if along.any():
            normal = along * space.stretch(optimum.x) * (1 if side == "upper" else -1)
            title = f"the {side} bound of {space.names[index]}"
            rows.append((title, space.variables[index].unit, normal))
    if not rows:
        return []
    walls = np.array([normal for _, _, normal in rows])
    sizes = np.linalg.norm(walls, axis=1)
    gradient = -slopes[0] if result.maximize else slopes[0]
    rates = _multipliers(gradient, walls / sizes[:, None], normals[equal]) / sizes
    return [
        Hold(title, float(rate), _round(STEP * size), unit)
        for (title, unit, _), rate, size in zip(rows, rates, sizes, strict=True)
    ]


def known_slopes(result: "Result", optimum: "Optimum") -> Array:
    """(k, dim), by differences that stay in the box; 0 along a discrete input."""
    space, cube = result.space, result.space.cube
    unit = space.to_unit(optimum.x)
    steps = np.where(unit < 0.5, DIFFERENCE_STEP, -DIFFERENCE_STEP)
    excess = known_excess(result, space.to_user(np.vstack([unit, unit + np.diag(steps)])))
    with np.errstate(invalid="ignore"):
        slopes = (excess[1:] - excess[0]).T / steps
    return np.where(np.isfinite(slopes) & ~cube.discrete, slopes, 0.0)


def _multipliers(gradient: Array, walls: Array, equalities: Array) -> Array:
    """Lagrange's, one for each wall. Where walls duplicate one another, the least that will do."""
    sizes = np.linalg.norm(equalities, axis=1, keepdims=True)
    equalities = equalities / np.where(sizes > 0, sizes, 1.0)
    normals, scale = np.vstack([walls, equalities, -equalities]).T, np.abs(gradient).max() or 1.0
    weights = nnls(normals, -gradient / scale, maxiter=30 * normals.shape[1])[0]
    if np.linalg.matrix_rank(normals, 1e-6) < len(walls) + len(equalities):
        balance = normals @ weights
        for wall, only in enumerate(np.eye(len(weights))[: len(walls)]):
            least = linprog(only, A_eq=normals, b_eq=balance)
            weights[wall] = least.fun if least.success else weights[wall]
    return np.asarray(scale * weights[: len(walls)])


def _round(amount: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    options = 10 ** np.floor(np.log10(amount)) * np.array([1, 2, 5, 10])
    return float(options[np.abs(np.log(options / amount)).argmin()])
