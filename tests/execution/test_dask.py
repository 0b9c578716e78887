import os
import signal
import threading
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


def first_time(folder):
    """Notes a call, and says whether it is the first."""
    with open(folder / "calls", "a") as calls:
        calls.write(".")
    return (folder / "calls").read_text() == "."


def test_sigterm_to_a_worker_or_to_a_supervisor_costs_its_point_nothing(tmp_path, here):
    def fun(x):
        if first_time(tmp_path):
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(30)
        return x[0]

    (tmp_path / "solve.sh").write_text(
        'mkdir ../../once && kill $(cut -d" " -f4 /proc/$PPID/stat) && sleep 30; echo $1'
    )
    with LocalCluster(n_workers=1, **LOCAL) as cluster, Client(cluster) as client:
        result = find_optima(fun, budget=1, executor=client, **PLAIN)
        (tmp_path / "study.toml").write_text(
            'command = ["sh", "solve.sh", "{a}"]\nbudget = 1\nmethod = "random"\n'
            f'scheduler = "{cluster.scheduler_address}"\n[variables]\na = [0, 1]'
        )
        here("run", "--no-report")
    assert result.history.failure == [None] and (tmp_path / "calls").read_text() == ".."
    assert load(tmp_path / "study.jsonl").history.seconds[0] < 30


@pytest.mark.parametrize("trouble", ["silent", "forgotten"])
def test_a_worker_that_fell_silent_or_was_forgotten_costs_nothing(trouble, tmp_path, monkeypatch):
    def fun(x):
        if first_time(tmp_path):
            time.sleep(1)
        return x[0]

    async def remove_the_worker():
        scheduler, (address,) = cluster.scheduler, cluster.scheduler.workers
        if trouble == "silent":
            scheduler.workers[address].last_seen = 0
            await scheduler.check_worker_ttl()
        else:
            await scheduler.remove_worker(address, stimulus_id="test")

    def interfere():
        while not (tmp_path / "calls").exists():
            time.sleep(0.02)
        (address,) = cluster.scheduler.workers
        cluster.sync(remove_the_worker)
        time.sleep(1.5)
        if trouble == "forgotten":
            cluster.scheduler._broker.truncate(address)  # as it does an hour later
        cluster.scale(2)

    monkeypatch.setattr("surrogate_multimodal.execution.pools.COUNT_WORKERS_EVERY", 0.2)
    with LocalCluster(n_workers=1, processes=False, **LOCAL) as cluster, Client(cluster) as client:
        (thread := threading.Thread(target=interfere)).start()
        with pytest.warns(UserWarning, match="has no worker, and 1 evaluation"):
            result = find_optima(fun, budget=1, executor=client, **PLAIN)
        thread.join()
    assert result.history.failure == [None] and (tmp_path / "calls").read_text() == ".."


def test_a_clients_executor_uses_all_its_workers(tmp_path):
    def fun(x):
        (tmp_path / str(x[0])).touch()
        deadline = time.monotonic() + 20
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
        return len(list(tmp_path.iterdir()))

    with LocalCluster(n_workers=2, processes=False, **LOCAL) as cluster, Client(cluster) as client:
        result = find_optima(fun, budget=2, executor=client.get_executor(), **PLAIN)
    assert result.history.fun.tolist() == [2, 2]
