"""Turns whatever the user's function returned into an `Outcome`."""

import math
from typing import Any

import numpy as np

from ..record.history import Outcome, failed


def read_return(returned: Any, n_constraints: int, seconds: float = math.nan) -> Outcome:
    """NaN, infinities and None are failures. Anything of the wrong shape is a ValueError."""
    try:
        numbers = [float(returned)] if isinstance(returned, float) else _numbers(returned)
    except (TypeError, ValueError):
        raise ValueError(f"The result must be made of numbers, not {returned!r:.200}.") from None
    gave_up = bool(numbers) and not math.isfinite(numbers[0]) and len(numbers) <= 2
    if len(numbers) != 1 + n_constraints and not gave_up:
        wanted = f"(value, {n_constraints} constraint values)" if n_constraints else "one number"
        raise ValueError(
            f"The result has {len(numbers)} number(s), but with n_constraints={n_constraints} it "
            f"must be {wanted}. Change what is returned, or n_constraints."
        )
    if not all(map(math.isfinite, numbers)):
        return failed(f"returned {' '.join(repr(returned).split()):.80}", seconds)
    return Outcome(numbers[0], tuple(numbers[1:]), None, seconds)


def _numbers(returned: Any) -> list[float]:
    if returned is None:
        return [math.nan]
    if isinstance(returned, tuple | list):
        return [number for part in returned for number in _numbers(part)]
    if hasattr(returned, "detach"):
        return _numbers(returned.detach().tolist())
    if isinstance(returned, str | bytes) or np.iscomplexobj(returned):
        raise TypeError
    return np.ma.filled(np.ma.asarray(returned, float), math.nan).ravel().tolist()
