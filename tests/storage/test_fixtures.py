"""What version 1 wrote opens whole, and still forecasts as it did."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster
from fedts.data.future import align_future
from fedts.federation.deploy.folders import CoordinatorFolder
from fedts.federation.deploy.server import Run
from fedts.inference.forecast import forecast
from fedts.models.client import Client
from fedts.storage import model as storage
from fedts.storage.formats import read_bundle
from fedts.storage.site import load_series, state_before

LEVELS = [80, 95]


@pytest.fixture
def v1(tmp_path):
    return Path(shutil.copytree(Path(__file__).parents[1] / "fixtures/v1", tmp_path / "v1"))


def assert_recorded(frame, v1, ids=("apples", "pears", "plums"), rtol=1e-4):
    recorded = pd.read_csv(v1 / "forecast.csv", parse_dates=["ds"])
    recorded = recorded[recorded["unique_id"].isin(ids)]
    assert_frame_equal(frame, recorded, check_dtype=False, rtol=rtol)


def test_the_model_gives_its_recorded_forecasts(v1):
    model = FederatedForecaster.load(v1 / "model")
    assert_recorded(model.predict(level=LEVELS), v1)
    assert model.history["number"].tolist() == [1, 2, 3, 4]
    parts = model.components()[["level", "season", "effects", "network", "blend"]]
    assert (parts.abs().max() > 0.01).all()  # so the recorded forecasts test each part


def test_the_model_can_be_saved_over_itself(v1):
    FederatedForecaster.load(v1 / "model").save(v1 / "model")
    assert_recorded(FederatedForecaster.load(v1 / "model").predict(level=LEVELS), v1)


def test_the_checkpoint_resumes_to_the_recorded_model(v1):
    entry = v1 / "unfinished/fedts-checkpoint/round-0000003.safetensors"
    (third,) = read_bundle(entry, "checkpoint", 1)[0]["log"]
    model = FederatedForecaster(config=v1 / "settings.toml")
    model.fit(v1 / "sales.csv", checkpoint=v1 / "unfinished", resume=True)
    assert model.history["seconds"][2] == third["seconds"]  # the round was read, not run again
    assert_recorded(model.predict(level=LEVELS), v1, rtol=5e-3)


def test_the_site_state_and_the_coordinators_weights_give_the_recorded_forecasts(v1):
    fitted = storage.load(v1 / "model")
    spec, series = fitted.spec, load_series(v1 / "site/series.safetensors", "token").series
    shared = read_bundle(v1 / "result/shared.safetensors", "shared", 1)[1]["weights"]
    assert_array_equal(shared, fitted.shared)
    before, after = (
        state_before(v1 / "site/private.safetensors", "token", n, spec) for n in (4, 5)
    )
    assert [
        Client.of("north", series, spec, s).prepared_series[0].private.epochs
        for s in (before, after)
    ] == [0, 4]
    site = replace(fitted, shared=shared, clients=[Client.of("north", series, spec, after)])
    futures = align_future(None, series, spec.timeline, spec.h, spec.future_names)
    assert_recorded(forecast(site, LEVELS, futures), v1, ids=("apples", "pears"))


def test_a_coordinator_takes_up_the_plan_of_its_unfinished_run(v1, monkeypatch):
    folder = CoordinatorFolder(v1)
    shutil.copytree(v1 / "unfinished/fedts-checkpoint", folder.checkpoint)
    monkeypatch.setattr(Run, "_gather", lambda *_: None)  # no site has to connect
    plan = Run(folder, None)._unfinished()
    assert (plan.token, plan.members) == ("token", {"north": 128, "south": 64})
    assert plan.spec == storage.load(v1 / "model").spec
