"""Fills {name} and {expression} in a deck, and leaves the solver's own braces alone."""

import difflib
import math
import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from ..space.expressions import Expression, parse

_FORMAT = r"(?::([-+ #0-9.<>^]*[deEfgGs]?))?"
# ${...} and \{...} belong to a shell or to TeX.
_FORMULA = r"(?<![$\\])\{([^{}:\n]{1,1000})" + _FORMAT + r"\}"
_WORD = re.compile(r"(?<![$\\\w])\{([^\W\d]\w*)\}")


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Replace {name}, {name:format}, and {expression} where it has no name but those given."""

    def replacement(match: re.Match[str]) -> str:
        if match[1] is not None:
            return format(values[match[1]], match[2] or "")
        expression = _expression(match[3], values)
        if expression is None:
            return match[0]
        return format(_value(expression, values, match[4] or ""), match[4] or "")

    return _pattern(values).sub(replacement, text)


def names_used(text: str, names: Collection[str]) -> set[str]:
    used = set()
    for match in _pattern(names).finditer(text):
        if match[1] is not None:
            used.add(match[1])
        elif expression := _expression(match[3], names):
            used.update(expression.names, expression.optional_names)
    return used & set(names)


def left_to_the_solver(
    text: str, names: Collection[str], deck: str, is_filled: bool
) -> dict[str, str]:
    """Braces that compute with one of `names` and stay as they are, each with that name.

    That is in order where `deck` hands the value on, as in `.param Cp = {Cp}`.
    """
    left = {}
    for match in re.finditer(_FORMULA, text):
        expression = _parsed(match[1])
        if expression is None or "[" in match[1]:
            continue
        ours = [name for name in expression.names if name in names]
        for name in ours if not is_filled or len(ours) < len(expression.names) else ():
            if not re.search(
                rf"(?i)(?<![\w{{]){re.escape(name)}\b[^\n{{]*\{{{re.escape(name)}[:}}]", deck
            ):
                left[match[0]] = name
    return left


def _pattern(names: Collection[str]) -> re.Pattern[str]:
    return re.compile(r"\{(" + "|".join(map(re.escape, names)) + ")" + _FORMAT + r"\}|" + _FORMULA)


@lru_cache(maxsize=4096)
def _parsed(text: str) -> Expression | None:
    try:
        return parse(text)
    except ValueError:
        return None


def _expression(text: str, names: Collection[str]) -> Expression | None:
    """None for braces that are the solver's: no arithmetic, or on a name of its own."""
    expression = None if text.strip().isidentifier() else _parsed(text)
    if expression is None or not all(name in names for name in expression.names):
        return None
    # In source code, {a[0]} is an element of something else.
    ours = any(name in names for name in (*expression.names, *expression.optional_names))
    return expression if ours and "[" not in text else None


def _value(expression: Expression, values: Mapping[str, Any], form: str) -> float:
    """Whole numbers stay whole, as a solver that reads a count needs them."""
    value = expression(values)
    if not math.isfinite(value):
        raise ArithmeticError(f"{{{expression.text}}} is {value} at this point")
    whole = all(isinstance(values[name], int) for name in expression.names)
    rounded = re.fullmatch(r"(floor|ceil|round|trunc|int)\(.*\)", expression.text.strip())
    as_whole = value.is_integer() and (
        form.endswith("d") or rounded or (whole and expression.names)
    )
    return int(value) if as_whole else value


def check_placeholders(text: str, sample: Mapping[str, Any], where: str, deck: str = "") -> None:
    """Refuse a bad format, and a near miss of a name in `sample` that `deck` does not define."""
    values = {"id": 0, "study": "", **sample}
    for match in _pattern(values).finditer(text):
        try:
            fill(match[0], values)
        except ArithmeticError:
            continue  # it may be defined at other points
        except ValueError as error:
            raise ValueError(f"{where} has {match[0]}, which cannot be filled: {error}.") from None
    names = {name.lower(): name for name in sample}
    for word in dict.fromkeys(_WORD.findall(text)):
        if word in values or re.search(rf"(?i)(?<![\w{{]){word}\s*=(?!\s*\{{{word}\}})", deck):
            continue
        nearest = difflib.get_close_matches(word.lower(), names, 1, 0.75)
        if nearest or text == f"{{{word}}}":
            known = f"They are: {', '.join(sample)}."
            hint = f"Did you mean {{{names[nearest[0]]}}}?" if nearest else known
            raise ValueError(f"{where} has {{{word}}}, which is not a variable. {hint}")
