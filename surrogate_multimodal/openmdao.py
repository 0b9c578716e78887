"""A driver for OpenMDAO that finds all the good local optima of a model."""

import time
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

try:
    from openmdao.core.analysis_error import AnalysisError
    from openmdao.core.driver import Driver, RecordingDebugging
except ImportError as error:
    raise ImportError(
        "This needs OpenMDAO: pip install 'surrogate-multimodal[openmdao]'"
    ) from error

from .common.types import Array
from .execution.returns import read_return
from .methods.registry import resolve_method
from .record.history import Outcome, failed
from .results.result import Optimum, Result
from .run.failures import MAX_OPENING_FAILURES
from .run.options import HELP, Options
from .run.state import Run
from .space.kinds import Input, Integer, Variable

# The options of `find_optima` that are passed on as they stand. The model decides the others.
_PASSED_ON = (
    *("method", "seed", "tolerance", "value_tolerance", "within", "max_optima", "noise", "data"),
    *("journal", "previously", "accept_changes", "retry_failed", "device", "max_time"),
    *("callback", "progress"),
)
_UNBOUNDED = 1e30  # a bound this large stands for none, by OpenMDAO's convention


class OptimaDriver(Driver):
    """Finds the distinct local optima of a model, and leaves the model at the best.

    It takes `budget`, and options of `find_optima` such as `seed`, `within` and `journal`. After
    `run_driver`, `search_result` holds the `Result`, and `run_at` puts the model at any of its
    entries. Values are unscaled, and in the units that were declared for the driver. The elements
    of a vector `z` are the inputs `z[0]`, `z[1]` and so on.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for feature in ("optimization", "inequality_constraints", "two_sided_constraints"):
            self.supports[feature] = True
        self.supports["linear_constraints"] = self.supports["multiple_objectives"] = True
        self.supports["distributed_design_vars"] = False
        self.supports._read_only = True
        self.search_result: Result | None = None

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare("budget", types=int, lower=2, desc="The most runs of the model, the last included")
        declare("start_from_model", True, types=bool, desc="Evaluate the model's own design first")
        for option in fields(Options):
            if option.name in _PASSED_ON:
                plain = option.name not in ("method", "data", "callback")
                declare(option.name, option.default, desc=HELP[option.name], recordable=plain)

    def _get_name(self) -> str:
        return "Optima"

    def run(self) -> bool:
        """Search, and then run the model at the best design. True means that none is confirmed."""
        self.result.reset()
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if self._problem().comm.size > 1:
            raise RuntimeError("OptimaDriver runs in one process. Start it without MPI.")
        self.iter_count, bounds = 0, self._bounds()
        with Run(bounds, self._run_options(bounds)) as run:
            try:
                self._search(run)
            finally:
                self.search_result = result = run.result()
        if result.x is not None and result.history.feasible.any():
            self.run_at(result.optima[0] if result.optima else result.x)
        return not result.success

    def run_at(self, design: Optimum | Array) -> None:
        """Run the model at an entry of `search_result`, or at a point such as its `x`."""
        self._run_model(design.x if isinstance(design, Optimum) else design)

    def _search(self, run: Run) -> None:
        model = self._problem().model
        while trials := run.ask():
            states, began = model._outputs.asarray(copy=True), time.monotonic()
            try:
                self._run_model(trials[0].x)
                outcome = read_return(self._responses_now(), run.goal, time.monotonic() - began)
            except AnalysisError as error:
                model._clear_iprint()
                outcome = failed(f"AnalysisError: {error}", time.monotonic() - began)
            if (outcome := run.settle(trials[0], outcome)).failure:
                # The next solve starts from these states, and must not inherit a diverged one.
                model._outputs.set_val(states)
                _give_up_if_nothing_works(run, outcome)

    def _run_model(self, x: Array) -> None:
        ends = np.cumsum([np.size(values) for values in self._design().values()])
        for name, values in zip(self._designvars, np.split(np.array(x), ends[:-1]), strict=True):
            self._set_design_var(name, values)
        with RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
            self._run_solve_nonlinear()

    def _design(self) -> dict[str, Array]:
        """The design that the model holds now."""
        design = self.get_design_var_values(driver_scaling=False)
        return {name: np.ravel(design[name]) for name in self._designvars}

    def _bounds(self) -> dict[str, Input]:
        bounds: dict[str, Input] = {}
        for name, values in self._design().items():
            meta = self._designvars[name] | {"size": len(values)}  # a discrete one has no size
            low, high = _side(meta, "lower"), _side(meta, "upper")
            if not np.isfinite([low, high]).all():
                raise ValueError(
                    f"The design variable {name!r} needs a finite lower and upper bound."
                )
            kind: Any = Integer if name in self._designvars_discrete else Variable
            names = [name] if len(low) == 1 else [f"{name}[{i}]" for i in range(len(low))]
            bounds |= {each: kind(a, b) for each, a, b in zip(names, low, high, strict=True)}
        return bounds

    def _run_options(self, bounds: Mapping[str, Input]) -> Options:
        if any(meta["size"] != 1 for meta in self._objs.values()):
            raise ValueError("Each objective must be one number. Choose an element with `index`.")
        # OpenMDAO maximises by a negative scale. Any other scaling makes no difference here.
        maximize = [bool(np.all((m["total_scaler"] or 1) < 0)) for m in self._objs.values()]
        options = {name: self.options[name] for name in _PASSED_ON}
        start = np.concatenate(list(self._design().values()))
        inside = all(v.low <= x <= v.high for v, x in zip(bounds.values(), start, strict=True))
        wanted = (
            self.options["start_from_model"] and resolve_method(options["method"]).handles_starts
        )
        return Options(
            budget=self.options["budget"] - 1,
            objective=list(self._objs),
            maximize=maximize,
            constraints=[text for name in self._cons for text in self._limits(name)],
            x0=start if inside and wanted else None,
            **options,
        )

    def _limits(self, name: str) -> list[str]:
        meta = self._cons[name]
        if meta["equals"] is not None:
            raise ValueError(
                f"The constraint {name!r} is an equality, which OptimaDriver does not take. Give "
                "it a band with lower and upper, or let a solver in the model hold it."
            )
        limits = []
        for side, relation in (("lower", ">="), ("upper", "<=")):
            bound = _side(meta, side)
            if np.isfinite(bound).any():
                even = (bound == bound[0]).all()
                output, level = (name, float(bound[0])) if even else (f"{name} - {side}", 0)
                limits.append(
                    f"{output if output.isidentifier() else f'`{output}`'} {relation} {level!r}"
                )
        return limits

    def _responses_now(self) -> dict[str, Any]:
        """Where a bound differs between elements, the value less the bound is an output too."""
        outputs = self.get_constraint_values(driver_scaling=False)
        for name, meta in self._cons.items():
            for side in ("lower", "upper"):
                bound = _side(meta, side)
                if (bound != bound[0]).any():
                    outputs[f"{name} - {side}"] = (outputs[name] - bound)[np.isfinite(bound)]
        outputs |= self.get_objective_values(driver_scaling=False)
        return {name: v if np.size(v) > 1 else np.ravel(v)[0] for name, v in outputs.items()}


def _side(meta: Mapping[str, Any], side: str) -> Array:
    """The lower or upper bound of each element, infinite where there is none."""
    none = -np.inf if side == "lower" else np.inf
    bound = np.broadcast_to(np.ravel(none if meta[side] is None else meta[side]), meta["size"])
    return np.where(np.abs(bound) < _UNBOUNDED, bound, none)


def _give_up_if_nothing_works(run: Run, last: Outcome) -> None:
    if not run.record.has_worked and run.record.calls >= MAX_OPENING_FAILURES:
        raise AnalysisError(
            f"The model's first {run.record.calls} runs all failed. The last: {last.failure}"
        )
