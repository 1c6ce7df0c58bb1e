"""What a forecaster does after the first fit: ask, backtest, update, start again, and hand on."""

import inspect
import json
import pydoc
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster, SettingsError, StorageError
from fedts.cli import main
from fedts.data.read import read_panel
from fedts.evaluation.backtest import split
from fedts.fitting import fit
from fedts.inference.forecast import forecast
from fedts.settings import Settings
from fedts.training.rolling import Rolling
from tests import frames, outside, tiny

H = tiny.TINY["h"]
FIXTURES = outside.ROOT / "tests/fixtures"
WHOLE = frames.table(
    {name: tiny.weekly(120, k) for k, name in enumerate(["north", "south", "west"])}
)
EARLY, LATE = WHOLE[WHOLE["ds"] < "2022-04-13"], WHOLE[WHOLE["ds"] >= "2022-04-13"]
OWN = {"unique_id": "Shop", "ds": "Date", "y": "Sales"}


def blank(**changes):
    return FederatedForecaster(verbose=False, **tiny.TINY | changes)


@pytest.fixture(scope="module")
def model():
    return blank(rounds=6).fit(EARLY.rename(columns=OWN))


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model")
    return tmp_path / "model"


def test_a_shorter_horizon_is_the_start_of_the_whole(model):
    first = model.predict(level=80).groupby("unique_id").head(2).reset_index(drop=True)
    assert_frame_equal(model.predict(h=2, level=80), first)
    assert_frame_equal(model.predict(2, level=80), first)
    for h in (H + 1, 0, 1.5):
        with pytest.raises(SettingsError):
            model.predict(h=h)


def test_a_shorter_horizon_needs_only_its_own_future_covariates():
    priced = blank(future_cols=["price"]).fit(EARLY.assign(price=np.arange(len(EARLY)) % 3))
    whole = priced.predict(futr_df=priced.make_future_dataframe().assign(price=[1, 2, 0, 0] * 3))
    short = priced.predict(h=2, futr_df=priced.make_future_dataframe(h=2).assign(price=[1, 2] * 3))
    assert_allclose(short["ESLSTM"], whole.groupby("unique_id").head(2)["ESLSTM"], rtol=1e-6)


def test_quantiles_are_the_bounds_of_intervals(model):
    frame = model.predict(level=[80, 95], quantiles=[0.9, 0.025, 0.5, 0.1])
    assert list(frame)[-4:] == ["ESLSTM-q2.5", "ESLSTM-q10", "ESLSTM-q50", "ESLSTM-q90"]
    same = ["ESLSTM-lo-95", "ESLSTM-lo-80", "ESLSTM", "ESLSTM-hi-80"]
    assert_allclose(frame.iloc[:, -4:], frame[same])
    with pytest.raises(SettingsError, match="between 0 and 1"):
        model.predict(quantiles=[90])


def test_fitted_values_stand_beside_y_and_follow_it(model):
    frame = model.predict_insample()
    assert list(frame) == ["unique_id", "ds", "y", "ESLSTM"]
    assert_array_equal(frame[["unique_id", "ds", "y"]], EARLY)
    known = frame.dropna()
    assert len(known) == len(frame) - 3 * 14
    errors = [(known["y"] - known["ESLSTM"].shift(k)).abs().mean() for k in (-1, 0, 1)]
    assert 0 < errors[1] < 0.6 * min(errors[0], errors[2])


def test_columns_can_have_the_users_names_also_after_loading(saved):
    loaded = FederatedForecaster.load(saved)
    assert list(loaded.predict(own_names=True)) == ["Shop", "Date", "ESLSTM"]
    assert list(loaded.predict_insample(LATE, own_names=True)) == [*OWN.values(), "ESLSTM"]


def test_polars_gives_polars():
    polars = pytest.importorskip("polars")
    own = polars.from_pandas(EARLY.rename(columns=OWN)).cast({"Date": polars.Date})
    ours, theirs = blank().fit(own), blank().fit(EARLY)
    assert len(ours.predict_insample(own_names=True).join(own, on=["Shop", "Date"])) == len(own)
    made = ours.predict(level=80)
    assert isinstance(made, polars.DataFrame)
    assert_array_equal(made["ESLSTM"], theirs.predict()["ESLSTM"])
    assert isinstance(ours.predict(LATE), pd.DataFrame)
    assert isinstance(theirs.cross_validation(polars.from_pandas(EARLY)), polars.DataFrame)


def awkward():
    """Gaps, covariates with gaps, a running total, a late start, and a first negative value."""
    rng = np.random.default_rng(0)
    values = {"gappy": tiny.weekly(120), "total": np.cumsum(tiny.weekly(120, 1))}
    frame = frames.table(values | {"new": tiny.weekly(14), "turns": tiny.weekly(120, 3)})
    frame = frame.assign(visits=rng.random(len(frame)), price=rng.random(len(frame)))
    frame.loc[[50, 99, 100, 101, 107, 108], ["y", "visits"]] = np.nan
    frame.loc[len(frame) - 8, "y"] = -3
    return frame


