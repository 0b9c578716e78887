"""Any method as a generator of the gest-api standard, which libEnsemble and others can drive."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gest_api import vocs as kinds
from gest_api.generator import Generator

from .execution.returns import read_return
from .record.history import Outcome
from .record.run_record import RunRecord, Trial
from .results.result import Result
from .run.options import Options, check_device
from .run.state import Run
from .run.study import load
from .space.kinds import Choice, Input, Integer, Variable

FIRST_SPARE_ID = 10**9

_CONTEXTUAL = getattr(kinds, "ContextualVariable", ())  # gest-api 0.1 has none


class OptimaGenerator(Generator):
    """Takes a VOCS with one objective, and the options of `Study`.

    `variables` says what a VOCS cannot, as in {"angle": Variable(0, 360, periodic=True)}.
    A contextual variable is not optimised; like each observable, it is stored as an output.

    The standard wants exactly as many points as are asked for. Where the method has to wait, or
    has finished, random points make up the number. So give `budget` as the driver's own limit.

    The journal is opened by the first `suggest` or `ingest`. Every MPI rank may therefore build
    the generator, and only the one that generates takes the lock.
    """

    returns_id = True

    def __init__(
        self,
        vocs: kinds.VOCS,
        *,
        budget: int,
        variables: Mapping[str, Input] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(vocs)
        ((self._objective, sense),) = vocs.objectives.items()
        _scalar_type(self._objective, sense)
        searched = {n: v for n, v in vocs.variables.items() if not isinstance(v, _CONTEXTUAL)}
        for name in set(variables or ()) - set(searched):
            raise ValueError(f"variables has {name!r}, which the VOCS does not optimise.")
        self._bounds = {**{n: _input(n, v) for n, v in searched.items()}, **(variables or {})}
        self._constants = {name: constant.value for name, constant in vocs.constants.items()}
        contextual = {n: v.default_value for n, v in vocs.variables.items() if n not in searched}
        self._constants |= {name: value for name, value in contextual.items() if value is not None}
        self._outputs = [*vocs.output_names, *contextual]
        self._limits = [(name, *side) for name, c in vocs.constraints.items() for side in _sides(c)]
        if options.get("journal") is not None:
            # libEnsemble may change the working directory before the first call.
            options["journal"] = Path(options["journal"]).resolve()
        maximize = isinstance(sense, kinds.MaximizeObjective)
        # To check a GPU is to open it, and a process that is forked after that cannot use it.
        self._device = str(options.pop("device", "auto"))
        if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", self._device):
            check_device("device", self._device)
        self._options = Options(device="cpu", budget=budget, maximize=maximize, **options)
        self._rng = np.random.default_rng([1, self._options.seed or 0])
        self._spare_id = FIRST_SPARE_ID
        self._run: Run | None = None
        self._rehearsal().close()

    def _validate_vocs(self, vocs: kinds.VOCS) -> None:
        senses = (kinds.MinimizeObjective, kinds.MaximizeObjective)
        if len(vocs.objectives) != 1 or not isinstance(
            next(iter(vocs.objectives.values())), senses
        ):
            raise ValueError("The VOCS must have one objective, to MINIMIZE or MAXIMIZE.")

    def _open(self, options: Options) -> Run:
        # Format 1 held the constraints' values by position, and its journals go on in that way.
        if _has_plain_values(options.journal) or any(n in self._bounds for n, *_ in self._limits):
            return Run(self._bounds, replace(options, n_constraints=len(self._limits)))
        limits = [
            f"{name if name.isidentifier() else f'`{name}`'} {'<=' if sign > 0 else '>='} {limit!r}"
            for name, sign, limit in self._limits
        ]
        constraints = (*limits, *options.constraints)
        return Run(
            self._bounds, replace(options, objective=self._objective, constraints=constraints)
        )

    def _rehearsal(self) -> Run:
        """A run that touches no file, and raises what the real one would for a bad call."""
        return self._open(replace(self._options, journal=None, progress=False))

    def _running(self) -> Run:
        if self._run is None or (self._run.record.writer and self._run.record.writer.closed):
            self._run = self._open(replace(self._options, device=self._device))
        return self._run

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        run = self._running()
        trials = [] if num_points == 0 else run.ask(num_points or 1)
        points = [{**trial.params, "_id": trial.id} for trial in trials]
        while len(points) < (num_points or 0):
            self._spare_id += 1
            # Drawn anew for each count of rows, so that a resumed run does not repeat them.
            rng = np.random.default_rng([int(self._rng.integers(2**31)), run.record.stored])
            x = run.space.to_user(run.space.cube.sample(1, rng)[0])
            points.append({**run.space.params(x), "_id": self._spare_id})
        return [{**point, **self._constants} for point in points]

    def ingest(self, results: Any) -> None:
        """Dicts, or libEnsemble's history array, of which the finished rows count.

        A result that no trial awaits is taken as data from elsewhere, unless it is known.
        One that cannot be taken is an error, once all the others are recorded.
        """
        run, errors = self._running(), []
        pending = {trial.id: trial for trial in run.pending}
        for result in _as_dicts(results):
            try:
                self._take(result, pending.pop(result.get("_id", -1), None), run)
            except (KeyError, ValueError) as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def _take(self, result: dict[str, Any], trial: Trial | None, run: Run) -> None:
        outcome = self._outcome(result, run)
        if trial and not _is_elsewhere(result, trial.params):
            run.settle(trial, outcome)
            return
        x = run.space.tidy(run.space.from_params(result)[None])
        if not run.space.contains(x).all():
            raise ValueError(f"The point {result} lies outside the bounds.")
        run.add(x, [outcome])

    def _outcome(self, result: dict[str, Any], run: Run) -> Outcome:
        if run.goal.objective:
            names = [*self._outputs, *run.goal.names, "gradient", "jacobian"]
            outputs = {name: result[name] for name in names if name in result}
            return read_return({**outputs, self._objective: result[self._objective]}, run.goal)
        limits = [
            None if result[name] is None else sign * (result[name] - limit)
            for name, sign, limit in self._limits
        ]
        return read_return((result[self._objective], limits), len(limits))

    def result(self) -> Result:
        """The optima so far, those that a forked copy or another rank wrote to the journal too."""
        if self._run:
            return self._run.result()
        journal = self._options.journal
        if journal and Path(journal).exists():
            return load(journal)
        warnings.warn(
            "This generator has seen no evaluation. If it ran in another process, as libEnsemble's "
            "does without gen_on_manager=True, give it a journal to get the result from.",
            stacklevel=2,
        )
        return self._rehearsal().result()

    def finalize(self) -> None:
        if self._run is None:
            return
        with self._run as run:
            run.result()
        if run.pending:
            warnings.warn(
                f"{len(run.pending)} result(s) never reached the generator. libEnsemble sends the "
                "last batch only with LibeSpecs(final_gen_send=True). To record it now, pass the "
                "history that ensemble.run() returns to generator.ingest().",
                stacklevel=2,
            )


def _as_dicts(results: Any) -> list[dict[str, Any]]:
    if not isinstance(results, np.ndarray):
        return results
    names = results.dtype.names or ()
    rows = results[results["sim_ended"]] if "sim_ended" in names else results
    return [dict(zip(names, row.tolist(), strict=True)) for row in rows]


def _scalar_type(name: str, field: Any) -> np.dtype:
    try:
        dtype = np.dtype(field.dtype)
    except TypeError:
        raise ValueError(f"The dtype {field.dtype!r} of {name!r} is none of NumPy's.") from None
    if dtype.shape or dtype.names:
        raise ValueError(
            f"{name!r} has the array dtype {field.dtype!r}. Variables and the objective are single "
            "numbers: give each entry a name of its own."
        )
    return dtype


def _input(name: str, variable: Any) -> Input:
    dtype = _scalar_type(name, variable)
    if isinstance(variable, kinds.DiscreteVariable):
        return Choice(sorted(variable.values, key=str))
    low, high = variable.domain
    if dtype.kind in "iub" and math.isfinite(high - low):
        return Integer(math.ceil(low), math.floor(high))
    return Variable(low, high)


def _sides(constraint: Any) -> list[tuple[float, float]]:
    """Each side as (sign, limit), such that sign * (value - limit) <= 0 is feasible."""
    if isinstance(constraint, kinds.BoundsConstraint):
        sides = [(-1.0, constraint.range[0]), (1.0, constraint.range[1])]
    else:
        sides = [
            (1.0 if isinstance(constraint, kinds.LessThanConstraint) else -1.0, constraint.value)
        ]
    if not all(sign * limit > -math.inf for sign, limit in sides):
        raise ValueError(f"No value can meet the constraint {constraint!r}.")
    return [side for side in sides if math.isfinite(side[1])]


def _is_elsewhere(result: Mapping[str, Any], params: Mapping[str, Any]) -> bool:
    """libEnsemble gives earlier data (H0) ids of their own, which may be a pending trial's."""
    given = [(result[name], value) for name, value in params.items() if name in result]
    # The tolerance lets a driver hold the inputs in single precision.
    return any(
        not math.isclose(a, b, rel_tol=1e-6) if isinstance(b, float) else a != b for a, b in given
    )


def _has_plain_values(journal: Any) -> bool:
    written = journal is not None and Path(journal).exists() and Path(journal).stat().st_size
    return bool(written) and RunRecord.read(journal).goal.objective is None
