"""Any GPyTorch kernel as a `Covariance`, with derivatives by autograd."""

import copy
import warnings
from contextlib import nullcontext
from typing import Any

import gpytorch
import torch
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel, ScaleKernel
from gpytorch.utils.transforms import inv_softplus
from linear_operator import to_dense
from torch import Tensor
from torch.func import functional_call

from ..batched.devices import identity
from ..batched.placement import moved
from .covariance import Covariance, Derivatives, Expansion, Stationary
from .embedded import Embedded
from .layout import Layout
from .on_cube import OnCube
from .raw_bounds import RawBounds
from .stretched import Stretched
from .stretched_kernel import StretchedMaternKernel

# torch.cdist has second derivatives only in the form that it takes for more than 25 rows.
_LEAST_ROWS = 26
# Kernels of the distance have no autograd Hessian at distance zero, so points are moved this far.
# They are moved towards the middle, since a kernel may be defined on the unit cube alone.
_NUDGE = 1e-6


def covariance_of(
    kernel: Kernel, dim: int, device: torch.device, layout: Layout | None
) -> Covariance:
    """The closed form where the kernel is a plain RBF or Matérn 5/2, and autograd otherwise."""
    if layout is not None:
        return AnyKernel(OnCube(kernel, layout), dim, device)
    general = AnyKernel(kernel, dim, device)
    # The process variance is estimated anyway, so an outer scale changes nothing.
    base = kernel.base_kernel if type(kernel) is ScaleKernel else kernel
    matern = type(base) is MaternKernel and base.nu == 2.5
    if (matern or type(base) is RBFKernel) and not list(kernel.named_priors()):
        constraint = base.raw_lengthscale_constraint
        unbounded = (constraint.lower_bound == 0).all() and constraint.upper_bound.isinf().all()
        every_input = kernel.active_dims is None and base.active_dims is None
        if unbounded and every_input and base.raw_lengthscale.requires_grad:
            return Stationary(dim, matern, isotropic=base.ard_num_dims in (None, 1))
    return general


def as_kernel(covariance: Covariance, theta: Tensor) -> Kernel:
    """A GPyTorch kernel with the hyperparameters `theta` (p,)."""
    if isinstance(covariance, AnyKernel):
        fitted = copy.deepcopy(covariance.holder)
        fitted.load_state_dict(covariance.parameters(theta), strict=False)
        return fitted.kernel
    if isinstance(covariance, Embedded) and not covariance.matern:
        layout = covariance.layout
        wrapped = OnCube(as_kernel(Stationary(layout.dim), theta), layout)
        wrapped.log_category_scale.data = theta[list(layout.category_columns)]
        return wrapped
    if isinstance(covariance, Stretched):
        with torch.device(theta.device):
            stretched = StretchedMaternKernel(covariance.dim).double()
        lengths, stretched.stretch.data = theta.clone().unsqueeze(0).chunk(2, 1)
        stretched.raw_lengthscale.data = inv_softplus(lengths.exp())
        return stretched
    assert isinstance(covariance, Stationary)
    kind = MaternKernel if covariance.matern else RBFKernel
    # A device's context, and the setter's checks, would each cost a tenth of a small fit.
    there = torch.get_default_device() == theta.device
    with nullcontext() if there else torch.device(theta.device):
        kernel = kind(ard_num_dims=None if covariance.isotropic else len(theta)).double()
    kernel.raw_lengthscale.data = inv_softplus(theta.exp()).unsqueeze(0)
    return kernel


