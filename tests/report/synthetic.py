"""The files of a comparison, made up with no training."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from fedts.data.io.write import write_csv
from fedts.evaluation.metrics import score_series, summarise
from fedts.inference.forecast import PARTS

RECORD = Path(__file__).parents[1] / "evaluation/run_v1.json"
ERRORS = {"Federated": 1.0, "Centralized": 0.8, "Local": 1.25, "Naive": 4.0, "ETS": 2.0}
ERRORS |= {"SeasonalNaive": 3.5, "STL": 3.0, "Theta": 2.5}


def write_run(folder, ids, errors=ERRORS, h=4, stamps=None, **changes):
    """Series k is off by (1 + k / len(ids)) times a model's entry in `errors`, at every step."""
    count, past = len(ids), 2 * h
    stamps = pd.date_range("2024-01-01", periods=past + h) if stamps is None else stamps
    y = 100 + 10 * np.random.default_rng(0).random((count, past + h)).round(3)

    def frame(span):
        keys = {"unique_id": np.repeat(ids, len(stamps[span]))}
        keys["ds"] = pd.Index(stamps[span]).take(np.tile(range(len(stamps[span])), count))
        return pd.DataFrame(keys | {"y": y[:, span].ravel()})

    forecasts = frame(slice(past, None))
    for model, error in errors.items():
        forecasts[model] = forecasts["y"] + error * np.repeat(1 + np.arange(count) / count, h)
        for bound, offset in {"lo-95": -3, "lo-80": -2, "hi-80": 2, "hi-95": 3}.items():
            forecasts[f"{model}-{bound}"] = (forecasts[model] + offset).round(3)
    scores = score_series(forecasts, dict.fromkeys(ids, 2.0)).assign(seed=0, window=1)
    parts = forecasts[["unique_id", "ds"]].assign(model="Federated", **dict.fromkeys(PARTS, 1.5))
    tables = {
        "forecasts": forecasts,
        "history": frame(slice(past)),
        "scores": scores,
        "metrics": summarise(scores).assign(seconds=1.0),
        "components": parts,
        "series": pd.DataFrame({"unique_id": ids, "site": ids}).assign(
            points=past, missing=0, raw_bytes=8 * past, mase_scale=2.0
        ),
    }
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    record = json.loads(RECORD.read_text())
    record["models"] = dict.fromkeys(errors, record["models"]["Federated"] | changes)
    record["data"] |= {"series": count, "clients": count, "source": ids[0], "notes": ids[:3]}
    record["settings"]["h"] = h
    (folder / "run.json").write_text(json.dumps(record))
    return folder


def names(count):
    return [f"s{k}" for k in range(count)]


def log_line(number, validation, held_back, **more):
    line = {"number": number, "validation": validation, "held_back": held_back}
    return line | {"sampled": 3, "rejected": {}, "epsilon": None} | more
