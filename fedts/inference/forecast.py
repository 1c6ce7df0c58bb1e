"""Forecast from trained weights and private state. Nothing here needs a federation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fedts.data.future import future_frame
from fedts.data.panel import Floats, SeriesId
from fedts.errors import SettingsError
from fedts.inference.calibration import multiples, prior, with_disagreement
from fedts.inference.corrections import corrected, recent_predictions
from fedts.inference.fitted import Fitted
from fedts.inference.mean import expected
from fedts.inference.predictions import Predictions, predict_runs
from fedts.kernels.compiled import steady_arithmetic
from fedts.models.classes import class_rows
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import last_run

Futures = Mapping[SeriesId, Floats]
"""The next h values of each series' future covariates, shape (h, covariate)."""
PARTS = ("level", "season", "effects", "network", "blend")


class _Ahead(NamedTuple):
    """A series, and its forecast from its last point if the model can make one."""

    prepared: PreparedSeries
    network: Predictions | None = None
    final: Predictions | None = None  # after the blend and the safety net


def forecast(
    fitted: Fitted,
    levels: Sequence[float] = (),
    futures: Futures | None = None,
    name: str | None = None,
    *,
    mean: bool = False,
    quantiles: Sequence[float] = (),
) -> pd.DataFrame:
    """Return unique_id, ds, the median as `name`, the bounds at `levels`, and any extras."""
    ordered, name = np.array(sorted(levels), float), name or fitted.spec.name
    found = _from_the_end(fitted, futures)
    rows = [_quantiles(ahead, ordered) for ahead in found]
    names = bound_names(name, ordered)
    if quantiles:
        # A quantile is a bound of the interval that leaves as much out on the other side.
        widths, ranks = np.unique(np.abs(200 * np.array(quantiles) - 100), return_inverse=True)
        sides = np.sign(np.array(quantiles) - 0.5)
        places = np.select([sides < 0, sides > 0], [len(widths) - ranks, len(widths) + 1 + ranks])
        more = (_quantiles(ahead, widths)[places] for ahead in found)
        rows = [np.vstack(both) for both in zip(rows, more, strict=True)]
        names += [f"{name}-q{100 * quantile:.12g}" for quantile in quantiles]
    if mean:
        rows = [np.vstack(both) for both in zip(rows, _means(fitted, found), strict=True)]
        names.append(f"{name}-mean")
    return _frame(fitted, names, rows)


def bound_names(name: str, levels: Floats) -> list[str]:
    """Return the columns of the median, the lower bounds and the upper bounds."""
    return [
        name,
        *(f"{name}-lo-{level:.15g}" for level in levels[::-1]),
        *(f"{name}-hi-{level:.15g}" for level in levels),
    ]


def components(
    fitted: Fitted, futures: Futures | None = None, name: str | None = None
) -> pd.DataFrame:
    """Return the median and its `PARTS`, which sum to it in units of y.

    The parts add up in the scaled space, so each is what it adds, in units of y, to those before.
    The last has all that follows the network: the blend, the safety net and the series' limits.
    """
    rows = []
    for ahead in _from_the_end(fitted, futures):
        point = _quantiles(ahead, np.empty(0))[0]
        sums = np.tile(point, (len(PARTS), 1))
        if (predicted := ahead.network) is not None:
            plain = -predicted.targets[-1]
            level = np.full_like(plain, predicted.level[-1])
            stages = [level, plain - predicted.effects, plain, plain + predicted.network[-1]]
            sums[:-1] = ahead.prepared.invert(np.stack(stages))
        rows.append(np.vstack([point, np.diff(sums, axis=0, prepend=0)]))
    return _frame(fitted, [name or fitted.spec.name, *PARTS], rows)


def probabilities(fitted: Fitted) -> pd.DataFrame:
    """Return unique_id, ds and the chance of each class, in columns such as `p-8`."""
    if not (classes := fitted.spec.settings.classes):
        raise SettingsError("The model has no classes. Name them when fitting: classes=[0, 8].")
    rows = [_chances(ahead).T for ahead in _from_the_end(fitted, None)]
    return _frame(fitted, [f"p-{value:.15g}" for value in classes], rows)


