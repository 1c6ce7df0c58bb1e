"""The real ServerApp and ClientApp, with a direct call in place of Flower's processes."""

import runpy
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from flwr.app import ConfigRecord, Context, Error, Message, RecordDict

from fedts import FederatedForecaster, SettingsError, TrainingError
from fedts.apps import client_app
from fedts.cli import main
from fedts.federation.deploy import create, site, site_grid
from fedts.federation.deploy.folders import FOLDER_VARIABLE, CoordinatorFolder, SiteFolder
from fedts.storage import model as storage
from tests.federation import flower_app
from tests.federation.deploy import rig
from tests.federation.deploy.wire import Wire, round_of


class CrashError(Exception):
    pass


def assert_equals_simulation(root, **changes):
    sites, data = [root / "sites" / name for name in "abc"], root.parent / "all.csv"
    rig.assert_equals_simulation(root / "coordinator", sites, data, **rig.SETTINGS | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"secure_aggregation": False},
        {"secure_aggregation": False, "past_cols": ["p", "q", "r"], "select": 2},
        {"strategy": "median", "finetune": 1},
        {"fraction": 0.7, "proximal": 0.1},
        {"past_cols": ["p", "q", "r"], "select": 2},
        {"block": 3, "block_features": True},
        {"backbone": "gru", "gate": "fsf"},
    ],
)
def test_three_sites_give_the_simulations_weights(tmp_path, monkeypatch, changes):
    root = rig.deployment(tmp_path, **changes)
    run = Wire(root, monkeypatch).run()
    assert_equals_simulation(root, **changes)
    assert run["errors"]["series"] == 6
    assert run["secure_aggregation"] == changes.get("secure_aggregation", "strategy" not in changes)
    assert not list(root.rglob("state/masking.json"))
    assert not list(root.rglob("state/**/*.safetensors"))


@pytest.mark.parametrize("source", flower_app.SOURCES)
def test_the_apps_that_users_copy_give_the_simulations_weights(tmp_path, monkeypatch, source):
    root, files = rig.deployment(tmp_path), flower_app.SOURCES[source]
    monkeypatch.setattr(site, "app", runpy.run_path(files / "clients/app.py")["app"])
    monkeypatch.setenv(FOLDER_VARIABLE, str(root / "coordinator"))
    server_app = runpy.run_path(files / "server/app.py")["app"]
    server_app(Wire(root, monkeypatch), Context(1, 1, {}, RecordDict(), {}))
    assert_equals_simulation(root)


@pytest.mark.parametrize(
    "app",
    [
        client_app(lambda path: pd.read_csv(path / "moved/series.csv")),
        site.site_app(lambda folder: folder.path / "moved"),
    ],
    ids=["current", "released"],
)
def test_one_function_can_load_the_data_of_every_site(tmp_path, monkeypatch, app):
    root = rig.deployment(tmp_path)
    for name in "abc":
        (root / "sites" / name / "data").rename(root / "sites" / name / "moved")
    monkeypatch.setattr(site, "app", app)
    Wire(root, monkeypatch).run()
    assert_equals_simulation(root)


@pytest.mark.parametrize("masked", [False, True])
def test_a_crash_repeats_a_round_with_the_same_replies_and_applies_it_once(
    tmp_path, monkeypatch, masked
):
    root, sent = rig.deployment(tmp_path, rounds=3, secure_aggregation=masked), []

    def meddle(name, message, reply):
        if round_of(message) == 2 and name == "b":
            sent.append(reply.content.object_id)
            if len(sent) == 1:
                raise CrashError
        return reply

    with pytest.raises(CrashError):
        Wire(root, monkeypatch, meddle).run()
    (root / "sites/a/data/series.csv").write_text("rows that change during a run are not read")
    settings = root / "coordinator/settings.toml"
    rig.edit(settings, "width = 6", "width = 7")
    with pytest.raises(SettingsError, match=r"changed since: width\..*--fresh"):
        Wire(root, monkeypatch).run()
    rig.edit(settings, "width = 7", "width = 6\ndeadline = 99")
    Wire(root, monkeypatch, meddle).run()
    assert sent[0] == sent[1]
    assert_equals_simulation(root, rounds=3)


