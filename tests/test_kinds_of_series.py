"""With default settings, each kind of series gets the forecast that its history calls for."""

import numpy as np
import pandas as pd
import pytest

from fedts import FederatedForecaster


def panel(make, count, length, freq, start="2023-04-03"):
    """`make` maps a series' number, its stamps and random numbers to y, or to several columns."""
    ds, rng = pd.date_range(start, periods=length, freq=freq), np.random.default_rng(7)
    made = (make(k, ds, rng) for k in range(count))
    columns = (one if isinstance(one, dict) else {"y": one} for one in made)
    return pd.concat(pd.DataFrame({"unique_id": k, "ds": ds} | c) for k, c in enumerate(columns))


def backtest(frame, h, **settings):
    """Return the last h rows of each series, beside their forecast."""
    cutoff = frame["ds"].unique()[-h]
    past, future = frame[frame["ds"] < cutoff], frame[frame["ds"] >= cutoff]
    model = FederatedForecaster(h, verbose=False, workers=1, **settings).fit(past)
    known = future.drop(columns="y") if "future_cols" in settings else None
    return model.predict(futr_df=known).merge(future)


def error(found):
    return (found["ESLSTM"] - found["y"]).abs().sum() / found["y"].sum()


def noisy(values, rng, size=0.04):
    return np.asarray(values) * rng.lognormal(0, size, len(values))


def week(ds):
    return np.array([0.8, 0.9, 0.9, 1, 1.2, 1.5, 0.7])[ds.day_of_week]


def test_a_wandering_load_gets_no_season_and_beats_its_last_value():
    def load(k, ds, rng):
        return noisy(800 * np.exp(rng.normal(0, 0.03, len(ds)).cumsum()), rng)

    frame = panel(load, 4, 640, "2min")
    frame["last"], stamps = frame.groupby("unique_id")["y"].shift(), frame["ds"].unique()
    past = frame.drop(columns="last")
    model = FederatedForecaster(1, verbose=False, workers=1).fit(past[past["ds"] < stamps[-40]])
    found = pd.concat(model.predict(past[past["ds"] < t]) for t in stamps[-40:]).merge(frame)
    assert model.settings["season_length"] == 1
    assert error(found) < error(found.assign(ESLSTM=found["last"]))


def test_a_peak_that_each_series_has_seen_once_comes_back():
    def sales(k, ds, rng):
        return noisy((60 + 25 * k) * np.where(ds.month == 10, 2.2, 1), rng)

    assert error(backtest(panel(sales, 7, 16 + 12, "MS", "2022-02-01"), 12)) < 0.06


@pytest.mark.parametrize("days", [480, 600])
def test_a_yearly_wave_that_each_series_has_seen_once_comes_back(days):
    def sales(k, ds, rng):
        return noisy((90 + 30 * k) * week(ds) * (1 + 0.3 * np.cos(ds.day_of_year / 58.1 + 1)), rng)

    assert error(backtest(panel(sales, 3, days + 150, "D"), 150)) < 0.06


def shops(k, ds, rng):
    return noisy((120 + 40 * k) * week(ds), rng, 0.06)


def test_a_lasting_shift_is_taken_up_within_days():
    def shifted(k, ds, rng):
        return shops(k, ds, rng) * np.where(ds >= ds[-21 - 9], [2.5, 0, 0.4, 1][k], 1)

    found = backtest(panel(shifted, 4, 280, "D"), 21).set_index("unique_id")
    assert max(error(found.loc[k]) for k in (0, 2, 3)) < 0.1
    assert found.loc[1, "ESLSTM"].max() < 4  # it sold up to 240 a day


@pytest.mark.parametrize("age", [1, 5])
def test_one_vast_outlier_moves_the_forecast_less_than_its_noise(age):
    def spiked(k, ds, rng):
        return shops(k, ds, rng) * np.where(ds == ds[-21 - age], [12, 0, 1][k], 1)

    plain, found = (backtest(panel(make, 3, 280, "D"), 21) for make in (shops, spiked))
    moved = found["ESLSTM"] / plain["ESLSTM"] - 1
    assert moved.abs().groupby(found["unique_id"]).mean().max() < 0.04


def test_steady_growth_goes_on():
    def growth(k, ds, rng):
        return noisy(300 + (4 + k) * np.arange(len(ds)), rng, 0.012)

    assert error(backtest(panel(growth, 6, 54 + 12, "MS"), 12)) < 0.02


def test_words_and_a_number_that_matters_at_its_extremes_are_learned():
    def sales(k, ds, rng):
        deal = rng.choice(["", "half price", "window"], len(ds), p=[0.7, 0.1, 0.2])
        heat = rng.uniform(-5, 35, len(ds))
        lift = pd.Series(deal).map({"": 1, "half price": 1.9, "window": 1.25}).to_numpy()
        y = noisy(100 * week(ds) * lift * (1 + ((heat - 15) / 20) ** 4 / 2), rng, 0.03)
        return {"y": y, "deal": deal, "heat": heat}

    assert error(backtest(panel(sales, 4, 330, "D"), 21, future_cols=["deal", "heat"])) < 0.04


def test_covariates_that_act_only_together_reach_the_network():
    def sales(k, ds, rng):
        sunny, open_air = rng.integers(2, size=(2, len(ds)))
        return {"y": noisy(100 + 50 * (sunny == open_air), rng), "sunny": sunny, "air": open_air}

    frame, known = panel(sales, 6, 400, "D"), {"future_cols": ["sunny", "air"]}
    assert (
        error(backtest(frame, 21, **known))
        < error(backtest(frame, 21, adaptive=False, **known)) / 2
    )
