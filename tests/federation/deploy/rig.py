"""Deployments of tiny data, and the real processes that run them."""

import contextlib
import json
import re
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from fedts import fitting
from fedts.cli import main
from fedts.features.inputs import read_inputs
from fedts.federation.deploy import create
from fedts.settings import Settings
from fedts.storage import model as storage
from fedts.storage.formats import read_bundle
from tests import outside, tiny

REPOSITORY = outside.ROOT
SETTINGS = {"h": 4, "width": 6, "batch": 16, "rounds": 2, "epochs": 3, "fraction": 1.0}
PATIENCE_S = 300


def table(names="abc", each=2):
    """Two weekly series for each of some sites."""
    held = [(name, k) for name in names for k in range(each)]
    parts = []
    for seed, (name, k) in enumerate(held):
        days = pd.date_range("2022-01-03", periods=90 + 7 * seed)
        values = {"ds": days, "y": tiny.weekly(len(days), seed)}
        parts.append(pd.DataFrame({"unique_id": f"{name}{k}", "site": name, **values}))
    return pd.concat(parts, ignore_index=True)


def deployment(tmp_path, names="abc", port=None, **changes):
    frame = table(names)
    for seed, name in enumerate(changes.get("past_cols", ())):
        frame[name] = frame["y"].shift(-3 * seed).fillna(10) + np.sin(np.arange(len(frame)) * seed)
    frame.to_csv(tmp_path / "all.csv", index=False)
    root, values = tmp_path / "a deployment", SETTINGS | {"site_col": "site"} | changes
    create.init(root, values, len(names), data=str(tmp_path / "all.csv"), port=port)
    return root


def guarded(tmp_path, names="abc", port=None, host=(), policy="", **changes):
    """Enrol sites by the commands that users run. `policy` has lines for their site.toml."""
    root, frame = tmp_path / "a deployment", table(names)
    frame.to_csv(tmp_path / "all.csv", index=False)
    create.init(root, SETTINGS | changes, None, port=port, hosts=host)
    sites = [root / "sites" / name for name in names]
    for site in sites:
        assert main(["deploy", "enrol", str(site), str(root / "coordinator/invitation.toml")]) == 0
        own = frame[frame["site"] == site.name].drop(columns="site")
        own.to_csv(site / "data/series.csv", index=False)
        for line in policy.splitlines():
            config = site / "site.toml"
            old = rf"(?m)^(# )?{line.split()[0]} =.*"
            config.write_text(re.sub(old, line, config.read_text()))
    assert main(["deploy", "admit", str(root), *(f"{s}/{s.name}.pub" for s in sites)]) == 0
    for site in sites:
        assert main(["deploy", "pin", str(site), str(root / "coordinator/roster.toml")]) == 0
    return root


def result(coordinator):
    weights = read_bundle(coordinator / "result/shared.safetensors", "shared", 1)[1]["weights"]
    return json.loads((coordinator / "result/run.json").read_text()), weights


def assert_equals_simulation(coordinator, sites, data, **settings):
    """The shared weights and every site's forecast are those of `fedts fit`."""
    from fedts.inference.forecast import forecast

    settings = Settings(**settings, site_col="site", workers=1)
    simulated = fitting.fit(read_inputs(data, settings), settings)
    weights = result(coordinator)[1]
    assert np.abs(weights - simulated.model.initial()).max() > 1e-3
    print("largest difference from the simulation:", np.abs(weights - simulated.shared).max())
    np.testing.assert_allclose(weights, simulated.shared, atol=1e-5)
    for site in sites:
        np.testing.assert_array_equal(storage.load(site / "model").shared, weights)
    found = pd.concat(pd.read_csv(site / "forecast.csv") for site in sites)
    found = found.sort_values(["unique_id", "ds"]).iloc[:, 2:]
    np.testing.assert_allclose(found, forecast(simulated, [80, 95]).iloc[:, 2:], rtol=1e-3)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def log(folder):
    path = folder / "log.txt"
    return path.read_text() if path.exists() else ""


def until(condition, seconds=PATIENCE_S):
    limit = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < limit, "gave up waiting"
        time.sleep(0.4)
    return found


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def compose_config(path, **variables):
    """Return a compose file as Compose itself understands it."""
    import yaml

    compose, text = outside.program("compose"), Path(path).read_text()
    env = outside.environment() | variables
    if subprocess.check_output([*compose, "version", "--short"], env=env).startswith(b"1."):
        text = re.sub(r"(?m)^name: .*", "", text)  # Debian 12 has version 1, which lacks that key
    command = [*compose, "--project-directory", Path(path).parent, "-f", "-", "config"]
    return yaml.safe_load(
        subprocess.check_output(command, input=text.encode(), env=env, cwd=Path(path).parent)
    )


class Commands:
    """Runs `fedts` commands, and keeps track of every process that they start."""

    def __init__(self, folder):
        self.folder, self.started, self.seen = folder, [], set()

    def start(self, *words, within=()):
        script = Path(sysconfig.get_path("scripts"), "fedts")
        output = self.folder / f"command-{len(self.started)}.txt"
        with output.open("wb") as file:
            command = [*within, sys.executable, script, *map(str, words)]
            process = psutil.Popen(command, stdout=file, stderr=file, cwd=self.folder)
        self.started.append((process, output))
        return process

    def output(self, process):
        return next(path for own, path in self.started if own is process).read_text()

    def until(self, condition, while_running=None):
        def check():
            for process, _ in self.started:
                self.seen |= set(self.children(process))
            ended = while_running is not None and while_running.poll() is not None
            found = condition()
            assert found or not ended, self.output(while_running)
            return found

        return until(check)

    def wait(self, process):
        self.until(lambda: process.poll() is not None)
        assert "Traceback" not in self.output(process)
        return process.returncode

    def children(self, process):
        try:
            return process.children(recursive=True) if process.poll() is None else []
        except psutil.NoSuchProcess:
            return []

    def child(self, process, script):
        """Return the live descendant of `process` that runs one of Flower's scripts."""
        for child in self.children(process):
            try:
                if any(word.endswith(script) for word in child.cmdline()[:2]):
                    return child
            except psutil.Error:
                continue
        return None

    def cut_power(self, process):
        for one in (process, *self.children(process)):
            with contextlib.suppress(psutil.NoSuchProcess):
                one.kill()

    def assert_nothing_left(self):
        assert len(self.seen) > 3
        until(lambda: not any(map(alive, self.seen)), 10)

    def close(self):
        for process, output in self.started:
            if process.poll() is None:
                process.terminate()
                process.wait()
            print(f"--- {' '.join(map(str, process.args[2:]))}\n{output.read_text()}")
