"""What every method must do. A method joins by being in the registry."""

import math
import random

import numpy as np
import pytest
import torch
from gpytorch.kernels import MaternKernel, RQKernel

from surrogate_multimodal import Study, find_optima, load
from surrogate_multimodal.kriging.fit import Fit
from surrogate_multimodal.methods.registry import NAMES, resolve_method

KRIGING = [name for name in NAMES if hasattr(resolve_method(name), "kernel")]
every_method = pytest.mark.parametrize("method", list(NAMES))
kriging_methods = pytest.mark.parametrize("method", KRIGING)
# The slow tests take the last name of each class: the others differ from it by a setting.
CLASSES = list({type(resolve_method(name)): name for name in NAMES}.values())
every_class = pytest.mark.parametrize("method", CLASSES)
kriging_classes = pytest.mark.parametrize("method", [name for name in CLASSES if name in KRIGING])
BOX = [(0, 1), (0, 1)]


def budget(method, kriging=30, other=600):
    return kriging if method in KRIGING else other


def bowl(x):
    return (x[0] - 0.3) ** 2 + 2 * (x[1] - 0.6) ** 2 + 0.3 * (x[0] - 0.3) ** 3


def assert_lists(result, place, atol):
    assert result.optima or result.method == "random"
    assert len(result.optima) <= 1
    for optimum in result.optima:
        assert (np.abs(optimum.x - place) <= atol).all()
        assert optimum.fun == result.history.fun[(result.history.x == optimum.x).all(axis=1)][0]


@every_class
def test_odd_scales_and_a_fixed_input_give_the_plain_optimum(method):
    bounds = [(0, 1e-15), (7.1, 7.1), (0, 10**9)]

    def scaled(x):
        assert x.dtype == np.float64 and x[1] == 7.1
        return (
            1 + 1e-9 * bowl([x[0] * 1e15, x[2] / 1e9])
            if method in KRIGING
            else 1e12 * bowl([x[0] * 1e15, x[2] / 1e9])
        )

    result = find_optima(scaled, bounds, budget=budget(method, 40), method=method, seed=1)
    assert not any(result.history.failure)
    assert_lists(result, [0.3e-15, 7.1, 0.6e9], [1e-17, 0, 1e7])
    assert len(np.unique(result.history.x, axis=0)) == result.nfev


@every_class
def test_an_optimum_in_a_corner_is_marked_and_no_point_leaves_the_box(method):
    bounds = [(0.1, 0.3), (-0.7, 0.7)]
    result = find_optima(
        lambda x: 5 * x[0] - x[1], bounds, budget=budget(method), method=method, seed=0
    )
    assert (result.history.x >= [0.1, -0.7]).all() and (result.history.x <= [0.3, 0.7]).all()
    assert_lists(result, [0.1, 0.7], 0)
    assert all(optimum.on_boundary for optimum in result.optima)


@every_class
def test_maximising_the_negative_takes_the_same_points_whatever_the_function_disturbs(method):
    def unruly(x):
        value = -bowl(x)
        x[:] = np.random.random() + random.random() + float(torch.rand(()))
        return torch.tensor([value], dtype=torch.float64, requires_grad=True)

    options = {"budget": budget(method, 18, 100), "method": method, "seed": 2}
    states = np.random.get_state()[1].copy(), torch.get_rng_state()
    plain = find_optima(bowl, BOX, **options)
    assert (np.random.get_state()[1] == states[0]).all() and torch.equal(
        torch.get_rng_state(), states[1]
    )
    flipped = find_optima(unruly, BOX, maximize=True, callback=lambda _: None, **options)
    assert np.array_equal(plain.history.x, flipped.history.x)
    assert flipped.fun == -plain.fun and type(flipped.fun) is float


@every_method
@pytest.mark.parametrize("allowed", [1, 3, 23])
def test_batches_told_in_reverse_keep_to_the_budget(method, allowed):
    study = Study(BOX, budget=allowed, method=method, seed=0, workers=4)
    while not study.done:
        for trial in reversed(study.ask(4)):
            study.tell(trial, bowl(trial.x))
    result = study.result()
    assert result.nfev == allowed == len(np.unique(result.history.x, axis=0))
    assert result.history.fun.tolist() == [bowl(x) for x in result.history.x]
    assert result.fun == result.history.fun.min() and "budget" in result.message


@every_method
def test_one_input_works(method):
    result = find_optima(
        lambda x: math.cosh(x[0] - 1),
        [(-2, 3)],
        budget=budget(method, 20, 300),
        method=method,
        seed=0,
    )
    assert_lists(result, [1.0], 0.05)


@every_method
def test_a_constant_function_gives_no_long_list(method):
    result = find_optima(lambda x: 2.5, BOX, budget=budget(method, 20, 300), method=method, seed=0)
    assert result.fun == 2.5 and len(result.optima) + len(result.candidates) <= 1
    assert all(len(optimum.flat_directions) == 2 for optimum in result.optima)


@every_class
def test_an_ignored_input_gives_one_entry_that_says_so(method):
    result = find_optima(
        lambda x: (x[0] - 0.4) ** 2, BOX, budget=budget(method, 36, 300), method=method, seed=0
    )
    assert result.fun < 1e-3
    if method != "random":
        (optimum,) = result.optima
        assert optimum.x[0] == pytest.approx(0.4, abs=1e-3)
        assert np.abs(optimum.flat_directions) == pytest.approx(np.array([[0, 1]]))


