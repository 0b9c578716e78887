"""What a run returns, in the user's units and sign."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common import checks, lazy
from ..common.types import Array
from ..methods.base import Iteration
from ..record.goal import Goal
from ..record.history import History
from ..record.measurements import Measurements
from ..space.variables import Space
from .designs import nearest_to_feasible, second_value
from .fits import Fit
from .limits import bounds_met
from .pareto import unbeaten_rows, values_of
from .text import result_html, result_text
from .tolerances import Tolerances, check_tolerances

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..kriging.model import Kriging
    from .fronts import Front
    from .robustness import Robustness


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local optimum, or a candidate for one. What a method cannot tell is None.

    params: `x` by name. evaluated: False for a candidate whose `fun` is only a prediction.
    basin: the share of the box that drains to it. x_error: (d,), how far off each input may be.
    hessian: (d, d). flat_directions: (k, d), unit vectors along which the value stays the same.
    predicted, predicted_std: the model's value and its uncertainty, under noise.
    why: what keeps a candidate from being confirmed.
    edge: "failure" or "step", if it lies where runs begin to fail or the value jumps.
    outputs: all that its evaluation returned by name.
    margins: how far inside each constraint it lies. row: its place in the history.
    fun_error: by how much the optimum of its basin may be better than `fun`.
    second: with two objectives, the value of the second. `fun` is that of the first.
    fit: with residuals, its standard errors and what else the data say of it.
    """

    x: Array
    fun: float
    constraints: Array
    on_boundary: bool
    params: dict[str, Any] = field(repr=False)
    evaluated: bool = field(default=True, repr=False)
    basin: float | None = None
    x_error: Array | None = field(default=None, repr=False)
    hessian: Array | None = field(default=None, repr=False)
    flat_directions: Array = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    predicted: float | None = field(default=None, repr=False)
    predicted_std: float | None = field(default=None, repr=False)
    why: str | None = field(default=None, repr=False)
    edge: str | None = field(default=None, repr=False)
    outputs: dict[str, Any] = field(default_factory=dict, repr=False)
    margins: dict[str, float] = field(default_factory=dict, repr=False)
    row: int | None = field(default=None, repr=False)
    fit: Fit | None = field(default=None, repr=False)
    fun_error: float | None = field(default=None, repr=False)
    second: float | None = field(default=None, repr=False)


