"""Version 1 models of each kind load, and forecast as they did. See tests/fixtures/README.md."""

from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster

VARIANTS = Path(__file__).parents[1] / "fixtures/v1/variants"
LEVELS, FUTURE = [80, 95], VARIANTS / "covariates/future.csv"


def load(name):
    return FederatedForecaster.load(VARIANTS / name / "model", verbose=False)


def assert_recorded(frame, file):
    recorded = pd.read_csv(VARIANTS / file, parse_dates=["ds"] if "ds" in frame else None)
    assert_frame_equal(frame[recorded.columns], recorded, check_dtype=False, rtol=1e-4)


@pytest.mark.parametrize("name", ["gated", "covariates", "holidays", "local", "classes"])
def test_a_model_gives_its_recorded_forecast_also_once_saved_again(name, tmp_path):
    old, future = load(name), FUTURE if name == "covariates" else None
    old.save(tmp_path)
    for model in (old, FederatedForecaster.load(tmp_path, verbose=False)):
        assert_recorded(model.predict(level=LEVELS, futr_df=future), f"{name}/forecast.csv")


def test_newer_rows_of_a_known_series_give_their_recorded_forecast():
    newer = VARIANTS / "covariates/newer.csv"
    forecast = load("covariates").predict(newer, level=LEVELS, futr_df=FUTURE)
    assert_recorded(forecast, "covariates/newer-forecast.csv")


def test_the_gate_opens_as_recorded():
    gates = load("gated").gates()
    assert_recorded(gates, "gated/gates.csv")
    assert (gates["open"].min(), gates["open"].max()) == (0, 1)  # so the forecast depends on it


def test_classes_have_their_recorded_probabilities():
    assert_recorded(load("classes").probabilities(), "classes/probabilities.csv")


def test_the_recorded_forecast_depends_on_the_holidays():
    parts = load("holidays").components()
    assert (parts["effects"][parts["ds"] == "2022-12-26"] < -1).tolist() == [True, True]
