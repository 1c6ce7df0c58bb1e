import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import coverage, mae

from fedts import FederatedForecaster
from fedts.errors import DataError, SettingsError
from tests.frames import fitted, sound, table
from tests.tiny import weekly

LEARN = {"rounds": 15, "rate": 0.01, "season_length": 1, "calendar": False, "width": 12}


def test_blank_rows_at_the_end_are_the_dates_to_forecast(tmp_path):
    whole = table().assign(x=np.arange(140) % 3)
    coming = whole["ds"] > "2022-03-07"
    sheet, history = whole.assign(y=whole["y"].mask(coming)), whole[~coming]
    plain = fitted(history, future_cols=["x"])
    expected = plain.predict(futr_df=whole[coming].drop(columns="y"))
    model = fitted(sheet, future_cols=["x"])
    assert any("6 blank steps" in note for note in model.notes)
    model.save(tmp_path / "m")
    loaded = FederatedForecaster.load(tmp_path / "m")
    for found in (model.predict(), loaded.predict(), plain.predict(sheet)):
        pd.testing.assert_frame_equal(found, expected)
    pd.testing.assert_frame_equal(model.cross_validation(sheet), model.cross_validation(history))
    assert not model.predict(futr_df=model.make_future_dataframe().assign(x=9)).equals(expected)
    with pytest.raises(DataError, match="2022-03-10"):
        plain.predict(sheet[sheet["ds"] < "2022-03-10"])


def test_a_series_that_stops_early_keeps_its_blanks():
    blank = np.full(9, np.nan)
    values = {"a": np.r_[weekly(61), blank], "b": np.r_[weekly(65), blank[:5]], "c": weekly(30)}
    firsts = sound(fitted(table(values))).groupby("unique_id")["ds"].min()
    assert (firsts - pd.Timestamp("2022-01-03")).dt.days.tolist() == [65, 65, 30]


def test_a_site_is_one_client():
    frame = table({name: weekly(60, k) for k, name in enumerate("abc")})
    frame["shop"] = frame["unique_id"].map({"a": "x", "b": "x", "c": "y"})
    model = fitted(frame, site_col="shop")
    assert [len(client.tracks) for client in model._fitted.clients] == [2, 1]
    assert len(sound(model, frame.replace({"unique_id": {"a": "new"}}))) == 12


def test_a_planted_future_effect_is_picked_up():
    x = np.random.default_rng(0).integers(0, 2, 200)
    model = fitted(table({"a": weekly(200) + 5 * x}).assign(x=x), future_cols=["x"])
    on, off = (model.predict(futr_df=model.make_future_dataframe().assign(x=v)) for v in (1, 0))
    assert (on["ESLSTM"] - off["ESLSTM"]).mean() == pytest.approx(5, abs=1.5)


def test_a_planted_past_effect_is_picked_up():
    x = np.random.default_rng(0).normal(size=604)
    frame = table({"a": 20 + 2 * x[:-4]}).assign(x=x[4:])
    model = fitted(frame, past_cols=["x"], covariate_lags=4, **LEARN)
    assert np.abs(model.predict()["ESLSTM"] - 20 - 2 * x[-4:]).mean() < np.abs(x[-4:]).mean()


def test_a_planted_static_effect_is_picked_up():
    slopes = {"up": 0.1, "down": -0.1}
    frame = table({kind: 50 + slope * np.arange(200) for kind, slope in slopes.items()})
    model = fitted(frame.assign(kind=frame["unique_id"]), static_cols=["kind"], **LEARN)
    twins = table({f"new {kind}": 50 + weekly(30) / 10 for kind in slopes})
    found = model.predict(twins.assign(kind=twins["unique_id"].str[4:]))
    means = found.groupby("unique_id")["ESLSTM"].mean()
    assert means["new up"] > means["new down"]


def test_a_planted_holiday_is_picked_up():
    frame = table({"a": weekly(1450)})
    frame.loc[frame["ds"].dt.strftime("%m-%d") == "12-25", "y"] /= 4
    found = fitted(frame, holidays="GB", rounds=8, rate=0.01).components().set_index("ds")
    assert found["effects"].idxmin() == pd.Timestamp("2025-12-25")
    assert found["effects"].min() < -1


def test_utilsforecast_scores_the_frames_as_they_are():
    frame = table()
    model = fitted(frame[frame["ds"] <= "2022-03-09"])
    for found in (model.predict(level=80).merge(frame), model.cross_validation(frame, 2, level=80)):
        scores = evaluate(found, [mae, coverage], level=[80]).groupby("metric")["ESLSTM"].mean()
        assert scores["mae"] == pytest.approx((found["y"] - found["ESLSTM"]).abs().mean())


def test_the_plot_shows_the_forecast():
    model = fitted(table({"$a_$": weekly(70), "b": weekly(70, 1)}))
    figure = model.plot()
    figure.canvas.draw()
    plt.close(figure)
    drawn = np.concatenate([axes.lines[1].get_ydata() for axes in figure.axes])
    np.testing.assert_array_equal(drawn, model.predict()["ESLSTM"])
    with pytest.raises(DataError, match="nobody"):
        model.plot(ids=["nobody"])
    for level in (0.95, 100, "80", True, [np.nan]):
        with pytest.raises(SettingsError, match="percentage"):
            model.predict(level=level)
