"""Numbers, inputs and outputs as the text of a table's cells."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.types import Array
from ..space.kinds import Choice, Variable

if TYPE_CHECKING:
    from .result import Result


def number_cells(shown: Array, seen: Array, digits: int = 6) -> list[str]:
    """More digits where the values `seen` vary only far behind their first. NaN is left blank."""
    seen, finite = seen[np.isfinite(seen)], np.isfinite(shown)
    spread, size = (np.ptp(seen) if len(seen) else 0.0), np.abs(shown[finite]).max(initial=0.0)
    if size > spread > 0:
        digits += int(min(np.log10(size / spread), 10))
    return ["" if value != value else f"{value + 0.0:.{digits}g}" for value in shown.tolist()]


def value_cells(result: "Result", values: Any, digits: int = 6) -> list[str]:
    return number_cells(np.asarray(values, float), result.history.fun, digits)


def input_cells(result: "Result", index: int, values: Any, digits: int = 6) -> list[str]:
    variable, values = result.space.variables[index], np.asarray(values, float)
    if isinstance(variable, Choice) and not variable.ordered:
        labels = variable.labels
        return [str(labels[round(value)]) for value in values.tolist()]
    if not isinstance(variable, Variable):
        return [f"{value:.15g}" for value in values.tolist()]
    return number_cells(values, result.history.x[:, index], digits)


def output_cell(output: Any, digits: int = 6) -> str:
    """A vector shows as its range."""
    if isinstance(output, str):
        return output
    if output is None or not np.size(output):
        return ""
    if np.size(output) > 1:
        return f"{np.min(output):.4g} to {np.max(output):.4g}"
    value = float(np.ravel(output)[0])
    return "" if value != value else f"{value:.{digits}g}"


def short(value: float, digits: int = 2, sign: str = "") -> str:
    """An estimate: few digits, yet 1200 rather than 1.2e+03."""
    return f"{float(f'{value:.{digits}g}') + 0.0:{sign}g}"


def measure(number: str, unit: str) -> str:
    """A number with its unit, if there is one."""
    return number + " " * (unit not in ("", "°", "%")) + unit


def output_title(result: "Result", name: str) -> str:
    unit = result.output_units.get(name)
    return f"{name} ({unit})" if unit else name


def value_name(result: "Result") -> str:
    return "sum of squares" if result.goal.residuals else result.goal.objective or "value"


def value_unit(result: "Result") -> str:
    return "" if result.goal.residuals else result.output_units.get(value_name(result), "")


def value_title(result: "Result") -> str:
    unit = value_unit(result)
    return value_name(result) + (f" ({unit})" if unit else "")
