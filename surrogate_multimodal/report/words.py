"""Counts, lists and times inside sentences."""

from collections.abc import Iterable

from ..results.cells import short

MOST_NAMED = 6


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def listed(items: Iterable[object], most: int = MOST_NAMED, last: str = "and") -> str:
    words = list(map(str, items))
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def optima_named(ranks: list[int]) -> str:
    """At the start of a sentence. Ranks count from 1."""
    if len(ranks) > 3 and ranks[-1] - ranks[0] == len(ranks) - 1:
        return f"Optima {ranks[0]} to {ranks[-1]}"
    return f"{'Optimum' if len(ranks) == 1 else 'Optima'} {listed(ranks)}"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{short(seconds / size)} {unit}"
    return f"{short(seconds)} s"


def percent(share: float) -> str:
    """Never 0% or 100% by rounding."""
    return (
        f"{share:.0%}" if share in (0, 1) or 0.01 <= share <= 0.99 else ("<1%", ">99%")[share > 0.5]
    )
