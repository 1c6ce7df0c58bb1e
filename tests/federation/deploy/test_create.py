import os
import re
import shutil
import socket
import stat
import subprocess

import numpy as np
import pandas as pd
import pytest
import yaml

from fedts.cli import build_parser, main
from fedts.data.read import read_panel
from fedts.federation.deploy.folders import CoordinatorFolder, SiteFolder
from fedts.federation.deploy.keys import roster
from fedts.federation.deploy.source import read_site
from fedts.settings import Settings
from tests import outside
from tests.federation.deploy import rig


def deploy(*words):
    return main(["deploy", *map(str, words)])


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def test_each_folder_holds_only_its_own_material(tmp_path):
    root = rig.deployment(tmp_path)
    private = {path: text for path, text in contents(root).items() if b"PRIVATE KEY" in text}
    assert len(set(private.values())) == 5
    assert {stat.S_IMODE(path.stat().st_mode) for path in private} == {0o600}
    for name in "abc":
        site = root / "sites" / name
        files = {path.relative_to(site).as_posix() for path in contents(site)}
        assert files == {"ca.crt", "site.key", "site.toml", "data/series.csv"}
        assert set(pd.read_csv(site / "data/series.csv")["unique_id"]) == {f"{name}0", f"{name}1"}
    assert not list((root / "coordinator").rglob("*.csv"))


@pytest.mark.parametrize(
    ("stamps", "ids"),
    [
        (pd.date_range("2022-03-20", periods=400, freq="h", tz="Europe/Berlin"), [7, 8, 9]),
        (pd.bdate_range("2022-01-03", periods=60), ["007", "=1+1", "../x"]),
        (pd.date_range("2015-01-31", periods=60, freq="ME"), ["a", "b", "c"]),
        (pd.RangeIndex(0, 300, 5), ["a", "b", "c"]),
    ],
)
def test_a_split_gives_the_sites_exactly_the_data(tmp_path, stamps, ids):
    rng = np.random.default_rng(0)
    parts = [pd.DataFrame({"id": n, "t": stamps, "y": rng.normal(size=len(stamps))}) for n in ids]
    pd.concat(parts).drop(index=11).to_parquet(tmp_path / "all.parquet")
    flags = ["--data", tmp_path / "all.parquet", "--id-col", "id", "--time-col", "t"]
    assert deploy("init", tmp_path / "d", "--sites", 2, "--h", 3, *flags) == 0
    whole = read_panel(tmp_path / "all.parquet", Settings(id_col="id", time_col="t"))
    panels = [read_site(SiteFolder.open(p), Settings()) for p in tmp_path.glob("d/sites/site-*")]
    assert [panel.timeline for panel in panels] == [whole.timeline] * 2
    found = {str(one.id): one for panel in panels for one in panel.series}
    assert found.keys() == set(map(str, ids))
    for one in whole.series:
        assert found[str(one.id)].start == one.start
        np.testing.assert_array_equal(found[str(one.id)].y, one.y)


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        (["--sites", 0], "--sites must be from 1"),
        (["--sites", 7, "--data", "all.csv"], "only 6 series"),
        (["--sites", 2, "--data", "none.csv"], "no file or folder"),
        (["--sites", 2, "--host", "a;b"], "not a host name"),
        (["--sites", 2, "--host", "a:80"], "without a port"),
        (["--sites", 2, "--port", 0], "'port' must be at least 1"),
        (["--sites", 2, "--config", "local.toml"], "is federated"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, capsys, flags, why):
    monkeypatch.chdir(tmp_path)
    rig.table().drop(columns="site").to_csv("all.csv", index=False)
    (tmp_path / "local.toml").write_text("mode = 'local'")
    assert deploy("init", "d", "--h", 4, *flags) == 1
    assert why in capsys.readouterr().err
    assert not (tmp_path / "d").exists()


