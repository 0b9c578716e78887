"""The numbers at the start of a piece of printed text. Each is read whole, or refused.

Programs print units and remarks after a value, so what follows a number is ignored. The exception
is text that could belong to the number or to its vector, such as an exponent or an overflow.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..record.cells import BLANKS, NUMBER, parse_number, plain_text, set_apart

LONGEST_QUOTE = 120

_NUMBER = re.compile(NUMBER)
# In "150 1/s" and "1.5 3rd try", the second word is no entry of a vector.
_ENTRY = rf"(?>{NUMBER})(?!/[^\W\d]|(?:st|nd|rd|th)\b)"
_RUN = re.compile(rf"(?>{NUMBER})(?:(?:\s*[,;]\s*|\s+){_ENTRY})*+")
_ROW = re.compile(rf"\s*(?:(?>{NUMBER})|\*{{2,}}+)(?:[\s,;]*+(?:(?>{NUMBER})|\*{{2,}}+))*+[\s,;]*")
_BRACKET = re.compile(r"[\[\](){}]")
# What NumPy and torch print around the numbers, as in array([1., 2.], dtype=float32).
_CONSTRUCTOR = re.compile(r"\b(?:np\.|numpy\.)?(?:[aA]rray|tensor|float\d\d|int\d\d)(?=\()")
_KEYWORD = re.compile(r",\s*(?:dtype|shape|device|grad_fn|requires_grad)=(?:\([^()]*\)|[^,()]*)")
_COMMA_IN_NUMBER = re.compile(
    r"""[-+]?(?: \d+,\d+                          # 1,5
               | [1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?  # 1,234.5
               | [1-9]\d{0,2}(?:\.\d{3})+,\d+       # 1.234,5
             )(?:[eEdD][-+]?\d+)?""",
    re.VERBOSE,
)
_GROUPED_BY_SPACE = re.compile(r"\d[\u00a0\u2009\u202f]\d{3}")
_GOES_ON = re.compile(
    r"""[^\s\w]{1,2}\d(?<![(\[±]\d)               # 1.2.3, 12:30, 1/3, 1'234, 10^3
      | \.?[#$][A-Z] | \$ | _\d | \* | -(?!\S)    # -1.#IND00, 1_000, 120.0******, 2.25-
      | (?!m[234]\b)[A-Za-z][-+]?\d               # 4k7, 1.5L+02
      | [eEDQ](?:[-+]|\s*$|\s+[-+]?\d)            # an exponent that is cut off or set apart
      | [ij]\b | im\b | [⁰¹²³⁴-⁹⁺⁻¼-¾]            # 2j, 10⁻³
      | \s*\(\d+\)\s*[eEdD×x*]\s*[-+]?\d          # 1.5(3)e-4
      | \s+(?!d-1\b)[eEdDQ]\s?[-+]?\s?\d          # 1.5 E+03, but not the unit "per day"
      | \s*(?:[-+*/^×·⋅xX]|\*\*|\\times|\\cdot)\s*(?:[ijI]\s*\*?\s*)?[({]?\.?\d  # 1.5 x 10^3
      | \s*\^ | [\s,;]*\*\* | [\s,;]*\#{3,}\s*(?:$|[-+\d])  # an overflow
      | [\s,;]*(?:\.{3}|…)[\s,;]*[-+]?\.?\d       # 1 ... 9
      | [\s,;]+(?!1/[^\W\d]|\d+(?:st|nd|rd|th)\b)[-+]?\.?\d  # a further entry that is damaged
    """,
    re.VERBOSE,
)
_HOLE = re.compile(
    r"[\s,;]+(?:\.{3}|…|[-?]+(?=[\s,;]+[-+]?\.?\d)|\?+|\#N/A|NA\b|N/A"
    r"|(?i:none|null|missing|undefined|overflow|indeterminate)\b)"
)
_MORE_ENTRIES = re.compile(r"[\s,;]*[-+]?\.?\d")
_SAME_UNIT_AGAIN = re.compile(rf"\s*([^\s\d,;]\S*?)[\s,;]+(?>{NUMBER})\s*\1(?![^\s,;])")
_FACTOR = re.compile(rf"\s*({NUMBER})\s+\*\s*")
_COLUMNS = re.compile(r"\s*Columns? \d+(?: (?:through|and|to) \d+)?:?\s*")
_TRUTH = {"true": 1.0, "false": 0.0}


class Unreadable(ValueError):
    """Its message quotes the text, and completes a sentence that begins with the output's name."""

    def __init__(self, text: str, why: str = "") -> None:
        words = " ".join(text.split())
        half = LONGEST_QUOTE // 2
        quote = words if len(words) <= LONGEST_QUOTE else f"{words[:half]} [...] {words[-half:]}"
        super().__init__(f"cannot be read from {quote!r}{f': {why}' if why else ''}")


class Numbers(NamedTuple):
    """`rest` is the text after the numbers. `closed` says that a bracket marked their end."""

    values: list[float]
    rest: str = ""
    closed: bool = False


def read_numbers(text: str, commas_separate: bool = False) -> Numbers:
    """One number or a vector, or else `Unreadable`. A blank or a word such as "none" is NaN.

    `commas_separate` is for a vector whose length is checked later, so that 1,5 is two numbers.
    """
    plain = set_apart(_CONSTRUCTOR.sub("", plain_text(text))).strip()
    if (word := plain.lower().rstrip(",;")) in BLANKS or word in _TRUTH:
        return Numbers([_TRUTH.get(word, math.nan)])
    if _GROUPED_BY_SPACE.search(plain):
        raise Unreadable(text, "print it without thousands separators")
    if closed := plain[:1] in "[({":
        end = _closing(plain)
        if end is None:
            raise Unreadable(text, "its bracket is never closed")
        body, rest = _BRACKET.sub(" ", plain[:end]).strip(" \t\n,;"), plain[end:]
    else:
        body, rest = plain, ""
    run = _RUN.match(body)
    if run is None:
        raise Unreadable(text)
    words, left = _NUMBER.findall(run[0]), body[run.end() :]
    if re.match(r"[\s,;]*(?:\.{3}|…)", left) and (closed or len(words) > 1):
        raise Unreadable(text, "entries were left out. Print them all, as with NumPy's tolist()")
    if closed and left and (len(words) > 1 or re.search(r"[\d,;]", left) or _HOLE.match(left)):
        raise Unreadable(text)
    if closed and re.match(r"[\s,;]*[\[({]\s*[-+]?\.?\d", rest):
        raise Unreadable(text, "put one pair of brackets around all its parts")
    if not (closed or commas_separate) and any(map(has_doubtful_comma, run[0].split())):
        raise Unreadable(
            text,
            "the comma may mark decimals or thousands. Print a decimal point, and put a space "
            "after each comma of a vector",
        )
    if any(_belongs(after, len(words)) for after in (left, rest)):
        raise Unreadable(text)
    return Numbers([parse_number(word) for word in words], (left + rest).strip(" \t\n,;"), closed)


def _belongs(after: str, count: int) -> bool:
    """Whether the text after `count` numbers may be a part of them."""
    hole = _HOLE.match(after)
    if hole and (count > 1 or _MORE_ENTRIES.match(after, hole.end()) or after.startswith(",")):
        return True
    return goes_on(after) or bool(_SAME_UNIT_AGAIN.match(after))


def goes_on(after: str) -> bool:
    """Whether this text, directly after a number, may continue it."""
    return not after.startswith(("+-", "+/-")) and bool(_GOES_ON.match(after))


def has_doubtful_comma(word: str) -> bool:
    return "," in word and any(map(_COMMA_IN_NUMBER.fullmatch, word.strip(",").split(";")))


def is_row(line: str) -> bool:
    """Whether the line holds nothing but numbers and overflows, and is no mere row of stars."""
    return bool(_ROW.fullmatch(plain_text(line)) and line.strip().strip("*"))


def is_overflow_of(text: str, line: str) -> bool:
    """Whether a line of stars fits the columns of `text`. A banner seldom does."""
    ends = [number.end() for number in _NUMBER.finditer(text)]
    stars = line.rstrip()
    if len(ends) < 2 or not stars or stars.strip(" *"):
        return False
    return len(stars) <= len(text) and len(stars) % (ends[-1] - ends[-2]) == 0


def without_keywords(text: str) -> str:
    """The text without the likes of `dtype=float32`, which would pass for further outputs."""
    return _KEYWORD.sub("", text) if _CONSTRUCTOR.search(text) else text


def opens_bracket(text: str) -> bool:
    return bool(
        re.match(r"\s*(?:[\[({]\s*)+(?:$|[-+.\d]|(?i:nan|inf))", _CONSTRUCTOR.sub("", text))
    )


def bracket_depth(text: str) -> int:
    """How many more brackets the text opens than it closes."""
    return sum(1 if bracket in "[({" else -1 for bracket in _BRACKET.findall(text))


def _closing(text: str) -> int | None:
    depth = 0
    for bracket in _BRACKET.finditer(text):
        depth += 1 if bracket[0] in "[({" else -1
        if not depth:
            return bracket.end()
    return None


def is_of_display(line: str) -> bool:
    """Whether the line can belong to the block that MATLAB or Octave shows below `name =`."""
    if not line.strip() or _COLUMNS.fullmatch(line) or _FACTOR.fullmatch(line):
        return True
    return line[0] in " \t" and bool(_NUMBER.match(line.lstrip()))


def read_display(lines: Sequence[str]) -> Numbers:
    """Such a block: a common factor, if any, and then rows, perhaps in groups of columns."""
    factor, groups, ended = 1.0, [list[str]()], False
    for line in lines:
        if scale := _FACTOR.fullmatch(line):
            factor = parse_number(scale[1])
        elif _COLUMNS.fullmatch(line):
            groups, ended = [*filter(None, groups), []], False
        elif not line.strip():
            ended = bool(groups[-1])
        elif ended:
            break
        elif not is_row(line):
            raise Unreadable(line)
        else:
            groups[-1].append(line)
    if len({len(group) for group in groups}) > 1:
        raise Unreadable("".join(lines), "its groups of columns differ in height")
    rows = " ".join(part for row in zip(*groups, strict=True) for part in row)
    return Numbers([factor * value for value in read_numbers(rows).values], closed=True)
