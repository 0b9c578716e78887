import numpy as np
import pytest
import torch

from surrogate_multimodal.kriging.contest import Contest, Rival
from surrogate_multimodal.kriging.covariance import Stationary
from surrogate_multimodal.kriging.likelihood import Likelihood


def test_a_contest_raises_a_nugget_that_is_too_small_to_factorise():
    x = torch.linspace(0, 1, 60, dtype=torch.float64)[:, None]
    rival = Rival(Likelihood(Stationary(1), nugget=1e-19))
    fit, warp, _ = Contest((rival,), "constant").fit(x, np.sin(3 * x.numpy()[:, 0]))
    assert fit.nugget > 1e-19
    assert warp.inverse(fit.mean(x[:1] + 0.3).item()) == pytest.approx(np.sin(0.9), abs=1e-4)
