"""Whole runs in real processes."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from fedts.cli import main
from fedts.fitting import fit
from fedts.inference.forecast import forecast
from tests import tiny

pytestmark = pytest.mark.slow

# Neither script has a __main__ guard.
PREAMBLE = """
import json, signal, sys, warnings
signal.signal(signal.SIGINT, signal.default_int_handler)
from fedts.fitting import fit
from tests import tiny
data = tiny.weekly_panel(60, 70, 80, 90)
"""
SHORT = """
print("started")
warnings.filterwarnings("error", module="flwr|fedts")
sys.addaudithook(lambda event, _: event.startswith("socket.connect") and print(event))
rounds = len(fit(data, tiny.settings(workers=2)).log)
from flwr.supercore import telemetry
print(json.dumps([rounds, "ray" in sys.modules, telemetry.FLWR_TELEMETRY_ENABLED]))
"""
ENDLESS = """
fit(data, tiny.settings(workers=2, rounds=10**6), lambda n, *_: n == 3 and print("on", flush=True))
"""


@pytest.fixture
def launch(tmp_path):
    started = []

    def start(body):
        (tmp_path / "script.py").write_text(PREAMBLE + body)
        env = {k: v for k, v in os.environ.items() if not k.startswith("FLWR_")}
        env["PYTHONPATH"] = str(Path(__file__).parents[3])
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(
            subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=env, **pipes)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate(timeout=30)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("mode", ["federated", "local"])
def test_the_number_of_workers_does_not_change_the_result(mode):
    data = tiny.weekly_panel(60, 200, 190, 45, 230, 210, 185)
    changes = {"mode": mode, "fraction": 0.8, "width": 50, "max_epochs": 8, "patience": 1}
    one, two = (fit(data, tiny.settings(workers=n, **changes)) for n in (1, 2))
    assert_array_equal(one.shared, two.shared)
    assert [line.loss for line in one.log] == [line.loss for line in two.log]
    assert_frame_equal(forecast(one, [80]), forecast(two, [80]), check_exact=True)


def test_a_plain_script_runs_once_quietly_with_no_ray_and_no_telemetry(launch):
    out, err = launch(SHORT).communicate(timeout=180)
    assert err == ""
    assert out.splitlines() == ["started", json.dumps([3, False, "0"])]


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("event", ["worker killed", "ctrl-c"])
def test_a_run_ends_promptly_and_leaves_no_process(launch, event):
    run = launch(ENDLESS)
    assert run.stdout.readline() == "on\n"
    workers = psutil.Process(run.pid).children(recursive=True)
    assert len(workers) == 2
    if event == "ctrl-c":
        run.send_signal(signal.SIGINT)
    else:
        workers[0].kill()
    _, err = run.communicate(timeout=15)
    assert run.returncode != 0
    expected = "KeyboardInterrupt" if event == "ctrl-c" else "worker process ended unexpectedly"
    assert expected in err.splitlines()[-1]
    assert not any(map(alive, workers))


KILLED = """
from fedts.cli import main
from fedts.storage.checkpoint import Checkpoint
data.to_frame().to_csv("data.csv", index=False)
save = Checkpoint.save
def announce(self, state):
    save(self, state)
    if len(state.log) == 5:
        print("on", flush=True)
Checkpoint.save = announce
main({arguments})
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_resume_after_kill_9_gives_the_unbroken_runs_model(launch, tmp_path, capsys):
    def command(out, *more):
        flags = ["--h", "4", "--rounds", "150", "--fraction", "0.5", "--width", "6", *more]
        return ["fit", str(tmp_path / "data.csv"), "--out", str(tmp_path / out), *flags]

    run = launch(KILLED.format(arguments=command("broken", "--workers", "2")))
    assert run.stdout.readline() == "on\n"
    run.kill()
    assert run.wait(15) == -signal.SIGKILL
    assert not (tmp_path / "broken/model.json").exists()
    assert main(command("broken", "--resume", "--seed", "1"))
    assert "seed was 0 and is 1" in capsys.readouterr().err
    assert not main(command("broken", "--resume", "--workers", "1"))
    assert "Resuming" in capsys.readouterr().err
    assert not main(command("whole", "--workers", "1"))
    one, other = (
        {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.safetensors")}
        for folder in (tmp_path / "broken", tmp_path / "whole")
    )
    assert len(one) == 2
    assert one == other
