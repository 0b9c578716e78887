from dataclasses import asdict

import pytest

from benchmarks.runs import ablation
from surrogate_multimodal.methods.atlas.settings import SWITCHES, Switches


def test_every_switch_is_measured():
    assert {*ablation.PARTS, *ablation.LISTS, *ablation.BUILT_FOR} == asdict(SWITCHES).keys() - {
        "basins"
    }


def test_a_part_is_off_for_one_run_even_if_that_fails():
    with pytest.raises(ZeroDivisionError), ablation.without(["steering"]):
        assert Switches(steering=False) == SWITCHES
        raise ZeroDivisionError
    assert Switches() == SWITCHES
