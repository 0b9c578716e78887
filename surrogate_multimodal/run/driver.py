"""Stands between a search and the record: units, sign, repeated points and replay."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.types import Array
from ..confirmation.upheld import upheld
from ..methods.base import Findings, Method, Proposal
from ..record.evaluations import Details, Evaluations, Origin
from ..record.history import Outcome
from ..record.noise import standard_errors
from ..record.run_record import RunRecord
from ..record.task import Task
from .gradient_check import REMARK, GradientCheck

# A search that only repeats known points has run out of distinct floating-point numbers.
MAX_REPEATS_IN_A_ROW = 2_000


class Driver:
    """Feeds one search. A point whose value is known, or on its way, is never handed out again."""

    def __init__(self, method: Method, task: Task, run_record: RunRecord) -> None:
        self._method, self._task = method, task
        self._space, self._goal = run_record.space, run_record.goal
        self._cube = self._space.cube
        self._sign = -1.0 if self._goal.maximize else 1.0
        self._record, self._remarks = run_record, list[str]()
        self._start()

    def _start(self) -> None:
        method, run_record = self._method, self._record
        if not (method.replays and self._replay(run_record)):
            self._reset()
            for row in run_record.rows:
                self.add(row.x, row.outcome, details=self._recalled(row.id, row.reason))
            for trial in run_record.pending.values():
                self.expect(trial.id, trial.x, None)
                self.data.awaited[trial.id] = self._recalled(trial.id, trial.reason)
            self.search = method.start(self._task, self.data)

    def _recalled(self, trial_id: int | None, reason: str) -> Details:
        """A trial's origin counts if that row still does."""
        stored = self._record.origins.get(trial_id)
        known = stored and np.isfinite(stored["x"]).all()
        row = self._rows.get(self._key(stored["x"])) if stored and known else None
        if not stored or row is None:
            return Details(reason)
        return Details(reason, Origin(row, stored["radius"], stored.get("on_curve", False)))

    def notes(self, proposal: Proposal) -> dict[str, Any]:
        """What the journal keeps of a proposal, beside its point and its reason."""
        if (origin := proposal.origin) is None:
            return {}
        stored = {"x": self._record.rows[origin.row].x.tolist(), "radius": origin.radius}
        return {"origin": stored | ({"on_curve": True} if origin.on_curve else {})}

    def drop_wrong_gradients(self) -> None:
        """Start over on the values alone, so that nothing rests on those gradients."""
        if self._gradient_check.contradicted:
            self._task, self._remarks = replace(self._task, jac=False), [REMARK]
            self._start()
            warnings.warn(REMARK, RuntimeWarning, stacklevel=2)

    def findings(self) -> Findings:
        self.drop_wrong_gradients()
        findings = self.search.on_device(self.search.findings)
        if not self._remarks:
            entries = upheld(findings.entries, self._record, self._task, self.data)
            findings = replace(findings, entries=entries)
        return replace(findings, remarks=[*findings.remarks, *self._remarks])

    def _reset(self) -> None:
        self.data = Evaluations(self._task.dim, self._task.n_constraints, self._cube)
        self._gradient_check = GradientCheck()
        self._rows: dict[bytes, int] = {}
        self._waiting: dict[int, list[Proposal]] = {}
        self._pending_ids: dict[bytes, int] = {}

    def _key(self, x: Array) -> bytes:
        if self._cube.plain:
            return (x + 0.0).tobytes()  # adding zero makes -0.0 equal to 0.0
        return self._cube.key(self._space.to_unit(x))

    @property
    def finished(self) -> str | None:
        """Why there is nothing more to ask for, if so."""
        if not self._task.noise and len(self._rows) >= self._cube.count:
            return f"All {self._cube.count} possible points have been evaluated."
        return self.search.finished

    def add(
        self, x: Array, outcome: Outcome, unit: Array | None = None, details: Details | None = None
    ) -> int:
        """Show the search an evaluation, whoever chose its point."""
        unit = self._space.to_unit(x) if unit is None else unit
        details = self._with_terms(x, outcome, details or Details())
        if outcome.failure:
            row = self.data.add(unit, math.nan, details=details)
        else:
            extras = self._extras(x, outcome) if self._task.residuals or self._task.jac else {}
            value = self._sign * outcome.value
            row = self.data.add(unit, value, outcome.constraints, details, **extras)
            if self._task.jac and not self._task.noise:
                self._gradient_check.see(self.data, row)
        self._rows[self._key(x)] = row
        return row

    def _with_terms(self, x: Array, outcome: Outcome, details: Details) -> Details:
        goal, inputs = self._goal, self._space.by_name(x) if outcome.outputs else {}
        terms = tuple(goal.terms(outcome, inputs, which) for which in range(len(goal.senses)))
        if goal.second_objective and not outcome.failure:
            second = goal.second(outcome.outputs, inputs)
            details = details._replace(second=-second if goal.maximize_second else second)
        if levels := self._task.noise_levels:
            errors = (standard_errors(goal, outcome, inputs, levels, i) for i in range(len(terms)))
            details = details._replace(errors=tuple(errors))
        return details._replace(terms=terms)

    def _extras(self, x: Array, outcome: Outcome) -> dict[str, Array | None]:
        """The residuals, and the derivatives along the unit cube's axes; 0 along a discrete one."""
        has_residuals = self._task.residuals and outcome.outputs
        residuals = self._goal.vector(outcome.outputs) if has_residuals else None
        slopes = self._goal.derivative(outcome) if self._task.jac else None
        if slopes is not None:
            slopes = slopes[..., self._space.free] * self._space.stretch(x)
            slopes = np.where(self._cube.discrete, 0.0, slopes)
        if slopes is None or not np.isfinite(slopes).all():
            return {"residuals": residuals}
        if residuals is None:
            return {"gradients": self._sign * slopes}
        return {"residuals": residuals, "jacobians": slopes, "gradients": 2 * residuals @ slopes}

    def next(self) -> tuple[Array, Proposal] | None:
        """The next point that is worth paying for, in the user's units."""
        if not self._task.noise and len(self._rows) + len(self._pending_ids) >= self._cube.count:
            return None
        for _ in range(MAX_REPEATS_IN_A_ROW):
            proposal = None if self.search.finished else self.search.on_device(self.search.propose)
            if proposal is None:
                return None
            unit = np.asarray(proposal.x, float)
            if unit.shape != (self._task.dim,) or not math.isfinite(unit.sum()):
                raise RuntimeError(f"The method {self._method.name!r} proposed the point {unit}.")
            x = self._space.to_user(unit if self._cube.plain else self._cube.place(unit))
            key = self._key(x)
            if self._task.noise or proposal.stand_in or proposal.reason == "repeat":
                return x, proposal
            if key in self._rows:
                row = self._rows[key]
                self._observe(proposal, row, float(self.data.y[row]))
            elif key in self._pending_ids:
                self._waiting[self._pending_ids[key]].append(proposal)
            else:
                return x, proposal
        return None

    def expect(self, trial_id: int, x: Array, proposal: Proposal | None) -> None:
        as_proposed = proposal is not None and self._cube.plain
        unit = np.asarray(proposal.x, float) if as_proposed and proposal else self._space.to_unit(x)
        self.data.in_flight[trial_id] = np.minimum(np.maximum(unit, 0.0), 1.0)
        if proposal:
            self.data.awaited[trial_id] = Details(proposal.reason, proposal.origin)
        self._waiting[trial_id] = [] if proposal is None else [proposal]
        self._pending_ids[self._key(x)] = trial_id

    def awaits(self, trial_id: int | None) -> bool:
        return trial_id in self._waiting

    def deliver(self, trial_id: int, x: Array, outcome: Outcome) -> None:
        self._pending_ids.pop(self._key(x), None)
        unit, details = self.data.in_flight.pop(trial_id), self.data.awaited.pop(trial_id, None)
        row = self.add(x, outcome, unit, details)
        for proposal in self._waiting.pop(trial_id):
            self._observe(proposal, row, self._sign * outcome.value)

    def deliver_side(self, proposal: Proposal, value: float) -> None:
        self._observe(proposal, None, self._sign * value)

    def _observe(self, proposal: Proposal, row: int | None, value: float) -> None:
        self.search.on_device(lambda: self.search.observe(proposal, row, value))

    def _replay(self, run_record: RunRecord) -> bool:
        """Bring a new search to where the record ends. False if it takes another path."""
        self._reset()
        started = False
        for event, trial_id, x, outcome in run_record.steps:
            if event == "data" and outcome:
                self.add(x, outcome)
                continue
            if not started:
                self.search, started = self._method.start(self._task, self.data), True
            if event == "again" and trial_id is not None:
                self.expect(trial_id, x, None)
            elif event == "tell":
                if trial_id is None or outcome is None or not self.awaits(trial_id):
                    return False
                self.deliver(trial_id, x, outcome)
            elif (step := self.next()) is None or not np.array_equal(step[0], x):
                return False
            elif trial_id is not None:
                self.expect(trial_id, *step)
            elif outcome:
                self.deliver_side(step[1], outcome.value)
        return started and self._waiting.keys() == run_record.pending.keys()
