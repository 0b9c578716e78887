"""Matches a name to a header, whatever its letter case and whether or not it has a unit."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from .cells import plain_text

# mass (kg), mass [kg], mass / kg, mass, kg. Digits alone in brackets are an index: force[2].
_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:\((?!\d+\))([^()]*(?:\([^()]*\))?)\)|\[(?!\d+\])([^\[\]]*)\]|(?: /|,) ([^,;|\t]+))"
)
_LONGEST_HEADER = 300


def folded(header: str) -> str:
    """Without case, spaces, and the marks that open a comment or keep a cell from being run."""
    text = unicodedata.normalize("NFKC", header).casefold().lstrip("'#%\ufeff")
    return re.sub(r"[\s_\u200b]+", "", text)


def split_unit(header: str) -> tuple[str, str | None]:
    match = _WITH_UNIT.fullmatch(plain_text(header)) if len(header) < _LONGEST_HEADER else None
    if match is None:
        return header, None
    return match[1], (match[2] or match[3] or match[4] or "").strip() or None


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit else name


def matching(
    header: Sequence[str], name: str, unit: str | None = None, taken: Collection[int] = ()
) -> list[int]:
    """The columns that `name` can mean. The closest kind of match that has any decides."""
    free = {i: cell for i, cell in enumerate(header) if i not in taken}
    bare = {i: split_unit(cell)[0] for i, cell in free.items()}
    # Forms such as t/s and t_s could be other quantities, unless s is known to be the unit.
    spelt = [f"{name}{joint}{unit}" for joint in ("_", "/", " in ")] if unit else []
    stated = [with_unit(name, unit), f"{name} ({unit})"]
    # Optuna's inputs go first, since its table has a `duration` and a `number` of its own.
    optuna = [f"{kind}_{name}" for kind in ("params", "values", "value", "user_attrs")]
    for cells, names, same in (
        (free, optuna[:1], str),
        (free, [name], str),
        (free, stated if unit else [], str),
        (bare, [name], str),
        (free, [name], folded),
        (bare, [name], folded),
        (free, spelt, folded),
        (free, optuna[1:], str),
    ):
        wanted = set(map(same, names)) - {""}
        if found := [i for i, cell in cells.items() if same(cell) in wanted]:
            return found
    return []


def same_unit(stated: str, expected: str) -> bool:
    """Letter case is ignored, except where it tells milli from mega."""
    a, b = (re.sub(r"\s", "", unicodedata.normalize("NFKC", unit)) for unit in (stated, expected))
    milli_or_mega = {a[:1], b[:1]} == {"m", "M"} and a[1:] == b[1:] != ""
    return a.casefold() == b.casefold() and not milli_or_mega
