"""Selego's speed, and its choice of variates against rivals'.

    FEDTS_DATA_DIR=FOLDER python simulations/papers/selego.py [speed] [sml2010] [--validation]

FOLDER holds sml2010/. The rivals need `pip install "fedts[bench]"`. With --validation the span
before the test span is scored; choose settings that way. docs/selego.md has the accuracy, and
docs/benchmarks.md the speed.
"""

import argparse
import itertools
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dtaidistance import dtw
from scipy.stats import zscore
from sklearn.decomposition import PCA
from threadpoolctl import threadpool_limits

from fedts.data.options import ReadOptions
from fedts.data.panel import Floats, Panel
from fedts.data.read import read_panel
from fedts.features.inputs import kept
from fedts.features.selection import best, pool
from fedts.features.selego import score_variates
from fedts.inference.predictions import predict_runs
from fedts.kernels.compiled import F32, steady_arithmetic
from fedts.models.hybrid import Hybrid
from fedts.models.prepared import PreparedSeries
from fedts.models.spec import DataSummary, resolve
from fedts.models.windows import tile
from fedts.settings import Settings
from fedts.training.step import plan, train

SEEDS, LEADS, BACKBONES = (0, 1, 2), (1, 5, 10), ("lstm", "rnn", "cnn")
TARGET, SHARE, EPOCHS = "Temperature_Comedor_Sensor", 0.1, 30
TRAINING, VALIDATION = 0.7, 0.85  # where these spans end; the rest is the test span
MODEL: dict[str, Any] = {
    "input_size": 16,
    "covariate_lags": 8,
    "depth": 1,
    "width": 32,
    "dropout": 0.3,
    "skip": True,
    "smoothing": True,
    "difference": False,
    "season_length": 96,
    "long_season": 1,
    "log_offset": 100,
    "calendar": False,
    "gate": "none",
    "quantiles": False,
    "full_windows": False,
    "batch": 64,
    "max_batches": 32,
    "rate": 0.003,
    "private_rate": 0.003,
    "weight_decay": 0,
    "clip": 10,
}
Choice = tuple[str, ...]


def speed() -> None:
    """Print the time to rank 390 variates of 10,000 points, which are rich in events."""
    table = np.random.default_rng(0).normal(size=(10_000, 391))
    for ranking in ("mean", "pagerank"):
        began = time.process_time()
        score_variates(table[:, 1:], table[:, :1], 5, ranking)
        print(f"390 x 10,000, {ranking}: {time.process_time() - began:.2f} CPU seconds", flush=True)


def sml2010() -> Panel:
    """Return the longer of the two recordings, with every other column as a candidate."""
    table = pd.read_csv(Path(os.environ["FEDTS_DATA_DIR"], "sml2010/NEW-DATA-1.T15.txt"), sep=" ")
    table = table.iloc[:, 2:].rename(columns=lambda name: name.partition(":")[2])
    options = ReadOptions(time_col="ds", target_col=TARGET, past_cols=("*",))
    return read_panel(table.assign(ds=range(len(table))), options)


def inf_fs(x: Floats, alpha: float = 0.5) -> Floats:
    """Return unsupervised Inf-FS's energies (Roffo et al. 2015), on variates scaled to [0, 1].

    It is written out because the unsupervised path of PyIFS 0.0.3 lacks its imports.
    """
    spread = (x / np.ptp(x, axis=0)).std(0)
    unlike = 1 - pd.DataFrame(x).corr("spearman").abs().to_numpy()
    graph = alpha * np.maximum.outer(spread, spread) + (1 - alpha) * unlike
    damped = 0.9 / np.abs(np.linalg.eigvalsh(graph)).max() * graph
    energies: Floats = np.linalg.inv(np.eye(len(graph)) - damped).sum(1) - 1
    return energies


def choices(panel: Panel, cut: int, lead: int) -> dict[str, Choice]:
    """Return each method's variates, from the first `cut` points. Constant ones are not offered."""
    past, target = panel.series[0].past[:cut], panel.series[0].y[:cut]
    varies = np.ptp(past, axis=0) > 0
    past, names = past[:, varies], list(itertools.compress(panel.past_names, varies))
    x, y = zscore(past[:-lead]), zscore(target[lead:])
    # The rows of all the components are orthogonal, so only the leading ones can show a match.
    rows = PCA(0.9).fit(np.column_stack([x, y])).components_.T
    scores = {
        "Selego": score_variates(past, target[:, None], lead, "mean"),
        "Selego, PageRank": score_variates(past, target[:, None], lead, "pagerank"),
        "DTW": np.array([-dtw.distance_fast(one.copy(), y, use_pruning=False) for one in x.T]),
        "PCA": rows[:-1] @ rows[-1],
        "Inf-FS": inf_fs(x),
        "Correlation": np.abs(y @ x),
    }
    top = int(SHARE * len(panel.past_names))
    found = {k: tuple(sorted(best(pool(names, {"": v}), top))) for k, v in scores.items()}
    return found | {"All variates": panel.past_names, "None": ()}


