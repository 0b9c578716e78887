"""Whole studies on a stand-in GPU, which refuses what CUDA refuses."""

import numpy as np
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import RQKernel

from benchmarks.stand_in import Operations
from surrogate_multimodal import (
    Choice,
    Integer,
    Kriging,
    Variable,
    compare,
    find_optima,
    load,
    problems,
)
from surrogate_multimodal.assessment import comparison, device_check
from surrogate_multimodal.batched import devices, placement
from surrogate_multimodal.methods import Atlas
from surrogate_multimodal.report import write_report

BOX = [(-1, 1), (-1, 1)]
TIMES = np.linspace(0, 2, 6)


def bowl(x):
    return np.cosh(x[0] - 0.3) + (x[1] + 0.2) ** 2 + 0.2 * x[0] * x[1]


def with_slope(x):
    return bowl(x), [np.sinh(x[0] - 0.3) + 0.2 * x[1], 2 * (x[1] + 0.2) + 0.2 * x[0]]


def limited(x):
    return bowl(x), [0.5 - x[0] + x[1] ** 2]


def decay(p):
    return p[0] * np.exp(p[1] * TIMES) - 0.5 * np.exp(-0.4 * TIMES)


def mixed(x):
    return 0.1 * (x[1] - 2.2) ** 2 - np.cos(x[0] - 1) + 0.3 * (x[2] == "b")


MIXED = [Variable(0, 2 * np.pi, periodic=True), Integer(1, 4), Choice(["a", "b"])]
STUDIES = {
    "gradients": (with_slope, BOX, {"jac": True, "budget": 13}),
    "residuals": (decay, BOX, {"residuals": True, "budget": 14}),
    "mixed inputs": (mixed, MIXED, {"budget": 17}),
    "a known constraint": (bowl, BOX, {"constraints": ["x[0]**2 + x[1]**2 >= 0.3"], "budget": 12}),
    "an expensive constraint": (limited, BOX, {"n_constraints": 1, "budget": 12}),
    "noise": (bowl, BOX, {"noise": True, "budget": 14}),
    "a custom kernel": (bowl, BOX, {"method": Atlas(kernel=RQKernel()), "budget": 12}),
    "EGO on mixed inputs": (mixed, MIXED, {"method": "ego", "budget": 20}),
}


def study(name, device):
    fun, bounds, options = STUDIES[name]
    return find_optima(fun, bounds, seed=0, device=device, **options)


def sample(count):
    x = np.random.default_rng(0).uniform(-1, 1, (count, 2))
    return x, bowl(x.T) + np.sin(9 * x).sum(axis=1)


def test_the_stand_in_refuses_what_cuda_refuses_and_counts_transfers(stand_in):
    here, there = torch.ones(3), torch.ones(3, device="cuda")
    derived = (2 * there)[1:].exp()
    for refused in (
        lambda: here + there,
        lambda: torch.cat([here, derived]),
        lambda: here[there.long()],
        lambda: here.add_(there.sum()),
    ):
        with pytest.raises(RuntimeError, match="same device"):
            refused()
    for refused in (derived.numpy, lambda: np.asarray(derived)):
        with pytest.raises(TypeError, match="numpy"):
            refused()
    assert stand_in.counts["reads"] == stand_in.counts["uploads"] == 0
    assert (here.to(derived) * here.sum()).cpu().numpy().sum() == 3 * float(there.sum())
    assert (stand_in.counts["uploads"], stand_in.counts["reads"]) == (1, 2)


@pytest.mark.parametrize("name", STUDIES)
def test_a_whole_study_on_a_gpu_takes_the_points_of_one_on_the_cpu(name, request):
    expected = study(name, "cpu").history.x
    gpu = request.getfixturevalue("stand_in")
    assert study(name, "cuda").history.x == pytest.approx(expected, abs=1e-3)
    assert gpu.counts["results"] > 500


def test_a_run_takes_few_operations_and_host_reads(stand_in):
    with Operations() as done:
        find_optima(problems.get("branin"), [(-5, 10), (0, 15)], budget=30, seed=0, device="cuda")
    assert done.calls.total() < 30 * 1_400 and stand_in.counts["reads"] < 30 * 15


def test_auto_leaves_a_gpu_alone_until_the_work_is_large(stand_in):
    model = Kriging().fit(*sample(30))
    model.predict(sample(100)[0])
    assert not stand_in.counts["results"]
    assert model.predict(np.zeros((40_000, 2))).shape == (40_000,) and model.device.type == "cuda"


@pytest.mark.parametrize("name", ["gradients", "residuals", "a custom kernel"])
def test_a_search_that_grows_moves_to_the_gpu_with_its_models(name, request, monkeypatch):
    expected = study(name, "cpu").history.x
    gpu = request.getfixturevalue("stand_in")
    monkeypatch.setattr(devices, "WORTH_A_GPU", (len(expected) - 3) ** 2)
    assert study(name, "auto").history.x == pytest.approx(expected, abs=1e-3)
    assert gpu.counts["results"] > 100


def test_a_gpu_that_is_seen_but_does_not_work_is_probed_once(stand_in):
    stand_in.memory = 0
    assert [devices.resolve_device("auto", 10**8) for _ in range(2)] == [devices.CPU] * 2
    with pytest.raises(ValueError, match="does not work"):
        find_optima(pytest.fail, BOX, budget=20, device="cuda")
    assert devices.fault_of.cache_info().misses == 1


