"""A series' private change of units, and the filling of its gaps."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fedts.data.panel import Floats

_HEADROOM = 0.3  # in log units
_GROSS, _ENOUGH = 10, 20


@dataclass(frozen=True)
class Scaling:
    """z = (log(1 + y / (offset unit)) - centre) / spread, or y / unit for an infinite offset.

    `noise_ratio` is the variance of the series' noise over that of its season: the number of cycles
    after which an estimate of the season is half believed.
    """

    unit: float
    offset: float
    centre: float = 0.0
    spread: float = 1.0
    noise_ratio: float = math.inf

    def covers(self, y: Floats) -> bool:
        """Return whether `y` can be scaled: the log form is not for negative values."""
        return math.isinf(self.offset) or not (y < 0).any()

    def apply(self, y: Floats) -> Floats:
        """Return z."""
        u = y / self.unit
        v = u if math.isinf(self.offset) else np.log1p(u / self.offset)
        return (v - self.centre) / self.spread

    def invert(self, z: NDArray[np.floating], highest: float = math.inf) -> Floats:
        """Return y, finite for any finite z. A little above `highest`, it grows linearly."""
        v = z.astype(np.float64) * self.spread + self.centre
        if math.isinf(self.offset):
            return v * self.unit
        bend = min(highest * self.spread + self.centre + _HEADROOM, 30)
        u = np.expm1(np.minimum(v, bend)) + math.exp(bend) * np.maximum(v - bend, 0)
        y: Floats = u * self.offset * self.unit
        return y


def fill(values: Floats, seasons: NDArray[np.floating] | None = None) -> Floats:
    """Fill gaps linearly, around the seasonal pattern if one is given; all gaps gives zeros."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    if gaps.all():
        return np.zeros_like(values)
    steps = np.arange(len(values))
    pattern = np.zeros(len(values)) if seasons is None else seasons[steps % len(seasons)]
    line = np.interp(steps, steps[~gaps], (values - pattern)[~gaps])
    return np.where(gaps, line + pattern, values)


def without_gross_outliers(y: Floats) -> Floats:
    """Pull in the one or two values, in each 1,000, that lie ten times the others' range beyond it.

    Such a value is a slip or a code, and would decide any mean. Spikes that recur stay, and so do
    the sales of a series that is otherwise all zeros.
    """
    ordered = np.sort(y[~np.isnan(y)])
    if len(ordered) < _ENOUGH:
        return y
    spared = 2 * (1 + len(ordered) // 1000)
    low, high = ordered[spared], ordered[-1 - spared]
    reach = _GROSS * (high - low)
    if not reach or (low - reach <= ordered[0] and ordered[-1] <= high + reach):
        return y
    return np.where((y < low - reach) | (y > high + reach), np.clip(y, low, high), y)
