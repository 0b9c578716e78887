"""What an earlier run confirmed stays confirmed while its evidence stands, and no longer."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from surrogate_multimodal import Study, find_optima
from surrogate_multimodal.methods import Finding, Findings, Method, Search

BOX = {"a": (0, 1), "b": (0, 1)}
LIMIT = "stress <= 0.9"


class Judge(Method):
    """Proposes nothing. The first row is an optimum to a sure judge, and a candidate to another."""

    handles_constraints = handles_known_constraints = True
    sure = False

    def start(self, task, data):
        search = JudgeSearch(task, data)
        search.sure = self.sure
        return search


class SureJudge(Judge):
    sure = True


class JudgeSearch(Search):
    def propose(self):
        return None

    def findings(self):
        error = np.full(self.task.dim, 2e-4)
        return Findings([Finding(self.data.x[0], self.data.y[0], 0, self.sure, error=error)])


def table(points):
    return [{"a": a, "b": b, "mass": abs(b - 0.5) - a, "stress": a} for a, b in points]


@pytest.mark.parametrize(
    ("a", "before", "change", "stands"),
    [
        (0.5, {}, {}, True),
        (0.5, {}, {"constraints": ["stress <= 0.6"]}, True),
        (0.5, {}, {"constraints": ["b <= 0.7"]}, True),
        (0.5, {}, {"bounds": {**BOX, "a": (-1, 0.8)}}, True),
        (0.5, {}, {"data": table([(0.1, 0.1)])}, True),
        (0.899, {}, {"constraints": [LIMIT, "stress >= 0.1"]}, True),
        (1.0, {"constraints": []}, {}, True),
        (0.899, {}, {"constraints": ["stress <= 0.95"]}, False),
        (1.0, {"constraints": []}, {"bounds": {**BOX, "a": (0, 2)}}, False),
        (0.5, {"constraints": ["a <= 0.5"]}, {"constraints": []}, False),
        (0.5, {"constraints": [NonlinearConstraint(sum, 0, 2)]}, {}, False),
        (0.5, {"bounds": {**BOX, "b": (0.5, 0.5)}}, {"bounds": BOX}, False),
        (0.5, {}, {"data": table([(0.51, 0.5)])}, False),
        (0.5, {}, {"objective": "stress"}, False),
        (0.5, {}, {"maximize": True}, False),
        (0.5, {}, {"tolerance": 1e-5}, False),
        (0.5, {}, {"bounds": {**BOX, "a": (0.49, 0.51)}}, False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*left out")
def test_an_optimum_stands_unless_something_it_rested_on_changed(
    a, before, change, stands, tmp_path
):
    steps = [(0, 0), (-0.003, 0), (-0.006, 0), (-0.003, 0.003), (0, -0.003), (0, 0.003)]
    options = {"bounds": BOX, "budget": 1, "objective": "mass", "constraints": [LIMIT]}
    options |= {"journal": tmp_path / "j", "data": table(np.add(steps, (a, 0.5))), **before}
    with Study(method=SureJudge(), **options) as study:
        assert len(study.result().optima) == 1
    with Study(method=Judge(), **{**options, **change}) as study:
        result = study.result()
    assert (len(result.optima), len(result.candidates)) == (stands, not stands)


def test_a_finished_run_that_is_run_again_lists_the_same_optima(tmp_path):
    def wells(x):
        return np.cos(7 * x[0]) + np.cos(6 * x[1] + x[0]) + 0.3 * x[0]

    options = {"budget": 45, "seed": 0, "journal": tmp_path / "j"}
    first, again = (find_optima(fun, [(0, 1.6)] * 2, **options) for fun in (wells, pytest.fail))
    assert len(first.optima) > 1 and set(first.funl) <= set(again.funl)
