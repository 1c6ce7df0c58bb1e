"""Repeat the last value or the last season.

The intervals follow Hyndman and Athanasopoulos, Forecasting: Principles and Practice, 3rd edition,
chapter 5.
"""

import numpy as np

from fedts.baselines.common import Forecast, Request, normal, require_points, require_season
from fedts.data.panel import Floats


def naive(y: Floats, request: Request) -> Forecast:
    """Repeat the last value. This suits every series."""
    return _repeat(y, 1, request)


def seasonal_naive(y: Floats, request: Request) -> Forecast:
    """Repeat the last season."""
    require_season(request)
    require_points(y, request.season)
    return _repeat(y, request.season, request)


def _repeat(y: Floats, season: int, request: Request) -> Forecast:
    errors = y[season:] - y[:-season] if len(y) > season else np.diff(y)
    deviation = np.sqrt(np.mean(errors**2)) if errors.size else 0.0
    cycles = np.arange(request.h) // season + 1
    return normal(np.resize(y[-season:], request.h), deviation * np.sqrt(cycles), request)
