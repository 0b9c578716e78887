"""The difference in value that does not matter about one centre."""

import numpy as np

from ..record.task import Task
from . import settings
from .balance import Balance
from .neighbourhood import Neighbourhood


def tolerances(balance: Balance, task: Task, given: float | None) -> tuple[float, float]:
    """The one in force, and a looser one that serves along a level valley."""
    near = balance.near
    if given:
        return max(given, balance.least_tolerance), 0.0
    spare = near.readings.formula.squares - near.dim
    scatter = near.value / spare if spare > 2 and np.isfinite(near.value) else 0.0
    most = 0.5 * (task.within or np.inf)
    loose = min(max(balance.level_tolerance, settings.SCATTER_SHARE * scatter), most)
    # A descent that has long gained less than that is in a valley, whatever its model shows.
    usual = max(min(balance.own_tolerance, most), loose * (_efforts_within(near, loose) > 1))
    # Where the evidence is long in coming, an entry with a wider error is better than none.
    widest = min(balance.widest_tolerance, most)
    waited = _efforts_within(near, widest)
    share = max((share for efforts, share in settings.WIDENING if waited > efforts), default=0.0)
    return max(usual, balance.least_tolerance, share * widest), loose


def effort(dim: int) -> int:
    """The evaluations that pinning a place down may take."""
    few, each = settings.PLACE_EFFORT
    return few + each * dim


def _efforts_within(near: Neighbourhood, margin: float) -> float:
    """For how long the descent has been this near the centre's value."""
    within = np.append(near.readings.merit[near.own] <= near.value + margin, True)
    return float((len(within) - within.argmax()) / effort(near.dim))
