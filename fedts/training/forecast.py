"""Forecast from trained weights and private state. Nothing here needs a federation."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fedts.data.future import future_frame
from fedts.data.panel import Floats, SeriesId
from fedts.errors import SettingsError
from fedts.models.batch import last_lane
from fedts.models.calibration import multiples, prior
from fedts.models.classes import class_rows
from fedts.models.compiled import steady_arithmetic
from fedts.models.track import Track
from fedts.training.assess import View, views
from fedts.training.fitted import Fitted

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
    tracks, found = _last_views(fitted, futures)
    rows = [_quantiles(track, view, ordered) for track, view in zip(tracks, found, strict=True)]
    names = [
        name,
        *(f"{name}-lo-{level:.15g}" for level in ordered[::-1]),
        *(f"{name}-hi-{level:.15g}" for level in ordered),
    ]
    return _frame(fitted, tracks, names, rows)


def components(
    fitted: Fitted, futures: Futures | None = None, name: str | None = None
) -> pd.DataFrame:
    """Return the median and its `PARTS`, which sum to it in units of y.

    The parts add up in the scaled space, so each is what it adds, in units of y, to those before.
    """
    tracks, found = _last_views(fitted, futures)
    rows = []
    for track, view in zip(tracks, found, strict=True):
        point = _quantiles(track, view, np.empty(0))[0]
        sums = np.tile(point, (len(PARTS), 1))
        if view is not None:
            plain = -view.ahead[-1]
            level = np.full_like(plain, view.level[-1])
            stages = [level, plain - view.effects, plain, plain + view.network[-1]]
            sums[:-1] = track.invert(np.stack(stages))
        rows.append(np.vstack([point, np.diff(sums, axis=0, prepend=0)]))
    return _frame(fitted, tracks, [name or fitted.spec.name, *PARTS], rows)


def probabilities(fitted: Fitted) -> pd.DataFrame:
    """Return unique_id, ds and the chance of each class, in columns such as `p-8`."""
    if not (classes := fitted.spec.settings.classes):
        raise SettingsError("The model has no classes. Name them when fitting: classes=[0, 8].")
    tracks, found = _last_views(fitted, None)
    rows = [_chances(track, view).T for track, view in zip(tracks, found, strict=True)]
    return _frame(fitted, tracks, [f"p-{value:.15g}" for value in classes], rows)


def _chances(track: Track, view: View | None) -> Floats:
    """Return the chances (h, classes); a series that the model cannot forecast stays as it is."""
    if view is not None:
        return np.asarray(view.chances[-1], np.float64)
    last = track.series.y[track.observed > 0][-1]
    return np.tile(np.array(track.spec.settings.classes) == last, (track.spec.h, 1)).astype(float)


@steady_arithmetic()
def _last_views(fitted: Fitted, futures: Futures | None) -> tuple[list[Track], list[View | None]]:
    jobs = fitted.jobs()
    lanes = [
        (
            weights,
            last_lane(track, track.design_with(futures[track.series.id]) if futures else None),
        )
        for weights, track in jobs
        if not track.fallback
    ]
    found = (
        View._make([*(part[-1:].copy() for part in view[:-1]), view.effects.copy()])
        for view in views(fitted.model, lanes)
    )
    return [track for _, track in jobs], [None if t.fallback else next(found) for _, t in jobs]


def _quantiles(track: Track, view: View | None, levels: Floats) -> Floats:
    """Return rows of the median, the lower bounds and the upper bounds, in units of y."""
    h, values = track.spec.h, track.series.y[track.observed > 0]
    if classes := track.spec.settings.classes:
        return class_rows(_chances(track, view), classes, levels)
    if view is None:
        # A random walk from the last value; with one value, steps of a quarter of its size.
        step = np.abs(np.diff(values)).mean() if len(values) > 1 else abs(values[0]) / 4
        down, up = (k * step * np.sqrt(np.arange(1, h + 1)) for k in multiples(prior(), levels, h))
        return track.floored(values[-1] + np.vstack([np.zeros(h), -down[::-1], up]))
    down, up = multiples(track.private.calibration, levels, h)
    offsets = np.vstack([np.zeros(h), -down[::-1] * view.below[-1], up * view.above[-1]])
    # Beyond the series z is zero, so `ahead` is minus the smoothing forecast.
    return track.floored(track.invert(view.blended(track).network[-1] - view.ahead[-1] + offsets))


def _frame(
    fitted: Fitted, tracks: list[Track], names: list[str], rows: list[Floats]
) -> pd.DataFrame:
    series, spec = [track.series for track in tracks], fitted.spec
    return future_frame(series, spec.timeline, spec.h, names, np.hstack(rows))
