"""Every limit of a result under a title of its own, and the bounds that a point lies on."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common.types import Array
from ..space.expressions import Derived, parse_comparisons

if TYPE_CHECKING:
    from .result import Optimum, Result


class Limit(NamedTuple):
    """known: it is on the inputs alone, so its margin needs no model."""

    title: str
    known: bool
    equality: bool = False


def limits_of(result: "Result") -> list[Limit]:
    """Those in `history.constraints`, and then the columns of `known_excess`."""
    goal, inputs = result.goal, set(result.space.by_name(result.space.low))
    titles = [f"{label} <= 0" for label in goal.labels[: goal.n_constraints]]
    links = {
        text: _links(text, goal.derived, inputs, known=False)
        for text in {c.text for c in goal.limits}
    }
    titles += [next(links[limit.text], limit.text) for limit in goal.limits]
    limits = [Limit(title, False) for title in titles]
    texts = {part.record for part in result.space.input_limits if isinstance(part.record, str)}
    links = {text: _links(text, goal.derived, inputs, known=True) for text in texts}
    for number, part in enumerate(result.space.input_limits, 1):
        title = f"constraint {number} on the inputs"
        if isinstance(part.record, str):
            title = next(links[part.record], part.record)
        for row, equal in enumerate(part.equal.tolist(), 1):
            limits.append(Limit(title + f", row {row}" * (len(part.equal) > 1), True, equal))
    titles = [limit.title for limit in limits]
    return [
        limit._replace(title=f"{limit.title} ({i + 1})") if limit.title in titles[:i] else limit
        for i, limit in enumerate(limits)
    ]


def _links(text: str, derived: Derived, inputs: set[str], known: bool) -> Iterator[str]:
    """`a <= b <= c` is two limits, `a <= b` and `b <= c`."""
    links, parts = parse_comparisons(text, derived), re.split("(<=|>=|==)", text)
    for i, link in enumerate(links):
        if (set(link.excess.names or link.excess.optional_names) <= inputs) == known:
            plain = len(parts) == 2 * len(links) + 1  # a name in backticks may hold a relation
            yield "".join(parts[2 * i : 2 * i + 3]).strip() if plain else text


def known_excess(result: "Result", x: Array) -> Array:
    """(m, all variables) -> (m, k), in the user's units: at most 0 where the limit is met."""
    excess = np.hstack([x[:, :0], *(part.excess(x) for part in result.space.input_limits)])
    return np.where(np.isnan(excess), np.inf, excess)


def margins_of(result: "Result", optimum: "Optimum") -> Array:
    """For each of `limits_of`; NaN where it would take an evaluation."""
    return 0.0 - np.append(optimum.constraints, known_excess(result, optimum.x[None]))


def bounds_met(result: "Result", optimum: "Optimum") -> dict[int, str]:
    """From the index of a variable to "lower" or "upper"."""
    space, cube = result.space, result.space.cube
    unit = space.to_unit(optimum.x)
    gaps = np.where(cube.periodic | cube.category, np.inf, np.minimum(unit, 1 - unit))
    columns = np.flatnonzero(gaps <= face_gap(result.circumstances.tolerance))
    return {int(space.free[i]): "lower" if unit[i] < 0.5 else "upper" for i in columns}


def face_gap(tolerance: float) -> float:
    """Nearer a face of the unit cube than this, no method can tell."""
    return 0.5 * min(tolerance, 1e-3)
