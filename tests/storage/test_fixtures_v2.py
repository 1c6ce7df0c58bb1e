"""What version 2 wrote opens whole, and still forecasts as it did."""

import shutil
from pathlib import Path

import pandas as pd
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster
from fedts.storage import model as storage
from fedts.storage.formats import read_bundle
from fedts.storage.site import state_before
from tests import tiny

V2 = Path(__file__).parents[1] / "fixtures/v2"


def assert_recorded(model, rtol):
    recorded = pd.read_csv(V2 / "forecast.csv", parse_dates=["ds"])
    found = model.predict(level=[80, 95], mean=True)
    assert_frame_equal(found, recorded, check_dtype=False, rtol=rtol)


def test_the_model_gives_its_recorded_forecasts():
    assert_recorded(FederatedForecaster.load(V2 / "model"), 1e-4)
    fitted = storage.load(V2 / "model")
    assert (fitted.spec.word_names, len(fitted.spec.yearly_pattern)) == (("offer",), 52)
    assert all(prepared.private.shares.sum() > 0.05 for _, prepared in fitted.jobs())


def test_the_checkpoint_resumes_to_the_recorded_model(tmp_path):
    folder = shutil.copytree(V2 / "unfinished", tmp_path / "run")
    entry = folder / "fedts-checkpoint/round-0000003.safetensors"
    (third,) = read_bundle(entry, "checkpoint", 2)[0]["log"]
    model = FederatedForecaster(config=V2 / "settings.toml")
    model.fit(V2 / "sales.csv", checkpoint=folder, resume=True)
    assert model.history["seconds"][2] == third["seconds"]  # the round was read, not run again
    assert_recorded(model, 5e-3)


def test_the_site_state_is_that_of_the_models_first_client():
    fitted = storage.load(V2 / "model")
    state = state_before(V2 / "site/private.safetensors", "token", 5, fitted.spec)
    tiny.assert_same_state(state, fitted.clients[0].state())
