"""The linear algebra that scores c candidate priors at once, for n observations and k outputs.

Small models are solved here, by LAPACK, which spares the multistart methods the import of torch.
`series_on_device.py` does the same with batched tensors.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy.linalg.lapack import dpotrs

from ..common.types import Array
from .series import factorised


class Algebra(Protocol):
    """Its own arrays, the `Any` here, take NumPy's arithmetic and stay where they are made."""

    def lift(self, values: Array) -> Any: ...

    def read(self, *parts: Any) -> list[Array]: ...

    def stack(self, parts: Sequence[Any]) -> Any: ...

    def solved(self, blocks: Sequence[Any], noises: Array, values: Any) -> tuple[Any, Any, Any]:
        """From kernel matrices (c, n, n) in blocks, their noise (c, n) and values (n, k).

        It gives the upper factors, the solutions (c, n, k) and the inverses' diagonals (c, n).
        """


class OnHost:
    def lift(self, values: Array) -> Array:
        return values

    def read(self, *parts: Array) -> list[Array]:
        return list(parts)

    def stack(self, parts: Sequence[Array]) -> Array:
        return np.array(parts)

    def solved(self, blocks: Sequence[Array], noises: Array, values: Array) -> tuple[Any, Any, Any]:
        matrices = (matrix for block in blocks for matrix in block)
        pairs = [factorised(*pair) for pair in zip(matrices, noises, strict=True)]
        # A product with the inverse would lose several digits.
        alphas = np.array([dpotrs(factor, values, lower=1)[0] for factor, _ in pairs])
        precisions = np.array([inverse.diagonal() for _, inverse in pairs])
        return [factor.T for factor, _ in pairs], alphas, precisions


ON_HOST = OnHost()
