"""Exponential smoothing (ETS), alone or after STL has taken out the season.

The methods and their intervals follow Hyndman and Athanasopoulos, Forecasting: Principles and
Practice, 3rd edition, chapters 5 and 8.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fedts.baselines.common import (
    Forecast,
    Request,
    UnsuitableError,
    normal,
    recent,
    require_points,
    require_season,
)
from fedts.data.panel import Floats

_MIN_POINTS = 10  # what statsmodels needs to find a starting level and trend
_MAX_ETS_SEASON = 60  # ETS keeps a state for each step of the season
_STL_WINDOW = 11  # cycles
_PATHS = 1000  # simulated for the intervals of a multiplicative form
_MAX_SIMULATED_STATES = 20_000  # in one path; this bounds the simulation's memory


def stl(y: Floats, request: Request) -> Forecast:
    """Repeat the last STL season, and add a non-seasonal ETS forecast of the rest.

    The season is a factor, found on the log scale, if the series is positive and that fits better.
    """
    require_season(request)
    y, season = _fitted_span(y, request.season), request.season
    plain = replace(request, season=1)
    added, fitted = _decompose(y, season)
    if y.min() > 0:
        logs, fitted_logs = _decompose(np.log(y), season)
        if np.abs(y - np.exp(fitted_logs)).sum() < np.abs(y - fitted).sum():
            factors = np.resize(np.exp(logs[-season:]), request.h)
            return Forecast(*(part * factors for part in _best_ets(y / np.exp(logs), plain)))
    terms = np.resize(added[-season:], request.h)
    return Forecast(*(part + terms for part in _best_ets(y - added, plain)))


def _decompose(y: Floats, season: int) -> tuple[Floats, Floats]:
    """Return the seasonal part, and the sum of it and the trend."""
    from statsmodels.tsa.seasonal import STL

    jump = season // 10 + 1  # interpolating the long smoothers keeps the time linear
    parts = STL(
        y, season, seasonal=_STL_WINDOW, seasonal_deg=0, trend_jump=jump, low_pass_jump=jump
    ).fit()
    return parts.seasonal, parts.seasonal + parts.trend


def ets(y: Floats, request: Request) -> Forecast:
    """Forecast with the exponential smoothing form, seasonal or not, that fits best."""
    if request.season > _MAX_ETS_SEASON:
        raise UnsuitableError(f"its season of {request.season} is over {_MAX_ETS_SEASON} steps")
    return _best_ets(_fitted_span(y, request.season), request)


def _best_ets(y: Floats, request: Request) -> Forecast:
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
            forecast = Forecast(*(part * scale for part in _predict(fit, request)))
            if all(np.isfinite(part).all() for part in forecast):
                return forecast
    raise UnsuitableError("no exponential smoothing form could be fitted")


def _aicc(fit: Any) -> float:
    """Return the AICc, counting the starting states too, which statsmodels takes as given."""
    model = fit.model
    count = fit.df_model + 1 + model.has_trend + model.has_seasonal * (model.seasonal_periods - 1)
    spare = fit.nobs - count - 1
    if spare <= 0 or np.isnan(fit.llf):
        return np.inf
    return float(-2 * fit.llf + 2 * count * fit.nobs / spare)


def _predict(fit: Any, request: Request) -> Forecast:
    if fit.model.error == "add":
        exact = fit.get_prediction(fit.nobs, fit.nobs + request.h - 1)
        deviation = np.sqrt(np.asarray(exact.var_pred_mean))
        return normal(exact.predicted_mean.to_numpy(), deviation, request)
    point = fit.forecast(request.h).to_numpy()
    if not request.levels:
        return normal(point, np.zeros(request.h), request)
    paths = fit.simulate(request.h, anchor="end", repetitions=_PATHS, rng=np.random.default_rng(0))
    tails = (1 - np.array(request.levels) / 100) / 2
    lower, upper = np.quantile(paths.to_numpy(), [tails, 1 - tails], axis=1)
    return Forecast(point, lower, upper)


def _fitted_span(y: Floats, season: int) -> Floats:
    """Return the part of a series that STL and ETS fit, if there is enough to fit."""
    require_points(y, max(2 * season, _MIN_POINTS + 2 * (season // 2)))
    return recent(y, season)
