"""How many wanted optima a run has not seen."""

from collections.abc import Sequence

import numpy as np

from ...confirmation.finding import Finding
from .board import Board
from .settings import SAME

# For each optimum: what a short run cannot have seen at all, and what more with the worst misfit.
BLIND, UNEXPLAINED = 0.5, 3.0
# A find at the very end stands for this many more.
LATE = 0.4
# With fewer optima than this, each has had its turn, and the model's other minima are ripples.
MANY_OPTIMA = 8
# An optimum was found when a point came within this share of the diagonal.
FOUND = 0.03
# A run is short below so many points an input, and is blinder by this power of how short it is.
SHORT_RUN, SHORTNESS = 8, 1.5
# No more optima than this add to what a short run cannot have seen.
MOST_COUNTED = 5
# Beyond so many inputs even a good model misses basins, by this much for each further one, squared.
CLEAR_INPUTS, BLINDNESS = 3, 0.02
# At least this share of the minima that were passed over count as real.
LEAST_REAL = 0.4


def estimate_unseen(board: Board, entries: Sequence[Finding]) -> float | None:
    """The sum of four signs: late finds, a short run, few descents, and minima passed over."""
    data, task = board.data, board.task
    if not entries:
        return None
    misfit = board.model.misfit if board.model and board.survey else 1.0
    confirmed = [entry.value for entry in entries if entry.confirmed]
    ceiling = task.ceiling(board.readings.merit.min(), confirmed)
    near = min(FOUND * task.diagonal, 0.5 * len(data) ** (-1 / task.dim))
    places = np.reshape([entry.x for entry in entries if entry.value <= ceiling], (-1, data.dim))
    reached = np.column_stack([data.cube.distances(places, data.x) < near, np.ones(len(places))])
    late = LATE * ((reached.argmax(axis=1) / len(data)) ** 3).sum()
    blind = BLIND * (1 + min(len(places), MOST_COUNTED)) + UNEXPLAINED * (1 + len(places)) * misfit
    blind *= min(SHORT_RUN * task.dim / len(data), 2.0) ** SHORTNESS
    return float(late + blind + _by_descents(board, misfit) + _passed_over(board, entries, ceiling))


def _by_descents(board: Board, misfit: float) -> float:
    """From how often the descents end in the same minima (Boender and Rinnooy Kan, 1987)."""
    found = max(sum(board.arrived(v) and v.lowest <= board.ceiling for v in board.verdicts), 1)
    descents = max(len(board.regions.tips()), found)
    # A model that foretells its own points may still miss a basin, the more so the more inputs.
    blindness = max(misfit**2, min(BLINDNESS * max(board.task.dim - CLEAR_INPUTS, 0) ** 2, 1.0))
    return blindness * found * (found + 1) / (descents + 1)


def _passed_over(board: Board, entries: Sequence[Finding], ceiling: float) -> float:
    survey, cube = board.survey, board.cube
    if survey is None or sum(entry.confirmed for entry in entries) < MANY_OPTIMA:
        return 0.0
    gaps = cube.distances(survey.minima[survey.values <= ceiling], np.array([e.x for e in entries]))
    return float((gaps.min(axis=1) > SAME * cube.diagonal).sum() * max(board.belief, LEAST_REAL))
