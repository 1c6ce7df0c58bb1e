"""Flower's real processes. They are slow to start, so each test follows one long story."""

import http.client
import shutil
import signal
import ssl
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from flwr.supercore.protobuf.translation import PROTOBUF_REQUEST_TYPES

from fedts import FederatedForecaster
from fedts.cli import main
from fedts.federation.deploy import services
from fedts.federation.deploy.folders import CoordinatorFolder, SiteFolder
from fedts.federation.deploy.keys import site_keys
from fedts.federation.deploy.processes import free_port
from fedts.storage import model as storage
from tests import outside
from tests.federation import flower_app
from tests.federation.deploy import rig

pytestmark = pytest.mark.slow

REFUSED = "HTTPStatusError"
# Files in a site's folder steer it: `hold-N` keeps it in round N, `spoil` makes it send NaN, and
# `stall` stops it between announcing a reply and uploading it.
STEERING = """
import os, time
from fedts.federation import protocol
from fedts.federation.deploy import fleet, site

honest = site.respond

def steered(messages, clients):
    turn = messages[0].content["config"].get("server-round")
    while os.path.exists(f"hold-{turn}"):
        time.sleep(0.1)
    (reply,) = honest(messages, clients)
    if os.path.exists("spoil") and "arrays" in reply.content:
        weights = protocol.unpack_weights(reply.content["arrays"]).copy()
        weights[0] = float("nan")
        reply.content["arrays"] = protocol.pack_weights(weights)
    return [reply]

site.respond = steered
call = fleet.Fleet._call

def stalling(self, route, *rest):
    while route == "push-object" and os.path.exists("stall"):
        open("stalled", "w").close()
        time.sleep(0.1)
    return call(self, route, *rest)

fleet.Fleet._call = stalling
"""


def steered_app(source, folder):
    with (flower_app.copy(source, folder) / "clients/app.py").open("a") as file:
        file.write(STEERING)
    return folder


def status(port, authority, target, method="POST", **headers):
    """Send a request exactly as spelt to a loopback port of the test's own coordinator."""
    context = ssl.create_default_context(cafile=authority)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    connection = http.client.HTTPSConnection("127.0.0.1", port, context=context, timeout=60)
    try:
        connection.request(method, target, b"", {"Content-Type": "application/protobuf", **headers})
        return connection.getresponse().status
    finally:
        connection.close()


def check_published_port(port, authority, link):
    (own,) = {c.laddr for c in link.net_connections() if c.status == psutil.CONN_LISTEN}
    assert own.ip == "127.0.0.1"
    control = "/v1/control/list-nodes"
    assert status(own.port, authority, control) == 200  # what the proxy must keep out
    others = [path for _, path in PROTOBUF_REQUEST_TYPES if not path.startswith("/v1/fleet/")]
    assert control in others
    tricks = [
        "/v1/fleet/../control/list-nodes",
        "/v1/fleet/%2e%2e/control/list-nodes",
        "/v1/fleet/..%2fcontrol/list-nodes",
        "/v1/fleet/get-run/../../control/list-nodes",
        "/v1/control/list-nodes/../../fleet/get-run",
        "/v1/control/list-nodes?/v1/fleet/get-run",
        "/v1/fleet/get-run%0a",
        "//v1/control/list-nodes",
        "/v1/fleet/register-node",
        "/health",
    ]
    for target in others + tricks:
        assert status(port, authority, target) == 404, target
    assert status(port, authority, "/v1/fleet/get-run", "GET") == 404
    assert status(port, authority, "/v1/fleet/pull-messages") == 401
    assert status(port, authority, "/v1/fleet/pull-messages", Host="localhost:1?") in (400, 401)


