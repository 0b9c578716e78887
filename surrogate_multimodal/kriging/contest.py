"""The global model: kernel, trend and warp are chosen together, by leave-one-out density."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import constant, to_array, to_tensor
from ..common.types import Array
from .additive import Additive
from .covariance import Stationary
from .crowding import crowded_within, least_crowded
from .embedded import Embedded
from .fit import Fit
from .gradients import NUGGET, SidePoints, tuning_set
from .interactions import Interactions
from .kernels import Kernel
from .layout import Layout
from .likelihood import Likelihood
from .sample import Sample
from .scoring import left_out_by_trend, surprise
from .stretched import Stretched
from .tracker import ByPress
from .trends import term_count, terms_of, usable_trends
from .warps import Warp, plain_warp, warps_for

MOST_POINTS = 400
LONGEST_REST = 4
# A loser sits out one more refit for each time this much log density, over all points, it lacks.
# A trend that lacks more than this before tuning is not tuned.
CLEAR_LOSS = 15.0
# Smaller than usual, so that a very smooth function can have very long length scales.
GAUSSIAN_NUGGET = 1e-12
# What is added to the last hyperparameters for the next starts.
_SHIFTS = ((0.0,), (-0.5,), (0.5,))


class Rival(NamedTuple):
    """A kernel, and the log density, over all points, by which it has to beat the others."""

    likelihood: Likelihood
    hurdle: float = 0.0


class _Course(NamedTuple):
    """What all rivals are tuned and scored on. The points are sorted by value.

    x: (1, n, d). values, slopes: (W, n), for each warp. terms: (T, q), with `counts` in use.
    """

    x: Tensor
    values: Tensor
    slopes: Array
    terms: Tensor
    counts: list[int]

    def scores(self, likelihood: Likelihood, params: Tensor) -> tuple[Fit, Array]:
        """(B, T, W), per point. The lower half of the values counts most."""
        count = self.x.shape[1]
        blank = Sample(
            self.x, params.new_zeros(len(params), count), self.terms[-1].expand(len(params), -1)
        )
        fit, values = likelihood.condition(blank, params)[0], self.values.unsqueeze(0)
        try:
            errors, variances = left_out_by_trend(fit, values, self.counts)
        except ArithmeticError:
            fit = fit.rebuilt()
            errors, variances = left_out_by_trend(fit, values, self.counts)
        scores = surprise(errors, variances, self.slopes, count // 2 + 1)
        scores[np.isnan(scores)] = np.inf
        scores[:, :, 1:] += 1 / count  # a warp has to earn its place
        scores[:, 1:] += 1 / count  # and so has a trend
        return fit, scores


class _Entrant(NamedTuple):
    score: float
    params: Tensor
    nugget: Tensor
    trend: int
    warp: int


@dataclass(frozen=True, eq=False)
class Contest:
    """`warm` holds each rival's last hyperparameters (1, p).

    `rests` counts the refits that each is to sit out: more for one that lost by more.
    """

    rivals: tuple[Rival, ...]
    trend: str
    warm: dict[int, Tensor] = field(default_factory=dict)
    rests: dict[int, int] = field(default_factory=dict)
    warped: bool = True

    @property
    def noisy(self) -> bool:
        return self.rivals[0].likelihood.noisy

    def fit(
        self, x: Tensor, y: Array, sides: SidePoints | None = None
    ) -> tuple[Fit, Warp, "Contest"]:
        course, warps = self._course(x, y, sides)
        count = course.x.shape[1]
        entrants = {
            index: _enter(rival, self.warm.get(index), course, sides is not None)
            for index, rival in enumerate(self.rivals)
            if not self.rests.get(index)
        }
        winner = min(entrants, key=lambda index: entrants[index].score)
        best, likelihood = entrants[winner], self.rivals[winner].likelihood
        warm = self.warm | {index: entrant.params for index, entrant in entrants.items()}
        rests = {index: rest - 1 for index, rest in self.rests.items()} | {
            index: int(min(LONGEST_REST, 1 + (entrant.score - best.score) * count / CLEAR_LOSS))
            for index, entrant in entrants.items()
        }
        warp, terms = warps[best.warp], x.new_ones(1, course.counts[best.trend])
        sample = Sample(x[None], to_tensor(warp(y)[None], x.device), terms)
        theta = likelihood.split(best.params)[0]
        fit = Fit.build(likelihood.covariance, theta, best.nugget, sample)
        return fit, warp, replace(self, warm=warm, rests=rests | {winner: 0})

    def _course(self, x: Tensor, y: Array, sides: SidePoints | None) -> tuple[_Course, list[Warp]]:
        points, dim, noisy = to_array(x), x.shape[1], self.noisy
        if sides is None:
            spacing = 0.0 if noisy else crowded_within(*points.shape)
            rows = least_crowded(points, y, MOST_POINTS, spacing)
            points, y = points[rows], y[rows]
        else:
            points, y = tuning_set(points, y, sides)
        warps = [plain_warp(y)] if noisy or not self.warped else warps_for(y)
        order = y.argsort(kind="stable")
        points, y = points[order], y[order]
        sloping = dim - len(self.rivals[0].likelihood.covariance.trendless)
        usable = usable_trends(self.trend, sloping, len(y))
        trends = list(dict.fromkeys([usable[0], usable[-1]]))
        course = _Course(
            to_tensor(points[None], x.device),
            to_tensor([warp(y) for warp in warps], x.device),
            np.array([warp.slope(y) for warp in warps]),
            terms_of(trends, dim, x.device),
            [term_count(trend, dim) for trend in trends],
        )
        return course, warps


def _enter(rival: Rival, warm: Tensor | None, course: _Course, sides: bool) -> _Entrant:
    """Pick each trend's warp on a few length scales, tune the kernel to it, and score the lot."""
    likelihood = replace(rival.likelihood, nugget=NUGGET) if sides else rival.likelihood
    x, count = course.x, course.x.shape[1]
    starts = likelihood.starts(x) if warm is None else warm + constant(np.array, x.device, _SHIFTS)
    scores = course.scores(likelihood, starts)[1].swapaxes(0, 1).reshape(len(course.counts), -1)
    least = scores.min(axis=1)
    trends = np.flatnonzero((least <= least.min() + CLEAR_LOSS / count) | (warm is None))
    picks = [trends, *np.divmod(scores[trends].argmin(axis=1), len(course.values))]
    trend, start, warp = torch.from_numpy(np.array(picks)).to(x.device).unbind()
    terms = course.terms[trend, : course.counts[trends[-1]]]
    sample = Sample(x, course.values[warp], terms)
    params = likelihood.climb(sample, starts[start], 8 if warm is None else 2)[0]
    fit, scores = course.scores(likelihood, params)
    model, *choice = map(int, np.unravel_index(scores.argmin(), scores.shape))
    kept = slice(model, model + 1)
    return _Entrant(scores.min() + rival.hurdle / count, params[kept], fit.nugget[kept], *choice)


