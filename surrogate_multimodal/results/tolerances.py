"""How far each input may be off when a design is built."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..common import checks
from ..common.types import Array
from ..space.kinds import Variable
from ..space.variables import Space
from .cells import measure, short

USUAL_SHARE = 0.01  # of the range; for a log input, of the range of its logarithm
LEAST_SHARE = 0.01  # of its value, that a log input keeps under any tolerance


class Tolerance(NamedTuple):
    """± `amount` in the input's unit, or if `relative`, as a share of its value.

    physical: no build can lie beyond this input's bounds.
    """

    amount: float
    relative: bool
    physical: bool = False

    def text(self, unit: str) -> str:
        percent = f"±{short(100 * self.amount, 3)}%"
        amount = percent if self.relative else measure(f"±{short(self.amount, 3)}", unit)
        return amount + ", within its bounds" * self.physical


Tolerances: TypeAlias = Mapping[str, float | str | Tolerance] | None


def check_tolerances(
    space: Space, given: Tolerances, physical: Iterable[str] = ()
) -> dict[str, Tolerance]:
    """One for each free, continuous input. A number is in its unit; "5%" is of its value."""
    if not isinstance(given, Mapping | None):
        raise TypeError(
            f"Tolerances are a dict such as {{{space.names[0]!r}: 0.1}}, not {given!r}."
        )
    tolerances = {}
    for column, index in enumerate(space.free.tolist()):
        if isinstance(space.variables[index], Variable):
            step, log = USUAL_SHARE * float(space.width[column]), bool(space.log[column])
            tolerances[space.names[index]] = Tolerance(-math.expm1(-step) if log else step, log)
    for name, amount in (given or {}).items():
        checks.one_of("input in the tolerances:", name, space.names)
        if name not in tolerances:
            raise ValueError(
                f"{name!r} is fixed or discrete, so the run cannot tell what a small change of it "
                "would do. Leave it out of the tolerances."
            )
        tolerances[name] = _read(name, amount)
    if not isinstance(physical, Iterable):
        raise TypeError(f"physical is a list of the names of inputs, not {physical!r}.")
    for name in [physical] if isinstance(physical, str) else physical:
        checks.one_of("input in physical:", name, space.names)
        if name in tolerances:
            tolerances[name] = tolerances[name]._replace(physical=True)
    return tolerances


def _read(name: str, given: Any) -> Tolerance:
    if isinstance(given, Tolerance):
        return given
    relative, amount = isinstance(given, str) and given.strip().endswith("%"), math.nan
    if isinstance(given, str | Real) and not isinstance(given, bool):
        try:
            amount = float(str(given).strip().removesuffix("%")) / (100 if relative else 1)
        except ValueError:
            amount = math.nan
    if not 0 <= amount < math.inf:
        raise ValueError(
            f"The tolerance of {name!r} must be a number from 0 up, in its own unit, or a share of "
            f"its value such as '5%', not {given!r}."
        )
    return Tolerance(amount, relative)


def tolerance_box(space: Space, tolerances: Mapping[str, Tolerance], x: Array) -> Array:
    """(2, dim): the least and the greatest step from `x`, in the units of the unit cube."""
    steps, room = np.zeros((2, space.dim)), np.array(space.cube.room(space.to_unit(x)))
    for column, index in enumerate(space.free.tolist()):
        amount, relative, physical = tolerances.get(space.names[index], Tolerance(0.0, False))
        moves = np.array([-1.0, 1.0]) * amount * (abs(x[index]) if relative else 1.0)
        if space.log[column]:
            moves = np.log(np.maximum(1 + moves / x[index], LEAST_SHARE))
        steps[:, column] = moves / space.width[column]
        if physical or space.cube.periodic[column]:
            steps[:, column] = steps[:, column].clip(*room[:, column])
    return steps


def displaced(space: Space, x: Array, steps: Array) -> Array:
    """(m, all variables): `x` after each of the steps (m, dim), which no bound stops."""
    moves, own = steps * space.width, x[space.free]
    moved = np.where(space.log, own * np.exp(moves * space.log), own + moves)
    low, high = space.low[space.free], space.high[space.free]
    turned = low + (moved - low) % (high - low)
    moved = np.where(space.cube.periodic & (steps != 0), turned, moved)
    # A step that ends on a bound must not pass it by a rounding.
    inside = np.abs(space.to_unit(x) + steps - 0.5) <= 0.5 + 1e-14
    points = np.tile(x, (len(steps), 1))
    points[:, space.free] = np.where(inside, moved.clip(low, high), moved)
    return points
