"""What a method is. It lives in the unit cube, minimises, and only proposes points."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..history import Column
from ..space import Array


@dataclass(frozen=True)
class Task:
    """What the user asked for. `budget` counts rows of `Evaluations`, earlier data included."""

    dim: int
    budget: int
    seed: int
    n_constraints: int = 0
    tolerance: float = 1e-3
    within: float | None = None
    max_optima: int | None = None
    noise: bool = False
    workers: int = 1
    device: str = "auto"

    @property
    def diagonal(self) -> float:
        return math.sqrt(self.dim)

    @property
    def accuracy(self) -> float:
        """The tolerance as a distance in the unit cube."""
        return self.tolerance * self.diagonal

    def ceiling(self, best: float, found: Sequence[float] = ()) -> float:
        """The value above which no optimum is wanted, given the best value and optima so far."""
        ceiling = math.inf if self.within is None else best + self.within
        if self.max_optima is not None and len(found) >= self.max_optima:
            ceiling = min(ceiling, sorted(found)[self.max_optima - 1])
        return ceiling


class Evaluations:
    """All results so far, whoever proposed them. Rows are only ever added.

    x: (n, dim) in the unit cube. y: (n,), to be minimised, NaN where failed.
    g: (n, n_constraints). pending: (m, dim), the points that are being evaluated.
    """

    def __init__(self, dim: int, n_constraints: int = 0) -> None:
        self.dim = dim
        self.in_flight: dict[int, Array] = {}
        self._x, self._y, self._g = Column(dim), Column(), Column(n_constraints)

    def add(self, x: Array, y: float, g: Any = math.nan) -> int:
        self._x.append(x)
        self._y.append(y)
        self._g.append(g)
        return len(self._y) - 1

    def __len__(self) -> int:
        return len(self._y)

    @property
    def x(self) -> Array:
        return self._x.values

    @property
    def y(self) -> Array:
        return self._y.values

    @property
    def g(self) -> Array:
        return self._g.values

    @property
    def pending(self) -> Array:
        return np.array(list(self.in_flight.values())).reshape(-1, self.dim)

    @property
    def taken(self) -> Array:
        """Evaluated and pending points together."""
        return np.vstack([self.x, self.pending])

    @property
    def succeeded(self) -> Array:
        return np.isfinite(self.y)

    @property
    def violation(self) -> Array:
        """(n,): the largest constraint value, 0 if feasible, infinite if failed."""
        return np.where(self.succeeded, self.g.max(axis=1, initial=0.0), np.inf)

    @property
    def merit(self) -> Array:
        """(n,): y where feasible, else infinite."""
        return np.where(self.violation == 0, self.y, np.inf)

    def standing(self, row: int) -> tuple[float, float]:
        """A sort key: feasible before infeasible, then less violation, then lower value."""
        if math.isnan(self.y[row]):
            return math.inf, math.inf
        return float(self.g[row].max(initial=0.0)), float(self.y[row])

    def best(self) -> int:
        return int(np.lexsort((self.y, self.violation))[0])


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


@dataclass(frozen=True, eq=False)
class Finding:
    """An optimum or a candidate, in the unit cube. Only an evaluated `row` can be confirmed.

    error: (dim,). hessian: (dim, dim). flat: (k, dim), directions along which nothing changes.
    """

    x: Array
    value: float
    row: int | None = None
    confirmed: bool = False
    basin: float | None = None
    error: Array | None = None
    hessian: Array | None = None
    flat: Array | None = None
    predicted: float | None = None
    predicted_std: float | None = None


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
    """What a search has to report. `unseen` estimates how many optima it has not listed."""

    entries: Sequence[Finding] = ()
    iterations: int = 0
    unseen: float | None = None
    trace: Sequence[Iteration] = field(default_factory=tuple)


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


@dataclass(frozen=True)
class Method(ABC):
    """The settings of a method. Subclass it as a frozen dataclass to add your own."""

    handles_constraints: ClassVar[bool] = False
    handles_noise: ClassVar[bool] = False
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

    @abstractmethod
    def start(self, task: Task, data: Evaluations) -> Search:
        """Begin a run."""
