"""The agents' iteration: reorganise, search every cell, and hand out one point an agent."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from ...common import checks
from ...common.types import Array
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations
from ...record.task import Task
from ..base import Proposal, Search
from ..closing import Published
from ..spacing import SpacedMethod
from ..surrogates.search import SurrogateSearch
from ..surrogates.spread import emptiest_point, first_new
from . import partition
from .models import Local, Models, Shared, search_cells


@dataclass(frozen=True, kw_only=True)
class PartitionedAgents(SpacedMethod, Published):
    """The settings are the paper's Table 3. Distances are shares of the unit cube's diagonal.

    local: a surrogate for each agent, rather than one for all. starts: searches for each agent.
    stagnation: iterations without a change of any centre, after which an agent is added.
    """

    local: bool = False
    max_agents: int = 6
    initial_agents: int = 1
    starts: int = 10
    stagnation: int = 3
    min_centre_distance: float = 0.1
    min_silhouette: float = 0.25
    min_points_after_split: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.flag("local", self.local)
        for name in (
            "max_agents",
            "initial_agents",
            "starts",
            "stagnation",
            "min_points_after_split",
        ):
            checks.whole_number(name, getattr(self, name))
        for name in ("min_centre_distance", "min_silhouette"):
            checks.number_between(name, getattr(self, name), 0.0, 1.0)
        if self.initial_agents > self.max_agents:
            raise ValueError("initial_agents must be at most max_agents.")

    @property
    def name(self) -> str:
        return "agents-local" if self.local else "agents"

    def start(self, task: Task, data: Evaluations) -> Search:
        return _AgentSearch(self, task, data)


class _AgentSearch(SurrogateSearch):
    def __init__(self, method: PartitionedAgents, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.method = method
        self.gap, self.accuracy = method.gap(task), method.search_accuracy(task)
        self.centres: list[int] = []
        self.before: set[int] = set()
        self.stagnant = 0
        self.local: Local | None = None
        self.turns: list[tuple[int, Array, Array, Array]] = []

    def step(self, surrogate: Surrogate) -> Proposal | None:
        if not self.turns:
            if len(self.data.pending):
                return None
            self._reorganise()
            self._search(surrogate)
        agent, *results = self.turns.pop(0)
        x = first_new(self.data, results[0], results[1], results[2], self.gap, self.rng)
        if x is not None:
            return Proposal(x, "surrogate minimum", agent)
        places = surrogate.tensor(self.data.x[self.centres])

        def in_cell(points: Tensor) -> Tensor:
            return torch.cdist(points, places).argmin(1) == agent

        x = emptiest_point(self.data, self.rng, self.device, in_cell, self._starts(agent))
        return Proposal(x, "explore", agent)

    def own_result(self, proposal: Proposal, row: int | None, value: float) -> None:
        agent = proposal.tag
        if agent is not None and row is not None:
            self.centres[agent] = min(self.centres[agent], row, key=self.data.standing)

    def _reorganise(self) -> None:
        data, method = self.data, self.method
        centres, least = (
            self.centres or [data.best()],
            method.min_centre_distance * self.task.diagonal,
        )
        while not self.centres and len(centres) < method.initial_agents:
            centres.append(partition.remotest(data, centres))
        centres = partition.merged(data, centres, least)
        owner = partition.cells(data, centres)
        for index, centre in enumerate(list(centres)):
            rows = np.flatnonzero(owner == index)[-1000:]
            tests = (method.min_points_after_split, method.min_silhouette)
            new = partition.split(data.x[rows], data.x[centre], *tests)
            if new is not None and len(centres) < method.max_agents:
                centres.append(int(rows[new]))
        self.stagnant = self.stagnant + 1 if set(centres) == self.before else 0
        if self.stagnant >= method.stagnation and len(centres) < method.max_agents:
            centres.append(partition.remotest(data, centres))
            self.stagnant = 0
        self.centres, self.before = list(dict.fromkeys(centres)), set(centres)

    def _starts(self, agent: int) -> Array:
        """Random points of a cell. One that falls outside is drawn towards the centre."""
        places = self.data.x[self.centres]
        pool = self.rng.random((20 * self.method.starts, self.task.dim))
        pool = pool[np.argsort(cdist(pool, places).argmin(axis=1) != agent, kind="stable")]
        pool = pool[: self.method.starts]
        for _ in range(10):
            outside = cdist(pool, places).argmin(axis=1) != agent
            pool[outside] = (pool[outside] + places[agent]) / 2
        return pool

    def _search(self, surrogate: Surrogate) -> None:
        models: Models = Shared(surrogate)
        places, press, agents = self.data.x[self.centres], None, len(self.centres)
        if self.method.local:
            # Should the local fits fail, the shared model serves for this iteration.
            with suppress(ArithmeticError, torch.linalg.LinAlgError):
                settings = (self.likelihood, self.method.trend, self.device, self.local)
                models = self.local = Local.fit(self.data, self.centres, *settings)
                press = self.local.press_rms
        self.record(places, press)
        starts = surrogate.tensor(np.vstack([self._starts(agent) for agent in range(agents)]))
        owners = torch.arange(len(starts), device=self.device) // self.method.starts
        constrained = self.task.n_constraints > 0
        results = search_cells(
            models, surrogate.tensor(places), starts, owners, self.accuracy, constrained
        )
        ends, values, violations = (np.split(part, agents) for part in results)
        self.turns = list(zip(range(agents), ends, values, violations, strict=True))
