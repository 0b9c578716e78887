"""The start and stopping rules, against values worked out from the papers' equations."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from surrogate_multimodal import find_optima
from surrogate_multimodal.local import LocalSearch
from surrogate_multimodal.methods import Bamlm, Evaluations, Mlsl, Task, Tgo
from surrogate_multimodal.methods.multistart.clustering import linking_distance
from surrogate_multimodal.methods.multistart.linkage import samples_to_stop
from surrogate_multimodal.methods.multistart.search import critical_radius

UNIT_BALLS = {1: 2, 2: math.pi, 3: 4 * math.pi / 3}


@pytest.mark.parametrize(
    ("dim", "samples", "sigma", "radius"),
    [
        (1, 10, 1, 0.115129),  # ln 10 / 20
        (2, 100, 4, 0.242146),  # (4 ln 100 / 100 π)^(1/2)
        (3, 30, 5, 0.513408),  # (5 ln 30 / 40 π)^(1/3)
        (4, 1000, 2, 0.230025),  # (4 ln 1000 / 1000 π²)^(1/4)
    ],
)
def test_the_critical_radius_is_equation_2(dim, samples, sigma, radius):
    assert critical_radius(dim, samples, sigma) == pytest.approx(radius, abs=2e-6)


def test_globals_distance_is_half_that_on_its_own_box():
    # 0.01^(1/49) = 0.910298, and 0.01^(1/99) = 0.954548.
    assert linking_distance(2, 50) == pytest.approx(0.089702**0.5 / 2, rel=1e-5)
    assert linking_distance(4, 100) == pytest.approx(0.045452**0.25 / 2, rel=1e-5)


def test_the_stopping_rule_is_the_least_sample_that_meets_equation_3():
    def least(w):
        return next(n for n in count(w + 3) if Fraction(w * (n - 1), n - w - 2) <= w + 0.5)

    assert [samples_to_stop(w) for w in (1, 2, 3, 10)] == [7, 16, 29, 232]
    assert all(samples_to_stop(w) == least(w) for w in range(1, 30))


@pytest.mark.parametrize(
    ("method", "minima", "samples"),
    [
        (Mlsl(samples=10, keep=0.3), 1, 24),  # 7 / 0.3, rounded up
        (Mlsl(samples=12, keep=0.5, sigma=1), 2, 32),
        (Tgo(samples=3), 1, 7),
    ],
)
def test_a_run_stops_at_the_sample_that_the_rule_asks_for(method, minima, samples):
    def wells(x):
        return np.cos(2 * np.pi * minima * x[0]) + 0.1 * (x[0] - 0.3) ** 2

    result = find_optima(wells, [(0.05, 0.95)], budget=500, method=method, seed=0)
    assert len(result.optima) == minima and "stopping rule" in result.message
    assert result.history.reason.count("sample") == samples


@dataclass(frozen=True)
class Scripted(LocalSearch):
    """Notes where it is started. Its first run visits `path`; every other ends at once."""

    path: tuple = ()
    converges: bool = False
    starts: list = field(default_factory=list)

    def run(self, start):
        self.starts.append(start.x.tolist())
        if len(self.starts) > 1:
            return False
        for x in self.path:
            _ = yield np.array([x])
        return self.converges


def started(method, x, y, answers=None):
    """The start points, in order. New samples get no value, so the radius stays as it is."""
    data = Evaluations(x.shape[1])
    for point, value in zip(x, y, strict=True):
        data.add(point, value)
    search = method.start(Task(x.shape[1], 1000, 0), data)
    for _ in range(len(x) + 5):
        proposal = search.propose()
        if proposal and proposal.reason == "local search" and proposal.x[0] in answers:
            value = answers[proposal.x[0]]
            search.observe(proposal, data.add(proposal.x, value), value)
    return method.local.starts


@given(st.integers(0, 10**6), st.integers(1, 3), st.floats(0.2, 5), st.sampled_from([0, 0.1]))
def test_among_samples_the_starts_are_those_of_a_search_of_all_pairs(seed, dim, sigma, margin):
    rng = np.random.default_rng(seed)
    x, y = rng.random((40, dim)), np.arange(40.0)
    radius = (sigma * math.log(40) / 40 / UNIT_BALLS[dim]) ** (1 / dim)
    alone = ~((cdist(x, x) <= radius) & (y < y[:, None])).any(axis=1)
    inside = (np.abs(x - 0.5) <= 0.5 - margin).all(axis=1)
    order = rng.permutation(40)
    bamlm = Bamlm(local=Scripted(), sigma=sigma, margin=margin)
    assert started(bamlm, x[order], y[order]) == x[alone & inside].tolist()
    mlsl = Mlsl(local=Scripted(), sigma=sigma, samples=1, keep=0.25)
    assert started(mlsl, x[order], y[order]) == x[:10][alone[:10]].tolist()


# Ten samples 0.1 apart. With sigma = 1 the radius is 0.115, so each sees only those beside it.
PLACES = np.array([[0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95]]).T
TWO_VALLEYS = [4.0, 2.0, 0.0, 3.0, 5.0, 3.5, 1.0, 2.5, 4.5, 6.0]
TABLE_1 = {
    # name: (settings, the first run's points and values, whether it converges, the starts)
    "S2, S3: each valley starts once, best first": ({}, {}, False, [0.25, 0.65]),
    "S2: a radius of 0.46 links the valleys": ({"sigma": 4}, {}, False, [0.25]),
    "S4: too near the boundary": ({"margin": 0.3}, {}, False, [0.65]),
    "S5: too near a known minimum": ({"separation": 0.45}, {}, True, [0.25]),
    "S5: far enough from it": ({"separation": 0.35}, {}, True, [0.25, 0.65]),
    "S1, L8: a better local point starts instead": ({}, {0.7: -1}, False, [0.25, 0.7]),
    "L1: a better local point is near": ({}, {0.68: -1, 0.7: -2}, False, [0.25, 0.7]),
    "L2: a better sample is near": ({}, {0.7: 1.5}, False, [0.25, 0.65]),
    "L4: too near the boundary": ({"margin": 0.24}, {0.8: -1}, False, [0.25, 0.65]),
    "L6: its run is still active": ({}, {0.7: -1, 0.1: None}, False, [0.25]),
    "L7: it was ruled stationary": ({}, {0.7: -1}, True, [0.25]),
    "L8: the only sample above it has started": ({}, {0.3: -1}, False, [0.25, 0.65]),
    "L8: no path leads down to it": ({}, {0.9: -1}, False, [0.25, 0.65]),
    "L8: a path of two steps": ({}, {0.72: 0.5, 0.8: -1}, False, [0.25, 0.8]),
    "L8: a sample serves one path only": ({}, {0.58: -2, 0.72: -1}, False, [0.25, 0.58]),
}


@pytest.mark.parametrize("case", TABLE_1)
def test_bamlm_starts_where_the_papers_table_1_allows(case):
    settings, path, converges, expected = TABLE_1[case]
    method = Bamlm(local=Scripted(tuple(path), converges), **{"sigma": 1, **settings})
    answers = {x: value for x, value in path.items() if value is not None}
    assert started(method, PLACES, TWO_VALLEYS, answers) == [[x] for x in expected]
