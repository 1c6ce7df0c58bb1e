import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from fedts.baselines.arima import Arima
from fedts.baselines.methods import forecast_baseline


def simulated(season, length):
    ar, ma = np.convolve([1, -0.5, 0.3, 0, 0.3], [1, -1]), [1, 0.5]
    if season > 1:
        gap = [1, *[0] * (season - 1)]
        ar = np.convolve(np.convolve(ar, [*gap, -0.3]), [*gap, -1])
        ma = np.convolve(ma, [*gap, -0.5])
    return 1e5 + lfilter(ma, ar, np.random.default_rng(0).normal(size=length))


@pytest.mark.parametrize(("name", "season"), [("ARIMA", 1), ("SARIMA", 6)])
def test_forecasts_and_intervals_agree_with_statsmodels(name, season):
    y, seasonal = simulated(season, 600), (1, 1, 1, season) if season > 1 else (0, 0, 0, 0)
    with warnings.catch_warnings(action="ignore"):
        exact = SARIMAX(y - 1e5, order=(4, 1, 1), seasonal_order=seasonal).fit(disp=False)
    expected = exact.get_forecast(14)
    found = forecast_baseline(name, [y], 14, 6, [95])
    assert not found.fallbacks
    assert (np.abs(found.point[0] - 1e5 - expected.predicted_mean) < 0.1 * expected.se_mean).all()
    assert_allclose(found.upper[0, 0] - found.point[0], 1.96 * expected.se_mean, rtol=0.05)


def test_a_long_season_is_recovered():
    y = simulated(288, 6000)
    model = Arima.fit(y, 288)
    assert model.ma[[1, 288]] == pytest.approx([0.5, -0.5], abs=0.15)
    assert model.errors(y).std() == pytest.approx(1, abs=0.03)


def test_errors_are_those_of_one_step_forecasts():
    y = simulated(6, 100)
    model = Arima.fit(y[:80], 6)
    stepped = [y[t] - model.forecast(y[:t], 1)[0][0] for t in range(80, 100)]
    assert_allclose(model.errors(y)[-20:], stepped, atol=1e-6)


def test_short_series_fall_back_aloud():
    y = simulated(1, 30)
    assert forecast_baseline("SARIMA", [y, y[:9]], 2, 7).fallbacks == {
        0: "it has 30 points and needs 34; used ARIMA",
        1: "it has 9 points and needs 20; used Naive",
    }
