"""The step: the formula's minimum on the local model, under the limits, in a box of steps.

It is sequential quadratic programming with the model's own Hessians (Nocedal and Wright, 2006,
chapter 18). Each maximum gets a variable that bounds its pieces, and one slack lets every limit
give way, so that there is a step towards feasibility where the box holds no feasible point.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ..common.types import Array
from ..kriging.series import Expansion
from .local_model import LocalModel
from .settings import IDLE_PRICE, PENALTY, PRICE

MOST_ITERATIONS, NEWTON_STEPS = 10, 6
# A Newton step that is cut short goes this share of the way to the box, to leave room to bend.
WITHIN_THE_BOX = 0.8
# The least curvature, as a share of the slope over the box. It keeps a linear programme bounded.
LEAST_BEND = 1e-5
# A known constraint must hold before any other, so breaking it counts this many times more.
KNOWN_WEIGHT = 30.0


@dataclass(frozen=True, eq=False)
class Step:
    """move: (d,). terms: (p,), the model's there.

    weights: (p,), the Lagrangian's derivative by each term: shares of pieces, and multipliers.
    presses: (d,), the multipliers of the box's faces; positive at an upper one.
    prices: (p,), what the merit function charges for each unit by which a limit is broken.
    reachable: whether the model has a feasible point in the box.
    """

    move: Array
    terms: Array
    weights: Array
    presses: Array
    prices: Array
    reachable: bool

    def merit(self, model: LocalModel, terms: Array) -> Array:
        """(..., p) -> (...,): the objective with the price of broken limits, or of the worst."""
        costs = np.maximum(terms, 0.0) * self.prices
        return model.formula.value(terms) + (costs.sum(-1) if self.reachable else costs.max(-1))


def solve(
    model: LocalModel,
    low: Array,
    high: Array,
    margins: Array | float = 0.0,
    start: Step | None = None,
    iterations: int = MOST_ITERATIONS,
) -> Step:
    """The minimum between `low` and `high` (d,), with each limit `margins` (p,) inside."""
    move = np.clip(0 * low if start is None else start.move, low, high)
    if start is None and model.basis is None and 1 < model.formula.squares == model.size:
        move = _newton(model, low, high)
    here = model.expansion(move) if move.any() else model.at_centre
    weights = model.formula.weights(here.values) if start is None else start.weights
    presses, gained = 0 * low, 0.0
    for iteration in range(iterations):
        terms = here.values + margins
        step = _quadratic_step(model, here, terms, weights, presses, low - move, high - move)
        weights, presses, prices = step.weights, step.presses, step.prices
        before = float(step.merit(model, terms))
        foreseen = before - float(step.merit(model, step.terms))
        size = np.abs(step.move) / np.maximum(high - low, 1e-300)
        ended = abs(foreseen) < 1e-4 * gained and size.max(initial=0.0) < 0.02
        if not size.max(initial=0.0) > 1e-9 or (iteration and ended):
            break
        tried = np.clip(move + _trials(model, here, step, move, margins), low, high)
        values = step.merit(model, model.values(tried) + margins)
        if not values.min() < before:
            break
        move, gained = tried[values.argmin()], gained + before - values.min()
        here = model.expansion(move)
        weights[: model.formula.squares] = 2 * here.values[: model.formula.squares]
    # Rounding must not leave a step a hair short of the face that holds it.
    move = np.where((presses > 0) & (high - move < 1e-4 * (high - low)), high, move)
    move = np.where((presses < 0) & (move - low < 1e-4 * (high - low)), low, move)
    return Step(move, here.values, weights, presses, prices, step.reachable)


def _newton(model: LocalModel, low: Array, high: Array) -> Array:
    """The best of a few undamped steps towards a root, which do not depend on the equations' units.

    With unlike units the sum of squares has a thin, bent valley, along which a line search crawls.
    If the root lies beyond the box, they aim at the same share of every residual.
    """
    moves, free, aim = [0 * low], high > low, np.zeros(model.size)
    for _ in range(NEWTON_STEPS):
        here, move = model.expansion(moves[-1]), moves[-1].copy()
        sizes = np.linalg.norm(here.slopes[:, free], axis=1) + 1e-300
        misses = (here.values - aim) / sizes
        move[free] -= np.linalg.lstsq(here.slopes[:, free] / sizes[:, None], misses)[0]
        room = np.where(move > 0, high, low)[move != 0] / move[move != 0]
        if len(moves) == 1 and 0 < room.min(initial=1.0) < 1:
            share = WITHIN_THE_BOX * room.min()
            move, aim = share * move, (1 - share) * here.values
        if not ((low <= move) & (move <= high)).all():
            break
        moves.append(move)
    return moves[int(np.argmin(model.formula.value(model.values(np.array(moves)))))]


def _trials(
    model: LocalModel, here: Expansion, step: Step, move: Array, margins: Array | float
) -> Array:
    """Shares of the step, each also bent back to where the active terms are as foreseen."""
    shares = np.array([1.0, 0.5, 0.2, 0.05, 0.01])[:, None]
    formula, free = model.formula, step.presses == 0
    active = step.weights != 0
    active[formula.squares : formula.width] &= step.weights[formula.squares : formula.width] < 0.999
    if not active.any() or not free.any():
        return shares * step.move
    slopes = here.slopes[active]
    misses = model.values((move + step.move)[None])[0] - here.values - here.slopes @ step.move
    bend = np.zeros(len(move))
    bend[free] = -np.linalg.lstsq(slopes[:, free], misses[active], rcond=1e-6)[0]
    bend *= min(1.0, np.abs(step.move).max() / (np.abs(bend).max() + 1e-300))
    return np.vstack([shares * step.move, shares * step.move + shares**2 * bend])


def _quadratic_step(
    model: LocalModel,
    here: Expansion,
    terms: Array,
    weights: Array,
    presses: Array,
    low: Array,
    high: Array,
) -> Step:
    """One quadratic programme, in units of the box and of the objective's change over it."""
    formula, free = model.formula, high > low
    widths, dim = (high - low)[free], int(free.sum())
    slopes, reach = here.slopes[:, free] * widths, np.maximum(-low, high)[free] / widths
    spans, own = np.abs(slopes) @ reach, formula.weights(terms)
    pieces, limits = _rows_in_reach(model, terms, spans)
    groups, owner = np.unique(formula.group_of[pieces - formula.squares], return_inverse=True)
    size = np.linalg.norm(own[own != 0, None] * slopes[own != 0]) if len(pieces) else 0.0
    own[pieces] = 0.0
    gradient = own @ slopes
    hessian = here.hessian(weights)[np.ix_(free, free)] * np.outer(widths, widths)
    # At its own minimum the objective has no slope, so a limit must outweigh its curvature.
    share = 0.05 if (terms[limits] > 0).any() else 1e-12
    size = max(size, float(np.linalg.norm(gradient)), share * np.abs(hessian).max(initial=0.0))
    size = size if size > 1e-150 else 1.0
    norms = np.linalg.norm(slopes, axis=1) + 1e-6 * np.abs(terms) + 1e-150
    norms[model.exact[0]] /= KNOWN_WEIGHT
    extra = len(groups) + bool(len(limits))
    rows = np.zeros((len(pieces) + len(limits) + bool(len(limits)), dim + extra))
    rows[: len(pieces), :dim] = slopes[pieces] / size
    rows[np.arange(len(pieces)), dim + owner] = -1.0
    rows[len(pieces) : len(pieces) + len(limits), :dim] = slopes[limits] / norms[limits, None]
    rows[len(pieces) :, -1:] = -1.0
    gaps = (formula.largest(terms)[groups[owner]] - terms[pieces]) / size
    room = [gaps, -terms[limits] / norms[limits], [0.0] * bool(len(limits))]
    held = np.vstack(
        [(slopes / norms[:, None])[limits[weights[limits] > 0]], np.eye(dim)[presses[free] != 0]]
    )
    bends, axes = _convex(hessian / size, held)
    root = np.zeros((dim + extra, dim + extra))
    root[:dim, :dim] = axes / np.sqrt(bends)
    costs = np.array([1.0] * len(groups) + [PENALTY] * bool(len(limits)))
    root[dim:, dim:] = np.diag((1e-2 * costs) ** -0.5)
    box = np.eye(dim, dim + extra)
    solution, forces = _least_distance(
        root,
        np.append(gradient / size, costs),
        np.vstack([rows, box, -box]),
        np.concatenate([*room, high[free] / widths, -low[free] / widths]),
    )
    move, presses, prices = 0 * low, 0 * low, np.zeros(len(terms))
    move[free] = solution[:dim] * widths
    presses[free] = (
        (forces[len(rows) : len(rows) + dim] - forces[len(rows) + dim :]) * size / widths
    )
    totals = np.bincount(owner, forces[: len(pieces)], len(groups)) + 1e-300
    own[pieces] = forces[: len(pieces)] / totals[owner]
    own[limits] = forces[len(pieces) : len(pieces) + len(limits)] * size / norms[limits]
    reachable = not len(limits) or solution[-1] < 1e-6
    # A limit without a multiplier may still be broken by the true function, and must cost too.
    usual = (IDLE_PRICE if reachable else PENALTY) * size / norms[formula.width :]
    multipliers = own[formula.width :]
    prices[formula.width :] = np.where((multipliers > 0) & reachable, PRICE * multipliers, usual)
    return Step(move, terms + here.slopes @ move, own, presses, prices, reachable)


