"""Any method as a generator of the gest-api standard, which libEnsemble and others can drive."""

from typing import Any

import numpy as np
from gest_api import vocs as kinds
from gest_api.generator import Generator

from .execution.returns import read_return
from .results.result import Result
from .run.study import Study
from .space.variables import Space


class OptimaGenerator(Generator):
    """Takes a VOCS with continuous variables and one objective, and the options of `Study`.

    The standard wants exactly as many points as are asked for. Where the method has to wait, or
    has finished, random points make up the number. So give `budget` as the driver's own limit.
    """

    returns_id = True

    def __init__(self, vocs: kinds.VOCS, *, budget: int, **options: Any) -> None:
        super().__init__(vocs)
        ((self._objective, sense),) = vocs.objectives.items()
        self._constants = {name: constant.value for name, constant in vocs.constants.items()}
        self._limits = [(name, *side) for name, c in vocs.constraints.items() for side in _sides(c)]
        bounds = {name: tuple(variable.domain) for name, variable in vocs.variables.items()}
        maximize = isinstance(sense, kinds.MaximizeObjective)
        self._space, self._rng = Space(bounds), np.random.default_rng([1, options.get("seed") or 0])
        self._study = Study(
            bounds, budget=budget, maximize=maximize, n_constraints=len(self._limits), **options
        )
        self._spare_id = 10**9

    def _validate_vocs(self, vocs: kinds.VOCS) -> None:
        senses = (kinds.MinimizeObjective, kinds.MaximizeObjective)
        if len(vocs.objectives) != 1 or not isinstance(
            next(iter(vocs.objectives.values())), senses
        ):
            raise ValueError("The VOCS must have one objective, to MINIMIZE or MAXIMIZE.")
        for name, variable in vocs.variables.items():
            if not isinstance(variable, kinds.ContinuousVariable):
                raise ValueError(f"The variable {name!r} must be continuous.")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        trials = [] if num_points == 0 else self._study.ask(num_points or 1)
        points = [{**trial.params, "_id": trial.id} for trial in trials]
        while len(points) < (num_points or 0):
            self._spare_id += 1
            x = self._space.to_user(self._rng.random(self._space.dim))
            points.append({**self._space.params(x), "_id": self._spare_id})
        return [{**point, **self._constants} for point in points]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A result without an `_id` is taken as data from elsewhere."""
        for result in results:
            limits = [
                None if result[name] is None else sign * (result[name] - limit)
                for name, sign, limit in self._limits
            ]
            outcome = read_return((result[self._objective], limits), len(limits))
            trial_id = result.get("_id")
            if trial_id is not None and not 10**9 < trial_id <= self._spare_id:
                self._study._settle(int(trial_id), outcome)
                continue
            x = np.array([[result[name] for name in self._space.names]], float)
            if not self._space.contains(x).all():
                raise ValueError(f"The point {result} lies outside the bounds.")
            self._study._add(x, [outcome])

    def result(self) -> Result:
        """The optima so far."""
        return self._study._result(store=True)

    def finalize(self) -> None:
        self.result()
        self._study.close()


def _sides(constraint: Any) -> list[tuple[float, float]]:
    """Each side as (sign, limit), such that sign * (value - limit) <= 0 is feasible."""
    if isinstance(constraint, kinds.BoundsConstraint):
        return [(-1.0, constraint.range[0]), (1.0, constraint.range[1])]
    return [(1.0 if isinstance(constraint, kinds.LessThanConstraint) else -1.0, constraint.value)]
