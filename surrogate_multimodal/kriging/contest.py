"""The global model: kernel, trend and warp are chosen together, by leave-one-out density."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from ..batched.devices import to_array, to_tensor
from ..common.types import Array
from .additive import Additive
from .covariance import Stationary
from .fit import Fit, Sample
from .likelihood import Likelihood
from .scoring import score_warps
from .tracker import ByPress, least_crowded
from .trends import term_count, usable_trends
from .warps import Warp, plain_warp, warps_for

MOST_POINTS = 400
LONGEST_REST = 4
# Smaller than usual, so that a very smooth function can have very long length scales.
GAUSSIAN_NUGGET = 1e-12


class Rival(NamedTuple):
    """A kernel, and the log density, over all points, by which it has to beat the others."""

    likelihood: Likelihood
    hurdle: float = 0.0


class _Entrant(NamedTuple):
    score: float
    fit: Fit
    warp: Warp
    params: Tensor


@dataclass(frozen=True, eq=False)
class Contest:
    """`warm` holds each rival's last hyperparameters (1, p).

    `rests` counts the refits that each is to sit out: more for one that lost by more.
    """

    rivals: tuple[Rival, ...]
    trend: str
    warm: dict[int, Tensor] = field(default_factory=dict)
    rests: dict[int, int] = field(default_factory=dict)

    def fit(self, x: Tensor, y: Array) -> tuple[Fit, Warp, "Contest"]:
        count, dim = x.shape
        noisy = self.rivals[0].likelihood.noisy
        # Clusters at the optima would tune the model to them, and it is wanted everywhere else.
        rows = least_crowded(
            to_array(x), y, MOST_POINTS, 0.0 if noisy else 0.05 * count ** (-1 / dim)
        )
        rows = rows[y[rows].argsort(kind="stable")]
        points, values = x[torch.from_numpy(rows).to(x.device)][None], y[rows]
        warps = [plain_warp(values)] if noisy else warps_for(values)
        trends = usable_trends(self.trend, dim, len(rows))
        counts = x.new_tensor([term_count(t, dim) for t in dict.fromkeys([trends[0], trends[-1]])])
        terms = (torch.arange(term_count(trends[-1], dim), device=x.device) < counts[:, None]).to(x)
        entrants = {
            index: _enter(rival, self.warm.get(index), points, values, warps, terms)
            for index, rival in enumerate(self.rivals)
            if not self.rests.get(index)
        }
        winner = min(entrants, key=lambda index: entrants[index].score)
        score, fit, warp, _ = entrants[winner]
        sample = Sample(x[None], to_tensor(warp(y)[None], x.device), fit.sample.terms)
        warm = self.warm | {index: entrant.params for index, entrant in entrants.items()}
        rests = {index: rest - 1 for index, rest in self.rests.items()} | {
            index: 0
            if index == winner
            else int(np.clip(1 + entrant.score - score, 1, LONGEST_REST))
            for index, entrant in entrants.items()
        }
        following = replace(self, warm=warm, rests=rests)
        return Fit.build(fit.covariance, fit.theta, fit.nugget, sample), warp, following


def _enter(
    rival: Rival,
    warm: Tensor | None,
    x: Tensor,
    y: Array,
    warps: list[Warp],
    terms: Tensor,
) -> _Entrant:
    """Pick each trend's warp on a few length scales, tune the kernel to it, and score the lot.

    The values y are sorted, and the lower half counts most.
    """
    likelihood = rival.likelihood

    def scored(params: Tensor, sample: Sample) -> tuple[Fit, Array]:
        fit = Fit.build(likelihood.covariance, *likelihood.split(params), sample)
        scores = score_warps(fit, warps, y, len(y) // 2 + 1)
        scores[:, 1:] += 1 / len(y)  # a warp has to earn its place
        return fit, scores

    starts = likelihood.starts(x) if warm is None else warm + x.new_tensor([[0.0], [-0.5], [0.5]])
    params, tried = starts.repeat(len(terms), 1), terms.repeat_interleave(len(starts), 0)
    _, scores = scored(params, Sample(x, x.new_zeros(len(params), len(y)), tried))
    start, chosen = np.divmod(scores.reshape(len(terms), -1).argmin(axis=1), len(warps))
    sample = Sample(x, to_tensor(np.array([warps[index](y) for index in chosen]), x.device), terms)
    starts = starts[torch.from_numpy(start).to(x.device)]
    params = likelihood.climb(sample, starts, 8 if warm is None else 2)[0]
    fit, scores = scored(params, sample)
    scores[1:] += 1 / len(y)  # and so has a trend
    scores += rival.hurdle / len(y)
    model, index = divmod(int(scores.argmin()), len(warps))
    kept = torch.arange(model, model + 1, device=x.device)
    return _Entrant(float(scores.min()), fit.select(kept), warps[index], params[kept])


def contest_for(kernel: Kernel | None, usual: ByPress, dim: int) -> Contest:
    """A user's kernel, which `usual` holds, has no rivals."""
    own = usual.likelihood
    return Contest(built_in(dim, own.noisy) if kernel is None else (Rival(own),), usual.trend)


def built_in(dim: int, noise: bool) -> tuple[Rival, ...]:
    """Gaussian, Matérn 5/2 and, with several inputs, nearly additive."""
    kernels = (
        Rival(Likelihood(Stationary(dim), noise, GAUSSIAN_NUGGET)),
        Rival(Likelihood(Stationary(dim, matern=True), noise)),
        # Any few points can pass for a sum.
        Rival(Likelihood(Additive(dim), noise, GAUSSIAN_NUGGET), hurdle=6.0),
    )
    return kernels if dim > 1 else kernels[:2]
