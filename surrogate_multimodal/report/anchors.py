"""The designs that slices pass through, and what the page calls each."""

from typing import NamedTuple

from ..results.designs import best_is_unlisted
from ..results.result import Optimum, Result

MOST_CANDIDATES = 3


class Anchor(NamedTuple):
    """mark: its label in a figure. rank: from 0, if it is a confirmed optimum."""

    name: str
    mark: str
    design: Optimum
    rank: int | None = None


def unlisted_best(result: Result) -> Anchor | None:
    """The best design, or the nearest to being feasible, unless an optimum stands for it."""
    if result.best is None or not best_is_unlisted(result):
        return None
    if result.x is None:
        return Anchor("the nearest design", "N", result.best)
    return Anchor("the best design", "B", result.best)


def anchors(result: Result, most: int) -> list[Anchor]:
    """The `most` best optima and the unlisted best design; with no optimum, some candidates."""
    found = [
        Anchor(f"optimum {rank + 1}", str(rank + 1), optimum, rank)
        for rank, optimum in enumerate(result.optima[:most])
    ]
    best = unlisted_best(result)
    others = [
        Anchor(f"candidate C{number}", f"C{number}", candidate)
        for number, candidate in enumerate([] if found else result.candidates, 1)
        if candidate.evaluated and candidate is not result.best
    ]
    return [*found, *filter(None, [best]), *others[:MOST_CANDIDATES]]
