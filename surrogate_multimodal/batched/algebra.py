"""Batched linear algebra in the forms that take the fewest operations and host reads."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .devices import identity


def product(a: Tensor, b: Tensor) -> Tensor:
    """(B or 1, m, k) @ (B or 1, k, n). The operator would take six operations, and this one."""
    count = max(a.shape[0], b.shape[0])
    return torch.bmm(repeated(a, count), repeated(b, count))


def repeated(matrices: Tensor, count: int) -> Tensor:
    """(count or 1, m, n) -> (count, m, n)."""
    return matrices if matrices.shape[0] == count else matrices.expand(count, -1, -1)


def joined(blocks: Sequence[Tensor], axis: int = 1) -> Tensor:
    return blocks[0] if len(blocks) == 1 else torch.cat(list(blocks), axis)


def inverse_from(factor: Tensor) -> Tensor:
    """The inverse of L L', from L (B, n, n), in row order."""
    if factor.is_cpu:
        return torch.cholesky_inverse(factor).mT
    # A GPU computes the above in this way too, but then waits for the host to check the pivots.
    return torch.cholesky_solve(identity(factor.shape[1], factor), factor).mT