def _chances(ahead: _Ahead) -> Floats:
    """Return the chances (h, classes); a series that the model cannot forecast stays as it is."""
    prepared, spec = ahead.prepared, ahead.prepared.spec
    if ahead.network is not None:
        return np.asarray(ahead.network.chances[-1], np.float64)
    last = prepared.series.y[prepared.observed > 0][-1]
    return np.tile(np.array(spec.settings.classes) == last, (spec.h, 1)).astype(float)


@steady_arithmetic()
def _from_the_end(fitted: Fitted, futures: Futures | None) -> list[_Ahead]:
    jobs = [
        (weights, prepared.with_future(futures[prepared.series.id]) if futures else prepared)
        for weights, prepared in fitted.jobs()
    ]
    runs = [(weights, last_run(prepared)) for weights, prepared in jobs if not prepared.fallback]
    predictions, found = predict_runs(fitted.model, runs, last=True), []
    for job in jobs:
        if job[1].fallback:
            found.append(_Ahead(job[1]))
        else:
            last = next(predictions).at(slice(-1, None))
            found.append(_Ahead(job[1], last, corrected(fitted.model, job, last)))
    return found


def _quantiles(ahead: _Ahead, levels: Floats) -> Floats:
    """Return rows of the median, the lower bounds and the upper bounds, in units of y."""
    prepared, _, final = ahead
    h, values = prepared.spec.h, prepared.series.y[prepared.observed > 0]
    if classes := prepared.spec.settings.classes:
        return prepared.limits.apply(class_rows(_chances(ahead), classes, levels))
    if final is None:
        # A random walk from the last value; with one value, steps of a quarter of its size.
        step = np.abs(np.diff(values)).mean() if len(values) > 1 else abs(values[0]) / 4
        down, up = (k * step * np.sqrt(np.arange(1, h + 1)) for k in multiples(prior(), levels, h))
        return prepared.bounded(values[-1] + np.vstack([np.zeros(h), -down[::-1], up]))
    return prepared.bounded(spread_out(prepared, final, levels)[-1])


def spread_out(prepared: PreparedSeries, final: Predictions, levels: Floats) -> Floats:
    """Return the median and the bounds, as (origin, `bound_names`, h), in units of y.

    The series must have been hidden after each origin.
    """
    down, up = multiples(prepared.private.calibration, levels, prepared.spec.h)
    down, up = (
        with_disagreement(reach * spread[:, None], final.disagreement[:, None], levels)
        for reach, spread in ((down, final.below), (up, final.above))
    )
    # Where it is hidden z is zero, so `targets` is minus the smoothing forecast.
    median = (final.network - final.targets)[:, None]
    return prepared.invert(median + np.hstack([np.zeros(median.shape), -down[:, ::-1], up]))


@steady_arithmetic()
def _means(fitted: Fitted, found: list[_Ahead]) -> list[Floats]:
    """Return each series' expected values, in units of y."""
    if classes := fitted.spec.settings.classes:
        return [ahead.prepared.limits.apply(_chances(ahead) @ classes) for ahead in found]
    jobs = [job for job in fitted.jobs() if not job[1].fallback]
    recent = zip(jobs, recent_predictions(fitted.model, jobs), strict=True)
    return [
        _quantiles(ahead, np.empty(0))[0]
        if ahead.final is None
        else expected(ahead.prepared, corrected(fitted.model, *next(recent)), ahead.final)
        for ahead in found
    ]


def _frame(fitted: Fitted, names: list[str], rows: list[Floats]) -> pd.DataFrame:
    series, spec = [prepared.series for _, prepared in fitted.jobs()], fitted.spec
    return future_frame(series, spec.timeline, spec.h, names, np.hstack(rows))
