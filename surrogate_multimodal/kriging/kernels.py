"""From the user's choice of kernel to a `Covariance`.

GPyTorch takes seconds to import, so it is imported only when the user brings a kernel.
"""

from typing import TYPE_CHECKING, Any, TypeAlias

import torch

from ..space.box import Box
from .covariance import Covariance, Stationary
from .embedded import Embedded
from .layout import Layout

if TYPE_CHECKING:
    import gpytorch

    Kernel: TypeAlias = gpytorch.kernels.Kernel
else:
    Kernel = Any


def check_kernel(kernel: Any) -> None:
    if kernel is None:
        return
    import gpytorch

    if not isinstance(kernel, gpytorch.kernels.Kernel):
        raise TypeError(f"kernel must be an instance of gpytorch.kernels.Kernel, not {kernel!r}.")


def covariance_for(
    kernel: Kernel | None, dim: int, device: torch.device, box: Box | None = None
) -> Covariance:
    """Without a kernel it is Gaussian. `box` says which inputs are angles or categories."""
    layout = None if box is None or box.euclidean else Layout.of(box)
    if kernel is None:
        return Stationary(dim) if layout is None else Embedded(layout)
    from .any_kernel import covariance_of

    return covariance_of(kernel, dim, device, layout)
