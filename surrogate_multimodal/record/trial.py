"""A point that was handed out, and the point at which it was really run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.checks import one_of
from ..common.types import Array
from ..space.variables import Space


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate: `x` in the user's units, the same by name, and why it was chosen."""

    id: int
    x: Array
    params: dict[str, Any]
    reason: str


def point_used(trial: Trial, inputs: Any, space: Space) -> Array:
    """`inputs` has those that differ from the trial's by name, or all of them in order."""
    named = dict(inputs) if hasattr(inputs, "keys") else None
    for name in named or ():
        one_of("variable", name, space.names)
    try:
        x = np.array(inputs, float) if named is None else space.from_params(trial.params | named)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The inputs {inputs!r:.200} cannot be read. {error}") from None
    if x.shape != trial.x.shape:
        raise ValueError(
            f"x must be a dict of inputs, or all {len(trial.x)} in order; not {inputs!r:.200}."
        )
    if not space.contains(x := space.tidy(x)):
        raise ValueError(
            f"The inputs {inputs!r:.200} break the bounds, the allowed values or a constraint, so "
            f"trial {trial.id} is not recorded. If they are right, open the study with bounds that "
            "hold them, and tell it again."
        )
    return x


def start_points(x0: Any, space: Space) -> list[Array]:
    """One design or several, each by name or in order. By name, fixed inputs may be left out."""
    if x0 is None:
        return []
    if hasattr(x0, "columns"):
        x0 = x0.to_dict("records")
    listed = not hasattr(x0, "keys") and np.iterable(x0)
    several = listed and all(hasattr(part, "keys") or np.ndim(part) for part in x0)
    several |= listed and len(space.names) == 1
    return [_start_point(design, space) for design in (x0 if several else [x0])]


def _start_point(design: Any, space: Space) -> Array:
    if not hasattr(design, "keys"):
        values = list(design) if np.ndim(design) else [design]
        if len(values) != len(space.names):
            raise ValueError(f"x0 has {len(values)} inputs, but there are {len(space.names)}.")
        design = dict(zip(space.names, values, strict=True))
    given, usual = dict(design), space.params(space.low)
    for name in given:
        one_of("variable in x0:", name, space.names)
    if missing := [space.names[i] for i in space.free if space.names[i] not in given]:
        raise ValueError(f"x0 has no value for {', '.join(missing)}.")
    try:
        x = space.tidy(space.from_params(usual | given))
    except (TypeError, ValueError) as error:
        raise ValueError(f"x0 cannot be read. {error}") from None
    if not space.contains(x):
        outside = [
            n
            for n, v, *ends in zip(space.names, x, space.low, space.high, strict=True)
            if not ends[0] <= v <= ends[1]
        ]
        fault = f"the bounds of {outside[0]}" if outside else "a constraint or the allowed values"
        raise ValueError(f"x0 = {given!r:.200} breaks {fault}.")
    return x
