import subprocess
import sys

import psutil
import pytest

from fedts import StorageError, TrainingError
from fedts.federation.deploy.folders import SiteFolder
from fedts.federation.deploy.processes import Process
from fedts.federation.deploy.services import SiteService
from tests.federation.deploy import rig

PARENT = """
import pathlib, sys, time
from fedts.federation.deploy.folders import SiteFolder
from fedts.federation.deploy.processes import Process
kept = Process("tree", ["sh", "-c", "sleep 600 & env; wait"], SiteFolder(pathlib.Path(sys.argv[1])))
sys.stdin.readline()
kept.stop()
time.sleep(600)
"""


@pytest.mark.parametrize("ending", ["stop", "kill -9"])
def test_no_descendant_outlives_its_parent_and_none_phones_home(tmp_path, monkeypatch, ending):
    monkeypatch.setenv("FLWR_TELEMETRY_ENABLED", "1")
    (tmp_path / "state").mkdir()
    log = tmp_path / "state/tree.log"
    with psutil.Popen([sys.executable, "-c", PARENT, tmp_path], stdin=subprocess.PIPE) as parent:
        try:
            rig.until(lambda: log.exists() and "FLWR_TELEMETRY_ENABLED=0" in log.read_text(), 60)
            family = parent.children(recursive=True)
            assert len(family) >= 3
            parent.stdin.close() if ending == "stop" else parent.kill()
            rig.until(lambda: not any(map(rig.alive, family)), 30)
        finally:
            parent.kill()


def test_a_missing_command_is_a_plain_error(tmp_path):
    (tmp_path / "state").mkdir()
    with pytest.raises(TrainingError, match="Cannot start"):
        Process("none", [tmp_path / "none"], SiteFolder(tmp_path))


def test_a_folder_serves_one_command_at_a_time(tmp_path):
    class Idle(SiteService):
        def start(self):
            pass

    folder = SiteFolder.open(rig.deployment(tmp_path) / "sites/a")
    first, second = (Idle(folder, "127.0.0.1:1").running() for _ in range(2))
    with first, pytest.raises(StorageError, match="Another `fedts deploy`"), second:
        pass
