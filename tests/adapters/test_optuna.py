"""The sampler and `optima`, driven by Optuna itself."""

import copy
import pickle
import time

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.samplers import RandomSampler
from optuna.storages.journal import JournalFileBackend, JournalStorage

from surrogate_multimodal import Choice, Integer, Variable, find_optima
from surrogate_multimodal.optuna import AtlasSampler, optima
from surrogate_multimodal.optuna.parameters import for_optuna, number_of, variable_of
from surrogate_multimodal.space.variables import Space

BOX = {"a": (-2, 2), "b": (-2, 2)}
SPACE = {name: FloatDistribution(-2, 2) for name in BOX}
optuna.logging.set_verbosity(optuna.logging.ERROR)


def wells(a, b):
    return (a * a - 1) ** 2 + 0.2 * a + (b - 0.5 * a) ** 2


def in_box(trial):
    return wells(*(trial.suggest_float(name, -2, 2) for name in BOX))


def study_of(objective, count, direction="minimize", **options):
    sampler = AtlasSampler(**{"budget": count, "seed": 0} | options)
    study = optuna.create_study(sampler=sampler, directions=direction.split())
    study.optimize(objective, n_trials=count, catch=ArithmeticError)
    return study


def points(study):
    return [tuple(trial.params.values()) for trial in study.trials]


def assert_same(result, expected, count):
    assert len(result.optima) == len(expected.optima) == count
    assert result.xl == pytest.approx(expected.xl, abs=0.03)
    assert result.funl == pytest.approx(expected.funl, abs=0.01)


def test_it_lists_the_optima_of_find_optima_when_maximising():
    study = study_of(lambda trial: -in_box(trial), 70, "maximize")
    result = optima(study)
    expected = find_optima(lambda a, b: -wells(a, b), BOX, budget=70, maximize=True, seed=0)
    assert_same(result, expected, 2)
    assert all(study.trials[int(o.outputs["number"])].params == o.params for o in result.optima)


def test_it_lists_the_optima_of_find_optima_under_a_vector_of_constraints():
    def limits(a, b):
        return [a - 0.8, -0.3 - b]

    def fun(a, b):
        return {"cost": wells(a, b), "over": limits(a, b)}

    study = study_of(in_box, 80, constraints_func=lambda trial: limits(**trial.params))
    options = {"objective": "cost", "constraints": ["over <= 0"], "budget": 80, "seed": 0}
    assert_same(optima(study), find_optima(fun, BOX, **options), 2)


def test_it_lists_the_optima_of_find_optima_on_a_log_scale_with_integers():
    def fun(rate, ribs):
        return (np.log(rate) ** 2 - 1) ** 2 + 0.2 * np.log(rate) + 0.3 * (ribs - 2.2) ** 2

    def objective(trial):
        return fun(trial.suggest_float("rate", 0.15, 7, log=True), trial.suggest_int("ribs", 1, 4))

    bounds = {"rate": Variable(0.15, 7, log=True), "ribs": Integer(1, 4)}
    assert_same(optima(study_of(objective, 60)), find_optima(fun, bounds, budget=60, seed=0), 2)


def test_every_kind_of_parameter_is_run_as_it_was_proposed():
    def objective(trial):
        numbers = [
            trial.suggest_float("stepped", -0.3, 0.7, step=0.1),
            trial.suggest_int("even", 2, 10, step=2),
            trial.suggest_int("size", 1, 1000, log=True),
            trial.suggest_categorical("batch", [64, 16, 32]),
            trial.suggest_float("held", 3, 3),
        ]
        kind = trial.suggest_categorical("kind", [None, "a", True])
        return np.log1p(np.abs(numbers)).sum() + (kind is None)

    study = study_of(objective, 16)
    history = optima(study).history
    for trial, x in zip(study.trials[1:], history.x[1:], strict=True):
        assert trial.system_attrs["atlas:proposal"]["x"] == x.tolist()
        assert x[:5] == pytest.approx(list(trial.params.values())[:5])
        assert [None, "a", True][int(x[5])] is trial.params["kind"]
    assert np.sum(history.x[:, 2] < 30) >= 4 and len(set(points(study))) == 16


