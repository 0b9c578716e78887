"""The data of the slice whose two inputs the reader picks. The page holds no model, only grids."""

import base64
from itertools import combinations
from typing import Any

import numpy as np

from ..common.text import printable
from ..common.types import Array
from ..results.cells import input_cells, value_title
from ..results.nearby import SURE, fit_nearby
from ..results.result import Optimum, Result
from ..results.slices import reach_of, slice_at, steps_along
from ..results.tolerances import displaced
from ..space.kinds import Choice
from .anchors import anchors
from .style import MOST_NUMBERED

# All the grids together, at nine bytes a point, and the range of the points along one side.
MOST_GRID_POINTS = 120_000
LEAST_SIDE, MOST_SIDE = 12, 40
FAR_AWAY = 10.0  # a step at which no model holds
MOST_MODELLED = 24  # inputs; the pairs of later ones show the evaluations alone


def slices(result: Result, first_column: int) -> dict[str, Any] | None:
    """`first_column` is where the inputs begin in the table of evaluations.

    None for up to two inputs, which one figure shows whole.
    """
    space = result.space
    if space.dim <= 2 or not np.isfinite(result.history.fun).any():
        return None
    # Under an equality, all of a slice but a line is ruled out.
    moving = np.flatnonzero(~space.cube.discrete[:MOST_MODELLED]).tolist()
    pairs = [] if space.cube.equalities.any() else list(combinations(moving, 2))
    designs = anchors(result, MOST_NUMBERED)
    points = np.array([anchor.design.x for anchor in designs])
    affordable = max(MOST_GRID_POINTS // (max(len(pairs), 1) * (LEAST_SIDE + 1) ** 2), 1)
    count = min(len(points), affordable)
    side = min(int((MOST_GRID_POINTS / (count * max(len(pairs), 1))) ** 0.5) - 1, MOST_SIDE)
    return {
        "value": printable(value_title(result)),
        "maximize": result.maximize,
        "names": [anchor.name for anchor in designs],
        "marks": [anchor.mark for anchor in designs],
        "rows": [anchor.design.row for anchor in designs],
        "optima": sum(anchor.rank is not None for anchor in designs),
        "inputs": [_input(result, column, first_column) for column in range(space.dim)],
        "points": points[:, space.free].tolist(),
        "through": [_through(result, own.design, pairs, side) for own in designs[:count]],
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
    result: Result, design: Optimum, pairs: list[tuple[int, int]], side: int
) -> dict[str, Any] | None:
    """Each pair's grid has a row for each place of its second input, and starts at `starts`.

    A value is NaN where the design's local model does not hold.
    """
    space = result.space
    model = fit_nearby(result, design) if pairs and design.edge != "step" else None
    if model is None:
        return None
    reach, steps, axes = reach_of(result, model), [], []
    for column, along in enumerate(np.eye(space.dim)[:MOST_MODELLED]):
        own = steps_along(reach, column, side)[:, None] * along
        places = displaced(space, design.x, own)[:, space.free[column]]
        # A periodic input may pass the end of its turn. The grid then starts over, after a gap.
        order = places.argsort()
        steps.append(own[order])
        axes.append(places[order])
        if (order != np.arange(len(order))).any():
            gap = int(np.flatnonzero(order == 0)[0])
            steps[-1] = np.insert(steps[-1], gap, along * FAR_AWAY, axis=0)
            axes[-1] = np.insert(axes[-1], gap, axes[-1][gap - 1 : gap + 1].mean())
    grids = [(steps[j][:, None] + steps[i]).reshape(-1, space.dim) for i, j in pairs]
    drawn, starts = slice_at(result, model, np.vstack(grids)), np.cumsum([0, *map(len, grids)])
    # Single precision is enough for what is left once the offset and the scale are taken out.
    changes = np.where(drawn.holds, drawn.means[:, 0] - design.fun, np.nan)
    scale = float(np.abs(np.nan_to_num(changes)).max()) or 1.0
    return {
        "axes": [axis.tolist() for axis in axes],
        "starts": {f"{i} {j}": int(start) for (i, j), start in zip(pairs, starts, strict=False)},
        "offset": design.fun,
        "scale": scale,
        "values": _packed(changes / scale, "<f4"),
        "errors": _packed((SURE * drawn.spreads[:, 0] / scale).clip(max=1e30), "<f4"),
        "verdicts": _packed(drawn.verdicts, "i1"),
    }


def _packed(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
