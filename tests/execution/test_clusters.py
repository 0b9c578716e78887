import os
import signal
import subprocess
import sys
import time

import numpy as np
from distributed import Client, LocalCluster
from gest_api.vocs import VOCS

from surrogate_multimodal import find_optima, load
from surrogate_multimodal.gest import OptimaGenerator


def test_a_dask_cluster_that_loses_a_worker_still_ends_at_its_budget():
    def fun(x):
        time.sleep(0.1)
        return ((x - 0.4) ** 2).sum()

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def kill(result):
            if result.nfev == 5:
                os.kill(victim, signal.SIGKILL)

        result = find_optima(fun, [(0, 1)] * 2, budget=30, executor=client, callback=kill, seed=0)
        assert result.nfev == 30 and np.allclose(result.xl, 0.4, atol=0.01)
        assert victim not in client.run(os.getpid).values()


def test_the_generator_maps_senses_constraints_and_constants():
    vocs = VOCS(
        variables={"a": [0, 1]},
        objectives={"f": "MAXIMIZE"},
        constraints={"c": ["LESS_THAN", 0.6]},
        constants={"k": 3},
    )
    generator = OptimaGenerator(vocs, budget=16, seed=0)
    generator.ingest([{"a": 0.1, "f": 0.1, "c": 0.1}])
    for _ in range(9):
        points = generator.suggest(2)
        assert [point["k"] for point in points] == [3, 3]
        generator.ingest([{**point, "f": point["a"], "c": point["a"]} for point in points])
    assert 0.595 < generator.result().xl.item() <= 0.6


def test_libensemble_drives_a_method(tmp_path):
    (tmp_path / "drive.py").write_text("""
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from surrogate_multimodal.gest import OptimaGenerator

def simulate(point):
    return {"f": (point["a"] - 0.3) ** 2 + (point["b"] - 1) ** 2}

if __name__ == "__main__":
    vocs = VOCS(variables={"a": [0, 1], "b": [0, 2]}, objectives={"f": "MINIMIZE"})
    generator = OptimaGenerator(vocs, budget=36, seed=0, workers=2, journal="run.jsonl")
    history, *_ = Ensemble(
        libE_specs=LibeSpecs(nworkers=2, comms="local", gen_on_manager=True),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, initial_batch_size=2, batch_size=2),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=36),
    ).run()
    generator.ingest(history)  # with the last batch, which libEnsemble withholds by default
""")
    done = subprocess.run(
        [sys.executable, "drive.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    result = load(tmp_path / "run.jsonl")
    assert len(result.history) == 36 and np.allclose(result.xl, [[0.3, 1]], atol=0.01)
