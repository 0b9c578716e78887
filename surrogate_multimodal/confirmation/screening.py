"""Finds inputs that the function ignores, by a long step that leaves every output as it was.

A model can only say that such an input matters little, and a descent would wander along it.
"""

from dataclasses import replace

import numpy as np

from ..common.types import Array
from .neighbourhood import Neighbourhood
from .settings import MOST_PINNED, SCREENED_AT, SLIGHT_EFFECT
from .verdict import Move, Stage, Verdict


def screened(near: Neighbourhood, verdict: Verdict, radius: float) -> Verdict:
    """With the step that tests a suspect input, or with the ignored ones as level directions."""
    if verdict.finding.confirmed:
        return _with_ignored(near, verdict, radius) if near.ignored.any() else verdict
    if not verdict.moves or verdict.moves[0].reason == "repeat":
        return verdict
    if (column := _suspect(near, verdict)) is None:
        return verdict
    x = near.x.copy()
    x[column] = SCREENED_AT[2 + int(x[column] < 0.5)]
    return replace(verdict, moves=[Move(near.cube.place(x), "screen", near.row, radius)])


def _suspect(near: Neighbourhood, verdict: Verdict) -> int | None:
    """An untested input with which no modelled term changes much."""
    untested = near.moving & ~near.tested
    # An input that a known constraint names matters, though the function ignores it.
    if near.readings.noisy or near.cube.region is not None or not 1 < near.dim <= MOST_PINNED:
        return None
    if verdict.balance is None or not untested.any():
        return None
    model, count = verdict.balance.model, 2 * near.dim + 2
    if len(model.rows) < count or len(near.own) <= near.dim:
        return None
    ways = np.median(near.distances[model.rows[:count]]) * np.diag(near.moving * 1.0)
    changes = np.abs(model.values(np.vstack([ways, -ways])) - model.at_centre.values)
    effects: Array = np.maximum(*np.split(changes, 2))
    shares = np.where(untested, (effects / (effects.max(axis=0) + 1e-300)).max(axis=1), np.inf)
    return int(shares.argmin()) if shares.min() < SLIGHT_EFFECT else None


def _with_ignored(near: Neighbourhood, verdict: Verdict, radius: float) -> Verdict:
    """An input may be ignored in one part of the box only, so it is tested at the optimum too."""
    finding, ignored = verdict.finding, near.ignored
    beside = near.readings.data.x[: len(near.steps)][near.distances < 3 * near.accuracy]
    for end in SCREENED_AT:
        if np.abs(beside[:, ignored] - end).min(axis=0).max() > 0.1:
            move = Move(near.cube.place(np.where(ignored, end, near.x)), "screen", near.row, radius)
            why = "an input that seems not to matter has not been tried here"
            finding = replace(finding, confirmed=False, why=why)
            return replace(verdict, finding=finding, stage=Stage.CONFIRMING, moves=[move])
    ways = np.eye(len(ignored))[ignored]
    finding = replace(
        finding,
        flat=ways if finding.flat is None else np.vstack([ways, finding.flat]),
        level=finding.level + len(ways),
        error=None if finding.error is None else np.where(ignored, 1.0, finding.error),
    )
    return replace(verdict, finding=finding)
