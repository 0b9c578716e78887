"""What is wanted of an evaluation. The value and the limits are views of its stored outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common.checks import suggest
from ..common.types import Array
from ..space.expressions import Comparison
from .history import Outcome, Output
from .measurements import Measurements


@dataclass(frozen=True)
class Form:
    """What the function returns. `inputs` are the variables' names, to check a gradient by."""

    n_constraints: int = 0
    objective: str | None = None
    residuals: bool | Measurements = False
    jac: bool = False
    inputs: tuple[str, ...] = ()

    @property
    def target(self) -> str | None:
        """The output that gives the value; None if the value is a plain number."""
        if self.objective or not self.residuals:
            return self.objective
        return "predictions" if self.measurements else "residuals"

    @property
    def measurements(self) -> Measurements | None:
        return self.residuals if isinstance(self.residuals, Measurements) else None


@dataclass(frozen=True)
class Goal(Form):
    """`limits` are the constraints that name an output. They follow the `n_constraints` values."""

    maximize: bool = False
    limits: tuple[Comparison, ...] = ()

    def __post_init__(self) -> None:
        if self.residuals and self.maximize:
            raise ValueError("A sum of squared residuals is minimised. Leave out maximize.")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The outputs that an evaluation has to give, the objective first."""
        inputs = ("x", *self.inputs) if self.inputs[:1] == ("x0",) else self.inputs
        used = [limit.excess.names or limit.excess.optional_names for limit in self.limits]
        named = [name for names in used for name in names if name not in inputs]
        return tuple(dict.fromkeys([self.target, *named])) if self.target else ()

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A different title for each constraint value."""
        labels = [f"g{i}" for i in range(self.n_constraints)]
        texts = [limit.text for limit in self.limits]
        for i, text in enumerate(texts):
            labels.append(
                f"{text} ({texts[: i + 1].count(text)})" if texts.count(text) > 1 else text
            )
        return tuple(labels)

    def misfit(self, outputs: Mapping[str, Output]) -> str | None:
        """What makes these outputs unfit for the goal, whatever their values."""
        if self.target is None:
            return (
                f"The result has the named outputs {', '.join(outputs)}. "
                "Say which to optimise, with objective."
            )
        for name in self.names:
            if name not in outputs:
                return f"The result has no output {name!r}. {suggest(name, list(outputs))}"
            if isinstance(outputs[name], str):
                return f"The output {name!r} must be made of numbers, not {outputs[name]!r:.80}."
        count = np.size(outputs[self.target])
        if self.measurements and count != len(self.measurements.y):
            return f"The model gave {count} values for {len(self.measurements.y)} measurements."
        if count != 1 and not (self.residuals and count):
            return (
                f"The objective {self.target!r} has {count} numbers. Name an output that has one, "
                "or minimise their sum of squares with residuals=True."
            )
        return None

    def judge(self, outcome: Outcome, inputs: Mapping[str, Any], count: int | None) -> Outcome:
        """Work out the value and the constraints. `count` is how many residuals are expected."""
        try:
            value = self._value(outcome.outputs, count)
            excesses = [_excess(limit, {**outcome.outputs, **inputs}) for limit in self.limits]
        except (ValueError, IndexError) as error:
            return replace(outcome, value=math.nan, failure=str(error))
        returned = outcome.constraints[: self.n_constraints]
        return replace(outcome, value=value, constraints=(*returned, *excesses), failure=None)

    def vector(self, outputs: Mapping[str, Output]) -> Array:
        """The residuals (r,); without them, the objective as (1,)."""
        numbers = np.ravel(outputs[str(self.target)])
        if self.measurements is None:
            return numbers
        with np.errstate(all="ignore"):
            return self.measurements.residuals(numbers)

    def derivative(self, outcome: Outcome) -> Array | None:
        """The derivative of `vector` (r, variables), or the gradient (variables,)."""
        if self.measurements is None or outcome.gradient is None:
            return outcome.gradient
        predicted = np.ravel(outcome.outputs[str(self.target)])
        return self.measurements.jacobian(predicted, outcome.gradient)

    def _value(self, outputs: Mapping[str, Output], count: int | None) -> float:
        if misfit := self.misfit(outputs):
            raise ValueError(misfit)
        numbers = self.vector(outputs)
        if self.residuals and count not in (None, len(numbers)):
            raise ValueError(f"returned {len(numbers)} residuals, where earlier ones gave {count}")
        with np.errstate(all="ignore"):
            value = float(numbers @ numbers if self.residuals else numbers[0])
        if not math.isfinite(value):
            what = "the sum of squares" if self.residuals else self.target
            raise ValueError(f"{what} is {value}")
        return value


def _excess(limit: Comparison, values: Mapping[str, Any]) -> float:
    """A limit on a vector holds for each element, so the worst one counts."""
    excess = float(np.max(limit.excess(values), initial=-math.inf))
    if not math.isfinite(excess):
        raise ValueError(f"{limit.text!r} has no finite value")
    return excess
