"""The problem as the user poses it now, and how what was stored under an earlier one carries over."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common.types import Array
from ..space.expressions import Comparison, parse_comparisons
from ..space.variables import Space
from .encoding import Record
from .goal import Goal
from .history import Outcome
from .measurements import Measurements


@dataclass(frozen=True, eq=False)
class Formulation:
    """`previously` has the value that each variable had before it was one."""

    space: Space
    goal: Goal
    previously: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def record(self) -> Record:
        goal = self.goal
        return {
            **self.space.to_record(),
            "maximize": goal.maximize,
            "n_constraints": goal.n_constraints,
            "objective": goal.objective,
            "limits": list(dict.fromkeys(limit.text for limit in goal.limits)),
            "residuals": goal.measurements.to_record() if goal.measurements else goal.residuals,
            "jac": goal.jac,
            "previously": dict(self.previously),
        }

    @classmethod
    def from_record(cls, record: Record) -> "Formulation":
        """Format 1 has the variables, `maximize` and `n_constraints` only."""
        space, residuals = Space.from_record(record), record.get("residuals", False)
        goal = Goal(
            n_constraints=record["n_constraints"],
            objective=record.get("objective"),
            residuals=Measurements.from_record(residuals)
            if isinstance(residuals, dict)
            else residuals,
            jac=record.get("jac", False),
            inputs=space.names,
            maximize=record["maximize"],
            limits=output_limits(record.get("limits", ()), space),
        )
        return cls(space, goal, record.get("previously", {}))

    def following(self, old: "Formulation") -> "Formulation":
        """This formulation as the next in a journal. A ValueError says why it cannot be."""
        names = self.space.names
        if gone := [name for name in old.space.names if name not in names]:
            raise ValueError(
                f"it has the variable {gone[0]!r}. To stop varying one, give it equal bounds"
            )
        previously = {name: self.previously[name] for name in names if name in self.previously}
        previously = {
            **{name: value for name, value in previously.items() if name not in old.space.names},
            **old.previously,
        }
        if new := [name for name in names if name not in (*old.space.names, *previously)]:
            raise ValueError(
                f"it lacks the variable {new[0]!r}. If that is new, give the value that it had "
                f"so far, as previously = {{{new[0]!r}: ...}}"
            )
        if old.goal.n_constraints != self.goal.n_constraints:
            raise ValueError(
                f"it has n_constraints = {old.goal.n_constraints}, not {self.goal.n_constraints}"
            )
        if old.goal.measurements and self.goal.measurements:
            before, now = old.record["residuals"], self.record["residuals"]
            if (before["x"], len(before["y"])) != (now["x"], len(now["y"])):
                raise ValueError("its curves were computed for measurements at other places")
        return replace(self, previously=previously)

    def changes_since(self, old: "Formulation") -> list[str]:
        """What differs, in phrases."""
        changes = []
        before = dict(zip(old.space.names, old.space.variables, strict=True))
        for name, variable in zip(self.space.names, self.space.variables, strict=True):
            if name not in before:
                changes.append(f"{name} is a new variable, so far {self.previously[name]!r}")
            elif variable != before[name]:
                changes.append(f"{name} was {_shown(before[name])} and is {_shown(variable)}")
        if _aim(old.goal) != _aim(self.goal):
            changes.append(f"the aim was to {_aim(old.goal)} and is to {_aim(self.goal)}")
        elif old.record["residuals"] != self.record["residuals"]:
            changes.append("the measurements, their errors or the loss differ")
        were, are = _constraints(old.record), _constraints(self.record)
        changes += [f"the limit {text} is gone" for text in were if text not in are]
        return changes + [f"the limit {text} is new" for text in are if text not in were]

    def point(self, x: Any, old: "Formulation") -> Array:
        """A point stored under `old`, in today's variables. NaN where a choice no longer has it."""
        x = np.array(x, float)
        if x.shape != (len(old.space.names),):
            raise ValueError("The point has the wrong length.")
        if old is self:
            return x
        params = {**self.previously, **old.space.params(x)}
        return np.array([params[name] for name in self.space.names], float)

    def carried(self, outcome: Outcome, old: "Formulation") -> Outcome | None:
        """An outcome stored under `old`; None if it lacks what today's goal needs."""
        if outcome.outputs:
            # What was a failure when it came stays one; the others were never asked for this.
            if outcome.failure is None and self.goal.misfit(outcome.outputs):
                return None
        elif outcome.failure is None and (self.goal.limits or not self._same_value(old)):
            return None
        if old is self or outcome.gradient is None:
            return outcome
        return replace(outcome, gradient=self._gradient(outcome.gradient, old))

    def _same_value(self, old: "Formulation") -> bool:
        return old is self or all(old.record[k] == self.record[k] for k in ("objective", "residuals"))

    def _gradient(self, gradient: Array, old: "Formulation") -> Array | None:
        if (old.goal.target, bool(old.goal.residuals)) != (self.goal.target, bool(self.goal.residuals)):
            return None
        wide = np.full((*gradient.shape[:-1], len(self.space.names)), math.nan)
        wide[..., [self.space.names.index(name) for name in old.space.names]] = gradient
        return wide


def output_limits(constraints: Any, space: Space) -> tuple[Comparison, ...]:
    texts = dict.fromkeys(text for text in constraints if isinstance(text, str))
    links = [link for text in texts for link in parse_comparisons(text)]
    return tuple(link for link in links if not set(link.excess.names) <= set(space.names))


def _constraints(record: Record) -> list[str]:
    known = [c if isinstance(c, str) else "on the inputs" for c in record.get("constraints", ())]
    return list(dict.fromkeys([*known, *record["limits"]]))


def _aim(goal: Goal) -> str:
    name = goal.target or "the value"
    if goal.residuals:
        return f"fit {name}" if goal.measurements else f"minimise the squares of {name}"
    return f"{'maximise' if goal.maximize else 'minimise'} {name}"


def _shown(variable: Any) -> str:
    if hasattr(variable, "values"):
        return f"one of {', '.join(map(str, variable.values))}"
    traits = [trait for trait in ("log", "periodic") if getattr(variable, trait, False)]
    traits += ["whole"] * isinstance(variable.low, int)
    text = f"{variable.low:.12g} to {variable.high:.12g} {getattr(variable, 'unit', '') or ''}"
    return text.strip() + (f" ({', '.join(traits)})" if traits else "")
