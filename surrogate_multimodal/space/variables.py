"""The search space: the user's variables, and the map between their units and the unit cube."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..common.checks import suggest
from ..common.limits import MAX_INPUTS
from ..common.types import Array
from . import constraints as known
from . import kinds
from .box import Box
from .cube import Cube
from .expressions import Comparison, Derived, parse_comparisons
from .kinds import Choice, Input, Integer, Variable, is_category
from .levels import Levels
from .region import Region

Bounds: TypeAlias = Any  # pairs, scipy.optimize.Bounds, or a dict of pairs and Variables

# Earlier data may miss a level or a known constraint by this share, as printed numbers do.
PRINTED = 1e-9


class Space:
    """Variables in order. Fixed ones exist in the user's units only, not in the unit cube.

    Of `constraints`, those on inputs alone shape `cube`. If there are named `outputs`, the
    others are kept in `limits`; if not, they are an error. One entry may be the `Derived` outputs
    of a study file, which the others can then name.
    """

    def __init__(self, bounds: Bounds, constraints: Any = None, outputs: bool = False) -> None:
        self.named = isinstance(bounds, Mapping)
        entries = dict(bounds) if self.named else _number_entries(bounds)
        if not 0 < len(entries) <= MAX_INPUTS:
            raise ValueError(
                f"bounds has {len(entries)} variables; give at least 1. "
                f"The limit is {MAX_INPUTS:,}."
            )
        self.names = tuple(entries)
        self.variables = tuple(_variable(name, entry) for name, entry in entries.items())
        self.low = np.array([variable.low for variable in self.variables], float)
        self.high = np.array([variable.high for variable in self.variables], float)
        self.free = np.flatnonzero(self.low < self.high)
        self.dim = len(self.free)
        if not self.dim:
            raise ValueError("All bounds have low == high. Give at least one variable a range.")
        self.log = np.array([self.variables[i].log for i in self.free])
        self._any_log = bool(self.log.any())
        self._low, self._high = self.low[self.free], self.high[self.free]
        self.origin = self._logged(self._low)
        self.width = self._logged(self._high) - self.origin
        by_index = dict(enumerate(self.variables))
        self._numbers = {i: np.array(v.numbers) for i, v in by_index.items() if type(v) is Choice}
        self._categories = {i for i, v in by_index.items() if is_category(v)}
        self._continuous = all(isinstance(v, Variable) for v in self.variables)
        periodic = np.array([self.variables[i].periodic for i in self.free])
        self._box = Box(self.dim, periodic, self._levels())
        self._plain = self._box.euclidean and not self._box.levels
        self.limits: list[Comparison] = []
        self._known: list[known.Known] = []
        given = known.as_list(constraints)
        self.derived = next((entry for entry in given if isinstance(entry, Derived)), Derived({}))
        for constraint in given:
            if constraint is not self.derived:
                self._add_constraint(constraint, outputs)
        self._records = list({id(part.record): part.record for part in self._known}.values())
        #: False if it was read from a file, and a constraint that was a function is missing.
        self.complete = True
        self.cube = Cube(self.dim, periodic, self._box.levels, self._region())
        free = [self.variables[i] for i in self.free]
        ratios = (self._low >= 0) & ~(self.log | periodic | self._box.category)
        self.cube.zeros = np.where(ratios, -self._low / self.width, -np.inf)
        firsts: dict[Input, int] = {}
        self.cube.kinds = np.array(
            [firsts.setdefault(v, i) if type(v) is Variable else i for i, v in enumerate(free)]
        )

    @property
    def labels(self) -> list[str]:
        """Each name with its unit."""
        units = [f" ({variable.unit})" if variable.unit else "" for variable in self.variables]
        return [name + unit for name, unit in zip(self.names, units, strict=True)]

    @property
    def input_limits(self) -> tuple[known.Known, ...]:
        """The constraints on the inputs alone, in the user's units."""
        return tuple(self._known)

    def _levels(self) -> dict[int, Levels]:
        levels = {}
        for column, index in enumerate(self.free.tolist()):
            variable = self.variables[index]
            if isinstance(variable, Integer):
                levels[column] = Levels(variable.high - variable.low + 1)
            elif isinstance(variable, Choice):
                scaled = np.log(self._numbers[index]) if self.log[column] else self._numbers[index]
                places = (scaled - scaled[0]) / (scaled[-1] - scaled[0])
                levels[column] = Levels(
                    len(places), places, variable.ordered, bool(variable.stated_log)
                )
        return levels

    def _add_constraint(self, constraint: Any, outputs: bool) -> None:
        if not isinstance(constraint, str):
            points = self.to_user(np.random.default_rng(0).random((50, self.dim)))
            self._known.append(known.from_scipy(constraint, points))
            return
        inputs = self.by_name(self.low)
        for link in parse_comparisons(constraint, self.derived):
            names = link.excess.names or link.excess.optional_names
            others = [name for name in names if name not in inputs]
            for name in set(names) & {self.names[i] for i in self._categories}:
                raise ValueError(f"{constraint!r} computes with {name!r}, which is a category.")
            if not others:
                varying = {"x", *(self.names[i] for i in self.free)}
                self._known.append(known.from_comparison(link, self.by_name, varying, self.low))
            elif not outputs:
                raise ValueError(
                    f"Unknown name {others[0]!r} in the constraint {constraint!r}. "
                    f"{suggest(others[0], list(self.names))} If it is an output, give `objective`."
                )
            elif link.equality:
                raise ValueError(
                    f"{constraint!r} is an equality on {others[0]!r}, which is not an input. "
                    "An output takes inequalities only: give it a band, low <= name <= high."
                )
            else:
                self.limits.append(link)

    def _region(self) -> Region | None:
        if not any(len(part.equal) for part in self._known):
            return None
        equal = np.concatenate([part.equal for part in self._known])
        linear = np.concatenate([np.full(len(part.equal), part.linear) for part in self._known])
        coarseness = (np.abs(self.origin) / self.width)[~self._box.discrete].max(initial=1.0)
        return Region(self._box, self._excess, equal, linear, coarseness)

    def _excess(self, unit: Array) -> Array:
        x = self.to_user(unit)
        return np.hstack([part.excess(x) for part in self._known])

    def _logged(self, values: Array) -> Array:
        return np.log(values, out=values.copy(), where=self.log) if self._any_log else values

    def to_unit(self, x: Array) -> Array:
        """(..., all variables) in the user's units -> (..., dim)."""
        unit = (self._logged(np.asarray(x, float)[..., self.free]) - self.origin) / self.width
        if self._plain:
            return unit
        return np.where(self._box.periodic | self._box.discrete, self._box.snap(unit), unit)

    def to_user(self, unit: Array) -> Array:
        """(..., dim) -> (..., all variables). Faces map to the bounds exactly."""
        unit = unit if self._plain else self._box.snap(unit)
        values = self.origin + unit * self.width
        if self._any_log:
            np.exp(values, out=values, where=self.log)
            values = np.where(unit <= 0, self._low, values)
        values = np.where(unit >= 1, self._high, values)
        values = np.minimum(np.maximum(values, self._low), self._high)
        if not self._plain:
            values = np.where(self._box.periodic & (values == self._high), self._low, values)
        for column, levels in self._box.levels.items():
            index, numbers = levels.index(unit[..., column]), self._numbers.get(self.free[column])
            values[..., column] = self._low[column] + index if numbers is None else numbers[index]
        if self.dim == len(self.names):
            return values
        x = np.broadcast_to(self.low, (*unit.shape[:-1], len(self.names))).copy()
        x[..., self.free] = values
        return x

    def stretch(self, x: Array) -> Array:
        """User units per unit-cube length at `x`, for each free variable: (dim,)."""
        return self.width * np.where(self.log, x[self.free], 1.0)

    def tidy(self, x: Array) -> Array:
        """(..., all variables): angles brought into range, printed levels and bounds made exact."""
        x = np.array(x, float)
        nearest = np.clip(x, self.low, self.high)
        # In a very narrow range, a miss in the tenth digit is a real one.
        rounding = PRINTED * np.minimum(np.abs(nearest), 1e3 * (self.high - self.low))
        x = np.where(np.abs(x - nearest) <= rounding, nearest, x)
        with np.errstate(all="ignore"):
            exact = self.to_user(self.to_unit(np.nan_to_num(x)))
        for index in self.free[self._box.periodic | self._box.discrete]:
            given = x[..., index]
            if self.variables[index].periodic:
                mend = np.isfinite(given) & (
                    (given < self.low[index]) | (given >= self.high[index])
                )
            else:
                slack = 0.0 if isinstance(self.variables[index], Integer) else PRINTED
                mend = np.isclose(given, exact[..., index], slack, PRINTED * (not slack))
            x[..., index] = np.where(mend, exact[..., index], given)
        return x

    def contains(self, x: Array) -> Array:
        """(...,): within the bounds, on the levels, and within the known constraints."""
        inside = np.asarray(((x >= self.low) & (x <= self.high)).all(axis=-1))
        if self.cube.plain:
            return inside
        unit, discrete = self.to_unit(x[inside]), self.free[self._box.discrete]
        holds = (self.to_user(unit) == x[inside])[:, discrete].all(axis=1)
        inside[inside] = holds & (not self.cube.region or self.cube.region.allows(unit, PRINTED))
        return inside

    def by_name(self, x: Array) -> dict[str, Array]:
        """The inputs as an expression takes them. Without names, `x` is all of them too."""
        columns = x.T[..., None] if x.ndim > 1 else x
        return dict(zip(self.names, columns, strict=True)) | ({} if self.named else {"x": x})

    def params(self, x: Array) -> dict[str, Any]:
        """By name, as `fun` gets them: a float, an int, or the value of a Choice."""
        values = x.tolist()
        for index, variable in () if self._continuous else enumerate(self.variables):
            if isinstance(variable, Integer):
                values[index] = round(values[index])
            elif isinstance(variable, Choice):
                values[index] = variable.values[np.abs(self._numbers[index] - x[index]).argmin()]
        return dict(zip(self.names, values, strict=True))

    def from_params(self, params: Mapping[str, Any]) -> Array:
        """The reverse of `params`. A category may also be given as its label, or as text."""
        x = np.empty(len(self.names))
        for index, (name, variable) in enumerate(zip(self.names, self.variables, strict=True)):
            try:
                if isinstance(variable, Choice) and index in self._categories:
                    x[index] = variable.number_of(params[name])
                else:
                    x[index] = params[name]
            except ValueError as error:
                raise ValueError(f"Variable {name!r}: {error}") from None
        return x

    def argument(self, x: Array) -> Array:
        """A fresh array for a `fun` without keywords; one of objects if there is a category."""
        if not self._categories:
            return x.copy()
        return np.fromiter(self.params(x).values(), object, len(x))

    def to_record(self) -> dict[str, Any]:
        variables = [
            {"name": name, **kinds.to_record(variable)}
            for name, variable in zip(self.names, self.variables, strict=True)
        ]
        record: dict[str, Any] = {"variables": variables, "named": self.named}
        record |= {"derived": self.derived.texts} if self.derived else {}
        return record | ({"known": self._records} if self._records else {})

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Space":
        entries = {entry["name"]: kinds.from_record(entry) for entry in record["variables"]}
        stored = [known.from_record(entry) for entry in record.get("known", ())]
        bounds = entries if record["named"] else list(entries.values())
        constraints = [entry for entry in stored if entry is not None]
        space = cls(bounds, [*constraints, Derived(record.get("derived", {}))], outputs=True)
        space.limits, space.complete = [], None not in stored
        space._records = list(record.get("known", ()))
        return space


def _number_entries(bounds: Bounds) -> dict[str, Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = zip(*np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), strict=True)
    try:
        return {f"x{i}": entry for i, entry in enumerate(bounds)}
    except TypeError:
        raise TypeError(
            "bounds must be (low, high) pairs, scipy.optimize.Bounds or a dict from name to "
            f"a pair, not {bounds!r}."
        ) from None


def _variable(name: str, entry: Any) -> Input:
    if not isinstance(name, str) or not name:
        raise TypeError(f"The names in bounds must be non-empty strings, not {name!r}.")
    if isinstance(entry, Input):
        return entry
    try:
        low, high = [] if isinstance(entry, str) else entry
    except (TypeError, ValueError):
        raise ValueError(
            f"Variable {name!r}: bounds must be a (low, high) pair, not {entry!r}. "
            "For one input, write [(low, high)]; for a list of values, Choice([...])."
        ) from None
    try:
        return Variable(low, high)
    except ValueError as error:
        raise ValueError(f"Variable {name!r}: {error}") from None
