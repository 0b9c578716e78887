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
from .explore import Aim, exploration_point
from .switches import has_switches
from .unseen import estimate_unseen

# Exploration takes these in turn, since each finds minima that the others miss.
AIMS = (Aim.EMPTY, Aim.HOLLOW, Aim.EMPTY, Aim.FACE, Aim.EMPTY, Aim.HOLLOW, Aim.PLAIN, Aim.HOLLOW)


class AtlasBase(SurrogateSearch):
    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.explored, self._left_out = len(data), (-1, np.empty(0))

    def objective_fitter(self, method: SurrogateMethod, usual: ByPress) -> Fitter:
        return contest_for(method.kernel, usual, self.task.dim)

    def design_size(self) -> int:
        # Gradients tell more for each point, and switches carry the design on where it pays.
        return (2 if self.task.jac or has_switches(self.data.cube) else 4) * self.task.dim + 2

    def design(self, count: int, rng: np.random.Generator) -> Array:
        return even_design(count, self.data.cube, rng, draws=50)

    def exploration(self, surrogate: Surrogate, data: Evaluations, ceiling: float) -> Proposal:
        self.explored += 1
        aim, surprises = AIMS[self.explored % len(AIMS)], self._surprises(surrogate, data)
        x = exploration_point(surrogate, data, ceiling, aim, surprises, self.rng)
        return Proposal(x, "explore")

    def _surprises(self, surrogate: Surrogate, data: Evaluations) -> Array:
        """For the model's rows: how much higher than foretold each is. The usual size is 1."""
        refit, known = self._left_out
        if refit != self.tracker.refit_at or len(known) > len(surrogate.rows):
            known = known[:0]
        if len(rows := surrogate.rows[len(known) :]):
            errors, variances = surrogate.errors(data, rows)
            known = np.append(known, errors / np.sqrt(variances + 1e-300))
        self._left_out = self.tracker.refit_at, known
        return known / (np.median(np.abs(known)) + 1e-300)

    def findings(self) -> Findings:
        findings = super().findings()
        return replace(findings, unseen=estimate_unseen(self.data, findings.entries, self.task))
