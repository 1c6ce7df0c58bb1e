import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fedts.models.initialization import seasonal_pattern


def by_pandas(values, m):
    """Return the pattern, the cycles seen and the noise ratio, the slow way."""
    series = pd.Series(values)
    means = series.interpolate(limit_direction="both").rolling(m).mean().dropna()
    trend = np.interp(series.index, means.index - (m - 1) / 2, means)
    phases = (series - trend).groupby(series.index % m)
    medians, counts = phases.median().fillna(0), phases.count()
    distance = (series - trend - phases.transform("median")).abs().sum()
    noise = np.pi / 2 * (distance / (counts - 1).clip(lower=0).sum()) ** 2
    signal = medians.var(ddof=0) - noise / counts.mean()
    return medians - medians.mean(), counts.mean(), noise / signal if signal > 0 else np.inf


@pytest.mark.parametrize(("m", "length"), [(2, 9), (4, 30), (7, 15), (7, 140), (12, 100)])
@pytest.mark.parametrize("gaps", ["none", "some", "a phase"])
def test_the_pattern_is_the_median_of_detrended_cycles(m, length, gaps):
    rng, steps = np.random.default_rng(length), np.arange(length)
    values = 0.1 * steps + 3 * rng.normal(size=m)[steps % m] + rng.normal(size=length)
    values[{"none": [], "some": steps[1::5], "a phase": steps[1::m]}[gaps]] = np.nan
    for found, wanted in zip(seasonal_pattern(values, m), by_pandas(values, m), strict=True):
        assert_allclose(found, wanted, atol=1e-9)