def _rows_in_reach(model: LocalModel, terms: Array, spans: Array) -> tuple[Array, Array]:
    """The pieces that may be the largest somewhere in the box, and the limits that may bind."""
    formula = model.formula
    pieces = np.arange(formula.squares, formula.width)
    least = formula.largest(terms - spans)[formula.group_of]
    pieces = pieces[(terms + spans)[pieces] >= least]
    groups = formula.group_of[pieces - formula.squares]
    pieces = pieces[np.bincount(groups, minlength=1)[groups] > 1]
    return pieces, formula.width + np.flatnonzero((terms + spans)[formula.width :] > 0)


def _convex(hessian: Array, held: Array) -> tuple[Array, Array]:
    """Positive eigenvalues and their axes. Curvature across what is `held` does not matter."""
    bends, axes = np.linalg.eigh(hessian)
    if len(held) and len(bends) and bends[0] < -LEAST_BEND:
        held = held / (np.linalg.norm(held, axis=1, keepdims=True) + 1e-300)
        bends, axes = np.linalg.eigh(hessian + 3 * np.abs(bends).max() * held.T @ held)
    return np.maximum(np.abs(bends), max(LEAST_BEND, 1e-15 * np.abs(bends).max(initial=0.0))), axes


def _least_distance(root: Array, gradient: Array, rows: Array, room: Array) -> tuple[Array, Array]:
    """Minimises g'x + x'Hx / 2 with rows @ x <= room, where inv(H) = root @ root'.

    It gives x and the multipliers, by Lawson and Hanson's (1974) reduction to non-negative least
    squares.
    """
    free_minimum = -root @ (gradient @ root)
    excess = rows @ free_minimum - room
    if not excess.max(initial=0.0) > 0:
        return free_minimum, np.zeros(len(rows))
    turned = rows @ root
    lengths = np.linalg.norm(turned, axis=1) + 1e-150
    scale = (excess / lengths).max()
    system = np.vstack([-turned.T / lengths, np.maximum(excess / lengths / scale, -1e8)])
    target = np.zeros(len(system))
    target[-1] = 1.0
    try:
        shares = nnls(system, target, maxiter=20 * len(rows))[0]
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    forces = shares * scale / lengths / max(1 - system[-1] @ shares, 1e-300)
    return free_minimum - root @ (forces @ turned), forces
