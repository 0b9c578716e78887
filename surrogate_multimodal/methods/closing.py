"""A published method takes no points for the sake of evidence, so a closing phase takes them."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from ..confirmation.finding import Finding
from ..confirmation.listing import listed
from ..confirmation.sites import Sites
from ..record.evaluations import Evaluations
from ..record.task import Task
from .base import Method, Proposal, Search

# In this last share of the budget, evidence comes first. What it leaves goes to the method.
CLOSING_SHARE = 0.3
# The first trust region about a point on which a method has converged.
FIRST_REACH = 0.02


@dataclass(frozen=True, kw_only=True)
class Published(Method):
    """confirm: spend the last evaluations on evidence. Without, most entries stay candidates."""

    confirm: bool = True


class _Tag(NamedTuple):
    key: int


class Closing(Search):
    """The method runs until its own rule ends it, or until the last part of the budget."""

    #: Why the method's own rule has ended it. The search is `finished` once it has also closed.
    ended: str | None = None

    def __init__(self, method: Method, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        self.sites = Sites(task, data)
        self.confirms = isinstance(method, Published) and method.confirm and not task.noise
        self._review_at = 0

    @abstractmethod
    def own_point(self) -> Proposal | None:
        """The method's next point, or None to wait."""

    def own_result(self, proposal: Proposal, row: int | None, value: float) -> None:
        """Take the result of one of those."""

    @abstractmethod
    def ends(self) -> list[int]:
        """The rows on which the method has converged."""

    def propose(self) -> Proposal | None:
        left = self.task.budget - len(self.data.taken)
        if self.confirms and not self.ended and left <= CLOSING_SHARE * self.task.budget:
            if len(self.data) >= self._review_at:
                self._review()
                self._review_at = len(self.data) + 1 + left // 6
            if proposal := self._evidence():
                return proposal
        if not self.ended:
            proposal = self.own_point()
            if not self.ended:
                return proposal
            if self.confirms:
                self._review()
        if proposal := self._evidence():
            return proposal
        self.finished = None if self.sites.busy else self.ended
        return None

    def observe(self, proposal: Proposal, row: int | None, value: float) -> None:
        if isinstance(proposal.tag, _Tag) and row is not None:
            self.sites.observe(proposal.tag.key, row, proposal.reason)
        else:
            self.own_result(proposal, row, value)

    def _review(self) -> None:
        """The method's later points can add sites, and can undo what one had shown."""
        self._gather(self.sites, self.ends())
        for key in sorted(self.sites, key=lambda key: self.data.standing(self.sites[key].row)):
            if key not in self.sites.busy and self.sites.outdated(key):
                self.sites.look_at(key)

    def _gather(self, sites: Sites, rows: list[int]) -> None:
        for row in rows:
            if row not in sites.visited and not sites.readings.barred[row]:
                sites.found(row, FIRST_REACH)

    def _open(self) -> list[int]:
        """The sites that are wanted and lack evidence, best first."""
        sites, data = self.sites, self.data
        found = [data.y[site.row] for site in sites.values() if site.confirmed]
        ceiling = self.task.ceiling(data.merit.min(), found)
        keys = [
            key
            for key, site in sites.items()
            if not site.settled(data.dim) and not site.above(ceiling)
        ]
        return sorted(keys, key=lambda key: data.standing(sites[key].row))

    def _evidence(self) -> Proposal | None:
        for key in self._open():
            if key not in self.sites.busy and (move := self.sites.next_move(key)):
                return Proposal(move.x, move.reason, _Tag(key))
        return None

    def listing(self, unfinished: list[int]) -> tuple[list[Finding], list[str]]:
        """The list that the points so far allow, and remarks. It takes in further rows."""
        if not self.data.succeeded.any():
            return [], []
        sites = self.sites.copy()
        self._gather(sites, [*self.ends(), *unfinished])
        return listed(sites)
