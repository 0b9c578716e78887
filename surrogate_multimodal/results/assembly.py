"""From a search's findings to a `Result`, by way of a record that a journal can hold."""

from typing import Any

import numpy as np

from ..common.types import Array
from ..confirmation.finding import Finding
from ..methods.base import Findings, Iteration
from ..record.encoding import Record
from ..record.history import History
from ..record.run_record import RunRecord
from ..record.task import Task
from .designs import second_value
from .fits import Fit, fit_records
from .limits import face_gap
from .message import closing_remarks
from .result import Circumstances, Optimum, Result


def summarise(
    run_record: RunRecord, task: Task, method: str, findings: Findings, stop: str
) -> Record:
    """The wanted, feasible findings in the user's units, with the reason for stopping."""
    history = run_record.history()
    sign = -1.0 if run_record.goal.maximize else 1.0
    feasible = history.feasible.copy()
    feasible[list(findings.set_aside)] = False
    entries = [f for f in findings.entries if f.row is None or feasible[f.row]]
    entries.sort(key=_rank)
    best = (sign * history.fun[feasible]).min(initial=np.inf)
    if task.noise and entries:
        best = _rank(entries[0])
    optima = [f for f in entries if f.confirmed and f.row is not None]
    ceiling = task.ceiling(best, [_rank(f) for f in optima])
    candidates = [f for f in entries if f not in optima and _rank(f) <= ceiling]
    optima = [f for f in optima if _rank(f) <= ceiling][: task.max_optima]
    candidates = candidates[: task.max_optima]
    remarks = closing_remarks(run_record, history, len(optima), len(candidates), findings)
    described = [_describe(finding, run_record, history, task) for finding in optima]
    if task.residuals:
        for entry, fit in zip(
            described, fit_records(optima, run_record, history, task), strict=True
        ):
            entry["fit"] = fit
    return {
        "event": "result",
        "stored": run_record.stored,
        "method": method,
        "message": " ".join([stop, *remarks]),
        "stop": stop,
        "remarks": list(findings.remarks),
        "nit": findings.iterations,
        "unseen": findings.unseen,
        "optima": described,
        "candidates": [_describe(finding, run_record, history, task) for finding in candidates],
        **(
            {"fronts": [list(map(int, rows)) for rows in findings.fronts]}
            if len(findings.fronts)
            else {}
        ),
        **({"set_aside": list(findings.set_aside)} if findings.set_aside else {}),
        "trace": [
            [step.rows, run_record.space.to_user(step.centres).tolist(), _plain(step.press_rms)]
            for step in findings.trace
        ],
    }


def _rank(finding: Finding) -> float:
    return finding.value if finding.predicted is None else finding.predicted


def _describe(finding: Finding, run_record: RunRecord, history: History, task: Task) -> Record:
    space, row = run_record.space, finding.row
    sign = -1.0 if run_record.goal.maximize else 1.0
    x = space.to_user(finding.x) if row is None else history.x[row]
    stretch = space.stretch(x)
    edge = face_gap(task.tolerance)
    has_faces = ~(space.cube.periodic | space.cube.category)

    def widen(values: Array) -> Array:
        """Put zeros in the last axis for the fixed variables."""
        wide = np.zeros((*values.shape[:-1], len(x)))
        wide[..., space.free] = values
        return wide

    flat = widen((np.empty((0, space.dim)) if finding.flat is None else finding.flat) * stretch)
    hessian = finding.hessian
    if hessian is not None:
        hessian = widen(widen(sign * hessian / np.outer(stretch, stretch)).T)
    return {
        "x": x.tolist(),
        "fun": float(sign * finding.value if row is None else history.fun[row]),
        "constraints": None if row is None else np.nan_to_num(history.constraints[row]).tolist(),
        "on_boundary": bool((np.minimum(finding.x, 1 - finding.x) <= edge)[has_faces].any()),
        "evaluated": row is not None,
        "basin": _plain(finding.basin),
        "x_error": None if finding.error is None else _plain(widen(finding.error * stretch)),
        "hessian": _plain(hessian),
        "flat_directions": (flat / np.linalg.norm(flat, axis=1, keepdims=True)).tolist(),
        "predicted": None if finding.predicted is None else _plain(sign * finding.predicted),
        "predicted_std": _plain(finding.predicted_std),
        "why": None if finding.confirmed else finding.why,
        "edge": finding.edge,
        "fun_error": _plain(finding.value_error),
    }


def _plain(value: Any) -> Any:
    """Numbers as JSON holds them. It has no NaN or infinity, so those become None."""
    return np.asarray(value).tolist() if value is not None and np.isfinite(value).all() else None


def build_result(run_record: RunRecord, record: Record, model_options: dict[str, Any]) -> Result:
    history, goal = run_record.history(), run_record.goal
    width = len(run_record.space.names)

    def optimum(entry: Record) -> Optimum:
        values: Record = {k: np.array(v) if isinstance(v, list) else v for k, v in entry.items()}
        values["flat_directions"] = np.reshape(entry["flat_directions"], (-1, width))
        values["fit"] = Fit.from_record(entry["fit"]) if entry.get("fit") else None
        if entry["constraints"] is None:
            values["constraints"] = np.full(len(goal.labels), np.nan)
        same = np.flatnonzero((history.fun == entry["fun"]) & entry["evaluated"])
        row = next((int(row) for row in same if (history.x[row] == values["x"]).all()), None)
        if row is not None:
            values["constraints"] = history.constraints[row].copy()  # JSON holds no infinity
        return Optimum(
            **values,
            params=run_record.space.params(values["x"]),
            outputs={} if row is None else dict(history.outcomes[row].outputs),
            margins=dict(zip(goal.labels, (0.0 - values["constraints"]).tolist(), strict=True)),
            row=row,
            second=second_value(goal, run_record.space, history, row),
        )

    return Result(
        optima=[optimum(entry) for entry in record["optima"]],
        candidates=[optimum(entry) for entry in record["candidates"]],
        history=history,
        nfev=run_record.calls,
        nit=record["nit"],
        message=record["message"],
        method=record["method"],
        maximize=goal.maximize,
        unseen=record["unseen"],
        trace=[
            Iteration(rows, np.reshape(centres, (-1, width)), np.nan if press is None else press)
            for rows, centres, press in record["trace"]
        ],
        space=run_record.space,
        model_options=model_options,
        goal=goal,
        journal=run_record.path,
        outage=record.get("outage"),
        output_units=dict(run_record.units),
        spurious_rows=record.get("set_aside", ()),
        front_rows=record.get("fronts", ()),
        circumstances=_circumstances(run_record, record),
    )


def _circumstances(run_record: RunRecord, record: Record) -> Circumstances:
    known = {**(run_record.last_run or {}), **record, "unused": run_record.unused.total()}
    # A step costs more as the data grow, so the later half of the run is the better guide.
    later = run_record.own_seconds[len(run_record.own_seconds) // 2 :]
    known["own_seconds"] = sum(later) / max(len(later), 1)
    return Circumstances(**{key: known[key] for key in Circumstances._fields if key in known})
