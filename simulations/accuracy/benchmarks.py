"""Score the default settings on the test spans, beside rivals and ablations: docs/benchmarks.md.

    python simulations/accuracy/benchmarks.py --rivals rivals/bin/python

This is for reporting. Settings are chosen with validate.py. Each finished run is kept in `--out`
and not repeated, so empty that folder after a change to fedts.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from suite import CASES, FEW_SITES, forecasts, scores  # type: ignore[import-not-found]
from unseen import UNSEEN  # type: ignore[import-not-found]

from fedts.baselines.methods import forecast_baseline
from fedts.evaluation.backtest import Split
from fedts.files import write_json
from fedts.models.scaling import fill
from fedts.settings import Settings

ALL = CASES | FEW_SITES | UNSEEN
_NO_CALENDAR = {"calendar": False, "holidays": None}
OURS: dict[str, dict[str, Any]] = {
    "federated": {},
    "centralized": {"mode": "centralized"},
    "local": {"mode": "local"},
    "no-safety-net": {"safety_net": False},
    "no-blend": {"blend": False, "adaptive": True},
    "no-calendar": _NO_CALENDAR | {"blend": False, "adaptive": True},
    # Output layers start at zero, and a rate this small leaves them there.
    "smoothing": _NO_CALENDAR | {"blend": False, "adaptive": True, "rate": 1e-12, "rounds": 1},
}
NAIVE, RIVALS = ("Naive", "SeasonalNaive"), ("AutoETS", "NHITS", "LightGBM")
USUAL = ("federated", "centralized", "local", *NAIVE, "AutoETS")


def naive(cuts: list[Split], name: str, h: int) -> list[pd.DataFrame]:
    """Repeat the last value, or the last season."""
    frames = []
    for cut in cuts:
        values = [one.y for one in cut.train.series]
        found = forecast_baseline(name, values, h=h, season_length=cut.season_length, workers=1)
        frames.append(cut.actuals[["unique_id", "ds"]].assign(**{name: found.point.ravel()}))
    return frames


def rival(cuts: list[Split], name: str, h: int, python: str, folder: Path) -> list[pd.DataFrame]:
    """Give a rival each window's history, gaps filled linearly, and read back its forecasts."""
    table, out = folder / f"{name}-in.csv", folder / f"{name}-out.csv"
    series = [one for cut in cuts for one in cut.train.series]
    rows = [{"unique_id": k, "ds": np.arange(len(s)), "y": fill(s.y)} for k, s in enumerate(series)]
    pd.concat(map(pd.DataFrame, rows)).to_csv(table, index=False)
    # AutoETS takes many seconds to fit a long season, which is too slow to repeat for each window.
    season = str(1 if len(cuts) > 1 and cuts[0].season_length > 24 else cuts[0].season_length)
    script = Path(__file__).with_name("rivals.py")
    subprocess.run([python, script, name, table, str(h), season, out], check=True)
    found = pd.read_csv(out).sort_values(["unique_id", "ds"], ignore_index=True).filter(like=name)
    lowest = np.repeat([0 if np.nanmin(one.y) >= 0 else -np.inf for one in series], h)
    keys = [cut.actuals[["unique_id", "ds"]] for cut in cuts]
    both = pd.concat([pd.concat(keys, ignore_index=True), found.clip(lowest, axis=0)], axis=1)
    ends = np.cumsum([len(own) for own in keys])
    return [both[end - len(own) : end] for own, end in zip(keys, ends, strict=True)]


def run(data: str, model: str, seed: int, python: str, folder: Path) -> dict[str, float]:
    """Forecast a case's test span with one model, and score it."""
    case = ALL[data]
    cuts, began = case.splits(), time.perf_counter()
    if model in OURS:
        values = {"h": case.h, "seed": seed, "workers": 1} | case.settings | OURS[model]
        frames = forecasts(cuts, Settings.from_dict(values))
    elif model in NAIVE:
        frames = naive(cuts, model, case.h)
    else:
        frames = rival(cuts, model, case.h, python, folder)
    found: dict[str, float] = {"seconds": time.perf_counter() - began} | scores(cuts, frames)
    return found


def main() -> None:
    """Run what is not yet in the output folder, and print the means over seeds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=list(ALL), default=list(ALL))
    parser.add_argument("--models", nargs="+", choices=[*OURS, *NAIVE, *RIVALS], default=USUAL)
    parser.add_argument("--seeds", type=int, default=1, help="for fedts; the others run once")
    parser.add_argument("--rivals", metavar="PYTHON", help="an interpreter that has the rivals")
    parser.add_argument("--out", type=Path, default=Path("out/accuracy"))
    given, rows = parser.parse_args(), []
    for data in given.data:
        folder = given.out / data
        folder.mkdir(parents=True, exist_ok=True)
        for model in given.models:
            for seed in range(
                given.seeds if model in OURS else model in NAIVE or bool(given.rivals)
            ):
                kept = folder / f"{model}-{seed}.json"
                if not kept.exists():
                    write_json(kept, run(data, model, seed, given.rivals, folder))
                rows.append({"data": data, "model": model} | json.loads(kept.read_text()))
    print(pd.DataFrame(rows).groupby(["data", "model"], sort=False).mean().round(4).to_string())


if __name__ == "__main__":
    main()