@pytest.mark.parametrize(("method", "allowed"), [("atlas", 100), ("mlsl", 300)])
def test_a_ring_gives_one_entry_that_says_so(method, allowed):
    result = find_optima(
        lambda x: (np.hypot(*(x - 0.5)) - 0.3) ** 2, BOX, budget=allowed, method=method, seed=0
    )
    (optimum,) = result.optima
    (way,) = optimum.flat_directions
    assert optimum.fun < 1e-6 and abs(way @ (optimum.x - 0.5)) < 0.01


@every_class
def test_a_failing_region_is_recorded_and_its_rim_is_no_optimum(method):
    def fragile(x):
        if x[0] > 0.75:
            raise ArithmeticError("diverged")
        return bowl(x) - 3 * max(x[0] - 0.55, 0) ** 2 * 0.5

    result = find_optima(fragile, BOX, budget=budget(method, 45), method=method, seed=3)
    failed = result.history.x[:, 0] > 0.75
    assert failed.any() and np.array_equal(np.isnan(result.history.fun), failed)
    assert "diverged" in result.message
    assert_lists(result, [0.3, 0.6], 0.015)


@every_method
def test_a_run_resumes_extends_and_loads(method, tmp_path):
    calls = []
    options = {"method": method, "seed": 0, "journal": tmp_path / "run.jsonl"}
    for allowed in (14, 14, 19):
        result = find_optima(
            lambda x: calls.append(tuple(x)) or bowl(x), BOX, budget=allowed, **options
        )
    assert len(calls) == len(set(calls)) == result.nfev == 19
    assert str(load(options["journal"])) == str(result)


@kriging_classes
def test_an_optimum_on_a_constraint_is_evaluated_and_feasible(method):
    result = find_optima(
        lambda x: (bowl(x), [0.5 - x[0]]), BOX, budget=40, n_constraints=1, method=method, seed=0
    )
    assert_lists(result, [0.5, 0.6], 0.015)
    assert result.optima[0].constraints[0] <= 0


@kriging_methods
def test_an_impossible_constraint_gives_a_message_and_no_optima(method):
    result = find_optima(
        lambda x: (bowl(x), 1 + x[0]), BOX, budget=16, n_constraints=1, method=method, seed=0
    )
    assert not result.optima and not result.success and "No feasible point" in result.message


@pytest.mark.parametrize("method", sorted(set(NAMES) - {*KRIGING, "random"}))
def test_a_method_without_constraints_refuses_them_before_any_call(method):
    with pytest.raises(ValueError, match="constraints"):
        find_optima(pytest.fail, BOX, budget=9, n_constraints=1, method=method)


@kriging_classes
def test_a_custom_kernel_is_used_and_left_unchanged(method):
    used = []

    class Watched(RQKernel):
        def forward(self, *args, **kwargs):
            used.append(1)
            return super().forward(*args, **kwargs)

    kernel = Watched() + MaternKernel()
    before = [parameter.clone() for parameter in kernel.parameters()]
    result = find_optima(
        bowl, BOX, budget=14, method=resolve_method(method, {"kernel": kernel}), seed=0
    )
    assert len(used) > 10 and result.fun < 0.02
    assert all(map(torch.equal, before, kernel.parameters()))


@kriging_classes
def test_noise_gives_predictions_beside_observations(method):
    rng = np.random.default_rng(0)
    result = find_optima(
        lambda x: bowl(x) + 0.003 * rng.normal(), BOX, budget=30, noise=True, method=method, seed=0
    )
    best = (result.optima + result.candidates)[0]
    assert np.allclose(best.x, [0.3, 0.6], atol=0.05)
    assert abs(best.predicted) < 0.01 and 0 < best.predicted_std < 0.005


@kriging_classes
def test_a_failed_fit_warns_once_and_the_run_goes_on(method, monkeypatch):
    study = Study(BOX, budget=24, method=method, seed=0)
    build = Fit.build.__func__

    def fragile(cls, covariance, theta, nugget, sample):
        if sample.y.shape[1] > 14:
            raise ArithmeticError("not positive definite")
        return build(cls, covariance, theta, nugget, sample)

    monkeypatch.setattr(Fit, "build", classmethod(fragile))
    with pytest.warns(RuntimeWarning, match="last good") as caught:
        while not study.done:
            for trial in study.ask():
                # A model that foretells every value is not fitted again.
                study.tell(trial, bowl(trial.x) + np.sin(20 * trial.x).sum())
        assert study.result().nfev == 24
    assert len(caught) == 1


@kriging_classes
def test_no_tensor_is_made_on_the_default_device(method, device):
    def fun(x):
        return (math.nan, 0.0) if x[0] > 0.85 else (bowl(x), 0.4 - x[0])

    study = Study(BOX, budget=18, n_constraints=1, method=method, seed=0, device=device, workers=2)
    with torch.device("meta"):
        while not study.done:
            for trial in study.ask(2):
                study.tell(trial, fun(trial.x))
        result = study.result()
        assert np.isfinite(result.surrogate.predict([[0.5, 0.5]])).all()
    assert result.fun < 0.1
