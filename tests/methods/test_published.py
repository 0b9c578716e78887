from dataclasses import dataclass

import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.utils.constants import get_constants
from scipy.spatial.distance import cdist

from surrogate_multimodal import Study, find_optima, problems
from surrogate_multimodal.assessment import score_list
from surrogate_multimodal.local import Bfgs, LocalSearch, Orbit, Unirandi
from surrogate_multimodal.methods import (
    Bamlm,
    Findings,
    Global,
    Loom,
    Method,
    Mlsl,
    PartitionedAgents,
    Proposal,
    Search,
    SurrogateMultistart,
)
from surrogate_multimodal.methods.agents import partition

BRANIN = problems.get("branin")


def listed(method, budget):
    result = find_optima(BRANIN, BRANIN.bounds, budget=budget, method=method, seed=0)
    return result, score_list(result.xl, BRANIN.minima, BRANIN.bounds)


@pytest.mark.parametrize("local_search", ["descent", "nelder-mead"])
def test_loom_ends_with_one_agent_a_basin(local_search):
    result, score = listed(Loom(local_search=local_search), 90)
    assert score == (1.0, 0, 0) and len(result.trace[-1].centres) == 3


def test_loom_lists_all_four_of_udders_minima_the_shallow_one_too():
    udder = problems.get("udder")
    result = find_optima(udder, udder.bounds, budget=300, method="loom", seed=1)
    assert score_list(result.xl, udder.minima, udder.bounds) == (1.0, 0, 0)


@pytest.mark.parametrize("method", ["agents", "agents-local", "single", "mppi"])
def test_the_surrogate_methods_list_branins_three(method):
    result, score = listed(method, 70)
    assert score == (1.0, 0, 0)
    assert result.trace[-1].press_rms < result.trace[0].press_rms


def test_each_agent_gives_one_point_inside_its_own_cell():
    study = Study(BRANIN.bounds, budget=50, method=PartitionedAgents(initial_agents=3), seed=0)
    for trial in study.ask(12):
        study.tell(trial, BRANIN(trial.x))
    for _ in range(4):
        trials = study.ask(10)
        centres = study.result().trace[-1].centres
        assert cdist([t.x for t in trials], centres).argmin(axis=1).tolist() == list(
            range(len(centres))
        )
        for trial in trials:
            study.tell(trial, BRANIN(trial.x))


@pytest.mark.parametrize("kind", [PartitionedAgents, SurrogateMultistart])
@pytest.mark.parametrize(("given", "tolerance"), [(0.04, 1e-3), (0.002, 1e-6), (None, 1e-6)])
def test_a_given_distance_between_points_is_kept_and_the_default_yields(kind, given, tolerance):
    result = find_optima(
        lambda x: np.cosh(3 * x[0] - 1) + (x[1] - 0.6) ** 4,
        [(0, 1)] * 2,
        budget=20,
        method=kind(min_point_distance=given, confirm=False),
        tolerance=tolerance,
        seed=0,
    )
    x, reasons = result.history.x, result.history.reason
    rows = [row for row, reason in enumerate(reasons) if reason == "surrogate minimum"]
    least = min(cdist(x[[row]], x[:row]).min() for row in rows) / 2**0.5
    assert least > given if given else least < 0.002


def test_ego_leaves_botorch_usable_with_gradients():
    get_constants.cache_clear()
    result, _ = listed("ego", 30)
    point = torch.ones(1, 1, 2, dtype=torch.float64, requires_grad=True)
    LogExpectedImprovement(result.surrogate, result.fun, maximize=False)(point).backward()
    assert point.grad.isfinite().all() and result.fun < 0.5


def test_two_clusters_split_and_one_does_not():
    cloud = np.random.default_rng(0).normal(0, 0.02, (12, 2))
    assert partition.split(np.vstack([cloud[:6], cloud[6:] + 0.5]), cloud[0], 4, 0.25) >= 6
    assert partition.split(np.vstack([cloud[:9], cloud[9:] + 0.5]), cloud[0], 4, 0.25) is None


def test_silhouettes_match_a_worked_example():
    scores = partition.silhouettes(
        np.array([[0.0], [1], [4], [6]]), np.array([False, False, True, True])
    )
    assert scores == pytest.approx([4 / 5, 3 / 4, 1.5 / 3.5, 3.5 / 5.5])


@pytest.mark.parametrize("kind", [Mlsl, Bamlm, Global])
@pytest.mark.parametrize("local", [Bfgs(), Orbit(), Unirandi(), Unirandi(improved=False)])
def test_any_local_search_serves_any_multistart_method(kind, local):
    result, score = listed(kind(local=local), 900)
    assert score.recall > 0.6 and score.false == 0 and result.fun < 0.399


def test_bamlm_leaves_no_worker_idle():
    study = Study(BRANIN.bounds, budget=200, method="bamlm", seed=0, workers=4)
    while not study.done:
        trials = study.ask(4)
        assert len(trials) == 4
        for trial in trials:
            study.tell(trial, BRANIN(trial.x))


def test_an_outsider_adds_a_local_search():
    @dataclass(frozen=True)
    class Compass(LocalSearch):
        def run(self, start):
            x, value, step = start.x, start.value, start.radius
            while step > 0.3 * start.accuracy:
                for move in np.vstack([np.eye(len(x)), -np.eye(len(x))]):
                    point = (x + step * move).clip(0, 1)
                    if (tried := (yield point)) < value:
                        x, value = point, tried
                        break
                else:
                    step /= 2
            return True

    assert listed(Bamlm(local=Compass()), 900)[1] == (1.0, 0, 0)


def test_an_outsider_adds_a_method():
    class Walk(Search):
        def propose(self):
            return Proposal(np.full(self.task.dim, len(self.data) / 4), "diagonal")

        def findings(self):
            return Findings()

    class Diagonal(Method):
        def start(self, task, data):
            return Walk(task, data)

    result = find_optima(sum, [(0, 4), (0, 8)], budget=3, method=Diagonal())
    assert result.history.x.tolist() == [[0, 0], [1, 2], [2, 4]] and result.method == "diagonal"