def test_the_compose_commands_leave_each_site_the_simulations_model(tmp_path, commands):
    outside.program("nginx")
    services = rig.compose_config(rig.REPOSITORY / "docker/compose.yaml", FEDTS_ROUNDS="2")
    services, port, root = services["services"], free_port(), tmp_path / "deployment"

    def mounts(service):
        for volume in services[service]["volumes"]:
            named = isinstance(volume, dict)
            yield (volume["source"], volume["target"]) if named else volume.split(":")[:2]

    places = {volume: tmp_path / target[1:] for volume, target in mounts("init")}
    for place in places.values():
        place.mkdir(parents=True, exist_ok=True)

    def start(service, words=None):
        """Stand in for Docker: a volume becomes a folder, and the network becomes loopback."""
        program, *words = words or services[service]["command"]
        assert program == "fedts"
        local = {"0.0.0.0": "127.0.0.1", "8443": port, "coordinator:8443": f"127.0.0.1:{port}"}
        local |= {target: places[volume] for volume, target in mounts(service)}
        return commands.start(*(local.get(word, word) for word in words))

    def healthy(service):
        return commands.wait(start(service, services[service]["healthcheck"]["test"][1:])) == 0

    assert commands.wait(start("init")) == 0
    key = (root / "sites/site-1/site.key").read_bytes()
    assert commands.wait(start("init")) == 0
    assert (root / "sites/site-1/site.key").read_bytes() == key
    assert not healthy("coordinator")
    coordinator = start("coordinator")
    commands.until(lambda: "Waiting for" in rig.log(root / "coordinator"), coordinator)
    assert healthy("coordinator")
    link = commands.child(coordinator, "flower-superlink")
    check_published_port(port, root / "coordinator/ca.crt", link)

    stranger = shutil.copytree(root / "sites/site-1", tmp_path / "stranger")
    (stranger / "site.key").write_bytes(site_keys()[0])
    rig.edit(stranger / "site.toml", "give_up = 3600.0", "give_up = 25")
    knocking = commands.start("deploy", "site", stranger, "--coordinator", f"127.0.0.1:{port}")
    commands.until(lambda: "Connecting" in rig.log(stranger), knocking)
    commands.until(lambda: SiteFolder(stranger).status()[0] == "Not connected", knocking)
    assert main(["deploy", "status", str(stranger)]) == 1

    names = ["site-1", "site-2", "site-3"]
    sites = [start(name) for name in names]
    commands.until(lambda: "sites agree" in rig.log(root / "coordinator"), coordinator)
    assert healthy("site-1")
    assert [commands.wait(process) for process in (coordinator, *sites)] == [0, 0, 0, 0]
    assert commands.wait(knocking) == 1
    assert "Gave up after 25 s" in commands.output(knocking)
    assert rig.result(root / "coordinator")[0]["secure_aggregation"]
    commands.assert_nothing_left()

    folders = [root / "sites" / name for name in names]
    data = pd.concat(pd.read_csv(f / "data/series.csv").assign(site=f.name) for f in folders)
    rig.assert_equals_simulation(root / "coordinator", folders, data, h=24, rounds=2)
    shutil.rmtree(root / "coordinator")
    shutil.rmtree(folders[0] / "data")
    assert main(["predict", str(folders[0] / "model"), "--out", str(tmp_path / "again.csv")]) == 0
    assert (tmp_path / "again.csv").read_bytes() == (folders[0] / "forecast.csv").read_bytes()


def test_a_run_continues_after_its_serverapp_and_superlink_are_killed(tmp_path, commands):
    """It runs the released copies of the two apps."""
    app = steered_app("released", tmp_path / "app")
    root = rig.deployment(tmp_path, "ab", rounds=3)
    sites = quick, slow = [root / "sites" / name for name in "ab"]
    victims = {2: "flwr-serverapp", 3: "flower-superlink"}
    for number in victims:
        (slow / f"hold-{number}").touch()
    run = commands.start("deploy", "run", root, "--app", app)
    for number, script in victims.items():
        # One site has applied this round, and the coordinator cannot have finished it.
        commands.until(lambda n=number: f"Round {n}/3: trained" in rig.log(quick), run)
        commands.child(run, script).kill()
        (slow / f"hold-{number}").unlink()
    assert commands.wait(run) == 0
    commands.assert_nothing_left()

    told = rig.log(root / "coordinator")
    assert told.count("Continuing from the last finished round") == 2
    assert told.count("Round 1/3") == 1
    assert [rig.log(quick).count(f"Round {n}/3: trained") for n in (1, 2, 3)] == [1, 2, 2]
    assert "Round 3/3: 2 of 2 sites" in commands.output(run)
    settings = rig.SETTINGS | {"rounds": 3}
    rig.assert_equals_simulation(root / "coordinator", sites, tmp_path / "all.csv", **settings)


