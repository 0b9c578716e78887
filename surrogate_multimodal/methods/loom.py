"""LOOM (Rivière, Le Riche, Picard): agents that each hold one basin of a kriging model."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import to_array
from ..batched.nelder_mead import nelder_mead
from ..common import checks
from ..common.types import Array
from ..kriging.surrogate import Surrogate
from ..record.evaluations import Evaluations
from ..record.task import Task
from ..space.neighbours import distance_to
from .base import Proposal, Search
from .closing import Published
from .surrogates.search import SurrogateMethod, SurrogateSearch
from .surrogates.spread import clear_of_failures, emptiest_point

CLOSE_REDUCTIONS = 20


@dataclass(frozen=True, kw_only=True)
class Loom(SurrogateMethod, Published):
    """The settings are the paper's Table I. Distances are shares of the unit cube's diagonal.

    close: an agent whose local search moves less than this looks for another basin instead.
    almost: two agents nearer than this are one. speed, acceleration: the first step along a ray,
    and its growth. local_search: "descent", or the paper's "nelder-mead", with first edges of
    `simplex` and `simplex_steps` steps an input. The design has 5 points an input.
    """

    close: float = 0.02
    almost: float = 0.01
    speed: float = 0.02
    acceleration: float = 1.2
    local_search: str = "descent"
    simplex: float = 0.001
    simplex_steps: int = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("close", "almost", "speed", "simplex"):
            checks.number_between(name, getattr(self, name), 0.0, 1.0)
        checks.number_between("acceleration", self.acceleration, 1.0, 100.0)
        checks.one_of("local_search", self.local_search, ["descent", "nelder-mead"])
        checks.whole_number("simplex_steps", self.simplex_steps)

    def start(self, task: Task, data: Evaluations) -> Search:
        return _LoomSearch(self, task, data)


@dataclass(eq=False)
class _Agent:
    row: int
    close: float
    busy: bool = False


class _LoomSearch(SurrogateSearch):
    def __init__(self, method: Loom, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.method = method
        self.close, self.almost = method.close * task.diagonal, method.almost * task.diagonal
        # Close would reach zero, and the agent would then refine for ever.
        self.least_close = min(0.1 * task.accuracy, self.close)
        # The lesser of this shared Close and an agent's own applies. Alone, the first would let
        # restless agents hold up the rest, and the second would keep a late agent waiting.
        self.current = self.close
        self.agents: list[_Agent] = []
        self.waiting: deque[_Agent] = deque()

    def design_size(self) -> int:
        return 5 * self.task.dim

    def design(self, count: int, rng: np.random.Generator) -> Array:
        return rng.random((count, self.task.dim))

    def step(self, surrogate: Surrogate) -> Proposal:
        if not self.agents:
            self.agents.append(_Agent(self.data.best(), self.close))
        while not all(agent.busy for agent in self.agents):
            if not self.waiting:
                self.record(self._places())
                self.waiting.extend(self.agents)
            agent = self.waiting.popleft()
            if (
                agent in self.agents
                and not agent.busy
                and (proposal := self._act(surrogate, agent))
            ):
                return proposal
        return self.explore()

    def explore(self) -> Proposal:
        """The farthest point. One on a face counts half, as half of its empty ball is outside."""
        margin = 1.2 * len(self.data.taken) ** (-1 / self.task.dim)

        def inside(points: Tensor) -> Tensor:
            return (0.5 + torch.minimum(points, 1 - points).amin(1) / margin).clamp_max(1.0)

        return Proposal(emptiest_point(self.data, self.rng, self.device, inside), "explore")

    def _places(self) -> Array:
        return self.data.x[[agent.row for agent in self.agents]]

    def _minima(self, surrogate: Surrogate, starts: Array) -> Array:
        method = self.method
        if method.local_search == "descent":
            return surrogate.descend(starts, 3 * self.least_close, iterations=12)

        def merit(points: Tensor) -> Tensor:
            value = surrogate.fit.mean(points)[0]
            if surrogate.limits is None:
                return value
            excess = surrogate.limits.fit.mean(points) + surrogate.limits.level[:, None] + 1e-5
            return value + 1e3 * excess.clamp_min(0.0).sum(0)

        size, steps = method.simplex * self.task.diagonal, method.simplex_steps * self.task.dim
        return to_array(
            nelder_mead(merit, surrogate.tensor(starts), size, steps, 0.1 * self.least_close)
        )

    def _ray(self, origin: Array) -> Array:
        """Points along a random direction, ever farther apart, up to the edge of the box."""
        direction = self.rng.standard_normal(len(origin))
        first, growth = self.method.speed * self.task.diagonal, self.method.acceleration
        count = min(int(np.log(self.task.diagonal / first) / np.log(growth)) + 1, 200)
        steps = np.outer(first * growth ** np.arange(count), direction / np.linalg.norm(direction))
        # From a face, half of all rays would leave the box at once.
        steps *= np.where(np.abs(origin + steps[0] - 0.5) > 0.5, -1.0, 1.0)
        return (origin + steps)[(np.abs(origin + steps - 0.5) <= 0.5).all(axis=1)]

    def _act(self, surrogate: Surrogate, agent: _Agent) -> Proposal | None:
        """One turn. The agent's own search and its whole ray are a single batch."""
        data, x = self.data, self.data.x[agent.row]
        ends = self._minima(surrogate, np.vstack([x, self._ray(x)]))
        target = clear_of_failures(data, ends[0], 2 * self.least_close, self.rng)
        if target is None or not self._worth_a_move(agent, target):
            self.current, agent.close = (
                max(close - self.close / CLOSE_REDUCTIONS, self.least_close)
                for close in (self.current, agent.close)
            )
            return self._seek_basin(x, ends[1:])
        if np.linalg.norm(target - x) > self.close:
            self.current = agent.close = self.close
        for other in self.agents:
            if other is not agent and np.linalg.norm(data.x[other.row] - target) < self.almost:
                self.agents.remove(max(agent, other, key=lambda one: data.standing(one.row)))
                return None
        agent.busy = True
        return Proposal(target, "refine", agent)

    def _worth_a_move(self, agent: _Agent, target: Array) -> bool:
        data = self.data
        step = np.linalg.norm(target - data.x[agent.row])
        far = step > min(self.current, agent.close) or data.violation[agent.row] > 0
        return bool(far and distance_to(target, data.taken) > 0.1 * self.least_close)

    def _seek_basin(self, x: Array, ends: Array) -> Proposal:
        """The first basin along the ray, if it is free.

        Once the agents have settled, the ray goes on past those that are held: a shallow basin may
        show on the model only now and then. Any sooner, ripples would breed agents.
        """
        held = np.vstack([self._places(), self.data.pending])
        elsewhere = ends[np.linalg.norm(ends - x, axis=1) > max(self.close, self.almost)]
        for end in elsewhere if self.current <= self.least_close else elsewhere[:1]:
            found = clear_of_failures(self.data, end, self.almost, self.rng)
            free = found is not None and distance_to(found, held) > self.almost
            if found is not None and free and distance_to(found, self.data.x) > 1e-9:
                return Proposal(found, "new basin")
        return self.explore()

    def own_result(self, proposal: Proposal, row: int | None, value: float) -> None:
        assert row is not None
        agent = proposal.tag
        if agent is not None:
            agent.busy = False
            if self.data.standing(row) < self.data.standing(agent.row):
                agent.row = row
        elif proposal.reason == "new basin" and self.data.succeeded[row]:
            self.agents.append(_Agent(row, self.close))
