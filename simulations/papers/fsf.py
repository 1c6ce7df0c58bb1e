"""The FSF gate against no gate and four ways of choosing lags; docs/fsf.md has the results.

    FEDTS_DATA_DIR=FOLDER python simulations/papers/fsf.py [series] [nn5] [backbones]

FOLDER holds sml2010/ and alibaba2018/. The rivals need `pip install "fedts[bench]"`.
"""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.feature_selection import RFE, f_regression
from sklearn.linear_model import LinearRegression, RidgeCV
from statsmodels.tsa.stattools import acf
from torch import Tensor

from fedts.data.panel import Floats, Panel
from fedts.data.read import read_panel
from fedts.evaluation.backtest import split
from fedts.evaluation.metrics import score_series
from fedts.fitting import fit
from fedts.inference.fitted import Fitted
from fedts.inference.forecast import forecast
from fedts.inference.gate_scores import gate_table
from fedts.inference.predictions import predict_runs
from fedts.kernels.compiled import F32, steady_arithmetic
from fedts.models.backbones import Weights
from fedts.models.client import Client
from fedts.models.custom import BUILT_IN
from fedts.models.gate import Gate
from fedts.models.hybrid import Hybrid
from fedts.models.prepared import PreparedSeries
from fedts.models.spec import DataSummary, resolve
from fedts.models.windows import tile
from fedts.settings import Settings, read_toml
from fedts.training.step import plan, train

SEEDS, EPOCHS, KEPT = (0, 1, 2), 20, (3, 6, 12)
TRAINING, VALIDATION = 0.7, 0.85  # where these spans end; the rest is the test span
GATES = ("none", "fsf", "fsf-soft")
H, LAGS, NN5_ROUNDS = 6, 24, 20
COMMON: dict[str, Any] = {"depth": 1, "difference": False, "max_batches": 32, "workers": 1}
# As in the paper, the network sees the lags themselves, with no smoothing.
SERIES: dict[str, Any] = COMMON | {
    "h": H,
    "input_size": LAGS,
    "width": 32,
    "batch": 64,
    "rate": 0.003,
    "clip": 10,
    "smoothing": False,
    "season_length": 1,
    "long_season": 1,
    "log_offset": 1,
    "calendar": False,
    "skip": False,
    "dropout": 0,
    "weight_decay": 0,
    "quantiles": False,
    "full_windows": False,
    "blend": False,
}
NN5: dict[str, Any] = COMMON | {
    "rounds": NN5_ROUNDS,
    "backbone": "lstm",
    "smoothing": True,
    "strategy": "fedavg",
    "finetune": 0,
    "gate": "none",
}


class Chosen(Gate):
    """A fixed choice of lags, carried as weights that get no gradient."""

    def initial(self, generator: torch.Generator) -> Weights:
        """Keep every lag."""
        return {"chosen": torch.ones(self.lags)}

    def __call__(self, weights: Weights, x: Tensor, *, training: bool) -> Tensor:
        """Zero the other lags."""
        return x * weights["chosen"].detach()[:, None, None]


class Rival(Hybrid):
    """The same model, with a fixed choice in the gate's place."""

    def _initial(self) -> Weights:
        self.gate = Chosen(LAGS, soft=False)
        return super()._initial()


