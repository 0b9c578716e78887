"""A kernel that knows something about the function saves evaluations.

This function is a sum of one term for each input. With a kernel that is such a sum too, every
point tells the model about a whole line of the box.
"""

import numpy as np
import torch
from gpytorch.kernels import Kernel

from surrogate_multimodal import compare
from surrogate_multimodal.methods import Atlas


class SumOfInputs(Kernel):
    has_lengthscale = True

    def forward(
        self, x1: torch.Tensor, x2: torch.Tensor, diag: bool = False, **_: object
    ) -> torch.Tensor:
        offsets = x1 - x2 if diag else x1[..., :, None, :] - x2[..., None, :, :]
        return torch.exp(-0.5 * (offsets / self.lengthscale) ** 2).mean(-1)


def double_wells(x: np.ndarray) -> float:
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2


minima = np.stack(np.meshgrid(*[[-2.90353, 2.7468]] * 3), axis=-1).reshape(-1, 3)
methods = {"default kernel": Atlas(), "sum of inputs": Atlas(kernel=SumOfInputs())}
comparison = compare(
    double_wells, [(-5, 5)] * 3, methods=methods, optima=minima, budget=110, repeats=1
)
print(comparison)
