"""The generator of the gest-api standard, by itself and under the real libEnsemble."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

from surrogate_multimodal import Study, Variable, load
from surrogate_multimodal.gest import OptimaGenerator
from surrogate_multimodal.methods import Bamlm

PLANE = VOCS(variables={"a": [0, 1], "b": [0, 2]}, objectives={"f": "MINIMIZE"})


def evaluated(points):
    return [{**point, "f": (point["a"] - 0.3) ** 2 + (point["b"] - 1) ** 2} for point in points]


def test_every_kind_of_variable_is_carried_and_a_contextual_one_is_only_stored():
    vocs = VOCS(
        variables={"turn": [0, 360], "n": {1, 2, 5}, "alloy": {"x", "y"}, "heat": "CONTEXTUAL"},
        objectives={"f": "MAXIMIZE"},
        constraints={"peak load": ["BOUNDS", 1.5, 9]},
        observables={"size"},
    )
    angle = {"turn": Variable(0, 360, periodic=True, unit="deg")}
    generator = OptimaGenerator(vocs, budget=8, method="random", seed=0, variables=angle)
    points = generator.suggest(12)
    assert all(p.keys() == {"turn", "n", "alloy", "_id"} and type(p["n"]) is int for p in points)
    generator.ingest(
        [{**p, "f": -p["n"], "peak load": p["n"], "size": 3, "heat": 7} for p in points]
    )
    result = generator.result()
    assert result.nfev == 8 and len(result.history) == 12 and result.fun == -2
    assert (result.history.outputs["heat"] == 7).all() and "turn (deg)" in str(result)


def test_a_contextual_variable_is_not_optimised():
    vocs = VOCS(variables={"a": [0, 1], "heat": "CONTEXTUAL"}, objectives={"f": "MINIMIZE"})
    assert OptimaGenerator(vocs, budget=3, method="random").suggest(1)[0].keys() == {"a", "_id"}


def test_every_rank_may_build_the_generator_and_only_one_takes_the_lock(tmp_path):
    options = {"budget": 9, "method": "random", "journal": tmp_path / "j"}
    ranks = [OptimaGenerator(PLANE, **options) for _ in range(3)]
    generating = pickle.loads(pickle.dumps(ranks[1]))
    generating.ingest(evaluated(generating.suggest(4)))
    assert ranks[0].result().nfev == 4
    with pytest.raises(RuntimeError, match="locked"):
        ranks[2].suggest(1)


def test_filler_points_do_not_restart_a_multistart_method():
    generator = OptimaGenerator(PLANE, budget=200, method="bamlm", seed=0)
    starts = []
    with pytest.MonkeyPatch.context() as patch:
        start = Bamlm.start
        patch.setattr(Bamlm, "start", lambda *args: starts.append(1) or start(*args))
        for _ in range(40):
            generator.ingest(evaluated(generator.suggest(8)))
        result = generator.result()
    assert result.history.reason.count("data") > 20 and len(starts) == 1
    assert np.allclose(result.xl, [[0.3, 1]], atol=0.01)


def test_a_last_batch_that_was_withheld_is_named_and_can_be_ingested(tmp_path):
    generator = OptimaGenerator(PLANE, budget=9, method="random", journal=tmp_path / "j")
    first, last = evaluated(generator.suggest(3)), evaluated(generator.suggest(2))
    generator.ingest(first)
    with pytest.warns(UserWarning, match="2 result.*final_gen_send"):
        generator.finalize()
    generator.ingest(first + last)
    assert generator.result().nfev == len(load(tmp_path / "j").history) == 5


def test_a_bad_result_does_not_cost_the_rest_of_its_batch():
    generator = OptimaGenerator(PLANE, budget=9, method="random")
    with pytest.raises(ValueError, match="outside the bounds"):
        generator.ingest(evaluated([{"a": 5, "b": 0}, *generator.suggest(3)]))
    assert generator.result().nfev == 3


def test_a_journal_of_plain_values_goes_on(tmp_path):
    options = {"budget": 9, "method": "random", "seed": 0, "journal": tmp_path / "j"}
    with Study({"a": (0, 1), "b": (0, 2)}, n_constraints=1, **options) as study:
        study.tell(study.ask()[0], 1.0, [-1.0])
    vocs = VOCS(**{**dict(PLANE), "constraints": {"c": ["LESS_THAN", 5]}})
    generator = OptimaGenerator(vocs, **options)
    generator.ingest([{**point, "c": 3} for point in evaluated(generator.suggest(1))])
    assert generator.result().history.constraints.tolist() == [[-1], [-2]]


@pytest.mark.parametrize("domain", [[1, 5], {1, 2, 5}], ids=["continuous", "discrete"])
def test_libensemble_forks_the_generator_and_every_evaluation_is_kept(domain, tmp_path):
    script = """
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from surrogate_multimodal.gest import OptimaGenerator

def simulate(point):
    return {"f": (point["a"] - 0.3) ** 2 + point["n"], "c": point["a"]}

if __name__ == "__main__":
    vocs = VOCS(
        variables={"a": [0, 1], "n": DOMAIN},
        objectives={"f": "MINIMIZE"},
        constraints={"c": ["LESS_THAN", 0.9]},
    )
    generator = OptimaGenerator(vocs, budget=12, method="random", workers=2, journal="run.jsonl")
    ensemble = Ensemble(
        libE_specs=LibeSpecs(nworkers=3, comms="local", final_gen_send=True),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, batch_size=2),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=12),
    )
    history = ensemble.run()[0]
    assert generator.result().nfev == 12
    print(sorted(history["f"][history["sim_ended"]].tolist()))
"""
    (tmp_path / "drive.py").write_text(script.replace("DOMAIN", repr(domain)))
    done = subprocess.run(
        [sys.executable, "drive.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    kept = load(tmp_path / "run.jsonl").history.fun
    assert sorted(kept) == json.loads(done.stdout.splitlines()[-1])


def typed(dtype, **more):
    variables = {"n": ContinuousVariable(domain=[0.5, 9], dtype=dtype)}
    return VOCS(variables=variables, objectives={"f": "MINIMIZE"}, **more)


@pytest.mark.parametrize("dtype", [int, "int32", np.int64, np.uint8, "i2"])
def test_an_integer_dtype_settles_its_trials_after_the_drivers_cast(dtype):
    generator = OptimaGenerator(typed(dtype), budget=3, method="random")
    generator.ingest([{**p, "n": int(p["n"]), "f": p["n"]} for p in generator.suggest(3)])
    assert generator.result().nfev == 3


def test_an_array_dtype_is_refused():
    with pytest.raises(ValueError, match="'n' has the array dtype"):
        OptimaGenerator(typed((float, (3,))), budget=3)


def test_an_infinite_bound_limits_nothing():
    vocs = typed(float, constraints={"c": ["LESS_THAN", np.inf], "d": ["GREATER_THAN", -np.inf]})
    generator = OptimaGenerator(vocs, budget=2, method="random")
    generator.ingest([{**p, "f": 1, "c": 5, "d": 5} for p in generator.suggest(2)])
    assert generator.result().history.feasible.all()


def test_a_gpu_is_opened_only_by_the_process_that_generates(monkeypatch):
    opened = []
    monkeypatch.setattr("surrogate_multimodal.batched.devices.resolve_device", opened.append)
    generator = OptimaGenerator(PLANE, budget=2, method="random", device="cuda")
    assert not opened
    generator.suggest(1)
    assert set(opened) == {"cuda"}
