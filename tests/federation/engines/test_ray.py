"""Ray, and the nodes of `flwr run`. Ray only runs on loopback, with its look-ups switched off."""

import ipaddress
import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import psutil
import pytest
from flwr.app import Error, Message
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster
from fedts.errors import SettingsError, TrainingError
from fedts.federation.deploy.processes import free_port
from fedts.federation.engines import cohort_messages, ray_grid
from fedts.federation.engines.engine_grid import EngineGrid
from fedts.federation.engines.local import claim_identity
from fedts.federation.engines.simulation import federate
from fedts.fitting import fit
from fedts.history import no_progress
from fedts.inference.forecast import forecast
from simulations.speed.cluster import local_cluster
from tests import tiny
from tests.federation import flower_app

ROOT = Path(__file__).parents[3]


class Nodes:
    """Two nodes that run the ClientApp here, and reply last message first."""

    def __init__(self, answer=lambda message: cohort_messages.cohort_app()(message, None)):
        self.answer, self.waiting, self.count = answer, {}, 0
        claim_identity()

    def get_node_ids(self):
        return [7, 8]

    def push_messages(self, messages):
        (message,), self.count = messages, self.count + 1
        vars(message.metadata)["_message_id"] = str(self.count)
        self.waiting[str(self.count)] = self.answer(message)
        return [str(self.count)]

    def pull_messages(self, tickets):
        return [back for ticket in tickets[-1:] if (back := self.waiting[ticket])]


def through(nodes, data, spec):
    grid = EngineGrid(data.sites(), nodes, 2)
    return federate(grid, data.sites(), spec, no_progress)


def test_cohort_messages_give_the_model_of_the_default_engine():
    sites = zip("abcd", "xxyz", (60, 70, 80, 90), strict=True)
    data = tiny.panel(*(tiny.series(n, tiny.weekly(k, k), site) for n, site, k in sites))
    here = fit(data, tiny.settings(fraction=0.7, finetune=1))
    there = through(Nodes(), data, here.spec)
    assert_allclose(there.shared, here.shared, atol=1e-5)
    assert_frame_equal(forecast(there, (80,)), forecast(here, (80,)), rtol=1e-4)
    assert there.traffic == here.traffic


@pytest.mark.parametrize("room", [1, 1000, 10**6])
def test_an_actor_gets_every_series_whole_however_they_are_cut_into_parts(monkeypatch, room):
    monkeypatch.setattr(ray_grid, "_PART_BYTES", room)
    sites = zip("abcd", "xxxz", (60, 70, 80, 90), strict=True)
    data = tiny.panel(*(tiny.series(n, tiny.weekly(k, k), site) for n, site, k in sites))
    packed = [cohort_messages.pack_sites(p, data.timeline) for p in ray_grid._parts(data.sites())]
    assert len(packed) == {1: 4, 1000: 2, 10**6: 1}[room]
    arrived = ray_grid._Actor(*map(ray_grid._encoded, packed))._host.sites

    def told(sites):
        return {k: [(s.id, s.site, s.start, s.y.tolist()) for s in own] for k, own in sites.items()}

    assert told(arrived) == told(data.sites())


@pytest.mark.parametrize(
    ("answer", "why"),
    [
        (lambda m: Message(Error(0, "no actor"), reply_to=m), "no actor"),
        (lambda m: None, "in time"),
    ],
)
def test_a_lost_cohort_message_counts_against_the_quorum(answer, why):
    data = tiny.weekly_panel(60, 70)
    with pytest.raises(TrainingError, match=f"0 of 2 clients.*{why}"):
        through(Nodes(answer), data, tiny.model_for(data, deadline=0.1).spec)


@pytest.mark.parametrize("address", ["auto", "127.0.0.1", "ray://127.0.0.1:1", "127.0.0.1:99999"])
def test_an_address_must_be_host_and_port(address):
    with pytest.raises(SettingsError, match="HOST:PORT"):
        fit(tiny.weekly_panel(60), tiny.settings(engine="ray", ray_address=address))


def test_a_cluster_that_is_not_there_is_one_error():
    with pytest.raises(TrainingError, match="No Ray cluster answers"):
        fit(
            tiny.weekly_panel(60),
            tiny.settings(engine="ray", ray_address=f"127.0.0.1:{free_port()}"),
        )


@pytest.fixture
def env(tmp_path):
    """A home of its own. The switches are a safety net: the tests see that fedts sets its own."""
    home = tmp_path / "home"
    home.mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "FLWR_", "FEDTS_"))}
    with tempfile.TemporaryDirectory() as short:  # the path of a socket has 107 bytes at most
        yield kept | {
            "HOME": str(home),
            "FLWR_HOME": str(home / "flwr"),
            "RAY_TMPDIR": short,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "FLWR_TELEMETRY_ENABLED": "0",
            "FLWR_DISABLE_UPDATE_CHECK": "1",
            "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
            "PYTHONPATH": str(ROOT),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        }