def test_a_site_that_connects_again_is_asked_again(tmp_path, monkeypatch):
    def meddle(name, message, reply):
        if (name, round_of(message), wire.connects["b"]) == ("b", 2, 0):
            wire.connects["b"] += 1
            return None
        return reply

    root = rig.deployment(tmp_path)
    wire = Wire(root, monkeypatch, meddle)
    wire.run()
    assert rig.log(root / "sites/b").count("Round 2/2") == 1  # the stored reply was sent again
    assert_equals_simulation(root)


@pytest.mark.parametrize("masked", [False, True])
def test_a_round_closes_on_its_quorum_without_a_site_that_is_offline(tmp_path, monkeypatch, masked):
    def meddle(name, message, reply):
        if name == "a" and round_of(message) == 1:
            wire.offline.add("c")
            (tmp_path / "a deployment/sites/c/state/series.safetensors").unlink()
        if round_of(message) == 3:
            wire.offline.clear()
        return reply

    root = rig.deployment(tmp_path, rounds=3, secure_aggregation=masked)
    wire = Wire(root, monkeypatch, meddle)
    log = wire.run()["log"]
    assert [list(line["rejected"]) for line in log] == [[], ["c"], ["c"]]
    assert log[1]["rejected"]["c"].endswith("it was offline")
    assert not any(line["void"] for line in log)
    assert "state is gone" in rig.log(root / "sites/c")
    assert (root / "sites/c/forecast.csv").exists()


def test_a_round_closes_at_its_deadline_without_a_site_that_hangs(tmp_path, monkeypatch):
    def meddle(name, message, reply):
        return None if (name, round_of(message)) == ("b", 1) else reply

    run = Wire(
        rig.deployment(tmp_path, deadline=1, secure_aggregation=False), monkeypatch, meddle
    ).run()
    assert [line["rejected"] for line in run["log"]] == [{"b": "it did not reply in time"}, {}]


def test_a_site_that_dies_in_a_masked_round_costs_that_round(tmp_path, monkeypatch):
    def meddle(name, message, reply):
        if (name, round_of(message)) == ("b", 2):
            wire.offline.add("b")
            return None
        if round_of(message) == 3:
            wire.offline.clear()
        return reply

    root = rig.deployment(tmp_path, rounds=4)
    wire = Wire(root, monkeypatch, meddle)
    log = wire.run()["log"]
    assert [(line["void"], *line["rejected"]) for line in log] == [
        (False,),
        (True, "b"),
        (False, "b"),
        (False,),
    ]
    assert "Round 2/4: void" in rig.log(root / "coordinator")
    assert (root / "sites/b/forecast.csv").exists()
    assert main(["report", str(root / "coordinator/result")]) == 0


def test_a_resume_with_another_cohort_costs_one_round(tmp_path, monkeypatch):
    def crash(name, message, reply):
        if (name, round_of(message)) == ("c", 2):
            raise CrashError
        return reply

    def back(name, message, reply):
        if round_of(message) == 3:
            wire.offline.clear()
        return reply

    root = rig.deployment(tmp_path, rounds=3)
    rig.edit(root / "coordinator/coordinator.toml", "wait = 600.0", "wait = 0")
    with pytest.raises(CrashError):
        Wire(root, monkeypatch, crash).run()
    wire = Wire(root, monkeypatch, back)
    wire.offline.add("c")
    assert [line["void"] for line in wire.run()["log"]] == [False, True, False]


@pytest.mark.parametrize("lost", ["query.describe", "query.survey", "train", "evaluate"])
def test_a_message_that_is_lost_while_the_connection_lives_is_sent_again(
    tmp_path, monkeypatch, lost
):
    monkeypatch.setattr(site_grid, "RESEND_S", 0.1)
    root, losses = rig.deployment(tmp_path), []

    def meddle(name, message, reply):
        if (name, message.metadata.message_type) == ("b", lost) and len(losses) < 2:
            return losses.append(reply)
        return reply

    Wire(root, monkeypatch, meddle).run()
    assert len(losses) == 2
    assert_equals_simulation(root)


def test_a_site_that_fails_its_survey_is_left_out(tmp_path, monkeypatch):
    def meddle(name, message, reply):
        failing = (name, message.metadata.message_type) == ("a", "query.survey")
        return Message(Error(2, "no disk"), reply_to=message) if failing else reply

    run = Wire(rig.deployment(tmp_path), monkeypatch, meddle).run()
    assert (list(run["sites"]), run["left_out"]) == (["b", "c"], {"a": "it failed: no disk"})


