"""A batch of universal kriging models at given hyperparameters, from one Cholesky factor each.

B models, n points, d inputs, q trend terms, m query points.

    K = k(X, X) + nugget I = L L'        F = trend terms at X        W = inv(L) F
    W' W = R R'                          beta = the generalised least-squares coefficients
    Q = inv(K) - inv(K) F inv(W' W) F' inv(K)                        alpha = Q y
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.linalg import cholesky_ex, solve_triangular

from ..batched.algebra import inverse_from, joined, repeated
from ..batched.devices import batch_entries, constant
from .covariance import Covariance, Derivatives, Expansion
from .sample import Sample
from .trends import as_quadratic, basis, terms_without

LEAST_NUGGET = 1e-10
# The most entries in one block of a kernel matrix between query points and data.
BLOCK_ENTRIES = 2**22


def kernel_matrix(covariance: Covariance, theta: Tensor, nugget: Tensor, sample: Sample) -> Tensor:
    """K, as (B, n, n). A padded point is independent of all others."""
    points, entries = sample.x.shape[1], batch_entries(BLOCK_ENTRIES)
    if points**2 <= entries:
        matrix = covariance.matrix(theta, sample.x, sample.x)
    else:
        matrix = theta.new_empty(len(theta), points, points)
        rows = max(16, entries // points)
        for block, part in zip(matrix.split(rows, 1), sample.x.split(rows, 1), strict=True):
            block.copy_(covariance.matrix(theta, part, sample.x))
    added = nugget.unsqueeze(1) if sample.slack is None else nugget.unsqueeze(1) + sample.slack
    if sample.mask is not None:
        matrix = matrix * (sample.mask[:, None] * sample.mask[..., None])
        added = added * sample.mask + (1 - sample.mask)
    matrix.diagonal(dim1=1, dim2=2).add_(added)
    return matrix


@dataclass(frozen=True, eq=False)
class Fit:
    """Immutable, and in standardised units. Query points are (m, d), or (B, m, d) to differ."""

    covariance: Covariance
    theta: Tensor
    nugget: Tensor
    sample: Sample
    factor: Tensor  # L
    whitened: Tensor  # W
    trend_factor: Tensor  # R
    beta: Tensor
    alpha: Tensor
    variance: Tensor
    sound: Tensor  # (B,): whether the factorisations succeeded

    def __getstate__(self) -> dict[str, object]:
        """A pickle or a copy leaves out what is cached, which holds local functions."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def from_matrix(
        cls, covariance: Covariance, theta: Tensor, nugget: Tensor, sample: Sample, matrix: Tensor
    ) -> "Fit":
        # K is symmetric, and its transpose is in the column order that LAPACK works in.
        factor, info = cholesky_ex(matrix.mT)
        return cls._solve(covariance, theta, nugget, sample, factor, info)

    @classmethod
    def _solve(
        cls,
        covariance: Covariance,
        theta: Tensor,
        nugget: Tensor,
        sample: Sample,
        factor: Tensor,
        info: Tensor,
    ) -> "Fit":
        if covariance.trendless and (count := sample.terms.shape[1]) > 1:
            shape = covariance.trendless, sample.x.shape[2], count
            sample = replace(
                sample, terms=sample.terms * constant(terms_without, theta.device, *shape)
            )
        solved = solve_triangular(factor, sample.columns, upper=False)
        whitened, values = solved.split_with_sizes([solved.shape[2] - 1, 1], 2)
        across = whitened.mT
        gram = torch.bmm(across, whitened)
        # The ridge covers points that do not span the trend.
        gram.diagonal(dim1=1, dim2=2).mul_(1 + 1e-12).add_(sample.unused)
        trend_factor, trend_info = cholesky_ex(gram)
        beta = torch.cholesky_solve(torch.bmm(across, values), trend_factor)
        residual = torch.baddbmm(values, whitened, beta, alpha=-1)
        alpha = solve_triangular(factor.mT, residual, upper=True).squeeze(2)
        variance = (residual * residual).sum((1, 2)).div_(sample.freedom).add_(1e-16)
        sound = (variance < torch.inf).masked_fill_((info + trend_info).bool(), False)
        parts = (factor, whitened, trend_factor, beta.squeeze(2), alpha, variance, sound)
        return cls(covariance, theta, nugget, sample, *parts)

    @classmethod
    def build(cls, covariance: Covariance, theta: Tensor, nugget: Tensor, sample: Sample) -> "Fit":
        """Factorise, raising the nugget of each model that fails."""
        for _ in range(7):
            matrix = kernel_matrix(covariance, theta, nugget, sample)
            fit = cls.from_matrix(covariance, theta, nugget, sample, matrix)
            if fit.sound.all():
                return fit
            nugget = torch.where(fit.sound, nugget, nugget * 30)
        raise ArithmeticError("The kernel matrix is not positive definite, even with a nugget.")

    def extend(self, x: Tensor, y: Tensor, slack: Tensor | None = None) -> "Fit":
        """Add shared points x (k, d) with values y (B, k) and their slack, in O(n^2 k)."""
        fit = self.bordered(x, y, slack)
        return fit if fit.sound.all() else fit.rebuilt()

    def rebuilt(self) -> "Fit":
        return self.build(self.covariance, self.theta, self.nugget, self.sample)

    def bordered(self, x: Tensor, y: Tensor, slack: Tensor | None = None) -> "Fit":
        """`extend` without its host read. The caller must see whether the fit is `sound`."""
        new, sizes = x.unsqueeze(0), [self.alpha.shape[1], len(x)]
        sample = self.sample.extended(new, y, slack)
        cross = self.covariance.against(self.theta, sample.x)
        older, corner = cross(new).split_with_sizes(sizes, 2)
        beside = solve_triangular(self.factor, older.mT, upper=False)
        corner = torch.baddbmm(corner, beside.mT, beside, alpha=-1)
        added = self.nugget.unsqueeze(1)
        corner.diagonal(dim1=1, dim2=2).add_(added if slack is None else added + slack)
        corner, info = cholesky_ex(corner, upper=True)
        above = torch.constant_pad_nd(self.factor.mT, (0, len(x), 0, len(x)))
        above[..., sizes[0] :] = torch.cat([beside, corner], 1)
        fit = self._solve(self.covariance, self.theta, self.nugget, sample, above.mT, info)
        vars(fit)["_kernel"] = cross
        return fit

    def with_sample(self, sample: Sample) -> "Fit":
        """The same points and factor, with other values or another trend."""
        info = (~self.sound).int()
        return self._solve(self.covariance, self.theta, self.nugget, sample, self.factor, info)

    def select(self, models: Tensor) -> "Fit":
        parts = {
            name: value[models]
            for name in self.__dataclass_fields__
            if isinstance(value := getattr(self, name), Tensor) and name != "factor"
        }
        factor = self.factor.mT[models].mT
        return replace(self, sample=self.sample.select(models), factor=factor, **parts)  # type: ignore[arg-type]

    @property
    def block(self) -> int:
        """How many query points to take at a time."""
        models, points = self.alpha.shape
        each = models * max(points, 8 * self.sample.x.shape[2] ** 2)
        return max(16, batch_entries(BLOCK_ENTRIES) // each)

    @cached_property
    def _kernel(self) -> Callable[[Tensor], Tensor]:
        return self.covariance.against(self.theta, self.sample.x)

    def _blocks(self, points: Tensor) -> tuple[Tensor, ...]:
        points = points if points.ndim == 3 else points.unsqueeze(0)
        return (points,) if points.shape[1] <= self.block else points.split(self.block, 1)

    def _cross(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For points (B or 1, m, d): the kernel (B, m, n), trend terms (B, m, q), mean (B, m)."""
        if points.requires_grad:  # autograd would refuse what was prepared in inference mode
            cross = self.covariance.matrix(self.theta, points, self.sample.x)
        else:
            cross = self._kernel(points)
        if self.sample.mask is not None:
            cross = cross * self.sample.mask.unsqueeze(1)
        terms, beta, alpha = self._columns
        if beta.shape[1] == 1:
            trend = terms.expand(-1, points.shape[1], -1)
            return cross, trend, torch.baddbmm(beta, cross, alpha).squeeze(2)
        trend = basis(points, beta.shape[1]) * terms
        return cross, trend, torch.baddbmm(trend.bmm(beta), cross, alpha).squeeze(2)

    @cached_property
    def _columns(self) -> tuple[Tensor, Tensor, Tensor]:
        return self.sample.terms.unsqueeze(1), self.beta.unsqueeze(2), self.alpha.unsqueeze(2)

    def _spread(self, cross: Tensor, trend: Tensor) -> tuple[Tensor, Tensor]:
        """Roots of what the data take from the prior (B, n, m) and the trend adds (B, q, m)."""
        known = solve_triangular(self.factor, cross.mT, upper=False)
        unexplained = torch.baddbmm(trend.mT, self.whitened.mT, known, alpha=-1)
        return known, solve_triangular(self.trend_factor, unexplained, upper=False)

    def mean(self, points: Tensor) -> Tensor:
        """(B, m)."""
        return joined([self._cross(part)[2] for part in self._blocks(points)])

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and variance, each (B, m). The variance is the function's, without noise."""
        means, shares = [], []
        for part in self._blocks(points):
            cross, trend, mean = self._cross(part)
            known, added = self._spread(cross, trend)
            prior = self.covariance.diagonal(self.theta, part)
            means.append(mean)
            shares.append(prior - known.square().sum(1) + added.square().sum(1))
        return joined(means), joined(shares).clamp_min(0.0) * self.variance.unsqueeze(1)

    def joint(self, groups: Tensor) -> tuple[Tensor, Tensor]:
        """For a single model and groups (g, k, d): means (g, k) and covariances (g, k, k)."""
        shape = groups.shape[:2]
        cross, trend, mean = self._cross(groups.reshape(1, -1, groups.shape[2]))
        known, added = (part.mT.reshape(*shape, -1) for part in self._spread(cross, trend))
        prior = self.covariance.matrix(self.theta, groups, groups)
        share = prior.baddbmm(known, known.mT, alpha=-1).baddbmm(added, added.mT)
        return mean.view(shape), share * self.variance

    @cached_property
    def _expansion(self) -> Expansion:
        kernel_part = self.covariance.expansion(self.theta, self.sample.x, self.alpha)
        # If `expand` named self, the cycle would keep each old factor until a full collection.
        level = self.beta
        if level.shape[1] > 1:
            level, slope, curvature = as_quadratic(self.beta, self.sample.x.shape[2])
            bend, share = curvature.unsqueeze(1), level.unsqueeze(2) / slope.shape[2]
        plain = level is self.beta

        def expand(points: Tensor) -> Derivatives:
            value, gradient, hessian = kernel_part(points)
            if plain:
                return value + level, gradient, hessian
            offset = repeated(points - 0.5, curvature.shape[0])
            midway = torch.baddbmm(slope, offset, curvature, alpha=0.5)
            value = torch.addcmul(share, midway, offset).sum(2).add_(value)
            return value, gradient.add(midway, alpha=2).sub_(slope), hessian + bend

        return expand

    def derivatives(self, points: Tensor) -> Derivatives:
        """The mean (B, m), its gradient (B, m, d) and its Hessian (B, m, d, d)."""
        blocks = self._blocks(points)
        if len(blocks) == 1:
            return self._expansion(blocks[0])
        parts = zip(*map(self._expansion, blocks), strict=True)
        value, gradient, hessian = map(joined, parts)
        return value, gradient, hessian

    @cached_property
    def trend_root(self) -> Tensor:
        """(B, n, q): Q = inv(K) less this times its transpose. A simpler trend has a part."""
        rotated = solve_triangular(self.trend_factor, self.whitened.mT, upper=False)
        return solve_triangular(self.factor.mT, rotated.mT, upper=True)

    def precision(self) -> Tensor:
        """Q, as (B, n, n)."""
        root = self.trend_root
        return inverse_from(self.factor).baddbmm_(root, root.mT, alpha=-1)

    def precision_diagonal(self, rows: Tensor | None = None) -> Tensor:
        """The diagonal of Q: (B, n), or (B, k) for rows (k,)."""
        if rows is None:
            root = self.trend_root
            diagonal = inverse_from(self.factor).diagonal(dim1=1, dim2=2)
        else:
            root = self.trend_root[:, rows]
            picks = torch.arange(self.alpha.shape[1], device=rows.device)[:, None] == rows
            diagonal = solve_triangular(self.factor, picks.to(root), upper=False).square().sum(1)
        return (diagonal - root.square().sum(2)).clamp_min(1e-14 * diagonal)

    def leave_one_out(self) -> Tensor:
        """(B, n): observed less predicted when a point is left out."""
        return self.alpha / self.precision_diagonal()

    def deviance(self) -> Tensor:
        """(B,): minus the restricted log likelihood, up to a constant; infinite if unsound."""
        diagonals = [part.diagonal(dim1=1, dim2=2) for part in (self.factor, self.trend_factor)]
        value = torch.cat(diagonals, 1).log_().sum(1)
        value.addcmul_(self.sample.freedom, self.variance.log(), value=0.5)
        return value.masked_fill_(~self.sound, torch.inf)
