"""Atlas under noise. No single value can be trusted, so it has no local models or trust regions."""

import numpy as np

from ...confirmation.posterior import NOISY_ACCURACY, noisy_findings
from ...kriging.surrogate import Surrogate
from ..base import Proposal
from ..surrogates.spread import clear_of_failures, gap_to
from .base import AtlasBase


class NoisySearch(AtlasBase):
    def step(self, surrogate: Surrogate) -> Proposal:
        data, task = self.data, self.task
        self.iterations += 1
        smoothed = surrogate.mean(data.x)
        best = float(surrogate.warp.inverse(np.where(data.violation == 0, smoothed, np.inf).min()))
        closing = task.budget - len(data.taken) < 0.15 * task.budget
        if self.iterations % 3 == 0 and not closing:
            return self.exploration(surrogate, data, task.ceiling(best))
        starts = np.vstack([data.x[smoothed.argsort()[:100]], data.cube.sample(40, self.rng)])
        entries = noisy_findings(surrogate, data, starts)
        ceiling = task.ceiling(best, [f.predicted or 0.0 for f, _, _ in entries if f.confirmed])
        near = NOISY_ACCURACY * task.diagonal
        wanted = [
            e for e in entries if (e[0].predicted or 0) - 2 * (e[0].predicted_std or 0) <= ceiling
        ]
        # The least visited first, so that one doubtful minimum cannot take the whole budget.
        wanted.sort(
            key=lambda e: (
                (data.cube.distances(e[1][None], data.taken) < 6 * near).sum()
                * (1 + e[0].confirmed)
            )
        )
        for finding, place, error in wanted:
            size = float(np.linalg.norm(error))
            if finding.confirmed and size < task.accuracy:
                continue
            x, reason = place, "refine"
            if gap_to(data.cube, place, data.taken) < max(
                0.3 * near, min(size, near) * (not closing)
            ):
                # The slope is best measured from well to the side.
                length = self.rng.choice([-1, 1]) * self.rng.uniform(2, 4) * near
                x, reason = data.cube.place(place + length * error / max(size, 1e-300)), "confirm"
            if (clear := clear_of_failures(data, x, 0.3 * near, self.rng)) is not None:
                return Proposal(clear, reason)
        return self.exploration(surrogate, data, ceiling)
