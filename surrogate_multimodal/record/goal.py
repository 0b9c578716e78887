"""What is wanted of an evaluation. The value and the limits are views of its stored outputs."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common.checks import suggest
from ..common.types import Array
from ..space.expressions import Comparison, Derived, Expression, parse, parse_comparisons
from ..space.splitting import Split, split
from .formula import Terms
from .history import Outcome, Output
from .measurements import Measurements

# A sum of more maxima than this, such as absolute errors, is modelled as one quantity.
MOST_GROUPS = 300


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
    """`limits` are the constraints that name an output. They follow the `n_constraints` values.

    An objective is an output's name or an expression. `literal` holds those known to be names.
    `derived` outputs are written out in the expressions and limits. `judge` adds their values to
    the outputs, for people to read; they are neither stored nor modelled.
    """

    maximize: bool = False
    limits: tuple[Comparison, ...] = ()
    second_objective: str | None = None
    maximize_second: bool = False
    literal: tuple[str, ...] = ()
    derived: Derived = field(default_factory=lambda: Derived({}), compare=False)

    def __post_init__(self) -> None:
        if self.residuals and self.maximize:
            raise ValueError("A sum of squared residuals is minimised. Leave out maximize.")

    @property
    def objectives(self) -> tuple[str, ...]:
        return tuple(text for text in (self.target, self.second_objective) if text)

    @property
    def senses(self) -> tuple[bool, ...]:
        """For each objective, whether it is maximised."""
        return (self.maximize, self.maximize_second)[: 1 + bool(self.second_objective)]

    @cached_property
    def expressions(self) -> dict[str, Expression]:
        """By their text, the objectives that are computed from outputs and inputs."""
        texts = self.objectives[1:] if self.residuals else self.objectives
        read = {text: _expression(text, self.derived) for text in texts if text not in self.literal}
        return {text: expression for text, expression in read.items() if expression}

    def among(self, outputs: Collection[str]) -> "Goal":
        """An objective such as "L/D" is no expression if an output has that very name."""
        literal = tuple(t for t in self.expressions if t in outputs and t not in self.derived)
        return replace(self, literal=self.literal + literal) if literal else self

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The outputs that an evaluation has to give, the objective's first."""
        inputs = ("x", *self.inputs) if self.inputs[:1] == ("x0",) else self.inputs

        def outputs_in(expression: Expression) -> list[str]:
            return [n for n in expression.names or expression.optional_names if n not in inputs]

        computed = {**self.derived, **self.expressions}
        named = [outputs_in(computed[t]) if t in computed else [t] for t in self.objectives]
        named += [outputs_in(limit.excess) for limit in self.limits]
        return tuple(dict.fromkeys(sum(named, []))) if self.target else ()

    @cached_property
    def names_as_written(self) -> tuple[str, ...]:
        """The same for people to read, with each derived output in place of its parts."""
        if not self.derived:
            return self.names
        links = [link for limit in self.limits for link in parse_comparisons(limit.text)]
        return replace(self, limits=tuple(links), derived=Derived({})).names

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
        goal = self.among(outputs)
        for name in goal.names:
            if name not in outputs:
                return f"The result has no output {name!r}. {suggest(name, list(outputs))}"
            if isinstance(outputs[name], str):
                return f"The output {name!r} must be made of numbers, not {outputs[name]!r:.80}."
        if self.residuals and self.target in self.derived:
            return None  # any number of residuals will do
        if self.target not in outputs:
            return goal._many_numbers(outputs)
        count = np.size(outputs[self.target])
        if self.measurements and count != len(self.measurements.y):
            return f"The model gave {count} values for {len(self.measurements.y)} measurements."
        if count != 1 and not (self.residuals and count):
            return (
                f"The objective {self.target!r} has {count} numbers. Name an output that has one, "
                f"take the worst as 'max({self.target})', or minimise their sum of squares with "
                "residuals=True."
            )
        return goal._many_numbers(outputs)

    def _many_numbers(self, outputs: Mapping[str, Output]) -> str | None:
        inputs = {"x": np.ones(len(self.inputs)), **dict.fromkeys(self.inputs, 1.0)}
        for text in self.objectives[self.target in outputs :]:
            try:
                count = np.size(self._computed(text, outputs, inputs))
            except ValueError:
                continue  # `judge` gives the cause, with the true inputs
            if count != 1:
                return f"The objective {text!r} has {count} numbers. Take their max, min or sum."
        return None

    def with_derived(self, outcome: Outcome, inputs: Mapping[str, Any]) -> Outcome:
        """The outcome with each derived output that its outputs and these inputs give."""
        read = self.as_read(outcome).outputs
        outputs, values = dict(read), {**read, **inputs}
        for name, expression in self.derived.items():
            with suppress(ValueError):  # where it is needed, `judge` gives the cause
                outputs[name] = expression(values)
        return replace(outcome, outputs=outputs) if self.derived else outcome

    def as_read(self, outcome: Outcome) -> Outcome:
        read = {name: value for name, value in outcome.outputs.items() if name not in self.derived}
        return replace(outcome, outputs=read) if self.derived else outcome

    def judge(self, outcome: Outcome, inputs: Mapping[str, Any], count: int | None) -> Outcome:
        """Work out the value and the constraints. `count` is how many residuals are expected."""
        outcome = self.with_derived(outcome, inputs)
        try:
            value = self._value(outcome.outputs, inputs, count)
            if self.second_objective and not math.isfinite(self.second(outcome.outputs, inputs)):
                raise ValueError(f"{self.second_objective} has no finite value")
            excesses = [_excess(limit, {**outcome.outputs, **inputs}) for limit in self.limits]
        except (ValueError, IndexError) as error:
            return replace(outcome, value=math.nan, failure=str(error))
        returned = outcome.constraints[: self.n_constraints]
        return replace(outcome, value=value, constraints=(*returned, *excesses), failure=None)

    def second(self, outputs: Mapping[str, Output], inputs: Mapping[str, Any]) -> float:
        """The second objective, in the user's sign."""
        return float(np.ravel(self._computed(str(self.second_objective), outputs, inputs))[0])

    def _computed(self, text: str, outputs: Mapping[str, Any], inputs: Mapping[str, Any]) -> Any:
        if text in outputs or text not in self.expressions:
            return outputs[text]
        return self.expressions[text]({**outputs, **inputs})

    def terms(self, outcome: Outcome, inputs: Mapping[str, Any], which: int = 0) -> Terms | None:
        """What a search models of an evaluation, signed to be minimised; None if it tells nothing.

        `which` is 1 for the second objective's terms, which come without the limits.
        """
        outputs, sign = outcome.outputs, -1.0 if self.senses[which] else 1.0
        returned = np.array(outcome.constraints[: self.n_constraints], float)
        if len(returned) < self.n_constraints or (
            outcome.failure if not outputs else self.misfit(outputs)
        ):
            return None
        if not outputs:
            return None if self.residuals else Terms.plain(sign * outcome.value, returned)
        text, values = self.objectives[which], {**outputs, **inputs}
        try:
            if self.residuals and not which:
                aim = Split(np.zeros(()), squares=(self.vector(outputs),), fixed=True)
            elif text in outputs and text not in self.derived:
                aim = Split(np.ravel(outputs[text])).total().times(sign)
            else:
                aim = split(self.expressions[text], values).total().times(sign)
            limits = [] if which else [split(limit.excess, values) for limit in self.limits]
            return _terms(aim, [*map(Split, returned[: 0 if which else None]), *limits])
        except (ValueError, IndexError):
            return None

    def breaks_a_limit(self, outcome: Outcome, inputs: Mapping[str, Any]) -> bool:
        """It may do so though it has failed, as when an infeasible design gives no objective."""
        terms = self.terms(outcome, inputs) if outcome.outputs else None
        return terms is not None and any((limit > 0).any() for limit in terms.limits)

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

    def _value(
        self, outputs: Mapping[str, Output], inputs: Mapping[str, Any], count: int | None
    ) -> float:
        if misfit := self.misfit(outputs):
            raise ValueError(misfit)
        if self.residuals and self.target in self.derived:
            numbers = np.ravel(self.derived[str(self.target)]({**outputs, **inputs}))
        elif self.residuals:
            numbers = self.vector(outputs)
        else:
            numbers = np.ravel(self._computed(str(self.target), outputs, inputs))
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
    if math.isnan(excess):
        raise ValueError(f"{limit.text!r} has no value")
    return excess


def _expression(text: str, derived: Derived) -> Expression | None:
    """None for what can only be the name of an output that is read."""
    if text in derived:
        return derived[text]
    if text.isidentifier():
        return None
    try:
        expression = parse(text, derived)
    except ValueError:
        return None
    return expression if expression.names else None


def _terms(aim: Split, limits: list[Split]) -> Terms:
    aim = aim.convex()
    groups = [group for part in aim.maxima for group in part]
    if len(groups) > MOST_GROUPS:
        aim, groups = Split(aim.value), []
    if groups:
        groups[0] = groups[0] + aim.smooth
    elif not (aim.fixed and aim.squares):
        groups = [np.ravel(aim.smooth)]
    zeros = [aim.offset, *[0.0] * len(groups)][: len(groups)] + [limit.offset for limit in limits]
    squares = np.concatenate([np.empty(0), *aim.squares])
    return Terms(squares, groups, [limit.pieces().ravel() for limit in limits], zeros)
