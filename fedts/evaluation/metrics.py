"""Forecast accuracy: each series is scored on its observed points, and the scores are averaged.

A score that is undefined is NaN; `summarise` leaves it out of the mean and counts it.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fedts.data.panel import Floats
from fedts.errors import DataError

METRICS = ("smape", "mase", "mae", "rmse", "mape", "r2", "wql", "coverage_80", "coverage_95")
DECILE_LEVELS = (20, 40, 60, 80)
"""The intervals whose bounds, with the point forecast, are the nine deciles."""

_BOUND = re.compile(r"(.+)-(lo|hi)-(\d+(?:\.\d+)?)")
_Bounds = dict[tuple[str, float], Floats]  # by side and level


def mase_scale(y: Floats, season_length: int) -> float:
    """Return the mean absolute seasonal difference over the observed pairs of a training span.

    It is NaN if there is no such pair, or if every difference is zero.
    """
    differences = np.abs(y[season_length:] - y[:-season_length])
    differences = differences[~np.isnan(differences)]
    return float(differences.mean()) if differences.any() else np.nan


def score_series(forecasts: pd.DataFrame, scales: Mapping[Any, float]) -> pd.DataFrame:
    """Return a row of `METRICS` for each model, series and cutoff.

    `forecasts` has unique_id, ds, y, perhaps cutoff, a column a model, and perhaps bounds such as
    `M-lo-80`. `scales` holds `mase_scale` by id, or by (id, cutoff).

    sMAPE (0 to 200, with 0/0 = 0), MAPE and coverage are percentages. MAPE is undefined if an
    actual is zero, R² if the actuals are all equal, `wql` without the `DECILE_LEVELS`, and any
    score if a forecast that it needs is missing. `points` counts the observed actuals, and `wql`
    is `wql_loss` (twice the summed pinball loss, averaged over the deciles) over `wql_weight`
    (the sum of |y|). Beside them stand `half_smape` (0 to 100) and, for discrete values,
    `misclassification`, the share of forecasts that differ from the actual.
    """
    models = [
        name
        for name in forecasts.columns
        if name not in ("unique_id", "ds", "cutoff", "y") and not _BOUND.fullmatch(name)
    ]
    if not models or not {"unique_id", "y"} <= set(forecasts.columns):
        raise DataError(
            f"Cannot score a table with columns {list(forecasts.columns)}; "
            "it needs unique_id, y and a column of forecasts."
        )
    keys = [name for name in ("unique_id", "cutoff") if name in forecasts]
    groups = forecasts.groupby(keys, sort=False, observed=True, dropna=False)
    labels = groups.size().index.to_frame(index=False)
    scale = np.array([_scale(scales, key) for key in labels.itertuples(index=False, name=None)])
    actuals = _Actuals(forecasts, groups.ngroup().to_numpy(dtype=np.intp), len(labels))
    tables = [labels.assign(**_score(actuals, model, scale)) for model in models]
    scores = pd.concat(tables, ignore_index=True)
    scores.insert(0, "model", np.repeat(models, len(labels)))
    return scores


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """Return a row a model: its `METRICS`, then counts such as `mase_undefined`.

    Each is the mean of the defined scores, except `wql`, which divides the loss summed over all
    series by their summed |y|.
    """
    by_model = scores.groupby("model", sort=False)
    summary = by_model[list(METRICS)].mean()
    undefined = scores[list(METRICS)].isna().assign(wql=scores["wql_loss"].isna())
    weight = scores["wql_weight"].mask(undefined["wql"]).groupby(scores["model"], sort=False).sum()
    summary["wql"] = by_model["wql_loss"].sum() / weight.where(weight > 0)
    counts = undefined.groupby(scores["model"], sort=False).sum().add_suffix("_undefined")
    return summary.join(counts).reset_index()


def undefined_series(scores: pd.DataFrame) -> dict[str, int]:
    """Return how many series lack sMAPE or MASE somewhere, for whichever of the two any do."""
    counts = {key: scores["unique_id"][scores[key].isna()].nunique() for key in ("smape", "mase")}
    return {key: count for key, count in counts.items() if count}


class _Actuals:
    """The rows that have an actual, and sums over each series' rows, through which NaN spreads."""

    def __init__(self, frame: pd.DataFrame, group: np.ndarray[Any, Any], count: int) -> None:
        observed = frame["y"].notna().to_numpy()
        self.frame, self.group = frame[observed], group[observed]
        self.points = np.bincount(self.group, minlength=count)
        self.y = self.column("y")
        # Measured from one of the series' own values, a constant series has exactly no variance.
        anchor = np.zeros(count)
        anchor[self.group] = self.y
        shifted = self.y - anchor[self.group]
        self.variance = self.mean((shifted - self.mean(shifted)[self.group]) ** 2)

    def column(self, name: str) -> Floats:
        return self.frame[name].to_numpy(dtype=np.float64, na_value=np.nan)

    def bounds(self, model: str) -> _Bounds:
        matches = (_BOUND.fullmatch(name) for name in self.frame.columns)
        return {(m[2], float(m[3])): self.column(m[0]) for m in matches if m and m[1] == model}

    def mean(self, values: Floats) -> Floats:
        sums = np.bincount(self.group, values, minlength=len(self.points)).astype(np.float64)
        return _ratio(sums, self.points.astype(np.float64))


