"""A coordinator and guarded sites on separate hosts, through nginx and TLS, on a bad network."""

import contextlib
import os

import numpy as np
import pandas as pd
import pytest

from fedts.federation.deploy.folders import SiteFolder
from fedts.storage import model as storage
from simulations.speed.hosts import HUB, Hosts
from tests import outside
from tests.federation.deploy import rig

pytestmark = pytest.mark.slow

ROUNDS = 14
ONE_IN_FIFTY = "numgen random mod 50 < 1"
# Only weights fill a packet, so this lets a reply be announced and cuts its upload short.
UPLOADS = "meta length > 1400 quota over 6 kbytes"


@pytest.fixture
def hosts():
    if os.name != "posix" or os.geteuid():
        pytest.skip("needs root, to make network namespaces")
    with contextlib.ExitStack() as stack:
        hosts = Hosts("abcd", *outside.program("ip"), *outside.program("nft"))
        try:
            stack.enter_context(hosts)
        except PermissionError as error:
            pytest.skip(str(error))
        yield hosts


def test_a_masked_run_outlasts_packet_loss_a_partition_and_a_death_in_mid_upload(
    tmp_path, hosts, commands
):
    outside.program("nginx")
    root = rig.guarded(tmp_path, "abcd", host=[HUB], rounds=ROUNDS, width=32)
    home, sites = root / "coordinator", {name: root / "sites" / name for name in "abcd"}

    def start(name):
        return commands.start("deploy", "site", sites[name], within=hosts.within(name))

    def told(text):
        commands.until(lambda: text in rig.log(home), coordinator)

    hosts.drop("a", ONE_IN_FIFTY, ONE_IN_FIFTY)
    serving = "deploy", "coordinator", root, "--listen", HUB
    coordinator = commands.start(*serving, within=hosts.within("hub"))
    running = {name: start(name) for name in sites}

    told("Round 1/")
    hosts.drop("b", "", "")
    told("lacked b")
    # Without b, a sum needs all three others, so the round waits for c to come back.
    hosts.drop("c", leaving=UPLOADS)
    commands.until(lambda: hosts.dropped("c"), coordinator)
    commands.cut_power(running["c"])
    commands.until(lambda: SiteFolder(sites["b"]).status()[0] == "Not connected", coordinator)
    hosts.drop("b")
    hosts.drop("c")
    running["c"] = start("c")
    assert [commands.wait(one) for one in (coordinator, *running.values())] == [0] * 5
    commands.assert_nothing_left()
    assert hosts.dropped("a") > 5

    run, weights = rig.result(home)
    assert run["secure_aggregation"]
    assert not run["left_out"]
    assert [[*line["rejected"]] for line in run["log"] if line["void"]] == [["b"]]
    assert len(run["log"]) == ROUNDS
    assert not run["log"][-1]["rejected"]
    assert rig.log(sites["c"]).count("trained") == ROUNDS  # it sent its stored reply again
    for site in sites.values():
        np.testing.assert_array_equal(storage.load(site / "model").shared, weights)
        assert pd.read_csv(site / "forecast.csv").notna().all(axis=None)
