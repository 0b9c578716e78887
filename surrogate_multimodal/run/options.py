"""The options of a run, each declared once: its type, default, check and help.

`find_optima` and `Study` spell out their signatures for the reader, and a test holds them to this.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import partial
from numbers import Real
from typing import Any, Self

from ..common import checks
from ..common.types import PathLike
from ..methods.base import Method
from ..methods.registry import resolve_method
from ..record.measurements import Measurements

Check = Callable[[str, Any], Any]

_from_zero = partial(checks.whole_number, minimum=0)


def _option(
    default: Any, check: Check | None, text: str, *, in_file: Any = None, in_task: bool = False
) -> Any:
    """`in_file` is its type in a study file that passes it on as it stands.

    With `in_task` the method gets it, and the journal notes it.
    """
    about = {"check": check, "help": text, "in_file": in_file, "in_task": in_task}
    return field(default=default, metadata=about)


def _within(name: str, value: Any) -> float | None:
    value = 0.0 if value == 0 else checks.number_between(name, value)
    return None if value == math.inf else value


def _objective(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise TypeError(f"{name} must be an output's name or an expression, not {value!r}.")
    return value


def _value_tolerance(name: str, value: Any) -> float:
    return checks.number_between(name, value, 0.0, 1e300)


def _for_each_objective(check: Check, blanks: bool = False) -> Check:
    """One value, or a pair. With `blanks`, either of the two may be None."""

    def checked(name: str, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return check(name, value)
        if len(value) not in (1, 2):
            raise ValueError(
                f"{name} has {len(value)} entries, but there may be one or two objectives. "
                "Make each further one a limit, such as constraints=['sag <= 2']."
            )
        each = tuple(None if blanks and part is None else check(name, part) for part in value)
        return each if len(each) == 2 else each[0]

    return checked


def _noise(name: str, value: Any) -> bool | float | dict[str, float | str]:
    if isinstance(value, Mapping):
        return {
            str(output): level if isinstance(level, str) else checks.number_between(name, level)
            for output, level in value.items()
            if level != 0
        }
    if isinstance(value, Real) and not isinstance(value, bool) and value != 0:
        return checks.number_between(name, value, 0.0, 1e300)
    return checks.flag(name, value)


def _constraints(name: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, list | tuple):
        return tuple(c for i, c in enumerate(value) if c not in value[:i])
    if isinstance(value, str) or hasattr(value, "lb"):
        return (value,)
    if value is not None:
        raise TypeError(f"{name} must be a list such as ['stress <= 140'], not {value!r}.")
    return ()


def _residuals(name: str, value: Any) -> bool | Measurements:
    return value if isinstance(value, Measurements) else checks.flag(name, value)


def _values_by_name(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict from a variable's name to a value, not {value!r}.")
    return {key: held.item() if hasattr(held, "item") else held for key, held in value.items()}


def _callback(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be a function of the result, not {value!r}.")
    return value


def check_device(_: str, value: Any) -> str:
    if value not in ("auto", "cpu"):
        from ..batched.devices import resolve_device

        resolve_device(value)
    return str(value)


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """Checked on creation. An option whose default is None may be None."""

    budget: int = _option(MISSING, None, "The most evaluations, resumed ones included", in_file=int)
    method: str | Method = _option(
        "atlas", lambda _, method: resolve_method(method), "A method's name, or an instance"
    )
    seed: int | None = _option(
        None, _from_zero, "Fixes a serial run on one machine", in_file=int | None, in_task=True
    )
    maximize: Any = _option(
        False, _for_each_objective(checks.flag), "Look for maxima", in_file=bool | list[bool]
    )
    objective: Any = _option(
        None,
        _for_each_objective(_objective),
        "The output or expression to optimise, or a list of two",
        in_file=str | list[str] | None,
    )
    constraints: Any = _option(
        (), _constraints, "Limits on inputs and outputs, such as 'stress <= 140'", in_file=list[str]
    )
    n_constraints: int = _option(
        0, _from_zero, "How many constraint values are returned, feasible if <= 0", in_file=int
    )
    residuals: bool | Measurements = _option(
        False, _residuals, "The objective is a vector; minimise its sum of squares", in_file=bool
    )
    jac: bool = _option(
        False, checks.flag, "The gradient, or the residuals' Jacobian, is returned", in_file=bool
    )
    tolerance: float = _option(
        1e-3,
        partial(checks.number_between, high=0.5),
        "How closely to locate an optimum, as a share of the unit cube's diagonal",
        in_file=float,
        in_task=True,
    )
    value_tolerance: Any = _option(
        None,
        _for_each_objective(_value_tolerance, blanks=True),
        "A difference in the objective that does not matter",
        in_file=float | list[float] | None,
        in_task=True,
    )
    within: Any = _option(
        None,
        _for_each_objective(_within, blanks=True),
        "Only optima this close to the best",
        in_file=float | list[float] | None,
        in_task=True,
    )
    max_optima: int | None = _option(
        None, checks.whole_number, "Only the best so many", in_file=int | None, in_task=True
    )
    noise: Any = _option(
        False,
        _noise,
        "Values are noisy; or their standard deviation, by output",
        in_file=bool | float | dict[str, float | str],
        in_task=True,
    )
    x0: Any = _option(
        None,
        None,
        "Designs to evaluate first, and to descend from",
        in_file=dict[str, Any] | list[Any] | None,
    )
    data: Any = _option(None, None, "Earlier evaluations, free of charge")
    workers: int = _option(1, checks.whole_number, "Evaluations at once", in_task=True)
    journal: PathLike | None = _option(None, None, "A file that records every evaluation")
    previously: Mapping[str, Any] | None = _option(
        None,
        _values_by_name,
        "For each variable that is new to the journal, the value that it had so far",
        in_file=dict[str, Any] | None,
    )
    accept_changes: bool = _option(
        False, checks.flag, "The journal's results still hold, though the simulation was edited"
    )
    retry_failed: bool = _option(
        False, checks.flag, "Take back the journal's failed evaluations, and try them again"
    )
    device: str = _option("auto", check_device, "Where the surrogate is computed", in_file=str)
    max_time: float | None = _option(
        None, checks.number_between, "Start nothing after so many seconds", in_file=float | None
    )
    callback: Callable[[Any], object] | None = _option(
        None, _callback, "Gets the result after each evaluation"
    )
    progress: bool | None = _option(False, None, "Show a bar; None means on a terminal")

    def __post_init__(self) -> None:
        least = 1 if self.data is None else 0
        object.__setattr__(self, "budget", checks.whole_number("budget", self.budget, least))
        for option in fields(self):
            check, value = option.metadata["check"], getattr(self, option.name)
            if check and not (value is None and option.default is None):
                object.__setattr__(self, option.name, check(option.name, value))
        for name in PAIRED:
            if isinstance(getattr(self, name), tuple) and not isinstance(self.objective, tuple):
                raise ValueError(f"{name} is a pair, but there is one objective.")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The options among a function's arguments, as `locals()` gives them."""
        return cls(**{option.name: arguments[option.name] for option in fields(cls)})


PAIRED = ("objective", "maximize", "within", "value_tolerance")


def unpaired(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Options by name, with the second of each pair under `second_` and that name.

    One `maximize` serves both objectives. A single difference is in the first one's units.
    """
    single = dict(settings)
    for name in PAIRED:
        if isinstance(value := single.get(name), list | tuple):
            single[name], single[f"second_{name}"] = value[0], value[-1]
    return single


TASK_KEYS = tuple(option.name for option in fields(Options) if option.metadata["in_task"])
HELP: dict[str, str] = {option.name: option.metadata["help"] for option in fields(Options)}


def file_keys() -> dict[str, tuple[Any, Any]]:
    """The type and default of each option that a study file passes on; `...` if required."""
    return {
        option.name: (kind, ... if option.default is MISSING else option.default)
        for option in fields(Options)
        if (kind := option.metadata["in_file"])
    }
