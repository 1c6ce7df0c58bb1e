"""The classical forecasts that the model is compared with.

The methods and their intervals follow Hyndman and Athanasopoulos, Forecasting: Principles and
Practice, 3rd edition, chapters 5 and 8.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fedts.baselines.arima import Arima
from fedts.data.panel import Floats
from fedts.errors import SettingsError
from fedts.workers import Workers

# What a method falls back on, for a series that it does not suit. RW, a random walk, is Naive.
_SIMPLER = {
    "SeasonalNaive": "Naive",
    "STL": "SeasonalNaive",
    "ETS": "STL",
    "ARIMA": "Naive",
    "SARIMA": "ARIMA",
}
BASELINES = ("Naive", "RW", *_SIMPLER)

_MIN_POINTS = 10  # what statsmodels needs to find a starting level and trend
_RECENT_POINTS, _RECENT_CYCLES = 500, 8  # STL and ETS see whichever is longer
_MAX_ETS_SEASON = 60  # ETS keeps a state for each step of the season
_ARIMA_POINTS = 20, 10_000  # the fewest and the most that it fits, beside the season's
_STL_WINDOW = 11  # cycles
_PATHS = 1000  # simulated for the intervals of a multiplicative form
_MAX_SIMULATED_STATES = 20_000  # in one path; this bounds the simulation's memory
_SERIES_PER_WORKER = 16  # fewer do not repay a worker's start


@dataclass(frozen=True, eq=False)
class BaselineForecast:
    """`point` has shape (series, h), and `lower` and `upper` (series, level, h).

    `fallbacks` says, by position, which series got a simpler method and why.
    """

    point: Floats
    lower: Floats
    upper: Floats
    fallbacks: dict[int, str]


@dataclass(frozen=True)
class _Request:
    name: str
    h: int
    season: int
    levels: tuple[float, ...]


class _Forecast(NamedTuple):
    point: Floats  # (h,)
    lower: Floats  # (level, h)
    upper: Floats


class _UnsuitableError(Exception):
    """A method cannot forecast a series. The message says why."""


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
    not suit gets a simpler one; with no observed value, it is forecast as zero.
    A series that was never negative gets no negative forecast or bound.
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
    fallbacks = {}
    with _one_thread(), Workers(count, _Request, name, h, season_length, tuple(levels)) as pool:
        for i, (forecast, fallback) in enumerate(pool.map(_forecast_series, histories)):
            point[i], lower[i], upper[i] = forecast
            if fallback:
                fallbacks[i] = fallback
    return BaselineForecast(point, lower, upper, fallbacks)


def _one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread: on these tiny matrices, more only wait for one another."""
    import scipy.linalg  # noqa: F401 (SciPy has its own BLAS, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limit


def _forecast_series(request: _Request, history: Floats) -> tuple[_Forecast, str]:
    observed = np.flatnonzero(~np.isnan(history))
    if not observed.size:
        return _naive(np.zeros(1), request), "it has no observed value; used zero"
    y = np.interp(np.arange(observed[0], len(history)), observed, history[observed])
    forecast, fallback = _first_suitable(y, request)
    floor = 0 if y.min() >= 0 else -np.inf
    point = np.maximum(forecast.point, floor)
    lower, upper = np.clip(forecast.lower, floor, point), np.maximum(forecast.upper, point)
    return _Forecast(point, lower, upper), fallback


def _first_suitable(y: Floats, request: _Request) -> tuple[_Forecast, str]:
    name, reason = request.name, ""
    while name in _SIMPLER:
        try:
            return _METHODS[name](y, request), reason and f"{reason}; used {name}"
        except _UnsuitableError as error:
            name, reason = _SIMPLER[name], reason or str(error)
    return _naive(y, request), reason and f"{reason}; used Naive"


def _naive(y: Floats, request: _Request) -> _Forecast:
    return _seasonal_naive(y, replace(request, season=1))


def _seasonal_naive(y: Floats, request: _Request) -> _Forecast:
    season = request.season
    _require_points(y, season)
    errors = y[season:] - y[:-season] if len(y) > season else np.diff(y)
    deviation = np.sqrt(np.mean(errors**2)) if errors.size else 0.0
    cycles = np.arange(request.h) // season + 1
    return _normal(np.resize(y[-season:], request.h), deviation * np.sqrt(cycles), request)


def _stl(y: Floats, request: _Request) -> _Forecast:
    """Repeat the last STL season, and add a non-seasonal ETS forecast of the rest.

    The season is a factor, found on the log scale, if the series is positive and that fits better.
    """
    y, season = _recent(y, request.season), request.season
    if season == 1:
        return _best_ets(y, request)
    plain = replace(request, season=1)
    added, fitted = _decompose(y, season)
    if y.min() > 0:
        logs, fitted_logs = _decompose(np.log(y), season)
        if np.abs(y - np.exp(fitted_logs)).sum() < np.abs(y - fitted).sum():
            factors = np.resize(np.exp(logs[-season:]), request.h)
            return _Forecast(*(part * factors for part in _best_ets(y / np.exp(logs), plain)))
    terms = np.resize(added[-season:], request.h)
    return _Forecast(*(part + terms for part in _best_ets(y - added, plain)))


