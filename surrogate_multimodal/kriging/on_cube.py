"""Any GPyTorch kernel, made to respect angles and categories."""

from typing import Any

import torch
from gpytorch.kernels import Kernel
from linear_operator import to_dense
from torch import Tensor

from .embedded import CATEGORY_SHIFT
from .layout import APART, TURN, Layout, indices


class OnCube(Kernel):
    """base(cosines) * base(sines) * a learnt correlation between categories.

    The base kernel still sees one column for each input, so its own length scales and active
    dimensions keep their meaning. For a Gaussian base this is the usual periodic kernel.
    """

    def __init__(self, base: Kernel, layout: Layout) -> None:
        super().__init__()
        self.base_kernel, self.layout = base, layout
        scales = torch.full((len(layout.categories),), CATEGORY_SHIFT - 1.0, dtype=torch.float64)
        self.register_parameter("log_category_scale", torch.nn.Parameter(scales))

    def _views(self, x: Tensor) -> list[Tensor]:
        columns = torch.arange(self.layout.dim, device=x.device)
        periodic = torch.isin(columns, indices(self.layout.periodic, x))
        rest = torch.where(torch.isin(columns, indices(self.layout.usual, x)), x, 0.5)
        views = [torch.where(periodic, 0.5 + (TURN * x).cos() / TURN, rest)]
        if self.layout.periodic:
            views.append(0.5 + periodic * (TURN * x).sin() / TURN)
        return views

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        columns = indices(self.layout.category_columns, x1)
        a, b = x1[..., columns], x2[..., columns]
        differ = (a - b if diag else a.unsqueeze(-2) - b.unsqueeze(-3)).abs() > APART
        product = (-0.5 * differ * (-2 * self.log_category_scale).exp()).sum(-1).exp()
        for left, right in zip(self._views(x1), self._views(x2), strict=True):
            product = product * to_dense(self.base_kernel(left, right, diag=diag))
        return product
