"""The command that evaluates a few builds of a design, to check its robustness."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.text import printable
from ..results.cells import measure, short, value_unit
from ..results.result import Optimum, Result
from ..run.checking import check_robustness
from .by_hand import physical_of, tolerances_of
from .output import chatter_to_stderr
from .simulation import simulation
from .study_file import StudyFile

if TYPE_CHECKING:
    from ..results.robustness import Robustness


def check(
    path: Path,
    rank: int | None,
    row: int | None,
    settings: list[str],
    names: list[str],
    **options: Any,
) -> None:
    from ..report import write_report

    study = StudyFile.read(path)
    if not study.journal.exists():
        raise ValueError(f"{path} has not been run yet: there is no {study.journal}.")
    result = study.result()
    design = _chosen(result, rank, row)
    tolerances, physical = tolerances_of(path, settings), physical_of(path, names)
    (before,) = result.robustness(tolerances, physical, designs=[design])
    options |= {"args": tuple(study.keys.args), "workers": study.keys.workers}
    with chatter_to_stderr():
        fun: Any = simulation(study)
        after = check_robustness(fun, result, tolerances, physical, design=design, **options)
    print(f"Before: {_in_words(result, before)}\nNow: {_in_words(result, after)}", flush=True)
    page = study.journal.with_suffix(".html")
    write_report(result, page, tolerances, physical=physical)
    print(f"Report: {page}", file=sys.stderr)


def _chosen(result: Result, rank: int | None, row: int | None) -> Optimum:
    if row is not None:
        if rank is not None:
            raise ValueError("Give --optimum or --evaluation, not both.")
        if not 0 <= row < len(result.history) or result.history.failure[row]:
            raise ValueError(f"There is no evaluation {row} that succeeded.")
        return result.design(row)
    if rank is not None and not 1 <= rank <= len(result.optima):
        raise ValueError(f"There is no optimum {rank}: {len(result.optima)} are confirmed.")
    if result.best is None:
        raise ValueError("No evaluation has succeeded, so there is no design to check.")
    return result.optima[(rank or 1) - 1] if result.optima else result.best


def _in_words(result: Result, estimate: "Robustness | None") -> str:
    if estimate is None:
        return "no model can tell."
    return printable(
        f"feasible in {estimate.chance:.0%} of the builds, give or take "
        f"{100 * estimate.chance_error:.0f} points; worse by up to "
        f"{measure(short(estimate.loss), value_unit(result))}. Real builds evaluated: "
        f"{estimate.checks}.{' These figures are rough.' * estimate.rough}"
    )
