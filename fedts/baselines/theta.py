"""The Theta method of Assimakopoulos and Nikolopoulos (2000).

It is computed as Hyndman and Billah (2003) restate it: simple exponential smoothing, plus a drift
of half the slope of the series' least-squares line.
"""

import numpy as np

from fedts.baselines.common import Forecast, Request, normal, recent, require_points
from fedts.data.panel import Floats

_MIN_POINTS = 4  # one more than the starting level, the smoothing weight and the slope
_CRITICAL = 1.645  # the normal quantile of a two-sided test at 90%
_WEIGHTS = np.array([1e-4, 0.02, 0.05, *np.linspace(0.1, 0.9, 9), 1.0])


def theta(y: Floats, request: Request) -> Forecast:
    """Forecast with Theta, taking out a season first and putting it back if `is_seasonal`.

    The season is a factor for a positive series, and a term otherwise. The intervals are those of
    simple exponential smoothing, so they take the slope and the season as known.
    """
    season = request.season
    require_points(y, max(2 * season, _MIN_POINTS))
    y = recent(y, season)
    if not is_seasonal(y, season):
        return _smooth_with_drift(y, request)
    multiply = bool(y.min() > 0)
    remove, restore = (np.divide, np.multiply) if multiply else (np.subtract, np.add)
    pattern = np.resize(seasonal_pattern(y, season, multiply=multiply), len(y) + request.h)
    adjusted = _smooth_with_drift(remove(y, pattern[: len(y)]), request)
    return Forecast(*(restore(part, pattern[len(y) :]) for part in adjusted))


def is_seasonal(y: Floats, season: int) -> bool:
    """Test, at 90%, whether the autocorrelation of a varying series at lag `season` is not zero.

    Its standard error is Bartlett's, from the autocorrelations at the shorter lags.
    """
    if season == 1:
        return False
    centred = (y - y.mean()) / np.ptp(y)
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(y))) ** 2)
    correlations = products[1 : season + 1] / products[0]
    error = np.sqrt((1 + 2 * np.sum(correlations[:-1] ** 2)) / len(y))
    return bool(abs(correlations[-1]) > _CRITICAL * error)


def seasonal_pattern(y: Floats, season: int, *, multiply: bool) -> Floats:
    """Return one season of a classical decomposition, starting at the position of y[0].

    Each value is the mean ratio to, or difference from, a centred moving average of one season.
    y must span two seasons.
    """
    window = np.ones(season) if season % 2 else np.r_[0.5, np.ones(season - 1), 0.5]
    trend = np.convolve(y, window / season, "valid")
    steps = season // 2 + np.arange(len(trend))
    remove = np.divide if multiply else np.subtract
    means = np.bincount(steps % season, remove(y[steps], trend)) / np.bincount(steps % season)
    pattern: Floats = remove(means, means.mean())
    return pattern


def _smooth_with_drift(y: Floats, request: Request) -> Forecast:
    centre, scale = y.mean(), np.ptp(y) or 1.0
    z, count, ahead = (y - centre) / scale, len(y), np.arange(request.h)
    weight = _best_weight(z)
    errors = _errors(z, weight)
    level = z[-1] - (1 - weight) * errors[-1]
    slope = np.polyfit(np.arange(count), z, 1)[0]
    point = level + slope / 2 * (ahead + (1 - (1 - weight) ** count) / weight)
    deviation = np.sqrt(errors @ errors / (count - 2) * (1 + ahead * weight**2))
    return normal(centre + scale * point, scale * deviation, request)


def _best_weight(y: Floats) -> float:
    """Return the smoothing weight of least squared error. A grid first avoids local minima."""
    from scipy.optimize import minimize_scalar

    def loss(weight: float) -> float:
        return float(np.sum(_errors(y, weight) ** 2))

    best = int(np.argmin([loss(weight) for weight in _WEIGHTS]))
    bounds = _WEIGHTS[np.clip([best - 1, best + 1], 0, len(_WEIGHTS) - 1)]
    return float(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-4}).x)


def _errors(y: Floats, weight: float) -> Floats:
    """Return the one-step errors of simple exponential smoothing from its best starting level.

    The errors are linear in that level, so least squares gives it directly.
    """
    from scipy.signal import lfilter

    from_zero = lfilter([1, -1], [1, weight - 1], y)
    fading = (1 - weight) ** np.arange(len(y))
    errors: Floats = from_zero - fading * (from_zero @ fading) / (fading @ fading)
    return errors
