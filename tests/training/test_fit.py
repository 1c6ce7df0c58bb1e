import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fedts.fitting import fit
from fedts.inference.forecast import forecast
from fedts.settings import MODES
from tests import tiny

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def holed(count):
    y = tiny.weekly(80)
    y[np.random.default_rng(0).choice(np.arange(1, 79), count, replace=False)] = np.nan
    return y


def points(fitted):
    return {name: rows["ESLSTM"].to_numpy() for name, rows in forecast(fitted).groupby("unique_id")}


@pytest.mark.parametrize("mode", MODES)
def test_awkward_series_get_finite_nested_forecasts(mode):
    wave = tiny.weekly(84)
    awkward = {
        "leading zeros": np.r_[np.zeros(30), wave[:50]],
        "mostly zero": np.where(np.arange(80) % 9 == 0, 5.0, 0),
        "zero until held back": np.r_[np.zeros(78), 3, 4],
        "missing until held back": np.r_[np.full(12, np.nan), 3, 4, 5, 4],
        "missing at the end": np.r_[wave[:70], np.full(10, np.nan)],
        "negative": -wave[:80],
        "crossing": wave[:80] - 10,
        "constant": np.full(80, -2.5),
        "all zero": np.zeros(80),
        "exact season": np.tile(np.arange(7.0), 12),
        "line": np.arange(80.0),
        "outlier": np.where(np.arange(80) == 40, 1e9, wave[:80]),
        "huge": wave[:80] * 1e30,
        "minute": wave[:80] * 1e-30,
        **{f"{n} points": wave[:n] for n in (1, 3, 4, 5, 8)},
    }
    data = tiny.panel(*(tiny.series(name, y) for name, y in awkward.items()))
    fitted = fit(data, tiny.settings(mode=mode))
    frame, found = forecast(fitted, [80, 95]), points(fitted)
    bands = frame[[f"ESLSTM{end}" for end in ("-lo-95", "-lo-80", "", "-hi-80", "-hi-95")]]
    assert np.isfinite(bands).all(axis=None)
    assert (np.diff(bands) >= 0).all()
    assert found.keys() == awkward.keys()
    assert_array_equal(found["constant"], -2.5)
    assert_array_equal(found["all zero"], 0)
    assert_array_equal(found["3 points"], wave[2])
    assert_allclose(found["exact season"], np.arange(4), atol=0.2)
    assert_allclose(found["crossing"], wave[80:] - 10, atol=1.5)
    for name, unit in {"negative": -1, "huge": 1e30, "minute": 1e-30}.items():
        assert_allclose(found[name] / unit, wave[80:], rtol=0.15, err_msg=name)
    assert "negative" in fitted.remarks()["crossing"]


@pytest.mark.parametrize("mode", MODES)
def test_a_panel_with_nothing_to_train_on_still_forecasts(mode):
    data = tiny.panel(tiny.series("flat", np.full(30, 2)), tiny.series("holed", holed(41)))
    found = points(fit(data, tiny.settings(mode=mode)))
    assert_array_equal(found["flat"], 2)
    assert_allclose(found["holed"], tiny.weekly(84)[80:], rtol=0.3)


@pytest.mark.parametrize("mode", ["federated", "centralized"])
def test_a_series_more_than_half_missing_is_left_out_and_named(mode):
    others, settings = tiny.weekly_panel(80, 80).series, tiny.settings(mode=mode)
    without = fit(tiny.panel(*others), settings)
    over, half = (fit(tiny.panel(*others, tiny.series("x", holed(n))), settings) for n in (41, 40))
    assert_array_equal(over.shared, without.shared)
    assert "41 of its 80 points are missing" in over.remarks()["x"]
    assert np.isfinite(points(over)["x"]).all()
    assert (half.shared != without.shared).any()
    assert "x" not in half.remarks()


@pytest.mark.parametrize("mode", MODES)
def test_training_learns_what_smoothing_alone_cannot(mode):
    wave = 10 + np.sin(np.arange(204) * 2 * np.pi / 11)
    data = tiny.panel(tiny.series("a", wave[:200]))
    settings = tiny.settings(mode=mode, season_length=1, rounds=12, max_epochs=12, rate=0.01)
    settings = settings.replace(dropout=0, weight_decay=0, blend=False)
    found = points(fit(data, settings))["a"]
    untrained = points(fit(data, settings.replace(rate=1e-9)))["a"]
    assert np.abs(found - wave[200:]).mean() < np.abs(untrained - wave[200:]).mean() / 3


def test_a_local_model_owes_nothing_to_other_clients():
    data, settings = tiny.weekly_panel(60, 90, 75), tiny.settings(mode="local", max_epochs=6)
    alone = fit(tiny.panel(data.series[1]), settings)
    assert_array_equal(points(fit(data, settings))["s1"], points(alone)["s1"])


def test_centralized_training_stops_early_and_keeps_its_best_epoch():
    settings = tiny.settings(mode="centralized", max_epochs=50, patience=2, refit=0, rate=0.05)
    fitted = fit(tiny.weekly_panel(60, 90), settings)
    assert 2 <= len(fitted.log) < 50
    assert fitted.validation <= min(line.validation for line in fitted.log)