class Circumstances(NamedTuple):
    """What the last run was asked for, and how it ended. A journal may lack some of it.

    stop: the message's first part. finished: the method ended by its own rule.
    remarks: the method's, on what hindered it. unused: evaluations that do not fit the problem.
    own_seconds: the time that the library lately took to choose a point.
    """

    budget: int = 0
    seed: int | None = None
    workers: int = 1
    tolerance: float = 1e-3
    within: float | None = None
    max_optima: int | None = None
    stop: str = ""
    finished: bool = False
    remarks: Sequence[str] = ()
    unused: int = 0
    own_seconds: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The optima of a run and the evidence for them. Print it for a table.

    optima: confirmed, distinct and feasible; best first. candidates: likely, but unconfirmed.
    unseen: the method's estimate of how many more optima there are, if it has one.
    trace: the agents' centres and the surrogate's error after each iteration.
    outage: why evaluations stopped working, if that ended the run.
    """

    optima: list[Optimum]
    candidates: list[Optimum]
    history: History
    nfev: int
    nit: int
    message: str
    method: str
    maximize: bool
    unseen: float | None
    trace: list[Iteration]
    outage: str | None = field(default=None, kw_only=True)
    # For the report and the command line; these are no part of the public interface.
    space: Space
    model_options: dict[str, Any]
    goal: Goal = field(default_factory=Goal)
    journal: Path | None = None
    output_units: dict[str, str] = field(default_factory=dict)
    circumstances: Circumstances = Circumstances()
    front_rows: Sequence[Sequence[int]] = ()
    spurious_rows: Sequence[int] = ()
    checks: list[History] = field(default_factory=list)

    @property
    def _space(self) -> Space:
        return self.space

    @property
    def _model_options(self) -> dict[str, Any]:
        return self.model_options

    @property
    def name(self) -> str | None:
        """The study's name, which its journal bears."""
        return self.journal.stem if self.journal else None

    def folder(self, row: int | None) -> Path | None:
        """Where an external program evaluated this row of the history, if that is still there."""
        if self.journal is None or row is None or self.history.ids[row] is None:
            return None
        folder = self.journal.resolve().with_suffix(".runs") / f"{self.history.ids[row]:05d}"
        return folder if folder.is_dir() else None

    @property
    def measurements(self) -> Measurements | None:
        """The data that was fitted, if any."""
        return self.goal.measurements

    @property
    def names(self) -> tuple[str, ...]:
        return self.space.names

    @property
    def success(self) -> bool:
        """Whether any optimum was confirmed."""
        return bool(self.optima)

    @cached_property
    def _best(self) -> int | None:
        rows = np.setdiff1d(
            np.flatnonzero(self.history.feasible), np.array(self.spurious_rows, int)
        )
        values = -self.history.fun[rows] if self.maximize else self.history.fun[rows]
        return int(rows[values.argmin()]) if len(rows) else None

    @property
    def x(self) -> Array | None:
        """The best feasible point evaluated; None if there is none."""
        return None if self._best is None else self.history.x[self._best].copy()

    @property
    def fun(self) -> float:
        """The value at `x`; NaN if there is none."""
        return float("nan") if self._best is None else float(self.history.fun[self._best])

    @cached_property
    def best(self) -> Optimum | None:
        """The best evaluated design, whether or not it is confirmed.

        If no design is feasible it is the nearest to being so, and its `margins` say by how much
        it misses. It is None if no evaluation succeeded.
        """
        row = nearest_to_feasible(self.history) if self._best is None else self._best
        return None if row is None else self.design(row)

    def design(self, row: int) -> Optimum:
        """One row of the history, with its outputs and margins."""
        for entry in (*self.optima, *self.candidates):
            if entry.row == row:
                return entry
        history = self.history
        x, constraints = history.x[row].copy(), history.constraints[row].copy()
        design = Optimum(
            x=x,
            fun=float(history.fun[row]),
            constraints=constraints,
            on_boundary=False,
            params=self.space.params(x),
            flat_directions=np.empty((0, len(x))),
            outputs=dict(history.outcomes[row].outputs),
            margins=dict(zip(self.goal.labels, (0.0 - constraints).tolist(), strict=True)),
            row=row,
            second=second_value(self.goal, self.space, history, row),
        )
        return replace(design, on_boundary=bool(bounds_met(self, design)))

    @property
    def xl(self) -> Array:
        return np.array([optimum.x for optimum in self.optima]).reshape(-1, len(self.names))

    @property
    def funl(self) -> Array:
        return np.array([optimum.fun for optimum in self.optima])

    @cached_property
    def objective_values(self) -> Array:
        """(n, objectives): for each row of the history; NaN where it failed."""
        history = self.history
        if len(self.goal.objectives) < 2:
            return history.fun[:, None]
        seconds = [second_value(self.goal, self.space, history, i) for i in range(len(history))]
        return np.column_stack([history.fun, np.array(seconds, float)])

    @cached_property
    def pareto(self) -> list[Optimum]:
        """With two objectives, the feasible evaluated designs that no other beats in both.

        They are in rising order of the first objective. With one objective the list is empty.
        """
        if len(self.goal.objectives) < 2:
            return []
        return list(map(self.design, unbeaten_rows(self, self.objective_values, self.goal.senses)))

    @cached_property
    def fronts(self) -> "list[Front]":
        """With two objectives, a curve for each family of designs. The best comes first."""
        from .fronts import fronts_of

        return fronts_of(self, self.front_rows)

    def non_dominated(
        self, first: str, second: str, maximize: bool | Sequence[bool] = False
    ) -> list[Optimum]:
        """The feasible evaluated designs that no other beats in both of any two quantities.

        Each is an output, or an expression such as "max(stress)". Nothing is evaluated.
        """
        senses = list(maximize) if isinstance(maximize, Sequence) else [maximize] * 2
        if len(senses) != 2:
            raise ValueError(f"maximize is one flag or a pair of them, not {maximize!r}.")
        values = np.column_stack([values_of(self, first), values_of(self, second)])
        rows = unbeaten_rows(self, values, [checks.flag("maximize", own) for own in senses])
        return list(map(self.design, rows))

    @cached_property
    def surrogate(self) -> "Kriging | None":
        """A model of the history, fitted on first use. None if no evaluation succeeded."""
        from ..kriging.model import Kriging

        good = np.isfinite(self.history.fun)
        if not good.any():
            return None
        bounds = dict(zip(self.names, self.space.variables, strict=True))
        model = Kriging(**self.model_options)
        return model.fit(self.history.x[good], self.history.fun[good], bounds)

    def robustness(
        self,
        tolerances: Tolerances = None,
        physical: Iterable[str] = (),
        *,
        designs: Iterable[Optimum] | None = None,
    ) -> "list[Robustness | None]":
        """For each optimum, a model's estimate of what happens when its inputs are a little off.

        Nothing is evaluated. None stands where no model can tell.

        Args:
            tolerances: From an input's name to ± an amount in its unit, or to a share of its value
                such as "5%". The default is 1% of the range.
            physical: The inputs whose bounds no build can pass. The others vary on both sides.
            designs: Evaluated designs to take in place of the optima, such as `[result.best]`.
        """
        from .robustness import estimate

        checked = check_tolerances(self.space, tolerances, physical)
        return [
            estimate(self, own, checked) for own in (self.optima if designs is None else designs)
        ]

    def plot(self) -> "Figure":
        """An overview figure. `surrogate_multimodal.report` has the single ones."""
        return lazy.figure("plot_overview")(self)

    def __repr__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        return result_html(self)
