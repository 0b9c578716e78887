"""The driver of every batched search."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch

from .devices import batch_entries

State = TypeVar("State", bound=tuple[Any, ...])

# The most numbers in the largest tensor of a search's state.
STATE_ENTRIES = 2**21
# To carry fewer finished searches along costs less than the operations that drop them.
WORTH_DROPPING = 24
# So few searches are likely to have all finished after any one step.
FEW = 2


def chunk_size(dim: int) -> int:
    """How many starts to advance together, given that each holds a few d x d matrices."""
    return max(16, batch_entries(STATE_ENTRIES) // (4 * dim * dim))


def run_lockstep(step: Callable[[State], State], state: State, iterations: int) -> torch.Tensor:
    """Apply `step` until no search is going, and return the end points (m, d).

    `state` is a named tuple of tensors with one row a search, among them `x` and `going`.
    Which searches have finished is the only host read: after every step, or every other if many.
    They are dropped once they are many, so a finished search must bear more steps.
    """
    current: Any = state
    ends, rows = current.x, None
    for number in range(1, iterations + 1):
        current = step(current)
        if number == iterations or (number % 2 == 0 and len(current.x) > FEW):
            continue
        going = current.going.nonzero()
        if not len(going):
            break
        if len(current.x) - len(going) >= WORTH_DROPPING:
            going = going.select(1, 0)
            ends = current.x if rows is None else ends.index_copy(0, rows, current.x)
            rows = going if rows is None else rows.index_select(0, going)
            current = current._make(part.index_select(0, going) for part in current)
    return current.x if rows is None else ends.index_copy(0, rows, current.x)
