"""A site that has gradients, by itself."""

import numpy as np
import pytest

from surrogate_multimodal.confirmation.sites import Sites
from surrogate_multimodal.record.evaluations import Evaluations
from surrogate_multimodal.record.task import Task


def descend(dim, weakest, seed):
    """From a start on the ridge of the weakest direction: the verdict, the place and the cost."""
    rng, data = np.random.default_rng(seed), Evaluations(dim)
    turn, bends = np.linalg.qr(rng.normal(size=(dim, dim)))[0], np.geomspace(1, 10, dim)
    bends[0] = weakest

    def add(x):
        z = (x - 0.5) @ turn
        return data.add(
            x, z**2 @ bends + 5 * sum(z**4), gradients=turn @ (2 * bends * z + 20 * z**3)
        )

    for x in rng.random((dim + 2, dim)):
        add(x)
    sites = Sites(Task(dim, 100, 0, jac=True), data)
    key = sites.found(add(0.5 + turn[:, 1:] @ rng.normal(0, 0.03, dim - 1)), 0.1)
    while sites[key].spent < 2 * dim + 6 and (move := sites.next_move(key)):
        sites.observe(key, add(move.x), move.reason)
    return sites[key].confirmed, (data.x[sites[key].row] - 0.5) @ turn, sites[key].spent


@pytest.mark.parametrize("dim", [12, 24])
def test_a_saddle_with_one_gentle_way_down_is_no_minimum(dim):
    confirmed, z, _ = descend(dim, -0.1, 2)
    assert not confirmed or abs(z[0]) == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("dim", [2, 6, 16])
def test_a_minimum_takes_about_one_evaluation_for_each_input(dim):
    confirmed, z, cost = descend(dim, 1.0, 0)
    assert confirmed and np.linalg.norm(z) < 1e-3 * dim**0.5 and cost <= 1.3 * dim + 6
