"""Evaluations that are no confirmed optimum, described as fully as one."""

from typing import TYPE_CHECKING

import numpy as np

from ..record.goal import Goal
from ..record.history import History
from ..space.variables import Space

if TYPE_CHECKING:
    from .result import Result

# A design this share of the diagonal from an optimum lies in that optimum's basin.
SAME_BASIN = 0.02


def second_value(goal: Goal, space: Space, history: History, row: int | None) -> float | None:
    """The second objective, if there is one and this row has it."""
    if len(goal.objectives) < 2 or row is None or history.failure[row] is not None:
        return None
    return goal.second(history.outcomes[row].outputs, space.by_name(history.x[row]))


def nearest_to_feasible(history: History) -> int | None:
    """The row whose worst violation is least, each limit counted by its own usual size."""
    rows = np.flatnonzero(np.isfinite(history.fun))
    if not len(rows):
        return None
    excess = history.constraints[rows]
    sizes = np.median(np.where(np.isfinite(excess), np.abs(excess), 0.0), axis=0)
    scaled = np.where(np.isnan(excess), np.inf, excess / np.where(sizes > 0, sizes, 1.0))
    return int(rows[scaled.max(axis=1, initial=0.0).argmin()])


def best_is_unlisted(result: "Result") -> bool:
    """Whether the best evaluation lies in the basin of no confirmed optimum, and beats them all."""
    if result.best is None or not result.optima:
        return result.best is not None
    if result.model_options.get("noise"):
        return False
    cube, unit = result.space.cube, result.space.to_unit(np.vstack([result.best.x, result.xl]))
    spread = np.ptp(np.quantile(result.history.fun[result.history.feasible], [0, 0.75]))
    apart = cube.distances(unit[:1], unit[1:]).min() >= SAME_BASIN * cube.diagonal
    return bool(apart and abs(result.fun - result.optima[0].fun) > 1e-4 * spread)
