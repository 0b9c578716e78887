"""Reads a simulator's table at the abscissae where measurements were taken."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..common.types import Array
from ..record.table_sources import read_table
from ..record.tables import MissingColumns
from .extractors import Missing, NoFile
from .supervisor import STDOUT

#: The output that holds the predictions for all the measurements.
PREDICTED = "predictions"
# An end that was printed to six digits, or reached by adding steps, may fall this much short.
ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Curve:
    """Column `y` of the table in `file`, where its column `x` has the values `at` (m,).

    Columns are headers, or numbers from 1. Without `x`, rows are matched in order.
    needed: (m,), False where the measurement is blank. units: the measured x's and y's.
    """

    file: str
    x: str | int | None
    y: str | int
    at: Array
    needed: Array
    units: Sequence[str | None] = (None, None)

    def read(self, folder: Path) -> Array:
        path = folder / self.file
        if not path.is_file():
            raise NoFile(folder, self.file)
        pairs = zip((self.x, self.y), self.units, strict=True)
        wanted = {name: unit for name, unit in pairs if name is not None}
        try:
            table = read_table(path, {n: u for n, u in wanted.items() if isinstance(n, str)}, True)
        except MissingColumns as error:
            # A log without any table more likely tells of a run that gave up.
            raise Missing(str(error)) if self.file != STDOUT else error from None
        columns = [
            table.column(name, unit) if isinstance(name, str) else name - 1
            for name, unit in wanted.items()
        ]
        if max(columns) >= len(table.header):
            raise ValueError(f"{self.file} has only {len(table.header)} columns")
        numbers = table.numbers(columns)
        x, y = numbers[:, 0], numbers[:, -1]
        if self.x is None and len(y) != len(self.at):
            raise ValueError(f"{self.file} has {len(y)} rows for {len(self.at)} measurements")
        if self.x is None or np.array_equal(x, self.at):
            return y
        return self._interpolated(x, y)

    def _interpolated(self, x: Array, y: Array) -> Array:
        from scipy.interpolate import PchipInterpolator

        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise ValueError(f"{self.file} has a blank or infinite entry")
        if x[0] > x[-1]:
            x, y = x[::-1], y[::-1]
        if (np.diff(x) < 0).any():
            if not np.isin(self.at[self.needed], x).all() or len(np.unique(x)) < len(x):
                raise ValueError(
                    f"{self.x!r} turns back in {self.file}, so it cannot be interpolated. "
                    "Write each sweep to a file of its own"
                )
            x, y = np.sort(x), y[x.argsort()]
        last = np.append(np.diff(x) > 0, True)  # at an event, solvers write one time twice
        x, y = x[last], y[last]
        slack = ROUNDING * np.minimum(np.abs(x[[0, -1]]) + ROUNDING * np.ptp(x), np.ptp(x))
        inside = (self.at >= x[0] - slack[0]) & (self.at <= x[-1] + slack[1])
        if len(beyond := self.at[self.needed & ~inside]):
            raise ValueError(
                f"{self.file} covers {x[0]:g} to {x[-1]:g}, but there is a measurement at "
                f"{beyond[0]:g}. Nothing is extrapolated: simulate the whole range"
            )
        # A monotone cubic follows a coarse grid better than straight lines, and never overshoots.
        values = PchipInterpolator(x, y)(self.at.clip(x[0], x[-1])) if len(x) > 1 else y[0]
        return np.where(inside, values, np.nan)
