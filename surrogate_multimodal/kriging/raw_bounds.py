"""Bounds on a GPyTorch kernel's raw parameters, and the map that keeps a search inside them.

A constraint with `transform=None`, as in BoTorch's kernels, leaves it to the optimiser to keep
the bounds. So does a prior that is zero outside an interval.
"""

import math
from typing import NamedTuple

import gpytorch
import torch
from torch import Tensor

# A start on or beyond a bound is put this far inside: of an interval, that share of its width.
_INSIDE = 0.02


class RawBounds(NamedTuple):
    """low, high: (p,), and 0 where `has_low` or `has_high` says that there is none."""

    low: Tensor
    high: Tensor
    has_low: Tensor
    has_high: Tensor

    @classmethod
    def of(cls, module: gpytorch.Module, names: list[str]) -> "RawBounds | None":
        """For the named parameters, flattened and joined. None if they have no bounds."""
        if not names:
            return None
        low, high = torch.cat([_bounds(module, name) for name in names], 1)
        has_low, has_high = low.isfinite(), high.isfinite()
        if not (has_low | has_high).any():
            return None
        if (low >= high).any():
            raise ValueError("The kernel has a prior that is zero wherever its constraint holds.")
        return cls(low.where(has_low, 0.0), high.where(has_high, 0.0), has_low, has_high)

    def raw(self, free: Tensor) -> Tensor:
        low, high, has_low, has_high = self
        gap = free.where(has_low ^ has_high, 0.0).clamp_max(50.0).exp()
        above = low + torch.where(has_high, (high - low) * free.sigmoid(), gap)
        return torch.where(has_low, above, torch.where(has_high, high - gap, free))

    def free(self, raw: Tensor) -> Tensor:
        low, high, has_low, has_high = self
        within = ((raw - low) / (high - low)).logit(_INSIDE)
        gap = torch.where(has_low, raw - low, high - raw)
        one_sided = gap.where(gap > 0, _INSIDE).log()
        return torch.where(has_low & has_high, within, one_sided.where(has_low | has_high, raw))


def _bounds(module: gpytorch.Module, name: str) -> Tensor:
    """(2, entries): the least and the greatest raw value."""
    path, _, own = name.rpartition(".")
    owner, value = module.get_submodule(path), module.get_parameter(name).detach()
    low, high = torch.full_like(value, -math.inf), torch.full_like(value, math.inf)
    constraint = getattr(owner, f"{own}_constraint", None)
    if constraint is not None and not constraint.enforced:
        low, high = low.maximum(constraint.lower_bound), high.minimum(constraint.upper_bound)
    support = getattr(getattr(owner, f"{own.removeprefix('raw_')}_prior", None), "support", None)
    for side, tighter, bound in (("lower", torch.fmax, low), ("upper", torch.fmin, high)):
        edge = torch.as_tensor(getattr(support, f"{side}_bound", math.nan)).to(value)
        # An edge that the constraint already keeps out has no raw value, and NaN is passed over.
        edge = edge if constraint is None else constraint.inverse_transform(edge)
        bound.copy_(tighter(bound, edge))
    return torch.stack([low.flatten(), high.flatten()])
