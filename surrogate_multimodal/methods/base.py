"""What a method is. It lives in the unit cube, minimises, and only proposes points."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..common.types import Array
from ..confirmation.finding import Finding
from ..record.evaluations import Evaluations, Origin
from ..record.task import Task
from ..space.cube import Cube

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Proposal:
    """A point that a method wants evaluated. `tag` is the method's own, and comes back with it.

    With `stand_in`, that function is called in place of the user's. The call counts in the
    budget, but its value is no part of the history.
    """

    x: Array
    reason: str
    tag: Any = None
    stand_in: Callable[[Array], float] | None = None
    origin: Origin | None = None


@dataclass(frozen=True, eq=False)
class Iteration:
    """A method's state after an iteration: `rows` of the history were known by then.

    centres: (agents, d). press_rms: the surrogate's leave-one-out error.
    """

    rows: int
    centres: Array
    press_rms: float


@dataclass(frozen=True)
class Findings:
    """What a search has to report. `unseen` estimates how many optima it has not listed.

    remarks: sentences for the closing message, each on a hindrance and its remedy.
    fronts: with two objectives, the rows of each curve. set_aside: rows whose values are spurious.
    """

    entries: Sequence[Finding] = ()
    iterations: int = 0
    unseen: float | None = None
    trace: Sequence[Iteration] = field(default_factory=tuple)
    remarks: Sequence[str] = ()
    fronts: Sequence[Sequence[int]] = ()
    set_aside: Sequence[int] = ()


class Search(ABC):
    """One run of a method. `data` may hold rows from the start, and grows as results arrive."""

    #: Why the search ended by its own rule; None while it goes on.
    finished: str | None = None

    def __init__(self, task: Task, data: Evaluations) -> None:
        self.task, self.data = task, data
        self.rng = np.random.default_rng([task.seed, len(data)])

    @abstractmethod
    def propose(self) -> Proposal | None:
        """The next point, or None to wait for pending results."""

    def observe(self, proposal: Proposal, row: int | None, value: float) -> None:  # noqa: B027
        """Take the result of a proposal. `row` is None for a stand-in; a failure is NaN."""

    @abstractmethod
    def findings(self) -> Findings:
        """What is known now. Asking must not change what is proposed later."""

    def on_device(self, work: Callable[[], T]) -> T:
        """The loop calls the three above through this, so that a search can choose its device."""
        return work()


@dataclass(frozen=True)
class Method(ABC):
    """The settings of a method. Subclass it as a frozen dataclass to add your own."""

    handles_constraints: ClassVar[bool] = False
    handles_noise: ClassVar[bool] = False
    handles_gradients: ClassVar[bool] = False
    handles_starts: ClassVar[bool] = False
    handles_two_objectives: ClassVar[bool] = False
    #: To handle these three, take every distance, step and sample from `data.cube`.
    handles_periodic: ClassVar[bool] = False
    handles_discrete: ClassVar[bool] = False
    handles_known_constraints: ClassVar[bool] = False
    #: Resume by repeating the journal's asks and tells. This suits a method that is cheap and
    #: holds state that the data do not show. Otherwise it starts anew with the data in hand.
    replays: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def check(self, task: Task) -> None:
        """Refuse a task that this method cannot do, before anything is spent."""
        for wanted, able, what in (
            (task.n_constraints, self.handles_constraints, "constraints (n_constraints)"),
            (task.noise, self.handles_noise, "noise"),
        ):
            if wanted and not able:
                raise ValueError(
                    f"The method {self.name!r} does not handle {what}. "
                    "Use 'atlas', 'agents' or 'ego'."
                )
        if task.objectives > 1 and not self.handles_two_objectives:
            raise ValueError(
                f"The method {self.name!r} does not handle two objectives. Use 'atlas' or 'ego'."
            )

    def check_inputs(self, cube: Cube, jac: bool = False) -> None:
        """Refuse the kinds of input that this method's logic does not cover."""
        for wanted, able, what in (
            (cube.periodic.any(), self.handles_periodic, "periodic inputs"),
            (cube.discrete.any(), self.handles_discrete, "Integer and Choice inputs"),
            (cube.region, self.handles_known_constraints, "constraints on the inputs"),
            (jac, self.handles_gradients, "gradients (jac=True)"),
        ):
            if wanted and not able:
                raise ValueError(
                    f"The method {self.name!r} does not handle {what}. "
                    "Use 'atlas', 'ego' or 'random'."
                )

    @abstractmethod
    def start(self, task: Task, data: Evaluations) -> Search:
        """Begin a run."""
