import numpy as np
import pytest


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
