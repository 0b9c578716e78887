"""The Jacobian at a fit that was confirmed from its sum of squares alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.types import Array
from ...record.evaluations import Evaluations
from ...space.cube import Cube
from ..finding import Finding
from .curves import Curves
from .local_model import LocalModel

# Standard errors are given only if they are themselves this sure.
LOOSEST_JACOBIAN = 0.1


def with_jacobians(data: Evaluations, findings: Sequence[Finding]) -> list[Finding]:
    """Add one to each optimum whose neighbours determine it."""
    curves = Curves(data)

    def completed(finding: Finding) -> Finding:
        if not finding.confirmed or finding.jacobian is not None or finding.row is None:
            return finding
        if data.jacobians is not None and np.isfinite(data.jacobians[finding.row]).all():
            return replace(finding, jacobian=data.jacobians[finding.row])
        curves.catch_up()
        if not curves.usable[finding.row]:
            return finding
        model = LocalModel(curves, finding.row, np.full(data.dim, 0.3 * data.dim**0.5))
        slopes = model.expansion(np.zeros(data.dim))[1][:, : model.width]
        on_face = ~data.cube.periodic & (np.minimum(finding.x, 1 - finding.x) <= 0)
        ways = free_ways(data.cube, finding.x, on_face, finding.flat)
        if (
            len(model.rows) <= len(ways)
            or slope_errors(model, slopes, ways)[1].max(initial=0) > LOOSEST_JACOBIAN
        ):
            return finding
        return replace(finding, jacobian=curves.expanded(slopes).T)

    return list(map(completed, findings))


def free_ways(cube: Cube, x: Array, held: Array, flat: Array | None = None) -> Array:
    """(f, dim), orthonormal: the ways from `x` that keep equalities and `held` inputs."""
    normals = [np.eye(cube.dim)[held | cube.discrete], cube.known(x)[1][cube.equalities]]
    return across(np.vstack(normals if flat is None else [*normals, flat]))


def across(normals: Array) -> Array:
    """(m, d) -> (f, d): an orthonormal basis of what is perpendicular to them all."""
    if not len(normals):
        return np.eye(normals.shape[1])
    _, sizes, axes = np.linalg.svd(normals / (np.linalg.norm(normals, axis=1)[:, None] + 1e-300))
    return axes[(sizes > 1e-3).sum() :]


def slope_errors(model: LocalModel, slopes: Array, ways: Array) -> tuple[Array, Array]:
    """The Jacobian's singular directions among `ways`, stiffest first, and each value's error.

    The error is a share of the value. What a stiffer direction can make up for does not count.
    """
    if not len(ways):
        return ways, np.zeros(0)
    axes, sizes, outputs = np.linalg.svd(ways @ slopes, full_matrices=False)
    directions = axes.T @ ways
    along = model.misses @ outputs.T
    left = ((model.misses - along @ outputs) ** 2).sum() + (along**2).sum(0)[::-1].cumsum()[::-1]
    variances = np.maximum(((directions @ model.slope_covariance) * directions).sum(1), 0.0)
    return directions, np.sqrt(variances * left) / (sizes + 1e-300)
