"""How far each input may be off when a design is built."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..common import checks
from ..common.types import Array
from ..space.kinds import Variable
from ..space.variables import Space
from .cells import measure, short

Tolerances: TypeAlias = Mapping[str, float | str] | None
USUAL_SHARE = 0.01  # of the range; for a log input, of the range of its logarithm


class Tolerance(NamedTuple):
    """± `amount` in the input's unit, or if `relative`, as a share of its value."""

    amount: float
    relative: bool

    def text(self, unit: str) -> str:
        if self.relative:
            return f"±{short(100 * self.amount, 3)}%"
        return measure(f"±{short(self.amount, 3)}", unit)


def check_tolerances(space: Space, given: Tolerances) -> dict[str, Tolerance]:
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
    return tolerances


def _read(name: str, given: Any) -> Tolerance:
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
    """(2, dim): the least and the greatest step from `x` in the unit cube, within the bounds."""
    steps = np.zeros((2, space.dim))
    for column, index in enumerate(space.free.tolist()):
        amount, relative = tolerances.get(space.names[index], (0.0, False))
        moves = np.array([-1.0, 1.0]) * amount * (abs(x[index]) if relative else 1.0)
        if space.log[column]:
            moves = np.log(np.maximum(1 + moves / x[index], 1e-300))
        steps[:, column] = moves / space.width[column]
    return steps.clip(*space.cube.room(space.to_unit(x)))
