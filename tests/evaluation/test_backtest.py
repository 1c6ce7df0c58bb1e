import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from fedts.data.read import read_panel
from fedts.errors import DataError, SettingsError
from fedts.evaluation.backtest import cross_validate, split
from fedts.settings import Settings

QUICK = Settings(h=4, rounds=2, max_epochs=2, workers=1, width=4, input_size=7, batch=16)


def table(lengths, tz=None):
    rng = np.random.default_rng(0)
    frames = [
        pd.DataFrame(
            {
                "unique_id": name,
                "ds": pd.date_range("2024-02-01", periods=n, tz=tz),
                "y": 20 + 5 * np.sin(np.arange(n) * 2 * np.pi / 7) + rng.normal(size=n),
                "price": rng.normal(size=n),
                "visits": rng.normal(size=n),
            }
        )
        for name, n in lengths.items()
    ]
    return pd.concat(frames, ignore_index=True)


def panel_of(frame):
    return read_panel(frame, QUICK.replace(future_cols=["price"], past_cols=["visits"]))


@pytest.mark.parametrize("offset", [0, 3])
@pytest.mark.parametrize("tz", [None, "Europe/Berlin"])
def test_split_holds_back_each_series_own_end(offset, tz):
    frame = table({"a": 64, "b": 41}, tz)
    held = split(panel_of(frame), 4, offset)
    for train, (name, rows) in zip(held.train.series, frame.groupby("unique_id"), strict=True):
        before, after = rows.iloc[: -4 - offset], rows.iloc[-4 - offset :].head(4)
        actuals = held.actuals[held.actuals["unique_id"] == name]
        assert_array_equal(train.y, before["y"])
        assert_array_equal(train.past[:, 0], before["visits"])
        assert_array_equal(actuals["y"], after["y"])
        assert_array_equal(held.futures[name][:, 0], after["price"])
        assert list(actuals["ds"]) == list(after["ds"])
        assert set(actuals["cutoff"]) == {before["ds"].iloc[-1]}
        assert held.scales[name] == pytest.approx(before["y"].diff(7).abs().mean())


def test_a_series_with_nothing_before_the_cutoff_is_named():
    held = split(panel_of(table({"a": 30, "b": 4, "c": 5})), 4)
    assert [series.id for series in held.train.series] == ["a", "c"]
    assert list(held.left_out) == ["b"]
    assert "4 points" in held.left_out["b"]
    with pytest.raises(DataError, match="longest series has 30"):
        split(panel_of(table({"a": 30})), 30)


@pytest.mark.parametrize("mode", ["federated", "centralized", "local"])
def test_changing_the_future_changes_no_earlier_forecast(mode):
    frame, settings = table({"a": 60, "b": 60}), QUICK.replace(mode=mode)
    frame.loc[50:51, "y"] = np.nan  # a gap at the cutoff must not be filled from beyond it
    first, _ = cross_validate(panel_of(frame), settings, 2, levels=[80])
    cutoff = first["cutoff"].min()
    frame.loc[frame["ds"] > cutoff, ["y", "visits"]] *= -1000
    frame.loc[frame["ds"] > cutoff + pd.Timedelta(days=4), "price"] += 1000
    second, _ = cross_validate(panel_of(frame), settings, 2, levels=[80])
    early, columns = first["cutoff"] == cutoff, ["ESLSTM", "ESLSTM-lo-80", "ESLSTM-hi-80"]
    assert first[columns].notna().all(axis=None)
    assert_frame_equal(first.loc[early, columns], second.loc[early, columns], check_exact=True)
    assert (first.loc[~early, "ESLSTM"] != second.loc[~early, "ESLSTM"]).all()


def test_windows_step_back_and_remarks_name_them():
    frame, seen = table({"a": 50, "b": 7}), []
    found, remarks = cross_validate(
        panel_of(frame), QUICK, 3, 2, progress=lambda done, total, _: seen.append(done / total)
    )
    assert list(found) == ["unique_id", "ds", "cutoff", "y", "ESLSTM"]
    assert list(found["unique_id"]) == ["a"] * 12 + ["b"] * 8
    assert list(found["cutoff"][:12:4]) == list(frame["ds"][[41, 43, 45]])
    assert_array_equal(found["y"], found[["unique_id", "ds"]].merge(frame, "left")["y"])
    assert remarks["b"].startswith("in window 1 of 3, it has 7 points")
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.parametrize("arguments", [(0, None), (1.5, None), (True, None), (2, 0), (2, "1")])
def test_bad_counts_are_refused(arguments):
    with pytest.raises(SettingsError, match="whole number"):
        cross_validate(panel_of(table({"a": 30})), QUICK, *arguments)
