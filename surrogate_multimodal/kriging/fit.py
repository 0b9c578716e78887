"""A batch of universal kriging models at given hyperparameters, from one Cholesky factor each.

B models, n points, d inputs, q trend terms, m query points.

    K = k(X, X) + nugget I = L L'        F = trend terms at X        W = inv(L) F
    W' W = R R'                          beta = the generalised least-squares coefficients
    Q = inv(K) - inv(K) F inv(W' W) F' inv(K)                        alpha = Q y
"""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.linalg import cholesky_ex, solve_triangular

from .covariance import Covariance, Derivatives, Expansion
from .trends import as_quadratic, basis

LEAST_NUGGET = 1e-10
# The most entries in one block of a kernel matrix between query points and data.
BLOCK_ENTRIES = 2**22


@dataclass(frozen=True, eq=False)
class Sample:
    """Training data. Models with fewer points than others are padded, and `mask` tells.

    x: (B or 1, n, d). y: (B, n), standardised. terms: (B, q), 1 for the trend terms in use.
    mask: (B, n), 1 for real points; or None. slack: (B, n), a nugget for each point; or None.
    """

    x: Tensor
    y: Tensor
    terms: Tensor
    mask: Tensor | None = None
    slack: Tensor | None = None

    def select(self, models: Tensor) -> "Sample":
        x = self.x if len(self.x) == 1 else self.x[models]
        extras = (None if part is None else part[models] for part in (self.mask, self.slack))
        return Sample(x, self.y[models], self.terms[models], *extras)

    def rows(self, rows: Tensor) -> "Sample":
        extras = (None if part is None else part[:, rows] for part in (self.mask, self.slack))
        return Sample(self.x[:, rows], self.y[:, rows], self.terms, *extras)

    @cached_property
    def columns(self) -> Tensor:
        """(B, n, q + 1): F beside y."""
        trend = basis(self.x, self.terms.shape[1]) * self.terms[:, None]
        columns = torch.cat([trend, self.y[..., None]], 2)
        return columns if self.mask is None else columns * self.mask[..., None]

    @cached_property
    def freedom(self) -> Tensor:
        """(B,): points less trend terms."""
        points = self.y.shape[1] if self.mask is None else self.mask.sum(1)
        return (points - self.terms.sum(1)).clamp_min(1.0)