def _score(actuals: _Actuals, model: str, scale: Floats) -> dict[str, Any]:
    y, point, bounds = actuals.y, actuals.column(model), actuals.bounds(model)
    error = np.abs(y - point)
    mae, mse = actuals.mean(error), actuals.mean(error**2)
    symmetric = np.where(error == 0, 0.0, _ratio(error, np.abs(y) + np.abs(point)))
    loss = actuals.points * actuals.mean(_quantile_loss(y, point, bounds))
    weight = actuals.points * actuals.mean(np.abs(y))
    return {
        "points": actuals.points,
        "smape": 200 * actuals.mean(symmetric),
        "half_smape": 100 * actuals.mean(symmetric),
        "misclassification": actuals.mean(np.sign(error)),
        "mase": _ratio(mae, scale),
        "mae": mae,
        "rmse": np.sqrt(mse),
        "mape": 100 * actuals.mean(_ratio(error, np.abs(y))),
        "r2": 1 - _ratio(mse, actuals.variance),
        "wql": _ratio(loss, weight),
        "coverage_80": 100 * actuals.mean(_covered(y, bounds, 80)),
        "coverage_95": 100 * actuals.mean(_covered(y, bounds, 95)),
        "wql_loss": loss,
        "wql_weight": weight,
    }


def _quantile_loss(y: Floats, point: Floats, bounds: _Bounds) -> Floats:
    deciles = {0.5: point}
    for level in DECILE_LEVELS:
        deciles[0.5 - level / 200] = bounds.get(("lo", level), y * np.nan)
        deciles[0.5 + level / 200] = bounds.get(("hi", level), y * np.nan)
    total = np.zeros_like(y)
    for q, forecast in deciles.items():
        total += np.maximum(q * (y - forecast), (q - 1) * (y - forecast))
    return 2 * total / len(deciles)


def _covered(y: Floats, bounds: _Bounds, level: float) -> Floats:
    lower, upper = (bounds.get((side, level), y * np.nan) for side in ("lo", "hi"))
    return np.where(np.isnan(lower) | np.isnan(upper), np.nan, (lower <= y) & (y <= upper))


def _scale(scales: Mapping[Any, float], key: tuple[Any, ...]) -> float:
    for candidate in (key, key[0]):
        if candidate in scales:
            return scales[candidate]
    raise DataError(f"Series {key[0]!r} has no MASE scale; give one, or NaN if it is undefined.")


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return numerator / np.where(denominator > 0, denominator, np.nan)
