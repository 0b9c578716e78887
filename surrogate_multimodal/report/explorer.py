"""The data of the slice whose two inputs the reader picks. The page holds no model, only grids."""

import base64
from itertools import combinations
from typing import Any

import numpy as np

from ..common.text import printable
from ..common.types import Array
from ..results.cells import input_cells, value_title
from ..results.result import Result
from ..space.kinds import Choice
from .inputs import grid_of, in_user_units
from .landscape import anchors
from .style import MOST_NUMBERED
from .view import View, view_of

# All the grids together, at five bytes a point, and the range of the points along one side.
MOST_GRID_POINTS = 240_000
LEAST_SIDE, MOST_SIDE = 12, 40
MOST_MODELLED = 24  # inputs; the pairs of later ones show the evaluations alone


def slices(result: Result, first_column: int) -> dict[str, Any] | None:
    """`first_column` is where the inputs begin in the table of evaluations.

    None for up to two inputs, which one figure shows whole.
    """
    space = result.space
    if space.dim <= 2 or not np.isfinite(result.history.fun).any():
        return None
    # Under an equality, all of a slice but a line is ruled out.
    view = None if space.cube.equalities.any() else view_of(result)
    pairs = list(combinations(range(min(space.dim, MOST_MODELLED)), 2)) if view else []
    kind, points, _ = anchors(result, MOST_NUMBERED)
    affordable = max(MOST_GRID_POINTS // (max(len(pairs), 1) * (LEAST_SIDE + 1) ** 2), 1)
    count = min(len(points), affordable)
    side = min(int((MOST_GRID_POINTS / (count * max(len(pairs), 1))) ** 0.5) - 1, MOST_SIDE)
    return {
        "value": printable(value_title(result)),
        "maximize": result.maximize,
        "kind": kind,
        "inputs": [_input(result, column, first_column) for column in range(space.dim)],
        "points": points[:, space.free].tolist(),
        "through": [_through(result, view, x, pairs, side) for x in points[:count] if view],
        "first": _most_telling(result, points),
    }


def _input(result: Result, column: int, first_column: int) -> dict[str, Any]:
    space, index = result.space, int(result.space.free[column])
    variable = space.variables[index]
    described = {
        "title": printable(space.labels[index]),
        "cell": first_column + index,
        "low": variable.low,
        "high": variable.high,
        "log": variable.log,
        "periodic": variable.periodic,
        "discrete": bool(space.cube.discrete[column]),
    }
    if isinstance(variable, Choice):
        names = map(printable, input_cells(result, index, variable.numbers))
        described |= {"levels": variable.numbers, "names": list(names)}
    return described


def _most_telling(result: Result, points: Array) -> list[int]:
    """The two inputs in which the optima differ most."""
    unit, cube = result.space.to_unit(points), result.space.cube
    spread = np.where(cube.discrete, -1.0, cube.offsets(unit, unit[0]).std(axis=0))
    return sorted((-spread[:MOST_MODELLED]).argsort(kind="stable")[:2].tolist())


def _through(
    result: Result, view: View, x: Array, pairs: list[tuple[int, int]], side: int
) -> dict[str, Any]:
    """Each pair's grid has a row for each place of its second input, and starts at `starts`."""
    centre, columns = result.space.to_unit(x), range(min(result.space.dim, MOST_MODELLED))
    places = [np.union1d(grid_of(result, i, side), centre[[i]].round(12)) for i in columns]
    places = [p[np.diff(p, prepend=-1) > 1e-9] for p in places]
    grids = []
    for i, j in pairs:
        grid = np.tile(centre, (len(places[j]), len(places[i]), 1))
        grid[..., i], grid[..., j] = places[i], places[j][:, None]
        grids.append(grid.reshape(-1, len(centre)))
    unit, starts = np.vstack(grids), np.cumsum([0, *map(len, grids)]).tolist()
    values = view.values(unit)
    # Single precision is enough for what is left once the offset and the scale are taken out.
    offset = float(view.values(centre[None])[0])
    scale = float(np.median(np.abs(values - offset))) or 1.0
    excess = np.where(view.failing(unit), 1.0, view.excess(unit))
    return {
        "axes": [in_user_units(result, i, places[i]).tolist() for i in columns],
        "starts": {f"{i} {j}": start for (i, j), start in zip(pairs, starts, strict=False)},
        "offset": offset,
        "scale": scale,
        "values": _packed(((values - offset) / scale).clip(-1e30, 1e30), "<f4"),
        "excess": _packed(np.ceil(127 * excess), "i1") if (excess > 0).any() else None,
    }


def _packed(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
