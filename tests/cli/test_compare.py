import json
import shlex

import numpy as np
import pandas as pd
import pytest

from fedts.cli import main
from fedts.evaluation.names import MODELS


@pytest.fixture
def data(tmp_path):
    days = pd.date_range("2024-01-01", periods=40)
    rows = [
        (name, day, 10 + day.day_of_week + np.sin(step))
        for name in ("=1+1", "b")
        for step, day in enumerate(days)
    ]
    path = tmp_path / "my sales.csv"
    pd.DataFrame(rows, columns=["unique_id", "ds", "y"]).to_csv(path, index=False)
    return str(path)


def test_the_table_shows_the_chosen_models_as_the_file_has_them(data, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["compare", data, "--h", "4", "--out", str(out), "--models", "stl,naive"]) == 0
    header, *rows = (line.split() for line in capsys.readouterr().out.splitlines())
    metrics = pd.read_csv(out / "metrics.csv")
    assert header[:3] == ["Model", "sMAPE", "MASE"]
    assert [row[0] for row in rows] == list(metrics["model"]) == ["Naive", "STL"]
    assert [float(row[1]) for row in rows] == pytest.approx(metrics["smape"], abs=0.005)
    assert set(pd.read_csv(out / "forecasts.csv")["unique_id"]) == {"'=1+1", "b"}


def test_the_arima_baselines_run_on_request(data, tmp_path):
    flags = ["--h", "4", "--out", str(tmp_path / "out"), "--models", "sarima,arima,rw,naive"]
    assert main(["compare", data, *flags]) == 0
    smape = pd.read_csv(tmp_path / "out/metrics.csv").set_index("model")["smape"]
    assert smape["SARIMA"] < smape["RW"] == smape["Naive"] != smape["ARIMA"]


def test_the_recorded_command_repeats_the_run(data, tmp_path):
    config, out = tmp_path / "run.toml", tmp_path / "out"
    config.write_text('h = 4\nrounds = 9\nwidth = 4\ncalendar = false\nna_values = ["-999", "-x"]')
    flags = ["--rounds", "2", "--workers", "1", "--seed", "3", "--models", "Federated"]
    assert main(["compare", data, "--config", str(config), "--out", str(out), *flags]) == 0
    first, run = (out / "forecasts.csv").read_bytes(), json.loads((out / "run.json").read_text())
    assert len(run["models"]["Federated"]["log"]) == 2
    config.unlink()
    (out / "forecasts.csv").unlink()
    assert main(shlex.split(run["command"])[1:]) == 0
    assert (out / "forecasts.csv").read_bytes() == first
    assert json.loads((out / "run.json").read_text())["settings"] == run["settings"]


def test_a_users_file_stops_the_run_before_training(data, tmp_path, capsys):
    (tmp_path / "metrics.csv").write_text("mine")
    assert main(["compare", data, "--h", "4", "--out", str(tmp_path)]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert "metrics.csv is in the way" in message
    assert (tmp_path / "metrics.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--h 14"),
        (["--h", "40"], "nothing to train on"),
        (["--h", "4", "--models", "Theta"], "no model 'Theta'"),
    ],
)
def test_a_bad_request_gets_a_message_and_no_folder(data, tmp_path, capsys, flags, message):
    assert main(["compare", data, "--out", str(tmp_path / "out"), *flags]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    mase = pd.read_csv("fedts-demo/metrics.csv").set_index("model")["mase"]
    assert tuple(mase.index) == MODELS
    assert mase["SeasonalNaive"] == pytest.approx(1.631, abs=0.001)  # as published by fev
    assert mase["Federated"] < mase["SeasonalNaive"]
