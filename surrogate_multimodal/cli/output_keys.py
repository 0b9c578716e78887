"""A study file's [outputs]: where each is read, or how it is derived from the others."""

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..common.checks import one_of
from ..execution.extractors import Extractor
from ..execution.supervisor import STDOUT
from ..space.expressions import Derived, parse

Text = Annotated[str, Field(min_length=1)]
Columns = Annotated[list[Annotated[int, Field(gt=0)]], Field(min_length=2, max_length=2)]

_CONFLICTS = [
    ("field", "fields"),
    ("field", "columns"),
    ("fields", "columns"),
    ("rows", "until"),
    ("each", "occurrence"),
    *(("pattern", key) for key in ("line", "rows", "until", "field", "fields", "columns")),
]
_FORMS = {
    "rows": 'a count, or "all"',
    "after": "a text, or a list of texts",
    "columns": "[first, last], counted from 1",
    "fields": "a table such as { sxx = 3, syy = 4 }",
}


class Place(BaseModel):
    model_config = ConfigDict(strict=True)

    file: Text = STDOUT
    after: Text | list[Text] = []
    line: int | None = None
    field: int | None = None
    fields: dict[str, int | Columns] = Field({}, min_length=1)
    columns: Columns | None = None
    rows: Annotated[int, Field(gt=0)] | Literal["all"] = 1
    until: Text | None = None
    each: bool = False
    occurrence: int = -1
    pattern: Text | None = None
    separator: Text | None = None
    unit: str = ""


def read_outputs(
    table: Mapping[str, Any], variables: Collection[str]
) -> tuple[list[Extractor], Derived]:
    extractors, derived = [], {}
    for name, entry in table.items():
        try:
            if isinstance(entry, str):
                derived[name] = parse(entry).text
            else:
                extractors.append(_extractor(name, entry))
        except ValueError as error:
            raise ValueError(f"the output {name!r}: {error}") from None
    names = [*derived, *(name for extractor in extractors for name in extractor.fields)]
    for name in names:
        if name in variables or names.count(name) > 1:
            other = "a variable" if name in variables else "another output"
            raise ValueError(f"the output {name!r} has the name of {other}.")
    return extractors, Derived(derived)


def _extractor(name: str, entry: Any) -> Extractor:
    place = _checked(entry)
    after = (place.after,) if isinstance(place.after, str) else tuple(place.after)
    fields: Mapping[str, Any] = place.fields or {name: place.columns or place.field}
    if 0 in (*fields.values(), place.occurrence) or (place.line == 0 and not after):
        raise ValueError("fields, occurrences and a file's lines count from 1, or back from -1.")
    if any(isinstance(field, list) and field[0] > field[1] for field in fields.values()):
        raise ValueError(f"columns must be {_FORMS['columns']}.")
    if not (after or place.pattern) and (place.each or "occurrence" in entry):
        raise ValueError(
            "'each' and 'occurrence' need 'after' or 'pattern', whose occurrences count."
        )
    return Extractor(
        {key: (at[0], at[1]) if isinstance(at, list) else at for key, at in fields.items()},
        file=place.file,
        after=after,
        line=int(not after) if place.line is None else place.line,
        rows=None if place.until or isinstance(place.rows, str) else place.rows,
        until=place.until,
        occurrence=None if place.each else place.occurrence,
        pattern=place.pattern,
        separator=place.separator,
        unit=place.unit,
    )


def _checked(entry: Any) -> Place:
    if not isinstance(entry, dict) or not entry:
        raise ValueError(
            'it must be a table such as { file = "job.out", after = "MASS", field = 3 }, or an '
            "expression in quotes."
        )
    for key in entry:
        one_of("key", key, Place.model_fields)
    for first, second in _CONFLICTS:
        if entry.get(first, False) is not False and second in entry:
            raise ValueError(f"{first!r} does not go with {second!r}.")
    try:
        place = Place(**entry)
        groups = re.compile(place.pattern or "").groups
    except ValidationError as error:
        key, message = str(error.errors()[0]["loc"][0]), error.errors()[0]["msg"]
        problem = f"must be {_FORMS[key]}" if key in _FORMS else f"is wrong. {message}"
        raise ValueError(f"the key {key!r} {problem}.") from None
    except re.error as error:
        raise ValueError(f"its pattern is no regular expression: {error}.") from None
    if groups > 1:
        raise ValueError("its pattern may have one group, the number. Write others as (?:...).")
    return place
