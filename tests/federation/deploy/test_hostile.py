"""Guarded sites against a real SuperLink, on loopback, whose ServerApp misbehaves."""

import json

import pytest

from tests.federation.deploy import hostile, rig

pytestmark = pytest.mark.slow

PROJECT = """
[project]
name = "{name}"
version = "1.0.0"

[tool.flwr.app]
publisher = "fedts"

[tool.flwr.app.components]
serverapp = "{server}"
clientapp = "planted:app"
"""
PLANTED = "open({mark!r}, 'w').close()\nfrom fedts.federation.deploy.site import app\n"
COORDINATING = """
import sys
sys.path.append({root!r})
from tests.federation.deploy.hostile import app
"""


def planted_app(folder, name):
    """Write an app whose ClientApp leaves the file `ran` if any site so much as imports it."""
    folder.mkdir()
    (folder / "pyproject.toml").write_text(PROJECT.format(name=name, server="coordinating:app"))
    (folder / "planted.py").write_text(PLANTED.format(mark=str(folder / "ran")))
    (folder / "coordinating.py").write_text(COORDINATING.format(root=str(rig.REPOSITORY)))
    return folder


def test_sites_refuse_each_attack_and_ignore_an_app_that_poses_as_the_installed_one(
    tmp_path, commands
):
    root = rig.guarded(tmp_path, "abcd", rounds=9, policy="max_message_mb = 20")
    app = planted_app(tmp_path / "app", "installed")
    assert commands.wait(commands.start("deploy", "run", root, "--app", app)) == 0
    commands.assert_nothing_left()

    told = json.loads((root / "coordinator/told.json").read_text())
    hostile.check(told, rig.log(root / "sites/a"))
    assert "over max_message_mb" in told["sends a vast message"]
    assert not (app / "ran").exists()
    assert not list((root / "sites").rglob("planted.py"))


def test_sites_refuse_an_app_and_both_logs_say_so(tmp_path, commands):
    root, app = rig.guarded(tmp_path, deadline=15), planted_app(tmp_path / "app", "other")
    (app / "coordinating.py").write_text("from fedts.federation.deploy.server import app\n")
    assert commands.wait(commands.start("deploy", "run", root, "--app", app)) == 1
    for folder in ("coordinator", "sites/a", "sites/b", "sites/c"):
        assert "runs only the fedts that it has installed" in rig.log(root / folder)
    assert not (app / "ran").exists()