class Watch:
    """Runs a command, and records the sockets and home folders of all that it starts."""

    def __init__(self):
        self.family, self.hosts, self.ray_homes = set(), set(), set()

    def run(self, command, **how):
        with tempfile.TemporaryFile("w+") as said:
            process = psutil.Popen(command, stdout=said, stderr=said, **how)
            self.family.add(process)
            for _ in range(1200):
                self._look()
                with suppress(psutil.TimeoutExpired):
                    process.wait(0.25)
                    break
            said.seek(0)
            text = said.read()
        assert process.returncode == 0, text
        return text

    def _look(self):
        for member in list(self.family):
            with suppress(psutil.Error):
                if member.ppid() not in {one.pid for one in self.family}:
                    self.family.update(member.children(recursive=True))
                for one in member.net_connections():
                    self.hosts.update(end.ip for end in (one.laddr, one.raddr) if end)
                if member.name() == "raylet" and (home := member.environ().get("HOME")):
                    self.ray_homes.add(Path(home).name)

    def assert_confined(self):
        found = {ipaddress.ip_address(host.removeprefix("::ffff:")) for host in self.hosts}
        assert found
        assert all(address.is_loopback for address in found), found
        assert [name.startswith("fedts-ray-") for name in self.ray_homes] == [True]


@pytest.fixture
def watch():
    watching = Watch()
    yield watching
    for member in watching.family:
        with suppress(psutil.Error):
            member.kill()


def fit_command(tmp_path, *flags):
    """Return a `fedts fit` on Ray, and the same fit by the default engine."""
    frame = tiny.weekly_panel(60, 70, 80, 90).to_frame()
    frame.to_csv(tmp_path / "d.csv", index=False)
    settings = tiny.TINY | {"fraction": 0.75}
    (tmp_path / "s.toml").write_text("".join(f"{k}={json.dumps(v)}\n" for k, v in settings.items()))
    words = ["fit", "d.csv", "--config", "s.toml", "--out", "m", "--engine", "ray", *flags]
    return [sys.executable, "-m", "fedts", *words], FederatedForecaster(**settings).fit(frame)


def assert_same_model(folder, expected):
    loaded = FederatedForecaster.load(folder)
    assert_frame_equal(loaded.predict(level=[80]), expected.predict(level=[80]), rtol=1e-4)
    assert "ray" not in repr(loaded)


@pytest.mark.slow
def test_a_local_ray_stays_on_loopback_and_agrees_with_the_default_engine(tmp_path, env, watch):
    command, expected = fit_command(tmp_path)
    said = watch.run(command, cwd=tmp_path, env=env)
    assert "DEPRECATED" not in said
    assert_same_model(tmp_path / "m", expected)
    watch.assert_confined()


INTERRUPTED = """
import os, pathlib, signal, time
from fedts.fitting import fit
from tests import tiny
from tests.federation import flower_app
signal.signal(signal.SIGINT, signal.default_int_handler)
def progress(done, *_):
    if done == 2:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(1)
home = os.environ["HOME"]
try:
    fit(tiny.weekly_panel(60, 70), tiny.settings(engine="ray", rounds=40), progress, pathlib.Path())
except KeyboardInterrupt:
    print("interrupted", os.environ["HOME"] == home)
"""


@pytest.mark.slow
def test_a_run_interrupted_on_ray_resumes_on_the_default_engine(tmp_path, env, watch):
    said = watch.run([sys.executable, "-c", INTERRUPTED], cwd=tmp_path, env=env)
    assert said.strip() == "interrupted True"
    data, settings, rounds = tiny.weekly_panel(60, 70), tiny.settings(rounds=40), []
    resumed = fit(data, settings, lambda done, *_: rounds.append(done), tmp_path)
    assert rounds[0] > 2
    assert_allclose(resumed.shared, fit(data, settings).shared, atol=1e-4)


JOBS_AND_NODES = """
import sys
import ray
ray.init(sys.argv[1], logging_level="ERROR")
actors = ray._private.state.actors().values()
print(len(ray._private.state.jobs()), len({one["Address"]["NodeID"] for one in actors}))
"""


@pytest.mark.slow
def test_both_nodes_of_a_cluster_are_used_and_left_running(tmp_path, env, watch):
    with mock.patch.dict(os.environ, env, clear=True), local_cluster(2) as address:
        command, expected = fit_command(tmp_path, "--ray-address", address)
        watch.run(command, cwd=tmp_path, env=env)
        asking = [sys.executable, "-c", JOBS_AND_NODES, address]
        assert subprocess.check_output(asking, text=True, timeout=60).split() == ["2", "2"]
    assert not watch.ray_homes
    assert_same_model(tmp_path / "m", expected)


@pytest.mark.slow
@pytest.mark.parametrize(("source", "clients"), [("current", 366), ("released", 2)])
def test_flwr_run_trains_and_saves_a_model(tmp_path, env, watch, source, clients):
    """The checkout's app trains on its own default, the demo's data; the released one on little."""
    app, config = flower_app.copy(source, tmp_path / "app"), "rounds=1"
    if source == "released":
        tiny.weekly_panel(120, 130).to_frame().to_csv(tmp_path / "d.csv", index=False)
        config += f" data='{tmp_path / 'd.csv'}'"
    ports = ("FLWR_LOCAL_SUPERLINK_HTTP_API_PORT", "FLWR_LOCAL_CONTROL_API_PORT")
    env |= {name: str(free_port()) for name in ports}
    flwr = Path(sys.executable).with_name("flwr")
    said = watch.run([flwr, "run", ".", "--stream", "-c", config], cwd=app, env=env)
    assert f"Saved the model of {clients} clients" in said, said
    forecast = FederatedForecaster.load(app / "out/flwr-model").predict()
    assert forecast["ESLSTM"].count() == clients * 24
    watch.assert_confined()
