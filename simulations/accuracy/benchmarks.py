"""Score the default settings on the test spans, beside rivals and ablations: docs/benchmarks.md.

    python simulations/accuracy/benchmarks.py --rivals rivals/bin/python

This is for reporting. Settings are chosen with validate.py. Each finished run is kept in `--out`
and not repeated, so empty that folder after a change to fedts.
"""

import argparse
import json
import os
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.evaluation.backtest import Split, split
from fedts.evaluation.metrics import DECILE_LEVELS, score_series, summarise
from fedts.files import write_json
from fedts.fitting import fit
from fedts.inference.forecast import forecast
from fedts.models.scaling import fill
from fedts.settings import Settings

DATA: dict[str, dict[str, Any]] = {
    "nn5": {"h": 56, "holidays": "GB"},
    "m4-hourly": {"h": 48},
    "tourism-monthly": {"h": 24},
}
_NO_CALENDAR = {"calendar": False, "holidays": None}
OURS: dict[str, dict[str, Any]] = {
    "federated": {},
    "centralized": {"mode": "centralized"},
    "local": {"mode": "local"},
    "no-blend": {"blend": False},
    "no-calendar": _NO_CALENDAR,
    # Output layers start at zero, and a rate this small leaves them there.
    "smoothing": {**_NO_CALENDAR, "blend": False, "rate": 1e-12, "rounds": 1},
}
RIVALS = ("AutoETS", "NHITS")
SHOWN = ["smape", "mase", "wql", "coverage_80", "coverage_95", "seconds", "cpu"]


def scores(cut: Split, forecasts: pd.DataFrame) -> dict[str, float]:
    """Return the summary of one model's forecasts."""
    row = summarise(score_series(cut.beside(forecasts), cut.scales)).iloc[0]
    return {name: float(row[name]) for name in SHOWN if name in row}


def ours(cut: Split, settings: Settings) -> dict[str, float]:
    """Train, forecast and score. Times are those of the fit, its workers' start included."""
    began, cpu = time.perf_counter(), sum(os.times()[:4])
    fitted = fit(cut.train, settings)
    spent = {"seconds": time.perf_counter() - began, "cpu": sum(os.times()[:4]) - cpu}
    return scores(cut, forecast(fitted, (*DECILE_LEVELS, 95))) | spent


def rival(cut: Split, name: str, h: int, python: str, folder: Path) -> dict[str, Any]:
    """Give a rival the training span, gaps filled linearly, and score it as we score ours."""
    table, out, series = folder / f"{name}-in.csv", folder / f"{name}-out.csv", cut.train.series
    rows = [{"unique_id": k, "ds": np.arange(len(s)), "y": fill(s.y)} for k, s in enumerate(series)]
    pd.concat(map(pd.DataFrame, rows)).to_csv(table, index=False)
    script = Path(__file__).with_name("rivals.py")
    subprocess.run([python, script, name, table, str(h), str(cut.season_length), out], check=True)
    found = pd.read_csv(out).sort_values(["unique_id", "ds"], ignore_index=True)
    values = found.filter(like=name).clip(lower=0)  # none of these series is ever negative
    forecasts = pd.concat([cut.actuals[["unique_id", "ds"]], values], axis=1)
    return scores(cut, forecasts) | dict(json.loads(out.with_suffix(".json").read_text()))


def main() -> None:
    """Run what is not yet in the output folder, and print the means over seeds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=list(DATA), default=list(DATA))
    parser.add_argument("--models", nargs="+", choices=[*OURS, *RIVALS], default=[*OURS, *RIVALS])
    parser.add_argument("--seeds", type=int, default=3, help="for fedts; a rival runs once")
    parser.add_argument("--rivals", metavar="PYTHON", help="an interpreter that has the rivals")
    parser.add_argument("--out", type=Path, default=Path("out/accuracy"))
    given, rows = parser.parse_args(), []
    for data in given.data:
        own, folder = DATA[data], given.out / data
        folder.mkdir(parents=True, exist_ok=True)
        cut = split(read_panel(data, ReadOptions()), own["h"])
        for model in given.models:
            for seed in range(given.seeds if model in OURS else bool(given.rivals)):
                kept = folder / f"{model}-{seed}.json"
                if not kept.exists() and model in OURS:
                    write_json(
                        kept, ours(cut, Settings.from_dict(own | OURS[model] | {"seed": seed}))
                    )
                elif not kept.exists():
                    write_json(kept, rival(cut, model, own["h"], given.rivals, folder))
                rows.append({"data": data, "model": model} | json.loads(kept.read_text()))
    print(
        pd.DataFrame(rows).groupby(["data", "model"], sort=False)[SHOWN].mean().round(4).to_string()
    )


if __name__ == "__main__":
    main()
