"""Choosing a torch device, and moving arrays to and from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..common.types import Array

# Below this many points, waking a thread pool costs more than it saves.
SMALL_MODEL = 400


def resolve_device(device: Any) -> torch.device:
    if device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        raise ValueError(
            f"Unknown device {device!r}. Use 'auto', 'cpu', 'cuda' or 'cuda:1'."
        ) from None
    if chosen.type not in ("cpu", "cuda"):
        raise ValueError(
            f"The device {device!r} is not supported: kriging needs float64. Use 'cpu' or 'cuda'."
        )
    if chosen.type == "cuda" and (chosen.index or 0) >= torch.cuda.device_count():
        raise ValueError(
            f"The device {device!r} is not available: torch sees {torch.cuda.device_count()} CUDA "
            "device(s). Use device='cpu' or 'auto'."
        )
    return chosen


def to_tensor(values: Any, device: torch.device) -> Tensor:
    if isinstance(values, Tensor):
        return values.to(device, torch.float64)
    return torch.from_numpy(np.array(values, float, order="C")).to(device)


def to_array(values: Tensor) -> Array:
    return values.detach().cpu().numpy()


def identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)


@contextmanager
def threads_for(points: int) -> Iterator[None]:
    """One thread for a small model. Torch's setting is put back afterwards."""
    before = torch.get_num_threads()
    if before == 1 or points > SMALL_MODEL:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
