"""A search whose models may live on a GPU."""

from collections.abc import Callable
from typing import TypeVar

import torch

from ...batched.placement import Placement, moved
from ..base import Search

T = TypeVar("T")


class PlacedSearch(Search):
    """Under "auto" it moves to a GPU once the data are many, and leaves one that is full."""

    _placement: Placement | None = None

    @property
    def placement(self) -> Placement:
        if self._placement is None:
            self._placement = Placement(self.task.device)
        return self._placement

    @property
    def device(self) -> torch.device:
        return self.placement.device

    def on_device(self, work: Callable[[], T]) -> T:
        return self.placement.run(work, self.move, len(self.data) ** 2)

    def move(self, device: torch.device) -> None:
        """Bring all tensors there. Override it if some are out of the reach of `moved`."""
        vars(self).update(moved({k: v for k, v in vars(self).items() if k != "method"}, device))
