"""A few real evaluations of builds, to check an estimate of robustness."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common import checks
from ..common.types import Array
from ..execution.command import Command
from ..methods.base import Findings, Method, Proposal, Search
from ..record.evaluations import Evaluations
from ..record.run_record import RunRecord
from ..record.task import Task
from ..results.checks import checks_journal, with_checks
from ..results.limits import known_excess, limits_of
from ..results.result import Optimum, Result
from ..results.tolerances import Tolerance, Tolerances, check_tolerances, displaced
from ..space.kinds import Variable
from ..space.variables import Bounds, Space
from .loop import find_optima

if TYPE_CHECKING:
    from ..results.robustness import Robustness

USUAL_COUNT = 10


def check_robustness(
    fun: Callable[..., Any],
    result: Result,
    tolerances: Tolerances = None,
    physical: Iterable[str] = (),
    *,
    design: Optimum | None = None,
    count: int = USUAL_COUNT,
    **options: Any,
) -> "Robustness | None":
    """Evaluate a few builds of one design, and estimate its robustness again with them.

    The builds are those that the model knows least about. They may lie beyond the bounds, except
    for the inputs in `physical`. They cost no budget, and every later estimate and report uses
    them. If the run has a journal, they are kept in a second one beside it.

    Args:
        fun: The function that the run evaluated.
        design: An optimum or another evaluated design. The default is the first optimum, or
            `result.best` if there is none.
        count: How many checks there are to be within these tolerances, earlier ones included.
        options: `args`, `workers`, `executor`, `accept_changes` or `progress`, for `find_optima`.
    """
    from ..results.robustness import estimate

    for key in options:
        checks.one_of("option", key, ["args", "workers", "executor", "accept_changes", "progress"])
    checked = check_tolerances(result.space, tolerances, physical)
    design = design or next(iter(result.optima), result.best)
    if design is None or not design.evaluated:
        raise ValueError("Only a design that was evaluated with success can be checked.")
    builds = _most_telling(result, design, checked, checks.whole_number("count", count))
    if len(builds):
        _evaluate(fun, result, builds, options)
    return estimate(result, design, checked)


def _most_telling(
    result: Result, design: Optimum, tolerances: dict[str, Tolerance], count: int
) -> Array:
    """Each next build is the one with the most doubt, times its distance from those before it."""
    from ..results.robustness import estimate, sample_steps

    space, before = result.space, estimate(result, design, tolerances)
    steps = sample_steps(result, design, tolerances)
    builds, sizes = displaced(space, design.x, steps), np.abs(steps).max(axis=0) + 1e-300
    unequal = np.array([not limit.equality for limit in limits_of(result) if limit.known], bool)
    worth = np.array((known_excess(result, builds)[:, unequal] <= 0).all(axis=1), float)
    if before:
        worth *= before.doubts + 0.1 * before.doubts.mean() + 1e-12
    known = space.cube.offsets(space.to_unit(with_checks(result).x), space.to_unit(design.x))
    inside = (np.abs(known) <= sizes + 1e-9).all(axis=1)
    gaps, chosen = np.full(len(steps), np.inf), []
    for step in known[inside]:
        gaps = np.minimum(gaps, np.linalg.norm((steps - step) * (sizes > 1e-300) / sizes, axis=1))
    for _ in range(count - inside[len(result.history) :].sum()):
        best = int((worth * gaps).argmax())
        if not worth[best] * gaps[best] > 1e-18:
            break
        chosen.append(best)
        gaps = np.minimum(gaps, np.linalg.norm((steps - steps[best]) / sizes, axis=1))
    return builds[chosen]


def _evaluate(fun: Any, result: Result, builds: Array, options: dict[str, Any]) -> None:
    """A run of its own gives the checks their workers, folders and journal."""
    goal, journal = result.goal, result.journal and checks_journal(result.journal)
    earlier = RunRecord.read(journal) if journal and journal.exists() else None
    if journal and result.journal and getattr(fun, "fingerprint", None):
        _refuse_edits(fun.fingerprint, RunRecord.read(result.journal), options)
    bounds = _widened(result.space, np.vstack([builds, with_checks(result).x]))
    evaluator: Any = fun.beside(journal) if isinstance(fun, Command) and journal else fun
    run = find_optima(
        evaluator,
        bounds,
        budget=len(builds) + (earlier.calls + len(earlier.pending) if earlier else 0),
        method=_Listed(Space(bounds).to_unit(builds)),
        objective=goal.objective,
        constraints=[goal.derived],
        n_constraints=goal.n_constraints,
        residuals=goal.residuals,
        jac=goal.jac,
        journal=journal,
        **options,
    )
    result.checks.append(run.history)
    if run.message.startswith("Interrupted"):
        raise KeyboardInterrupt
    if run.outage:
        raise RuntimeError(f"The checks stopped early. The cause: {run.outage}")


def _refuse_edits(fingerprint: dict[str, str], run: RunRecord, options: dict[str, Any]) -> None:
    edited = [key for key, digest in run.fingerprint.items() if fingerprint.get(key) != digest]
    if edited and not options.get("accept_changes"):
        raise ValueError(
            f"{', '.join(edited)} changed since the run, so a check would be of another "
            "simulation. If it is the same, say so with accept_changes=True (--accept-changes)."
        )


def _widened(space: Space, x: Array) -> Bounds:
    """The bounds, moved out to hold these points."""
    lows, highs = np.minimum(x.min(axis=0), space.low), np.maximum(x.max(axis=0), space.high)
    variables = [
        replace(own, low=low, high=high) if isinstance(own, Variable) and not own.periodic else own
        for own, low, high in zip(space.variables, lows.tolist(), highs.tolist(), strict=True)
    ]
    return dict(zip(space.names, variables, strict=True)) if space.named else variables


@dataclass(frozen=True, eq=False)
class _Listed(Method):
    """Evaluates these points of the unit cube, and no others."""

    points: Array

    handles_constraints = handles_gradients = handles_periodic = handles_discrete = True

    @property
    def name(self) -> str:
        return "checks"

    def start(self, task: Task, data: Evaluations) -> Search:
        return _InTurn(task, data, list(self.points))


class _InTurn(Search):
    def __init__(self, task: Task, data: Evaluations, points: list[Array]) -> None:
        super().__init__(task, data)
        self.points = points

    def propose(self) -> Proposal | None:
        return Proposal(self.points.pop(0), "check") if self.points else None

    def findings(self) -> Findings:
        return Findings()
