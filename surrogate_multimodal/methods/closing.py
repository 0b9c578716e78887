"""A published method takes no points for the sake of evidence, so a closing phase takes them."""

from abc import abstractmethod
from dataclasses import dataclass

from ..confirmation.finding import Finding
from ..confirmation.listing import distinct, listed
from ..confirmation.regions import Regions
from ..confirmation.verdict import Move
from ..record.evaluations import Evaluations, Origin
from ..record.task import Task
from .base import Method, Proposal, Search

# In this last share of the budget, evidence comes first. What it leaves goes to the method.
CLOSING_SHARE = 0.3
# The first trust region about a point on which a method has converged.
FIRST_RADIUS = 0.02


@dataclass(frozen=True, kw_only=True)
class Published(Method):
    """confirm: spend the last evaluations on evidence. Without, most entries stay candidates."""

    confirm: bool = True


def proposal_of(move: Move, on_curve: bool = False) -> Proposal:
    return Proposal(move.x, move.reason, origin=Origin(move.row, move.radius, on_curve))


class Closing(Search):
    """The method runs until its own rule ends it, or until the last part of the budget."""

    #: Why the method's own rule has ended it. The search is `finished` once it has also closed.
    ended: str | None = None

    def __init__(self, method: Method, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        self.regions = Regions(task, data, FIRST_RADIUS)
        self.confirms = isinstance(method, Published) and method.confirm and not task.noise
        self._rows, self._review_at = list[int](), 0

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
                self._rows, self._review_at = self.ends(), len(self.data) + 1 + left // 6
            if proposal := self._evidence():
                return proposal
        if not self.ended:
            proposal = self.own_point()
            if not self.ended:
                return proposal
            self._rows = self.ends() if self.confirms else []
        if proposal := self._evidence():
            return proposal
        self.finished = None if self.regions.busy() else self.ended
        return None

    def observe(self, proposal: Proposal, row: int | None, value: float) -> None:
        if proposal.origin is None:
            self.own_result(proposal, row, value)

    def _evidence(self) -> Proposal | None:
        """The next point of the best region that is wanted and lacks evidence."""
        if not self._rows:
            return None
        regions = self.regions
        verdicts = distinct(regions, regions.all_settled([*regions.tips(), *self._rows]))
        found = [verdict.finding.value for verdict in verdicts if verdict.finding.confirmed]
        ceiling, busy = self.task.ceiling(regions.readings.merit.min(), found), regions.busy()
        self._rows = [verdict.row for verdict in verdicts]
        for verdict in verdicts:
            wanted = verdict.moves and verdict.idle <= 1 and verdict.lowest <= ceiling
            if wanted and regions.descent(verdict.row)[0] not in busy:
                return proposal_of(verdict.moves[0])
        return None

    def listing(self, unfinished: list[int]) -> tuple[list[Finding], list[str]]:
        """The list that the points so far allow, and remarks. It takes in further rows."""
        if not self.data.succeeded.any():
            return [], []
        return listed(self.regions, [*self.regions.tips(), *self.ends(), *unfinished])