def error(model: Hybrid, weights: F32, prepared: PreparedSeries, span: range) -> float:
    """Return the mean absolute error, in °C, of forecasting each point of `span` h steps before."""
    h = model.spec.h
    runs = tile(prepared, span.start - h, span.stop - h, span.stop)[::-1]
    found = predict_runs(model, [(weights, run) for run in runs])
    missed = np.concatenate([(predicted.targets - predicted.network)[:, -1] for predicted in found])
    forecasts = prepared.private.scaling.invert(prepared.z[span] - missed)
    return float(np.abs(prepared.series.y[span] - forecasts).mean())


@steady_arithmetic()
def errors(
    panel: Panel, sets: list[Choice], settings: Settings, cut: int, span: range
) -> dict[Choice, float]:
    """Train a model for each of `sets`, which are of one size, from the same start and batches."""
    panels = [kept(panel, names) for names in sets]
    model = Hybrid(resolve(settings, DataSummary.of(panels[0])))
    prepared_series = [PreparedSeries(one.series[0].head(cut), model.spec) for one in panels]
    weights = np.tile(model.initial(), (len(sets), 1))
    moments = np.zeros_like(weights)
    for epoch in range(EPOCHS):
        seed, lr_scale = [settings.seed, epoch], (1 + np.cos(np.pi * epoch / EPOCHS)) / 2
        plans = [
            plan([one], np.random.default_rng(seed), 1, held_back=False) for one in prepared_series
        ]
        train(model, plans, weights, moments, np.full(len(sets), lr_scale))
    return {
        names: error(model, own, PreparedSeries(whole.series[0], model.spec, early.private), span)
        for names, own, whole, early in zip(sets, weights, panels, prepared_series, strict=True)
    }


def accuracy(*, validation: bool) -> None:
    """Print each lead's choices, and the mean ± standard deviation over seeds of their errors."""
    panel = sml2010()
    y = panel.series[0].y
    cut, test = int(TRAINING * len(y)), int(VALIDATION * len(y))
    span = range(cut, test) if validation else range(test, len(y))
    for lead in LEADS:
        chosen, table = choices(panel, cut, lead), {}
        distinct = sorted(set(chosen.values()), key=lambda names: (len(names), names))
        for backbone in BACKBONES:
            runs = []
            for seed in SEEDS:
                settings = Settings(**MODEL, h=lead, backbone=backbone, seed=seed)
                found: dict[Choice, float] = {}
                for _, sets in itertools.groupby(distinct, len):
                    found |= errors(panel, list(sets), settings, cut, span)
                runs.append({method: found[names] for method, names in chosen.items()})
            mean, deviation = pd.DataFrame(runs).agg(["mean", "std"]).to_numpy()
            table[backbone] = [f"{m:.4f} ± {d:.4f}" for m, d in zip(mean, deviation, strict=True)]
        table["variates"] = [", ".join(n) if len(n) < 5 else str(len(n)) for n in chosen.values()]
        last = np.abs(y[span] - y[span.start - lead : span.stop - lead]).mean()
        print(f"\nLead {lead}, MAE in °C; repeating the last value gives {last:.4f}")
        print(pd.DataFrame(table, index=list(chosen)).to_string(), flush=True)


def main() -> None:
    """Run the parts that are named, or both, on one core."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="speed|sml2010")
    parser.add_argument("--validation", action="store_true", help="score the validation span")
    arguments = parser.parse_args()
    parts = set(arguments.parts or ("speed", "sml2010"))
    if odd := parts - {"speed", "sml2010"}:
        parser.error(f"there is no part {min(odd)!r}")
    with threadpool_limits(1):
        if "speed" in parts:
            speed()
        if "sml2010" in parts:
            accuracy(validation=arguments.validation)
    print(f"\n{time.process_time():.0f} CPU seconds in all")


if __name__ == "__main__":
    main()
