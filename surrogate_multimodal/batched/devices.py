"""Choosing a torch device, and moving arrays to and from it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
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


def read_together(*parts: Tensor) -> list[Array]:
    """Tensors of one type as arrays. From a GPU they come in a single transfer."""
    if parts[0].device.type == "cpu":
        return [to_array(part) for part in parts]
    flat = to_array(torch.cat([part.flatten() for part in parts]))
    pieces = np.split(flat, np.cumsum([part.numel() for part in parts[:-1]]))
    return [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]


@lru_cache(maxsize=256)
def constant(make: Callable[..., Any], device: torch.device, *args: Any) -> Tensor:
    """The array `make(*args)`, sent to the device once. It is shared: never write to it."""
    with torch.inference_mode(False):
        return torch.from_numpy(np.array(make(*args), order="C")).to(device)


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
