"""Optuna's distributions as variables, and its parameters as points."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

from ..space.kinds import MAX_CHOICES, Choice, Input, Integer, Variable


def distributions_in(trials: Iterable[FrozenTrial], widest: bool) -> dict[str, BaseDistribution]:
    """Every parameter that any trial has. Its range is the latest, or one that holds them all."""
    found: dict[str, Any] = {}
    for trial in trials:
        for name, new in trial.distributions.items():
            old = found.get(name, new)
            found[name] = _hull(old, new) if widest and old != new else new
    return found


def _hull(old: Any, new: Any) -> BaseDistribution:
    # Optuna lets a range and its step change, but neither its kind nor its categories.
    low, high = min(old.low, new.low), max(old.high, new.high)
    steps = (old.low - new.low) / new.step if new.step and old.step == new.step else math.nan
    on_one_grid = math.isfinite(steps) and abs(steps - round(steps)) < 1e-8
    return type(new)(low, high, log=new.log, **({"step": new.step} if on_one_grid else {}))


def variable_of(distribution: Any) -> Input:
    """A parameter with more levels than a `Choice` holds is searched as if it were continuous."""
    if isinstance(distribution, CategoricalDistribution):
        return Choice(distribution.choices)
    low, high, step, log = distribution.low, distribution.high, distribution.step, distribution.log
    if isinstance(distribution, IntDistribution) and step == 1 and not log:
        return Integer(low, high)
    if step is None or (count := round((high - low) / step) + 1) > MAX_CHOICES:
        return Variable(low, high, log)
    return Choice([on_grid(distribution, low + step * i) for i in range(count)], log=log)


def on_grid(distribution: Any, value: Any) -> Any:
    """The nearest value that a stepped parameter can take. Other values stay as they are."""
    if (step := getattr(distribution, "step", None)) is None:
        return value
    level = distribution.low + step * round((value - distribution.low) / step)
    return distribution.high if abs(level - distribution.high) < step / 2 else level


def number_of(distribution: Any, variable: Input, value: Any) -> float:
    """What stands for a parameter's value in a point."""
    if isinstance(distribution, CategoricalDistribution):
        assert isinstance(variable, Choice)
        return float(value) if variable.ordered else distribution.to_internal_repr(value)
    level = on_grid(distribution, value)
    rounding = 1e-8 * (distribution.step or 0)
    return float(level if abs(level - value) <= rounding else value)


def middle_of(variable: Input) -> float:
    if isinstance(variable, Choice):
        return variable.numbers[len(variable.numbers) // 2]
    if variable.log:
        return float(np.clip(math.sqrt(variable.low * variable.high), variable.low, variable.high))
    middle = (variable.low + variable.high) / 2
    return math.floor(middle) if isinstance(variable, Integer) else middle


def for_optuna(params: Mapping[str, Any], distributions: Mapping[str, Any]) -> dict[str, Any]:
    return {name: on_grid(distributions[name], value) for name, value in params.items()}
