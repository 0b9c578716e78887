"""Checks of single arguments. Each error names the argument and what it has to be."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


def whole_number(name: str, value: object, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    number = float(value)
    if not number.is_integer() or number < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value) if isinstance(value, Integral) else int(number)


def number_between(name: str, value: object, low: float = 0.0, high: float = math.inf) -> float:
    """Return `value` if low < value <= high."""
    wanted = f"a number above {low:g}" + (f" and at most {high:g}" if high < math.inf else "")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be {wanted}, not {value!r}.")
    if not low < float(value) <= high:
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> None:
    known = list(choices)
    if value not in known:
        raise ValueError(f"Unknown {name} {value!r}. {suggest(str(value), known)}")


def suggest(word: str, choices: list[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(choices)}."
