"""Block means alone, differenced, with all features and pruned, on Alibaba's CPU utilisation.

    FEDTS_DATA_DIR=FOLDER python simulations/papers/blocks.py [--validation]

Four days train, and each block of the last two is forecast one step ahead. With --validation,
three train and the fourth is scored; the settings were chosen that way.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

from fedts.baselines.arima import Arima
from fedts.data.panel import Floats, Panel
from fedts.evaluation.attribution import attribute
from fedts.features.inputs import TARGET, read_inputs
from fedts.fitting import fit
from fedts.inference.fitted import Fitted
from fedts.inference.predictions import predict_runs
from fedts.kernels.compiled import steady_arithmetic
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import tile
from fedts.settings import Settings

BLOCK, DAY, SEEDS = 30, 288, (0, 1, 2)
# One client with no server momentum is plain training for a fixed number of epochs.
BASE = Settings(
    h=1,
    target_col="cpu_util_percent",
    block=BLOCK,
    mode="federated",
    workers=1,
    rounds=20,
    epochs=2,
    fraction=1.0,
    momentum=0.0,
    strategy="fedavg",
    finetune=0,
    refit=1.0,
    smoothing=False,
    difference=False,
    season_length=1,
    long_season=1,
    log_offset=1.0,
    calendar=False,
    input_size=15,
    covariate_lags=2,
    depth=1,
    width=32,
    dropout=0.1,
    skip=True,
    quantiles=False,
    gate="none",
    batch=64,
    max_batches=32,
    full_windows=False,
    rate=0.01,
    private_rate=0.003,
    decay=True,
    weight_decay=3.0,
    clip=10.0,
    blend=False,
)
CASES = {
    "mean": {},
    "differenced": {"difference": True},
    "features": {"block_features": True},
    "differenced, features": {"difference": True, "block_features": True},
}


def samples() -> pd.DataFrame:
    """Return the six days, which have no time stamps, as one run of 10-second samples."""
    files = sorted(Path(os.environ["FEDTS_DATA_DIR"], "alibaba2018").glob("*.csv"))
    return pd.concat(map(pd.read_csv, files), ignore_index=True)[["cpu_util_percent"]]


@steady_arithmetic()
def one_step(fitted: Fitted, panel: Panel, start: int) -> Floats:
    """Forecast each block from `start` on from those before it, with nothing refitted."""
    ((weights, trained),) = fitted.jobs()
    prepared = PreparedSeries(panel.series[0], fitted.spec, trained.private)
    runs = tile(prepared, start - 1, prepared.length - 1, prepared.length)[::-1]
    found = predict_runs(fitted.model, [(weights, run) for run in runs])
    misses = np.concatenate([(predicted.targets - predicted.network)[:, 0] for predicted in found])
    return prepared.invert(prepared.z[start:] - misses)


def scores(actual: Floats, forecast: Floats) -> dict[str, float]:
    """Return the paper's three measures."""
    error = actual - forecast
    mse = float(np.mean(error**2))
    mape = 100 * float(np.mean(np.abs(error / actual)))
    return {"RMSE": mse**0.5, "R2": 1 - mse / float(actual.var()), "MAPE": mape}


def network_rows(table: pd.DataFrame, start: int, base: Settings) -> list[dict[str, object]]:
    """Return the scores of each case, and of the last one pruned, for one backbone and seed."""
    rows: list[dict[str, object]] = []

    def run(case: str, settings: Settings) -> Fitted:
        fitted = fit(read_inputs(table[: start * BLOCK], settings), settings)
        panel = read_inputs(table, settings)
        found = scores(panel.series[0].y[start:], one_step(fitted, panel, start))
        name = f"{base.backbone.upper()}: {case}"
        rows.append({"model": name, **found, "weights": fitted.model.size})
        return fitted

    *_, full = [run(case, base.replace(**changes)) for case, changes in CASES.items()]
    important = attribute(full, cutoffs=32, permutations=4).important(0.05)
    print(f"{base.backbone}, seed {base.seed}, keeps {', '.join(important)}", flush=True)
    run("differenced, pruned", full.spec.settings.replace(keep=(TARGET, *important)))
    return rows


def main() -> None:
    """Print a row a model: means over the seeds, and the standard deviation of the RMSE."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validation", action="store_true", help="score the validation span")
    table, start = samples(), 4 * DAY
    if parser.parse_args().validation:
        table, start = table[: start * BLOCK], 3 * DAY
    y = read_inputs(table, BASE).series[0].y
    actual = y[start:]
    rows: list[dict[str, object]] = [{"model": "RW", **scores(actual, y[start - 1 : -1])}]
    for name, season in (("ARIMA", 1), ("SARIMA", DAY)):
        errors = Arima.fit(y[:start], season).errors(y)[-len(actual) :]
        rows.append({"model": name, **scores(actual, actual - errors)})
    for backbone in ("lstm", "gru"):
        for seed in SEEDS:
            rows += network_rows(table, start, BASE.replace(backbone=backbone, seed=seed))
    by_model = pd.DataFrame(rows).groupby("model", sort=False)
    summary = by_model.mean()
    summary.insert(1, "sd", by_model["RMSE"].std())
    print(summary.to_string(float_format="{:.3f}".format, na_rep="-"))
    print(f"{len(actual)} blocks scored in {time.process_time():.0f} CPU seconds.")


if __name__ == "__main__":
    main()
