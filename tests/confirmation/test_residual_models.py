"""The parts that judge a fit, against closed forms and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from surrogate_multimodal.confirmation.residuals.curves import Curves
from surrogate_multimodal.confirmation.residuals.evidence import examine
from surrogate_multimodal.confirmation.residuals.local_model import LocalModel
from surrogate_multimodal.confirmation.residuals.steps import descend, principal
from surrogate_multimodal.confirmation.residuals.verdict import Demands, Stage
from surrogate_multimodal.record.evaluations import Evaluations

SEEDS = st.integers(0, 10**6)


def curves_at(fun, points):
    data = Evaluations(points.shape[1])
    for x in points:
        residuals = np.asarray(fun(x), float)
        data.add(x, residuals @ residuals, residuals=residuals)
    curves = Curves(data)
    curves.catch_up()
    return curves


def model_about(fun, centre, radius, count=20, noisy=False):
    """`radius` may be one for each point."""
    offsets = np.c_[radius] * np.random.default_rng(0).uniform(-1, 1, (count, len(centre)))
    curves = curves_at(fun, np.vstack([centre, centre + offsets]))
    return LocalModel(curves, 0, np.full(len(centre), 0.5), noisy=noisy)


@given(SEEDS, st.integers(1, 60), st.integers(1, 12))
def test_compressed_curves_keep_their_lengths_and_angles(seed, count, rank):
    rng = np.random.default_rng(seed)
    mixing = rng.standard_normal((rank, count)) * 10.0 ** rng.uniform(-6, 0, (rank, 1))
    curves = curves_at(lambda x: x @ mixing, rng.random((15, rank)))
    whole = curves.data.residuals
    assert curves.values @ curves.values.T == pytest.approx(whole @ whole.T, rel=1e-9, abs=1e-12)
    assert curves.expanded(curves.values) == pytest.approx(whole, abs=1e-11)


@pytest.mark.parametrize("radius", [1e-2, 1e-4, 1e-7])
def test_the_local_jacobian_is_right_at_any_spacing(radius):
    centre = np.array([0.3, 0.6])
    model = model_about(lambda x: [np.sin(3 * x[0]) * x[1], np.exp(x.sum())], centre, radius)
    exact = [[1.8 * np.cos(0.9), np.exp(0.9)], [np.sin(0.9), np.exp(0.9)]]
    assert model.expansion(np.zeros(2))[1] == pytest.approx(np.array(exact), rel=1e-4)


def test_jitter_is_measured_and_a_smooth_function_has_none():
    rng, centre, slopes = np.random.default_rng(1), np.array([0.4, 0.5]), np.ones((30, 2)).cumsum(0)

    def smooth(x):
        return np.sin(0.1 * slopes @ (x * [1, -2]))

    radii = np.geomspace(1e-4, 0.1, 20)
    jittery = model_about(lambda x: smooth(x) + rng.normal(0, 1e-4, 30), centre, radii, noisy=True)
    assert jittery.noise == pytest.approx(1e-4 * 30**0.5, rel=0.5)
    assert model_about(smooth, centre, radii, noisy=True).noise < 1e-5


@given(SEEDS)
def test_a_step_on_linear_residuals_is_the_bounded_least_squares_solution(seed):
    rng = np.random.default_rng(seed)
    matrix, centre = rng.standard_normal((6, 3)), rng.uniform(0.3, 0.7, 3)
    aim = matrix @ rng.uniform(-0.2, 1.2, 3)
    model = model_about(lambda x: matrix @ x - aim, centre, 0.3)
    model = LocalModel(model.curves, 0, np.full(3, 30.0), noisy=False)
    expected = lsq_linear(matrix, aim, (0, 1), method="bvls").x
    assert centre + descend(model, 3.0) == pytest.approx(expected, abs=5e-3)
    assert np.linalg.norm(descend(model, 0.02)) <= 0.022


def test_a_direction_a_billion_times_gentler_is_not_lost():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    assert principal(turn * [1, 1e-9])[0] == pytest.approx([1, 1e-9], rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("name", "fun"),
    [
        ("minimum", lambda u: [u[0], u[1], 1 + 0.3 * u[1] ** 2]),
        ("saddle", lambda u: [u[0], u[1], 1 - 2 * u[1] ** 2]),
        ("slope", lambda u: [u[0], 0.02 * (u[1] - 0.3), 1.0]),
    ],
)
def test_only_a_minimum_is_confirmed_however_many_points_lie_about_it(name, fun):
    ring = [[np.cos(angle), np.sin(angle)] for angle in np.arange(12) * np.pi / 6]
    points = 0.5 + np.vstack([[0, 0], 0.0017 * np.array(ring), 0.01 * np.array(ring)[::2]])
    model = LocalModel(curves_at(lambda x: fun(x - 0.5), points), 0, np.full(2, 0.5))
    verdict = examine(model, 0.1, Demands(0.0014), stalled=False)
    assert (verdict.stage == Stage.CONFIRMED) == (name == "minimum")


def test_a_root_with_all_its_neighbours_on_one_line_is_not_confirmed():
    points = 0.5 + np.outer([0, 1, -1, 2, -2, 3], [1e-3, 1e-3])
    model = LocalModel(curves_at(lambda x: x - 0.5, points), 0, np.full(2, 0.5))
    verdict = examine(model, 0.1, Demands(0.0014), stalled=False)
    offset = verdict.move.x - 0.5
    assert verdict.stage != Stage.CONFIRMED and abs(offset[0] - offset[1]) > 1e-4
