"""A study file's tables of measurements, and where the simulator writes their counterparts."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ..common.types import Array
from ..execution.collecting import Case
from ..execution.curves import Curve
from ..execution.supervisor import STDOUT
from ..record.headers import split_unit, with_unit
from ..record.measurements import Measurements
from ..record.table_sources import read_table, split_sheet
from ..record.tables import Table

Column = str | Annotated[int, Field(gt=0)]


class Experiment(BaseModel):
    """One [[measurements]] table. A column is a header, or a number counted from 1."""

    model_config = ConfigDict(strict=True)

    file: str
    x: Column | None = None
    y: Column
    sigma: str | Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    simulated: str = STDOUT
    simulated_x: Column | None = None
    simulated_y: Column | None = None
    conditions: dict[str, str | int | float] = {}
    name: str | None = None


@dataclass(frozen=True)
class Measured:
    """The rows of `measurements` are those of the cases' curves, in order."""

    measurements: Measurements
    cases: Sequence[Case]


@dataclass(frozen=True, eq=False)
class _Series:
    curve: Curve
    y: Array
    sigma: Array | None
    labels: tuple[str, str]


def read_experiments(experiments: Sequence[Experiment], folder: Path, **settings: Any) -> Measured:
    """Experiments under the same conditions share one run of the simulator."""
    if len({experiment.sigma is None for experiment in experiments}) > 1:
        raise ValueError("Give 'sigma' for all the measurements or for none: it weighs them.")
    groups: dict[Any, list[tuple[str, _Series]]] = {}
    for name, experiment in zip(_names(experiments), experiments, strict=True):
        conditions = tuple(sorted(experiment.conditions.items()))
        groups.setdefault(conditions, []).append((name, _read(experiment, folder)))
    if len({tuple(name for name, _ in conditions) for conditions in groups}) > 1:
        raise ValueError("All the measurements must give the same names under 'conditions'.")
    cases = [
        Case(f"case{i}" if len(groups) > 1 else "", dict(conditions), [s.curve for _, s in group])
        for i, (conditions, group) in enumerate(groups.items(), 1)
    ]
    named = [entry for group in groups.values() for entry in group]
    parts = [series for _, series in named]
    errors = [part.sigma for part in parts if part.sigma is not None]
    x_label, y_label = (", ".join(dict.fromkeys(p.labels[i] for p in parts)) for i in (0, 1))
    measurements = Measurements(
        np.concatenate([part.y for part in parts]),
        x=np.concatenate([part.curve.at for part in parts]),
        sigma=np.concatenate(errors) if errors else None,
        series=[name for name, part in named for _ in part.y] if len(parts) > 1 else None,
        x_label=x_label,
        y_label=y_label,
        **settings,
    )
    return Measured(measurements, cases)


def _names(experiments: Sequence[Experiment]) -> Iterator[str]:
    one_file = len({experiment.file for experiment in experiments}) == 1
    for experiment in experiments:
        path, sheet = split_sheet(Path(experiment.file))
        shared = sum(other.file == experiment.file for other in experiments) > 1
        parts = [sheet or path.stem] * (not one_file) + [str(experiment.y)] * shared
        yield experiment.name or ": ".join(parts)


def _read(experiment: Experiment, folder: Path) -> _Series:
    roles = {"x": experiment.x, "y": experiment.y}
    if isinstance(experiment.sigma, str):
        roles["sigma"] = experiment.sigma
    headers = dict.fromkeys(name for name in roles.values() if isinstance(name, str))
    table = read_table(folder / experiment.file, headers)
    columns = {role: _column(table, name) for role, name in roles.items() if name is not None}
    numbers = dict(zip(columns, table.numbers([*columns.values()]).T, strict=True))
    y = numbers["y"]
    x, taken = numbers.get("x", np.arange(1.0, len(y) + 1)), ~np.isnan(y)
    for role, values in numbers.items():
        bad = taken & ~(np.isfinite(values) & ((values > 0) | (role != "sigma")))
        if bad.any():
            what = "a positive error" if role == "sigma" else "a finite number"
            raise table.fault(int(bad.argmax()), columns[role], f"must be {what}.")
    if not taken.any():
        raise ValueError(f"{table.source} has no value in the column {experiment.y!r}.")
    if blanks := [place for place, there in zip(table.places, taken, strict=True) if not there]:
        listed = ", ".join(blanks[:8]) + ", ..." * (len(blanks) > 8)
        warnings.warn(
            f"{table.source}: {len(blanks)} blank value(s) of {experiment.y!r} are left out "
            f"({listed}).",
            stacklevel=2,
        )
    units = {role: table.unit(column) for role, column in columns.items()}
    if units.get("sigma") and units["y"]:
        table.column(split_unit(str(experiment.sigma))[0], units["y"], [columns["y"]])
    sigma = numbers.get("sigma")
    if sigma is None and experiment.sigma is not None:
        sigma = np.full(len(y), experiment.sigma)
    # A blank keeps its place, so that striking out a wild point later costs no simulation.
    kept = np.isfinite(x)
    if experiment.x is None and experiment.simulated_x is not None:
        raise ValueError("'simulated_x' needs 'x', the measured column that it is matched with.")
    curve = Curve(
        experiment.simulated,
        experiment.simulated_x or _without_unit(experiment.x, units.get("x")),
        experiment.simulated_y or _without_unit(experiment.y, units["y"]),
        x[kept],
        taken[kept],
        (units.get("x"), units["y"]),
    )
    labels = [
        with_unit(split_unit(table.header[columns[role]])[0], units[role])
        if headers and role in columns
        else role
        for role in ("x", "y")
    ]
    return _Series(curve, y[kept], None if sigma is None else sigma[kept], (labels[0], labels[1]))


def _column(table: Table, name: str | int) -> int:
    if isinstance(name, int) and name > len(table.header):
        raise ValueError(f"{table.source} has no column {name}, only {len(table.header)}.")
    return table.column(name) if isinstance(name, str) else name - 1


def _without_unit(name: Any, unit: str | None) -> Any:
    """In v(out) the brackets touch the name, and are no unit."""
    return split_unit(name)[0] if isinstance(name, str) and unit and " " in name else name
