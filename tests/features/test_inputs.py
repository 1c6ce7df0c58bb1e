import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fedts
from fedts import DataError, FederatedForecaster, SettingsError
from fedts.cli import main
from fedts.data.time.timeline import Timeline
from fedts.features.blocks import block_timeline, sample_timeline
from fedts.features.inputs import read_inputs
from fedts.features.statistics import FEATURES, describe
from tests.frames import fitted
from tests.tiny import settings

BLOCKS = {"block": 6, "block_features": True, "season_length": 1, "covariate_lags": 2}


def fast(length=360, stamps=None, name="a"):
    rng = np.random.default_rng(0)
    if stamps is None:
        stamps = pd.date_range("2024-03-01 00:00:10", periods=length, freq="10s")
    y, x = 50 + rng.normal(size=(2, len(stamps))).cumsum(1)
    return pd.DataFrame({"unique_id": name, "ds": stamps, "y": y, "x": x})


def opening_hours(days):
    stamps = pd.date_range("2024-01-01", periods=days * 24, freq="h")
    return stamps[(stamps.hour >= 8) & (stamps.hour < 20) & (stamps.day_of_week < 5)]


STAMPS = {
    "steps": pd.RangeIndex(1, 721, 2),
    "seconds": pd.date_range("2024-03-01 00:00:10", periods=360, freq="10s"),
    "clock change": pd.date_range("2024-03-20 01:00", periods=360, freq="h", tz="Europe/Berlin"),
    "days": pd.date_range("2024-01-03", periods=360, tz="Europe/Berlin"),
    "business days": pd.bdate_range("2024-01-03", periods=360),
    "weeks": pd.date_range("2020-01-01", periods=360, freq="W-WED"),
    "month ends": pd.date_range("1990-02-01", periods=360, freq="ME"),
    "opening hours": opening_hours(42),
}


@pytest.mark.parametrize("stamps", STAMPS.values(), ids=STAMPS)
def test_blocks_are_means_under_their_first_stamp_and_newer_rows_continue_them(stamps):
    frame = fast(stamps=stamps)
    panel = read_inputs(frame[:-2], settings(**BLOCKS, past_cols=["x"]))
    found, rows = panel.to_frame(), frame[["y", "x"]].to_numpy()[:354].reshape(-1, 6, 2)
    assert list(found["ds"]) == list(stamps[:354:6])
    assert_allclose(found[["y", "x"]], rows.mean(1))
    assert_allclose(found[list(FEATURES)], describe(rows[..., 0]))
    assert any("unfinished last block" in note for note in panel.notes)

    model = fitted(frame[:240], **BLOCKS, past_cols=["x"], mode="centralized")
    expected = model.predict(frame[:330])
    assert list(expected["ds"]) == list(stamps[330:354:6])
    for rows in (frame[240:330], frame[100:333], frame[239:335]):
        assert_frame_equal(model.predict(rows), expected)
    assert_frame_equal(model.predict(frame[240:243]), model.predict())


@pytest.mark.parametrize("freq", [3, "250ms", "4h", "D", "W-WED", "QS-FEB", "B", "SMS"])
def test_the_samples_timeline_follows_from_that_of_the_blocks(freq):
    blocks = Timeline.from_dict(block_timeline(Timeline(freq), 6).to_dict())
    assert sample_timeline(blocks, 6) == Timeline(freq)


def test_blocks_in_opening_hours_count_from_the_opening():
    frame = fast(stamps=opening_hours(42)[2:])
    found = read_inputs(frame, settings(block=12)).to_frame()
    assert set(found["ds"].dt.hour) == {8}
    assert_allclose(found["y"], frame.groupby(frame["ds"].dt.date)["y"].mean())
    with pytest.raises(SettingsError, match="must divide the day's 12"):
        read_inputs(frame, settings(block=5))