def data_sets(folder: Path) -> dict[str, Floats]:
    """Return the dining room's temperature every 15 minutes, and CPU use every 5 minutes."""
    house = pd.read_csv(folder / "sml2010/NEW-DATA-1.T15.txt", sep=r"\s+", skiprows=1, header=None)
    days = sorted((folder / "alibaba2018").glob("*.csv"))
    cpu = pd.concat(map(pd.read_csv, days))["cpu_util_percent"].to_numpy()
    blocks = cpu[: len(cpu) // 30 * 30].reshape(-1, 30).mean(1)
    return {"SML2010": house[2].to_numpy(), "Alibaba": blocks}


def importances(z: Floats) -> dict[str, Floats]:
    """Return each rival's importance of the lags, oldest first."""
    windows = sliding_window_view(z, LAGS + H)
    x, y = windows[:, :LAGS], windows[:, LAGS:]
    return {
        "ACF": np.abs(acf(z, nlags=LAGS))[:0:-1],
        "ANOVA": f_regression(x, y.mean(1))[0],
        "RFE": -RFE(LinearRegression(), n_features_to_select=1).fit(x, y).ranking_,
        "Ridge": np.abs(RidgeCV(np.logspace(-2, 3, 6)).fit(x, y).coef_).mean(0),
    }


def trained(model: Hybrid, prepared: PreparedSeries, weights: F32) -> F32:
    """Train each row of `weights` on the same batches, with a rate that falls along a cosine."""
    rng, moments = np.random.default_rng(model.spec.settings.seed), np.zeros_like(weights)
    for lr_scale in (1 + np.cos(np.pi * np.arange(EPOCHS) / EPOCHS)) / 2:
        steps = plan([prepared], rng, 1, held_back=False)
        train(model, [steps] * len(weights), weights, moments, np.full(len(weights), lr_scale))
    return weights


def half_smape(y: Floats, low: int, forecasts: Floats) -> float:
    """Score forecasts (origins, H) whose first target is point `low`."""
    actual = sliding_window_view(y[low:], H)[: len(forecasts)]
    frame = pd.DataFrame({"unique_id": 0, "y": actual.ravel(), "model": forecasts.ravel()})
    return float(score_series(frame, {0: np.nan})["half_smape"].iloc[0])


def error(model: Hybrid, weights: F32, prepared: PreparedSeries, low: int, high: int) -> float:
    """Return the ½-sMAPE of every forecast whose targets all lie in [low, high)."""
    runs = tile(prepared, low - 1, high - H, high)[::-1]
    z = np.vstack(
        [predicted.network for predicted in predict_runs(model, [(weights, run) for run in runs])]
    )
    return half_smape(prepared.series.y, low, prepared.private.scaling.invert(z))


@steady_arithmetic()
def one_run(panel: Panel, backbone: str, seed: int) -> dict[str, float]:
    """Return each method's test error on a panel of one series."""
    series, found = panel.series[0], {}
    cut, test = int(TRAINING * len(series)), int(VALIDATION * len(series))
    for gate in GATES:
        settings = Settings(**SERIES, backbone=backbone, seed=seed, gate=gate)
        spec = resolve(settings, DataSummary.of(panel))
        early = PreparedSeries(series.head(cut), spec)
        whole = PreparedSeries(series, spec, early.private)
        if gate == "none":
            model: Hybrid = Rival(spec)
            ranks = {
                k: v.argsort().argsort() for k, v in importances(early.z.astype(float)).items()
            }
            options = [("No gate", np.ones(LAGS, bool))]
            options += [(name, rank >= LAGS - k) for name, rank in ranks.items() for k in KEPT]
            named = model.unpack(np.tile(model.initial(), (len(options), 1)))
            named["chosen"] = torch.tensor(np.array([mask for _, mask in options])).float()
            rows = zip(options, trained(model, early, model.pack(named)), strict=True)
            # Best on the validation span last, so that each rival is left with its best count.
            for (name, _), own in sorted(rows, key=lambda r: -error(model, r[1], whole, cut, test)):
                found[name] = error(model, own, whole, test, len(series))
            continue
        model = Hybrid(spec)
        own = trained(model, early, model.initial()[None])[0]
        found[gate] = error(model, own, whole, test, len(series))
        if gate == "fsf":
            table = gate_table(Fitted(model, own, [Client("", [whole])]))
            found["lags open in fsf"] = table["open"].sum()
        else:
            model.gate = Gate(LAGS, soft=False)
            found["fsf-soft, step at prediction"] = error(model, own, whole, test, len(series))
    last = series.y[test - 1 : -H, None].repeat(H, 1)
    return found | {"Last value": half_smape(series.y, test, last)}


def series_table() -> pd.DataFrame:
    """Return the mean and standard deviation over seeds of each method's ½-sMAPE."""
    columns = {}
    for name, y in data_sets(Path(os.environ["FEDTS_DATA_DIR"])).items():
        panel = read_panel(
            pd.DataFrame({"unique_id": name, "ds": range(len(y)), "y": y}), Settings()
        )
        for backbone in ("lstm", "mlp"):
            runs = pd.DataFrame([one_run(panel, backbone, seed) for seed in SEEDS])
            columns[f"{name} {backbone.upper()}"] = summary(runs)
    return pd.DataFrame(columns)


def nn5_table(setting: str, values: tuple[str, ...]) -> pd.DataFrame:
    """Return the test sMAPE and the CPU seconds of federated NN5 under each value of a setting."""
    base = Settings.from_dict(read_toml(Path(__file__).with_name("nn5_paper.toml")) | NN5)
    held = split(read_panel("nn5", base), base.h)
    runs: dict[str, list[dict[str, float]]] = {value: [] for value in values}
    for value in values:  # so that no timed run imports or compiles
        fit(held.train, base.replace(rounds=1, **{setting: value}))
    for seed in SEEDS:
        for value, rows in runs.items():
            began = time.process_time()
            fitted = fit(held.train, base.replace(seed=seed, **{setting: value}))
            seconds = time.process_time() - began
            smape = score_series(held.beside(forecast(fitted)), held.scales)["smape"].mean()
            rows.append({"sMAPE": smape, "CPU seconds": seconds})
            if fitted.model.gate:
                rows[-1]["share below gamma"] = 1 - gate_table(fitted)["open"].mean()
    return pd.DataFrame({value: summary(pd.DataFrame(rows)) for value, rows in runs.items()}).T


def summary(runs: pd.DataFrame) -> "pd.Series[str]":
    """Return each column's mean ± standard deviation."""
    return runs.mean().map("{:.3f}".format) + " ± " + runs.std().map("{:.3f}".format)


PARTS: dict[str, Callable[[], pd.DataFrame]] = {
    "series": series_table,
    "nn5": lambda: nn5_table("gate", GATES),
    "backbones": lambda: nn5_table("backbone", BUILT_IN),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(PARTS[part]().to_string(na_rep=""), flush=True)
    print(f"{time.process_time():.0f} CPU seconds in all")
