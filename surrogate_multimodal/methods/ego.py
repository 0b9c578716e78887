"""Efficient global optimisation: BoTorch's log expected improvement on this project's kriging."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, LogExpectedImprovement, qLogExpectedImprovement
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from botorch.sampling import SobolQMCNormalSampler
from linear_operator.utils.warnings import NumericalWarning
from scipy.stats import qmc
from torch import Tensor

from ..batched.devices import to_array
from ..common import checks
from ..common.types import Array
from ..kriging.fit import Fit
from ..kriging.model import joint_posterior
from ..kriging.surrogate import Surrogate
from ..record.evaluations import Evaluations
from ..record.task import Task
from ..space.cube import Cube
from .base import Proposal, Search
from .closing import Published
from .hypervolume import SecondObjective, log_improvement
from .surrogates.search import SurrogateMethod, SurrogateSearch
from .surrogates.spread import gap_to, success_chance


@dataclass(frozen=True, kw_only=True)
class Ego(SurrogateMethod, Published):
    """The acquisition is climbed from the best `starts` of `samples` points.

    Pending points turn it into the batch form. Constraints weight it by the chance of feasibility.
    With two objectives it is the expected improvement of the hypervolume.
    """

    samples: int = 512
    starts: int = 5

    handles_gradients: ClassVar[bool] = True
    handles_two_objectives: ClassVar[bool] = True
    handles_periodic: ClassVar[bool] = True
    handles_discrete: ClassVar[bool] = True
    handles_known_constraints: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("samples", self.samples)
        checks.whole_number("starts", self.starts)

    def start(self, task: Task, data: Evaluations) -> Search:
        # Evidence for the first objective's optima would add nothing to the hypervolume.
        return _EgoSearch(replace(self, confirm=False) if task.objectives > 1 else self, task, data)


class _Negated(Model):
    """BoTorch maximises."""

    def __init__(self, fit: Fit) -> None:
        super().__init__()
        self.fit = fit

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def posterior(self, X: Tensor, *_: Any, **__: Any) -> GPyTorchPosterior:
        return joint_posterior(self.fit, X, scale=-1.0)


class _EgoSearch(SurrogateSearch):
    def __init__(self, method: Ego, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.method, self._second = method, SecondObjective(self.likelihood, method.trend)

    def _acquisition(self, surrogate: Surrogate) -> tuple[Callable[[Tensor], Tensor] | None, Array]:
        """The logarithm of the improvement, and the best points (m, d), beside which it peaks."""
        data, feasible = self.data, self.data.violation == 0
        if self.task.objectives == 1 or not feasible.any():
            return self._improvement(surrogate), data.x[[data.best()]]
        fits = [surrogate.fit, self._second.updated(data, self.device).fit]
        return log_improvement(fits, data.x[feasible], data.pending)

    def _improvement(self, surrogate: Surrogate) -> AcquisitionFunction | None:
        """None while nothing is feasible: there is then no value to improve on."""
        data, feasible = self.data, self.data.violation == 0
        if not feasible.any():
            return None
        values = (
            surrogate.mean(data.x[feasible])
            if self.task.noise
            else surrogate.warp(data.y[feasible])
        )
        model, best = _Negated(surrogate.fit), surrogate.tensor(-values.min())
        if not len(data.pending):
            return LogExpectedImprovement(model, best)
        sampler = SobolQMCNormalSampler(torch.Size([64]), seed=int(self.rng.integers(2**31)))
        # Given here, the samples are on the right device.
        draws = qmc.MultivariateNormalQMC(np.zeros(len(data.pending) + 1), rng=self.rng).random(64)
        sampler.register_buffer("base_samples", surrogate.tensor(draws[:, None]))
        return qLogExpectedImprovement(
            model, best, sampler, X_pending=surrogate.tensor(data.pending)
        )

    def step(self, surrogate: Surrogate) -> Proposal:
        # BoTorch caches constants. Made in inference mode, they would break the user's autograd.
        with torch.inference_mode(False), torch.no_grad():
            return self._step(surrogate)

    def _step(self, surrogate: Surrogate) -> Proposal:
        data, dim, cube = self.data, self.task.dim, self.data.cube
        self.record(np.empty((0, dim)))
        with torch.device(self.device):
            improvement, leaders = self._acquisition(surrogate)

        def worth(points: Array) -> Array:
            x = surrogate.tensor(points)
            value = surrogate.log_feasibility(x) + 20 * (success_chance(data, x) + 1e-9).log()
            value = value if improvement is None else value + improvement(x[:, None])
            worths = np.nan_to_num(to_array(value), nan=-np.inf)
            if cube.discrete.all() and not self.task.noise:
                worths[cube.distances(points, data.taken).min(axis=1) == 0] = -np.inf
            return worths

        # Late in a run the improvement is a narrow peak beside the best point.
        best, count = data.x[data.best()], self.method.samples
        scales = 10 ** self.rng.uniform(-3, -0.7, (count // 4, 1))
        moves = scales * self.rng.standard_normal((count // 4, dim))
        around = cube.near(np.resize(leaders[::-1], moves.shape), moves, self.rng)
        around = np.vstack([around, surrogate.descend(best[None], self.task.accuracy, 0.1, 4)])
        pool = cube.sample(count, self.rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NumericalWarning)
            far, near = np.split(-worth(np.vstack([pool, around])), [count])
            starts = np.vstack([pool[far.argsort()[: self.method.starts]], around[near.argmin()]])
            sizes = 0.5 * cube.distances(starts, data.x).min(axis=1)
            ends = _climb(worth, cube, starts, sizes, self.rng)
        for x in ends:
            apart = gap_to(cube, x, data.pending) > self.task.accuracy
            if apart and (self.task.noise or gap_to(cube, x, data.x) > 0.01 * self.task.accuracy):
                return Proposal(x, "expected improvement" if improvement else "feasibility")
        return self.explore()


def _climb(
    worth: Callable[[Array], Array],
    cube: Cube,
    starts: Array,
    sizes: Array,
    rng: np.random.Generator,
) -> Array:
    """The best points that an evolution strategy finds from the starts (m, d), best first.

    A call costs the same for one point or hundreds, so a few wide rounds beat many gradient steps.
    BoTorch's own optimiser would also draw on the global random state.
    """
    count, dim = starts.shape
    best, centres, each = starts, starts, np.arange(count)
    for _ in range(4 + min(dim, 10) // 2):
        moves = sizes[:, None, None] * rng.standard_normal((count, 24, dim)) / dim**0.5
        moved = cube.near(centres.repeat(24, axis=0), moves.reshape(-1, dim), rng)
        tried = np.hstack([best[:, None], centres[:, None], moved.reshape(moves.shape)])
        values = worth(tried.reshape(-1, dim)).reshape(count, -1)
        order = np.argsort(-values, axis=1)
        best, elite = tried[each, order[:, 0]], tried[each[:, None], order[:, :5]]
        if cube.plain:
            centres = elite.mean(axis=1)
        else:
            shift = cube.offsets(elite, best[:, None]).mean(axis=1) * ~cube.discrete
            centres = cube.near(best, shift, rng)
        sizes = sizes * np.where(order[:, 0] < 2, 0.5, 0.85)
    return best[np.argsort(-values.max(axis=1))]
