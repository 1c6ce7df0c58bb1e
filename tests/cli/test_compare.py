import json
import re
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
    assert "Fallback" not in header
    assert [row[0] for row in rows] == list(metrics["model"]) == ["Naive", "STL"]
    assert [float(row[1]) for row in rows] == pytest.approx(metrics["smape"], abs=0.005)
    assert set(pd.read_csv(out / "forecasts.csv")["unique_id"]) == {"'=1+1", "b"}


def test_fallbacks_stand_beside_their_rows(data, tmp_path, capsys):
    flags = ["--h", "4", "--season-length", "20", "--models", "SeasonalNaive,STL,ETS,Theta"]
    assert main(["compare", data, "--out", str(tmp_path / "out"), *flags]) == 0
    printed, page = capsys.readouterr(), (tmp_path / "out/report.html").read_text()
    header, *rows = printed.out.splitlines()
    plain = [f"{name} without a season for 2 series" for name in ("ETS", "ETS", "Theta")]
    assert [row[header.index("Fallback") :] for row in rows] == ["", *plain]
    assert re.findall("Fallback: (.*?)</a></th>", page) == plain
    assert "Each of the series '=1+1', 'b': it has 36 points and needs 40" in printed.err


def test_the_arima_baselines_run_on_request(data, tmp_path):
    flags = ["--h", "4", "--out", str(tmp_path / "out"), "--models", "sarima,arima,rw,naive"]
    assert main(["compare", data, *flags]) == 0
    smape = pd.read_csv(tmp_path / "out/metrics.csv").set_index("model")["smape"]
    assert smape["SARIMA"] < smape["RW"] == smape["Naive"] != smape["ARIMA"]


def test_the_recorded_command_repeats_the_run(data, tmp_path):
    config, out = tmp_path / "run.toml", tmp_path / "out"
    config.write_text('h = 4\nrounds = 9\nwidth = 4\ncalendar = false\nna_values = ["-999", "-x"]')
    flags = ["--rounds", "2", "--workers", "1", "--seed", "3", "--models", "Federated"]
    flags += ["--seeds", "2", "--windows", "2", "--sweep", "epochs=2"]
    assert main(["compare", data, "--config", str(config), "--out", str(out), *flags]) == 0
    first, run = (out / "forecasts.csv").read_bytes(), json.loads((out / "run.json").read_text())
    assert len(run["models"]["Federated"]["log"]) == 2
    config.unlink()
    (out / "forecasts.csv").unlink()
    assert main(shlex.split(run["command"])[1:]) == 0
    assert (out / "forecasts.csv").read_bytes() == first
    assert json.loads((out / "run.json").read_text())["settings"] == run["settings"]
    assert len(pd.read_csv(out / "scores.csv")) == 2 * 2 * 2
    assert list(pd.read_csv(out / "sweep.csv")["value"]) == [1, 2]
    page = (out / "report.html").read_bytes()
    assert b'id="chart-sweep-epochs"' in page
    (out / "report.html").unlink()
    assert main(["report", str(out)]) == 0
    assert (out / "report.html").read_bytes() == page


def test_the_gate_selego_and_shap_reach_the_report(data, tmp_path, capsys):
    table, out = pd.read_csv(data), tmp_path / "out"
    table.assign(a=table["y"].shift(-4).fillna(10), b=range(len(table))).to_csv(data, index=False)
    flags = "--h 4 --rounds 2 --width 4 --workers 1 --models Federated --gate fsf --explain"
    flags += " --past-cols a b --select 1"
    assert main(["compare", data, "--out", str(out), *flags.split()]) == 0
    federated = json.loads((out / "run.json").read_text())["models"]["Federated"]
    assert federated["notes"][0].startswith("Selego kept 1 of 2")
    assert federated["notes"][0] in capsys.readouterr().err
    assert [row["kept"] for row in federated["variates"]] == [True, False]
    assert pd.read_csv(out / "shap.csv")["importance"].sum() == pytest.approx(1)
    page = (out / "report.html").read_text()
    for chart in ("selego", "gate-scores", "shap-inputs"):
        assert f'id="chart-{chart}"' in page


def test_classes_are_judged_by_misclassification(data, tmp_path, capsys):
    table, out = pd.read_csv(data), tmp_path / "out"
    table.assign(y=8 * (table["y"] > 13)).to_csv(data, index=False)
    flags = "--h 4 --rounds 2 --width 4 --workers 1 --models Federated,ETS --classes 0 8"
    assert main(["compare", data, "--out", str(out), *flags.split()]) == 0
    forecasts, metrics = (pd.read_csv(out / f"{name}.csv") for name in ("forecasts", "metrics"))
    assert set(forecasts["ETS"]) <= {0, 8}
    wrong = [(forecasts[model] != forecasts["y"]).mean() for model in metrics["model"]]
    assert list(metrics["misclassification"]) == pytest.approx(wrong)
    assert list(2 * metrics["half_smape"]) == pytest.approx(list(metrics["smape"]))
    printed = capsys.readouterr()
    assert "Misclassified" in printed.out
    assert "(misclassification " in printed.err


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
        (["--h", "4", "--models", "Oracle"], "no model 'Oracle'"),
        (["--h", "4", "--seeds", "0"], "at least 1"),
        (["--h", "4", "--windows", "10"], "Lower --windows"),
        (["--h", "4", "--sweep", "width=3"], "Name one of fraction"),
        (["--h", "4", "--sweep", "epochs=1.5"], "whole numbers"),
        (["--h", "4", "--sweep", "fraction=0.5,2"], "at most 1"),
        (["--h", "4", "--sweep", "strategy=best"], "not 'best'"),
        (["--h", "4", "--sweep", "batch=8", "--models", "ETS"], "Add Federated"),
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
    assert (tmp_path / "fedts-demo/report.html").stat().st_size < 10_000_000
    assert mase["SeasonalNaive"] == pytest.approx(1.631, abs=0.001)  # as published by fev
    assert mase["Federated"] < mase["SeasonalNaive"]
