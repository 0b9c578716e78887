"""Compares a table of earlier data, as it is now, with the rows that a journal took from it.

A table is recognised by its file's name. One without a name, or under a new one, is recognised by
its points: it has at least half of those that were taken from it. Any other table is a new one,
and adds to those before it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.types import Array
from ..space.variables import Space
from .history import Outcome
from .rows import Row

MOST_DESCRIBED = 3  # changed rows that a message spells out


class Revision(NamedTuple):
    """How a table has changed.

    tables: the names under which the journal knows it. stale: rows that it no longer has.
    new: the indices of its rows that the journal lacks.
    """

    tables: list[str]
    stale: list[Row]
    new: list[int]


def revise(
    held: Iterable[Row], name: str | None, x: Array, outcomes: Sequence[Outcome]
) -> Revision:
    """`held` are the journal's rows. They and the `outcomes` are judged by the same goal."""
    held = list(held)
    points = {point.tobytes() for point in x}
    sizes = Counter(row.table for row in held)
    shared = Counter(row.table for row in held if row.x.tobytes() in points)
    tables = [t for t in sizes if t is not None and (t == name or 2 * shared[t] >= sizes[t])]
    unmatched: dict[tuple[bytes, str], list[Row]] = defaultdict(list)
    for row in sorted(held, key=lambda row: row.table not in tables):
        unmatched[_key(row.x, row.outcome)].append(row)
    new = []
    for index, (point, outcome) in enumerate(zip(x, outcomes, strict=True)):
        rows = unmatched.get(_key(point, outcome), [])
        # An exported history repeats the run's own trials, perhaps with fewer of their outputs.
        same = (
            i for i, r in enumerate(rows) if r.table not in tables or _agree(r.outcome, outcome)
        )
        if (match := next(same, None)) is None:
            new.append(index)
        else:
            del rows[match]
    stale = [row for rows in unmatched.values() for row in rows if row.table in tables]
    return Revision(tables, stale, new)


def describe(revision: Revision, space: Space, x: Array, outcomes: Sequence[Outcome]) -> list[str]:
    """A phrase for each of the first few rows that were mended or deleted."""
    mended = {x[i].tobytes(): outcomes[i] for i in revision.new}
    phrases = []
    for row in revision.stale[:MOST_DESCRIBED]:
        place = ", ".join(f"{name} = {_shown(v)}" for name, v in space.params(row.x).items())
        now = mended.get(row.x.tobytes())
        change = "was deleted" if now is None else f"was corrected{_difference(row.outcome, now)}"
        phrases.append(f"the row of data at {place} {change}")
    if (more := len(revision.stale) - MOST_DESCRIBED) > 0:
        phrases.append(f"{more} more row(s) of data were corrected or deleted")
    return phrases


def _key(x: Array, outcome: Outcome) -> tuple[bytes, str]:
    return x.tobytes(), repr(float(outcome.value))


def _equal(a: object, b: object) -> bool:
    first, second = np.asarray(a), np.asarray(b)
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")


def _changed_outputs(old: Outcome, new: Outcome) -> list[str]:
    shared = [name for name in old.outputs if name in new.outputs]
    return [name for name in shared if not _equal(old.outputs[name], new.outputs[name])]


def _agree(old: Outcome, new: Outcome) -> bool:
    return (
        (bool(old.failure and new.failure) or _equal(old.constraints, new.constraints))
        and (new.gradient is None or _equal(old.gradient, new.gradient))
        and not _changed_outputs(old, new)
    )


def _difference(old: Outcome, new: Outcome) -> str:
    for name in _changed_outputs(old, new):
        before, now = old.outputs[name], new.outputs[name]
        values = "" if np.ndim(now) else f" from {_shown(before)} to {_shown(now)}"
        return f" in {name}{values}"
    if _equal(old.value, new.value):
        return ""
    return f" from {_shown(old.value)} to {_shown(new.value)}"


def _shown(value: object) -> str:
    if isinstance(value, float):
        return "blank" if np.isnan(value) else f"{value:.8g}"
    return str(value)
