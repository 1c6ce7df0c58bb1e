"""The ARIMA(4,1,1) and SARIMA(4,1,1)(1,1,1) of Al-Tahmeesschi et al. 2021, section IV-B.

They are fitted by conditional least squares. statsmodels' exact likelihood keeps a state for each
step of the season, which puts that paper's season of 1,440 out of reach.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fedts.baselines.common import Forecast, Request, normal, recent, require_points, require_season
from fedts.data.panel import Floats

_AR_ORDER = 4
_FEWEST_POINTS, _MOST_POINTS = 20, 10_000  # that it fits, beside the season's


@dataclass(frozen=True, eq=False)
class Arima:
    """ar(B) difference(B) y = ma(B) e. Each polynomial starts with its constant term, 1."""

    ar: Floats
    difference: Floats
    ma: Floats

    @classmethod
    def fit(cls, y: Floats, season: int = 1) -> Self:
        """Fit a series with no gaps; a `season` above 1 adds the seasonal terms."""
        from scipy.optimize import least_squares

        scale = np.abs(np.diff(y)).mean() or 1.0
        found = least_squares(
            lambda free: cls._of(free, season).errors(y / scale),
            np.zeros(_AR_ORDER + 1 + 2 * (season > 1)),
            ftol=1e-6,
            max_nfev=50,
        )
        return cls._of(found.x, season)

    @classmethod
    def _of(cls, free: Floats, season: int) -> Self:
        """Return a stationary, invertible model for any real numbers."""
        bounded, weights = 0.999 * np.tanh(free), np.empty(0)
        for partial in bounded[:_AR_ORDER]:
            weights = np.append(weights - partial * weights[::-1], partial)
        parts = [np.r_[1, -weights], np.array([1.0, -1.0]), np.r_[1, bounded[_AR_ORDER]]]
        if season > 1:
            terms = -bounded[-2], -1.0, bounded[-1]
            parts = [
                np.convolve(part, np.r_[1, np.zeros(season - 1), term])
                for part, term in zip(parts, terms, strict=True)
            ]
        return cls(*parts)

    def errors(self, y: Floats) -> Floats:
        """Return the one-step errors of y, less its first points, which differencing uses up."""
        from scipy.signal import lfilter

        errors: Floats = lfilter(self.ar, self.ma, np.convolve(y, self.difference, "valid"))
        return errors

    def forecast(self, y: Floats, h: int) -> tuple[Floats, Floats]:
        """Return the next h points, and the standard deviation of each one's error."""
        from scipy.signal import lfilter, lfiltic

        errors, whole = self.errors(y), np.convolve(self.ar, self.difference)
        state = lfiltic(self.ma, whole, y[::-1][: len(whole)], errors[::-1][: len(self.ma)])
        point, _ = lfilter(self.ma, whole, np.zeros(h), zi=state)
        response = lfilter(self.ma, whole, np.eye(1, h)[0])
        return point, np.sqrt(np.mean(errors**2) * np.cumsum(response**2))


def arima(y: Floats, request: Request) -> Forecast:
    """Forecast with ARIMA(4,1,1)."""
    return _fit_and_forecast(y, 1, request)


def sarima(y: Floats, request: Request) -> Forecast:
    """Forecast with SARIMA(4,1,1)(1,1,1)."""
    require_season(request)
    return _fit_and_forecast(y, request.season, request)


def _fit_and_forecast(y: Floats, season: int, request: Request) -> Forecast:
    require_points(y, _FEWEST_POINTS + 2 * season * (season > 1))
    y = recent(y, season, _MOST_POINTS)
    scale = np.abs(y).mean()
    point, deviation = Arima.fit(y, season).forecast(y / scale, request.h)
    return normal(point * scale, deviation * scale, request)
