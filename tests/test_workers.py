import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

from fedts.errors import DataError, SettingsError, TrainingError
from fedts.workers import Workers, available_cores
from fedts.workers.machine import _cgroup_quotas


@pytest.fixture(scope="module", params=[1, 2])
def workers(request):
    with Workers(request.param, lambda base: {"base": base}, 100) as pool:
        yield pool


def test_results_come_in_task_order(workers):
    def add(state, task):
        time.sleep(0.02 * (task % 3 == 0))
        return state["base"] + task

    assert list(workers.map(add, range(10))) == list(range(100, 110))
    assert list(workers.map(add, [])) == []


def test_a_slow_task_holds_up_no_other_where_order_does_not_matter(tmp_path):
    def wait_for(_, path):
        while not path.exists():
            time.sleep(0.01)
        return path

    with Workers(2, dict) as pool:
        results = pool.map(wait_for, [tmp_path / "go", tmp_path], timeout=60, in_order=False)
        assert next(results) == tmp_path
        (tmp_path / "go").touch()
        assert list(results) == [tmp_path / "go"]


def test_state_is_kept_between_maps(workers):
    def count(state, _):
        state["calls"] = state.get("calls", 0) + 1
        return os.getpid(), state["calls"]

    seen = [result for _ in range(3) for result in workers.map(count, range(4))]
    assert len(set(seen)) == 12
    assert (seen[0][0] == os.getpid()) == (workers.count == 1)


def test_tasks_are_drawn_lazily(workers):
    tasks = iter(range(1000))
    assert next(workers.map(lambda _, task: task, tasks)) == 0
    assert next(tasks) <= 2 * workers.count


def test_large_messages_and_prints_do_not_mix(workers):
    def noisy(_, array):
        os.write(1, b"noise\n")
        return array + 1

    array = np.arange(500_000.0)
    results = list(workers.map(noisy, [array] * 3))
    np.testing.assert_array_equal(results, [array + 1] * 3)
    assert results[0].flags.writeable


@pytest.mark.parametrize("kind", [DataError, EOFError])
def test_a_tasks_error_is_raised_and_the_pool_goes_on(workers, kind):
    def fail(*_):
        raise kind("bad row")

    with pytest.raises(kind) as caught:
        list(workers.map(fail, range(5)))
    assert str(caught.value) == "bad row"
    assert list(workers.map(lambda _, task: task, "ab")) == ["a", "b"]


def test_late_results_never_reach_the_next_map(workers):
    def sleep(_, seconds):
        time.sleep(seconds)
        return "late"

    assert list(workers.map(sleep, [0.3] * 50, timeout=0.05)) == []
    assert list(workers.map(lambda _, task: task, range(6))) == list(range(6))


@pytest.mark.parametrize("count", [1, 2])
def test_an_initializers_error_is_raised(count):
    with Workers(count, int, "x") as pool, pytest.raises(ValueError, match="invalid literal"):
        list(pool.map(max, [1]))


def test_an_error_that_cannot_be_pickled_is_still_reported():
    def fail(*_):
        raise ValueError("holds a lock", threading.Lock())

    with Workers(2, dict) as pool, pytest.raises(TrainingError, match="holds a lock"):
        list(pool.map(fail, [1]))


def test_a_dead_worker_is_reported_while_another_is_busy():
    def work(_, task):
        time.sleep(600) if task == "hang" else os._exit(3)

    before = set(psutil.Process().children())
    with Workers(2, dict) as pool, pytest.raises(TrainingError, match="exit code 3"):
        list(pool.map(work, ["hang", "die"], timeout=60))
    assert set(psutil.Process().children()) <= before


def test_workers_have_the_parents_path_and_one_thread(tmp_path, monkeypatch):
    (tmp_path / "users_module.py").write_text("VALUE = 7")
    monkeypatch.syspath_prepend(tmp_path)
    with Workers(2, lambda: __import__("users_module").VALUE) as pool:
        results = pool.map(lambda value, name: (value, os.environ[name]), ["OMP_NUM_THREADS"])
        assert list(results) == [(7, "1")]


def test_a_count_below_one_is_refused():
    with pytest.raises(SettingsError, match="at least 1"):
        Workers(0, dict)


START = """
import os, sys, threading, time
from fedts.workers import Workers

if sys.argv[1] == "beside a thread":
    threading.Thread(target=time.sleep, args=[600], daemon=True).start()
"""
each_start = pytest.mark.parametrize("start", ["alone", "beside a thread"])
BOTH_WAYS = """
import atexit, numpy
from threadpoolctl import threadpool_info
from fedts.errors import TrainingError

print("once", end=" ")
atexit.register(print, "at the end")
sys.inherited = True

def look(state, task):
    print("noise", flush=True)
    return hasattr(sys, "inherited"), {pool["num_threads"] for pool in threadpool_info()}

with Workers(2, numpy.ones, 3) as workers:
    print(*workers.map(look, range(2)), end=" ")
    try:
        list(workers.map(lambda *_: os._exit(3), [1]))
    except TrainingError as error:
        print("exit code 3" in str(error), end=" ")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
@each_start
def test_workers_are_forks_unless_a_thread_runs_and_repeat_nothing_of_the_parents(start):
    command = [sys.executable, "-c", START + BOTH_WAYS, start]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    seen = start == "alone", {1}
    assert done.stdout == f"once {seen} {seen} True at the end\n"
    assert done.stderr.count("noise") == 2


UNGUARDED_SCRIPT = """
def work(state, task):
    print("busy\\n", end="")
    time.sleep(600)
try:
    with Workers(2, dict) as workers:
        list(workers.map(work, range(9)))
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
@each_start
def test_no_worker_outlives_its_parent(tmp_path, name, start):
    (tmp_path / "script.py").write_text(START + UNGUARDED_SCRIPT)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py", start],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as parent:
        assert [parent.stderr.readline() for _ in range(2)] == ["busy\n"] * 2
        os.killpg(parent.pid, getattr(signal, name))
        # The workers share this pipe, so it ends only when every one of them has.
        assert parent.communicate(timeout=30)[1] == ""


@pytest.mark.parametrize(
    ("files", "quotas"),
    [
        ({"cpu.max": "max 100000"}, []),
        ({"a/cpu.max": "150000 100000", "a/b/cpu.max": "400000 100000"}, [2, 4]),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, [1]),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
)
def test_container_quotas(tmp_path, files, quotas):
    for name, text in (files | {"membership": "0::/a/b"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert sorted(_cgroup_quotas(tmp_path, tmp_path / "membership")) == quotas


def test_available_cores_are_at_most_the_machines():
    assert 1 <= available_cores() <= os.cpu_count()
