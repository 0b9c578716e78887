"""The problem as the user poses it now, and how evaluations carry over from an earlier one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common.types import Array, PathLike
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
        } | (
            {"second": [goal.second_objective, goal.maximize_second]}
            if goal.second_objective
            else {}
        )

    @cached_property
    def _variables(self) -> dict[str, Record]:
        return {variable["name"]: variable for variable in self.record["variables"]}

    @classmethod
    def from_record(cls, record: Record) -> "Formulation":
        """Format 1 has the variables, `maximize` and `n_constraints` only."""
        space, residuals = Space.from_record(record), record.get("residuals", False)
        second, maximize_second = record.get("second", (None, False))
        goal = Goal(
            second_objective=second,
            maximize_second=maximize_second,
            n_constraints=record["n_constraints"],
            objective=record.get("objective"),
            residuals=Measurements.from_record(residuals)
            if isinstance(residuals, dict)
            else residuals,
            jac=record.get("jac", False),
            inputs=space.names,
            maximize=record["maximize"],
            limits=_limits(record.get("limits", ()), space),
            derived=space.derived,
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
                f"so far, as previously = {{{new[0]!r}: ...}}; in a study file, "
                f"previously = {{ {new[0]!r} = ... }}"
            )
        for before, now in ((v, self._variables[v["name"]]) for v in old.record["variables"]):
            if len({before.get("unit"), now.get("unit")} - {None}) > 1:
                raise ValueError(
                    f"it has {now['name']!r} in {before['unit']}, not {now['unit']}, and units "
                    "are never converted"
                )
        if old.goal.n_constraints != self.goal.n_constraints:
            raise ValueError(
                f"it has n_constraints = {old.goal.n_constraints}, not {self.goal.n_constraints}"
            )
        if old.goal.measurements and self.goal.measurements:
            before, now = old.record["residuals"], self.record["residuals"]
            if (before["x"], len(before["y"])) != (now["x"], len(now["y"])):
                raise ValueError(
                    "its curves were computed for measurements at other places. To leave a "
                    "measurement out, keep its row and make its value blank"
                )
        return replace(self, previously=previously)

    def changes_since(self, old: "Formulation") -> list[str]:
        """What differs, in phrases."""
        changes = []
        before = old._variables
        for name, variable in self._variables.items():
            if name not in before:
                changes.append(f"{name} is a new variable, so far {self.previously[name]!r}")
            elif variable != before[name]:
                changes.append(f"{name} was {_shown(before[name])} and is {_shown(variable)}")
        if _aim(old.goal) != _aim(self.goal):
            changes.append(f"the aim was to {_aim(old.goal)} and is to {_aim(self.goal)}")
        elif old.record["residuals"] != self.record["residuals"]:
            changes.append("the measurements, their errors or the loss differ")
        for name, text in old.space.derived.texts.items():
            if (now := self.space.derived.texts.get(name, text)) != text:
                changes.append(f"{name} was {text} and is {now}")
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
        try:
            x = self.space.from_params({**self.previously, **old.space.params(x)})
        except ValueError:
            return np.full(len(self.space.names), math.nan)
        return x if self.space.cube.plain else self.space.tidy(x)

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
        return old is self or all(
            old.record[k] == self.record[k] for k in ("objective", "residuals")
        )

    def _gradient(self, gradient: Array, old: "Formulation") -> Array | None:
        if (old.goal.target, bool(old.goal.residuals)) != (
            self.goal.target,
            bool(self.goal.residuals),
        ):
            return None
        if self.goal.derived and old.space.derived.texts != self.space.derived.texts:
            return None
        wide = np.full((*gradient.shape[:-1], len(self.space.names)), math.nan)
        wide[..., [self.space.names.index(name) for name in old.space.names]] = gradient
        return wide


def last_formulation(path: PathLike, records: list[Record]) -> Formulation:
    last = next((r for r in reversed(records) if r.get("event") == "problem"), records[0])
    try:
        return Formulation.from_record(last)
    except (KeyError, TypeError) as error:
        where = "first line" if last is records[0] else "problem record"
        raise ValueError(f"The journal {path} has a damaged {where}: {error!r}.") from None


def _limits(texts: list[str], space: Space) -> tuple[Comparison, ...]:
    """A chain such as `0 <= width <= reach` may have links on the inputs alone."""
    inputs = set(space.by_name(space.low))
    links = [link for text in texts for link in parse_comparisons(text, space.derived)]
    return tuple(c for c in links if set(c.excess.names or c.excess.optional_names) - inputs)


def _constraints(record: Record) -> list[str]:
    known = [c if isinstance(c, str) else "on the inputs" for c in record.get("known", ())]
    return list(dict.fromkeys([*known, *record["limits"]]))


def _aim(goal: Goal) -> str:
    name = goal.target or "the value"
    if goal.residuals:
        return f"fit {name}" if goal.measurements else f"minimise the squares of {name}"
    aims = zip(goal.senses, (name, goal.second_objective), strict=False)
    return " and ".join(f"{'maximise' if sense else 'minimise'} {text}" for sense, text in aims)


def _shown(variable: Record) -> str:
    if "values" in variable:
        text = f"one of {', '.join(map(str, variable['values']))}"
    else:
        text = f"{variable['low']:.12g} to {variable['high']:.12g}"
    traits = [trait for trait in ("log", "periodic") if variable.get(trait)]
    traits += ["whole numbers"] * (variable.get("kind") == "integer")
    unit = f" {variable['unit']}" if "unit" in variable else ""
    return text + unit + (f" ({', '.join(traits)})" if traits else "")
