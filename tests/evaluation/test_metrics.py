from math import sqrt
from statistics import fmean

import numpy as np
import pandas as pd
import pytest
from utilsforecast import losses

from fedts.errors import DataError
from fedts.evaluation.metrics import METRICS, mase_scale, score_series, summarise

DECILES = ["lo-80", "lo-60", "lo-40", "lo-20", None, "hi-20", "hi-40", "hi-60", "hi-80"]
DECILE_COLUMNS = [f"M-{bound}" if bound else "M" for bound in DECILES]


def table(ids, length=12):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame([(i, t) for i in ids for t in range(length)], columns=["unique_id", "ds"])
    frame["y"] = rng.normal(3, 4, len(frame)) * rng.choice([1, 10], len(frame))
    frame["M"] = frame["y"] + rng.normal(0, 2, len(frame))
    for level in (20, 40, 60, 80, 95):
        frame[f"M-lo-{level}"] = frame["M"] - level / 30
        frame[f"M-hi-{level}"] = frame["M"] + level / 40
    return frame


def pinball_by_hand(row):
    return fmean(
        2 * abs(row["y"] - row[name]) * (i / 10 if row["y"] > row[name] else 1 - i / 10)
        for i, name in enumerate(DECILE_COLUMNS, 1)
    )


def score_by_hand(rows, scale):
    pairs = [(row["y"], row["M"]) for row in rows]
    mae, mse = fmean(abs(y - f) for y, f in pairs), fmean((y - f) ** 2 for y, f in pairs)
    centre = fmean(y for y, _ in pairs)
    return [
        fmean(200 * abs(y - f) / (abs(y) + abs(f)) for y, f in pairs),
        mae / scale,
        mae,
        sqrt(mse),
        fmean(100 * abs((y - f) / y) for y, f in pairs),
        1 - mse / fmean((y - centre) ** 2 for y, _ in pairs),
        sum(map(pinball_by_hand, rows)) / sum(abs(y) for y, _ in pairs),
        *(
            fmean(100 * (r[f"M-lo-{n}"] <= r["y"] <= r[f"M-hi-{n}"]) for r in rows)
            for n in (80, 95)
        ),
    ]


def test_scores_match_plain_loops_with_gaps_cutoffs_and_shuffled_rows():
    frame = table(["007", "7", "NA"]).sample(frac=1, random_state=0)
    frame["cutoff"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame["ds"] // 6, unit="D")
    frame.loc[::7, "y"] = np.nan
    groups = dict(list(frame.dropna().groupby(["unique_id", "cutoff"])))
    scales = {key: 1.0 + i for i, key in enumerate(groups)}
    scores = score_series(frame, scales)
    expected = {k: score_by_hand(g.to_dict("records"), scales[k]) for k, g in groups.items()}
    assert len(scores) == 6
    for key, row in scores.set_index(["unique_id", "cutoff"]).iterrows():
        assert list(row[list(METRICS)]) == pytest.approx(expected[key])

    means = dict(zip(METRICS, np.mean(list(expected.values()), axis=0), strict=True))
    means["wql"] = score_by_hand(frame.dropna().to_dict("records"), 1)[METRICS.index("wql")]
    assert summarise(scores).loc[0, list(METRICS)].to_dict() == pytest.approx(means)


def test_scores_match_utilsforecast():
    frame = table([1, 2, 3], 40)
    train, test = frame[frame["ds"] < 30], frame[frame["ds"] >= 30]
    scales = {i: mase_scale(g["y"].to_numpy(), 7) for i, g in train.groupby("unique_id")}
    scores = score_series(test, scales)
    pinball = losses.mqloss(test, {"M": DECILE_COLUMNS}, np.arange(1, 10) / 10)["M"]
    for name, expected in {
        "smape": 200 * losses.smape(test, ["M"])["M"],
        "mase": losses.mase(test, ["M"], 7, train)["M"],
        "mae": losses.mae(test, ["M"])["M"],
        "rmse": losses.rmse(test, ["M"])["M"],
        "mape": 100 * losses.mape(test, ["M"])["M"],
        "coverage_80": 100 * losses.coverage(test, ["M"], 80)["M"],
        "wql_loss": 2 * 10 * pinball,
    }.items():
        np.testing.assert_allclose(scores[name], expected, err_msg=name)


def test_a_flat_series_has_no_mase_and_is_counted():
    scales = {"flat": mase_scale(np.full(20, 5.0), 7), "rising": mase_scale(np.arange(20.0), 7)}
    frame = pd.DataFrame({"unique_id": ["flat", "rising"], "ds": 20, "y": [6, 20], "M": [5, 6]})
    summary = summarise(score_series(frame, scales)).iloc[0]
    assert (summary["mase"], summary["mase_undefined"], summary["mae_undefined"]) == (2, 1, 0)


def test_mase_scale_uses_observed_pairs_only():
    assert mase_scale(np.array([1, 2, np.nan, 5, 9, 12]), 2) == 5
    assert np.isnan(mase_scale(np.array([1.0, 2.0]), 7))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("y", "forecast", "defined"),
    [
        ([0, 0, 0], [0, 0, 0], ["smape", "mase", "mae", "rmse"]),
        ([0.1, 0.1, 0.1], [1, 2, 3], ["smape", "mase", "mae", "rmse", "mape"]),
        ([0, 1, 2], [1, 2, 3], ["smape", "mase", "mae", "rmse", "r2"]),
        ([1, 2, 3], [1, 2, np.nan], []),
        ([np.nan] * 3, [1, 2, 3], []),
    ],
)
def test_undefined_scores_are_nan_and_counted(y, forecast, defined):
    frame = pd.DataFrame({"unique_id": "a", "ds": range(3), "y": y, "M": forecast})
    summary = summarise(score_series(frame, {"a": 1.0})).iloc[0]
    assert [name for name in METRICS if not np.isnan(summary[name])] == defined
    assert [name for name in METRICS if not summary[f"{name}_undefined"]] == defined


def test_models_keep_their_order_and_their_own_bounds():
    frame = table(["a"]).assign(**{"A-model": lambda f: f["y"]})
    summary = summarise(score_series(frame, {"a": 1.0}))
    assert list(summary["model"]) == ["M", "A-model"]
    assert list(summary["wql_undefined"]) == [0, 1]
    assert summary.loc[1, "smape"] == 0


def test_a_missing_scale_or_column_is_refused():
    with pytest.raises(DataError, match="'a' has no MASE scale"):
        score_series(table(["a"]), {})
    with pytest.raises(DataError, match="needs unique_id, y"):
        score_series(table(["a"]).drop(columns="y"), {"a": 1.0})