@given(st.integers(-50, 50), st.integers(1, 300), st.sampled_from([0.1, 0.25, 1e-3, 3]), st.data())
def test_each_level_of_a_stepped_parameter_is_one_that_optuna_accepts(first, count, step, data):
    kind = IntDistribution if step == 3 else FloatDistribution
    low, high = (round(step * end, 6) for end in (first, first + count))
    distribution = kind(low, high, step=step)
    variable = variable_of(distribution)
    level = data.draw(st.sampled_from(variable.values))
    (value,) = for_optuna({"a": level}, {"a": distribution}).values()
    assert len(variable.values) == count + 1 and distribution._contains(value)
    assert number_of(distribution, variable, round(value, 6)) == level


def test_a_stated_log_scale_of_a_choice_is_stored():
    space = Space({"size": Choice(range(1, 101), log=True)})
    for each in (space, Space.from_record(space.to_record())):
        assert each.to_user(np.array([0.5])) == [10]
    with pytest.raises(ValueError, match="positive"):
        Choice(["a", "b"], log=True)


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_named_constraints_and_user_attributes_are_limits():
    def objective(trial):
        value = in_box(trial)
        trial.set_constraint("left side", trial.params["a"])
        trial.set_user_attr("height", trial.params["b"] + 2)
        trial.set_user_attr("remark", "fine")
        return value

    study = study_of(objective, 12, constraints=["height >= 1", "a + b <= 3"])
    history = optima(study).history
    a, b = history.x.T
    assert history.constraints == pytest.approx(np.column_stack([a, -1 - b]))
    with pytest.raises(ValueError, match="Did you mean 'height'"):
        optima(study, constraints=["hieght >= 1"])


def test_failed_and_pruned_trials_are_never_optima_nor_asked_for_again():
    def objective(trial):
        value = in_box(trial)
        if trial.params["b"] > 1.2:
            trial.report(-100, 0)
            raise optuna.TrialPruned
        if trial.params["b"] < -1.4:
            raise ArithmeticError
        return value

    study = study_of(objective, 30)
    states, result = [trial.state.name for trial in study.trials], optima(study)
    assert len(set(points(study))) == 30 and result.fun == study.best_value > -0.21
    assert f"{states.count('PRUNED')} are left out" in result.message
    assert np.isnan(result.history.fun).sum() == states.count("FAIL") > 0


def test_two_objectives_keep_their_directions():
    def objective(trial):
        return in_box(trial), -abs(trial.params["a"])

    study = study_of(objective, 16, "minimize maximize")
    result = optima(study)
    assert result.history.outputs["values_1"].tolist() == [t.values[1] for t in study.trials]
    assert result.goal.senses == (False, True)
    with pytest.raises(ValueError, match="one or two"):
        study_of(lambda trial: [in_box(trial)] * 3, 2, "minimize " * 3)


def test_conditional_parameters_and_changed_ranges_lose_no_trial():
    def objective(trial):
        if trial.suggest_categorical("kind", ["finned", "drilled"]) == "finned":
            return trial.suggest_float("pitch", 0, 2 if trial.number < 8 else 1) ** 2
        return 1 + trial.suggest_int("holes", 1, 5)

    study = study_of(objective, 16)
    result = optima(study)
    assert result.history.fun.tolist() == [trial.value for trial in study.trials]
    assert set(result.names) == {"kind", "pitch", "holes"}


def test_it_takes_over_from_another_sampler_and_survives_a_restart():
    study = optuna.create_study(sampler=RandomSampler(0))
    study.optimize(in_box, n_trials=20)
    before = copy.deepcopy(study.trials)
    assert optima(study).nfev == 20 and study.trials == before
    study.sampler = AtlasSampler(budget=70, seed=0)
    study.enqueue_trial({"a": 0.25})
    study.optimize(in_box, n_trials=10)
    study = pickle.loads(pickle.dumps(study))
    study.optimize(in_box, n_trials=40)
    result = optima(study)
    assert result.history.x[20, 0] == 0.25
    assert result.xl == pytest.approx(np.array([[-1.024, -0.512], [0.974, 0.487]]), abs=0.03)


