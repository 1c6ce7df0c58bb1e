import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import coverage, mae

import fedts
from fedts import FederatedForecaster, fitting
from fedts.cli import main
from fedts.errors import DataError, SettingsError
from tests import tiny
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
    assert [len(client.prepared_series) for client in model._fitted.clients] == [2, 1]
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


def test_future_rows_in_a_zone_that_the_model_lacks_are_refused():
    model = fitted(table().assign(x=np.arange(140) % 3), future_cols=["x"])
    future = model.make_future_dataframe().assign(x=1)
    with pytest.raises(DataError, match="no time zone, but those in the future table are in UTC"):
        model.predict(futr_df=future.assign(ds=future["ds"].dt.tz_localize("UTC")))


def test_covariates_cannot_change_after_fitting():
    frame = table().assign(x=np.arange(140) % 3)
    model = fitted(frame, past_cols=["x"])
    pd.testing.assert_frame_equal(model.predict(frame, past_cols=["x"]), model.predict())
    for change in ({"past_cols": []}, {"future_cols": ["x"]}, {"static_cols": ["x"]}):
        with pytest.raises(SettingsError, match=f"keeps its {next(iter(change))}"):
            model.predict(frame, **change)


def test_new_rows_with_no_time_column_do_not_overwrite_the_first_ones():
    frame = pd.DataFrame({"y": weekly(150)})
    model = fitted(frame[:70])
    assert model.predict(frame[:73])["ds"][0] == 73
    assert model.predict(frame[70:73].assign(ds=range(70, 73)))["ds"][0] == 73
    for new in (frame[70:73], frame[70:]):
        with pytest.raises(DataError, match="Give the whole history"):
            model.predict(new)


def test_a_file_of_a_folder_with_shared_ids_continues_its_own_series(tmp_path):
    whole = table()
    late = whole["ds"] == whole["ds"].max()
    for folder, sites, rows in (("old", ["north", "south"], ~late), ("new", ["north"], late)):
        (tmp_path / folder).mkdir()
        for site in sites:
            whole[rows].to_csv(tmp_path / folder / f"{site}.csv", index=False)
    model = fitted(tmp_path / "old")
    expected = model.predict(whole[late].assign(unique_id=["north/a", "north/b"]))
    for source in (tmp_path / "new", tmp_path / "new" / "north.csv"):
        pd.testing.assert_frame_equal(model.predict(source), expected)


def test_a_tilde_is_the_home_folder_wherever_a_path_is_taken(tmp_path, monkeypatch):
    home, here = tmp_path / "home", tmp_path / "here"
    for folder in (home, here):
        folder.mkdir()
    monkeypatch.chdir(here)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    (home / "s.toml").write_text("h = 4\nrounds = 1\nworkers = 1")
    model = FederatedForecaster(config="~/s.toml", verbose=False).fit(table(), checkpoint="~/m")
    model.save("~/m")
    assert main(["predict", "~/m", "--out=~/f.csv"]) == 0
    assert {path.name for path in home.iterdir()} == {"s.toml", "m", "f.csv"}
    assert not list(here.iterdir())
    assert main(["report", "~no-such-user/run"]) == 1


def test_one_id_taken_from_a_forecast_picks_its_series():
    model = fitted(table({7: weekly(70), 8: weekly(70, 1)}))
    figure = model.plot(ids=model.predict()["unique_id"].iloc[-1])
    plt.close(figure)
    assert [axes.get_title("left") for axes in figure.axes] == ["8"]


def test_the_docs_name_exactly_what_is_public():
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| (`fedts`|A model) \| (.*) \|$", page, re.MULTILINE))
    named = {owner: set(re.findall(r"`(\w+)`", text)) for owner, text in rows.items()}
    assert named["`fedts`"] == set(dir(fedts))
    assert named["A model"] == {name for name in dir(FederatedForecaster(1)) if name[0] != "_"}


def test_future_rows_are_built_and_mismatches_named():
    model = fitted(table().assign(x=np.arange(140) % 3), future_cols=["x"])
    future = model.make_future_dataframe().assign(x=1)
    assert model.predict(futr_df=future)["ds"].equals(future["ds"])
    with pytest.raises(DataError, match="'b' at 2022-03-17"):
        model.predict(futr_df=future[:-1])
    with pytest.raises(DataError, match="make_future_dataframe"):
        model.predict()


def test_every_way_to_train_checks_classes_and_epsilon():
    with pytest.raises(DataError, match="outside the classes"):
        fitting.fit(tiny.weekly_panel(40), tiny.settings(classes=(0.0, 1.0)))
    with pytest.raises(SettingsError, match="Only a federated run has epsilon"):
        FederatedForecaster(h=4, mode="local", epsilon=1).cross_validation(table())


def test_every_public_name_resolves():
    assert [getattr(fedts, name).__name__ for name in fedts.__all__] == fedts.__all__
    assert set(fedts.__all__) <= set(dir(fedts))


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ((1, 10), "11", [1, 10, 11]),
        (("1", "10"), 11, ["1", "10", "11"]),
        ((1, 10), "011", ["011", "1", "10"]),
        ((1, 10), "x", ["1", "10", "x"]),
    ],
)
def test_an_update_leaves_ids_of_one_type(old, new, kept):
    model = fitted(table({name: weekly(70, k) for k, name in enumerate(old)}))
    before = model.predict()["ESLSTM"]
    after = model.update(table({new: weekly(40)})).predict()
    assert after["unique_id"].unique().tolist() == kept
    assert after["ESLSTM"][after["unique_id"].astype(str) != str(new)].tolist() == before.tolist()


def test_rows_long_after_the_history_are_said_to_stand_alone(capsys):
    model, late = fitted(table()), table({"a": weekly(250)}).tail(2)
    model.verbose = True
    model.predict(late)
    assert "only the new rows are used for 'a'" in " ".join(capsys.readouterr().err.split())
