"""Splits an expression into the smooth quantities beneath its maxima, absolute values and squares.

Each stress and each residual is smooth, while their maximum and their sum of squares are not, or
are far harder to model. So an expression is evaluated in a small algebra that keeps them apart.
An operation that the algebra lacks is applied to the plain values, and gives one smooth quantity.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.types import Array
from .expressions import Expression
from .functions import CONSTANTS


@dataclass(frozen=True, eq=False)
class Split:
    """The value `smooth + sign * (the sum of the maxima + the sum of the squares)`, of shape S.

    maxima: each is S + (g, k), for g maxima of k pieces. squares: each is S + (k,).
    offset: the part of `smooth` that the expression's own numbers add. fixed: it has no other part.
    """

    smooth: Array
    maxima: tuple[Array, ...] = ()
    squares: tuple[Array, ...] = ()
    sign: float = 1.0
    offset: float = 0.0
    fixed: bool = False

    @property
    def plain(self) -> bool:
        return not (self.maxima or self.squares)

    @property
    def value(self) -> Array:
        parts = [part.max(-1).sum(-1) for part in self.maxima]
        return self.smooth + self.sign * sum(parts + [(part**2).sum(-1) for part in self.squares])

    def convex(self) -> "Split":
        """A minimum has no crease at which a descent could end, so it counts as smooth."""
        return self if self.sign > 0 or self.plain else Split(self.value, offset=self.offset)

    def pieces(self) -> Array:
        """S + (k,): smooth quantities whose largest is the value."""
        own = self.convex()
        if len(own.maxima) == 1 and own.maxima[0].shape[-2] == 1 and not own.squares:
            return own.smooth[..., None] + own.maxima[0][..., 0, :]
        return own.value[..., None]

    def times(self, factor: float) -> "Split":
        return Split(
            self.smooth * factor,
            tuple(part * abs(factor) for part in self.maxima),
            tuple(part * abs(factor) ** 0.5 for part in self.squares),
            self.sign * (-1.0 if factor < 0 else 1.0),
            self.offset * factor,
            self.fixed,
        )

    def plus(self, other: "Split") -> "Split":
        if not (self.plain or other.plain or self.sign == other.sign):
            return self.plus(Split(other.value))
        smooth = self.smooth + other.smooth

        def spread(parts: tuple[Array, ...], axes: int) -> tuple[Array, ...]:
            return tuple(np.broadcast_to(p, np.shape(smooth) + p.shape[-axes:]) for p in parts)

        return Split(
            smooth,
            spread(self.maxima + other.maxima, 2),
            spread(self.squares + other.squares, 1),
            other.sign if self.plain else self.sign,
            self.offset + other.offset,
            self.fixed and other.fixed,
        )

    def total(self) -> "Split":
        """The sum of all its elements."""
        return replace(
            self,
            smooth=self.smooth.sum(),
            maxima=tuple(part.reshape(-1, part.shape[-1]) for part in self.maxima),
            squares=tuple(part.ravel() for part in self.squares),
            offset=self.offset * self.smooth.size,
        )


def split(expression: Expression, values: Mapping[str, Any]) -> Split:
    stack: list[Split] = []
    with np.errstate(all="ignore"):
        for step in expression._steps:
            if step.function:
                stack[-step.arity :] = [_apply(str(step.word), step.function, stack[-step.arity :])]
            elif isinstance(step.word, str) and step.word in values:
                stack.append(Split(np.asarray(values[step.word], float)))
            else:
                stack.append(_number(CONSTANTS.get(str(step.word), step.word)))
    return stack[0]


def _number(value: Any) -> Split:
    return Split(np.asarray(value, float), offset=float(value), fixed=True)


def _apply(word: str, function: Callable[..., Any], given: list[Split]) -> Split:
    first, last = given[0], given[-1]
    if all(part.fixed for part in given):
        return _number(function(*(part.smooth for part in given)))
    if word in ("+", "-"):
        signed = last.times(-1.0 if word == "-" else 1.0)
        return signed if len(given) == 1 else first.plus(signed)
    if word == "*" and (first.fixed or last.fixed):
        return last.times(first.offset) if first.fixed else first.times(last.offset)
    if word == "/" and last.fixed and last.offset:
        return first.times(1 / last.offset)
    if word in ("**", "pow") and last.fixed and last.offset == 2:
        return Split(np.zeros_like(first.value), squares=(_unsigned(first)[..., None],))
    if word in ("abs", "fabs") and len(given) == 1 and first.plain:
        both = np.stack([first.smooth, -first.smooth], -1)
        return Split(np.zeros_like(first.smooth), (both[..., None, :],))
    if all(part.smooth.ndim <= 1 for part in given):
        if word == "max":
            return _largest(given)
        if word == "min":
            return _largest([part.times(-1.0) for part in given]).times(-1.0)
        if word in ("sum", "mean") and len(given) == 1:
            return first.total().times(1 / max(first.smooth.size, 1) if word == "mean" else 1.0)
    return Split(np.asarray(function(*(part.value for part in given)), float))


def _unsigned(part: Split) -> Array:
    """What is being squared. An absolute value about it changes nothing, and is left out."""
    pieces = part.pieces()
    mirrored = pieces.shape[-1] == 2 and np.array_equal(pieces[..., 0], -pieces[..., 1])
    return pieces[..., 0] if mirrored else part.value


def _largest(given: list[Split]) -> Split:
    if len(given) == 1:
        return Split(np.zeros(()), (given[0].pieces().reshape(1, -1),))
    shape = np.broadcast_shapes(*(part.smooth.shape for part in given))
    pieces = [np.broadcast_to(p, shape + p.shape[-1:]) for p in map(Split.pieces, given)]
    return Split(np.zeros(shape), (np.concatenate(pieces, -1)[..., None, :],))
