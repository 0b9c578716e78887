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
