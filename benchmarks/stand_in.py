"""A stand-in for a CUDA device. It computes on the CPU, refuses what CUDA refuses, and counts.

Its tensors are ordinary ones whose storage carries a mark, so views and autograd need no help.
It shows that code is fit for a GPU, and nothing of its speed or rounding.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils import _device as default_device
from torch.utils._python_dispatch import TorchDispatchMode

CUDA = torch.device("cuda:0")
WHERE = {"device": CUDA, "is_cuda": True, "is_cpu": False}
# The host waits for these: they give it a number, or a shape that depends on the values.
WAITS = {
    *("item", "tolist", "__bool__", "__float__", "__int__", "__index__", "__format__"),
    *("nonzero", "unique", "masked_select", "equal", "allclose", "is_nonzero", "bincount"),
    *("linalg_cholesky", "linalg_solve", "linalg_inv", "linalg_eigh", "linalg_eigvalsh"),
    *("linalg_svd", "linalg_lstsq", "linalg_pinv", "cholesky_inverse"),
}
INDEXING = ("__getitem__", "__setitem__")
# These look at their tensors' shapes and types alone, or move values themselves.
MAY_MIX = {"copy_", "expand_as", "view_as", "_has_compatible_shallow_copy_type", "__set__"}


def on_device(tensor: Tensor) -> bool:
    return getattr(tensor.untyped_storage(), "stands_in", False)


def _tensors(value: Any) -> list[Tensor]:
    if isinstance(value, list | tuple):
        return [tensor for part in value for tensor in _tensors(part)]
    return [value] if isinstance(value, Tensor) else []


def _is_cuda(device: Any) -> bool:
    return isinstance(device, int) or torch.device(device).type == "cuda"


class StandIn(TorchFunctionMode):
    """`counts` has "reads", "uploads" and "results". No tensor may exceed `memory` bytes."""

    def __init__(self, memory: float) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()
        self.memory = memory

    def __torch_function__(
        self, func: Callable, types: Any, args: tuple = (), kwargs: dict | None = None
    ) -> Any:
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        if name == "__get__":
            return self._attribute(func, args[0])
        if name in ("to", "cpu", "cuda", "type_as"):
            return self._transfer(name, args, kwargs)
        if name in ("_parse_to", "device", "untyped_storage", "__len__"):
            return func(*args, **kwargs)
        given = _tensors((*args, *kwargs.values()))
        there = [tensor for tensor in given if on_device(tensor)]
        if there and name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy.")
        wanted = kwargs.get("device")
        if wanted is None and func in default_device._device_constructors():
            wanted = default_device.CURRENT_DEVICE
        if wanted is not None:
            return self._create(func, name, args, kwargs, _is_cuda(wanted), given)
        if not there:
            return func(*args, **kwargs)
        self._check(name, args, given, there)
        result = func(*args, **kwargs)
        return result if name in MAY_MIX else self._placed(result)

    def _attribute(self, getter: Any, tensor: Tensor) -> Any:
        value, name = getter(tensor), getter.__self__.__name__
        if name in WHERE:
            return WHERE[name] if on_device(tensor) else value
        return self._placed(value) if isinstance(value, Tensor) and on_device(tensor) else value

    def _transfer(self, name: str, args: tuple, kwargs: dict) -> Tensor:
        tensor, to_cuda, dtype = args[0], on_device(args[0]), args[0].dtype
        if name in ("cpu", "cuda"):
            to_cuda = name == "cuda"
        for part in (*args[1:], *kwargs.values()):
            if isinstance(part, Tensor):
                to_cuda, dtype = on_device(part), part.dtype
            elif isinstance(part, str | torch.device):
                to_cuda = _is_cuda(part)
            elif isinstance(part, torch.dtype):
                dtype = part
        crosses = to_cuda != on_device(tensor)
        self.counts["uploads" if to_cuda else "reads"] += crosses
        result = tensor.to(dtype, copy=crosses or kwargs.get("copy", False))
        return self._placed(result) if to_cuda else result

    def _create(
        self, func: Callable, name: str, args: tuple, kwargs: dict, cuda: bool, given: list[Tensor]
    ) -> Any:
        result = func(*args, **kwargs | {"device": "cpu"})
        if name in ("tensor", "as_tensor", "asarray", "new_tensor"):
            source = args[-1] if name == "new_tensor" else args[0]
            if cuda != (isinstance(source, Tensor) and on_device(source)):
                self.counts["uploads" if cuda else "reads"] += 1
                result = result.clone()
        return self._placed(result) if cuda else result

    def _check(self, name: str, args: tuple, given: list[Tensor], there: list[Tensor]) -> None:
        here = [tensor for tensor in given if tensor.ndim and not on_device(tensor)]
        self.counts["reads"] += name in WAITS
        self.counts["uploads"] += name == "new_tensor"
        if name in INDEXING:
            if not on_device(args[0]):
                raise RuntimeError("indices should be either on cpu or on the same device")
            # Indices may come from the host. A mask's count of rows has to go there.
            indices = args[1] if isinstance(args[1], tuple) else (args[1],)
            for index in indices:
                device_index = isinstance(index, Tensor) and on_device(index)
                self.counts["uploads"] += hasattr(index, "__len__") and not device_index
                self.counts["reads"] += device_index and index.dtype == torch.bool
            here = [
                tensor for tensor in _tensors(args[2:]) if tensor.ndim and not on_device(tensor)
            ]
        if name == "copy_" and len(there) == 1:
            self.counts["uploads" if on_device(args[0]) else "reads"] += 1
        writes_here = name.endswith("_") and name[0] != "_" and not on_device(given[0])
        if (here or writes_here) and name not in MAY_MIX:
            raise RuntimeError(
                f"Expected all tensors to be on the same device, but {name} found cuda:0 and cpu!"
            )

    def _placed(self, result: Any) -> Any:
        for tensor in _tensors(result):
            storage = tensor.untyped_storage()
            if storage.nbytes() > self.memory and not on_device(tensor):
                raise torch.cuda.OutOfMemoryError("CUDA out of memory.")
            storage.stands_in = True
            self.counts["results"] += 1
        return result


@contextmanager
def stand_in_gpu(memory: float = float("inf")) -> Iterator[StandIn]:
    """Within this, torch sees one CUDA device."""
    answers = {"is_available": True, "device_count": 1, "empty_cache": None, "synchronize": None}
    answers |= {"get_device_name": "a stand-in", "is_current_stream_capturing": False}
    answers |= {"get_rng_state": None, "set_rng_state": None, "current_device": 0}
    with ExitStack() as stack:
        for name, answer in answers.items():
            stack.enter_context(mock.patch.object(torch.cuda, name, lambda *_, a=answer, **__: a))
        yield stack.enter_context(StandIn(memory))


class Operations(TorchDispatchMode):
    """Counts torch's operations by name, views included."""

    def __init__(self) -> None:
        super().__init__()
        self.calls: Counter[str] = Counter()

    def __torch_dispatch__(
        self, func: Any, types: Any, args: tuple = (), kwargs: dict | None = None
    ) -> Any:
        # Inference mode would let a composite such as `matmul` pass for a single operation.
        with self:
            result = func.decompose(*args, **(kwargs or {}))
        if result is not NotImplemented:
            return result
        self.calls[func.__name__.partition(".")[0]] += 1
        return func(*args, **(kwargs or {}))
