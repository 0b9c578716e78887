"""The design, the global model and exploration, which exact and noisy runs share."""

from dataclasses import replace

import numpy as np

from ...common.types import Array
from ...kriging.contest import contest_for
from ...kriging.surrogate import Surrogate
from ...kriging.tracker import ByPress, Fitter
from ...record.evaluations import Evaluations
from ...record.task import Task
from ..base import Findings, Proposal
from ..surrogates.search import SurrogateMethod, SurrogateSearch
from ..surrogates.spread import even_design
from .explore import exploration_point
from .unseen import estimate_unseen

# One exploration point in so many all but ignores the model, which may be wrong.
PLAIN_EVERY = 6


class AtlasBase(SurrogateSearch):
    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.explored, self._rough = len(data), (-1, np.empty(0))

    def objective_fitter(self, method: SurrogateMethod, usual: ByPress) -> Fitter:
        return contest_for(method.kernel, usual, self.task.dim)

    def design_size(self) -> int:
        return 4 * self.task.dim + 2

    def design(self, count: int, rng: np.random.Generator) -> Array:
        return even_design(count, self.data.cube, rng, draws=50)

    def exploration(self, surrogate: Surrogate, data: Evaluations, ceiling: float) -> Proposal:
        self.explored += 1
        guided = self.explored % PLAIN_EVERY != 0
        roughness = self._roughness(surrogate, data) if self.explored % 2 else None
        x = exploration_point(surrogate, data, ceiling, guided, roughness, self.rng)
        return Proposal(x, "explore")

    def _roughness(self, surrogate: Surrogate, data: Evaluations) -> Array:
        """For the model's first rows: the error when left out, over what the model expects."""
        if self._rough[0] != self.tracker.refit_at or len(surrogate.rows) < len(self._rough[1]):
            errors, variances = surrogate.errors(data, surrogate.rows)
            self._rough = self.tracker.refit_at, np.abs(errors) / np.sqrt(variances + 1e-300)
        return self._rough[1]

    def findings(self) -> Findings:
        findings = super().findings()
        return replace(findings, unseen=estimate_unseen(self.data, findings.entries, self.task))
