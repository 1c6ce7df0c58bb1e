"""The expected value of a forecast, which unlike the median can be summed over steps and series."""

import numpy as np

from fedts.data.panel import Floats
from fedts.inference.predictions import Predictions
from fedts.kernels.compiled import F32
from fedts.models.prepared import PreparedSeries
from fedts.models.scaling import without_gross_outliers


def expected(prepared: PreparedSeries, recent: Predictions, ahead: Predictions) -> Floats:
    """Return the mean at each step of `ahead`, the forecast from the series' last point.

    It lies a number of interval widths from the median: the number with which the `recent`
    forecasts would have summed to what happened. That needs no law for the errors.
    """
    steps = recent.origins[:, None] + 1 + np.arange(prepared.spec.h)
    actual = np.nan_to_num(without_gross_outliers(prepared.series.y).take(steps, mode="clip"))
    median, width = _in_units(prepared, recent, prepared.z.take(steps, mode="clip"))
    widths = float((width * recent.mask).sum())
    reach = ((actual - median) * recent.mask).sum() / widths if widths else 0.0
    median, width = _in_units(prepared, ahead, np.zeros_like(ahead.targets))
    return prepared.limits.apply(median[-1] + reach * width[-1])


def _in_units(prepared: PreparedSeries, predicted: Predictions, z: F32) -> tuple[Floats, Floats]:
    """Return the median and the distance between the spreads' ends, in units of y."""
    centre = z - predicted.targets + predicted.network
    low, high = prepared.invert(centre - predicted.below), prepared.invert(centre + predicted.above)
    return np.maximum(prepared.invert(centre), prepared.limits.floor), high - low