class _Holder(gpytorch.Module):
    """Gives `functional_call` one entry to both the kernel and its priors."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__()
        self.kernel = kernel

    def forward(self, *points: Tensor, diag: bool = False) -> Any:
        if not points:
            priors = self.kernel.named_priors()
            try:
                return -sum(prior.log_prob(get(part)).sum() for _, part, prior, get, _ in priors)
            except ValueError:  # torch's answer to a value that a prior rules out
                return next(self.parameters()).new_full((), torch.inf)
        with gpytorch.settings.lazily_evaluate_kernels(False), torch.device(points[0].device):
            return to_dense(self.kernel(*points, diag=diag))


class AnyKernel(Covariance):
    """`theta` is the kernel's raw parameters, but for those with `requires_grad=False`.

    If `bounded`, those that have bounds are mapped so that any `theta` keeps them.
    """

    limits = (-1e3, 1e3)
    _warned = False

    def __init__(
        self, kernel: Kernel, dim: int, device: torch.device, bounded: bool = True
    ) -> None:
        self.holder = _Holder(copy.deepcopy(kernel)).to(device, torch.float64)
        self._shapes = {n: p.shape for n, p in self.holder.named_parameters() if p.requires_grad}
        self._has_priors = bool(list(kernel.named_priors()))
        self.holder.requires_grad_(False)
        self._bounds = RawBounds.of(self.holder, list(self._shapes)) if bounded else None
        self._initial = self._flatten(self.holder, device)
        probe = torch.linspace(0, 1, 3 * dim, dtype=torch.float64, device=device).view(3, dim)
        try:
            shape = self.holder(probe, probe[:2]).shape
            if shape != (3, 2):
                raise ValueError(f"3 and 2 points gave a matrix of shape {tuple(shape)}")
        except Exception as error:
            raise ValueError(f"The kernel does not work on {dim} free input(s): {error}") from error

    @property
    def trendless(self) -> tuple[int, ...]:
        kernel = self.holder.kernel
        return Embedded(kernel.layout).trendless if isinstance(kernel, OnCube) else ()

    def moved_to(self, device: torch.device) -> "AnyKernel":
        other = copy.copy(self)
        vars(other).update(moved(vars(self), device))
        return other

    def _flatten(self, holder: _Holder, device: torch.device) -> Tensor:
        values = [holder.get_parameter(name).detach().flatten() for name in self._shapes]
        raw = torch.cat([torch.empty(0, dtype=torch.float64, device=device), *values])
        return raw if self._bounds is None else self._bounds.free(raw)

    def parameters(self, theta: Tensor) -> dict[str, Tensor]:
        raw = theta if self._bounds is None else self._bounds.raw(theta)
        parts = raw.split([shape.numel() for shape in self._shapes.values()]) if len(raw) else []
        return {n: part.view(s) for (n, s), part in zip(self._shapes.items(), parts, strict=True)}

    def _call(self, theta: Tensor, *points: Tensor, diag: bool = False) -> Tensor:
        values = functional_call(self.holder, self.parameters(theta), points, {"diag": diag})
        if not points or values.sum().isfinite():
            return values
        if not self._warned:
            self._warned = True
            warnings.warn(
                "The kernel returned NaN or infinity. Where it does, points are taken to be "
                "uncorrelated, so the model says nothing about them.",
                RuntimeWarning,
                stacklevel=2,
            )
        a, b = points if diag else (points[0].unsqueeze(-2), points[1].unsqueeze(-3))
        return torch.where(values.isfinite(), values, (a == b).all(-1).to(values))

    def starts(self, x: Tensor) -> Tensor:
        starts = [self._initial]
        for factor in (0.4, 0.15):
            shorter = copy.deepcopy(self.holder)
            for part in shorter.modules():
                if getattr(part, "has_lengthscale", False):
                    raw = part.raw_lengthscale_constraint.inverse_transform(
                        part.lengthscale * factor
                    )
                    part.raw_lengthscale.copy_(raw.where(raw.isfinite(), part.raw_lengthscale))
            starts.append(self._flatten(shorter, x.device))
        return torch.stack(starts)

    def penalty(self, theta: Tensor) -> Derivatives:
        curvature = 0.05 * identity(theta.shape[1], theta)
        gradient = (theta - self._initial) @ curvature
        value = 0.5 * ((theta - self._initial) * gradient).sum(1)
        if self._has_priors and theta.shape[1]:
            with torch.enable_grad():
                free = theta.detach().requires_grad_()
                priors = torch.stack([self._call(row) for row in free])
                slopes = _grad(priors.sum(), free, again=True)
                # Priors are mostly independent, so the Hessian's row sums are its diagonal.
                bends = _grad(slopes.sum(), free).nan_to_num(0.0, 0.0, 0.0).abs().amax(0)
            value, gradient = value + priors.detach(), gradient + slopes.detach()
            curvature = curvature + bends.diag()
        return value, gradient, curvature

    def matrix(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        if len(theta) == 1 and max(len(a), len(b)) > 1:
            if len(b) == 1:
                return self._call(theta[0], a.flatten(0, 1), b[0]).unflatten(0, a.shape[:2])
            return self._call(theta[0], a.expand(len(b), -1, -1), b)
        a, b = a.expand(len(theta), -1, -1), b.expand(len(theta), -1, -1)
        return torch.stack([self._call(*model) for model in zip(theta, a, b, strict=True)])

    def diagonal(self, theta: Tensor, points: Tensor) -> Tensor:
        pairs = zip(theta, points.expand(len(theta), -1, -1), strict=True)
        return torch.stack([self._call(row, part, part, diag=True) for row, part in pairs])

    def sensitivities(
        self, theta: Tensor, x: Tensor, matrix: Tensor, weights: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            free = theta.detach().requires_grad_()
            matrix = self.matrix(free, x, x)
            traces = _grad((matrix * weights).sum(), free)
            # The gradient of probe' K alpha is linear in the probe, with slope D @ alpha.
            probe = torch.zeros_like(alpha, requires_grad=True)
            pulled = _grad((probe[:, None] @ matrix @ alpha[..., None]).sum(), free, again=True)
            moved = [_grad(column, probe) for column in pulled.sum(0)]
        return traces, torch.stack(moved, 2)

    def expansion(self, theta: Tensor, x: Tensor, alpha: Tensor) -> Expansion:
        spare = max(0, _LEAST_ROWS - x.shape[1])
        x = torch.cat([x, x[:, :1].expand(-1, spare, -1)], 1)
        weights = torch.nn.functional.pad(alpha, (0, spare))[..., None]

        def expand(points: Tensor) -> Derivatives:
            points = points.detach().expand(len(theta), -1, -1)
            nudge = torch.full_like(points, _NUDGE).copysign(0.5 - points)
            with torch.enable_grad():
                moved = (points + nudge).requires_grad_()
                value = (self.matrix(theta, moved, x) @ weights)[..., 0]
                gradient = _grad(value.sum(), moved, again=True)
                hessian = torch.stack([_grad(g, moved) for g in gradient.sum((0, 1))], 2)
            gradient, hessian = (part.nan_to_num(0.0, 0.0, 0.0) for part in (gradient, hessian))
            gradient = gradient.detach() - (hessian * nudge.unsqueeze(2)).sum(3)
            return value.detach() - (gradient * nudge).sum(2), gradient, hessian

        return expand


def _grad(output: Tensor, of: Tensor, again: bool = False) -> Tensor:
    """The gradient; zero where the output does not depend on the input."""
    if not output.requires_grad:
        return torch.zeros_like(of)
    return torch.autograd.grad(
        output, of, retain_graph=True, create_graph=again, materialize_grads=True
    )[0]
