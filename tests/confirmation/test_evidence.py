from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogate_multimodal.confirmation.listing import one_per_minimum
from surrogate_multimodal.confirmation.quadratic import CURVATURE_ERROR, Quadratic
from surrogate_multimodal.methods import Evaluations
from surrogate_multimodal.methods.atlas.sites import Site
from surrogate_multimodal.methods.surrogates.spread import clear_of_failures


def evaluated(points, values):
    data = Evaluations(len(points[0]))
    for x, y in zip(points, values, strict=True):
        data.add(np.asarray(x, float), y)
    return data


def picture_of(offsets, hessian):
    """Of an exact bowl in the middle of the box."""
    dim = len(hessian)
    offsets = np.vstack([np.zeros(dim), offsets])
    data = evaluated(0.5 + offsets, 0.5 * ((offsets @ hessian) * offsets).sum(axis=1))
    surrogate = SimpleNamespace(
        errors=lambda _, rows: np.zeros((2, len(rows))), warp=lambda y: y, limits=None
    )
    derivatives = (np.zeros(1), np.zeros((1, dim)), hessian[None])
    return Quadratic.measure(surrogate, data, np.arange(len(data)), data.x[0], derivatives, 1e-3)


@given(st.integers(1, 5), st.integers(0, 1000))
def test_the_blind_sides_error_is_that_of_a_regression_with_unknown_curvature(dim, seed):
    rng = np.random.default_rng(seed)
    root = np.eye(dim) + 0.1 * rng.standard_normal((dim, dim))
    offsets, hessian = 3e-3 * rng.standard_normal((3 * dim + 4, dim)), root @ root.T
    picture = picture_of(offsets, hessian)
    round_offsets = offsets @ root
    bends = 0.5 * np.einsum("ki,kj->kij", round_offsets, round_offsets).reshape(len(offsets), -1)
    design = np.hstack([offsets @ hessian, bends]) / picture.errors[:, None]
    prior = np.diag([0.0] * dim + [CURVATURE_ERROR**-2] * dim**2)
    variances, axes = np.linalg.eigh(np.linalg.inv(design.T @ design + prior)[:dim, :dim])
    error, side = picture.blind_side()
    assert error == pytest.approx(variances[-1] ** 0.5, rel=1e-4)
    assert abs(side @ axes[:, -1]) == pytest.approx(1, abs=1e-3)


def test_neighbours_on_one_side_leave_the_other_open_until_a_point_lies_there():
    trail = 1e-3 * np.array([[0, 2], [0, -2], [4, 0], [4.5, 0], [5, 0], [5.5, 0]])
    picture = picture_of(trail, np.eye(2))
    error, side = picture.blind_side()
    assert side == pytest.approx([-1, 0])
    assert error > 4 * picture.distances(np.ones(2, bool))[1]
    assert picture_of(np.vstack([trail, 2e-3 * side]), np.eye(2)).blind_side()[0] < 0.25 * error


def test_negative_curvature_leaves_a_finite_error():
    # Along the diagonals the bends cancel, so the model seems to make no error there.
    offsets = 1e-3 * np.array([[1, 1], [1, -1], [2, 2], [-2, 2], [3, 0], [0, 3]])
    error, side = picture_of(offsets, np.diag([1e6, -1e6])).blind_side()
    assert 0 < error < 1e-2 and np.linalg.norm(side) == pytest.approx(1)


def test_a_worse_point_on_the_models_minimum_does_not_stall_a_site():
    data = evaluated([[0.5, 0.5], [0.5008, 0.5]], [0.0, 1e-9])
    verdict = SimpleNamespace(
        target=np.array([0.50075, 0.5]), away=7.5e-4, doubt=1e-4, probe=np.array([0.5, 0.502])
    )
    x, reason = Site(0, 0.01, verdict=verdict).next_point(data, 1e-3)
    assert reason == "refine" and x == pytest.approx([0.500375, 0.5])


def test_of_two_points_confirmed_for_one_minimum_the_better_is_listed():
    cases = [(0.5, 2.0, True), (0.501, 1.0, True), (0.51, 3.0, True), (0.5, 0.5, False)]
    verdicts = [
        Mock(target=np.array([target]), finding=Mock(value=value, confirmed=confirmed))
        for target, value, confirmed in cases
    ]
    assert one_per_minimum(verdicts, 2e-3) == verdicts[1:]


@pytest.mark.parametrize(("failures", "given_up"), [(1, False), (2, False), (3, True), (4, True)])
def test_a_spot_is_given_up_once_three_of_its_four_neighbours_failed(failures, given_up):
    data = evaluated([[0.5], [0.52], [0.47], [0.55]], [np.nan] * failures + [1.0] * (4 - failures))
    x = clear_of_failures(data, np.array([0.5]), 0.01, np.random.default_rng(0))
    assert x is None if given_up else abs(x[0] - 0.5) == pytest.approx(0.01)
