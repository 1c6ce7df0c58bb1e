"""Forecast from trained weights and private state. Nothing here needs a federation."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fedts.data.future import future_frame
from fedts.data.panel import Floats, SeriesId
from fedts.errors import SettingsError
from fedts.inference.calibration import multiples, prior
from fedts.inference.fitted import Fitted
from fedts.inference.predictions import Predictions, predict_runs
from fedts.kernels.compiled import steady_arithmetic
from fedts.models.classes import class_rows
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import last_run

Futures = Mapping[SeriesId, Floats]
"""The next h values of each series' future covariates, shape (h, covariate)."""
PARTS = ("level", "season", "effects", "network", "blend")


def forecast(
    fitted: Fitted,
    levels: Sequence[float] = (),
    futures: Futures | None = None,
    name: str | None = None,
) -> pd.DataFrame:
    """Return unique_id, ds, the median as `name`, and the bounds at `levels`, lowest first."""
    ordered, name = np.array(sorted(levels), float), name or fitted.spec.name
    prepared_series, found = _last_predictions(fitted, futures)
    rows = [
        _quantiles(prepared, predicted, ordered)
        for prepared, predicted in zip(prepared_series, found, strict=True)
    ]
    names = [
        name,
        *(f"{name}-lo-{level:.15g}" for level in ordered[::-1]),
        *(f"{name}-hi-{level:.15g}" for level in ordered),
    ]
    return _frame(fitted, prepared_series, names, rows)


def components(
    fitted: Fitted, futures: Futures | None = None, name: str | None = None
) -> pd.DataFrame:
    """Return the median and its `PARTS`, which sum to it in units of y.

    The parts add up in the scaled space, so each is what it adds, in units of y, to those before.
    """
    prepared_series, found = _last_predictions(fitted, futures)
    rows = []
    for prepared, predicted in zip(prepared_series, found, strict=True):
        point = _quantiles(prepared, predicted, np.empty(0))[0]
        sums = np.tile(point, (len(PARTS), 1))
        if predicted is not None:
            plain = -predicted.targets[-1]
            level = np.full_like(plain, predicted.level[-1])
            stages = [level, plain - predicted.effects, plain, plain + predicted.network[-1]]
            sums[:-1] = prepared.invert(np.stack(stages))
        rows.append(np.vstack([point, np.diff(sums, axis=0, prepend=0)]))
    return _frame(fitted, prepared_series, [name or fitted.spec.name, *PARTS], rows)


def probabilities(fitted: Fitted) -> pd.DataFrame:
    """Return unique_id, ds and the chance of each class, in columns such as `p-8`."""
    if not (classes := fitted.spec.settings.classes):
        raise SettingsError("The model has no classes. Name them when fitting: classes=[0, 8].")
    prepared_series, found = _last_predictions(fitted, None)
    rows = [
        _chances(prepared, predicted).T
        for prepared, predicted in zip(prepared_series, found, strict=True)
    ]
    return _frame(fitted, prepared_series, [f"p-{value:.15g}" for value in classes], rows)


def _chances(prepared: PreparedSeries, predicted: Predictions | None) -> Floats:
    """Return the chances (h, classes); a series that the model cannot forecast stays as it is."""
    if predicted is not None:
        return np.asarray(predicted.chances[-1], np.float64)
    last = prepared.series.y[prepared.observed > 0][-1]
    return np.tile(np.array(prepared.spec.settings.classes) == last, (prepared.spec.h, 1)).astype(
        float
    )


@steady_arithmetic()
def _last_predictions(
    fitted: Fitted, futures: Futures | None
) -> tuple[list[PreparedSeries], list[Predictions | None]]:
    jobs = fitted.jobs()
    runs = [
        (
            weights,
            last_run(
                prepared, prepared.design_with(futures[prepared.series.id]) if futures else None
            ),
        )
        for weights, prepared in jobs
        if not prepared.fallback
    ]
    found = (
        Predictions._make(
            [*(part[-1:].copy() for part in predicted[:-1]), predicted.effects.copy()]
        )
        for predicted in predict_runs(fitted.model, runs)
    )
    return [prepared for _, prepared in jobs], [
        None if t.fallback else next(found) for _, t in jobs
    ]


def _quantiles(prepared: PreparedSeries, predicted: Predictions | None, levels: Floats) -> Floats:
    """Return rows of the median, the lower bounds and the upper bounds, in units of y."""
    h, values = prepared.spec.h, prepared.series.y[prepared.observed > 0]
    if classes := prepared.spec.settings.classes:
        return class_rows(_chances(prepared, predicted), classes, levels)
    if predicted is None:
        # A random walk from the last value; with one value, steps of a quarter of its size.
        step = np.abs(np.diff(values)).mean() if len(values) > 1 else abs(values[0]) / 4
        down, up = (k * step * np.sqrt(np.arange(1, h + 1)) for k in multiples(prior(), levels, h))
        return prepared.floored(values[-1] + np.vstack([np.zeros(h), -down[::-1], up]))
    down, up = multiples(prepared.private.calibration, levels, h)
    offsets = np.vstack([np.zeros(h), -down[::-1] * predicted.below[-1], up * predicted.above[-1]])
    # Beyond the series z is zero, so `targets` is minus the smoothing forecast.
    return prepared.floored(
        prepared.invert(predicted.blended(prepared).network[-1] - predicted.targets[-1] + offsets)
    )


def _frame(
    fitted: Fitted, prepared_series: list[PreparedSeries], names: list[str], rows: list[Floats]
) -> pd.DataFrame:
    series, spec = [prepared.series for prepared in prepared_series], fitted.spec
    return future_frame(series, spec.timeline, spec.h, names, np.hstack(rows))