COVARIATES = {"past_cols": ["visits"], "future_cols": ["price"]}


def test_rolling_gives_what_each_cutoff_would_give_from_its_own_past():
    frame, settings = awkward(), tiny.settings(**COVARIATES)
    found = blank(**COVARIATES).cross_validation(frame, 20, 1, level=80, refit=False)
    panel = read_panel(frame, settings)
    rolling, compared = Rolling(fit(split(panel, H, 19).train, settings)), 0
    for offset in (18, 15, 9, 2, 0):
        held = split(panel, H, offset)
        alone = held.beside(forecast(rolling.at(held.train), [80], held.futures))
        ours = alone[["unique_id", "ds", "cutoff"]].merge(found)
        assert_frame_equal(ours, alone, rtol=1e-4)
        compared += len(ours)
    assert compared == H * (5 * 3 + 3)


@pytest.mark.parametrize("cut", [100, 101, 108])
def test_no_later_value_changes_a_rolled_forecast(cut):
    frame = awkward().query("unique_id != 'new'")
    stamp = frame["ds"].iloc[cut]
    other = frame.copy()
    other.loc[other["ds"] > stamp, ["y", "visits"]] *= 1000
    before, after = (
        blank(**COVARIATES).cross_validation(one, 20, 1, level=80, refit=False).drop(columns="y")
        for one in (frame, other)
    )
    early = before["cutoff"] <= stamp
    assert_frame_equal(before[early], after[early], check_exact=True)
    assert not np.allclose(before["ESLSTM"], after["ESLSTM"])


def test_refit_says_which_windows_get_a_new_fit():
    each, second, once = (blank().cross_validation(WHOLE, 4, refit=k) for k in (True, 2, False))
    assert_frame_equal(each.iloc[:, :4], once.iloc[:, :4])
    for other, expected in ((second, [True, False, True, False]), (once, [True] + [False] * 3)):
        assert (each["ESLSTM"] == other["ESLSTM"]).groupby(
            each["cutoff"]
        ).all().tolist() == expected
    assert (once["y"] - once["ESLSTM"]).abs().mean() < 1.2 * (
        each["y"] - each["ESLSTM"]
    ).abs().mean()


def test_compare_can_fit_once(tmp_path):
    WHOLE.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "s.toml").write_text(tomli_w.dumps(tiny.TINY))
    asked = [
        "--windows",
        "3",
        "--fit-once",
        "--models",
        "Federated",
        "--out",
        str(tmp_path / "out"),
    ]
    asked += ["--config", str(tmp_path / "s.toml")]
    assert main(["compare", str(tmp_path / "t.csv"), *asked]) == 0
    rolled = blank().cross_validation(WHOLE, 3, refit=False).groupby("unique_id").tail(H)
    assert_allclose(
        pd.read_csv(tmp_path / "out/forecasts.csv")["Federated"], rolled["ESLSTM"], 1e-4
    )


def test_an_update_lasts_and_keeps_every_series_and_the_weights(model, saved):
    new = pd.concat([LATE[LATE["unique_id"] == "north"], frames.table({"east": tiny.weekly(60)})])
    updated = FederatedForecaster.load(saved, verbose=False).update(new)
    assert_array_equal(updated._fitted.shared, model._fitted.shared)
    updated.save(saved)
    expected = pd.concat([model.predict(new), model.predict().iloc[H:]], ignore_index=True)
    assert_frame_equal(FederatedForecaster.load(saved).predict(), expected)
    mended = updated.update(EARLY.iloc[[5]].assign(y=99.0)).predict_insample()
    assert len(mended) == len(EARLY) + len(new)
    assert (mended["y"] == 99).sum() == 1


def test_rows_that_go_on_with_a_period_add_to_its_sum_once():
    tills = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=480, freq="h"), "y": 1.0})
    summed = blank(freq="D", duplicates="sum").fit(tills[:-9])
    for rows, expected in ((tills[-9:-4], 20), (tills[-4:], 24), (tills[-24:], 24)):
        assert summed.update(rows).predict_insample()["y"].tolist() == [24] * 19 + [expected]


KILLED = """
import os, sys
from fedts import files
from fedts.cli import main
moves, move = iter(range(99)), files._move
files._move = lambda *given: os._exit(9) if next(moves) == 7 else move(*given)
main(sys.argv[1:])
"""


def test_an_update_that_is_killed_leaves_the_model_whole(model, saved, tmp_path):
    LATE.to_csv(late := tmp_path / "late.csv", index=False)
    assert subprocess.call([sys.executable, "-c", KILLED, "update", saved, late]) == 9
    assert_frame_equal(FederatedForecaster.load(saved).predict(), model.predict())
    assert main(["update", str(saved), str(late)]) == 0
    assert_frame_equal(FederatedForecaster.load(saved).predict(), model.predict(late))