def test_jobs_on_one_storage_never_take_the_same_point(tmp_path):
    def joined():
        storage = JournalStorage(JournalFileBackend(str(tmp_path / "storage")))
        sampler = AtlasSampler(budget=40, seed=0, search_space=SPACE)
        return optuna.create_study(
            storage=storage, study_name="s", sampler=sampler, load_if_exists=True
        )

    studies = [joined(), joined()]
    for _ in range(8):
        running = [(study, study.ask(SPACE)) for study in studies]
        for study, trial in running:
            study.tell(trial, wells(**trial.params))
    studies[0].optimize(lambda trial: (in_box(trial), time.sleep(0.01))[0], n_trials=9, n_jobs=3)
    assert len(set(points(studies[1]))) == 25
    assert all("atlas:proposal" in trial.system_attrs for trial in studies[1].trials)


def test_a_job_gives_up_a_point_that_another_took_while_it_was_thinking():
    from surrogate_multimodal.methods import Method, Proposal, Search

    class Counting(Search):
        def propose(self):
            if meanwhile:
                meanwhile.pop().ask(SPACE)
            return Proposal(np.full(2, len(self.data.taken) / 8), "count")

        def findings(self):
            raise NotImplementedError

    class Count(Method):
        def start(self, task, data):
            return Counting(task, data)

    storage = optuna.storages.InMemoryStorage()
    first, second = (
        optuna.create_study(
            storage=storage,
            study_name="s",
            load_if_exists=True,
            sampler=AtlasSampler(budget=8, search_space=SPACE, method=Count()),
        )
        for _ in range(2)
    )
    meanwhile = [second]
    first.ask(SPACE)
    assert points(first) == [(-1.5, -1.5), (-2, -2)]


def test_a_job_gives_up_a_point_that_another_took_just_before_it_was_noted(monkeypatch):
    storage = optuna.storages.InMemoryStorage()
    options = {"storage": storage, "study_name": "s", "load_if_exists": True}
    samplers = [AtlasSampler(budget=20, seed=0, search_space=SPACE) for _ in range(2)]
    first, second = (optuna.create_study(sampler=sampler, **options) for sampler in samplers)
    note = storage.set_trial_system_attr

    def late(*arguments):
        monkeypatch.undo()
        second.ask(SPACE)
        note(*arguments)

    monkeypatch.setattr(storage, "set_trial_system_attr", late)
    first.ask(SPACE)
    assert len(set(points(first))) == 2


def test_jobs_with_one_seed_start_at_different_points_and_a_serial_study_repeats():
    options = {"storage": optuna.storages.InMemoryStorage(), "study_name": "s"}
    for _ in range(2):
        sampler = AtlasSampler(budget=9, seed=0)
        study = optuna.create_study(sampler=sampler, load_if_exists=True, **options)
        study.ask(SPACE)
    assert len(np.unique(points(study))) == 4
    assert points(study_of(in_box, 4)) == points(study_of(in_box, 4))


def test_the_study_goes_on_past_the_budget_and_stops_when_no_point_is_left():
    with pytest.warns(UserWarning, match="outlasted"):
        assert len(study_of(in_box, 8, budget=6).trials) == 8
    study = study_of(lambda trial: trial.suggest_int("n", 1, 4), 20)
    assert len(study.trials) == 5 and len(set(points(study)[:4])) == 4


@pytest.mark.parametrize(
    "options", [{"budget": 0}, {"journal": "j"}, {"whithin": 1}, {"method": "x"}]
)
def test_a_bad_option_is_refused_at_once(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        AtlasSampler(**{"budget": 5} | options)
