"""Results whose optima are given rather than searched for, to try the report at little cost."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from surrogate_multimodal import Result, find_optima
from surrogate_multimodal.methods import Finding, Findings, Method, Proposal, Search
from surrogate_multimodal.record.evaluations import Evaluations
from surrogate_multimodal.record.task import Task
from surrogate_multimodal.space.variables import Space


@dataclass(frozen=True, eq=False)
class Scripted(Method):
    """Evaluates `places` in the unit cube, then points near them and anywhere by turns."""

    places: Any
    confirmed: int
    unseen: float | None = None
    edge: str | None = None
    fronts: Any = ()

    handles_constraints = handles_noise = handles_gradients = True
    handles_two_objectives = True
    handles_periodic = handles_discrete = handles_known_constraints = True

    def start(self, task: Task, data: Evaluations) -> Search:
        return _Script(self, task, data)


class _Script(Search):
    def __init__(self, method: Scripted, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        self.method, self.asked, self.earlier = method, 0, len(data)

    def propose(self) -> Proposal:
        places, turn = self.method.places, self.asked
        self.asked += 1
        if turn < len(places):
            return Proposal(places[turn], "given")
        if turn % 3 == 0 or not len(places):
            return Proposal(self.data.cube.sample(1, self.rng)[0], "explore")
        step = self.rng.normal(size=self.task.dim) * 10 ** self.rng.uniform(-2.3, -1.2)
        centre = places[self.rng.integers(len(places))]
        return Proposal(self.data.cube.snap(centre + step * ~self.data.cube.discrete), "refine")

    def findings(self) -> Findings:
        method, data = self.method, self.data
        rows = range(self.earlier, len(data))[: len(method.places)]
        notes = {"why": "the descent has not ended", "edge": method.edge}
        entries = [
            Finding(data.x[i], data.y[i], i, i in rows[: method.confirmed], **notes) for i in rows
        ][: method.confirmed if method.fronts else None]
        return Findings(entries, unseen=method.unseen, fronts=method.fronts)


def made_up(
    fun: Any,
    bounds: Any,
    optima: Any,
    budget: int,
    candidates: Any = (),
    unseen: float | None = 0.0,
    edge: str | None = None,
    **options: Any,
) -> Result:
    """`optima` and `candidates` are points in the user's units."""
    space = Space(bounds)
    places = space.to_unit(np.reshape([*optima, *candidates], (-1, len(space.names))))
    method = Scripted(places, len(optima), unseen, edge)
    return find_optima(fun, bounds, budget=budget, method=method, seed=0, **options)


def made_up_curves(fun: Any, bounds: Any, curves: Any, extra: int, **options: Any) -> Result:
    """`curves` has the points (n, d) of each front. `extra` more are evaluated besides."""
    ends = np.cumsum([0, *map(len, curves)]).tolist()
    fronts = [range(start, end) for start, end in pairwise(ends)]
    method = Scripted(Space(bounds).to_unit(np.vstack(curves)), 1, 0.0, fronts=fronts)
    return find_optima(fun, bounds, budget=ends[-1] + extra, method=method, seed=0, **options)
