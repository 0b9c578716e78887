"""The algebra of `series_algebra.py` in tensors, with the candidates and outputs as batches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..batched.devices import identity, read_together, to_tensor
from ..common.types import Array
from .series import JITTERS


@dataclass(frozen=True)
class OnDevice:
    device: torch.device

    def lift(self, values: Array) -> Tensor:
        return to_tensor(values, self.device)

    def read(self, *parts: Tensor) -> list[Array]:
        return read_together(*parts)

    def stack(self, parts: Sequence[Tensor]) -> Tensor:
        return torch.stack(list(parts))

    def solved(
        self, blocks: Sequence[Tensor], noises: Array, values: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        factors = self._factors(torch.cat(list(blocks)), noises)
        halves = torch.linalg.solve_triangular(factors, identity(len(values), values), upper=False)
        alphas = torch.linalg.solve_triangular(factors, values, upper=False)
        alphas = torch.linalg.solve_triangular(factors.mT, alphas, upper=True)
        return factors.mT, alphas, halves.square_().sum(1)

    def _factors(self, matrices: Tensor, noises: Array) -> Tensor:
        """The jitter grows only for a matrix that needs it."""
        diagonals = matrices.diagonal(dim1=1, dim2=2).add_(self.lift(noises + 1e-200))
        failed = torch.ones_like(diagonals[:, 0])
        for jitter in JITTERS:
            diagonals.add_(diagonals * (failed > 0)[:, None], alpha=jitter)
            factors, failed = torch.linalg.cholesky_ex(matrices)
            if not failed.any():
                return factors
        raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")
