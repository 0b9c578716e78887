"""Turns whatever the user's function returned into an `Outcome`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.types import Array
from ..record.goal import Form
from ..record.history import Outcome, Output, failed

MAX_TEXT = 2_000  # characters kept of an output that is not made of numbers


def read_return(returned: Any, form: Form | int, seconds: float = math.nan) -> Outcome:
    """NaN, infinities and None are failures. Anything of the wrong shape is a ValueError.

    A number for `form` is `n_constraints`. Named outputs and residuals are only stored here;
    the run's goal works out their value.
    """
    form = Form(form) if isinstance(form, int) else form
    first = returned[0] if isinstance(returned, tuple | list) and returned else returned
    if not (form.target or form.jac or isinstance(first, Mapping)):
        return _plain(returned, form.n_constraints, seconds)
    if first is None or (isinstance(returned, float) and not math.isfinite(returned)):
        return _gave_up(returned, seconds)
    result, derivative, constraints = _parts(returned, form)
    if form.target or isinstance(result, Mapping):
        outcome = _plain((0.0, constraints), form.n_constraints, seconds)
        if outcome.failure:
            return failed(f"returned the constraints {_brief(constraints)}", seconds)
        outcome = replace(outcome, value=math.nan, outputs=_outputs(result, form))
    else:
        outcome = _plain((result, constraints), form.n_constraints, seconds)
    if form.jac and not outcome.failure:
        outcome = replace(outcome, gradient=_gradient(derivative, outcome, form))
    return outcome


def _plain(returned: Any, n_constraints: int, seconds: float) -> Outcome:
    try:
        numbers = [float(returned)] if isinstance(returned, float) else _numbers(returned)
    except (TypeError, ValueError):
        raise ValueError(f"The result must be made of numbers, not {returned!r:.200}.") from None
    gave_up = bool(numbers) and not math.isfinite(numbers[0]) and len(numbers) <= 2
    if len(numbers) != 1 + n_constraints and not gave_up:
        wanted = f"(value, {n_constraints} constraint values)" if n_constraints else "one number"
        raise ValueError(
            f"The result has {len(numbers)} number(s), but with n_constraints={n_constraints} it "
            f"must be {wanted}. Change what is returned, or n_constraints; for a vector of "
            "residuals, set residuals=True."
        )
    if not all(map(math.isfinite, numbers)):
        return _gave_up(returned, seconds)
    return Outcome(numbers[0], tuple(numbers[1:]), None, seconds)


def _gave_up(returned: Any, seconds: float) -> Outcome:
    return failed(f"returned {_brief(returned)}", seconds)


def _brief(returned: Any) -> str:
    return " ".join(repr(returned).split())[:80]


def _parts(returned: Any, form: Form) -> tuple[Any, Any, Any]:
    """The result, its derivative and the constraint values, from a tuple or from keys of a dict."""
    slope = "jacobian" if form.residuals else "gradient"
    extras = [slope] * form.jac + ["constraints"] * bool(form.n_constraints)
    if isinstance(returned, Mapping) and all(key in returned for key in extras):
        rest = {key: value for key, value in returned.items() if key not in extras}
        parts = [rest, *(returned[key] for key in extras)]
    elif not extras:
        parts = [returned]
    elif isinstance(returned, tuple | list) and len(returned) == 1 + len(extras):
        parts = list(returned)
    else:
        lead = "outputs" if form.objective else form.target or "value"
        cause = "jac=True" if form.jac else f"n_constraints={form.n_constraints}"
        raise ValueError(
            f"With {cause} the result must be ({', '.join([lead, *extras])}), "
            f"not {_brief(returned)}."
        )
    return parts[0], parts[1] if form.jac else None, parts[-1] if form.n_constraints else ()


def _outputs(result: Any, form: Form) -> dict[str, Output]:
    if not isinstance(result, Mapping):
        try:
            return {str(form.target): _number_or_array(result)}
        except (TypeError, ValueError):
            raise ValueError(
                f"The result must be a dict, or made of real numbers; not {result!r:.200}."
            ) from None
    if not result:
        raise ValueError("The result has no outputs.")
    outputs: dict[str, Output] = {}
    for name, value in result.items():
        try:
            if np.iscomplexobj(value := _detached(value)):
                outputs[f"{name}_real"] = _number_or_array(np.real(value))
                outputs[f"{name}_imag"] = _number_or_array(np.imag(value))
            else:
                outputs[str(name)] = _number_or_array(value)
        except (TypeError, ValueError):
            # An odd extra is no reason to throw away an evaluation.
            outputs[str(name)] = str(value)[:MAX_TEXT]
    return outputs


def _gradient(derivative: Any, outcome: Outcome, form: Form) -> Array | None:
    """None means that the solver gave none at this point. The value still counts."""
    if derivative is None or (form.residuals and form.target not in outcome.outputs):
        return None
    rows = (np.size(outcome.outputs[str(form.target)]),) if form.residuals else ()
    kind = "Jacobian" if form.residuals else "gradient"
    try:
        if isinstance(derivative, Mapping) and set(derivative) <= set(form.inputs):
            columns = [_array(derivative.get(name)).ravel() for name in form.inputs]
            gradient = np.stack(np.broadcast_arrays(*columns), axis=-1)
        else:
            gradient = _array(derivative.toarray() if hasattr(derivative, "nnz") else derivative)
    except (TypeError, ValueError):
        raise ValueError(
            f"The {kind} must be made of numbers, in the variables' order or by their names; "
            f"not {derivative!r:.200}."
        ) from None
    if gradient.size == 1 and not np.isfinite(gradient).all():
        return None
    shape = (*rows, len(form.inputs) or gradient.size // max(math.prod(rows), 1))
    if gradient.squeeze().shape != tuple(length for length in shape if length != 1):
        raise ValueError(
            f"The {kind} has shape {gradient.shape}, but must have {shape}: its last axis runs "
            "over all the variables, fixed and discrete ones included."
        )
    return gradient.reshape(shape)


def _detached(value: Any) -> Any:
    return value.detach().tolist() if hasattr(value, "detach") else value


def _array(value: Any) -> Array:
    """A copy in float64, so that a function may reuse its buffer."""
    value = _detached(value)
    if isinstance(value, tuple | list):
        value = [_detached(part) for part in value]
    if np.asarray(value).dtype.kind in "USc":
        raise TypeError
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), math.nan)
    return np.array(value, float)


def _number_or_array(value: Any) -> float | Array:
    array = _array(value)
    return array if array.ndim else float(array)


def _numbers(returned: Any) -> list[float]:
    if isinstance(returned, tuple | list):
        return [number for part in returned for number in _numbers(part)]
    return _array(returned).ravel().tolist()
