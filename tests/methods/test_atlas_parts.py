"""The parts of the global search that need no run."""

from collections import Counter

import numpy as np
import pytest

from surrogate_multimodal.confirmation.regions import Regions
from surrogate_multimodal.methods.atlas.compression import of_limits, of_pieces, of_residuals
from surrogate_multimodal.methods.atlas.search import _take_turns
from surrogate_multimodal.methods.atlas.settings import CLEAR, MOST_OUTPUTS
from surrogate_multimodal.methods.atlas.starts import distance_ratios
from surrogate_multimodal.methods.base import Proposal
from surrogate_multimodal.record.evaluations import Evaluations
from surrogate_multimodal.record.task import Task


@pytest.mark.parametrize("seed", range(5))
def test_the_faint_tail_of_another_well_is_unexplained_and_a_well_alone_is_not(seed):
    rng = np.random.default_rng(seed)
    frame = np.linalg.qr(rng.standard_normal((5, 5)))[0] * [1, 1, 0.8, 0.6, 0.5]
    near = 0.25 + rng.normal(0, 0.003, (30, 5))
    x = np.vstack([np.full(5, 0.25), near, rng.random((80, 5))])
    known = -np.exp(-40 * (((x - 0.25) @ frame) ** 2).sum(1))
    other = -1e-3 * np.exp(-40 * ((x - 0.75) ** 2).sum(1))

    def ratios(values):
        data = Evaluations(5)
        for point, value in zip(x, values, strict=True):
            data.add(point, value)
        regions = Regions(Task(5, 200, seed), data)
        return distance_ratios(regions, regions.alone(0))

    assert ratios(known) == pytest.approx(1, abs=0.02)
    unexplained = ratios(known + other) > CLEAR
    assert unexplained.any() and (other < known)[unexplained].all()


@pytest.mark.parametrize("first", [0, 37, 5000])
def test_duties_share_any_stretch_by_weight_and_an_idle_one_takes_no_turns(first):
    def duties():
        point = np.zeros(1)
        return [
            (3, lambda: Proposal(point, "a")),
            (2, lambda: None),
            (1, lambda: Proposal(point, "b")),
        ]

    turns = Counter(
        _take_turns(duties(), count, lambda _: True).reason for count in range(first, first + 100)
    )
    assert turns["b"] == pytest.approx(25, abs=3) and turns["a"] + turns["b"] == 100


def test_a_limit_with_huge_values_is_tamed_and_keeps_its_zero():
    section = np.random.default_rng(0).uniform(0.01, 1, 60)
    limits = np.column_stack([0.05 / section**3 - 1, section - 0.4])
    for column in limits.T:
        tamed = of_limits(column[:, None]).terms(column[:, None])[:, 0]
        assert (np.sign(tamed) == np.sign(column)).all()
        assert (tamed.argsort() == column.argsort()).all() and tamed.max() < 30
    assert limits.max() > 1e3


def test_a_long_vector_is_cut_to_the_pieces_that_are_ever_the_largest():
    rng = np.random.default_rng(0)
    pieces = rng.normal(size=(50, 400)) + 10 * (np.arange(400) % 40 == 7)
    compression = of_pieces(pieces)
    tamed = compression.terms(pieces)
    assert tamed.shape == (50, MOST_OUTPUTS)
    assert compression.unvalue(tamed.max(axis=1)) == pytest.approx(pieces.max(axis=1))


def test_many_residuals_of_few_shapes_keep_their_sum_of_squares():
    rng = np.random.default_rng(0)
    residuals = rng.normal(size=(60, 8)) @ rng.normal(size=(8, 500)) * rng.lognormal(0, 2, (60, 1))
    compression = of_residuals(residuals, 4)
    tamed = compression.terms(residuals)
    assert tamed.shape == (60, MOST_OUTPUTS)
    squares = compression.unvalue(np.linalg.norm(tamed, axis=1))
    assert squares == pytest.approx((residuals**2).sum(axis=1))
