"""Choosing a torch device, and moving arrays to and from it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..common.types import Array

# Below this many points, waking a thread pool costs more than it saves.
SMALL_MODEL = 400
# "auto" takes a GPU for kernel matrices of this many entries: 1,000 points against themselves.
# Below that a CPU needs less time for a step than it takes to launch the step's operations.
# It is an estimate. `surrogate-multimodal check-device` measures it for a given card.
WORTH_A_GPU = 10**6
CPU = torch.device("cpu")

_shrink = ContextVar("shrink", default=1)


def resolve_device(device: Any, entries: int = 0) -> torch.device:
    """The device for work on a kernel matrix with so many `entries`. Only "auto" heeds those."""
    if device == "auto":
        if entries < WORTH_A_GPU or not torch.cuda.is_available():
            return CPU
        return CPU if fault_of(torch.device("cuda")) else torch.device("cuda")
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
    if chosen.type == "cpu":
        return CPU
    if fault := fault_of(chosen):
        raise ValueError(f"The device {device!r} does not work ({fault}). Use device='cpu'.")
    return chosen


@cache
def fault_of(device: torch.device) -> str | None:
    """Why a GPU that torch sees cannot be used: too old for the build, full, or held by another."""
    try:
        with warnings.catch_warnings(action="ignore"):
            matrix = torch.ones(2, 2, dtype=torch.float64, device=device).add_(1e-12).triu_()
            factor = torch.linalg.cholesky_ex(matrix @ matrix.T)[0]
            right = 0 < float(torch.linalg.det(factor)) - 1 < 1e-11
    except (RuntimeError, AssertionError) as error:
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None if right else "its float64 arithmetic is wrong"


def out_of_memory(error: BaseException) -> bool:
    """Torch's allocator has a class for it. The driver, cuBLAS and cuSOLVER have only words."""
    words = ("CUDA error: out of memory", "_STATUS_ALLOC_FAILED")
    return isinstance(error, torch.cuda.OutOfMemoryError) or any(w in str(error) for w in words)


def batch_entries(usual: int) -> int:
    """The size of a batch, which is smaller once a device has run out of memory."""
    return usual // _shrink.get()


@contextmanager
def smaller_batches(factor: int) -> Iterator[None]:
    token = _shrink.set(factor)
    try:
        yield
    finally:
        _shrink.reset(token)


def to_tensor(values: Any, device: torch.device) -> Tensor:
    if isinstance(values, Tensor):
        return values.to(device, torch.float64)
    tensor = torch.from_numpy(np.array(values, float, order="C"))
    return tensor if device == CPU else tensor.to(device)


def to_array(values: Tensor) -> Array:
    values = values.detach() if values.requires_grad else values
    return (values if values.is_cpu else values.cpu()).numpy()


def identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)


def read_together(*parts: Tensor) -> list[Array]:
    """Tensors of one type as arrays. From a GPU they come in a single transfer."""
    if parts[0].is_cpu:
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