def test_a_private_run_accounts_for_its_budget(tmp_path, monkeypatch):
    run = Wire(rig.deployment(tmp_path, epsilon=4), monkeypatch).run()
    first, last = (line["epsilon"] for line in run["log"])
    assert first < last == pytest.approx(4, rel=0.01)


def test_an_absent_site_is_left_out_after_the_wait(tmp_path, monkeypatch):
    root = rig.deployment(tmp_path)
    rig.edit(root / "coordinator/coordinator.toml", "wait = 600.0", "wait = 0")
    wire = Wire(root, monkeypatch)
    wire.offline.add("a")
    assert wire.run()["left_out"] == {"a": "it did not connect in time"}


def test_a_name_comes_from_the_key_and_a_sites_text_cannot_steer_the_log(tmp_path, monkeypatch):
    def meddle(name, message, reply):
        if name == "c" and message.metadata.message_type == "query":
            reply.content["config"] = ConfigRecord({"name": "a"})
        if name == "c" and round_of(message) == 1:
            return Message(Error(2, "\x1b[2J\nFinished" + "x" * 9999), reply_to=message)
        return reply

    root = rig.deployment(tmp_path)
    run = Wire(root, monkeypatch, meddle).run()
    assert list(run["sites"]) == ["a", "b", "c"]
    assert list(run["log"][0]["rejected"]) == ["c"]
    told = rig.log(root / "coordinator")
    assert "\x1b" not in told
    assert max(map(len, told.splitlines())) < 500


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ("horizon", "it expects h = 5 and the run's is 4"),
        ("frequency", "its data is hourly and the run's is daily"),
        ("covariate", "its future covariates are ['price'] and the run's are []"),
        ("release", "it runs fedts '0.0.1' and the coordinator"),
        ("nonsense", "its description could not be read"),
        ("cell", "its data cannot be used"),
        ("hook", "an unexpected error"),
        ("setting", "its settings cannot be used"),
    ],
)
def test_a_misfit_is_told_why_and_harms_no_one(tmp_path, monkeypatch, fault, why):
    root = rig.deployment(tmp_path, rounds=1)
    odd = root / "sites/a"
    config, data = odd / "site.toml", odd / "data/series.csv"
    if fault == "covariate":
        frame = pd.read_csv(data)
        frame.assign(price=np.arange(len(frame)) % 5).to_csv(data, index=False)
    elif fault == "frequency":
        frame = pd.read_csv(data)
        hours = pd.date_range("2022-01-01", periods=len(frame), freq="h")
        frame.assign(ds=hours).to_csv(data, index=False)
    elif fault == "cell":
        data.write_text(data.read_text() + "a1,2023-01-01,SECRET\n")
    (odd / "hook.py").write_text("def load():\n    raise KeyError('SECRET')\n")
    lines = {
        "horizon": "h = 5",
        "covariate": "future_cols = ['price']",
        "hook": "source = 'hook.py:load'",
        "setting": "source = 'hook.py:SECRET'",
    }
    rig.edit(config, "\nh = 4", "\n" + lines.get(fault, ""))
    words = {"release": {"release": "0.0.1"}, "nonsense": {"profile": '{"lengths": 1}'}}

    def meddle(name, message, reply):
        if name == "a" and message.metadata.message_type == "query.describe" and fault in words:
            reply.content["config"].update(words[fault])
        return reply

    run = Wire(root, monkeypatch, meddle).run()
    assert list(run["sites"]) == ["b", "c"]
    assert why in run["left_out"]["a"]
    assert why in rig.log(odd)
    assert why in SiteFolder(odd).recall("outcome")["failure"]
    assert ("SECRET" in rig.log(odd)) == (fault in ("cell", "hook", "setting"))
    assert "SECRET" not in rig.log(root / "coordinator") + str(run)
    assert (root / "sites/b/forecast.csv").exists()


def test_too_few_sites_fail_the_run(tmp_path, monkeypatch):
    root = rig.deployment(tmp_path)
    for name in "ab":
        (root / "sites" / name / "data/series.csv").unlink()
    with pytest.raises(TrainingError, match="Only 1 of 3 sites"):
        Wire(root, monkeypatch).run()
    assert "quorum is 2" in CoordinatorFolder.open(root).recall("outcome")["failure"]


