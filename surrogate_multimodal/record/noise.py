"""Carries the standard errors that the user gives for outputs over to the terms of the formula."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .formula import Terms
from .goal import Goal
from .history import Outcome


def standard_errors(
    goal: Goal,
    outcome: Outcome,
    inputs: Mapping[str, Any],
    levels: Mapping[str, float | str],
    which: int,
) -> Terms | None:
    """Each output is moved by its standard error in turn, and the changes add in quadrature."""
    if (terms := goal.terms(outcome, inputs, which)) is None:
        return None
    variances = [np.zeros(len(vector)) for vector in terms.vectors]
    for name, level in levels.items():
        error: Any = outcome.outputs.get(level, np.nan) if isinstance(level, str) else level
        value: Any = outcome.outputs.get(name)
        if not outcome.outputs or value is None and name == goal.target:
            variances[1:] = [
                v + error**2 * (i < len(terms.groups)) for i, v in enumerate(variances[1:])
            ]
        elif not isinstance(value, str | None) and np.size(error) in (1, np.size(value)):
            moved = {**outcome.outputs, name: value + np.nan_to_num(error)}
            if other := goal.terms(replace(outcome, outputs=moved), inputs, which):
                for variance, new, old in zip(variances, other.vectors, terms.vectors, strict=True):
                    variance += np.nan_to_num(new - old) ** 2
    squares, *errors = map(np.sqrt, variances)
    return Terms(squares, errors[: len(terms.groups)], errors[len(terms.groups) :], terms.zeros)
