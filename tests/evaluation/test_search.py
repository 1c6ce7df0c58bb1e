import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from fedts import DataError, FederatedForecaster, SettingsError
from fedts.cli import main
from tests.frames import fitted, table
from tests.tiny import TINY, weekly


def search(frame, grid, changes=None, **how):
    return FederatedForecaster(verbose=False, **TINY | (changes or {})).search(frame, grid, **how)


def test_scores_are_those_of_plain_fits_and_the_true_season_wins():
    frame = table()
    found = search(frame, {"season_length": [1, 7], "mode": ["federated", "local"]}, metric="mae")
    assert found["season_length"].tolist() == [7, 7, 1, 1]
    assert found.attrs["best"] == found.loc[0, ["season_length", "mode"]].to_dict()
    by_id = frame.groupby("unique_id")
    actual = by_id.tail(8).groupby("unique_id").head(4)["y"].to_numpy()
    for row in found.itertuples():
        model = fitted(by_id.head(-8), season_length=row.season_length, mode=row.mode)
        assert row.mae == pytest.approx(np.abs(model.predict()["ESLSTM"] - actual).mean())


def test_the_reserved_span_has_no_say():
    frame, grid = table(), {"backbone": ["mlp", "gru"]}
    other = frame.copy()
    other.loc[frame.groupby("unique_id").tail(4).index, "y"] *= 5
    one, two = (search(f, grid, n_windows=2).drop(columns="seconds") for f in (frame, other))
    assert_frame_equal(one, two)
    assert search(other, grid, reserve=0)["mae"].min() > 10 * one["mae"].max()


def test_classes_are_judged_by_misclassification_and_short_series_are_named():
    frame = table({"a": np.tile([0, 1], 30), "short": [0, 1, 0]})
    found = search(frame, {"width": [4]}, {"classes": [0, 1]})
    assert (found.attrs["metric"], list(found.attrs["left_out"])) == (
        "misclassification",
        ["short"],
    )


@pytest.mark.parametrize(
    ("grid", "how", "words"),
    [
        ({}, {}, "Say what to try"),
        ({"widht": [4]}, {}, "Did you mean 'width'"),
        ({"width": []}, {}, "no value"),
        ({"h": [1, 2]}, {}, "cannot vary h"),
        ({"backbone": ["mlp", "nope"]}, {}, "no backbone 'nope'"),
        ({"width": range(1, 41), "seed": range(40)}, {}, "1,600 combinations"),
        ({"epsilon": [1, 2]}, {}, "privacy budget"),
        ({"width": [4]}, {"metric": "r2"}, "metric must be"),
        ({"width": [4]}, {"reserve": -1}, "reserve must be"),
    ],
)
def test_a_bad_search_is_refused(grid, how, words):
    with pytest.raises(SettingsError, match=words):
        search(table(), grid, **how)


def test_an_undefined_metric_is_not_ranked():
    with pytest.raises(DataError, match="mase is undefined"):
        search(table({"a": np.tile(weekly(7), 10)}), {"width": [4]})


def test_the_command_writes_settings_that_fit_accepts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table().to_csv("d.csv", index=False)
    line = "search d.csv --h 4 --rounds 2 --workers 1 --out s --grid width=4,6 smoothing=true,false"
    assert main([*line.split(), "input-size=unset"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 5
    assert main(["fit", "d.csv", "--config", "s/best.toml", "--out", "m"]) == 0
    best, used = pd.read_csv("s/search.csv").iloc[0], FederatedForecaster.load("m").settings
    assert [used["width"], used["smoothing"], used["rounds"]] == [*best[["width", "smoothing"]], 2]
    for entry, words in (("depth=x", "must be a whole number"), ("depth", "NAME=A,B")):
        assert main([*line.split(), entry]) == 1
        assert words in capsys.readouterr().err


def test_mase_uses_the_season_that_was_set():
    y = weekly(70)
    found = search(table({"a": y}), {"width": [4]}, {"season_length": 3}).iloc[0]
    assert found["mase"] == pytest.approx(found["mae"] / np.abs(y[3:62] - y[:59]).mean())
