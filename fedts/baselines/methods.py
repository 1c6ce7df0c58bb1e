"""Run a baseline, by name, over many series, and fall back where it does not suit one."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from fedts.baselines.arima import arima, sarima
from fedts.baselines.common import Forecast, Method, Request, UnsuitableError
from fedts.baselines.naive import naive, seasonal_naive
from fedts.baselines.smoothing import ets, stl
from fedts.baselines.theta import theta
from fedts.data.panel import Floats
from fedts.errors import SettingsError
from fedts.workers import Workers


def _without_season(method: Method) -> Method:
    return lambda y, request: method(y, replace(request, season=1))


# Each method, and the one that it falls back on. Every chain ends at Naive.
_METHODS: dict[str, tuple[Method, str]] = {
    "SeasonalNaive": (seasonal_naive, "Naive"),
    "STL": (stl, "ETS without a season"),
    "ETS": (ets, "STL"),
    "ETS without a season": (_without_season(ets), "Naive"),
    "Theta": (theta, "Theta without a season"),
    "Theta without a season": (_without_season(theta), "Naive"),
    "ARIMA": (arima, "Naive"),
    "SARIMA": (sarima, "ARIMA"),
}
BASELINES = ("Naive", "RW", "SeasonalNaive", "STL", "ETS", "Theta", "ARIMA", "SARIMA")
"""RW, a random walk, is another name for Naive."""

_SERIES_PER_WORKER = 16  # fewer do not repay a worker's start


@dataclass(frozen=True, eq=False)
class BaselineForecast:
    """`point` has shape (series, h), and `lower` and `upper` (series, level, h).

    For each series that got a simpler method, by position, `substitutes` names that method and
    `fallbacks` also says why.
    """

    point: Floats
    lower: Floats
    upper: Floats
    fallbacks: dict[int, str]
    substitutes: dict[int, str]


@dataclass(frozen=True)
class _Job:
    name: str
    request: Request


def forecast_baseline(
    name: str,
    histories: Sequence[Floats],
    h: int,
    season_length: int,
    levels: Sequence[float] = (),
    workers: int = 1,
) -> BaselineForecast:
    """Forecast the `h` steps after each history, with intervals at `levels` percent.

    Gaps are filled linearly, and with the nearest value at either end. A series that a method does
    not suit gets a simpler one: if it is too short for a season, the same method without one.
    With no observed value, it is forecast as zero. A series that was never negative gets no
    negative forecast or bound.
    """
    if name not in BASELINES:
        raise SettingsError(f"There is no baseline {name!r}; choose from {', '.join(BASELINES)}.")
    if h < 1 or season_length < 1 or not all(0 < level < 100 for level in levels):
        raise SettingsError(
            f"h ({h}) and season_length ({season_length}) must be at least 1, "
            f"and levels ({list(levels)}) between 0 and 100."
        )
    useful = len(histories) // _SERIES_PER_WORKER if name in ("STL", "ETS") else 1
    count = min(workers, max(useful, 1))
    point = np.empty((len(histories), h))
    lower, upper = np.empty((2, len(histories), len(levels), h))
    fallbacks, substitutes = {}, {}
    request = Request(h, season_length, tuple(levels))
    with _one_thread(), Workers(count, _Job, name, request) as pool:
        for i, (forecast, used, reason) in enumerate(pool.map(_forecast_series, histories)):
            point[i], lower[i], upper[i] = forecast
            if reason:
                fallbacks[i], substitutes[i] = f"{reason}; used {used}", used
    return BaselineForecast(point, lower, upper, fallbacks, substitutes)


def _one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread: on these tiny matrices, more only wait for one another."""
    import scipy.linalg  # noqa: F401 (SciPy has its own BLAS, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limit


def _forecast_series(job: _Job, history: Floats) -> tuple[Forecast, str, str]:
    """Return the forecast, the method that made it, and why, if that is a fallback."""
    observed = np.flatnonzero(~np.isnan(history))
    if not observed.size:
        return naive(np.zeros(1), job.request), "zero", "it has no observed value"
    y = np.interp(np.arange(observed[0], len(history)), observed, history[observed])
    forecast, used, reason = _first_suitable(job, y)
    floor = 0 if y.min() >= 0 else -np.inf
    point = np.maximum(forecast.point, floor)
    lower, upper = np.clip(forecast.lower, floor, point), np.maximum(forecast.upper, point)
    return Forecast(point, lower, upper), used, reason


def _first_suitable(job: _Job, y: Floats) -> tuple[Forecast, str, str]:
    name, reason = job.name, ""
    while name in _METHODS:
        method, simpler = _METHODS[name]
        try:
            return method(y, job.request), name, reason
        except UnsuitableError as error:
            name, reason = simpler, str(error)
    return naive(y, job.request), name, reason