def contest_for(kernel: Kernel | None, usual: ByPress, dim: int) -> Contest:
    """A user's kernel, which `usual` holds, has no rivals."""
    own = usual.likelihood
    if kernel is None and isinstance(own.covariance, Embedded):
        return Contest(built_in_for(own.covariance.layout, own.noisy), usual.trend)
    return Contest(built_in(dim, own.noisy) if kernel is None else (Rival(own),), usual.trend)


def built_in_for(layout: Layout, noise: bool) -> tuple[Rival, ...]:
    """The counterparts of `built_in` where there are angles or categories."""
    kernels = (
        Rival(Likelihood(Embedded(layout), noise, GAUSSIAN_NUGGET)),
        Rival(Likelihood(Embedded(layout, matern=True), noise)),
        Rival(Likelihood(Interactions(layout), noise, GAUSSIAN_NUGGET)),
    )
    return kernels if layout.dim > 1 else kernels[:2]


def built_in(dim: int, noise: bool) -> tuple[Rival, ...]:
    """Gaussian, Matérn 5/2, that on stretched inputs and, with several inputs, nearly additive."""
    kernels = (
        Rival(Likelihood(Stationary(dim), noise, GAUSSIAN_NUGGET)),
        Rival(Likelihood(Stationary(dim, matern=True), noise)),
        Rival(Likelihood(Stretched(dim), noise), hurdle=4.0),
        # Any few points can pass for a sum.
        Rival(Likelihood(Additive(dim), noise, GAUSSIAN_NUGGET), hurdle=6.0),
    )
    return kernels if dim > 1 else kernels[:3]
