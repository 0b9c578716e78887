"""Chooses a prior, logarithms and a noise level for each output of a local model, by PRESS.

Each candidate's factor serves every output. An output takes the candidate under which its nearest
observations are likeliest when each is left out in turn (Rasmussen and Williams, 2006, 5.4.2).
The notation is that of `series.py`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs

from ..common.types import Array
from .series import Points, Prior, Series, factorised

# The lengths that are tried, in radii of the neighbourhood. The longest is also at least `WIDE`
# in the unit cube, so that a low polynomial is seen as one at any scale.
LENGTHS, WIDE = (0.8, 2.5, 8.0, 40.0), 3.0
# The noise variances that are tried, beside 1 for the curvature over that radius.
NUGGETS = (1e-8, 1e-6, 1e-4, 3e-3, 0.05, 0.7, 10.0, 300.0)
# The two kinds of roughness: a curvature that wavers, and a cone.
ROUGH = ((0.2, 2), (0.3, 1))
# Noise and roughness are tried where the nearest values are missed by this share of their change.
POOR = 0.02
# A logarithm, noise or roughness has to gain this much log density over all the scored points.
HURDLE, EXACT_HURDLE = 1.0, 6.0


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
    """For the k outputs: whether the logarithm won, the score, and what a `Series` needs.

    errors, densities: (n, k), of each observation when it is left out.
    """

    points: Points
    prior: Prior
    factor: Array
    alpha: Array
    amplitudes: Array
    warped: Array
    scores: Array
    errors: Array
    surprises: Array
    floored: Array


class Chosen(NamedTuple):
    """parts: the columns of each series. errors, surprises: (n, k), when each is left out."""

    parts: list[tuple[Array, Series]]
    errors: Array
    surprises: Array


class Choice:
    """The candidates that have been tried on one set of observations."""

    def __init__(self, observed: Observed, is_value: Array, importance: Array, noisy: bool) -> None:
        self.noisy = noisy
        self.observed, self.importance, self.tried = observed, importance, list[Candidate]()
        rates, changes = observed.rates, observed.changes
        self._logged = np.flatnonzero(rates)
        growth = 1 + observed.heights[:, self._logged] * rates[self._logged]
        logs = np.where(
            is_value[:, None] > 0,
            np.log(growth) / rates[self._logged],
            changes[:, self._logged] / growth,
        )
        self._values = np.asfortranarray(np.hstack([changes, logs]))
        self._growth = np.asfortranarray(np.hstack([np.ones_like(changes), growth]))
        self._log_growth = 2 * np.log(self._growth)
        self._floors = np.append(observed.floors, observed.floors[self._logged]) ** 2
        most = np.maximum(observed.most_noise, 5 * observed.floors)
        self._most_noise = np.append(most, most[self._logged]) ** 2
        self._hurdle = HURDLE * float(observed.scored.max())

    def add(self, points: Points, prior: Prior) -> Candidate:
        observed, scored, count = self.observed, self.observed.scored, len(self.observed.centre)
        matrix = points.kernel(prior)
        if prior.nugget:
            matrix += prior.nugget * np.outer(points.is_value, points.is_value)
        factor, inverse = factorised(matrix, points.noise(prior, observed.unevenness))
        # A product with the inverse would lose several digits.
        alpha, variances = dpotrs(factor, self._values, lower=1)[0], 1 / inverse.diagonal()
        squares = alpha**2 * variances[:, None]
        # No model may claim to foretell a value better than its own digits allow.
        least = self._floors / (
            prior.nugget + 0.1 * variances[: int(points.is_value.sum())].min(initial=np.inf)
        )
        fitted = scored @ squares
        amplitudes = np.maximum(fitted, least) + 1e-200
        surprises = squares / amplitudes + self._log_growth
        surprises += np.log(amplitudes) + np.log(variances)[:, None]
        scores = 0.5 * scored @ surprises
        # Where noise is declared, it is the lack of it that has to be shown.
        extras = (
            (EXACT_HURDLE * (prior.nugget < 1e-5) if self.noisy else bool(prior.nugget))
            + bool(prior.rough)
            + (points.rates is not None)
            + prior.separable
        )
        scores += self._hurdle * (extras + (np.arange(len(scores)) >= count))
        if prior.nugget:
            scores[amplitudes * prior.nugget > self._most_noise] += 100.0
        picks, better = np.arange(count), scores[count:] < scores[self._logged]
        picks[self._logged[better]] = count + np.flatnonzero(better)
        errors = (alpha * self._growth)[:, picks] * variances[:, None]
        parts = alpha[:, picks], amplitudes[picks], picks >= count, scores[picks], errors
        self.tried.append(
            Candidate(
                points, prior, factor, *parts, 0.5 * surprises[:, picks], (least > fitted)[picks]
            )
        )
        return self.tried[-1]

    def leader(self) -> Candidate:
        return min(self.tried, key=lambda candidate: self.importance @ candidate.scores)

    def chosen(self) -> Chosen:
        observed, winners = self.observed, np.argmin([c.scores for c in self.tried], axis=0)
        parts, errors, surprises = (
            [],
            np.empty_like(observed.changes),
            np.empty_like(observed.changes),
        )
        for index in np.unique(winners):
            won, own = self.tried[index], np.flatnonzero(winners == index)
            errors[:, own], surprises[:, own] = won.errors[:, own], won.surprises[:, own]
            levels = np.outer(won.prior.nugget * won.points.is_value, np.ones(len(own)))
            fitted = won.alpha[:, own], won.amplitudes[own], observed.centre[own], levels
            rates = observed.rates[own] * won.warped[own]
            parts.append((own, Series(won.points, won.prior, won.factor, *fitted, rates)))
        return Chosen(parts, errors, surprises)


def lengths_for(radius: float) -> tuple[float, ...]:
    longest = WIDE / radius
    return (*LENGTHS, min(longest, 1e3)) if longest > 3 * LENGTHS[-1] else LENGTHS


def misses(errors: Array, changes: Array, squares: Array, count: int) -> Array:
    """(k,): the errors of the `count` nearest values as a share of their changes."""
    weights = 1 / (squares[:count] + 1e-4 * squares[:count].max(initial=0.0) + 1e-300)
    return np.sqrt(weights @ errors[:count] ** 2 / (weights @ changes[:count] ** 2 + 1e-300))


def choose(
    observed: Observed, maps: list[Points], importance: Array, radius: float, noisy: bool
) -> Chosen:
    """`maps` are the points on a linear and on a log scale. `importance` (k,) guides the search."""
    choice, lengths = Choice(observed, maps[0].is_value, importance, noisy), lengths_for(radius)
    for points in maps:
        for length in lengths:
            choice.add(points, Prior(length))
    leader, dim = choice.leader(), len(maps[0].frame)
    points, prior = leader.points, leader.prior
    count = int(points.is_value.sum())
    if dim > 2 and count > dim + 1:
        choice.add(points, prior._replace(separable=True))
    missed = misses(leader.errors, observed.changes, points.own, min(count, 2 * dim + 2)) > POOR
    poor = not noisy and bool(
        count > 2 * dim + 1 and importance @ missed > 0.3 and radius < 0.15 * dim**0.5
    )
    for rough, power in ROUGH if poor else ():
        choice.add(points, Prior(max(prior.length, LENGTHS[1]), 0.0, rough, power))
    sizes = np.abs(observed.changes[: dim + 1]).max(axis=0)
    if noisy or poor or (leader.floored & (observed.floors > 1e-11 * sizes) & (sizes > 0)).any():
        first = lengths[1] if noisy else max(prior.length, LENGTHS[2])
        noises = [choice.add(points, Prior(first, nugget)) for nugget in NUGGETS]
        for index in np.unique(np.argmin([c.scores for c in noises], axis=0))[:3]:
            for length in lengths:
                if length != first:
                    choice.add(points, Prior(length, NUGGETS[index]))
    return choice.chosen()
