"""In every mode, a model of awkward series forecasts soundly, saves, and takes new rows."""

import numpy as np
import pandas as pd
import pytest

from fedts import FederatedForecaster
from fedts.settings import MODES
from tests.frames import BOUNDS, fitted, sound, table
from tests.tiny import weekly

AWKWARD = {
    "one": [3.0],
    "short": [1.0, 2, 3],
    "young": weekly(9),
    "flat": np.full(60, 7.0),
    "zero": np.zeros(60),
    "sparse": np.tile([0.0, 0, 0, 0, 5, 0], 10),
    "minus": weekly(60) - 30,
    "tiny": weekly(60) * 1e-10,
    "huge": weekly(60) * 1e11,
    "late": np.r_[np.zeros(20), weekly(40)],
    "falling": np.linspace(59, 0, 60),
}


@pytest.fixture(scope="module", params=MODES)
def model(request):
    return fitted(table(AWKWARD | {"plain": weekly(60)}), mode=request.param)


def test_zeros_need_no_preprocessing(model):
    forecast = sound(model)
    assert (forecast.loc["zero", BOUNDS] == 0).all(axis=None)
    assert forecast.loc["late", "ESLSTM"].mean() > 1
    assert forecast.loc["sparse", "ESLSTM-hi-95"].max() > 0


def test_negatives_are_forecast_even_if_training_saw_none(model):
    assert sound(model).loc["minus", "ESLSTM"].max() < -10
    assert "additive" in model.fallbacks["minus"]
    later = table({"plain": np.r_[weekly(60), weekly(40) - 40]}).tail(40)
    assert sound(model, later)["ESLSTM"].max() < 0


def test_forecasts_are_finite_at_any_scale(model):
    for name, size in {"tiny": 1e-9, "huge": 1e12}.items():
        assert (sound(model).loc[name, "ESLSTM"] / size).between(0.5, 1.5).all()


def test_a_constant_is_forecast_as_itself(model):
    assert (sound(model).loc["flat", BOUNDS] == 7).all(axis=None)


def test_a_bad_series_stops_no_other(model):
    assert set(sound(model).index) == {*AWKWARD, "plain"}
    assert {"one", "short", "flat", "zero", "sparse"} <= model.fallbacks.keys()
    assert "plain" not in model.fallbacks


@pytest.mark.parametrize("mode", MODES)
def test_a_panel_with_nothing_to_train_on_still_forecasts(mode):
    model = fitted(table({name: AWKWARD[name] for name in ("one", "flat", "zero")}), mode=mode)
    assert sound(model)["ESLSTM"].tolist() == [7] * 4 + [3] * 4 + [0] * 4
    assert len(sound(model, table({"new": weekly(50)}))) == 4


def test_a_short_series_is_told_what_it_lacks():
    model = fitted(table({"a": weekly(60), "b": weekly(16)}), full_windows=True)
    assert "16 points and full_windows needs 18 (input_size 14 + h 4)" in model.fallbacks["b"]


def test_new_series_with_little_history_are_forecast(model):
    forecast = sound(model, table({f"new {name}": y for name, y in AWKWARD.items()}))
    assert len(forecast) == 4 * len(AWKWARD)
    assert forecast.loc["new young", "ESLSTM"].between(5, 15).all()


def test_a_saved_model_needs_no_table(model, tmp_path):
    model.save(tmp_path / "m")
    loaded = FederatedForecaster.load(tmp_path / "m", verbose=False)
    for df in (None, table({"plain": weekly(65), "new": weekly(65, 2)})):
        pd.testing.assert_frame_equal(sound(loaded, df), sound(model, df), check_exact=True)
    assert (loaded.settings, loaded.notes) == (model.settings, model.notes)


def test_nothing_is_pickled(model, tmp_path):
    model.save(tmp_path / "m")
    files = [path for path in tmp_path.rglob("[!.]*") if path.is_file()]
    assert {path.suffix for path in files} == {".json", ".safetensors"}


def test_intervals_never_cross(model):
    levels = [1, 50, 60, 90, 99.9]
    names = [*(f"ESLSTM-lo-{n}" for n in levels[::-1]), *(f"ESLSTM-hi-{n}" for n in levels)]
    assert (np.diff(model.predict(level=levels)[names]) >= 0).all()


def test_intervals_have_width(model):
    assert (np.diff(sound(model).loc["plain", BOUNDS]) > 0).all()


def test_what_was_never_negative_stays_so(model):
    assert sound(model).drop("minus")[BOUNDS].min(axis=None) == 0


def test_new_observations_leave_the_model_as_it_is(model):
    before, weights = sound(model), [own.copy() for own, _ in model._fitted.jobs()]
    whole = table({"plain": weekly(67)})
    after = sound(model, whole)
    assert after["ds"].min() == whole["ds"].max() + pd.Timedelta(days=1)
    pd.testing.assert_frame_equal(sound(model, whole.tail(7)), after)
    pd.testing.assert_frame_equal(sound(model), before, check_exact=True)
    np.testing.assert_array_equal([own for own, _ in model._fitted.jobs()], weights)


def test_parts_sum_to_the_forecast(model):
    parts = model.components()[["level", "season", "effects", "network", "blend"]]
    np.testing.assert_allclose(parts.sum(axis=1), model.predict()["ESLSTM"], 1e-5, 1e-12)
