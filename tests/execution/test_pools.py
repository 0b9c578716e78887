import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

import psutil
import pytest

from surrogate_multimodal import find_optima

PLAIN = {"bounds": [(0, 1)], "method": "random", "seed": 0}


def test_a_cancelled_future_stays_pending_and_costs_nothing(tmp_path):
    class Cancelling(ThreadPoolExecutor):
        left = 3

        def submit(self, *args):
            self.left -= 1
            if self.left >= 0:
                return super().submit(*args)
            future = Future()
            threading.Timer(0.05, future.cancel).start()  # which wakes nobody who waits for it
            return future

    options = {**PLAIN, "budget": 8, "journal": tmp_path / "j"}
    with Cancelling(1) as executor:
        result = find_optima(sum, executor=executor, **options)
    assert result.nfev == 3 and "cancelled" in result.outage
    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    assert "takes no work" in find_optima(sum, executor=closed, **options).outage
    assert find_optima(sum, **options).history.failure == [None] * 8


def script(folder, text):
    (folder / "script.py").write_text(text)
    return subprocess.Popen(
        [sys.executable, "script.py"], cwd=folder, stdout=subprocess.PIPE, text=True
    )


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return found


def test_ctrl_c_stops_the_work_of_a_users_process_pool_and_leaves_it_usable(tmp_path):
    process = script(
        tmp_path,
        """
import os, time
from concurrent.futures import ProcessPoolExecutor
from surrogate_multimodal import find_optima

def fun(x):
    open(f"{os.getpid()}.began", "w").close()
    time.sleep(45)
    open("ended", "w").close()

if __name__ == "__main__":
    with ProcessPoolExecutor(2) as executor:
        print(find_optima(fun, [(0, 1)], budget=9, method="random", executor=executor).message)
        print(executor.submit(abs, -7).result())
""",
    )
    assert wait_for(lambda: len(list(tmp_path.glob("*.began"))) == 2)
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=100)[0]
    assert "Ctrl-C" in said and said.endswith("7\n") and not (tmp_path / "ended").exists()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_workers_share_the_cores_that_the_job_was_given(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    result = find_optima(
        lambda _: float(os.environ["OMP_NUM_THREADS"]), budget=1, workers=2, **PLAIN
    )
    assert result.fun == 1


def test_a_worker_ends_with_its_parent_though_getppid_stays_as_on_windows(tmp_path):
    process = script(
        tmp_path,
        """
import os, time
from surrogate_multimodal import find_optima

def fun(x):
    parent = os.getppid()
    os.getppid = lambda: parent
    open(f"{os.getpid()}.began", "w").close()
    time.sleep(90)

find_optima(fun, [(0, 1)], budget=1, method="random", workers=2)
""",
    )
    worker = psutil.Process(int(wait_for(lambda: list(tmp_path.glob("*.began")))[0].stem))
    process.kill()
    assert wait_for(lambda: not worker.is_running() or worker.status() == "zombie")
    process.communicate()


def test_a_program_is_stopped_though_terminate_cannot_be_caught_as_on_windows(
    here, tmp_path, monkeypatch
):
    monkeypatch.setattr(subprocess.Popen, "terminate", subprocess.Popen.kill)
    (tmp_path / "study.toml").write_text(
        'command = ["sh", "-c", "echo $$ > ../../pid; exec sleep 90", "{a}"]\n'
        'budget = 1\nmethod = "random"\n[variables]\na = [0, 1]'
    )
    marker, main = tmp_path / "pid", threading.get_ident()

    def press_ctrl_c():
        wait_for(lambda: marker.exists() and marker.read_text())
        signal.pthread_kill(main, signal.SIGINT)

    threading.Thread(target=press_ctrl_c).start()
    with pytest.raises(SystemExit, match="130"):
        here("run", "--no-report")
    assert not psutil.pid_exists(int(marker.read_text()))
