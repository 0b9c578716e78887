import os
import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker

from surrogate_multimodal import find_optima, load

PLAIN = {"bounds": [(0, 1)], "method": "random", "seed": 0}
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}


def test_a_point_that_kills_its_worker_runs_once(tmp_path, here):
    def fun(x):
        with open(tmp_path / "calls", "a+") as calls:
            print(x[0], file=calls, flush=True)
        if (tmp_path / "calls").read_text().split()[2:3] == [str(x[0])]:
            os._exit(1)
        return x[0]

    with LocalCluster(n_workers=1, **LOCAL) as cluster, Client(cluster) as client:
        result = find_optima(fun, budget=6, executor=client, **PLAIN)
        (tmp_path / "study.toml").write_text(
            'command = ["echo", "{a}"]\nbudget = 2\nmethod = "random"\n'
            f'scheduler = "{cluster.scheduler_address}"\n[variables]\na = [0, 1]'
        )
        here("run", "--no-report")
    assert len((tmp_path / "calls").read_text().split()) == result.nfev == 6
    assert [bool(cause) for cause in result.history.failure] == [0, 0, 1, 0, 0, 0]
    history = load(tmp_path / "study.jsonl").history
    assert len(history) == 2 and np.array_equal(history.fun, history.x[:, 0])


def test_a_worker_that_leaves_in_good_order_costs_its_point_nothing(tmp_path):
    def fun(x):
        if not (tmp_path / "left").exists():
            (tmp_path / "left").touch()
            worker = get_worker()
            worker.loop.add_callback(worker.close, executor_wait=False)  # as at a job's time limit
            time.sleep(2)
        return x[0]

    with LocalCluster(n_workers=2, processes=False, **LOCAL) as cluster, Client(cluster) as client:
        result = find_optima(fun, budget=3, executor=client, workers=1, **PLAIN)
    assert result.history.failure == [None] * 3


@pytest.mark.parametrize("loss", ["scheduler", "futures"])
def test_a_lost_scheduler_or_cancelled_futures_spend_no_budget(loss, tmp_path):
    def fun(x):
        time.sleep(0.2)
        return x[0]

    options = {**PLAIN, "budget": 40, "journal": tmp_path / "j"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),  # or closing takes 30 s
        LocalCluster(n_workers=2, processes=False, **LOCAL) as cluster,
        Client(cluster.scheduler_address, timeout=2) as client,
    ):

        def strike(result):
            if result.nfev == 3 and loss == "scheduler":
                cluster.sync(cluster.scheduler.close)
            elif result.nfev >= 3 and loss == "futures":
                cancel = cluster.scheduler.stimulus_cancel  # older ones take no reason
                keys = lambda: list(cluster.scheduler.tasks)  # noqa: E731
                cluster.loop.add_callback(
                    lambda: cluster.loop.call_later(
                        0.1,
                        lambda: cancel(
                            *(keys(), client.id, True, "", "")[: cancel.__code__.co_argcount - 1]
                        ),
                    )
                )

        result = find_optima(fun, executor=client, callback=strike, **options)
    assert 3 <= result.nfev < 15 and not any(result.history.failure) and result.outage
    assert find_optima(sum, **options).history.failure == [None] * 40
