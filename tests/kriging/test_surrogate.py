from dataclasses import replace

import numpy as np
import pytest
import torch

from surrogate_multimodal.kriging.contest import Contest, Rival
from surrogate_multimodal.kriging.covariance import Stationary
from surrogate_multimodal.kriging.likelihood import Likelihood
from surrogate_multimodal.kriging.tracker import ByPress, Tracker
from surrogate_multimodal.methods import Evaluations

POINTS = np.random.default_rng(0).random((30, 2))


def surrogate_on(device):
    data = Evaluations(2, 1)
    for x in POINTS[:20]:
        data.add(x, np.sin(4 * x).sum(), [x @ x - 0.5])
    fitter = ByPress.of(None, "auto", 2, False, device)
    return Tracker(fitter, fitter, device).updated(data).surrogate


def answers(surrogate, points):
    return [surrogate.mean(points), surrogate.violation(points), *surrogate.derivatives(points)]


def test_what_is_worked_out_ahead_is_the_same_and_takes_no_host_read(stand_in):
    plain = surrogate_on(torch.device("cuda"))
    knowing = plain.knowing(POINTS[20:28])
    for rows, reads in (([26, 21, 21], 0), ([21, 29], 3)):
        expected, before = answers(plain, POINTS[rows]), stand_in.counts["reads"]
        for got, right in zip(answers(knowing, POINTS[rows]), expected, strict=True):
            assert got == pytest.approx(right, abs=1e-6)
        assert stand_in.counts["reads"] - before == reads


def test_a_surrogate_with_another_fit_forgets_what_it_knew():
    knowing = surrogate_on(torch.device("cpu")).knowing(POINTS)
    fit = knowing.fit.extend(knowing.tensor(POINTS[-1:]), knowing.tensor([[3.0]]))
    assert replace(knowing, fit=fit).mean(POINTS[-1:]) == pytest.approx(3.0, abs=0.1)


def test_a_contest_raises_a_nugget_that_is_too_small_to_factorise():
    x = torch.linspace(0, 1, 60, dtype=torch.float64)[:, None]
    rival = Rival(Likelihood(Stationary(1), nugget=1e-19))
    fit, warp, _ = Contest((rival,), "constant").fit(x, np.sin(3 * x.numpy()[:, 0]))
    assert fit.nugget > 1e-19
    assert warp.inverse(fit.mean(x[:1] + 0.3).item()) == pytest.approx(np.sin(0.9), abs=1e-4)