def test_init_replaces_nothing(tmp_path, capsys):
    root = rig.deployment(tmp_path)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/compose.yaml").write_text("mine")
    before = contents(tmp_path)
    for folder, why in ((root, "a deployment already"), (tmp_path / "mine", "in the way")):
        assert deploy("init", folder, "--sites", 2, "--h", 4) == 1
        assert why in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_sites_are_added_revoked_and_given_new_keys(tmp_path):
    root = rig.deployment(tmp_path)
    folder, data = CoordinatorFolder.open(root), contents(root / "sites/a/data")
    old = set(roster(folder))
    for name in ("../x", "coordinator", "A", "", "a b"):
        assert deploy("add", root, name) == 1
    assert deploy("revoke", root, "../ca") == 1
    assert [deploy("add", root, "d"), deploy("revoke", root, "a")] == [0, 0]
    assert sorted(roster(folder).values()) == ["b", "c", "d"]
    assert "./sites/d:" in (root / "compose.yaml").read_text()
    assert "./sites/a:" not in (root / "compose.yaml").read_text()

    (root / "compose.yaml").write_text("edited")
    assert deploy("add", root, "a") == 0
    assert {name for key, name in roster(folder).items() if key in old} == {"b", "c"}
    assert stat.S_IMODE((root / "sites/a/site.key").stat().st_mode) == 0o600
    assert contents(root / "sites/a/data") == data
    assert (root / "compose.yaml").read_text() == "edited"


def test_the_written_compose_file_runs_real_commands_on_each_services_own_folder(tmp_path):
    config = rig.REPOSITORY / "server/settings.toml"
    flags = ["--sites", 2, "--config", config, "--host", "hub.example.org", "--port", 9000]
    assert deploy("init", tmp_path, *flags) == 0
    assert (
        SiteFolder.open(tmp_path / "sites/site-2").options().coordinator == "hub.example.org:9000"
    )
    services = rig.compose_config(tmp_path / "compose.yaml")["services"]
    demo = rig.compose_config(rig.REPOSITORY / "docker/compose.yaml")["services"]
    assert services.keys() == {"coordinator", "site-1", "site-2"}
    for name, service in services.items():
        for key in ("command", "healthcheck", "restart"):
            assert service[key] == demo[name][key]
        assert build_parser().parse_args(service["command"][1:]).run
        own = tmp_path / (name if name == "coordinator" else f"sites/{name}")
        assert all(str(own) in str(volume) for volume in service["volumes"])
        assert ("ports" in service) == (name == "coordinator")


def test_compose_files_have_their_own_name_stop_on_failure_and_suit_a_rootless_engine(tmp_path):
    for name in ("one/fed", "other/fed"):
        assert deploy("init", tmp_path / name, "--sites", 2, "--h", 4) == 0
    files = [*tmp_path.glob("*/fed/compose.yaml"), rig.REPOSITORY / "docker/compose.yaml"]
    assert len({yaml.safe_load(file.read_text())["name"] for file in files}) == 3
    for file in files:
        assert {own["restart"] for own in rig.compose_config(file)["services"].values()} == {"no"}
    for given, user in (({}, f"{os.getuid()}:{os.getgid()}"), ({"FEDTS_USER": "7:7"}, "7:7")):
        services = rig.compose_config(files[0], **given)["services"]
        assert {own["user"] for own in services.values()} == {user}


def test_the_compose_file_of_an_earlier_release_is_still_updated(tmp_path):
    assert deploy("init", tmp_path, "--sites", 2, "--h", 4) == 0
    shutil.copy(rig.REPOSITORY / "tests/fixtures/v1/compose.yaml", tmp_path)
    assert deploy("add", tmp_path, "new") == deploy("revoke", tmp_path, "site-1") == 0
    services = yaml.safe_load((tmp_path / "compose.yaml").read_text())["services"]
    assert list(services) == ["coordinator", "site-2", "new"]


def test_the_image_makes_the_kernel_cache_readable_under_any_umask(tmp_path):
    (line,) = re.findall(
        r"&& (.* docker/kernel_cache.py) ", (rig.REPOSITORY / "docker/Dockerfile").read_text()
    )
    script = f"umask 027; mkdir docker out; : > docker/kernel_cache.py; {line} out/"
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True)
    assert (tmp_path / "out/kernel_cache.py").stat().st_mode & stat.S_IROTH


def test_commands_refuse_a_wrong_folder_or_port_before_starting_anything(tmp_path, capsys):
    outside.program("nginx")
    root = rig.deployment(tmp_path)
    (root / "sites/b/site.key").unlink()
    (root / "sites/c/site.toml").write_text("version = 2")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for words, why in [
            (["run", tmp_path], "has no coordinator.toml"),
            (["site", root], "has no site.toml"),
            (["site", root / "sites/a", "--coordinator", "hub"], "must be HOST:PORT"),
            (["run", root], "site.key"),
            (["site", root / "sites/c"], "reads only version = 1"),
            (["coordinator", root, "--app", tmp_path], "not a Flower app"),
            (["coordinator", root, "--port", taken.getsockname()[1]], "Cannot listen on"),
            (["status", root], "Not running"),
        ]:
            assert deploy(*words) == 1
            assert why in capsys.readouterr().err
