import numpy as np
import pytest

from surrogate_multimodal import Variable, compare, problems
from surrogate_multimodal.assessment import cost_to_reach, score_list

BRANIN = problems.get("branin")
OPTIONS = {"methods": ["bamlm", "random"], "budget": 250, "repeats": 3}


def test_the_table_holds_the_median_cost_and_parallel_runs_are_the_same():
    serial, parallel = (compare("branin", workers=workers, **OPTIONS) for workers in (1, 2))
    costs = [
        cost_to_reach(run.history.x, BRANIN.minima, BRANIN.bounds)
        for run in serial.results["bamlm"]
    ]
    assert serial.summary()["methods"]["bamlm"]["cost_all"] == sorted(costs)
    assert str(serial) == str(parallel) and "3 known optima" in str(serial)


def test_unknown_optima_are_pooled_and_a_second_call_pays_nothing(tmp_path):
    calls = []
    for _ in range(2):
        comparison = compare(
            lambda x: calls.append(1) or -BRANIN(x),
            BRANIN.bounds,
            maximize=True,
            folder=tmp_path,
            **OPTIONS,
        )
    assert len(calls) == 6 * 250 and "pooled" in str(comparison)
    assert score_list(comparison.optima, BRANIN.minima, BRANIN.bounds) == (1.0, 0, 0)
    assert np.isfinite(comparison.costs["bamlm"]).any()


def test_one_unfit_method_stops_all_before_any_call():
    with pytest.raises(ValueError, match="constraints"):
        compare(pytest.fail, [(0, 1)], methods=["atlas", "mlsl"], n_constraints=1)


def test_named_outputs_and_angles_are_compared_and_a_changed_problem_is_refused(tmp_path):
    def fun(angle):
        return {"energy": -np.cos(np.radians(angle)), "size": angle}

    bounds = {"angle": Variable(0, 360, periodic=True)}
    options = {"methods": ["random"], "repeats": 1, "objective": "energy", "folder": tmp_path}
    comparison = compare(fun, bounds, budget=150, optima=[[0.0]], **options)
    angles = comparison.results["random"][0].history.outputs["size"]
    assert comparison.costs["random"] == np.argmax(np.minimum(angles, 360 - angles) <= 3.6) + 1
    assert cost_to_reach([[359.0]], [[0.0]], bounds) == 1
    with pytest.raises(ValueError, match="another problem"):
        compare(pytest.fail, bounds, budget=150, constraints=["size <= 90"], **options)