def kernel_matrix(covariance: Covariance, theta: Tensor, nugget: Tensor, sample: Sample) -> Tensor:
    """K, as (B, n, n). A padded point is independent of all others."""
    points = sample.x.shape[1]
    if points**2 <= BLOCK_ENTRIES:
        matrix = covariance.matrix(theta, sample.x, sample.x)
    else:
        matrix = theta.new_empty(len(theta), points, points)
        rows = BLOCK_ENTRIES // points
        for block, part in zip(matrix.split(rows, 1), sample.x.split(rows, 1), strict=True):
            block.copy_(covariance.matrix(theta, part, sample.x))
    added = nugget[:, None] if sample.slack is None else nugget[:, None] + sample.slack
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
        solved = solve_triangular(factor, sample.columns, upper=False)
        whitened, values = solved[..., :-1], solved[..., -1:]
        gram = whitened.mT @ whitened
        # The ridge covers points that do not span the trend; the ones stand in for unused terms.
        gram.diagonal(dim1=1, dim2=2).mul_(1 + 1e-12).add_(1 + 1e-14 - sample.terms)
        trend_factor, trend_info = cholesky_ex(gram)
        beta = torch.cholesky_solve(whitened.mT @ values, trend_factor)
        residual = torch.baddbmm(values, whitened, beta, alpha=-1)
        alpha = solve_triangular(factor.mT, residual, upper=True)[..., 0]
        variance = residual.square().sum((1, 2)) / sample.freedom + 1e-16
        sound = (info + trend_info == 0) & (variance < torch.inf)
        parts = (factor, whitened, trend_factor, beta[..., 0], alpha, variance, sound)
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

    def extend(self, x: Tensor, y: Tensor) -> "Fit":
        """Add shared points x (k, d) with values y (B, k), in O(n^2 k)."""
        old = self.sample
        sample = Sample(torch.cat([old.x, x[None]], 1), torch.cat([old.y, y], 1), old.terms)
        size = old.y.shape[1]
        cross = self.covariance.matrix(self.theta, x[None], sample.x)
        below = solve_triangular(self.factor, cross[..., :size].mT, upper=False).mT
        corner = cross[..., size:] - below @ below.mT
        corner.diagonal(dim1=1, dim2=2).add_(self.nugget[:, None])
        corner, info = cholesky_ex(corner)
        factor = y.new_empty(len(y), size + len(x), size + len(x)).mT
        factor[:, :size, :size] = self.factor
        factor[:, :size, size:] = 0.0
        factor[:, size:] = torch.cat([below, corner], 2)
        fit = self._solve(self.covariance, self.theta, self.nugget, sample, factor, info)
        return (
            fit if fit.sound.all() else self.build(self.covariance, self.theta, self.nugget, sample)
        )

    def with_values(self, y: Tensor) -> "Fit":
        """The same points and factor, with other values (B, n)."""
        sample, info = replace(self.sample, y=y), (~self.sound).int()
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
        return max(16, BLOCK_ENTRIES // (models * max(points, 8 * self.sample.x.shape[2] ** 2)))

    def _cross(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The kernel (B, m, n) and trend terms (B, m, q) at the points, and the mean (B, m)."""
        points = points if points.ndim == 3 else points[None]
        cross = self.covariance.matrix(self.theta, points, self.sample.x)
        if self.sample.mask is not None:
            cross = cross * self.sample.mask[:, None]
        trend = basis(points, self.beta.shape[1]) * self.sample.terms[:, None]
        return cross, trend, (cross @ self.alpha[..., None] + trend @ self.beta[..., None])[..., 0]

    def _spread(self, cross: Tensor, trend: Tensor) -> tuple[Tensor, Tensor]:
        """Roots of what the data take from the prior (B, n, m) and the trend adds (B, q, m)."""
        known = solve_triangular(self.factor, cross.mT, upper=False)
        unexplained = trend.mT - self.whitened.mT @ known
        return known, solve_triangular(self.trend_factor, unexplained, upper=False)

    def mean(self, points: Tensor) -> Tensor:
        """(B, m)."""
        return torch.cat([self._cross(part)[2] for part in points.split(self.block, -2)], 1)

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and variance, each (B, m). The variance is the function's, without noise."""
        means, shares = [], []
        for part in points.split(self.block, -2):
            cross, trend, mean = self._cross(part)
            known, added = self._spread(cross, trend)
            prior = self.covariance.diagonal(self.theta, part if part.ndim == 3 else part[None])
            means.append(mean)
            shares.append(prior - known.square().sum(1) + added.square().sum(1))
        return torch.cat(means, 1), torch.cat(shares, 1).clamp_min(0.0) * self.variance[:, None]

    def joint(self, groups: Tensor) -> tuple[Tensor, Tensor]:
        """For a single model and groups (g, k, d): means (g, k) and covariances (g, k, k)."""
        shape = groups.shape[:2]
        cross, trend, mean = self._cross(groups.flatten(0, 1))
        known, added = (part[0].T.unflatten(0, shape) for part in self._spread(cross, trend))
        share = self.covariance.matrix(self.theta, groups, groups) - known @ known.mT
        return mean.view(shape), (share + added @ added.mT) * self.variance

    @cached_property
    def _expansion(self) -> Expansion:
        kernel_part = self.covariance.expansion(self.theta, self.sample.x, self.alpha)
        level, slope, curvature = as_quadratic(self.beta, self.sample.x.shape[2])
        # If `expand` named self, the cycle would keep each old factor until a full collection.
        constant = self.beta.shape[1] == 1

        def expand(points: Tensor) -> Derivatives:
            value, gradient, hessian = kernel_part(points)
            if constant:
                return value + level, gradient, hessian
            offset = points - 0.5
            bent = offset @ curvature
            value = value + level + ((slope + 0.5 * bent) * offset).sum(2)
            return value, gradient + slope + bent, hessian + curvature[:, None]

        return expand

    def derivatives(self, points: Tensor) -> Derivatives:
        """The mean (B, m), its gradient (B, m, d) and its Hessian (B, m, d, d)."""
        points = points if points.ndim == 3 else points[None]
        if points.shape[1] <= self.block:
            return self._expansion(points)
        parts = zip(*map(self._expansion, points.split(self.block, 1)), strict=True)
        value, gradient, hessian = (torch.cat(part, 1) for part in parts)
        return value, gradient, hessian

    @cached_property
    def _trend_root(self) -> Tensor:
        """(B, n, q): Q = inv(K) less this times its transpose."""
        rotated = solve_triangular(self.trend_factor, self.whitened.mT, upper=False)
        return solve_triangular(self.factor.mT, rotated.mT, upper=True)

    def precision(self) -> Tensor:
        """Q, as (B, n, n)."""
        root = self._trend_root
        return torch.cholesky_inverse(self.factor).mT.baddbmm_(root, root.mT, alpha=-1)

    def precision_diagonal(self, rows: Tensor | None = None) -> Tensor:
        """The diagonal of Q: (B, n), or (B, k) for rows (k,)."""
        if rows is None:
            root = self._trend_root
            diagonal = torch.cholesky_inverse(self.factor).diagonal(dim1=1, dim2=2)
        else:
            root = self._trend_root[:, rows]
            picks = torch.arange(self.alpha.shape[1], device=rows.device)[:, None] == rows
            diagonal = solve_triangular(self.factor, picks.to(root), upper=False).square().sum(1)
        return (diagonal - root.square().sum(2)).clamp_min(1e-14 * diagonal)

    def leave_one_out(self) -> Tensor:
        """(B, n): observed less predicted when a point is left out."""
        return self.alpha / self.precision_diagonal()

    def deviance(self) -> Tensor:
        """(B,): minus the restricted log likelihood, up to a constant; infinite if unsound."""
        diagonals = [part.diagonal(dim1=1, dim2=2) for part in (self.factor, self.trend_factor)]
        value = 0.5 * self.sample.freedom * self.variance.log() + torch.cat(diagonals, 1).log().sum(
            1
        )
        return torch.where(self.sound, value, torch.inf)