def _decompose(y: Floats, season: int) -> tuple[Floats, Floats]:
    """Return the seasonal part, and the sum of it and the trend."""
    from statsmodels.tsa.seasonal import STL

    jump = season // 10 + 1  # interpolating the long smoothers keeps the time linear
    parts = STL(
        y, season, seasonal=_STL_WINDOW, seasonal_deg=0, trend_jump=jump, low_pass_jump=jump
    ).fit()
    return parts.seasonal, parts.seasonal + parts.trend


def _ets(y: Floats, request: _Request) -> _Forecast:
    if request.season > _MAX_ETS_SEASON:
        raise _UnsuitableError(f"its season of {request.season} is over {_MAX_ETS_SEASON} steps")
    return _best_ets(_recent(y, request.season), request)


def _best_ets(y: Floats, request: _Request) -> _Forecast:
    """Forecast with the form of lowest AICc: with or without a damped trend and a season.

    The error and season are additive or, for a positive series, both multiplicative. The starting
    states come from a decomposition of the first cycles, and only the coefficients are optimised.
    """
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    scale = np.abs(y).mean() or 1.0
    can_multiply = y.min() > 0 and request.h * (request.season + 2) <= _MAX_SIMULATED_STATES
    forms = [
        (error, trend, seasonal)
        for error in (("add", "mul") if can_multiply else ("add",))
        for trend in (None, "add")
        for seasonal in ((None, error) if request.season > 1 else (None,))
    ]
    fits = []
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for error, trend, seasonal in forms:
            try:
                model = ETSModel(
                    pd.Series(y / scale),
                    error=error,
                    trend=trend,
                    damped_trend=trend is not None,
                    seasonal=seasonal,
                    seasonal_periods=request.season,
                    initialization_method="heuristic",
                )
                fits.append(model.smooth(model.fit(disp=False, return_params=True)))
            except (ValueError, ArithmeticError):
                continue  # another form may suit the series
        for fit in sorted(fits, key=_aicc):
            forecast = _Forecast(*(part * scale for part in _predict(fit, request)))
            if all(np.isfinite(part).all() for part in forecast):
                return forecast
    raise _UnsuitableError("no exponential smoothing form could be fitted")


def _aicc(fit: Any) -> float:
    """Return the AICc, counting the starting states too, which statsmodels takes as given."""
    model = fit.model
    count = fit.df_model + 1 + model.has_trend + model.has_seasonal * (model.seasonal_periods - 1)
    spare = fit.nobs - count - 1
    if spare <= 0 or np.isnan(fit.llf):
        return np.inf
    return float(-2 * fit.llf + 2 * count * fit.nobs / spare)


def _predict(fit: Any, request: _Request) -> _Forecast:
    if fit.model.error == "add":
        exact = fit.get_prediction(fit.nobs, fit.nobs + request.h - 1)
        deviation = np.sqrt(np.asarray(exact.var_pred_mean))
        return _normal(exact.predicted_mean.to_numpy(), deviation, request)
    point = fit.forecast(request.h).to_numpy()
    if not request.levels:
        return _normal(point, np.zeros(request.h), request)
    paths = fit.simulate(request.h, anchor="end", repetitions=_PATHS, rng=np.random.default_rng(0))
    tails = (1 - np.array(request.levels) / 100) / 2
    lower, upper = np.quantile(paths.to_numpy(), [tails, 1 - tails], axis=1)
    return _Forecast(point, lower, upper)


def _arima(y: Floats, request: _Request) -> _Forecast:
    return _sarima(y, replace(request, season=1))


def _sarima(y: Floats, request: _Request) -> _Forecast:
    season, (fewest, most) = request.season, _ARIMA_POINTS
    _require_points(y, fewest + 2 * season * (season > 1))
    y = y[-max(most, _RECENT_CYCLES * season) :]
    if y.min() == y.max():
        raise _UnsuitableError("it is constant")
    scale = np.abs(y).mean()
    point, deviation = Arima.fit(y, season).forecast(y / scale, request.h)
    return _normal(point * scale, deviation * scale, request)


def _normal(point: Floats, deviation: Floats, request: _Request) -> _Forecast:
    widths = np.outer([NormalDist().inv_cdf(0.5 + n / 200) for n in request.levels], deviation)
    return _Forecast(point, point - widths, point + widths)


def _recent(y: Floats, season: int) -> Floats:
    """Return the part of a series that STL and ETS fit, if there is enough to fit."""
    _require_points(y, max(2 * season, _MIN_POINTS + 2 * (season // 2)))
    y = y[-max(_RECENT_POINTS, _RECENT_CYCLES * season) :]
    if y.min() == y.max():
        raise _UnsuitableError("it is constant")
    return y


def _require_points(y: Floats, needed: int) -> None:
    if len(y) < needed:
        raise _UnsuitableError(f"it has {len(y)} points and needs {needed}")


_METHODS: dict[str, Callable[[Floats, _Request], _Forecast]] = {
    "SeasonalNaive": _seasonal_naive,
    "STL": _stl,
    "ETS": _ets,
    "ARIMA": _arima,
    "SARIMA": _sarima,
}
