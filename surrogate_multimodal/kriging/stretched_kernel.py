"""The covariance of `stretched.py` as a GPyTorch kernel, for `Kriging.covar_module`."""

from typing import Any

import torch
from gpytorch.kernels import MaternKernel
from torch import Tensor

from .stretched import Stretch


class StretchedMaternKernel(MaternKernel):
    """Matérn 5/2 of log(1 + x (e^p - 1)) / p, where `stretch` holds p for each input."""

    def __init__(self, ard_num_dims: int) -> None:
        super().__init__(nu=2.5, ard_num_dims=ard_num_dims)
        self.register_parameter("stretch", torch.nn.Parameter(torch.zeros(1, ard_num_dims)))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        stretch = Stretch(torch.cat([self.lengthscale.log(), self.stretch], 1))
        left, right = (stretch(x)[0].reshape(x.shape) for x in (x1, x2))
        return super().forward(left, right, diag=diag, **params)
