import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
import torch
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["MPLBACKEND"] = "agg"
os.environ["OPENMDAO_REPORTS"] = "0"
torch.set_num_threads(1)
settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def stand_in():
    """A CUDA device that computes on the CPU. A fit that fails on it must not pass as a warning."""
    from benchmarks.stand_in import stand_in_gpu
    from surrogate_multimodal.batched import devices

    def forget():
        devices.constant.cache_clear()
        devices.fault_of.cache_clear()

    forget()
    with stand_in_gpu() as gpu, warnings.catch_warnings():
        warnings.filterwarnings("error", "A surrogate fit failed")
        yield gpu
    forget()


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    """Without a real GPU, "cuda" is the stand-in."""
    if request.param == "cuda" and not torch.cuda.is_available():
        request.getfixturevalue("stand_in")
    return request.param


@pytest.fixture
def cli(tmp_path):
    """Runs the command line in the test's folder."""

    def run(*words, ok=True):
        command = [sys.executable, "-m", "surrogate_multimodal", *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert (done.returncode == 0) == ok, done.stderr
        return done

    return run


@pytest.fixture
def here(tmp_path, monkeypatch, capfd):
    """Runs a command in this process and in the test's folder, and returns what it printed."""
    from surrogate_multimodal.cli.commands import app

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])

    def run(*words):
        capfd.readouterr()
        app(list(map(str, words)), standalone_mode=False)
        return capfd.readouterr().out

    return run


@pytest.fixture
def listing():
    """The first run of three seeds that lists all the true optima. None may list anything else."""

    def first(run, truth, near=0.02):
        for seed in range(3):
            result = run(seed=seed)
            close = np.abs(result.xl[:, None] - truth).max(axis=2) < near
            assert close.any(axis=1).all() and (close.sum(axis=0) <= 1).all(), result
            if close.any(axis=0).all():
                return result
        pytest.fail(f"No run listed every optimum. The last:\n{result}")

    return first
