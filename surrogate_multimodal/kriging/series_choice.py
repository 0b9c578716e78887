"""Chooses a prior, logarithms and a noise level for each output of a local model, by PRESS.

Each candidate's factor serves every output. An output takes the candidate under which its nearest
observations are likeliest when each is left out in turn (Rasmussen and Williams, 2006, 5.4.2).
The candidates and the outputs are batch dimensions. The notation is that of `series.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..common.types import Array
from .series import Points, Prior, Series
from .series_algebra import ON_HOST, Algebra

# The lengths that are tried, in radii of the neighbourhood. The longest is also at least `WIDE`
# in the unit cube, so that a low polynomial is seen as one at any scale.
LENGTHS, WIDE = (0.8, 2.5, 8.0, 40.0), 3.0
# Beyond so many inputs the points are too few to show more than a curvature, and a factor is dear.
MANY, MANY_LENGTHS = 24, (1.0, 8.0)
# The noise variances that are tried, beside 1 for the curvature over that radius.
NUGGETS = (1e-8, 1e-6, 1e-4, 3e-3, 0.05, 0.7, 10.0, 300.0)
# The two kinds of roughness: a curvature that wavers, and a cone.
ROUGH = ((0.2, 2), (0.3, 1))
# Noise and roughness are tried where the nearest values are missed by this share of their change.
POOR = 0.02
# A logarithm, noise or roughness has to gain this much log density over all the scored points.
HURDLE, EXACT_HURDLE = 1.0, 6.0
# A candidate is worth varying if its log density for each point is this near the best.
CLOSE = 0.3


@dataclass(frozen=True, eq=False)
class Observed:
    """changes: (n, k), from `centre` (k,). scored: (n,), weights that add up to 1.

    floors: (k,), the least error of a value. rates: (k,), for the logarithm; 0 where there is none.
    heights: (n, k), the change at each observation's point. unevenness: (n,), of the noise.
    """

    changes: Array
    centre: Array
    scored: Array
    floors: Array
    rates: Array
    heights: Array
    unevenness: Array | float = 1.0
    most_noise: Array | float = np.inf


class Candidate(NamedTuple):
    """factor: (n, n), upper. alpha: (n, k + logs), with the logarithms last.

    variances: (n,), of each observation when it is left out.
    For the k outputs: the column of `alpha` that won, its amplitude and its score, and whether
    the amplitude is the least that the digits allow.
    """

    points: Points
    prior: Prior
    factor: Any
    alpha: Any
    variances: Array
    picks: Array
    amplitudes: Array
    scores: Array
    floored: Array


class Chosen(NamedTuple):
    """parts: the columns of each series. errors, surprises: (n, k), when each is left out."""

    parts: list[tuple[Array, Series]]
    errors: Array
    surprises: Array


class Choice:
    """The candidates that have been tried on one set of observations."""

    def __init__(
        self,
        observed: Observed,
        is_value: Array,
        importance: Array,
        noisy: bool,
        algebra: Algebra = ON_HOST,
    ) -> None:
        self.observed, self.importance, self.tried = observed, importance, list[Candidate]()
        self.noisy, self.algebra, self._values_count = noisy, algebra, int(is_value.sum())
        rates, changes = observed.rates, observed.changes
        self._logged = np.flatnonzero(rates)
        growth = 1 + observed.heights[:, self._logged] * rates[self._logged]
        log_growth = np.log(growth)
        logs = np.where(
            is_value[:, None] > 0,
            log_growth / rates[self._logged],
            changes[:, self._logged] / growth,
        )
        self._values = algebra.lift(np.asfortranarray(np.hstack([changes, logs])))
        self._scored, self._terms = algebra.lift(observed.scored), dict[Points, Any]()
        self._growth = np.hstack([np.ones_like(changes), growth])
        self._floors = np.append(observed.floors, observed.floors[self._logged]) ** 2
        most = np.maximum(observed.most_noise, 5 * observed.floors)
        self._most_noise = np.append(most, most[self._logged]) ** 2
        self._hurdle = HURDLE * float(observed.scored.max())
        self._log_costs = np.append(0 * rates, observed.scored @ log_growth + self._hurdle)

    def add(self, wanted: Sequence[tuple[Points, Prior]]) -> list[Candidate]:
        """Scores these candidates in one batch."""
        priors, scored = [prior for _, prior in wanted], self.observed.scored
        noises = np.array([points.noise(p, self.observed.unevenness) for points, p in wanted])
        blocks = [
            self._kernels(points, [prior for _, prior in pairs])
            for points, pairs in groupby(wanted, key=lambda pair: pair[0])
        ]
        factors, alphas, precisions = self.algebra.solved(blocks, noises, self._values)
        fitted = ((self._scored / precisions)[:, None] @ (alphas * alphas))[:, 0]
        variances, fitted = self.algebra.read(1 / precisions, fitted)
        nuggets = np.array([prior.nugget for prior in priors])[:, None]
        # No model may claim to foretell a value better than its own digits allow.
        finest = variances[:, : self._values_count].min(axis=1, initial=np.inf, keepdims=True)
        least = self._floors / (nuggets + 0.1 * finest)
        amplitudes = np.maximum(fitted, least) + 1e-200
        scores = 0.5 * (fitted / amplitudes + np.log(amplitudes)) + self._log_costs
        extras = self._hurdle * np.array([self._extras(*each) for each in wanted])
        scores += (0.5 * np.log(variances) @ scored + extras)[:, None]
        scores[amplitudes * nuggets > self._most_noise] += 100.0
        # A prior without noise overflows on a repeat of the centre that gave another value.
        scores[~np.isfinite(scores)] = 1e9
        count, each = len(self.importance), np.arange(len(wanted))[:, None]
        picks, better = np.tile(np.arange(count), (len(wanted), 1)), scores[:, count:]
        picks[:, self._logged] = np.where(
            better < scores[:, self._logged], np.arange(count, scores.shape[1]), self._logged
        )
        won = [part[each, picks] for part in (amplitudes, scores, least > fitted)]
        parts = zip(wanted, factors, alphas, variances, picks, *won, strict=True)
        self.tried += [Candidate(*pair, *rest) for pair, *rest in parts]
        return self.tried[-len(wanted) :]

    def _extras(self, points: Points, prior: Prior) -> float:
        # Where noise is declared, it is the lack of it that has to be shown.
        noise = EXACT_HURDLE * (prior.nugget < 1e-5) if self.noisy else bool(prior.nugget)
        return noise + bool(prior.rough) + (points.rates is not None) + prior.separable

    def _kernels(self, points: Points, priors: list[Prior]) -> Any:
        """(c, n, n), among the observations."""
        algebra, size = self.algebra, len(self._scored)
        if points not in self._terms:
            terms = algebra.stack(points.kernel_terms(algebra.lift))
            self._terms[points] = terms.reshape(len(terms), -1)
        weights = algebra.lift(np.array([points.term_weights(prior) for prior in priors]))
        return (weights @ self._terms[points]).reshape(len(priors), size, size)

    def leader(self) -> Candidate:
        return min(self.tried, key=lambda candidate: self.importance @ candidate.scores)

    def errors(self, candidate: Candidate) -> Array:
        """(n, k): of each observation when it is left out."""
        (alpha,), picks = self.algebra.read(candidate.alpha), candidate.picks
        return alpha[:, picks] * self._growth[:, picks] * candidate.variances[:, None]

    def chosen(self) -> Chosen:
        observed, winners = self.observed, np.argmin([c.scores for c in self.tried], axis=0)
        parts, (errors, surprises) = [], np.empty((2, *observed.changes.shape))
        indices = np.unique(winners).tolist()
        won = [self.tried[index] for index in indices]
        stack = self.algebra.stack
        factors, alphas = self.algebra.read(
            stack([c.factor for c in won]), stack([c.alpha for c in won])
        )
        for index, factor, alpha in zip(indices, factors, alphas, strict=True):
            best, own = self.tried[index], np.flatnonzero(winners == index)
            picks, amplitudes, variances = best.picks[own], best.amplitudes[own], best.variances
            alpha, growth = alpha[:, picks], self._growth[:, picks]
            errors[:, own] = alpha * growth * variances[:, None]
            surprises[:, own] = 0.5 * (
                alpha**2 * variances[:, None] / amplitudes
                + np.log(growth**2)
                + np.add.outer(np.log(variances), np.log(amplitudes))
            )
            levels = np.outer(best.prior.nugget * best.points.is_value, np.ones(len(own)))
            rates = observed.rates[own] * (picks >= len(winners))
            fitted = alpha, amplitudes, observed.centre[own], levels, rates
            parts.append((own, Series(best.points, best.prior, factor.T, *fitted)))
        return Chosen(parts, errors, surprises)


def lengths_for(radius: float) -> tuple[float, ...]:
    longest = WIDE / radius
    return (*LENGTHS, min(longest, 1e3)) if longest > 3 * LENGTHS[-1] else LENGTHS


def misses(errors: Array, changes: Array, squares: Array, count: int) -> Array:
    """(k,): the errors of the `count` nearest values as a share of their changes."""
    weights = 1 / (squares[:count] + 1e-4 * squares[:count].max(initial=0.0) + 1e-300)
    return np.sqrt(weights @ errors[:count] ** 2 / (weights @ changes[:count] ** 2 + 1e-300))


def choose(
    observed: Observed,
    maps: list[Points],
    importance: Array,
    radius: float,
    noisy: bool,
    algebra: Algebra = ON_HOST,
) -> Chosen:
    """`maps` are the points on a linear and on a log scale. `importance` (k,) guides the search."""
    choice = Choice(observed, maps[0].is_value, importance, noisy, algebra)
    dim, count = len(maps[0].frame), int(maps[0].is_value.sum())
    lengths = lengths_for(radius) if dim <= MANY else MANY_LENGTHS
    choice.add([(points, Prior(length)) for points in maps for length in lengths])
    leader, further = choice.leader(), list[Prior]()
    points, prior = leader.points, leader.prior
    if dim > 2 and count > dim + 1:
        further.append(prior._replace(separable=True))
    poor = not noisy and count > 2 * dim + 1 and radius < 0.15 * dim**0.5 and dim <= MANY
    if poor:
        nearest = min(count, 2 * dim + 2)
        missed = misses(choice.errors(leader), observed.changes, points.own, nearest) > POOR
        poor = bool(importance @ missed > 0.3)
    if poor:
        further += [Prior(max(prior.length, LENGTHS[1]), 0.0, *rough) for rough in ROUGH]
    sizes = np.abs(observed.changes[: dim + 1]).max(axis=0)
    coarse = leader.floored & (observed.floors > 1e-11 * sizes) & (sizes > 0)
    first = LENGTHS[1] if noisy else max(prior.length, LENGTHS[2])
    nuggets = NUGGETS if noisy or poor or coarse.any() else ()
    further += [Prior(first, nugget) for nugget in nuggets]
    tried = choice.add([(points, prior) for prior in further]) if further else []
    if nuggets:
        # Other lengths are tried only with a noise level that comes near the best so far.
        scores = np.array([candidate.scores for candidate in tried[-len(nuggets) :]])
        close = scores.min(axis=0) < np.min([c.scores for c in choice.tried], axis=0) + CLOSE
        levels = [nuggets[index] for index in np.unique(scores.argmin(axis=0)[close])[:3]]
        if further := [Prior(length, n) for n in levels for length in lengths if length != first]:
            choice.add([(points, prior) for prior in further])
    return choice.chosen()