def test_a_feature_never_sees_a_later_block():
    frame = fast()
    frame.loc[[118, 119, 120], "y"] = np.nan
    other = frame.assign(y=frame["y"].where(frame.index < 120, 1e6))
    one, two = (fedts.block_features(table, 6) for table in (frame, other))
    assert_frame_equal(one[:20], two[:20], check_exact=True)
    assert (one["mean"][20:] != two["mean"][20:]).all()


@pytest.mark.parametrize("mode", ["federated", "centralized", "local"])
def test_kept_features_survive_saving_and_serve_new_series(mode, tmp_path):
    frame = pd.concat([fast(), fast(300, name="b")])
    model = fitted(frame, **BLOCKS, past_cols=["x"], keep=["last", "trend"], mode=mode)
    model.save(tmp_path)
    loaded = FederatedForecaster.load(tmp_path, verbose=False)
    assert loaded._fitted.spec.past_names == ("last", "trend")
    assert_frame_equal(loaded.predict(frame.drop(columns="x")), model.predict())
    assert np.isfinite(loaded.predict(fast(200, name="new"))["ESLSTM"]).all()


def test_rows_that_begin_inside_a_new_block_say_so(capsys):
    frame = fast()
    model = fitted(frame[:243], **BLOCKS)
    model.verbose = True
    assert model.predict(frame[243:300])["ds"][0] == frame["ds"][300]
    assert "begin inside a block" in capsys.readouterr().err


def test_future_covariates_are_averaged_however_they_are_given():
    frame = fast()
    model, coming = fitted(frame[:300], **BLOCKS, future_cols=["x"]), frame[300:324]
    by_block = model.make_future_dataframe().assign(x=coming["x"].to_numpy().reshape(4, 6).mean(1))
    expected = model.predict(futr_df=by_block)
    assert_frame_equal(model.predict(futr_df=coming[["ds", "x"]]), expected)
    sheet = frame.assign(y=frame["y"].where(frame.index < 302))
    assert_frame_equal(model.predict(sheet), expected)
    with pytest.raises(DataError, match="lack values in 1 of the 4"):
        model.predict(futr_df=coming.drop(columns="y")[:18])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"block_features": True}, "at least 2"),
        ({"block": 400}, "the longest has 360"),
        ({"block": 6, "keep": ["last"]}, "Turn on block_features"),
        (BLOCKS | {"keep": ["lst"]}, "Did you mean 'last'"),
        (BLOCKS | {"past_cols": ["trend"]}, "name of a block feature"),
    ],
)
def test_bad_requests(changes, message):
    with pytest.raises(fedts.FedtsError, match=message):
        read_inputs(fast().rename(columns={"x": "trend"}), settings(**changes))


def test_the_command_writes_what_the_function_returns_without_torch(tmp_path):
    data, out = tmp_path / "d.csv", tmp_path / "f.csv"
    fast()[["y", "x"]].rename(columns={"y": "cpu"}).to_csv(data, index=False)
    words = ["features", str(data), "--target-col", "cpu", "--block", "30", "--out"]
    code = "import sys, fedts.cli; sys.exit(fedts.cli.main() or 'torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, *words, out], check=True)
    expected = fedts.block_features(data, 30, target_col="cpu")
    assert expected.shape == (12, 30)
    assert_frame_equal(pd.read_csv(out), expected, check_dtype=False)
    assert (main([*words, str(out)]), main([*words, str(data)])) == (0, 1)


def test_compare_scores_blocks(tmp_path):
    fast().to_csv(tmp_path / "d.csv", index=False)
    flags = ["--h", "2", "--block", "6", "--models", "Naive", "--out", str(tmp_path / "c")]
    assert main(["compare", str(tmp_path / "d.csv"), *flags]) == 0
    last = fast()["y"].to_numpy()[-12:].reshape(2, 6).mean(1)
    assert_allclose(pd.read_csv(tmp_path / "c/forecasts.csv")["y"], last)
