import numpy as np
import pytest

from surrogate_multimodal.confirmation.site import Site
from surrogate_multimodal.kriging.warps import Taming
from surrogate_multimodal.methods.atlas.strays import CLEAR, ratios
from surrogate_multimodal.methods.atlas.turns import Turns
from surrogate_multimodal.methods.base import Proposal
from surrogate_multimodal.record.evaluations import Evaluations


@pytest.mark.parametrize("seed", range(5))
def test_the_faint_tail_of_another_well_is_a_stray_and_a_well_alone_has_none(seed):
    rng = np.random.default_rng(seed)
    frame = np.linalg.qr(rng.standard_normal((5, 5)))[0] * [1, 1, 0.8, 0.6, 0.5]
    x = np.vstack([np.full(5, 0.25), rng.random((80, 5))])
    known = -np.exp(-40 * (((x - 0.25) @ frame) ** 2).sum(1))
    other = -1e-3 * np.exp(-40 * ((x - 0.75) ** 2).sum(1))

    def strangeness(values):
        data = Evaluations(5, 0)
        for point, value in zip(x, values, strict=True):
            data.add(point, value, np.zeros(0))
        return ratios(data, Site(0, 0.1, hint=frame))

    assert strangeness(known) == pytest.approx(1)
    strays = strangeness(known + other) > CLEAR
    assert strays.any() and (other < known)[strays].all()


def test_duties_share_by_weight_and_an_idle_one_saves_up_no_turns():
    turns, names = Turns(None), []

    def duty(name, first):
        return lambda: Proposal(np.zeros(1), name) if len(names) >= first else None

    for _ in range(200):
        names.append(turns.take(a=(3, duty("a", 0)), b=(1, duty("b", 100))).reason)
    assert names.count("b") == pytest.approx(25, abs=1)


def test_only_a_constraint_with_huge_values_is_tamed_and_it_keeps_its_zero():
    section = np.random.default_rng(0).uniform(0.01, 1, 60)
    g = np.column_stack([0.05 / section**3 - 1, section - 0.4])
    tamed = Taming.of(g, 2)(g)
    assert (np.sign(tamed) == np.sign(g)).all() and (tamed[:, 1] == g[:, 1]).all()
    assert g.max() > 1e3 and tamed.max() < 15
