"""Guarded sites, with an honest coordinator and with a hostile one."""

import json

import numpy as np
import pytest
from scipy import stats

from fedts import TrainingError
from fedts.federation import protocol
from fedts.federation.deploy import site
from fedts.federation.deploy.folders import CoordinatorFolder, SiteFolder
from fedts.federation.deploy.ledger import Ledger
from tests.federation.deploy import hostile, rig
from tests.federation.deploy.wire import Wire, round_of


def test_guarded_sites_give_the_simulations_model(tmp_path, monkeypatch):
    root = rig.guarded(tmp_path)
    run = Wire(root, monkeypatch).run()
    assert (run["secure_aggregation"], run["sites"]) == (True, dict.fromkeys("abc"))
    sites = [root / "sites" / name for name in "abc"]
    rig.assert_equals_simulation(root / "coordinator", sites, tmp_path / "all.csv", **rig.SETTINGS)


def test_each_attack_is_refused_with_its_reason_or_gets_a_useless_sum(tmp_path, monkeypatch):
    root = rig.guarded(tmp_path, "abcd", rounds=9)
    told = hostile.Hostile(Wire(root, monkeypatch), CoordinatorFolder.open(root)).attacks()
    hostile.check(told, rig.log(root / "sites/a"))
    assert rig.log(root / "sites/a").count("trained") == 2


def test_nothing_that_the_coordinator_receives_holds_a_sites_update_count_or_loss(
    tmp_path, monkeypatch
):
    received, secrets, respond = [], [], site.respond

    def spying(messages, clients):
        (reply,) = respond(messages, clients)
        if "arrays" in reply.content:
            sent = protocol.unpack_weights(messages[0].content["arrays"])
            secrets.append((protocol.read_updated(reply.content, len(sent)), sent))
        return [reply]

    def record(name, message, reply):
        received.append((message.metadata.message_type, name, reply.content))
        return reply

    monkeypatch.setattr(site, "respond", spying)
    Wire(rig.guarded(tmp_path), monkeypatch, record).run()
    masked = []
    for kind, name, content in received:
        found = {key: dict(record) for key, record in content.items()}
        if kind == "query.describe":
            assert found.keys() == {"config"}
            told = json.loads(found["config"].pop("profile"))
            assert found["config"].keys() == {"release"}
            assert told.keys() == {"timeline", "past", "future", "static", "h", "offer", "least"}
        elif kind == "query":
            assert found == {"config": {"name": name}, "metrics": {"num-examples": 1}}
        elif kind == "query.close":
            assert not found
        else:
            assert {key: list(record) for key, record in found.items()} == {"masked": ["words"]}
            masked.append((kind, np.frombuffer(found["masked"]["words"], "<i8")))
    assert {kind for kind, _ in masked} == {"query.survey", "train", "evaluate"}
    everything = np.concatenate([words for _, words in masked])
    assert stats.kstest(everything / 2.0**64 + 0.5, "uniform").pvalue > 1e-6
    rounds = [words for kind, words in masked if kind == "train"]
    assert len(rounds) == len(secrets) == 6
    for words, (update, sent) in zip(rounds, secrets, strict=True):
        assert abs(np.corrcoef(words[: len(sent)], update.weights - sent)[0, 1]) < 0.2
        for figure in (update.examples, update.examples * update.loss):
            assert np.abs(everything / 2.0**24 - figure).min() > 1


def test_a_run_without_masking_is_refused_and_says_how_to_mend_it(tmp_path, monkeypatch):
    root = rig.guarded(tmp_path, strategy="median")
    with pytest.raises(TrainingError, match="Only 0 of 3"):
        Wire(root, monkeypatch).run()
    for folder in (root / "coordinator", root / "sites/a"):
        assert "set secure_aggregation = true" in rig.log(folder)


def test_a_policy_may_do_without_masking(tmp_path, monkeypatch):
    root = rig.guarded(tmp_path, policy="masking = false", strategy="median")
    assert not Wire(root, monkeypatch).run()["left_out"]


def test_a_small_fraction_is_raised_to_the_smallest_cohort(tmp_path, monkeypatch):
    run = Wire(rig.guarded(tmp_path, "abcd", fraction=0.3), monkeypatch).run()
    assert [(line["sampled"], line["void"]) for line in run["log"]] == [(3, False)] * 2


@pytest.mark.parametrize("whole", [False, True])
def test_a_site_that_drops_out_stops_the_run_only_if_the_policy_needs_it(
    tmp_path, monkeypatch, whole
):
    def meddle(name, message, reply):
        if (name, round_of(message)) == ("d", 2):
            wire.offline.add("d")
            return None
        return reply

    policy = f"whole_roster = {str(whole).lower()}"
    root = rig.guarded(tmp_path, "abcd", policy=policy, rounds=3, deadline=2)
    wire = Wire(root, monkeypatch, meddle)
    if whole:
        with pytest.raises(TrainingError, match=r"3 of 4 clients .* quorum is 4"):
            wire.run()
        wire = Wire(root, monkeypatch)  # the site is back, and the round goes on where it was
    assert [line["void"] for line in wire.run()["log"]] == [False, not whole, False]


def test_the_ledger_outlasts_runs_and_refuses_what_it_cannot_afford(tmp_path, monkeypatch):
    root = rig.guarded(tmp_path, policy="max_epsilon = 6.5", epsilon=4, max_epochs=1)
    folder = SiteFolder.open(root / "sites/a")
    for wanted in (4, 5.96):
        run = Wire(root, monkeypatch).run()
        assert Ledger(folder, folder.policy()).spent == pytest.approx(wanted, rel=0.01)
    assert (run["errors"], run["log"][0]["loss"]) == ({}, None)
    with pytest.raises(TrainingError):
        Wire(root, monkeypatch).run()
    assert "beyond its max_epsilon of 6.5" in rig.log(root / "coordinator")
    rig.edit(root / "coordinator/settings.toml", "epsilon = 4", "")
    with pytest.raises(TrainingError):
        Wire(root, monkeypatch).run()
    assert "the run has no noise" in rig.log(root / "coordinator")


@pytest.mark.parametrize(("noise", "why"), [(0.0, "has no noise"), (0.5, "beyond its max_epsilon")])
def test_a_coordinator_cannot_promise_noise_and_then_ask_for_less(
    tmp_path, monkeypatch, noise, why
):
    root = rig.guarded(tmp_path, "abcd", policy="max_epsilon = 4", epsilon=4)
    cheat = hostile.Hostile(Wire(root, monkeypatch), CoordinatorFolder.open(root))
    monkeypatch.setattr(hostile, "Cohort", lambda *given, kind=hostile.Cohort: kind(*given, noise))
    assert why in cheat.train()
    assert "no noise" in cheat.tell("a", protocol.SCORE, cheat.scores())
    assert "trained" not in rig.log(root / "sites/a")


def test_noise_of_colluding_sites_does_not_count(tmp_path, monkeypatch):
    root = rig.guarded(tmp_path, policy="colluding = 2", epsilon=1, max_epochs=1)
    Wire(root, monkeypatch).run()
    folder = SiteFolder.open(root / "sites/a")
    assert Ledger(folder, folder.policy()).spent == pytest.approx(3**0.5, rel=0.07)
