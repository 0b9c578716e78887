"""The manual's Slurm recipe, across the time limit of its jobs. It needs Slurm and dask-jobqueue.

Jobs last one minute, and the evaluations together take longer, so that some are under way when a
job ends. Each evaluation keeps its own account of its starts and ends. The folder for temporary
files must be one that the nodes share.
"""

import os
import tempfile
import time
import warnings
from pathlib import Path

from surrogate_multimodal import find_optima
from surrogate_multimodal.cli.simulation import simulation
from surrogate_multimodal.cli.study_file import StudyFile

from ..harness import print_table
from ..store import Runs

SECONDS, BUDGET = 18, 7
STUDY = f"""command = ["sh", "-c", '''echo $SLURM_JOB_ID >> ../../starts; echo 99; sleep {SECONDS}
    echo >> ../../ends; echo {{a}}''']
budget = {BUDGET}
[variables]
a = [0, 1]
"""
COLUMNS = ["jobs", "started", "run to the end", "recorded rightly", "failed", "waits announced"]


def run(kind: str, lifetime: bool, interface: str) -> list[int]:
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def function(a: float) -> float:
            with open(folder / "starts", "a") as starts:
                print(os.environ["SLURM_JOB_ID"], file=starts)
            time.sleep(SECONDS)
            with open(folder / "ends", "a") as ends:
                print(file=ends)
            return a

        (folder / "study.toml").write_text(STUDY)
        study = StudyFile.read(folder / "study.toml")
        fun = function if kind == "function" else simulation(study).beside(study.journal)
        with (
            SLURMCluster(
                cores=1,
                memory="1GB",
                walltime="00:01:00",
                worker_extra_args=["--lifetime", "45s"] * lifetime,
                interface=interface or None,
                log_directory=name,
                scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            ) as cluster,
            Client(cluster) as client,
            warnings.catch_warnings(record=True, action="always") as said,
        ):
            cluster.adapt(minimum_jobs=1, maximum_jobs=1)
            options = {"budget": BUDGET, "method": "random", "journal": study.journal}
            history = find_optima(fun, study.bounds, executor=client, workers=1, **options).history
        starts = (folder / "starts").read_text().split()
        return [
            len(set(starts)),
            len(starts),
            len((folder / "ends").read_text()),
            int((history.fun == history.x[:, 0]).sum()),
            sum(map(bool, history.failure)),
            sum("has no worker" in str(warning.message) for warning in said),
        ]


def main(runs: Runs, interface: str = "") -> None:
    jobs = [
        (kind, lifetime, interface)
        for kind in ("function", "command")
        for lifetime in (True, False)
    ]
    rows = [
        [kind, "--lifetime" if lifetime else "Slurm's signal", *result]
        for (kind, lifetime, _), result in runs.ours(run, jobs).items()
    ]
    print_table(["evaluation", "a worker ends by", *COLUMNS], rows)