def test_sites_that_die_or_send_nan_or_are_revoked_harm_no_one(tmp_path, commands):
    """It runs the checkout's two apps, with a `load` that alone can find the sites' data."""
    outside.program("nginx")
    app = steered_app("current", tmp_path / "app")
    loading = "client_app(lambda folder: folder / 'moved')"
    rig.edit(app / "clients/app.py", "client_app()", loading)
    root = rig.deployment(
        tmp_path, port=free_port(), rounds=3, quorum=0.3, secure_aggregation=False
    )
    home, (a, b, c) = root / "coordinator", (root / "sites" / name for name in "abc")
    for file in (a / "hold-3", b / "hold-2", c / "spoil"):
        file.touch()
    for site in (a, b, c):
        (site / "data").rename(site / "moved")
    coordinator = commands.start("deploy", "coordinator", root, "--app", app)
    steady, dying, spoiling = (commands.start("deploy", "site", site) for site in (a, b, c))

    commands.until(lambda: "Round 1/3" in rig.log(home), coordinator)
    assert main(["deploy", "revoke", str(root), "c"]) == 0
    (b / "stall").touch()
    (b / "hold-2").unlink()
    commands.until((b / "stalled").exists, coordinator)
    commands.cut_power(dying)
    (b / "stall").unlink()
    commands.until(lambda: REFUSED in (c / "state/node.log").read_text(), coordinator)
    spoiling.terminate()
    commands.until(lambda: "Round 2/3" in rig.log(home), coordinator)
    returned = commands.start("deploy", "site", b)
    commands.until(lambda: "Round 3/3: trained" in rig.log(b), coordinator)
    (a / "hold-3").unlink()
    assert [commands.wait(process) for process in (coordinator, steady, returned)] == [0, 0, 0]
    commands.assert_nothing_left()

    run, weights = rig.result(home)
    first, second, third = (line["rejected"] for line in run["log"])
    assert first == {"c": "its weights were not finite"}
    assert second.keys() == {"b", "c"}
    assert third.keys() == {"c"}
    assert "revoked" in third["c"]
    assert run["left_out"].keys() == {"c"}
    assert np.isfinite(weights).all()
    assert not (c / "model").exists()
    for site in (a, b):
        (client,) = storage.load(site / "model").clients
        assert client.prepared_series[0].private.epochs == 3 * rig.SETTINGS["epochs"]
        assert "state is gone" not in rig.log(site)
        assert len(pd.read_csv(site / "forecast.csv")) == 2 * 4


def test_a_run_without_a_quorum_fails_and_tells_the_site_why(tmp_path, commands):
    root = rig.deployment(tmp_path, "ab", quorum=1.0)
    unreadable = root / "sites/b/data/series.csv"
    unreadable.write_text(unreadable.read_text() + "b1,2023-01-01,SECRET\n")
    run = commands.start("deploy", "run", root)
    assert commands.wait(run) == 1
    commands.assert_nothing_left()

    assert "fedts: Only 1 of 2 sites can take part" in commands.output(run)
    assert "Left out b: it failed: its data cannot be used" in rig.log(root / "coordinator")
    assert "SECRET" in rig.log(root / "sites/b")
    assert "left this site out, because it failed" in rig.log(root / "sites/b")
    for file in filter(Path.is_file, (root / "coordinator").rglob("*")):
        assert b"SECRET" not in file.read_bytes(), file


def test_a_run_starts_from_the_model_that_init_names(tmp_path, commands):
    root = rig.deployment(tmp_path, "ab", rounds=1, rate=1e-12, weight_decay=0)
    earlier = FederatedForecaster(verbose=False, site_col="site", workers=1, **rig.SETTINGS)
    earlier.fit(tmp_path / "all.csv").export(tmp_path / "earlier")
    assert commands.wait(commands.start("deploy", "run", root, "--init", tmp_path / "earlier")) == 0
    trained = earlier._fitted.shared
    assert np.abs(trained - earlier._fitted.model.initial()).max() > 1e-3
    np.testing.assert_allclose(rig.result(root / "coordinator")[1], trained, atol=1e-6)


def test_a_superlink_that_is_slow_is_waited_for_and_one_that_hangs_is_not(tmp_path, monkeypatch):
    folder = CoordinatorFolder.open(rig.deployment(tmp_path, "ab"))
    service = services.CoordinatorService(folder, None, None, fresh=False)
    with service.running():
        link = service.processes[0]
        service._link._client._client.timeout = 0.3
        link._signal(signal.SIGSTOP)
        assert service._stopped() is None
        monkeypatch.setattr(services, "_HUNG_S", 0.1)
        assert service._stopped() == "superlink"
        link._signal(signal.SIGCONT)
        service._link._client._client.timeout = 30
        assert service._stopped() is None
