"""The driver of every batched search."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch

State = TypeVar("State", bound=tuple[Any, ...])

# The most numbers in the largest tensor of a search's state.
STATE_ENTRIES = 2**21


def chunk_size(dim: int) -> int:
    """How many starts to advance together, given that each holds a few d x d matrices."""
    return max(16, STATE_ENTRIES // (4 * dim * dim))


def run_lockstep(step: Callable[[State], State], state: State, iterations: int) -> torch.Tensor:
    """Apply `step` until no search is going, and return the end points (m, d).

    `state` is a named tuple of tensors with one row a search, among them `x` and `going`.
    Finished searches are dropped, which is the one host read of an iteration.
    """
    current: Any = state
    ends = current.x.clone()
    rows = torch.arange(len(ends), device=ends.device)
    for _ in range(iterations):
        current = step(current)
        ends.index_copy_(0, rows, current.x)
        going = current.going.nonzero()[:, 0]
        if not len(going):
            break
        if len(going) < len(rows):
            current = current._make(part.index_select(0, going) for part in current)
            rows = rows[going]
    return ends
