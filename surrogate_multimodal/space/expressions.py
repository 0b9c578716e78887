"""Arithmetic on named numbers, read from text. Nothing here can run code.

The parser is our own because Python's refuses names that engineers use (`yield`, `lambda`),
and reads `^` as something other than a power.
"""

import functools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, NoReturn

import numpy as np

from ..common.checks import suggest
from ..common.types import Array
from .functions import CONSTANTS, FUNCTIONS, OPERATORS, element, elements

MAX_CHARACTERS = 20_000  # a weighted sum of the most inputs that a space may have
MAX_DEPTH = 40
MAX_STEPS = 100_000  # of an expression with all its derived outputs written out

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)|(?P<sign>\*\*|//|[<>=!]=|\S))"
)
_RELATIONS = ("<=", ">=", "==")


@dataclass(frozen=True)
class _Step:
    """In postfix order: a number, a name, or a function of the last `arity` results."""

    word: str | float
    function: Callable[..., Any] | None = None
    arity: int = 0


class Expression:
    """Numbers, names, `+ - * / // % ** ^`, indices, slices, and the usual functions of `math`.

    A name that is not one word goes in backticks. `pi`, `e` and `tau` are constants unless a
    value is given for them, so they are in `optional_names` and not in `names`.
    """

    def __init__(self, text: str, steps: list[_Step]) -> None:
        self.text, self._steps = text, steps
        words = dict.fromkeys(s.word for s in steps if isinstance(s.word, str) and not s.function)
        self.names = tuple(word for word in words if word not in CONSTANTS)
        self.optional_names = tuple(word for word in words if word in CONSTANTS)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The value, in floating point: NaN or infinite where it is undefined.

        Arrays broadcast. Indices and the one-argument `sum`, `mean`, `min`, `max` and `norm` act
        on the last axis, so a batch of m numbers is given as (m, 1).
        """
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if step.function:
                    stack[-step.arity :] = [step.function(*stack[-step.arity :])]
                elif isinstance(step.word, str):
                    stack.append(self._look_up(step.word, values))
                else:
                    stack.append(np.float64(step.word))
        return stack[0] if np.ndim(stack[0]) else float(stack[0])

    def _look_up(self, name: str, values: Mapping[str, Any]) -> Array:
        if name not in values and name not in CONSTANTS:
            raise ValueError(f"Unknown name {name!r} in {self.text!r}. {suggest(name, [*values])}")
        value = values[name] if name in values else CONSTANTS[name]
        if isinstance(value, str):
            raise ValueError(f"{self.text!r} needs a number for {name!r}, not {value!r}.")
        return np.asarray(value, float)

    def is_linear(self, varying: Collection[str]) -> bool:
        """Whether its form shows it to be linear in the names `varying`, plus a constant."""
        degrees: list[float] = []
        for step in self._steps:
            if not step.function:
                degrees.append(step.word in varying)
                continue
            given = degrees[-step.arity :]
            if step.word in ("+", "-", "[", "sum", "mean", "diff", "cumsum", "radians", "degrees"):
                degree = max(given)
            elif step.word == "*" or (step.word == "/" and not given[1]):
                degree = sum(given)
            else:
                degree = math.inf if any(given) else 0
            degrees[-step.arity :] = [degree]
        return degrees[0] <= 1


@dataclass(frozen=True)
class Comparison:
    """It holds where `excess` is at most 0; with `equality`, where it is 0."""

    text: str
    excess: Expression
    equality: bool


class Derived(Mapping[str, Expression]):
    """Names for expressions, each of which may use the others.

    Where such a name is used, its expression is written out in its place. So what is left names
    only inputs and the outputs that were read, and those are what a search models.
    """

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = dict(texts)
        self._expressions: dict[str, Expression] = {}
        plain = {name: parse(text) for name, text in texts.items()}
        uses = {n: texts.keys() & {*e.names, *e.optional_names} for n, e in plain.items()}
        try:
            for name in TopologicalSorter(uses).static_order():
                self._expressions[name] = Expression(name, self.inlined(plain[name]._steps))
        except CycleError as error:
            circle = " -> ".join(error.args[1])
            raise ValueError(f"A derived output depends on itself: {circle}.") from None

    def __getitem__(self, name: str) -> Expression:
        return self._expressions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.texts)

    def __len__(self) -> int:
        return len(self.texts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Derived, (self.texts,)

    def inlined(self, steps: list[_Step]) -> list[_Step]:
        written: list[_Step] = []
        for step in steps:
            named = None if step.function else self._expressions.get(str(step.word))
            written += named._steps if named and isinstance(step.word, str) else [step]
            if len(written) > MAX_STEPS:
                raise ValueError(f"Derived outputs add up to more than {MAX_STEPS:,} operations.")
        return written


def parse(text: str, derived: Derived | None = None) -> Expression:
    """An expression without a comparison. Anything else is a ValueError that says where."""
    parser = _Parser(text)
    steps = parser.terms()
    parser.expect("")
    return Expression(text, derived.inlined(steps) if derived else steps)


def parse_comparisons(text: str, derived: Derived | None = None) -> list[Comparison]:
    """`a <= b`, `a >= b` or `a == b`. A chain such as `a <= b <= c` gives one for each link."""
    parser, links, minus = _Parser(text), [], _Step("-", np.subtract, 2)
    left = parser.terms()
    while relation := parser.take(*_RELATIONS):
        right = parser.terms()
        steps = [*right, *left, minus] if relation == ">=" else [*left, *right, minus]
        steps = derived.inlined(steps) if derived else steps
        links.append(Comparison(text, Expression(text, steps), relation == "=="))
        left = right
    if parser.word in ("<", ">", "=", "!=") or not (links or parser.word):
        parser.fail("a constraint compares with <=, >= or ==")
    parser.expect("")
    return links


class _Parser:
    """Recursive descent, with Python's order of operations."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError(f"An expression must be a string, not {text!r}.")
        if len(text) > MAX_CHARACTERS:
            raise ValueError(
                f"An expression has {len(text):,} characters. The limit is {MAX_CHARACTERS:,}."
            )
        self._text, self._depth, self._tokens = text, 0, _TOKEN.finditer(text.rstrip())
        self.word, self._kind, self._place = "", "", 0
        self._advance()

    def _advance(self) -> str:
        word, match = self.word, next(self._tokens, None)
        self._kind = (match and match.lastgroup) or ""
        self.word = match[self._kind] if match else ""
        self._place = match.start(self._kind) if match else len(self._text)
        return word

    def fail(self, problem: str) -> NoReturn:
        shown = self._text if len(self._text) <= 120 else self._text[:117] + "..."
        where = f"character {self._place + 1}" if self.word else "its end"
        raise ValueError(f"Cannot read {shown!r} at {where}: {problem}.")

    def take(self, *signs: str) -> str:
        return self._advance() if self.word in signs else ""

    def expect(self, sign: str) -> None:
        if self.word != sign:
            self.fail(f"expected {sign!r}" if sign else f"{self.word[:40]!r} is out of place")
        self._advance()

    def _chain(self, operand: Callable[[], list[_Step]], *signs: str) -> list[_Step]:
        steps = operand()
        while sign := self.take(*signs):
            steps += [*operand(), _Step(sign, OPERATORS[sign], 2)]
        return steps

    def terms(self) -> list[_Step]:
        return self._chain(lambda: self._chain(self._factor, "*", "/", "//", "%"), "+", "-")

    def _factor(self) -> list[_Step]:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self.fail(f"it is nested too deeply. The limit is {MAX_DEPTH} levels")
        if sign := self.take("+", "-"):
            steps = [*self._factor(), _Step(sign, np.negative if sign == "-" else np.positive, 1)]
        else:
            steps = self._atom()
            if self.take("**", "^"):
                steps += [*self._factor(), _Step("**", np.power, 2)]
        self._depth -= 1
        return steps

    def _atom(self) -> list[_Step]:
        if self._kind == "number":
            return [_Step(float(self._advance()))]
        start = self._place
        if self.take("("):
            steps = self.terms()
            self.expect(")")
        elif self._kind == "name":
            name = self._advance().strip("`")
            steps = self._call(name) if self.take("(") else [_Step(name)]
        else:
            self.fail("expected a number, a name or '('")
        while self.word == "[":
            steps.append(self._subscript(self._text[start : self._place].strip("` ")))
        return steps

    def _subscript(self, name: str) -> _Step:
        self.expect("[")
        parts = [self._index()]
        while len(parts) < 3 and self.take(":"):
            parts.append(self._index())
        if parts == [None] or parts[2:] == [0]:
            self.fail("an index is a whole number, and a slice is start:stop or start:stop:step")
        self.expect("]")
        if len(parts) > 1:
            return _Step("[", functools.partial(elements, name, slice(*parts)), 1)
        return _Step("[", functools.partial(element, name, parts[0] or 0), 1)

    def _index(self) -> int | None:
        if self.word in (":", "]"):
            return None
        sign = self.take("-")
        if not (self.word.isdecimal() and len(self.word) < 10):
            self.fail("an index is a whole number")
        return int(sign + self._advance())

    def _call(self, name: str) -> list[_Step]:
        if name not in FUNCTIONS:
            self.fail(f"{name[:40]!r} is no function. {suggest(name, list(FUNCTIONS))[:-1]}")
        function, fewest, most = FUNCTIONS[name]
        steps, arity = self.terms(), 1
        while self.take(","):
            steps += self.terms()
            arity += 1
        if not fewest <= arity <= most:
            self.fail(f"{name} cannot take {arity} argument{'s' * (arity > 1)}")
        self.expect(")")
        return [*steps, _Step(name, function, arity)]
