"""Where a model's work runs: on a GPU once it is large enough, and off it if memory runs out."""

import copy
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from .devices import CPU, out_of_memory, resolve_device, smaller_batches

T = TypeVar("T")

# Each time that memory runs out, batches become this many times smaller, up to the second factor.
SHRINK, MOST_SHRINK = 8, 64


class Placement:
    """Holds the `device` of one model or one search."""

    def __init__(self, wanted: Any) -> None:
        self.wanted, self.device, self._shrink = wanted, resolve_device(wanted), 1

    def fix(self, device: torch.device) -> None:
        self.wanted, self.device, self._shrink = str(device), device, 1

    def run(self, work: Callable[[], T], move: Callable[[torch.device], None], entries: int) -> T:
        """`work` may be run again after it fails. `move` brings all its tensors to a device.

        `entries` is the size of the kernel matrix that the work is on.
        """
        target = resolve_device(self.wanted, entries) if self.wanted == "auto" else self.device
        while True:
            try:
                if target != self.device:
                    move(target)
                    self.device = target
                with smaller_batches(self._shrink):
                    return work()
            except RuntimeError as error:
                if target == CPU or not out_of_memory(error):
                    raise
            # Outside the handler, since the error's frames hold the tensors of the failed try.
            torch.cuda.empty_cache()
            if self._shrink < MOST_SHRINK:
                self._shrink *= SHRINK
                continue
            message = f"The device {target} ran out of memory. The work goes on on the CPU."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            move(CPU)
            self.fix(CPU)
            target = CPU


def moved(value: T, device: torch.device) -> T:
    """`value` with its tensors on `device`, through containers, dataclasses and modules.

    Nothing is changed in place, and what holds no tensor is returned as it is. An object of
    another kind takes part by having a method `moved_to(device)`.
    """
    seen: dict[int, Any] = {}

    def visit(part: Any) -> Any:
        if id(part) not in seen:
            seen[id(part)] = part  # what a cycle meets
            seen[id(part)] = _rebuilt(part, device, visit)
        return seen[id(part)]

    with torch.inference_mode(False):
        return visit(value)


def _rebuilt(value: Any, device: torch.device, visit: Callable[[Any], Any]) -> Any:
    if isinstance(value, Tensor):
        return value.to(device)
    if isinstance(value, torch.device):
        return device
    if isinstance(value, torch.nn.Module):
        return copy.deepcopy(value).to(device)
    if hasattr(type(value), "moved_to"):
        return value.moved_to(device)
    old: dict[Any, Any]
    if dataclasses.is_dataclass(type(value)):
        old = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    elif isinstance(value, dict | list | tuple):
        old = value if isinstance(value, dict) else dict(enumerate(value))
    else:
        return value
    new = {key: visit(part) for key, part in old.items()}
    if all(new[key] is part for key, part in old.items()):
        return value
    if isinstance(value, dict):
        return new
    if isinstance(value, list | tuple):
        return getattr(value, "_make", type(value))(new.values())
    return dataclasses.replace(value, **new)