def test_sites_start_from_their_own_files_and_databases(tmp_path, monkeypatch):
    root, frame = tmp_path / "own", rig.table().drop(columns="site")
    flags = ["--sites", "2", "--h", "14", "--rounds", "1", "--width", "6"]
    assert main(["deploy", "init", str(root), *flags]) == 0
    assert main(["deploy", "add", str(root), "plant"]) == 0
    first, second, plant = (root / "sites" / name for name in ("site-1", "site-2", "plant"))
    own = {name: frame[frame["unique_id"].str.startswith(name)] for name in "abc"}
    own["a"].to_csv(first / "data/export.csv", index=False)
    own["b"].set_axis(["Zähler", "Tag", "Menge"], axis=1).to_csv(second / "x.csv", index=False)
    rig.edit(second / "site.toml", 'data = "data"', 'data = "x.csv"\ntarget_col = "Menge"')
    for name in ("source.py", "site.toml"):
        shutil.copy(rig.REPOSITORY / "clients" / name, plant)
    with closing(sqlite3.connect(plant / "data/meters.db")) as database:
        own["c"].set_axis(["meter", "day", "kwh"], axis=1).to_sql("readings", database, index=False)

    assert Wire(root, monkeypatch).run()["left_out"] == {}
    for folder, name in zip((first, second, plant), "abc", strict=True):
        forecast = pd.read_csv(folder / "forecast.csv")
        assert forecast["unique_id"].tolist() == [f"{name}0"] * 14 + [f"{name}1"] * 14
    assert storage.load(second / "model").spec.settings.target_col == "Menge"
    out = ["--data", str(second / "x.csv"), "--out", str(tmp_path / "new.csv")]
    assert main(["predict", str(second / "model"), *out]) == 0


def test_covariates_reach_the_sites_and_a_forecast_needs_their_future(tmp_path, monkeypatch):
    frame = rig.table().query("ds < '2022-04-01'")
    frame = frame.assign(price=frame["ds"].dt.day % 5, kind=frame["site"] + "!")
    frame.to_csv(tmp_path / "all.csv", index=False)
    settings = rig.SETTINGS | {"site_col": "site", "future_cols": "price", "static_cols": "kind"}
    root = tmp_path / "trial"
    create.init(root, settings, 3, data=str(tmp_path / "all.csv"))
    days = pd.date_range("2022-01-01", periods=200)
    pd.DataFrame({"ds": days, "price": days.day % 5}).to_csv(root / "sites/a/f.csv", index=False)
    rig.edit(root / "sites/a/site.toml", '# future = ""', 'future = "f.csv"')
    coming = pd.DataFrame({"ds": days, "price": days.day % 5}).merge(
        pd.DataFrame({"unique_id": ["c0", "c1"], "kind": "c!"}), how="cross"
    )
    own = frame[frame["site"] == "c"].drop(columns="site")
    coming = coming[coming["ds"] > own["ds"].max()]
    pd.concat([own, coming]).to_csv(root / "sites/c/data/series.csv", index=False)
    Wire(root, monkeypatch).run()

    simulated = FederatedForecaster(**settings, workers=1, verbose=False).fit(tmp_path / "all.csv")
    expected = simulated.predict(futr_df=root / "sites/a/f.csv")["ESLSTM"][:8]
    np.testing.assert_allclose(pd.read_csv(root / "sites/a/forecast.csv")["ESLSTM"], expected, 1e-4)
    assert len(pd.read_csv(root / "sites/c/forecast.csv")) == 8
    assert not (root / "sites/b/forecast.csv").exists()
    assert "Wrote the model but no forecast" in rig.log(root / "sites/b")


def test_a_result_forecasts_new_series_and_starts_the_next_deployment(tmp_path, monkeypatch):
    from fedts import FederatedForecaster
    from fedts.cli import main

    root = rig.deployment(tmp_path)
    Wire(root, monkeypatch).run()
    newcomer = rig.table("z").drop(columns="site")
    theirs = FederatedForecaster.load(root / "sites/a/model").predict(newcomer)
    pd.testing.assert_frame_equal(FederatedForecaster.load(root).predict(newcomer), theirs)

    words = ["--data", tmp_path / "all.csv", "--site-col", "site", "--sites", 3, "--rounds", 1]
    words += ["--init", root / "coordinator/result", "--rate", 1e-12, "--weight-decay", 0]
    assert main(["deploy", "init", str(tmp_path / "next"), *map(str, words)]) == 0
    Wire(tmp_path / "next", monkeypatch).run()
    weights = [rig.result(one / "coordinator")[1] for one in (root, tmp_path / "next")]
    np.testing.assert_allclose(*weights, atol=1e-6)