@pytest.mark.parametrize("mode", ["federated", "centralized", "local"])
def test_a_fit_starts_from_the_weights_of_init(model, mode):
    still = blank(mode=mode, rate=1e-12, weight_decay=0, seed=5).fit(
        WHOLE.groupby("unique_id").tail(20), init=model
    )
    assert still.settings["input_size"] == model.settings["input_size"]
    assert_allclose(still._fitted.jobs()[0][0], model._fitted.shared, atol=1e-6)


def test_init_must_fit_and_the_command_takes_its_architecture(model, saved, tmp_path):
    with pytest.raises(SettingsError, match=r"start from has h=4, width=\d+\. Use the same"):
        blank(h=2, width=3).fit(WHOLE, init=saved)
    with pytest.raises(SettingsError, match="is for data that is daily"):
        blank().fit(
            WHOLE.assign(ds=[*pd.date_range("2020", periods=120, freq="h")] * 3), init=model
        )
    WHOLE.to_csv(tmp_path / "t.csv", index=False)
    words = ["fit", tmp_path / "t.csv", "--init", saved, "--out", saved, "--rounds", 1]
    assert main([*map(str, words)]) == 0
    moved = FederatedForecaster.load(saved)._fitted.shared - model._fitted.shared
    assert (
        0
        < np.abs(moved).mean()
        < np.abs(model._fitted.shared - model._fitted.model.initial()).mean()
    )


def test_an_export_holds_no_id_date_or_value_and_forecasts_any_series(model, saved, tmp_path):
    folder = tmp_path / "export"
    assert main(["export", str(saved), "--out", str(folder)]) == 0
    stored = b"".join(file.read_bytes() for file in folder.rglob("*"))
    assert not re.search(rb"north|south|west|Shop|Sales|20\d\d-\d\d", stored)
    for value in EARLY["y"]:
        forms = np.float64(value).tobytes(), np.float32(value).tobytes(), f"{value:.4f}".encode()
        assert not any(form in stored for form in forms)
    assert not json.loads((folder / "export.json").read_text()).keys() & {"notes", "log"}
    opened, stranger = FederatedForecaster.load(folder, verbose=False), frames.table()
    assert_frame_equal(opened.predict(stranger, level=80), model.predict(stranger, level=80))
    with pytest.raises(SettingsError, match="Give it a table"):
        opened.predict()
    stranger.to_csv(tmp_path / "t.csv", index=False)
    assert main(["update", str(folder), str(tmp_path / "t.csv")]) == 1
    assert_frame_equal(opened.update(stranger).predict(), model.predict(stranger))
    with pytest.raises(StorageError, match="holds a whole model"):
        model.export(saved)
    with pytest.raises(SettingsError, match="no shared weights"):
        blank(mode="local").fit(EARLY).export(folder)


def test_the_export_of_version_1_forecasts_as_it_did():
    made = FederatedForecaster.load(FIXTURES / "v1/export", verbose=False).predict(
        FIXTURES / "v1/export/newcomer.csv"
    )
    assert_allclose(
        made["ESLSTM"], pd.read_csv(FIXTURES / "v1/export/forecast.csv")["ESLSTM"], 1e-3
    )


def test_predict_writes_parquet_and_replaces_only_its_own_files(saved, tmp_path):
    out = tmp_path / "f.parquet"
    asked = ["predict", str(saved), "--out", str(out)]
    assert main([*asked, "--h", "2", "--quantiles", "0.1", "--own-names"]) == 0
    assert pd.read_parquet(out).shape == (6, 4)
    assert list(pd.read_parquet(out)) == ["Shop", "Date", "ESLSTM", "ESLSTM-q10"]
    assert main([*asked, "--insample"]) == 0
    assert len(pd.read_parquet(out)) == len(EARLY)
    WHOLE.to_parquet(out)
    assert main(asked) == 1


def test_every_setting_shows_with_its_type_and_help_is_short(capsys):
    parameters = inspect.signature(FederatedForecaster).parameters
    assert parameters.keys() >= vars(Settings()).keys()
    assert (parameters["rounds"].annotation, parameters["width"].default) == (int | None, 32)
    assert "share of clients in a round" in pydoc.render_doc(FederatedForecaster)
    shown = {}
    for flag in ("--help", "--help-all"):
        with pytest.raises(SystemExit):
            main(["fit", flag])
        shown[flag] = capsys.readouterr().out
    assert shown["--help"].count("\n") < 50
    assert ["--momentum" in text for text in shown.values()] == [False, True]


def test_a_notebook_shows_a_summary_and_keeps_text_as_text():
    assert "Not fitted" in blank()._repr_html_()
    page = blank().fit(EARLY.rename(columns={"y": "<b>"}))._repr_html_()
    assert "3 series at 3 clients" in page
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
