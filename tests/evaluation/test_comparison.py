import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from fedts.data.read import read_panel
from fedts.evaluation.backtest import cross_validate
from fedts.evaluation.comparison import compare
from fedts.evaluation.metrics import METRICS, score_series, summarise
from fedts.evaluation.names import MODELS, SCHEDULES
from fedts.evaluation.plan import Plan
from fedts.evaluation.results import write_results
from fedts.evaluation.sweep import sweep
from fedts.fitting import fit
from fedts.settings import Settings
from tests import outside

QUICK = Settings(h=4, rounds=2, max_epochs=2, workers=1, width=4, input_size=7, batch=16)
NN5 = "nn5_daily_dataset_with_missing_values.tsf"
STORED = Path(__file__).parents[1] / "fixtures/v2/comparison"


def panel_of(lengths):
    rng = np.random.default_rng(0)
    rows = [
        (name, day, 20 + day.day_of_week + rng.normal())
        for name, n in enumerate(lengths)
        for day in pd.date_range("2024-01-01", periods=n)
    ]
    return read_panel(pd.DataFrame(rows, columns=["unique_id", "ds", "y"]), QUICK)


@pytest.fixture(scope="module")
def panel():
    return panel_of([60, 50, 6, 3])


@pytest.fixture(scope="module")
def result(panel):
    return compare(panel, QUICK, Plan())


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("results")
    write_results(result, path, "sales.csv", "fedts compare sales.csv --h=4 --out=results")
    return path


def test_every_model_has_every_score(result):
    assert tuple(result.metrics["model"]) == MODELS
    assert np.isfinite(result.metrics[[*METRICS, "seconds"]]).all(axis=None)
    assert (result.metrics["mase_undefined"] == 1).all()


@pytest.mark.parametrize("name", SCHEDULES)
def test_a_schedule_forecasts_as_it_does_alone(panel, result, name):
    alone, _ = cross_validate(panel, QUICK.replace(mode=name.lower()), 1, levels=[95])
    assert_allclose(result.forecasts[[name, f"{name}-hi-95"]], alone[["ESLSTM", "ESLSTM-hi-95"]])


def test_seeds_and_windows_score_as_separate_backtests_do():
    panel, plan = panel_of([60, 50]), Plan(("Federated", "Naive"), seeds=2, windows=2)
    found = compare(panel, QUICK, plan)
    own = found.scores[found.scores["model"] == "Federated"]
    for seed in (0, 1):
        alone, _ = cross_validate(panel, QUICK.replace(seed=seed), 2)
        wanted = score_series(alone, {0: 1, 1: 1})["smape"]
        assert_allclose(own[own["seed"] == seed].sort_values(["unique_id", "window"]).smape, wanted)
    assert found.metrics["smape"][0] == pytest.approx(own["smape"].mean())
    assert_frame_equal(found.forecasts, compare(panel, QUICK, Plan(plan.models)).forecasts)


def test_a_sweep_scores_as_separate_runs_do():
    panel, plan = panel_of([60, 50]), Plan(("Federated",), sweep=(("fraction", 0.5),))
    settings = QUICK.replace(fraction=1)
    half, whole = sweep(panel, settings, compare(panel, settings, plan)).itertuples()
    alone = compare(panel, QUICK.replace(fraction=0.5), Plan(plan.models))
    assert (half.value, half.base, whole.value, whole.base) == ("0.5", False, "1.0", True)
    assert half.mase == alone.metrics["mase"][0] == pytest.approx(whole.mase + half.difference)
    assert half.bytes_a_client < whole.bytes_a_client


def test_the_files_alone_give_the_metrics_again(folder):
    scales = pd.read_csv(folder / "series.csv").set_index("unique_id")["mase_scale"].to_dict()
    again = summarise(score_series(pd.read_csv(folder / "forecasts.csv"), scales))
    stored = pd.read_csv(folder / "metrics.csv")
    assert_frame_equal(again, stored.drop(columns=["seconds", "fallback_series", "fallback"]))


def test_the_files_name_each_models_fallbacks(folder):
    metrics, scores = (pd.read_csv(folder / f"{name}.csv") for name in ("metrics", "scores"))
    others = [model for model in MODELS if model != "Naive"]
    assert list(metrics["fallback_series"]) == [model in others for model in MODELS]
    assert set(metrics["fallback"].dropna()) == {"Naive for 1 series"}
    used = scores.dropna(subset="fallback")[["model", "unique_id", "fallback"]]
    assert used.to_numpy().tolist() == [[model, 2, "Naive"] for model in others]


def test_a_series_that_falls_back_in_any_window_counts_once():
    plan = Plan(("ETS",), seeds=2, windows=2)
    (row,) = compare(panel_of([60, 22, 16]), QUICK, plan).metrics.itertuples()
    assert row.fallback_series == 2
    assert row.fallback == "ETS without a season for 2 series, Naive for 1 series"


def test_history_ends_at_the_cutoff_and_parts_sum_to_the_forecast(folder):
    forecasts, history, parts = (
        pd.read_csv(folder / f"{name}.csv") for name in ("forecasts", "history", "components")
    )
    ends = history.groupby("unique_id")["ds"].max()
    assert list(ends) == list(forecasts.groupby("unique_id")["cutoff"].first())
    for name in SCHEDULES:
        own = parts.loc[parts["model"] == name, "level":]
        assert_allclose(own.sum(axis=1), forecasts[name], rtol=1e-5)


def test_the_record_names_what_was_done(folder):
    run = json.loads((folder / "run.json").read_text())
    assert Settings.from_dict(run["settings"]) == QUICK
    assert run["chosen"]["season_length"] == 7
    assert [entry["unique_id"] for entry in run["data"]["left_out"]] == [3]
    assert [entry["unique_id"] for entry in run["models"]["ETS"]["remarks"]] == [2]
    federated = run["models"]["Federated"]
    assert [line["number"] for line in federated["log"]] == [1, 2]
    assert federated["bytes_sent"] > sum(line["bytes_sent"] for line in federated["log"]) > 0


def test_the_files_keep_every_key_and_column_of_their_version(folder):
    def keys(value, path=()):
        if isinstance(value, dict):
            return {path}.union(*(keys(item, (*path, key)) for key, item in value.items()))
        return keys(value[0], path) if isinstance(value, list) and value else {path}

    first = json.loads(Path(__file__).with_name("run_v1.json").read_text())
    stored = json.loads((STORED / "run.json").read_text())
    run = json.loads((folder / "run.json").read_text())
    assert run["version"] == stored["version"]
    assert keys(first) | keys(stored) <= keys(run)
    for path in STORED.glob("*.csv"):
        assert set(pd.read_csv(path)) <= set(pd.read_csv(folder / path.name)), path.name


def test_naive_forecasts_of_nn5_score_as_published():
    settings = Settings(h=56)
    plan = Plan(("Naive", "SeasonalNaive"))
    metrics = compare(read_panel(outside.shared_data(NN5), settings), settings, plan).metrics
    assert_allclose(metrics["smape"], [48.27, 26.68], atol=0.01)
    assert_allclose(metrics["mase"], [1.907, 1.027], atol=0.001)


def test_the_recorded_choices_are_those_of_the_federated_model():
    noise = np.random.default_rng(0).normal(size=(60, 4))
    frame = pd.DataFrame(noise, columns=[*"yabc"]).assign(ds=range(60))
    settings = QUICK.replace(past_cols=[*"abc"], select=1)
    panel = read_panel(frame, settings)
    found = compare(panel, settings.replace(mode="local"), Plan(("Federated",)))
    assert found.spec == fit(found.held.train, settings).spec
