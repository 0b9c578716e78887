"""Earlier evaluations, from arrays or a CSV file."""

import os
import warnings
from typing import Any

import numpy as np

from ..common.limits import MAX_ROWS
from ..common.types import Array
from ..space.variables import Space
from .history import Outcome, failed
from .tables import VALUE_HEADERS, read_columns


def read_data(data: Any, space: Space, n_constraints: int) -> tuple[Array, list[Outcome], str]:
    """The rows inside the box, their outcomes, and a note on what was left out."""
    width = len(space.names)
    if data is None:
        return np.empty((0, width)), [], ""
    if isinstance(data, str | os.PathLike):
        headers = [(name,) for name in space.names]
        constraints = [(f"g{i}", f"constraint{i}") for i in range(n_constraints)]
        table = read_columns(data, [*headers, VALUE_HEADERS, *constraints])
        x, results = table[:, :width], table[:, width:]
    else:
        x, results = _from_arrays(data, width, n_constraints)
    inside = space.contains(x)
    outcomes = [
        Outcome(row[0], tuple(row[1:])) if whole else failed("no result in the data")
        for row, whole in zip(
            results[inside].tolist(), map(all, np.isfinite(results[inside])), strict=True
        )
    ]
    blank = sum(outcome.failure is not None for outcome in outcomes)
    notes = []
    if not inside.all():
        count = (~inside).sum()
        notes.append(
            f"{count} row(s) of data, outside the bounds or lacking an input, were left out."
        )
    if blank:
        notes.append(f"{blank} row(s) of data have a blank result and count as failed.")
    if notes:
        warnings.warn(" ".join(notes), stacklevel=3)
    return x[inside], outcomes, " ".join(notes)


def _from_arrays(data: Any, width: int, n_constraints: int) -> tuple[Array, Array]:
    form = "(X, y, G)" if n_constraints else "(X, y)"
    if not isinstance(data, tuple | list) or len(data) not in (2, 3):
        raise TypeError(f"data must be {form} or the path of a CSV file.")
    try:
        x, y, *g = (
            np.array(part.detach().cpu().numpy() if hasattr(part, "detach") else part, float)
            for part in data
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"data must be {form}, as arrays of numbers: {error}") from None
    rows = y.size
    if rows > MAX_ROWS:
        raise ValueError(f"data has {rows:,} rows; the limit is {MAX_ROWS:,}.")
    if x.shape != (rows, width) and not (x.ndim == 1 and x.size == rows * width and width == 1):
        raise ValueError(
            f"data: X has shape {x.shape}, but {rows} values and {width} variables "
            f"need ({rows}, {width})."
        )
    constraints = g[0] if g else np.empty((rows, 0))
    if constraints.size != rows * n_constraints or constraints.shape[:1] != (rows,):
        raise ValueError(
            f"data: with n_constraints={n_constraints} it must be {form}, and any constraints G "
            f"must have shape ({rows}, {n_constraints})."
        )
    results = np.column_stack([y.ravel(), constraints.reshape(rows, n_constraints)])
    return x.reshape(rows, width), results
