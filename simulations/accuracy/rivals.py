"""Forecast a table with one of Nixtla's libraries. benchmarks.py calls and scores this.

It imports nothing of fedts, so it can run in an environment of its own:

    python -m venv rivals && rivals/bin/pip install statsforecast neuralforecast mlforecast lightgbm
"""

import argparse
import logging
from pathlib import Path

import pandas as pd

LEVELS = [20, 40, 60, 80, 95]


def auto_ets(table: pd.DataFrame, h: int, season: int) -> pd.DataFrame:
    """Return AutoETS's forecasts."""
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    models = StatsForecast([AutoETS(season_length=season)], freq=1)
    return pd.DataFrame(models.forecast(df=table, h=h, level=LEVELS))


def nhits(table: pd.DataFrame, h: int, season: int) -> pd.DataFrame:
    """Return the forecasts of NHITS, trained on the pooled series for its default 1,000 steps."""
    import torch
    from neuralforecast import NeuralForecast
    from neuralforecast.losses.pytorch import MQLoss
    from neuralforecast.models import NHITS

    torch.set_num_threads(1)  # more threads only fight when the cores are shared
    logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
    model = NHITS(
        h,
        input_size=max(2 * h, 7 * season if season == 24 else 0),
        loss=MQLoss(level=LEVELS),
        scaler_type="robust",
        start_padding_enabled=True,
        windows_batch_size=256,
        enable_progress_bar=False,
        enable_checkpointing=False,
        logger=False,
    )
    models = NeuralForecast([model], freq=1)
    models.fit(table)
    return pd.DataFrame(models.predict()).rename(columns={"NHITS-median": "NHITS"})


def lightgbm(table: pd.DataFrame, h: int, season: int) -> pd.DataFrame:
    """Return mlforecast's recursive forecasts: default trees on scaled series, lags and phase."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.target_transforms import LocalStandardScaler

    def phase(steps: pd.Index) -> pd.Index:
        return steps % season

    dated = table["ds"].dtype.kind != "i"
    lags = {*range(1, max(2 * season, 14) + 1), 3 * season, 4 * season, *[168] * (season == 24)}
    models = MLForecast(
        {"LightGBM": LGBMRegressor(verbosity=-1)},
        freq="D" if dated else 1,
        lags=sorted(lags),
        date_features=["dayofweek" if dated else phase],
        target_transforms=[LocalStandardScaler()],
    )
    return pd.DataFrame(models.fit(table.astype({"ds": "M8[ns]"}) if dated else table).predict(h))


def main() -> None:
    """Write the forecasts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["AutoETS", "NHITS", "LightGBM"])
    parser.add_argument("table", type=Path)
    parser.add_argument("h", type=int)
    parser.add_argument("season", type=int)
    parser.add_argument("out", type=Path)
    given = parser.parse_args()
    run = {"AutoETS": auto_ets, "NHITS": nhits, "LightGBM": lightgbm}[given.model]
    run(pd.read_csv(given.table), given.h, given.season).to_csv(given.out, index=False)


if __name__ == "__main__":
    main()
