"""The training data of a batch of models. The notation is that of `fit.py`."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from .trends import basis


@dataclass(frozen=True, eq=False)
class Sample:
    """Models with fewer points than others are padded, and `mask` tells.

    x: (B or 1, n, d). y: (B, n), standardised. terms: (B, q), 1 for the trend terms in use.
    mask: (B, n), 1 for real points; or None. slack: (B, n), a nugget for each point; or None.
    redundant: (B,), the degrees of freedom to take off for points that all but repeat others.
    """

    x: Tensor
    y: Tensor
    terms: Tensor
    mask: Tensor | None = None
    slack: Tensor | None = None
    redundant: Tensor | None = None

    def select(self, models: Tensor) -> "Sample":
        x = self.x if len(self.x) == 1 else self.x[models]
        optional = (self.mask, self.slack, self.redundant)
        mask, slack, redundant = (None if part is None else part[models] for part in optional)
        return Sample(x, self.y[models], self.terms[models], mask, slack, redundant)

    def rows(self, rows: Tensor) -> "Sample":
        mask, slack = (None if part is None else part[:, rows] for part in (self.mask, self.slack))
        return Sample(self.x[:, rows], self.y[:, rows], self.terms, mask, slack)

    def extended(self, x: Tensor, y: Tensor, slack: Tensor | None = None) -> "Sample":
        """With more points (1, k, d) and values (B, k), for models that share their points."""
        if slack is not None or self.slack is not None:
            parts = ((self.slack, self.y), (slack, y))
            slack = torch.cat([torch.zeros_like(v) if s is None else s for s, v in parts], 1)
        return replace(self, x=torch.cat([self.x, x], 1), y=torch.cat([self.y, y], 1), slack=slack)

    @cached_property
    def columns(self) -> Tensor:
        """(B, n, q + 1): F beside y."""
        trend = basis(self.x, self.terms.shape[1]) * self.terms.unsqueeze(1)
        columns = torch.cat([trend, self.y.unsqueeze(2)], 2)
        return columns if self.mask is None else columns * self.mask.unsqueeze(2)

    @cached_property
    def unused(self) -> Tensor:
        """(B, q): 1 for a term that is not in use, to stand in for it in W' W; else nearly 0."""
        return (1 + 1e-14) - self.terms

    @cached_property
    def freedom(self) -> Tensor:
        """(B,): points less trend terms."""
        points = self.y.shape[1] if self.mask is None else self.mask.sum(1)
        if self.redundant is not None:
            points = points - self.redundant
        return (points - self.terms.sum(1)).clamp_min_(1.0)