def test_short_of_memory_a_model_takes_smaller_batches_and_then_the_cpu(stand_in, recwarn):
    queries = sample(20_000)[0]
    expected = Kriging(device="cpu").fit(*sample(40)).predict(queries)
    model = Kriging(device="cuda").fit(*sample(40))
    stand_in.memory = 2**20
    assert model.predict(queries) == pytest.approx(expected, abs=1e-6)
    assert model.device.type == "cuda" and not recwarn
    stand_in.memory = 2**10
    for _ in range(2):
        assert model.predict(queries) == pytest.approx(expected, abs=1e-6)
    assert model.device.type == "cpu" and len(recwarn) == 1


@pytest.mark.parametrize("name", ["gradients", "residuals", "mixed inputs"])
def test_a_run_whose_gpu_fills_up_goes_on_on_the_cpu_with_one_warning(name, stand_in):
    (fun, bounds, options), calls = STUDIES[name], []

    def crowded_out(x):
        calls.append(x)
        if len(calls) == options["budget"] - 4:
            stand_in.memory = 0
        return fun(x)

    with pytest.warns(RuntimeWarning, match="out of memory") as caught:
        result = find_optima(crowded_out, bounds, seed=0, device="cuda", **options)
    assert len(caught) == 1 and result.nfev == options["budget"]


def test_another_error_is_not_taken_for_a_lack_of_memory(stand_in):
    def work():
        raise RuntimeError("an illegal memory access")

    with pytest.raises(RuntimeError, match="illegal"):
        placement.Placement("cuda").run(work, pytest.fail, 0)


@pytest.mark.parametrize("kernel", [None, get_covar_module_with_dim_scaled_prior(2)])
def test_a_model_moves_and_serves_botorch_where_it_is(kernel, stand_in, tmp_path):
    model, x = Kriging(kernel=kernel).fit(*sample(15)), torch.tensor(sample(20)[0][15:])
    expected = model.gradient(x)
    there = x.cuda().requires_grad_()
    assert model.to("cuda") is model and model.train_inputs[0].is_cuda
    assert model.gradient(there).is_cuda and torch.allclose(model.gradient(x), expected)
    fantasy = model.fantasize(there[:2], SobolQMCNormalSampler(torch.Size([2]), seed=0))
    qLogExpectedImprovement(fantasy, 1.0)(there[2:]).sum().backward()
    assert there.grad.is_cuda and there.grad.isfinite().all() and there.grad.any()
    model.save(tmp_path / "model.json")
    assert Kriging.load(tmp_path / "model.json", kernel, "cuda").train_targets.is_cuda
    before = model.cpu() and stand_in.counts["results"]
    assert torch.allclose(model.gradient(x), expected) and stand_in.counts["results"] == before


def test_load_and_the_report_use_the_device_they_are_given(stand_in, tmp_path, monkeypatch):
    journal = tmp_path / "run.jsonl"
    find_optima(bowl, BOX, budget=10, method="random", journal=journal, seed=0)
    monkeypatch.setattr(devices, "WORTH_A_GPU", 0)
    assert load(journal, "cpu").surrogate.device.type == "cpu" and not stand_in.counts["results"]
    write_report(load(journal, "cuda"), tmp_path / "run.html")
    assert stand_in.counts["results"]
    with pytest.raises(ValueError, match="not available"):
        load(journal, "cuda:3")


@pytest.mark.parametrize(
    ("device", "workers", "expected"),
    [("auto", 2, ("cpu", 2)), ("auto", 1, ("auto", 1)), ("cuda", None, ("cuda", 1))],
)
def test_compare_opens_a_gpu_in_one_process_at_most(
    device, workers, expected, stand_in, monkeypatch
):
    def run_all(fun, bounds, jobs, count, progress):
        raise InterruptedError(*{job["device"] for job in jobs.values()}, count)

    monkeypatch.setattr(comparison, "_run_all", run_all)
    with pytest.raises(InterruptedError) as stopped:
        compare("branin", methods=["random"], workers=workers, device=device)
    assert stopped.value.args == expected


def test_the_device_check_passes_a_sound_gpu_and_times_it(stand_in, monkeypatch):
    for name, value in (("PATIENCE", 1e-9), ("QUERIES", 50), ("STARTS", 10)):
        monkeypatch.setattr(device_check, name, value)
    shown = []
    assert device_check.check_device("cuda", [30], shown.append)
    assert (
        "whole run" in shown[1]
        and "Speed-up" in shown[2]
        and "limits" in shown[3]
        and "pay" in shown[4]
    )


def test_the_device_check_catches_a_gpu_that_computes_wrongly(stand_in, monkeypatch):
    exact = torch.Tensor.exp_
    monkeypatch.setattr(
        torch.Tensor, "exp_", lambda t: exact(t).round_(decimals=3) if t.is_cuda else exact(t)
    )
    assert not next(device_check.agreements("cuda")).holds


def test_a_gpu_pays_from_the_size_above_its_last_loss():
    assert device_check.pays_from([1, 2, 3, 4], [1.4, 1.1, 1.3, 5]) == 3
    assert device_check.pays_from([1, 2], [2, 0.0]) is None


def test_a_descent_in_many_inputs_takes_the_cpus_points_in_as_many_operations_for_any_limits(
    stand_in,
):
    counts = []
    for limits in (40, 400):
        before = stand_in.counts["reads"]
        with Operations() as done:
            there = device_check.sizing_run("cuda", 32, limits, steps=8)
        counts.append(np.array([done.calls.total(), stand_in.counts["reads"] - before]))
    here = device_check.sizing_run("cpu", 32, 400, steps=8)
    assert np.array_equal(there.history.x, here.history.x)
    assert (counts[0] > 0).all() and (counts[1] < 1.5 * counts[0]).all()
